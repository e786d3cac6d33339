"""Learning keeps the rate, sees no actual early, and always gives a dispatch."""

import numpy as np
import pandas as pd
import pytest
from grids import make
from scipy.signal import lfilter
from scipy.stats import norm
from seasons import FARMS, hours, ring

import ccopf
from ccopf.uncertainty.history import History, fit_wind
from ccopf.uncertainty.learning import ErrorLearner, rehearse
from ccopf.uncertainty.track_record import TrackRecord
from ccopf.uncertainty.wind import Farms

HISTORY = hours(300, seed=9)


def learn(wind, case=None, **options):
    return ccopf.series(case or ring(), wind=FARMS, wind_series=wind, errors=HISTORY, learn=True, **options)


@pytest.mark.parametrize(
    ("delay", "options"),
    [
        (1, {}),
        (24, {}),
        (3, {"contingencies": "all", "overload_cost": 8, "std_margin": 0.1}),
        pytest.param(2, {"system_epsilon": 0.1}, marks=pytest.mark.slow),
    ],
)
def test_no_dispatch_sees_an_actual_before_its_delay_has_passed(delay, options):
    wind, changed_from = hours(delay + 4), 2
    wind.insert(0, "time", pd.date_range("2024-01-01", periods=len(wind) + 3, freq="h").delete([3, 4, 5]))
    other = wind.copy()
    other.loc[changed_from:, ["west actual", "east actual"]] -= 25
    first, second = (learn(table, delay=delay, **options) for table in (wind, other))
    assert first.optimal_periods == len(wind)
    differs = (first.p_mw != second.p_mw).any(axis=1) | (first.alpha != second.alpha).any(axis=1)
    assert differs.idxmax() == changed_from + delay


def test_bias_and_sigma_follow_the_forecast():
    rng = np.random.default_rng(0)
    forecast = rng.uniform(0, 100, (3000, 2))
    scores = rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 3000)
    errors = (5 - 0.1 * forecast) + (2 + 0.1 * forecast) * scores
    fit, _ = fit_wind(Farms(("a", "b"), np.arange(2), forecast[0]), History("", errors))
    learner = ErrorLearner(fit, np.zeros(2), np.full(2, 100.0))
    assert rehearse(learner, forecast, errors, 24)[500:].std() == pytest.approx(1, abs=0.06)
    outlook = learner.outlook(0, np.array([25.0, 85.0]), np.full(2, np.nan))
    assert outlook.bias_mw == pytest.approx([2.5, -3.5], abs=1)
    assert outlook.std_mw == pytest.approx([4.5, 10.5], rel=0.12)
    assert learner.correlation()[0, 1] == pytest.approx(0.6, abs=0.05)


@pytest.mark.parametrize(("epsilon", "allowed"), [(0.05, 1.1), (0.01, 1.3)])
def test_margins_keep_the_rate_on_errors_that_drift_and_run_on(epsilon, allowed):
    rng, count, every = np.random.default_rng(1), 8000, np.arange(6)
    scores = lfilter([np.sqrt(1 - 0.8**2)], [1, -0.8], rng.standard_t(4, (count, 6)) / np.sqrt(2), axis=0)
    scores *= np.linspace(1, 1.3, count)[:, None] * np.linspace(0.8, 1.15, 6)
    record = TrackRecord(np.full(6, epsilon), 0 * every, rng.normal(size=2000))
    failed, quantile = np.zeros(scores.shape, dtype=bool), norm.isf(epsilon)
    for period in range(count):
        if period >= 24:
            record.learn(np.flatnonzero(failed[period - 24]), every)
        failed[period] = scores[period] > quantile * record.factors
    assert (scores > quantile).mean(axis=0).max() > 1.8 * epsilon
    assert 0.7 * epsilon < failed.mean(axis=0).max() < allowed * epsilon


def test_the_least_unsafe_dispatch_shares_the_risk_and_is_counted():
    """Two feeders in a row carry the farm's error whatever the dispatch, and a third line need not give way."""
    lines = [(1, 2, 0.1, 60), (2, 3, 0.1, 60), (1, 4, 0.1, 80)]
    case = make([0, 0, 90, 150], [(1, 0, 500, 0, 10), (4, 0, 300, 0, 30)], lines)
    farms = FARMS.assign(bus=[3, 4])
    wind = pd.DataFrame({"west forecast": [60, 36, 20], "east forecast": 30, "west actual": 15, "east actual": 30})
    wind[["west std", "east std"]] = 9, 6
    given = {"wind": farms, "wind_series": wind, "errors": HISTORY}
    assert ccopf.series(case, **given).periods["status"].tolist() == ["optimal", "infeasible", "infeasible"]

    season = ccopf.series(case, learn=True, **given)
    periods = season.periods
    assert periods["status"].tolist() == ["optimal", "optimal", "infeasible"]
    assert (periods["least_unsafe"].tolist(), season.least_unsafe_periods) == ([False, True, False], 1)
    assert periods["cause"][2] == "network"
    wanted = norm.isf(0.05) * 9 * periods["margin_factor"][1]
    assert periods["margin_share"][1] == pytest.approx((60 - 90 + 36) / wanted, abs=0.12)
    assert (season.validation.samples, season.branches["violation_rate"].tolist()[:2]) == (2, [1, 1])
    # The third line keeps its whole margin, for the east farm's σ of about 6 MW.
    assert 150 - 30 - season.p_mw["2"][1] < 80 - 1.2 * 6


def test_a_fleet_with_too_little_reserve_gives_way_too():
    case = make([0, 0, 165], [(1, 60, 100, 0, 10)], [(1, 2, 0.1, 0), (2, 3, 0.1, 0)])
    season = learn(pd.DataFrame({"west forecast": [40, 40], "east forecast": [45, 30]}), case, epsilon=0.1)
    assert season.periods["least_unsafe"].tolist() == [False, True]
    assert season.p_mw["1"].tolist() == pytest.approx([80, 95])


def test_a_history_of_errors_alone_will_do():
    errors = pd.DataFrame({name: HISTORY[f"{name} actual"] - HISTORY[f"{name} forecast"] for name in FARMS["name"]})
    given = {"wind": FARMS, "wind_series": hours(3), "errors": errors}
    with pytest.warns(ccopf.InputWarning, match="holds no forecasts"):
        learned = ccopf.series(ring(), learn=True, **given)
    assert learned.mean_cost == pytest.approx(ccopf.series(ring(), **given).mean_cost, rel=0.02)


@pytest.mark.slow
def test_a_season_that_turns_stormy_breaks_the_fitted_promise_but_not_the_learned_one():
    wind = hours(5000, seed=4, size=np.linspace(1.1, 1.6, 5000), persistence=0.6, tails=5)
    fixed = ccopf.series(ring(), wind=FARMS, wind_series=wind, errors=HISTORY).validation
    learned = learn(wind).validation
    assert fixed.verdict == "failed" and fixed.max_branch_violation_rate > 0.08
    assert 0.035 < max(learned.max_branch_violation_rate, learned.max_generator_violation_rate) < 0.055
