"""The optimiser of coupled periods, against CVXPY on every commitment, closed forms and sampling."""

import itertools

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from grids import make, slow_if
from scipy import stats

import ccopf
from ccopf.dc.horizon.identical import in_turn
from ccopf.dc.horizon.solve import plan
from ccopf.study.series import plans

EPSILON, KEPT, WIDE = 0.05, 0.6, 1e4


class Planned(Exception):
    """Ends a series at its first schedule."""


def planned(case, loads, forecast, std, capacity=np.nan, **options):
    """The schedule of one plan, with a farm and the load at bus 2."""

    def only_once(horizon, *others):
        raise Planned(plan(horizon, *others))

    wind = pd.DataFrame({"name": ["west"], "bus": [2], "forecast_mw": [1.0], "capacity_mw": [capacity]}).dropna(axis=1)
    series = pd.DataFrame({"west forecast": forecast, "west std": std}, index=range(len(loads)))
    scale = pd.DataFrame({"scale": np.array(loads) / case["bus"][:, 2].sum()})
    options = {"horizon": len(loads), "lookahead": 0, "autocorrelation": KEPT, "samples": 0} | options
    with pytest.MonkeyPatch.context() as patch, pytest.raises(Planned) as stopped:
        patch.setattr(plans, "plan", only_once)
        ccopf.series(case, wind=wind, wind_series=series, load_series=scale, **options)
    return stopped.value.args[0]


def seeded_fleet(seed):
    """Three switchable units and one that must run. The first two are behind a line."""
    rng = np.random.default_rng(seed)
    p_min, p_max = rng.uniform(10, 30, 4).round() * [1, 1, 1, 0], rng.uniform(80, 120, 4).round() * [1, 1, 1, 0.7]
    was_on = np.array([True, rng.random() < 0.5, rng.random() < 0.5, True])
    units = pd.DataFrame(
        {
            "generator": [1, 2, 3, 4],
            "cost_fixed": rng.uniform(50, 300, 4).round(),
            "ramp_mw_per_h": rng.uniform(35, 70, 4).round(),
            "min_up_h": [2, *rng.integers(1, 3, 2), 1],
            "min_down_h": [2, *rng.integers(1, 3, 2), 1],
            "startup_cost": rng.uniform(50, 400, 4).round(),
            "shutdown_cost": rng.uniform(0, 50, 4).round(),
            "must_run": [False, False, False, True],
            "initial_mw": was_on * (p_min + 15),
            "initial_h": np.where(was_on, 1, -1) * rng.integers(1, 4, 4),
        }
    )
    costs = zip(rng.choice([0, 0.04], 4), rng.uniform([10, 10, 15, 35], [30, 30, 35, 55]), strict=True)
    rows = [(bus, low, high, *cost) for bus, low, high, cost in zip([1, 1, 2, 2], p_min, p_max, costs, strict=True)]
    return (
        make([0, 100], rows, [(1, 2, 0.1, 105)]),
        units,
        rng.uniform([90, 130, 80], [130, 190, 170]),
        rng.uniform(5, 12, 3),
    )


def within(mean, std, lower, upper):
    """The two-sided constraint, by so many of its tangents that their error is below the tests'."""
    z = stats.norm.isf(EPSILON)
    share = 1 / (1 + np.exp(np.linspace(-9, 9, 61)))
    x, y = stats.norm.ppf(share * EPSILON), stats.norm.isf((1 - share) * EPSILON)
    a = stats.norm.pdf(x) / (stats.norm.pdf(x) + stats.norm.pdf(y))
    weights = np.vstack([[1, 0, z], [0, 1, z], np.column_stack([a, 1 - a, (1 - a) * y - a * x])])
    return weights @ cp.vstack([cp.vec(each, order="C") for each in (lower - mean, mean - upper, std)]) <= 0


def keeps_minimum_times(on, hours, up, down):
    for state in on:
        if state != (hours > 0) and abs(hours) < (up if hours > 0 else down):
            return False
        hours = (hours if state == (hours > 0) else 0) + (1 if state else -1)
    return True


