"""Held, failed or inconclusive."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from grids import ROOT, farms, make
from scipy import stats

import ccopf
from ccopf.ac.physics.response import AcResponse
from ccopf.options.declared import Sampling
from ccopf.report.text.sweeps import sweep_rows
from ccopf.report.text.verdict import verdict
from ccopf.results.sweep import tabulate
from ccopf.study import draws, validate
from ccopf.uncertainty.binomial import samples_to_settle
from ccopf.uncertainty.history import History
from ccopf.uncertainty.sampling import replay

WIND = farms((2, 60, 25), (3, 80, 30), (4, 50, 20))


def errors(rows, seed, scale=1.0):
    values = np.random.default_rng(seed).normal(size=(rows, 3)) * WIND["std_mw"].to_numpy() * scale
    return pd.DataFrame(values, columns=["2", "3", "4"])


@pytest.fixture(scope="module")
def solved():
    return ccopf.solve("case5_pjm", wind=WIND, samples=0)


def replayed(result, table):
    """Without the reader's own checks, which refuse some of these tables."""
    history = History("replay", table.to_numpy())
    return validate.validate(result, None, replay(result.model.wind, history))


@pytest.mark.parametrize(
    ("hits", "rows", "expected"),
    [(10, 100, "inconclusive"), (30, 100, "failed"), (0, 30, "inconclusive"), (50, 1000, "held"), (99, 1000, "failed")],
)
def test_the_three_verdicts_on_one_line(hits, rows, expected):
    result = ccopf.solve(make([0, 100], [(1, 0, 300, 0, 10)], [(1, 2, 0.1, 97)]), wind=farms((2, 20, 10)), samples=0)
    rng = np.random.default_rng(0)
    values = rng.permutation(np.r_[rng.uniform(-30, -18, hits), rng.uniform(-16, 16, rows - hits)])
    found = replayed(result, pd.DataFrame({"2": values})).validation
    assert found.max_branch_violation_rate == hits / rows
    assert (found.verdict, found.held) == (expected, expected == "held")
    assert (found.samples_needed is not None) == (expected == "inconclusive")


@pytest.mark.parametrize(("epsilon", "level"), [(0.5, 5e-3), (0.05, 5e-3), (0.05, 1e-11), (1e-4, 1e-6)])
def test_the_settling_number_leaves_no_count_undecided_and_is_not_lavish(epsilon, level):
    def has_undecided_count(samples):
        hits = np.arange(1, int(1.5 * epsilon * samples))
        is_chance = stats.binom.sf(hits - 1, samples, epsilon) >= level
        return (is_chance & (stats.beta.ppf(0.975, hits + 1, samples - hits) >= 1.5 * epsilon)).any()

    needed = samples_to_settle(epsilon, level)
    assert not has_undecided_count(int(needed) + 1)
    assert has_undecided_count(int(0.7 * needed))


def test_the_number_that_it_names_settles_it(solved):
    few = ccopf.validate(solved, samples=100)
    assert f"{few.validation.samples_needed:,} would settle it" in verdict(few)[1]
    assert all(ccopf.validate(solved, samples=few.validation.samples_needed, seed=s).validation.held for s in range(9))


@pytest.mark.parametrize(
    ("options", "least", "most"),
    [
        ({}, 10_000, 10_000),
        ({"epsilon": 0.002}, 50_000, 100_000),
        ({"epsilon_gen": 0.002}, 10_000, 100_000),
        ({"formulation": "quadratic"}, 1000, 4000),
    ],
)
def test_by_default_a_correct_dispatch_ends_held(options, least, most):
    found = ccopf.solve("case5_pjm", **options).validation
    assert (found.verdict, least <= found.samples <= most) == ("held", True)


def test_a_tiny_epsilon_meets_the_cap_and_says_so(monkeypatch):
    monkeypatch.setattr(draws, "DC", replace(draws.DC, most=20_000))
    with pytest.warns(ccopf.InputWarning, match="only 20,000 are drawn"):
        result = ccopf.solve("case5_pjm", epsilon=1e-6)
    assert (result.validation.verdict, result.validation.samples_needed > 1e8) == ("inconclusive", True)
    assert ccopf.validate(result, samples=50).warnings == ()


def test_with_nothing_random_one_sample_tells_all():
    for options in ({"no_wind": True}, {"wind_std": 0}):
        assert ccopf.solve("case5_pjm", epsilon=1e-9, samples=1, **options).validation.verdict == "held"
    assert ccopf.solve("case5_pjm", epsilon=1e-9, no_wind=True).validation.samples == 10_000


def test_replays_that_are_no_test():
    fit = errors(4000, 1)
    result = ccopf.solve("case5_pjm", wind=WIND, errors=fit, samples=0)
    for table, reason in (
        (errors(4000, 2), None),
        (errors(4000, 2).round(-1), None),
        (fit[::-1], "fitting_data"),
        (fit.round(1), "fitting_data"),
        (errors(4000, 2, scale=0.05), "too_calm"),
        (0 * fit, "too_calm"),
        (pd.concat([errors(40, 2)] * 100), "too_few_samples"),
        (errors(40, 2).sample(4000, replace=True, random_state=0), "too_few_samples"),
    ):
        tested = replayed(result, table)
        assert (tested.validation.reason, tested.validation.held) == (reason, reason is None)
        assert verdict(tested)[0] == ("open" if reason else "good")


