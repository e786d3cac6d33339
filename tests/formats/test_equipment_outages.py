"""An outage is that of a piece of equipment. pandapower's own DC power flow is the judge."""

import sys
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from grids import farms
from pandapower_grids import add_link, bundled, cached, empty

import ccopf
from ccopf.dc.network import build_dc
from ccopf.errors import InputError
from ccopf.formats.cases import read_case
from ccopf.network.contingencies import find_outages
from ccopf.network.grid import build_grid
from ccopf.tables.contingencies import read_contingencies
from ccopf.validation.rebuilt import Rebuilder

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

N1 = "max_loading_percent_nminus1"
RATED = ("line", "trafo", "trafo3w")


def add_line(net, start, end, mw, ohm=10.0, **more):
    kiloamps = mw / (np.sqrt(3) * 110)
    return pp.create_line_from_parameters(net, start, end, 1, 0, ohm, 0, kiloamps, max_loading_percent=100, **more)


def add_trafo(net, start, end, mw, vk=10.0, **more):
    return pp.create_transformer_from_parameters(
        net, start, end, mw, 110, 110, 0, vk, 0, 0, max_loading_percent=100, **more
    )


def add_trafo3w(net, buses, mw, vk=(10, 11, 12), **more):
    ratings = mw * np.array([1, 0.9, 0.8])
    return pp.create_transformer3w_from_parameters(
        net, *buses, 110, 110, 110, *ratings, *vk, 0, 0, 0, 0, 0, max_loading_percent=100, **more
    )


def add_unit(net, bus, price, mw=1000):
    pp.create_poly_cost(net, pp.create_gen(net, bus, 0, min_p_mw=0, max_p_mw=mw, controllable=True), "gen", price)


@cached
def towns():
    """Power at 10 $/MWh at bus 0, and at 50 beside the 200 MW of load at bus 1. Bus 2 has nothing on it."""
    net = empty()
    pp.create_buses(net, 3, vn_kv=110)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=1000), "ext_grid", 10)
    add_unit(net, 1, 50)
    pp.create_load(net, 1, 200, controllable=False)
    return net


def cost_of_importing(mw):
    return pytest.approx(10 * mw + 50 * (200 - mw))


@cached
def with_tertiary():
    """Branch 1 is a line of 70 MW, and 2 to 4 are the windings."""
    net = towns()
    add_line(net, 0, 1, 70)
    add_trafo3w(net, (0, 1, 2), 400)
    return net


def secure(net, contingencies="branches", **options):
    return ccopf.solve(net, contingencies=contingencies, **({"no_wind": "wind" not in options, "samples": 0} | options))


def together(*rows):
    return pd.DataFrame({"name": "listed", "kind": "branch", "row": rows})


def statuses(result):
    return dict(zip(result.outages["contingency"], result.outages["status"], strict=True))


def warned(result, text):
    return any(text in warning for warning in result.warnings)


def exported(result, folder):
    return pp.from_json(str(ccopf.export(result, folder / "out.json")))


@pytest.mark.parametrize("listed", ["branches", together(2, 3, 4), together(4)], ids=["keyword", "three", "one"])
def test_a_three_winding_transformer_fails_whole(listed):
    result = secure(with_tertiary(), listed)
    assert result.cost == cost_of_importing(70)
    assert set(statuses(result).values()) == {"secured"}
    assert warned(result, "fails whole") == (len(listed) == 1)


def test_the_windings_of_a_matpower_case_leave_no_island(tmp_path):
    case = ccopf.export(ccopf.solve(with_tertiary(), no_wind=True, samples=0), tmp_path / "out.m")
    assert secure(case, together(2, 3, 4)).cost == cost_of_importing(70)


@pytest.mark.parametrize("thing", ["load", "unit", "farm"])
def test_a_tertiary_with_something_on_it_is_cut_off(thing):
    net = with_tertiary()
    if thing == "load":
        pp.create_load(net, 2, 5, controllable=False)
    if thing == "unit":
        add_unit(net, 2, 90)
    result = secure(net, **({"wind": farms((2, 5, 1))} if thing == "farm" else {}))
    assert statuses(result) == {"branch 1": "secured", "trafo3w 0": "splitting"}
    assert result.outages["cut_off_load_mw"][1] == 5 * (thing == "load")