def cheapest_of_all(case, units, net_load, std, loses_first):
    count, (p_max, p_min), costs = len(net_load), case["gen"][:, 8:10].T, case["gencost"]
    ramp, before, behind = units["ramp_mw_per_h"].to_numpy(), units["initial_mw"].to_numpy(), np.array([1, 1, 0, 0])
    p, alpha, change_std = cp.Variable((count, 4)), cp.Variable((count, 4), nonneg=True), cp.Variable((count, 4))
    low, high, most_change, picks_up, spare = (cp.Parameter((count, 4)) for _ in range(5))
    moves = cp.multiply(std[:, None], alpha)
    last, last_moves = cp.vstack([before[None], p[:-1]]), cp.vstack([np.zeros((1, 4)), moves[:-1]])
    parts = [cp.vec(each, order="C") for each in (moves - KEPT * last_moves, np.sqrt(1 - KEPT**2) * last_moves)]
    rules = [cp.sum(p, axis=1) == net_load, cp.sum(alpha, axis=1) == 1, within(p, moves, low, high)]
    rules += [cp.norm(cp.vstack(parts), axis=0) <= cp.vec(change_std, order="C")]
    rules += [within(p - last, change_std, -most_change, most_change), within(p @ behind, moves @ behind, -105, 105)]
    if loses_first:
        after, moves_after = (x + cp.multiply(picks_up, x[:, :1] @ np.ones((1, 4))) for x in (p, moves))
        rules += [within(after, moves_after, p_min[None] - spare, p_max[None] + spare)]
        rules += [within(after @ behind, moves_after @ behind, -105, 105)]
    running = cp.Problem(cp.Minimize(cp.sum((p**2 + moves**2) @ costs[:, 4] + p @ costs[:, 5])), rules)

    states = list(itertools.product([False, True], repeat=count))
    allowed = [
        [s for s in states if keeps_minimum_times(s, u.initial_h, u.min_up_h, u.min_down_h)] for u in units.itertuples()
    ]
    least, switching = np.inf, np.clip(ramp, p_min, p_max)
    for columns in itertools.product(*allowed[:3], states[-1:]):
        on = np.array(columns).T
        was_on = np.vstack([units["initial_h"] > 0, on[:-1]])
        starts, stops = on & ~was_on, was_on & ~on
        top = on * np.where(starts | np.vstack([stops[1:], [False] * 4]), switching, p_max)
        fixed = np.sum(on @ units["cost_fixed"] + starts @ units["startup_cost"] + stops @ units["shutdown_cost"])
        if (stops[0] & (before > switching)).any() or (top.sum(axis=1) < net_load).any():
            continue
        span = on * (p_max - p_min) * [0, 1, 1, 1]
        picks_up.value = span / span.sum(axis=1, keepdims=True) - [1, 0, 0, 0]
        spare.value = np.where(on & on[:, :1] & (span > 0), 0, WIDE)
        low.value, high.value, most_change.value = on * p_min, top, np.where(on & was_on, ramp, WIDE)
        if fixed + costs[:, 5].min() * net_load.sum() < least:
            least = min(least, fixed + running.solve(cp.CLARABEL))
    return least


@pytest.mark.parametrize(
    ("seed", "loses_first"),
    [pytest.param(seed, loses, marks=slow_if(seed != loses)) for seed in range(8) for loses in (False, True)],
)
def test_a_tiny_fleet_gets_the_cheapest_of_all_commitments(seed, loses_first):
    case, units, loads, std = seeded_fleet(seed)
    lost = pd.DataFrame({"name": ["first"], "kind": ["generator"], "row": [1]}) if loses_first else None
    found = planned(case, loads, 20.0, std, generators=units, commit=True, mip_gap=1e-6, contingencies=lost)
    least = cheapest_of_all(case, units, loads - 20, std, loses_first)
    if least == np.inf:
        assert found.blame
    else:
        assert found.cost == pytest.approx(least, rel=2e-5)
        assert least * (1 - 1e-4) <= found.lower_bound <= least * (1 + 2e-5)


@pytest.mark.parametrize("seed", range(2, 5))
def test_a_wide_gap_keeps_every_risk_and_a_true_bound(seed):
    case, units, loads, std = seeded_fleet(seed)
    rough, fine = (planned(case, loads, 20.0, std, generators=units, commit=True, mip_gap=gap) for gap in (0.3, 1e-6))
    assert rough.lower_bound <= fine.cost * (1 + 1e-9) <= rough.cost * (1 + 2e-6)
    assert np.nanmax(rough.ramp_risk) <= EPSILON * (1 + 1e-6)


@pytest.mark.parametrize("initial_h", [np.nan, 1, -1])
def test_identical_units_cost_what_they_do_when_told_apart(initial_h):
    loads, costs = [80, 140, 60, 120, 45], []
    for apart in (0, 1e-7):
        rows = [(2, 20, 50, 0, 20 + apart * at) for at in range(3)] + [(1, 0, 150, 0, 60)]
        table = {"cost_fixed": 100, "min_up_h": 2, "min_down_h": 2, "startup_cost": 80, "initial_h": initial_h}
        units, case = pd.DataFrame({"generator": [1, 2, 3]} | table), make([0, 100], rows, [(1, 2, 0.1, 500)])
        found = planned(
            case, loads, 15.0, 5.0, generators=units, commit=True, mip_gap=1e-6, shed_cost=500, curtail_cost=0
        )
        assert all(
            keeps_minimum_times(on, np.nan_to_num(initial_h, nan=9 if on[0] else -9), 2, 2) for on in found.on.T[:3]
        )
        costs.append(found.cost)
    assert costs[0] == pytest.approx(costs[1], rel=1e-5)


def test_identical_units_take_turns():
    running = np.array([[1, 0, 0], [2, 0, 0], [1, 0, 0], [2, 0, 0], [0, 0, 0]])
    on = in_turn(running, np.zeros(3, dtype=int), np.full(3, -5.0))
    assert on.astype(int).tolist() == [[1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 1, 1], [0, 0, 0]]


