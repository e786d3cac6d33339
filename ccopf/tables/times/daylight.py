"""Daylight saving in times that name no zone: the hour that comes twice, and the one that never comes."""

import numpy as np

from ccopf.arrays import Bools, Floats
from ccopf.tables.times.stamps import DAY, HOUR, as_datetime

_SUNDAY = 6
_SMALL_HOURS = 4  # clocks change before this hour
# Clocks go back in the northern autumn and then in the southern, and forward in the two springs.
MONTHS_BACK = (9, 10, 11, 3, 4)
MONTHS_FORWARD = (3, 4, 9, 10)


def usual_step(times: Floats) -> float:
    """The commonest distance between neighbours, the shortest of equals."""
    steps, counts = np.unique(np.diff(np.unique(times)).round(6), return_counts=True)
    return float(steps[np.argmax(counts)]) if len(steps) else 1.0


def second_passes(clock: Floats) -> Bools:
    """The rows that repeat one whole hour, on a night when clocks may go back. The rows are in time order.

    A table of actuals may end within that hour.
    """
    step = usual_step(clock) if np.ptp(clock) else HOUR
    is_second = np.zeros(len(clock), dtype=bool)
    is_repeat = np.ones(len(clock), dtype=bool)
    is_repeat[np.unique(clock, return_index=True)[1]] = False
    for day in np.unique(clock[is_repeat] // DAY):
        rows = np.flatnonzero(is_repeat & (clock // DAY == day))
        is_one_hour = len(set(clock[rows])) == len(rows) == HOUR / step and np.ptp(clock[rows]) < HOUR
        is_cut_short = rows[0] + len(rows) == len(clock) and 0 < clock[rows[0] - 1] - clock[rows[0]] == HOUR - step
        is_cut_short = is_cut_short and (np.diff(clock[rows]) == step).all()
        is_second[rows] = (is_one_hour or is_cut_short) and may_change(clock[rows[0]], MONTHS_BACK)
    return is_second


def hours_put_back(clock: Floats, is_second: Bools) -> Floats:
    """For each row, how many hours the clock has been put back since the table began; negative for forward."""
    hours = np.zeros(len(clock))
    night = clock // DAY
    for day in np.unique(night[is_second]):
        doubled = is_second & (night == day)
        hours += doubled | (clock >= clock[doubled].min() + HOUR)

    step, times = usual_step(clock), np.unique(clock)
    for before in times[:-1][np.diff(times) == step + HOUR]:
        if step <= HOUR and may_change(before + step, MONTHS_FORWARD) and (before + step) % HOUR <= step:
            hours -= clock > before
    return hours


def may_change(clock: float, months: tuple[int, ...]) -> bool:
    """Whether this is early on a Sunday of these months."""
    moment = as_datetime(clock)
    return moment.weekday() == _SUNDAY and moment.hour < _SMALL_HOURS and moment.month in months