@pytest.mark.parametrize("add", [add_line, add_trafo])
@pytest.mark.parametrize(("listed", "left"), [("branches", 2), (together(1), 2), (together(1, 1), 1)])
def test_each_row_of_a_list_takes_one_circuit(add, listed, left):
    net = towns()
    add(net, 0, 1, 40, parallel=3)
    assert secure(net, listed).cost == cost_of_importing(40 * left)


def test_the_last_circuit_splits_the_grid():
    net = towns()
    add_line(net, 0, 1, 40, parallel=2)
    result = secure(net, together(1, 1, 1))
    assert statuses(result) == {"listed": "splitting"} and warned(result, "1 element(s) are listed twice")


@pytest.mark.parametrize(
    ("column", "normal", "after"),
    [(N1, 100, 130), ("max_loading_nminus1_percent", 100, 80), (N1, np.nan, 120), (N1, 100, np.nan)],
)
def test_the_limit_after_an_outage_is_the_networks_own(column, normal, after, tmp_path):
    net = towns()
    add_line(net, 0, 1, 50, parallel=2)
    net.line["max_loading_percent"], net.line[column] = normal, after
    percent = normal if np.isnan(after) else after
    assert secure(net).cost == cost_of_importing(percent / 2)
    scaled = secure(net, rating_scale=1.5)
    assert scaled.cost == cost_of_importing(1.5 * percent / 2)
    assert secure(ccopf.export(scaled, tmp_path / "out.json")).cost == pytest.approx(scaled.cost)
    if normal == 100:
        assert secure(net, emergency_rating=1.1).cost == cost_of_importing(55)


def test_faulty_and_unheld_limits_are_named():
    net = with_tertiary()
    net.bus["min_vm_nminus1_pu"] = 0.9
    net.line[N1], net.line["max_loading_nminus1_percent"] = 120, 110
    result = secure(net)
    assert result.cost == cost_of_importing(77)
    assert warned(result, "the lower holds") and warned(result, "cannot hold min_vm_nminus1_pu")
    net.trafo3w[N1] = -1
    with pytest.raises(InputError, match=f"trafo3w 0: {N1} is negative"):
        read_case(net)


def test_a_result_without_its_circuits_says_so():
    net = towns()
    add_line(net, 0, 1, 40, parallel=2)
    case = read_case(net)
    assert not read_contingencies("branches", case)[1]
    case = replace(case, branches=replace(case.branches, circuits=None))
    assert "parallel circuits fail together" in read_contingencies("branches", case)[1][0]


def test_what_is_no_equipment_does_not_fail_and_what_is_left_out_is_named():
    net = with_tertiary()
    pp.create_switch(net, 1, add_line(net, 0, 1, 70), "l", closed=False)
    pp.create_xward(net, 1, 0, 0, 0, 0, 0, 5, 1)
    pp.create_sgen(net, 1, 3, controllable=False)
    add_link(net, 0, 1, 5)
    result = secure(net, "all", dc_lines=True, wind=farms((1, 5, 1)))
    assert list(statuses(result)) == ["branch 1", "trafo3w 0", "generator 1", "generator 2"]
    assert warned(result, "leaves out the loss of 1 HVDC link(s), 1 wind farm(s), 1 sgen(s)")
    assert warned(secure(net, dc_lines=True), "branches leaves out the loss of 1 HVDC link(s), so")


@pytest.mark.parametrize("solver", ["highs", "clarabel"])
def test_the_remaining_circuit_fails_as_often_as_promised(solver, tmp_path):
    net = towns()
    add_line(net, 0, 1, 80, parallel=2)
    units = pd.DataFrame({"generator": [2], "responds": [False]})
    options = {"wind": farms((1, 30, 10)), "generators": units, "samples": 4000, "solver": solver}
    result = secure(net, out=tmp_path / "r", **options)
    assert result.branches["flow_mw"][0] == pytest.approx(80 - 1.644854 * 10, abs=1e-2)
    for tested in (result, ccopf.validate(tmp_path / "r", samples=4000, seed=5)):
        assert tested.outages["violation_rate"][0] == pytest.approx(0.05, abs=0.012)