def test_gaussian_samples_do_not_test_a_calibrated_dispatch():
    result = ccopf.solve("case5_pjm", wind=WIND, errors=errors(4000, 1), calibrate=True)
    assert (result.validation.verdict, result.validation.reason) == ("inconclusive", "not_calibrated_for")
    assert ccopf.validate(result, test_errors=errors(4000, 2)).validation.held


def test_each_limit_is_judged_against_its_own_epsilon(solved):
    risk = solved.branches["risk"]
    tested = ccopf.validate(replace(solved, branches=solved.branches.assign(epsilon=np.where(risk > 0.04, 0.01, 0.3))))
    assert list(tested.branches["above_epsilon"]) == list(risk > 0.04)
    assert tested.validation.verdict == "failed"


def test_the_whole_system_is_judged_against_its_epsilon(solved):
    rate = ccopf.validate(solved, samples=100_000).validation.any_violation_rate
    assert ccopf.validate(replace(solved, system_epsilon=rate)).validation.held
    tested = ccopf.validate(replace(solved, system_epsilon=rate / 2))
    assert (tested.validation.verdict, tested.validation.failed_limits) == ("failed", 0)
    assert "for the whole system did not hold" in verdict(tested)[1]


def test_another_correlation_is_recorded_and_leaves_the_model(solved):
    tested, _ = validate.retest(solved, Sampling(samples=100_000), correlation=1.0)
    units = solved.generators
    std = units["alpha"].to_numpy().clip(1e-12) * WIND["std_mw"].sum()
    below, above = units["p_mw"] - units["p_min_mw"] + 1e-4, units["p_max_mw"] - units["p_mw"] + 1e-4
    expected = stats.norm.sf(below / std) + stats.norm.sf(above / std)
    assert list(tested.generators["violation_rate"]) == pytest.approx(expected, abs=0.005)
    assert (tested.validation.correlation, tested.model.wind) == (1.0, solved.model.wind)
    assert "at a correlation of 1" in verdict(tested)[1]
    as_matrix, _ = validate.retest(solved, Sampling(samples=100_000), correlation=np.ones((3, 3)))
    assert as_matrix.validation.any_violation_rate == tested.validation.any_violation_rate
    with pytest.raises(ccopf.InputError, match="only one of the two"):
        validate.retest(solved, Sampling(test_errors=errors(9, 0)), correlation=0.5)


@pytest.mark.parametrize("name", ["dc", "ac"])
def test_a_folder_of_format_1_gets_the_verdict_of_its_samples(name):
    stored = ccopf.load_result(ROOT / "tests/data/format_1" / name)
    own, again = stored.validation, ccopf.validate(stored, samples=stored.validation.samples).validation
    assert (own.verdict, own.held, own.samples_needed) == (again.verdict, again.held, again.samples_needed)


def test_a_sweep_is_not_good_while_points_lack_a_dispatch(solved):
    held = ccopf.validate(solved)
    failed, infeasible = ccopf.solve("case5_pjm", time_limit=1e-9), ccopf.solve("case5_pjm", wind_std=3)
    for other, tone, opening, state in (
        (held, "good", "The promise held at 2 of 2", "held"),
        (failed, "bad", "Of 2 points, the solver failed at 1.", "solver failed"),
        (infeasible, "open", "Of 2 points, there is no dispatch at 1.", "infeasible"),
        (ccopf.validate(solved, samples=20), "open", "The promise had no fair test at 1", "inconclusive"),
    ):
        sweep = tabulate(["a", "b"], [held, other], 0)
        found, sentence = verdict(sweep)
        rows = sweep_rows(sweep)
        assert (found, sentence[: len(opening)], rows[2][rows[0].index("Promise")]) == (tone, opening, state)


def test_a_shared_baseline_is_counted_once_for_the_same_samples(solved):
    kept, other = validate.BaselineCounts(), ccopf.solve("case5_pjm", wind=WIND, epsilon=0.1, samples=0)
    for result, seed, known in ((solved, 0, 1), (other, 0, 1), (other, 1, 2)):
        samples, _ = draws.draw(result.model.wind, Sampling(seed=seed), False)
        assert validate.validate(result, None, samples, kept).baseline == ccopf.validate(result, seed=seed).baseline
        assert len(kept) == known


def test_ac_plots_take_their_flows_from_the_power_flows_that_were_counted(monkeypatch):
    result, solved_rows = replace(ccopf.solve("case5_pjm", formulation="quadratic", samples=0), baseline=None), []
    quantities = AcResponse.quantities
    monkeypatch.setattr(AcResponse, "quantities", lambda self, e: solved_rows.append(len(e)) or quantities(self, e))
    tested = ccopf.validate(result, samples=600)
    traces, lines = tested.model.traces, tested.branches.set_index("branch")
    is_over = np.hypot(traces.active, traces.reactive) > lines["limit_mw"][traces.branch].to_numpy()[:, None] + 1e-4
    assert sum(solved_rows) == 600
    assert is_over.any()
    assert list(is_over.mean(axis=1)) == pytest.approx(list(lines["violation_rate"][traces.branch]))


def test_the_terminal_shows_what_was_fitted_to_each_farm(cli):
    history = errors(3000, 1) + np.array([5, -3, 0])
    history.to_csv("errors.csv", index=False)
    WIND.to_csv("wind.csv", index=False)
    lines = cli("solve", "case5_pjm", "--wind", "wind.csv", "--errors", "errors.csv").out.splitlines()
    for bus, column in history.items():
        assert any(line.split()[-2:] == [f"{column.mean():.2f}", f"{column.std():.2f}"] for line in lines), bus