def test_a_store_does_not_burn_a_surplus_by_charging_and_discharging_at_once():
    """Full, it can take 20 MW in the second hour only by giving 5 MW in the first, which is curtailed too."""
    case = make([0, 100], [(1, 0, 100, 0, 10)], [(1, 2, 0.1, 500)])
    store = {"name": "cell", "bus": 2, "power_mw": 20, "energy_mwh": 40, "initial_mwh": 40}
    stores = pd.DataFrame([store | {"charge_efficiency": 0.5, "discharge_efficiency": 0.5}])
    found = planned(case, [50, 50], 80.0, 0.0, storage=stores, curtail_cost=7, mip_gap=1e-6)
    assert found.cost == pytest.approx(7 * (35 + 10))
    assert found.lower_bound == pytest.approx(found.cost)
    assert found.energy_mwh[:, 1] == pytest.approx([30, 40])


def test_a_ramp_that_fails_at_the_forecast_is_named_with_its_hour():
    case = make([0, 100], [(1, 0, 200, 0, 10)], [(1, 2, 0.1, 500)])
    found = planned(case, [50, 60, 110], 10.0, 0.0, generators=pd.DataFrame({"generator": [1], "ramp_mw_per_h": [20]}))
    assert [(each.period, each.kind, each.row) for each in found.blame] == [(2, "ramp", 1)]
    assert found.blame[0].lacking == pytest.approx(30, abs=0.02)
    assert found.is_balanced.all()
    assert np.isnan(found.lower_bound)


@pytest.mark.parametrize("commit", [False, True])
def test_only_the_hour_that_lacks_reserve_gives_up_a_share_of_its_margins(commit):
    case = make([0, 100], [(1, 10, 100, 0, 10)], [(1, 2, 0.1, 500)])
    found = planned(case, [60, 100, 60], 10.0, 10.0, commit=commit)
    assert {(each.period, each.kind) for each in found.blame} == {(1, "reserve")}
    assert found.margin_share.tolist() == [1, 0.5, 1]  # 10 MW are left of the 16.4 that are needed
    assert found.is_balanced.all()


@pytest.mark.parametrize("options", [{}, {"commit": True, "curtail_cost": 1, "mip_gap": 0.02}])
def test_ramps_and_energy_hold_on_wind_that_is_cut_off(options):
    case = make([0, 100], [(1, 10, 150, 0.01, 10), (2, 5, 150, 0.3, 40)], [(1, 2, 0.1, 500)])
    units = pd.DataFrame({"generator": [1, 2], "ramp_mw_per_h": [14, 60]})
    store = {"name": "cell", "bus": 2, "power_mw": 20, "energy_mwh": 16, "responds": True}
    stores = pd.DataFrame([store | {"charge_efficiency": 0.9, "discharge_efficiency": 0.8}])
    forecast = np.array([10.0, 30, 50, 35])
    found = planned(
        case, [110, 130, 160, 150], forecast, 18.0, 60, generators=units, storage=stores, bounded=True, **options
    )
    assert not found.blame

    lags = np.abs(np.subtract.outer(range(4), range(4)))
    errors = 18 * np.random.default_rng(0).multivariate_normal(np.zeros(4), KEPT**lags, 200_000)
    outputs = np.zeros((3, *errors.shape))
    for period, solution in enumerate(found.solutions):
        delivered = np.clip(forecast[period] + errors[:, period], 0, solution.wind.cap_mw[0])
        rows = solution.problem.grid.generator_row
        response = np.outer(solution.alpha[: len(rows)], delivered - solution.wind.expected_mw[0])
        outputs[rows, :, period] = solution.output[: len(rows), None] - response
    energy = 8 - np.cumsum(np.where(outputs[2] > 0, outputs[2] / 0.8, 0.9 * outputs[2]), axis=1)
    ramp_rate, energy_rate = (
        (np.abs(np.diff(outputs[0])) > 14.001).mean(axis=0),
        (np.abs(energy - 8) > 8.001).mean(axis=0),
    )
    assert 0.04 < ramp_rate.max() < 0.052
    assert found.ramp_risk[1:, 0] == pytest.approx(ramp_rate, abs=0.005)
    assert 0.01 < energy_rate.max() < 0.052
    assert (energy_rate <= found.energy_risk[:, 2] + 0.005).all()


def test_under_bounded_wind_no_unit_starts_for_a_margin_that_was_only_guessed():
    """A farm near zero can fall by its mean alone, 8.8 MW. A Gaussian of its σ would ask the line for 17 MW of room."""
    case = make([0, 100], [(1, 0, 200, 0, 10), (2, 20, 60, 0, 50)], [(1, 2, 0.1, 102)])
    units = pd.DataFrame({"generator": [1, 2], "must_run": [True, False], "responds": [True, False]})
    found = planned(case, [100, 100], 5.0, 15.0, 200, generators=units, commit=True, bounded=True)
    mean_mw = 5 * stats.norm.cdf(1 / 3) + 15 * stats.norm.pdf(1 / 3)
    assert not found.on[:, 1].any()
    assert (found.cost, found.lower_bound) == pytest.approx([2 * 10 * (100 - mean_mw)] * 2, rel=1e-3)