def test_a_folder_keeps_the_equipment(tmp_path):
    ccopf.solve(with_tertiary(), wind=farms((1, 30, 1)), samples=0, out=tmp_path / "intact")
    tested = ccopf.validate(tmp_path / "intact", contingencies="branches", samples=100)
    assert statuses(tested) == {"branch 1": "tested", "trafo3w 0": "tested"}
    assert tested.outages["violation_rate"].tolist() == [0, 1]
    secure(with_tertiary(), wind=farms((1, 30, 1)), out=tmp_path / "secure")
    again = ccopf.validate(tmp_path / "secure", samples=2000)
    assert statuses(again)["trafo3w 0"] == "secured" and again.outages["violation_rate"].max() < 0.07


def test_a_season_holds_the_same_outages():
    net = with_tertiary()
    add_line(net, 0, 1, 20, ohm=40, parallel=2)
    wind = farms((1, 30, 5))
    name = wind["name"][0] if "name" in wind else "farm"
    wind = wind.assign(name=name)
    units = pd.DataFrame({"generator": [2], "responds": [False]})
    series = pd.DataFrame({"period": [1, 2], f"{name}_forecast": [30, 30], f"{name}_actual": [30, 0]})
    options = {"wind": wind, "generators": units, "contingencies": "branches"}
    season = ccopf.series(net, wind_series=series, **options)
    assert season.periods["cost"].tolist() == pytest.approx([secure(net, **options).cost] * 2, rel=1e-5)
    assert set(season.violations["period"]) == {2} and set(season.violations["contingency"]) == {"trafo3w 0"}

    loads = pd.DataFrame({"period": [1, 2], "bus 2": [0, 5]})
    assert warned(ccopf.series(net, wind_series=series, load_series=loads, **options), "split the grid (trafo3w 0)")


def meshed(seed):
    """A ring with chords and a dear unit at each load, with every kind of equipment and switch."""
    net, rng, count = empty(), np.random.default_rng(seed), 7
    pp.create_buses(net, count, vn_kv=110)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=2000), "ext_grid", 10)
    for bus in range(1, count):
        pp.create_load(net, bus, rng.uniform(40, 90), controllable=False)
        add_unit(net, bus, rng.uniform(20, 80), 200)

    def some(size):
        return rng.choice(count, size, replace=False)

    for bus in range(count):
        add_line(net, bus, (bus + 1) % count, rng.uniform(30, 70), rng.uniform(5, 20), parallel=rng.integers(1, 4))
    add_trafo(net, 0, 3, rng.uniform(30, 60), parallel=2, shift_degree=rng.uniform(-1, 1))
    fused, tertiary, coupled = pp.create_buses(net, 3, vn_kv=110)
    pp.create_switch(net, some(1)[0], fused, "b")
    pp.create_switch(net, 5, coupled, "b", z_ohm=1.0)
    add_line(net, coupled, 2, 50, parallel=2)
    add_line(net, fused, 4, 50)
    start, end = some(2)
    pp.create_switch(net, end, add_line(net, start, end, 50), "l", closed=False)
    add_trafo3w(net, (0, *(1 + rng.choice(count - 1, 2, replace=False))), rng.uniform(60, 120))
    add_trafo3w(net, (*some(2), tertiary), rng.uniform(40, 90), shift_lv_degree=150)
    buses = some(3)
    pp.create_switch(net, rng.choice(buses), add_trafo3w(net, buses, rng.uniform(40, 90)), "t3", closed=False)
    for element in RATED:
        net[element][N1] = rng.uniform(70, 110, len(net[element]))
    return net


def flow_without(net, element, index):
    """pandapower's power flow with one circuit, or else the whole element, out of service."""
    table = net[element].copy()
    if element == "switch":
        net.switch.at[index, "closed"] = False
    elif element != "trafo3w" and table.at[index, "parallel"] > 1:
        net[element].at[index, "parallel"] -= 1
    else:
        net[element].at[index, "in_service"] = False
    pp.rundcpp(net, numba=False)
    net[element] = table


