"""Interfaces, links, shedding, curtailment and uncertain loads: counted, shown and stored."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from grids import PD, awkward_grid, changed, dense_network

import ccopf
from ccopf.digests import fingerprint
from ccopf.folders.contents import write_result
from ccopf.network.case import DcLines, Interfaces
from ccopf.network.cost import Cost
from ccopf.network.grid import build_grid
from ccopf.options.declared import Sampling
from ccopf.report.text.comparison import comparison
from ccopf.report.text.limits import limit_rows
from ccopf.report.text.notes import notes
from ccopf.study.validate import retest
from ccopf.uncertainty.sampling import Samples
from ccopf.uncertainty.wind import uncertain_loads
from ccopf.validation import dc

NAMES = ("007", "=A1", "NA")
SHED, CURTAILED, SENT, RECEIVED = 7.0, 4.0, 20.0, 18.5


def with_model(result, **changes):
    model = replace(result.model, **changes)
    provenance = result.provenance | {"inputs": fingerprint(model.case, model.wind)}
    return replace(result, model=model, provenance=provenance)


@pytest.fixture(scope="module")
def pair():
    """A plain result, and the same injections told as shedding, curtailment and a link between the two islands."""
    case, wind, correlation = awkward_grid(1)
    plain = ccopf.solve(case, wind=wind, correlation=correlation, samples=5000)
    for bus, more_load in ((4, SHED), (2, -CURTAILED), (3, -SENT), (9, RECEIVED)):
        case = changed(case, "bus", bus - 1, PD, more_load)

    lines, none = plain.branches.set_index("branch"), np.zeros(0)
    links = DcLines(*map(np.array, ([1, 3], [2, 9], [False, True], [0.0, 0], [50.0, 50], [0.5, 0.5], [0.05, 0.05])))
    link_cost = Cost(np.zeros(2), np.array([9.0, 2.0]), np.zeros(2), none.astype(int), none, none)
    mean = np.array([lines["flow_mw"][1] - 2 * lines["flow_mw"][4], lines["flow_mw"][9], lines["flow_mw"][7]])
    terms = np.array([0, 0, 0, 1, 2]), np.array([0, 3, 16, 8, 6]), np.array([1.0, -2, 5, 1, 1])  # row 17 is open
    interfaces = Interfaces(
        NAMES, mean - [5, np.inf, 900], mean + np.array([9, 2, 900]), np.array([0.01, 0.5, np.nan]), *terms
    )
    full_case = replace(ccopf.load_case(case), dc_lines=links, dc_line_cost=link_cost, interfaces=interfaces)
    full = replace(
        with_model(plain, case=full_case),
        options=plain.options | {"dc_lines": True},
        baseline=None,
        reserve_cost=11.0,
        penalty_cost=700.0,
        shed_mw=SHED,
        curtailed_mw=CURTAILED,
        max_interface_risk=0.0,
        buses=plain.buses.assign(shed_mw=SHED * (plain.buses["bus"] == 4)),
        wind=plain.wind.assign(curtailed_mw=[CURTAILED, 0, 0, 0, 0]),
        dc_lines=pd.DataFrame({"dc_line": [2], "from_bus": 3, "to_bus": 9, "flow_mw": SENT, "received_mw": RECEIVED}),
        interfaces=pd.DataFrame({"interface": np.array(NAMES, dtype=object), "flow_mw": mean, "risk": 0.0}),
    )
    return plain, ccopf.validate(full, samples=5000)


def sampled_flows(result, count):
    """By dense algebra on the awkward grid."""
    bus, _, ptdf, idle, low, high, same_island = dense_network(awkward_grid(1)[0])
    wind, generators = result.model.wind, result.generators
    sources = np.r_[wind.farms.bus, wind.loads.bus] if wind.loads else wind.farms.bus
    units, at = 1.0 * (bus[:, :1] == generators["bus"].to_numpy()), 1.0 * (bus[:, :1] == sources)
    errors = np.vstack(list(Samples(wind, count).blocks(count))).T
    output = generators[["p_mw"]].to_numpy() - generators[["alpha"]].to_numpy() * (units.T @ same_island @ at @ errors)
    forecast = at[:, : wind.count] @ wind.farms.forecast_mw
    flows = idle[:, None] + ptdf @ (units @ output + forecast[:, None] + at @ errors)
    return flows, ((flows > high[:, None] + 1e-4) | (flows < low[:, None] - 1e-4)).mean(axis=1)


def test_scheduled_injections_give_the_same_flows_and_add_their_costs(pair):
    plain, full = pair
    assert plain.validation.max_branch_violation_rate > 0.03
    assert list(full.branches["violation_rate"]) == list(plain.branches["violation_rate"])
    assert full.validation.mean_cost == pytest.approx(plain.validation.mean_cost + 11 + 2 * SENT)


def test_interfaces_are_counted_and_judged_against_their_own_epsilon(pair):
    plain, full = pair
    flows, limits = sampled_flows(plain, 5000)[0], full.model.case.interfaces
    sums = np.array([flows[0] - 2 * flows[3], flows[8], flows[6]])
    rates = ((sums > limits.max_mw[:, None] + 1e-4) | (sums < limits.min_mw[:, None] - 1e-4)).mean(axis=1)
    assert list(full.interfaces["violation_rate"]) == pytest.approx(rates)
    assert min(rates[:2]) > 0.06
    assert list(full.interfaces["above_epsilon"]) == [True, False, False]
    assert (full.validation.verdict, full.validation.max_interface_violation_rate) == ("failed", rates.max())


@pytest.mark.parametrize("many", [1000, 0], ids=["by source", "by sample"])
def test_uncertain_loads_move_the_flows(pair, many, monkeypatch):
    monkeypatch.setattr(dc, "MANY_SOURCES", many)
    plain = pair[0]
    wind = replace(plain.model.wind, loads=uncertain_loads(build_grid(plain.model.case), 0.2))
    tested = ccopf.validate(with_model(plain, wind=wind), samples=3000)
    flows, rates = sampled_flows(tested, 3000)
    assert list(tested.branches["violation_rate"]) == pytest.approx(rates)
    assert rates.max() > 0.1
    traces = tested.model.traces
    assert traces.active == pytest.approx(flows[traces.branch - 1])
    assert "12 uncertain loads" in dict(notes(tested))["Wind"]


def test_the_summary_says_where_and_how_much(pair):
    full = pair[1]
    said = dict(notes(full))
    assert said["Shed load"] == "7 MW in all: 7 MW at bus 4."
    assert said["Curtailed"].startswith("4 MW of forecast wind")
    assert said["HVDC links"] == "link 2 (3→9) sends 20 MW and delivers 18.5 MW."
    assert said["Penalties"].startswith("700.00 $/h for shedding and curtailment")
    assert limit_rows(full, 3)[1][0] == "interface 007 ▲"
    assert "Worst interface, rate" in [row[0] for row in comparison(full)]


def test_the_new_tables_survive_a_folder_and_a_sort(pair, tmp_path):
    listed = pd.DataFrame({"name": NAMES, "kind": "branch", "row": [1, 2, 3]})
    full = retest(pair[1], Sampling(samples=500), contingencies=listed)[0]
    ccopf.save_result(full, tmp_path)
    assert "'=A1" in (tmp_path / "interfaces.csv").read_text()
    for file in ("interfaces.csv", "contingencies.csv", "wind.csv"):
        header, *rows = (tmp_path / file).read_text().splitlines()
        (tmp_path / file).write_text("\n".join([header, *rows[::-1]]))
    stored = ccopf.load_result(tmp_path)
    for name in ("interfaces", "dc_lines", "outages", "wind"):
        pd.testing.assert_frame_equal(getattr(stored, name), getattr(full, name), check_dtype=False)
    assert ccopf.validate(tmp_path, samples=500).validation == full.validation

    write_result(pair[0], tmp_path, None)
    assert not {"interfaces.csv", "dc_lines.csv", "contingencies.csv"} & {path.name for path in tmp_path.iterdir()}


@pytest.mark.parametrize(
    ("file", "edit", "message"),
    [
        ("dc_lines.csv", None, "dc_lines.csv"),
        ("interfaces.csv", lambda table: table[1:], "interfaces.csv is damaged"),
        ("buses.csv", lambda table: table.drop(columns="shed_mw"), "buses.csv is damaged"),
        ("wind.csv", lambda table: table.assign(curtailed_mw="x"), "wind.csv is damaged"),
        ("dc_lines.csv", lambda table: table.assign(flow_mw=0.0), "no longer meets the load"),
    ],
)
def test_a_broken_table_is_named(pair, tmp_path, file, edit, message):
    write_result(pair[1], tmp_path, None)
    path = tmp_path / file
    edit(pd.read_csv(path)).to_csv(path, index=False) if edit else path.unlink()
    with pytest.raises(ccopf.InputError, match=message):
        ccopf.load_result(tmp_path)


def test_a_users_own_table_of_the_same_name_is_never_lost(pair, tmp_path):
    write_result(pair[0], tmp_path, None)
    (tmp_path / "interfaces.csv").write_text("mine")
    write_result(pair[0], tmp_path, None)
    with pytest.raises(ccopf.InputError, match="would be lost"):
        write_result(pair[1], tmp_path, None)
    assert (tmp_path / "interfaces.csv").read_text() == "mine"
