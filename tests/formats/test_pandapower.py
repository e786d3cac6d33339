"""pandapower networks against pandapower's own solvers."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from grids import farms
from pandapower.toolbox import nets_equal
from pandapower_grids import WIDE_Q, add_link, bundled, caveats, substation, two_buses

import ccopf
from ccopf.formats.cases import read_case

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


@pytest.mark.parametrize("name", ["case9", "case39", pytest.param("case118", marks=pytest.mark.slow)])
def test_bundled_networks_cost_what_rundcopp_finds(name, tmp_path):
    net = bundled(name)
    pp.to_json(net, str(tmp_path / "net.json"))
    results = [ccopf.solve(source, no_wind=True) for source in (net, tmp_path / "net.json")]
    assert nets_equal(net, bundled(name))
    pp.rundcopp(net)
    assert [result.cost for result in results] == pytest.approx([net.res_cost] * 2, rel=1e-6)
    assert list(results[0].buses["price"]) == pytest.approx(
        list(net.res_bus["lam_p"][results[0].buses["bus"]]), abs=1e-3
    )


def test_results_map_back_to_the_networks_own_elements():
    net = substation()
    result = ccopf.solve(net, no_wind=True)
    pp.rundcopp(net)
    assert result.cost == pytest.approx(net.res_cost, rel=1e-6)
    assert set(result.generators["element"]) == {"ext_grid", "gen", "sgen", "load"}
    for unit in result.generators.itertuples():
        sign = -1 if unit.element == "load" else 1
        assert sign * unit.p_mw == pytest.approx(net[f"res_{unit.element}"]["p_mw"][unit.element_index], abs=1e-3)
    for line in result.branches.drop_duplicates(["element", "element_index"]).itertuples():
        column = "p_from_mw" if line.element == "line" else "p_hv_mw"
        assert line.flow_mw == pytest.approx(net[f"res_{line.element}"][column][line.element_index], abs=1e-3)


def test_ac_flows_are_pandapowers_with_iron_losses_and_a_farm_on_a_fused_bus(tmp_path):
    net = substation()
    result = ccopf.solve(net, formulation="quadratic", wind=farms((8, 10, 2)), out=tmp_path)
    assert ccopf.validate(tmp_path).validation == result.validation
    pp.create_sgen(net, 8, 10)
    for unit in result.generators.itertuples():
        if unit.element == "sgen":
            pp.create_gen(net, unit.bus, unit.p_mw, unit.vm_pu)
        else:
            net[unit.element].loc[unit.element_index, ["p_mw", "vm_pu"]] = abs(unit.p_mw), unit.vm_pu
    pp.runpp(net, numba=False, init="dc")
    lines = result.branches.query("element == 'line'")
    expected = net.res_line.loc[lines["element_index"], ["p_from_mw", "q_from_mvar"]].to_numpy()
    assert lines[["flow_mw", "flow_mvar"]].to_numpy() == pytest.approx(expected, abs=1e-4)


def test_piecewise_costs():
    net = substation()
    net.poly_cost = net.poly_cost.query("et != 'gen'")
    pp.create_pwl_cost(net, 14, "gen", [[0, 10, 15], [10, 80, 35]])
    result = ccopf.solve(net, no_wind=True)
    pp.rundcopp(net)
    assert result.cost == pytest.approx(net.res_cost, rel=1e-6)


def test_what_is_missing_or_left_out_is_said():
    net = substation()
    pp.create_svc(net, 21, 1, -10, 1.0, 140)
    net.poly_cost = net.poly_cost.iloc[:0]
    with pytest.warns(ccopf.InputWarning, match="svc 0: .*'svc' table"):
        case = ccopf.load_case(net)
    with pytest.raises(ccopf.InputError, match="no poly_cost or pwl_cost"):
        ccopf.solve(case)


def plain(net, formulation="exact"):
    return ccopf.solve(net, no_wind=True, formulation=formulation, samples=0)


def assert_same_dc_cost(net):
    cost = plain(net).cost
    pp.rundcopp(net)
    assert cost == pytest.approx(net.res_cost, rel=1e-6)


def assert_same_ac_cost(net):
    cost = plain(net, "quadratic").cost
    pp.runopp(net, numba=False)
    assert cost == pytest.approx(net.res_cost, rel=1e-5)


def test_case39_stays_inside_its_voltage_limits(cli):
    net = bundled("case39")
    pp.to_json(net, "case39.json")
    run = cli("solve", "case39.json", "--no-wind", "--formulation", "quadratic", "--out", "run", "--json")
    assert run.json["cost"] == pytest.approx(41872.30, abs=0.05)
    voltage = pd.read_csv("run/buses.csv", index_col="bus")["vm_pu"]
    assert voltage.between(net.bus["min_vm_pu"] - 1e-6, net.bus["max_vm_pu"] + 1e-6).all()


def test_a_generator_that_is_cut_off_is_left_out_by_name():
    net = bundled("case9")
    net.line.loc[3, "in_service"] = False
    result = plain(net)
    assert result.cost == pytest.approx(6388.97, abs=0.01)
    assert "gen 1: cut off" in caveats(net)
    assert list(result.branches["branch"] - 1) == list(result.branches["element_index"])


def test_a_slack_gen_keeps_its_island():
    net = two_buses()
    net.line["in_service"] = False
    assert "load 0: 120 MW of load has no path" in caveats(net)
    net.gen["slack"] = True
    assert plain(net).cost == pytest.approx(120 * 50)


def test_a_lines_limit_is_a_current():
    assert plain(two_buses(), "quadratic").cost == pytest.approx(3152.01, abs=0.01)


def test_the_dc_model_needs_no_reactive_load():
    net = bundled("case9")
    net.load.loc[0, "q_mvar"] = np.nan
    assert plain(net).cost == pytest.approx(5216.03, abs=0.01)
    assert "load 0: q_mvar is empty" in caveats(net)


def test_every_kind_of_fixed_element():
    net = substation()
    net.line["max_loading_percent"] = 60
    net.trafo["shift_degree"] = 0.0  # runopp starts flat
    pp.create_motor(net, 5, 2, 0.8, efficiency_percent=90, loading_percent=80, scaling=1.1)
    pp.create_storage(net, 3, -1.5, 10, q_mvar=0.3, scaling=0.5)
    pp.create_ward(net, 21, 1, 0.5, 0.7, 0.2)
    pp.create_xward(net, 8, 1, 0.5, 0.7, 0.2, 5, 60, 1.0)
    pp.create_shunt(net, 21, -2, 0.1, step=2, max_step=3)
    pp.create_impedance(net, 50, 8, 0.01, 0.05, 25)
    pp.create_sgen(net, 5, 7, 3, scaling=0.9, max_p_mw=5, max_q_mvar=1, controllable=False)
    pp.create_asymmetric_load(net, 5, 1, 1, 1)
    pp.create_gen(net, 21, 3, 0.99, index=15, scaling=0.5, controllable=False, min_p_mw=0, max_p_mw=9, **WIDE_Q)
    said = caveats(net)
    for expected in ("sgen 2: p_mw is outside", "asymmetric_load 0: ccopf does not model", "gen 15: as in", "xward 0"):
        assert expected in said
    assert_same_dc_cost(net)
    assert_same_ac_cost(net)


def test_voltage_limits_of_units_and_fused_buses():
    net = substation()
    net.bus.loc[8, "max_vm_pu"] = 1.04
    net.gen.loc[14, "min_vm_pu"] = 0.97
    net.ext_grid["vm_pu"] = 1.12
    buses = read_case(net).buses
    limits = dict(zip(buses.number, zip(buses.vm_min, buses.vm_max, strict=True), strict=True))
    assert (limits[7], limits[50], limits[51]) == ((0.97, 1.04), (1.12, 1.12), (0.9, 1.1))
    assert "bus 7: switches fuse it" in caveats(net)
    assert "ext_grid 0: it is not controllable, so it holds its vm_pu outside" in caveats(net)


def test_reactive_costs():
    net = two_buses()
    net.poly_cost[["cq2_eur_per_mvar2", "cq1_eur_per_mvar", "cq0_eur"]] = [[0.5, 1, 3], [0.1, -2, 0]]
    assert_same_ac_cost(net)


def test_a_consumers_cost_has_pandapowers_signs():
    net = substation()
    net.poly_cost.loc[net.poly_cost["et"] == "load", ["cp2_eur_per_mw2", "cp0_eur"]] = -4, 7
    assert "load 4: cp2_eur_per_mw2 counts with its sign turned" in caveats(net)
    assert_same_dc_cost(net)


@pytest.mark.parametrize(("start", "end", "p_mw", "price"), [(0, 1, 5, 3), (1, 0, -5, -3), (0, 1, 5, 90)])
def test_a_dcline_has_the_losses_bounds_and_cost_of_pandapowers_opf(start, end, p_mw, price):
    net = two_buses()
    pp.create_poly_cost(net, add_link(net, start, end, p_mw, index=4), "dcline", price)
    case = read_case(net)
    links = case.dc_lines
    assert case.origins.dc_lines == ("dcline 4",)
    assert "left out" not in caveats(net)

    pp.rundcopp(net)
    sent, received = net.res_dcline.at[4, "p_from_mw"], -net.res_dcline.at[4, "p_to_mw"]
    assert received == pytest.approx(sent - links.loss_mw[0] - links.loss_share[0] * sent, abs=1e-6)
    assert sent == pytest.approx(links.p_max[0] if price == 3 else links.p_min[0], abs=1e-5)
    outputs = np.array([net.res_ext_grid.at[0, "p_mw"], net.res_gen.at[0, "p_mw"]])
    assert case.cost.total(outputs) + case.dc_line_cost.total(np.array([sent])) == pytest.approx(net.res_cost)


@pytest.mark.parametrize(
    ("element", "index", "column", "value", "message"),
    [
        ("load", 2, "p_mw", np.nan, "load 2: p_mw is empty"),
        ("load", 2, "p_mw", "12 MW", "load 2: p_mw holds text"),
        ("load", 1, "bus", 99, "load 1: its bus is not in the bus table"),
        ("line", 9, "x_ohm_per_km", np.nan, "line 9: x_ohm_per_km is empty"),
        ("line", 9, "in_service", None, "line 9: in_service is empty"),
        ("line", 9, "max_loading_percent", -5, "line 9: max_loading_percent is negative"),
        ("trafo", 2, "vkr_percent", 50, "trafo 2: vkr_percent is above vk_percent"),
        ("bus", 21, "vn_kv", 0, "bus 21: vn_kv is empty or out of range"),
        ("switch", 1, "element", 77, "switch 1: its element is not in the line table"),
        ("gen", 14, "min_p_mw", 90, "gen 14: min_p_mw leaves no output"),
        ("poly_cost", 1, "cp2_eur_per_mw2", -1, "gen 14: cp2_eur_per_mw2 is negative"),
        ("poly_cost", 2, "cp1_eur_per_mw", np.nan, "sgen 1: its poly_cost has an empty"),
    ],
)
def test_a_refusal_names_the_users_element(element, index, column, value, message):
    net = substation()
    net[element][column] = net[element][column].astype(object)
    net[element].at[index, column] = value
    with pytest.raises(ccopf.InputError, match=message):
        plain(net)


def test_what_is_out_of_service_may_lack_data_and_indices_may_be_large():
    net = substation()
    expected = plain(net).cost
    net.line.loc[31, "x_ohm_per_km"] = np.nan
    pp.create_load(net, 5, np.nan, in_service=False)
    pp.create_bus(net, 20, index=4_000_000_000)
    assert plain(net).cost == pytest.approx(expected)