@pytest.mark.parametrize("seed", [*range(2), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 12))])
def test_pandapower_finds_the_exported_dispatch_secure_and_no_dearer_than_it_must_be(seed, tmp_path):
    result = secure(meshed(seed), wind=farms((2, 20, 0)), rating_scale=1.1)
    assert set(statuses(result).values()) == {"secured"} and result.outages["shadow_price"].max() > 0
    net, case = exported(result, tmp_path), result.model.case
    grid, listed = build_grid(case), result.model.contingencies
    rebuilder, outages = Rebuilder(build_dc(grid)), find_outages(grid, listed)
    flows, is_line = result.branches["flow_mw"].to_numpy(), (result.branches["element"] == "line").to_numpy()

    for outage, price in enumerate(result.outages["shadow_price"]):
        element, index = case.origins.branches[listed.row[listed.owner == outage][0]].split()
        flow_without(net, element, int(index))
        use = max((net[f"res_{kind}"]["loading_percent"] / net[kind][N1]).max() for kind in RATED)
        assert use < 1 + 1e-5
        assert price < 1e-6 or use > 1 - 1e-5

        change = rebuilder.change(outages, outage)
        after = flows + change.moves[: len(flows)] @ flows[change.lost]
        after[change.lost[~change.applies[change.lost]]] = 0
        loading = 100 * np.abs(after / grid.branches.rating_mva)[is_line] * 1.1
        np.testing.assert_allclose(loading, net.res_line["loading_percent"].fillna(0), atol=1e-6)


def test_a_link_that_was_not_dispatched_is_exported_out_of_service(tmp_path):
    net = bundled("case9")
    add_link(net, 3, 7, 30)
    result = ccopf.solve(net, no_wind=True, samples=0)
    net = exported(result, tmp_path)
    pp.rundcpp(net, numba=False)
    np.testing.assert_allclose(net.res_line["p_from_mw"], result.branches["flow_mw"], atol=1e-5)
    assert read_case(ccopf.export(result, tmp_path / "out.m")).dc_lines is None


@pytest.mark.parametrize(
    ("least", "loss_mw", "share", "gain"),
    [(-60, 0, 0.1, "up to 6 MW"), (0, -2, 0.1, "up to 2 MW"), (0, 0, -0.1, "up to 3 MW"), (-np.inf, 0, 0.1, "without"),
     (-60, 6, 0.1, None), (-np.inf, 0, 0, None)],
)  # fmt: skip
def test_a_link_that_can_gain_power_is_named(least, loss_mw, share, gain):
    net = with_tertiary()
    add_link(net, 0, 1, 5)
    case = read_case(net)
    columns = {"p_min": least, "p_max": 30, "loss_mw": loss_mw, "loss_share": share}
    case = replace(case, dc_lines=replace(case.dc_lines, **{key: np.full(1, 1.0 * x) for key, x in columns.items()}))
    result = ccopf.solve(case, no_wind=True, dc_lines=True, samples=0)
    assert warned(result, f"from nothing (first: dcline 0, {gain}") if gain else not warned(result, "from nothing")


def test_a_pandapower_whose_private_parts_have_changed_is_named(monkeypatch):
    net = with_tertiary()
    monkeypatch.delattr("pandapower.auxiliary._init_rundcpp_options")
    with pytest.raises(InputError, match=r"cannot be read with pandapower 3.*upgrade ccopf"):
        read_case(net)


def test_the_cure_for_a_missing_pandapower_suits_the_python(monkeypatch):
    net = with_tertiary()
    monkeypatch.setitem(sys.modules, "pandapower", None)
    for last, cure in ((sys.version_info[:2], r"\.\[pandapower\]"), ((3, 10), "Python 3.10 or earlier")):
        monkeypatch.setattr("ccopf.formats.pandapower.network.LAST_PYTHON", last)
        with pytest.raises(InputError, match=cure):
            read_case(net)
