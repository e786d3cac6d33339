"""Bounds on rates hold as often as they claim, on errors that run on in time."""

import numpy as np
import pandas as pd
import pytest
from grids import farms
from scipy import signal, stats

import ccopf
from ccopf.dc.model.margins.sampled import USUAL_LEVEL, allowed_violations
from ccopf.uncertainty.binomial import upper_bound
from ccopf.uncertainty.history import History
from ccopf.uncertainty.track_record import OWN_RANGE, TrackRecord


def persistent(runs, hours, seed=0):
    """Standard normal errors, each 0.9 times the last plus a shock."""
    shocks = np.random.default_rng(seed).standard_normal((runs, hours + 100))
    return signal.lfilter([np.sqrt(1 - 0.9**2)], [1, -0.9], shocks)[:, 100:]


@pytest.mark.parametrize("epsilon", [0.2, *(pytest.param(each, marks=pytest.mark.slow) for each in (0.01, 0.05, 0.4))])
def test_a_95_percent_bound_misses_about_one_time_in_twenty(epsilon):
    runs = persistent(1000, 2000)
    worth = np.array([History("", run[:, None]).effective_samples(epsilon) for run in runs])
    rates = (runs > stats.norm.isf(epsilon)).mean(axis=1)
    assert np.mean(upper_bound(rates, worth, 0.95) < epsilon) <= 0.06


def test_calibration_at_a_large_epsilon_has_its_confidence():
    runs = persistent(1000, 2000, seed=1)
    margins = [np.sort(run)[-1 - allowed_violations(History("", run[:, None]), 0.2)[USUAL_LEVEL]] for run in runs]
    assert np.mean(stats.norm.sf(margins) > 0.2) <= 0.06


def test_rare_storms_count_at_a_small_epsilon():
    errors = np.random.default_rng(0).standard_normal((20_000, 1))
    errors[5000:5100], errors[15_000:15_100] = errors[:100] + 10, errors[:100] - 10
    history = History("", errors)
    assert history.effective_samples(0.005) < 300 < 1000 < history.effective_samples(0.05)
    assert history.effective_samples([0.005, 0.05, 0.2]) == history.effective_samples(0.005)


def test_a_fit_a_replay_and_a_season_look_at_their_own_epsilon():
    fitted, tested = 10 * persistent(2, 2000)[:, :, None]
    given = {"wind": farms((2, 60, 10)).assign(name="a"), "epsilon": 0.2}
    tables = {"errors": pd.DataFrame(fitted, columns=["a"]), "test_errors": pd.DataFrame(tested, columns=["a"])}
    result = ccopf.solve("case5_pjm", **given, **tables)
    hours = pd.DataFrame({"a forecast": 60.0, "a actual": 60 + tested[:120, 0]})
    season = ccopf.series("case5_pjm", wind_series=hours, **given)
    for found, errors in ((result.fit, fitted), (result.validation, tested), (season.validation, tested[:120])):
        history = History("", errors)
        assert found.effective_samples == pytest.approx(history.effective_samples(0.2))
        assert found.effective_samples < history.effective_samples(0.05)


@pytest.mark.parametrize(
    ("epsilon", "periods", "bound"), [(0.01, 720, 0.119), (0.01, 8760, 0.017), (0.05, 720, 0.294), (0.05, 8760, 0.066)]
)
def test_the_worst_errors_that_keep_a_learned_factor_under_its_cap_reach_the_documented_bound(epsilon, periods, bound):
    record = TrackRecord(np.array([epsilon]), np.array([0]), np.ones(1))
    limit, violations = np.array([0]), 0
    for _ in range(periods):
        fails = int(record.own[0] + 0.0025 / np.sqrt(epsilon) < OWN_RANGE[1])
        record.learn(limit[:fails], limit)
        violations += fails
    assert violations / periods == pytest.approx(bound, abs=0.0005 + 1 / periods)
