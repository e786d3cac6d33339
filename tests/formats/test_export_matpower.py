"""A dispatch as a MATPOWER case, checked by PYPOWER's power flows and by reading it back."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from grids import awkward_grid, farms, make
from pypower.api import ppoption, rundcpf, runpf

import ccopf
from ccopf.formats.matpower.files import m_tables, mat_variables
from ccopf.formats.matpower.gencost import read_costs
from ccopf.formats.matpower.writer import matpower_tables
from ccopf.formats.matpower.writer_extras import cost_rows
from ccopf.formats.matpower.writer_files import m_text, mat_bytes
from ccopf.network.case import Capability, DcLines, Interfaces
from ccopf.network.cost import Cost

pytestmark = pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")

QUIET = ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-10)
NONE = pd.DataFrame()
PG, APF, FLOW = 1, 20, 13


def export(case, result):
    return matpower_tables(case, result.generators, result.buses, result.wind, NONE)


def power_flow(tables, run=rundcpf):
    """From the text of the .m file, so that its digits are tested too."""
    found = m_tables(m_text("dispatch", tables), Path("dispatch.m"))
    given = {key: found[key] for key in ("bus", "gen", "branch")}
    solved, success = run(given | {"version": "2", "baseMVA": found["baseMVA"].item()}, QUIET)
    assert success
    return solved


def check_flows(case, result, run=rundcpf):
    tables, warnings = export(case, result)
    solved, tolerance = power_flow(tables, run), 1e-6 * case.base_mva
    flows = solved["branch"][result.branches["branch"] - 1, FLOW]
    assert flows == pytest.approx(result.branches["flow_mw"].to_numpy(), abs=tolerance)
    running = tables["gen"][:, 7] > 0
    assert solved["gen"][running, PG] == pytest.approx(tables["gen"][running, PG], abs=tolerance)  # no slack is used
    return tables, "\n".join(warnings)


@pytest.mark.parametrize("seed", range(3))
def test_islands_shifters_and_ideal_links(seed, tmp_path):
    given, wind, correlation = awkward_grid(seed)
    given["branch"][:, 5] *= 2
    given["branch"][4, 3] = 0
    given["bus"][[0, 1], 1] = 1, 3  # a reference with no unit; the other island has no reference
    case = ccopf.load_case(given)
    result = ccopf.solve(case, wind=wind, correlation=correlation, samples=0)
    tables, warnings = check_flows(case, result)
    assert "x = 0" in warnings
    assert tables["gen"][result.generators["generator"] - 1, APF] == pytest.approx(result.generators["alpha"])
    assert (tables["gen"][10:, [PG, 8, 9]] == wind[["forecast_mw"]].to_numpy()).all()

    # With the farms fixed, the plain OPF of the export is the deterministic dispatch.
    (tmp_path / "out.m").write_text(m_text("out", tables))
    (tmp_path / "out.mat").write_bytes(mat_bytes(tables))
    plain = ccopf.solve(case, wind=wind.assign(std_mw=0, bias_mw=0), samples=0).cost
    for name in ("out.m", "out.mat"):
        assert ccopf.solve(tmp_path / name, no_wind=True).cost == pytest.approx(plain, rel=1e-7)


def test_an_island_with_no_unit():
    given = make([0, 50, 0, 0], [(1, 0, 99, 0, 10)], [(1, 2, 0.1, 99), (3, 4, 0.1, 99), (3, 4, 0.1, 99)])
    given["branch"][2, 9] = 2  # a shifter drives a flow round it
    case = ccopf.load_case(given)
    tables, warnings = check_flows(case, ccopf.solve(case, no_wind=True))
    assert tables["bus"][:, 1].tolist() == [3, 1, 3, 1]
    assert "no unit" in warnings


def test_a_pandapower_network(tmp_path):
    networks = pytest.importorskip("pandapower.networks")
    net = networks.case14()
    net.trafo["pfe_kw"], net.trafo["i0_percent"] = 300.0, 0.01
    case = ccopf.load_case(net)
    tables, warnings = check_flows(case, ccopf.solve(case, samples=0))
    assert tables["bus"][:, 0].tolist() == list(range(1, 15))
    assert "raised by 1" in warnings
    assert "conductance to ground is left out" in warnings
    (tmp_path / "out.m").write_text(m_text("out", tables))
    assert ccopf.load_case(tmp_path / "out.m").buses.load_mw.sum() == pytest.approx(259)


def test_an_ac_dispatch():
    case = ccopf.load_case("case5_pjm")
    result = ccopf.solve(case, wind=farms((2, 40, 5)), formulation="quadratic", samples=0)
    tables, _ = check_flows(case, result, runpf)
    solved = power_flow(tables, runpf)
    assert solved["bus"][:, 7:9] == pytest.approx(result.buses[["vm_pu", "va_deg"]].to_numpy(), abs=1e-6)
    assert tables["bus"][:, 7:9] == pytest.approx(solved["bus"][:, 7:9], abs=1e-6)
    assert tables["gen"][:5, 2] == pytest.approx(result.generators["q_mvar"])


@pytest.mark.parametrize(("power_factor", "q_mvar"), [(0.8, 30), (-0.8, -30)])
def test_farms_keep_their_reactive_power(power_factor, q_mvar, tmp_path):
    wind = farms((2, 40, 5))
    result = ccopf.solve("case5_pjm", wind=wind, formulation="quadratic", power_factor=power_factor, samples=0)
    path = ccopf.export(result, tmp_path / "dispatch.m")
    tables = {name: table for name, table in m_tables(path.read_text(), path).items() if name != "version"}
    assert tables["gen"][5, 2:5] == pytest.approx([q_mvar] * 3)
    solved = power_flow(tables, runpf)
    assert solved["bus"][:, 7:9] == pytest.approx(result.buses[["vm_pu", "va_deg"]].to_numpy(), abs=1e-6)


def test_conductance_becomes_shunts_on_the_ac_equations():
    case = ccopf.load_case("case5_pjm")
    lossy = replace(case.branches, conductance=np.full(6, 0.02), tap=np.array([1.02, 1, 1, 1, 1, 1]))
    case = replace(case, branches=lossy)
    result = ccopf.solve(case, no_wind=True, formulation="quadratic")
    tables, _ = export(case, result)
    assert power_flow(tables, runpf)["gen"][:, PG] == pytest.approx(result.generators["p_mw"].to_numpy(), abs=1e-4)


@pytest.fixture
def line():
    """Three buses in a row, and a dispatch worked out by hand."""
    case = ccopf.load_case(make([0, 0, 100], [(1, 10, 200, 0, 10)], [(1, 2, 0.1, 99), (2, 3, 0.1, 99)]))
    generators = pd.DataFrame({"generator": [1], "p_mw": [80.0], "alpha": [1.0]})
    return case, generators, pd.DataFrame({"bus": [1, 2, 3]}), farms((2, 20, 1))


def test_links_shedding_and_curtailment(line):
    case, generators, buses, wind = line
    links = DcLines(*np.array([[2, 1], [3, 3]]), np.ones(2, bool), *np.array([[0, 0], [9, 40], [0, 1], [0, 0.025]]))
    case = replace(case, dc_lines=links, buses=replace(case.buses, load_mvar=np.array([0, 0, 40.0])))
    flows = pd.DataFrame({"dc_line": [2], "flow_mw": [40.0], "received_mw": [38.0]})
    tables, _ = matpower_tables(
        case, generators.assign(p_mw=77.0), buses.assign(shed_mw=[0, 0, 10]), wind.assign(curtailed_mw=5), flows
    )
    solved = power_flow(tables)
    assert solved["gen"][:, PG] == pytest.approx([77, 15, -40, 38])
    assert solved["branch"][:, FLOW] == pytest.approx([37, 52])
    assert tables["bus"][2, 2:4] == pytest.approx([90, 36])
    assert tables["dcline"][1].tolist() == [1, 3, 0, 40, 38, 0, 0, 1, 1, 0, 40, 0, 0, 0, 0, 1, 0.025]
    assert not tables["dcline"][:, 2].any()
    assert not tables["gencost"][1:, 4:].any()


def test_a_link_that_is_not_dispatched_keeps_its_limits():
    given = make([0, 50], [(1, 0, 99, 0, 10)], [(1, 2, 0.1, 99)])
    link = [1, 2, 1, 0, 0, 0, 0, 1, 1, -30, 40, 0, 0, 0, 0, 1, 0.025]
    case = ccopf.load_case(given | {"dcline": np.array([link])})
    tables, _ = check_flows(case, ccopf.solve(case, no_wind=True))
    assert tables["dcline"][0] == pytest.approx([1, 2, 0, *link[3:]])


def test_curves_interfaces_and_reactive_costs(line):
    case, *frames = line
    # Q ≤ 100 − 0.75 P, and a looser side that the format has no room for.
    sides = Capability(np.array([0, 0]), np.array([0.6, 0.8]), np.array([0.8, 0.6]), np.array([80.0, 500]))
    limits = np.array([[-np.inf, 0], [70, 9], [np.nan, np.nan]])
    interfaces = Interfaces(("west", "half"), *limits, np.array([0, 0, 1]), np.array([0, 1, 0]), np.array([1, -1, 0.5]))
    case = replace(case, capability=sides, interfaces=interfaces, reactive_cost=replace(case.cost, linear=np.ones(1)))
    tables, warnings = matpower_tables(case, *frames, NONE)
    assert tables["gen"][0, 10:16] == pytest.approx([10, 200, -300, 92.5, -300, -50])
    assert tables["gencost"][:, 5].tolist() == [10, 0, 1, 0]
    assert re.search("1 side.*'half'.*no names", " ".join(warnings))
    for mpc in (m_tables(m_text("a", tables), Path("a.m")), mat_variables(mat_bytes(tables), Path("a.mat"))["mpc"]):
        assert mpc["if"]["map"].tolist() == [[1, 1], [1, -2]]
        assert mpc["if"]["lims"].tolist() == [[1, -np.inf, 70]]


@pytest.mark.parametrize(
    ("table", "column", "value"),
    [
        ("generators", "responds", False),
        ("generators", "response_group", 0),
        ("generators", "set_point_max", 90),
        ("generators", "max_reserve_mw", 5),
        ("generators", "reserve_cost", 5),
        ("generators", "epsilon", 0.1),
        ("generators", "q_per_p", 0.1),
        ("branches", "epsilon", 0.1),
        ("branches", "emergency_mw", 120),
        ("branches", "limits_current", True),
    ],
)
def test_what_the_format_cannot_hold_is_named(line, table, column, value):
    case, *frames = line
    assert matpower_tables(case, *frames, NONE)[1] == []
    part = getattr(case, table)
    part = replace(part, **{column: np.full(len(part.in_service), value)})
    assert len(matpower_tables(replace(case, **{table: part}), *frames, NONE)[1]) == 1


def test_piecewise_costs_keep_their_values():
    rng = np.random.default_rng(1)
    for low, high in [(0, 100), (-50, 0), (30, 30), (-np.inf, np.inf), (0, np.inf), (-np.inf, -20)] * 10:
        slope, intercept = rng.integers(-5, 30, 6) / 3, rng.normal(size=6) * 300  # some parallel, some never highest
        cost = Cost(np.zeros(1), rng.normal(size=1), rng.normal(size=1), np.zeros(6, int), slope, intercept)
        table = cost_rows([(cost, np.array([low], float), np.array([high], float))], 0)
        again, warnings = read_costs(table, np.ones(1, bool), "export")
        mw = np.linspace(max(low, -5000), min(high, 5000), 200)[:, None]
        assert again.total(mw) == pytest.approx(cost.total(mw), abs=1e-6)
        assert not warnings


@pytest.mark.parametrize("name", ["a\nsystem('x')", "a'; b = 1; %", "%{", "end", "Inf", "2025 peak", "", "é" * 99])
def test_a_name_cannot_become_code(line, name):
    case, generators, buses, wind = line
    tables, _ = matpower_tables(replace(case, name=name), generators, buses, wind.assign(name=name), NONE)
    first, rest = m_text(name, tables).split("\n", 1)
    assert re.fullmatch(r"function mpc = (?!end$|Inf$)[A-Za-z]\w{0,62}", first, re.ASCII)
    assert rest == m_text("plain", matpower_tables(*line, NONE)[0]).split("\n", 1)[1]
