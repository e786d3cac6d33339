"""Counts after outages, against one rebuilt network and a full power flow for each outage and sample."""

import copy
import logging
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from grids import PMAX, PMIN, RATE_A, ROOT, awkward_grid, dense_network, farms, make, tables
from scipy import stats

import ccopf
from ccopf.dc.network import build_dc
from ccopf.folders.contents import write_result
from ccopf.network.contingencies import Contingencies, find_outages
from ccopf.network.grid import build_grid
from ccopf.options.declared import Sampling
from ccopf.report.text.limits import limit_rows
from ccopf.report.text.notes import notes
from ccopf.report.text.verdict import verdict
from ccopf.study.validate import retest
from ccopf.uncertainty.sampling import Samples
from ccopf.validation import outages, rebuilt


def brute_force(case, result, listed, factor, count, prefix=""):
    """For each outage that is not left out, which branches and which generators fail in which samples."""
    errors = np.vstack(list(Samples(result.model.wind, count).blocks(count))).T
    bus, gen, *_, same_island = dense_network(case)
    units, at = (1.0 * (bus[:, :1] == table["bus"].to_numpy()) for table in (result.generators, result.wind))
    p, alpha = (result.generators[prefix + name].to_numpy()[:, None] for name in ("p_mw", "alpha"))
    before = p - alpha * (units.T @ same_island @ at @ errors)
    wind = at @ (result.wind["forecast_mw"].to_numpy()[:, None] + errors)
    rows, least, most = result.branches["branch"].to_numpy() - 1, case["gen"][gen, PMIN], case["gen"][gen, PMAX]
    found = {}
    for name, elements in listed.groupby("name", sort=False):
        lost_lines, lost_units = (elements["row"][elements["kind"] == kind] - 1 for kind in ("branch", "generator"))
        without = copy.deepcopy(case)
        without["branch"][lost_lines, 10] = 0
        _, _, ptdf, idle, _, _, still_joined = dense_network(without)
        if (still_joined != same_island).any():
            continue
        is_lost, output, picks_up = np.isin(gen, lost_units), before.copy(), np.zeros(len(gen), dtype=bool)
        for unit in np.flatnonzero(is_lost):
            weight = (most - least) * ~is_lost * (units.T @ same_island @ units)[unit]
            output += np.outer(weight / weight.sum(), before[unit])
            output[unit] = 0
            picks_up |= weight > 0
        flows, is_left = np.zeros((len(rows), count)), ~np.isin(rows, lost_lines)
        flows[is_left] = idle[:, None] + ptdf @ (units @ output + wind)
        limit = factor * np.where(case["branch"][rows, RATE_A] == 0, np.inf, case["branch"][rows, RATE_A])
        beyond = np.maximum(output - most[:, None], least[:, None] - output) > 1e-4
        found[name] = (np.abs(flows) > limit[:, None] + 1e-4, beyond & picks_up[:, None])
    return found


def each_alone(result, *kinds):
    rows = {"branch": result.branches["branch"], "generator": result.generators["generator"]}
    listed = [(f"{kind} {row}", kind, row) for kind in kinds for row in rows[kind]]
    return pd.DataFrame(listed, columns=["name", "kind", "row"])


def assert_counts_agree(tested, expected, prefix=""):
    of_branches, of_units = (np.array([pair[side].mean(axis=1) for pair in expected.values()]) for side in (0, 1))
    assert list(tested.branches[prefix + "outage_violation_rate"]) == pytest.approx(of_branches.max(axis=0))
    assert list(tested.generators[prefix + "outage_violation_rate"]) == pytest.approx(of_units.max(axis=0))
    table = tested.outages.query("status == 'tested'")
    assert list(table["contingency"]) == list(expected)
    assert list(table[prefix + "violation_rate"]) == pytest.approx(np.c_[of_branches, of_units].max(axis=1))
    return of_branches


