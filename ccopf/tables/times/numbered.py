"""Hours and settlement periods that are numbered within their day, as times on the clock."""

from collections import defaultdict

import numpy as np

from ccopf.arrays import Floats
from ccopf.tables.times.daylight import MONTHS_BACK, MONTHS_FORWARD, may_change
from ccopf.tables.times.stamps import DAY, HOUR, as_datetime, parse_stamp, region_offset
from ccopf.tables.times.zones import Zone

_PERIODS_A_DAY = (24, 48, 96, 144, 288)


def periods_a_day(highest: float) -> int:
    """From the highest number of a period, which is an hour's worth more on the day that clocks go back."""
    return next((count for count in _PERIODS_A_DAY if highest <= 1.05 * count), 24)


def clock_seconds(numbers: Floats, dates: list[str], a_day: int, zone: Zone | None) -> Floats:
    """What the clock shows at each number. Numbers that run on through a change of the clocks count elapsed time."""
    seconds = numbers * DAY / a_day
    if numbers.min() < 1:
        return seconds
    rows_of = defaultdict[str, list[int]](list)
    for row, date in enumerate(dates):
        rows_of[date].append(row)
    for date, rows in rows_of.items():
        stamp = parse_stamp(date)
        for day in {day for day in stamp.days if day is not None} if stamp else ():
            if change := _change(day * DAY, seconds[rows], a_day, zone):
                seconds[rows] = _on_the_clock(seconds[rows], *change)
                break
    return seconds


def _change(midnight: float, seconds: Floats, a_day: int, zone: Zone | None) -> tuple[int, int] | None:
    """When this day's clock jumps and by how much, in seconds; None unless its numbers run on through a jump."""
    goes_back = may_change(midnight, MONTHS_BACK) and seconds.max() > DAY
    if not goes_back and not may_change(midnight, MONTHS_BACK + MONTHS_FORWARD):
        return None
    distinct, counts = np.unique(seconds, return_counts=True)
    if np.ptp(counts) or (np.diff(distinct) != DAY / a_day).any():  # a number is doubled or skipped, as on the clock
        return None
    if zone and zone.region and zone.offset is None:
        offsets = [region_offset(zone, midnight + hour * HOUR) for hour in range(6)]
        jump = round(offsets[-1] - offsets[0])
        first_after = offsets.index(offsets[-1]) * HOUR
        if jump and seconds.max() != DAY:
            return first_after - max(jump, 0), jump
        return None

    # Without a zone, the hour of the change is that of those who number so: Britain, North America or the continent.
    if goes_back:
        return (2 if a_day == 48 or as_datetime(midnight).month == 11 else 3) * HOUR, -HOUR
    if may_change(midnight, MONTHS_FORWARD) and seconds.max() == DAY - HOUR and not zone:
        return (1 if a_day == 48 else 2) * HOUR, HOUR
    return None


def _on_the_clock(seconds: Floats, moment: int, jump: int) -> Floats:
    is_extra = seconds > DAY
    # Some operators number the doubled hour 25, and list it where it falls.
    if is_extra.any() and not is_extra[0] and not is_extra[-1] and seconds[np.argmax(is_extra) - 1] < DAY / 4:
        return np.where(is_extra, seconds - DAY + seconds[np.argmax(is_extra) - 1] - HOUR, seconds)
    return np.where(seconds > moment, seconds + jump, seconds)
