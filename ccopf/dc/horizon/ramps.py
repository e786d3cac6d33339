"""Ramps: −down ≤ x_t − x_{t−1} ≤ up, with the response of both periods, where a unit runs in both.

One interval serves every kind of period. At a start it is the unit's start-up limit, and at a stop its shut-down limit:

    [−down·(u − v) + Pmin·v − SD·w,  up·(u − v) + SU·v − Pmin·w]
"""

import numpy as np

from ccopf.arrays import Bools, Floats, Ints
from ccopf.dc.algorithms.period_block import NONE
from ccopf.dc.horizon.commitment import UnitColumns
from ccopf.dc.horizon.coupled import SpanningIntervals, tangents_under
from ccopf.dc.horizon.linear import Linear
from ccopf.dc.horizon.model import Horizon
from ccopf.dc.horizon.totals import Spans, TotalErrors
from ccopf.dc.horizon.units import Units
from ccopf.network.case import Generators
from ccopf.network.fleet import has_ramp

OPEN_SIDE = 20.0  # times a unit's range: a ramp this large stands for none


def ramp_limits(
    horizon: Horizon, fleet: Generators, units: Units, operation: UnitColumns, totals: TotalErrors, knows_bias: bool
) -> SpanningIntervals:
    output_before, alpha_before = _before(horizon, units, totals, knows_bias)
    is_first = np.arange(len(units.place))[:, None] == 0
    may_run = operation.on.columns[..., 0] != NONE
    may_have_run = np.vstack([~np.isnan(output_before), (may_run & units.is_available)[:-1]])
    at = period, unit = np.nonzero(has_ramp(fleet) & (units.copies == 1) & may_run & units.is_available & may_have_run)
    earlier = np.maximum(period - 1, 0), unit

    # What came before the plan counts only as far as the unit still runs.
    was = operation.output.earlier() + operation.on * (is_first * np.nan_to_num(output_before))
    share, last = operation.alpha[at], operation.alpha[earlier]
    last_column = np.where(period[:, None] == 0, operation.on[at].columns, last.columns)
    last_weight = np.where(period[:, None] == 0, alpha_before[unit, None], last.weights)
    c = Linear(last_column, last_weight) - share

    start, stop = operation.start[at], operation.stop[at] * (period > 0)
    in_both = operation.on[at] - start
    none = OPEN_SIDE * (units.p_max - units.p_min + np.abs(units.p_max) + 1).max(axis=0)
    up, down = (np.minimum(horizon.hours * rate, none)[unit] for rate in _rates(fleet))
    lower = in_both * -down + start * units.p_min[at] - stop * units.shutdown[earlier]
    upper = in_both * up + start * units.startup[at] - stop * units.p_min[earlier]
    periods = np.column_stack([period, period + 1])
    spans = Spans(periods, units.island[at], units.epsilon[at], units.factor[at], np.ones(len(unit)))
    mean = operation.output[at] - was[at]
    return SpanningIntervals(period, unit, mean, lower, upper, c, tangents_under(totals, spans), totals, spans)


def can_bind(horizon: Horizon, fleet: Generators, units: Units, period: Ints, unit: Ints) -> tuple[Bools, Bools]:
    """Whether these ramps are, upward and downward, less than the most that the unit's own limits allow."""
    at, earlier = (period, unit), (np.maximum(period - 1, 0), unit)
    up, down = (horizon.hours * rate[unit] for rate in _rates(fleet))
    return up < units.p_max[at] - units.p_min[earlier], down < units.p_max[earlier] - units.p_min[at]


def may_stop_at_once(horizon: Horizon, units: Units, totals: TotalErrors, knows_bias: bool, tolerance: float) -> Bools:
    """Whether each unit's output before the plan, with its response, was within its shut-down limit."""
    output, alpha = _before(horizon, units, totals, knows_bias)
    lower, upper, count = np.fmin(units.p_min[0], output), units.shutdown[0], len(output)
    spans = Spans(np.zeros((count, 1), np.int64), units.island[0], units.epsilon[0], units.factor[0], np.ones(count))
    offset, half_width = np.nan_to_num(output - (lower + upper) / 2), (upper - lower) / 2
    a, gradient = totals.tangent(spans, offset, -alpha[:, None], half_width)
    return (
        np.isnan(output) | (upper >= units.p_max[0]) | (a * offset - gradient[:, 0] * alpha <= half_width + tolerance)
    )


def _rates(fleet: Generators) -> tuple[Floats, Floats]:
    return fleet.ramp_up_mw_per_h, fleet.ramp_down_mw_per_h


def _before(horizon: Horizon, units: Units, totals: TotalErrors, knows_bias: bool) -> tuple[Floats, Floats]:
    """Each unit's expected output and its α before the plan. The output is NaN unless it ran and is known."""
    before = horizon.before
    alpha = np.nan_to_num(before.alpha) if before.wind else np.zeros(len(before.alpha))
    output = before.p_mw - alpha * totals.mean[0, units.island[0]] * knows_bias
    return np.where(before.hours < 0, np.nan, output), alpha
