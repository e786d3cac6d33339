"""An exported dispatch in pandapower's own power flows, and sgens that become farms."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from grids import farms
from pandapower_grids import add_link, bundled, disturbed, substation, two_buses

import ccopf
from ccopf.formats.cases import read_case
from ccopf.formats.pandapower.stored import take_sgens
from ccopf.formats.pandapower.writer import pandapower_json

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

FLOW_COLUMN = {"line": "p_from_mw", "impedance": "p_from_mw", "trafo": "p_hv_mw", "trafo3w": "p_hv_mw"}


def export(case, result, **changes):
    tables = {"generators": result.generators, "buses": result.buses, "wind": result.wind, "dc_lines": pd.DataFrame()}
    return pp.from_json_string(pandapower_json(case, **tables | changes), convert=True)


def assert_same_flows(net, result, tolerance=1e-6):
    for element, ours in result.branches.drop_duplicates(["element", "element_index"]).groupby("element"):
        if element in FLOW_COLUMN:
            theirs = net[f"res_{element}"].loc[ours["element_index"], FLOW_COLUMN[element]]
            np.testing.assert_allclose(theirs, ours["flow_mw"], atol=tolerance * net.sn_mva, rtol=0)


def changed(case, part, **columns):
    return replace(case, **{part: replace(getattr(case, part), **columns)})


def without(case, part, *labels):
    is_off = np.isin(getattr(case.origins, part), labels)
    return changed(case, part, in_service=getattr(case, part).in_service & ~is_off)


def test_a_bounded_farm_is_exported_with_its_cap():
    case = read_case(substation())
    result = ccopf.solve(case, wind=farms((8, 10, 2)).assign(capacity_mw=12.0), bounded=True, samples=0)
    exported = export(case, result)
    pp.rundcpp(exported)
    assert_same_flows(exported, result)
    assert exported.sgen.iloc[-1][["p_mw", "max_p_mw"]].tolist() == [10, 12]


def test_the_export_is_the_case_as_studied():
    net = substation()
    pp.create_sgen(net, 5, 7, scaling=0.9, max_p_mw=5, controllable=False)
    pp.create_svc(net, 21, 1, -10, 1.0, 140)
    pp.create_asymmetric_load(net, 5, 1, 1, 1)
    pp.create_impedance(net, 50, 8, 0.01, 0.05, 25)
    pp.create_storage(net, 50, 2, 10)
    add_link(net, 50, 21, 5)
    case = without(without(read_case(net), "generators", "sgen 1"), "branches", "line 4")
    case = changed(case, "buses", load_mw=0.8 * case.buses.load_mw, load_mvar=0.8 * case.buses.load_mvar)
    case = changed(case, "branches", rating_mva=1.2 * case.branches.rating_mva)
    case = changed(case, "generators", p_max=0.9 * case.generators.p_max)
    case = changed(case, "cost", linear=case.cost.linear + 1, quadratic=case.cost.quadratic + 0.01)
    result = ccopf.solve(case, wind=farms((8, 10, 2)), samples=0)

    exported = export(case, result)
    pp.rundcpp(exported)
    assert_same_flows(exported, result)
    assert exported.gen.at[14, "alpha"] == pytest.approx(result.generators.set_index("element").at["gen", "alpha"])

    # With the farm fixed, its own OPF is ours.
    certain = ccopf.solve(case, wind=farms((8, 10, 0)), samples=0)
    pp.rundcopp(exported)
    assert exported.res_cost == pytest.approx(certain.cost, rel=1e-6)


@pytest.mark.slow
def test_several_ext_grids_and_an_island_that_lost_its_slack():
    net = substation()
    pp.create_poly_cost(net, pp.create_ext_grid(net, 21, min_p_mw=0, max_p_mw=30), "ext_grid", 5)
    net.sgen.loc[1, "max_p_mw"] = 40
    both = read_case(net)
    is_open = np.arange(len(both.origins.branches)) == both.origins.branches.index("trafo3w 6") + 2
    on_an_sgen = changed(both, "branches", in_service=both.branches.in_service & ~is_open)
    for case in (both, without(both, "generators", "ext_grid 0", "ext_grid 1"), on_an_sgen):
        result = ccopf.solve(case, no_wind=True, samples=0)
        exported = export(case, result)
        pp.rundcpp(exported)
        assert_same_flows(exported, result)
        assert exported.res_load["p_mw"][:4].sum() == pytest.approx(100)


@pytest.mark.parametrize(("start", "end", "sent"), [(0, 1, 20.0), (1, 0, -20.0)])
def test_links_shedding_and_curtailment(start, end, sent):
    net = two_buses()
    add_link(net, start, end, sent)
    case = read_case(net)
    received = sent - case.dc_lines.loss_mw[0] - case.dc_lines.loss_share[0] * sent
    arrives, leaves = (received, sent) if sent > 0 else (-sent, -received)
    line_mw = 120 - 8 - (30 - 5) - 40 - arrives
    units = pd.DataFrame({"generator": [1, 2], "bus": [0, 1], "p_mw": [line_mw + leaves, 40], "alpha": [1.0, 0.0]})
    buses = pd.DataFrame({"bus": [0, 1], "shed_mw": [0, 8.0]})
    wind = pd.DataFrame({"name": ["north"], "bus": [1], "forecast_mw": [30.0], "curtailed_mw": [5.0]})
    links = pd.DataFrame({"dc_line": [1], "flow_mw": [sent], "received_mw": [received]})
    exported = pp.from_json_string(pandapower_json(case, units, buses, wind, links))
    pp.rundcpp(exported)
    assert exported.res_line.at[0, "p_from_mw"] == pytest.approx(line_mw, abs=1e-9)
    assert exported.res_ext_grid.at[0, "p_mw"] == pytest.approx(line_mw + leaves, abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("power_factor", [None, 0.95])
def test_an_ac_dispatch_gives_runpp_our_flows(power_factor, tmp_path):
    case = read_case(substation())
    result = ccopf.solve(case, formulation="quadratic", wind=farms((8, 10, 2)), power_factor=power_factor, samples=0)
    exported = pp.from_json(str(ccopf.export(result, tmp_path / "dispatch.json")))
    pp.runpp(exported, numba=False, init="dc")
    assert_same_flows(exported, result, 1e-4)


def test_sgens_become_farms_and_are_not_counted_twice():
    net = substation()
    pp.create_sgen(net, 8, 10, 1, index=7, scaling=0.5, sn_mva=12, controllable=False)
    whole = read_case(net)
    case, bus, forecast, capacity = take_sgens(whole, np.array([7, 1, 99, 0]))
    assert list(bus) == [7, 4, -1, 3]
    np.testing.assert_array_equal([forecast, capacity], [[5, 9, np.nan, 4], [12, 9, np.nan, np.nan]])
    assert case.buses.load_mw.sum() == pytest.approx(100)
    assert case.buses.load_mvar.sum() == pytest.approx(20)
    assert take_sgens(case, np.array([7]))[0].buses.load_mw.sum() == pytest.approx(100)

    result = ccopf.solve(case, wind=farms((7, 5, 1), (4, 9, 1), (3, 4, 1)), samples=0)
    assert "sgen" not in set(result.generators["element"])
    exported = export(case, result)
    pp.rundcpp(exported)
    assert_same_flows(exported, result)
    assert exported.res_sgen["p_mw"].sum() == pytest.approx(18)
    assert list(exported.load["p_mw"][:4]) == pytest.approx(list(net.load["p_mw"][:4]))


def test_a_matpower_case_has_no_sgens_and_no_such_export():
    case = read_case("case5_pjm")
    assert list(take_sgens(case, np.array([0]))[1]) == [-1]
    with pytest.raises(ccopf.InputError, match="holds no pandapower network"):
        pandapower_json(case, *[pd.DataFrame()] * 4)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["case14", "case24_ieee_rts", "case118", "case300", "iceland", "GBnetwork"])
def test_bundled_networks_with_the_default_wind(name):
    case = read_case(bundled(name) if name == "GBnetwork" else disturbed(name, 1))
    result = ccopf.solve(case, wind_share=0.02, samples=0)
    exported = export(case, result)
    pp.rundcpp(exported)
    assert_same_flows(exported, result)