@pytest.mark.parametrize(("seed", "factor", "is_cramped"), [(1, 1.0, False), (6, 1.3, True), (1, 1.1, True)])
def test_counts_equal_those_of_a_rebuilt_network_for_each_outage(seed, factor, is_cramped, monkeypatch):
    if is_cramped:  # many batches of pairs, and many blocks of samples
        monkeypatch.setattr(outages, "BATCH_PAIRS", 30)
        monkeypatch.setattr(outages, "HELD_SAMPLES", 170)
    if seed == 6:  # as for many sources, and with every outage's grid factorised again
        monkeypatch.setattr(outages, "FEW_SOURCES", 0)
        monkeypatch.setattr(rebuilt, "MOST_MISMATCH", 0)
    case, wind, correlation = awkward_grid(seed)
    case["branch"] = np.vstack([case["branch"], case["branch"][[2, 9]]])  # in parallel; one is a phase shifter
    result = ccopf.solve(case, wind=wind, correlation=correlation, samples=0)
    several = {
        "two lines": [("branch", 3), ("branch", 19)],
        "mixed": [("branch", 2), ("generator", 1), ("generator", 3), ("branch", 13), ("generator", 7)],
        "cuts off bus 3": [("branch", 2), ("branch", 3), ("branch", 19)],
    }
    together = [(name, *element) for name, elements in several.items() for element in elements]
    listed = each_alone(result, "branch", "generator")
    listed = pd.concat([listed, pd.DataFrame(together, columns=listed.columns)], ignore_index=True)

    tested, _ = retest(result, Sampling(samples=500), contingencies=listed, emergency_rating=factor)
    expected = brute_force(case, result, listed, factor, 500)
    of_branches = assert_counts_agree(tested, expected)
    assert_counts_agree(tested, brute_force(case, result, listed, factor, 500, "baseline_"), "baseline_")
    assert ((of_branches > 0) & (of_branches < 1)).any()
    assert list(tested.outages.query("status == 'splitting'")["contingency"]) == ["cuts off bus 3"]

    worst = tested.outages.query("status == 'tested'")["worst_branch"].to_numpy()
    at = np.searchsorted(tested.branches["branch"], np.nan_to_num(worst))
    assert list(of_branches[np.arange(len(at)), at]) == list(of_branches.max(axis=1))

    after = np.any([np.vstack(pair).any(axis=0) for pair in expected.values()], axis=0).mean()
    intact = retest(result, Sampling(samples=500))[0].validation.any_violation_rate
    assert max(after, intact) <= tested.validation.any_violation_rate <= after + intact


def test_flows_that_do_not_balance_without_the_branch_are_never_taken():
    case = ccopf.load_case("case39_epri")
    network, rows = build_dc(build_grid(case)), np.arange(len(case.branches.tap))
    lost = find_outages(network.grid, Contingencies(tuple(map(str, rows)), rows, rows >= 0, rows))
    taken = rebuilt.branch_losses(network, lost, rows).outage
    assert taken.tolist() == np.flatnonzero(~lost.is_splitting).tolist()

    other = replace(case, branches=replace(case.branches, reactance=case.branches.reactance * (1 + 1e-6)))
    wrong = replace(network, factor=build_dc(build_grid(other)).factor)
    assert not len(rebuilt.branch_losses(wrong, lost, rows).outage)


@pytest.mark.slow
def test_case118_has_84_pairs_that_fail_more_than_half_the_time():
    case = tables("case118_ieee")
    result = ccopf.solve(case, samples=0)
    tested, _ = retest(result, Sampling(samples=10_000), contingencies="branches")
    of_branches = assert_counts_agree(tested, brute_force(case, result, each_alone(result, "branch"), 1.0, 10_000))
    assert (of_branches > 0.5).sum() == 84
    assert (of_branches > 0.07).sum() <= tested.validation.failed_outage_pairs <= (of_branches > 0.055).sum()


def test_the_intact_dispatch_of_case118_breaks_after_outages(tmp_path, caplog):
    with caplog.at_level(logging.INFO, "ccopf"):
        tested, _ = retest(ccopf.solve("case118_ieee", samples=0), Sampling(samples=1000), contingencies="branches")
    assert (tested.contingencies, tested.splitting_contingencies, tested.validation.verdict) == (177, 9, "failed")
    assert [record.progress for record in caplog.records if hasattr(record, "progress")][-1] == (177, 177)
    assert "pairs of limit and outage failed" in verdict(tested)[1]
    assert "9 outages would split the grid" in dict(notes(tested))["Left out"]
    assert " after branch " in limit_rows(tested, 3)[1][0]

    write_result(tested, tmp_path, None)
    stored = ccopf.load_result(tmp_path)
    assert retest(stored, Sampling(samples=1000))[0].validation == tested.validation
    assert list(stored.branches["worst_outage"].fillna("")) == list(tested.branches["worst_outage"].fillna(""))


def parallel_lines(count, rating):
    return make([0, 100], [(1, 0, 300, 0, 10)], [(1, 2, 0.1, rating)] * count)


def test_many_pairs_that_all_stand_at_epsilon_end_held():
    """Each of 30 lines carries a 29th of the load less the wind once another is lost."""
    rating = (80 + 10 * stats.norm.isf(0.01)) / 29
    result = ccopf.solve(parallel_lines(30, rating), wind=farms((2, 20, 10)), samples=0)
    for seed in range(3):
        found = retest(result, Sampling(seed=seed), contingencies="branches", epsilon_outage=0.01)[0].validation
        assert found.verdict == "held"
        assert found.max_outage_violation_rate == pytest.approx(0.01, abs=0.002)
        assert found.any_violation_rate == found.max_outage_violation_rate
    stricter = retest(result, Sampling(), contingencies="branches", epsilon_outage=0.005)[0].validation
    assert (stricter.verdict, stricter.failed_limits) == ("failed", 30 * 29)


def test_widening_counts_and_angle_limits_hold_only_before():
    case = parallel_lines(2, 60)
    case["branch"][:, 11:13] = np.degrees([-0.06, 0.06])
    result = ccopf.solve(case, wind=farms((2, 20, 10)), samples=0)
    tested, _ = retest(result, Sampling(), contingencies="branches")
    tested.branches["widening_mw"] = [30.0, 20.0]
    rates = retest(tested, Sampling(samples=40_000))[0].branches["outage_violation_rate"]
    assert list(rates) == pytest.approx([stats.norm.sf(1), 0.5], abs=0.008)


def test_unlimited_units_pick_up_all_and_a_lone_unit_is_left_out():
    units = [(1, 50, 60, 0, 10), (1, 0, 10, 0, 11), (2, 0, np.inf, 0, 20), (3, 0, 50, 0, 5)]
    case = make([0, 100, 10], units, [(1, 2, 0.1, 0)])
    tested, _ = retest(ccopf.solve(case, no_wind=True), Sampling(samples=5), contingencies="generators")
    assert list(tested.outages["status"]) == ["tested", "tested", "tested", "uncovered"]
    assert list(tested.outages["violation_rate"].fillna(-1)) == [0, 0, 1, -1]
    assert (tested.validation.verdict, verdict(tested)[0]) == ("failed", "bad")


def test_a_folder_of_format_1_is_tested_with_a_warning_and_an_ac_one_is_refused():
    dc, ac = (ccopf.load_result(ROOT / "tests/data/format_1" / name) for name in ("dc", "ac"))
    tested, warnings = retest(dc, Sampling(samples=200), contingencies="all")
    assert "no rateC" in warnings[-1]
    assert tested.validation.max_outage_violation_rate > 0.5
    assert retest(dc, Sampling(samples=200), contingencies="branches", emergency_rating=1.5)[1] == []
    with pytest.raises(ccopf.InputError, match="contingencies works on the DC model only"):
        retest(ac, Sampling(), contingencies="all")
    with pytest.raises(ccopf.InputError, match=r"outage.* would do nothing"):
        retest(dc, Sampling(), epsilon_outage=0.1)


def test_a_secured_dispatch_holds_at_its_risks_and_other_outages_take_their_place(tmp_path):
    result = ccopf.solve("case118_ieee", contingencies="all", overload_cost=1000, load_std=0.02)
    limits = pd.concat([result.branches, result.generators])
    assert (result.validation.verdict, result.max_outage_risk > 0.049) == ("held", True)
    assert list(limits["outage_violation_rate"]) == pytest.approx(list(limits["outage_risk"]), abs=0.009)
    assert "more than the intact grid" in dict(notes(result))["Outages"]

    write_result(result, tmp_path, None)
    same, warnings = retest(ccopf.load_result(tmp_path), Sampling(), contingencies="all")
    assert (same.validation, same.max_outage_risk, warnings) == (result.validation, result.max_outage_risk, [])
    other, warnings = retest(result, Sampling(samples=100), contingencies="generators")
    assert (set(other.outages["status"]), other.max_outage_risk, len(warnings)) == ({"tested"}, None, 2)
    assert "leaves out the loss of 3 wind farm(s)" in warnings[0]
