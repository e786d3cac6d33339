"""A table's rows on a line of time: in order, each once, and with the distances between them."""

import itertools
import re
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property

import numpy as np

from ccopf.arrays import Bools, Floats, Ints
from ccopf.errors import InputError, excerpt
from ccopf.tables.sheet import Sheet
from ccopf.tables.times.daylight import hours_put_back, second_passes, usual_step
from ccopf.tables.times.stamps import (
    DAY,
    HOUR,
    ORDERS,
    Stamps,
    parse_clock,
    parse_stamp,
    parse_stamps,
    region_offset,
    region_offsets,
    utc_offset,
)
from ccopf.tables.times.time_columns import TimeColumns, as_number
from ccopf.tables.times.zones import WRITE_ZONE, UnknownZoneError, Zone

WRITE_ISO = "write the times as in 2024-01-31 13:00"
STEADY_STEPS = 12  # this many equal distances in a row are a time step of their own, and no gaps


class TimeKind(Enum):
    DATES = "dates"
    CLOCK = "times of day"
    NUMBERS = "numbers"
    LABELS = "labels"


@dataclass(frozen=True, eq=False)
class Timeline:
    """The arrays have an entry for each period, in time order."""

    sheet: Sheet
    given: TimeColumns
    kind: TimeKind
    rows: Ints  # of the sheet
    clock: Floats  # as written: seconds for dates and times of day, or the number itself
    elapsed: Floats  # the same without the jumps of daylight saving; UTC where there is a zone
    zones: frozenset[Zone] = frozenset()  # as the table names them
    has_zone: bool = False  # they settle each time's offset from UTC
    marks_ends: bool = False  # the table says so, or has 24:00
    warnings: tuple[str, ...] = ()

    @property
    def texts(self) -> list[str]:
        return [self.given.texts[row] for row in self.rows.tolist()]

    @cached_property
    def step(self) -> float | None:
        """The usual distance between times, in seconds. One date without a time of day is a day long."""
        if self.kind not in (TimeKind.DATES, TimeKind.CLOCK):
            return None
        if len(self.rows) > 1:
            return usual_step(self.elapsed)
        stamp = parse_stamp(self.texts[0])
        return DAY if stamp and stamp.seconds is None else None

    def lengths(self, marks_ends: bool) -> Floats:
        """Each period's, in seconds: the usual step, unless its neighbour is nearer or the table changes its step."""
        assert self.step is not None
        apart = np.diff(self.elapsed)
        if not len(apart):
            return np.array([self.step])
        run = np.cumsum(np.append(0, np.diff(apart) != 0))
        is_own = (apart < 1.11 * self.step) | (np.bincount(run)[run] >= STEADY_STEPS)  # months differ by a tenth
        lengths = np.where(is_own, apart, self.step)
        outer = 0 if marks_ends else -1
        is_steady = (run == run[outer]).sum() >= STEADY_STEPS
        return np.insert(lengths, 0 if marks_ends else len(lengths), lengths[outer] if is_steady else self.step)

    @property
    def is_as_written(self) -> bool:
        return np.array_equal(self.rows, np.arange(len(self.sheet.rows)))

    def place(self, period: int) -> str:
        return self.sheet.place(int(self.rows[period]))

    def quoted(self, period: int) -> str:
        return excerpt(self.given.texts[self.rows[period]])


def read_timelines(sheet: Sheet, given: TimeColumns) -> list[Timeline]:
    """The table's timeline. There are several only for a single day such as 01/02/2024, which others may settle."""
    stamps = parse_stamps(given.texts)
    refuse_unknown_zone(sheet, given, stamps)
    # Digits alone are a date only as in 20240131 or 2024013113.
    is_number = (as_number(text) is not None and not (text.isdigit() and parse_stamp(text)) for text in given.texts)
    if not stamps.is_read.any() or all(is_number):
        return [_undated(sheet, given)]
    if (undated := np.flatnonzero(np.isnan(stamps.days).all(axis=0))).size:
        raise InputError(f"{_cell(sheet, given, undated[0])} is no date and time; {WRITE_ISO}")
    stamps = _with_hour_24(stamps)
    return [_dated(sheet, given, stamps, clock, order) for order, clock in _readings(sheet, given, stamps)]


def instants(given: TimeColumns) -> list[float] | None:
    """Each row's time in seconds, UTC where there are zones; None if any is in doubt. Times may come many times."""
    stamps = parse_stamps(given.texts)
    orders = np.flatnonzero(~np.isnan(stamps.days).any(axis=1))
    if not orders.size:
        return None
    clock, zones = DAY * stamps.days[orders[0]] + np.nan_to_num(stamps.seconds), _zones(given, stamps)
    if len(set(zones)) == 1:
        return list(clock.tolist())
    named = [zone for zone in zones if zone]
    if len(named) < len(zones) or not all(_is_in_season(zone, clock[rows]) for zone, rows in _by_zone(named)):
        return None
    return list((clock - _offsets(named, clock, np.zeros(len(clock), dtype=bool))).tolist())


def occurrences(keys: Iterable[Hashable]) -> list[int]:
    """How often each key came before, which tells the two passes of a doubled hour apart."""
    counters = defaultdict[Hashable, Iterator[int]](itertools.count)
    return [next(counters[key]) for key in keys]


def count_steps(line: Timeline) -> tuple[Ints, list[str]]:
    """Each period's number of time steps since the first, and warnings of gaps."""
    lengths = np.diff(line.elapsed) / usual_step(line.elapsed)
    steps = np.maximum(np.round(lengths), 1).astype(np.int64)
    notes = []
    is_own = np.diff(line.elapsed) == line.lengths(False)[:-1] if line.step else False
    if (gaps := np.flatnonzero((steps > 1) & ~np.array(is_own))).size:
        places = line.sheet.places(line.rows[gaps + 1].tolist())
        notes.append(
            f"{line.sheet.source}: {(steps[gaps] - 1).sum():,} time step(s) are missing, before {places}; "
            "they are not dispatched, but count toward a delay"
        )
    if (odd := np.flatnonzero(np.abs(lengths - steps) > 0.11)).size:  # months differ by a tenth
        places = line.sheet.places(line.rows[odd + 1].tolist())
        notes.append(f"{line.sheet.source}, {places}: the time is off the usual step, so the periods differ in length")
    return np.concatenate([[0], np.cumsum(steps)]), notes


def _cell(sheet: Sheet, given: TimeColumns, row: int) -> str:
    column = given.columns[0] if len(given.columns) == 1 else None
    return f"{sheet.place(row, column)}: {excerpt(given.texts[row])}"


def refuse_unknown_zone(sheet: Sheet, given: TimeColumns, stamps: Stamps) -> None:
    """A date and time followed by something else is no label, to be taken as it comes."""
    for row in np.flatnonzero(~stamps.is_read).tolist():
        head = re.match(r"(.*?)[ T_]\d\d?:\d\d", given.texts[row][:150])
        if head and parse_stamp(head[1]):
            raise UnknownZoneError(
                f"{_cell(sheet, given, row)} is no date and time, or its time zone is unknown or ambiguous; "
                "write the times as in 2024-01-31 13:00+01:00"
            )


def _with_hour_24(stamps: Stamps) -> Stamps:
    """00:00 is 24:00 where it always follows the late evening of its own date, as in rows of hours ending."""
    midnights = np.flatnonzero(stamps.seconds == 0)
    is_late = (midnights > 0) & (stamps.seconds[midnights - 1] >= DAY - HOUR)
    if is_late.all() and np.array_equal(stamps.days[:, midnights], stamps.days[:, midnights - 1], equal_nan=True):
        return replace(stamps, seconds=np.where(stamps.seconds == 0, DAY, stamps.seconds))
    return stamps


def _zones(given: TimeColumns, stamps: Stamps) -> list[Zone | None]:
    if not given.zones:
        return stamps.zones
    return [own or stated for own, stated in zip(stamps.zones, given.zones, strict=True)]


def _by_zone(zones: Sequence[Zone]) -> list[tuple[Zone, Bools]]:
    """Each zone, with its rows. The rows share a few objects, which are quicker to tell apart than their values."""
    identities = np.fromiter(map(id, zones), np.int64, len(zones))
    rows: dict[Zone, Bools] = {}
    for identity, first in zip(*np.unique(identities, return_index=True), strict=True):
        rows[zones[first]] = rows.get(zones[first], False) | (identities == identity)
    return list(rows.items())


def _is_in_season(zone: Zone, clock: Floats) -> bool:
    """False for a name such as CET on a date when its region's clocks show summer time, or the reverse."""
    if zone.offset is None or zone.region is None:
        return True
    others = np.unique(clock[region_offsets(zone, clock) != zone.offset])
    return all(region_offset(zone, time, True) == zone.offset for time in others.tolist())


def _undated(sheet: Sheet, given: TimeColumns) -> Timeline:
    zones = frozenset(given.zones)
    for kind, parse in ((TimeKind.NUMBERS, as_number), (TimeKind.CLOCK, parse_clock)):
        values = np.array([parse(text) for text in given.texts], dtype=float)
        starts_again = (np.diff(values) < 0).any() and len(set(values)) < len(values)  # as the hours of several days do
        if not np.isnan(values).any() and not starts_again:
            rows, notes = _in_order(sheet, given, np.arange(len(values)), values)
            return Timeline(sheet, given, kind, rows, values[rows], values[rows], zones, warnings=tuple(notes))
    rows = np.arange(len(sheet.rows))
    note = f"{_cell(sheet, given, 0)} is no date, so the rows are taken as they come, one time step apart"
    return Timeline(sheet, given, TimeKind.LABELS, rows, rows * 1.0, rows * 1.0, zones, warnings=(note,))


def _readings(sheet: Sheet, given: TimeColumns, stamps: Stamps) -> list[tuple[str, Floats]]:
    """The clock under each order of day and month that the column allows, with that order if it was a choice."""
    days = stamps.days
    clocks = days * DAY + np.nan_to_num(stamps.seconds)
    fits = ~np.isnan(clocks)
    possible: dict[bytes, int] = {}
    for order in np.flatnonzero(fits.all(axis=1)).tolist():
        possible.setdefault(clocks[order].tobytes(), order)
    if not possible:
        usual = int(np.argmax(fits.sum(axis=1)))
        row = int(np.argmin(fits[usual]))
        raise InputError(f"{_cell(sheet, given, row)} is not {ORDERS[usual]}, as other rows are; {WRITE_ISO}")
    if len(possible) == 1:
        return [("", clocks[order]) for order in possible.values()]

    # Read the wrong way round, days that follow each other lie a month apart.
    span = {order: np.ptp(days[order]) + 1 for order in possible.values()}
    count = len(np.unique(days[next(iter(span))]))
    closest = [order for order in span if span[order] == min(span.values())]
    if span[closest[0]] > 2 * count or (len(closest) > 1 and count > 1):
        first, second = list(span)[:2]
        row = int(np.argmax(clocks[first] != clocks[second]))
        raise InputError(f"{_cell(sheet, given, row)} may be {ORDERS[first]} or {ORDERS[second]}; {WRITE_ISO}")
    return [(ORDERS[order], clocks[order]) for order in closest]


def _dated(sheet: Sheet, given: TimeColumns, stamps: Stamps, clock: Floats, order: str) -> Timeline:
    _check_stated_zones(sheet, given, stamps, clock)
    zones = _zones(given, stamps)
    has_zone = np.array([zone is not None for zone in zones])
    if has_zone.any() and not has_zone.all():
        row = int(np.argmax(has_zone != (has_zone.mean() > 0.5)))
        raise InputError(f"{_cell(sheet, given, row)}: only some rows name a time zone; give it in all or in none")

    rows = np.arange(len(clock))
    if (np.diff(clock) < 0).sum() > (np.diff(clock) > 0).sum():  # the newest first
        rows = rows[::-1]
    is_second = np.zeros(len(clock), dtype=bool)
    is_second[rows] = second_passes(clock[rows])
    notes = list(given.warnings)
    put_back = hours_put_back(clock, is_second)
    named = [zone for zone in zones if zone]
    settled = _settle_names(named, clock, put_back)
    if settled is None and all(stamps.zones) and not stamps.is_range.any():
        settled = named
        notes.append(f"{sheet.source}: {named[0].name} is taken to hold all year; if the clocks change, {WRITE_ZONE}")
    if settled:
        elapsed = clock - _offsets(settled, clock, is_second)
    else:
        elapsed = clock + HOUR * put_back
        notes += _clock_changes(sheet, elapsed, put_back)
    if not settled or any(zone.offset is None for zone, _ in _by_zone(settled)):
        _check_passes(sheet, given, is_second, clock[rows], elapsed[rows])
    if order:
        notes.append(f"{sheet.source}: the dates are read as {order}; if that is wrong, {WRITE_ISO}")

    rows, more = _in_order(sheet, given, rows, elapsed)
    distinct = frozenset(zone for zone, _ in _by_zone(named))
    line = Timeline(sheet, given, TimeKind.DATES, rows, clock[rows], elapsed[rows], distinct, bool(settled))
    marks_ends = given.marks_ends or bool((stamps.seconds == DAY).any())
    return replace(line, marks_ends=marks_ends, warnings=(*notes, *more))


def _check_stated_zones(sheet: Sheet, given: TimeColumns, stamps: Stamps, clock: Floats) -> None:
    for row, stated in enumerate(given.zones if given.is_zone_binding else ()):
        own = stamps.zones[row]
        if own is None or own == stated:
            continue
        time = clock[row]
        allowed = (stated.offset, region_offset(stated, time), region_offset(stated, time, True))
        if utc_offset(own, time) not in allowed:
            raise InputError(f"{_cell(sheet, given, row)} is not in {stated.name}, as the table says; correct either")


def _settle_names(zones: list[Zone], clock: Floats, put_back: Floats) -> list[Zone] | None:
    """CET on every row may be UTC+1 all year, or the local clock. None if that matters and the rows do not show it."""
    if len(_by_zone(zones)) != 1 or zones[0].offset is None or zones[0].region is None:
        return zones
    zone, times = zones[0], np.unique(clock)
    if put_back.any():
        return [replace(zone, offset=None)] * len(zones)
    if _is_in_season(zone, times):
        return zones
    springs_forward = np.diff(region_offsets(zone, times)) > 0
    return zones if (springs_forward & (np.diff(times) <= HOUR)).any() else None


def _offsets(zones: list[Zone], clock: Floats, is_second: Bools) -> Floats:
    offsets = np.zeros(len(clock))
    for zone, rows in _by_zone(zones):
        offsets[rows] = region_offsets(zone, clock[rows]) if zone.offset is None else zone.offset
    for row in np.flatnonzero(np.isin(clock, clock[is_second])).tolist():
        zone, time = zones[row], clock[row]
        # The end of the doubled hour, as in "hour ending 02:00" twice, lies just outside it.
        is_end = utc_offset(zone, time) == utc_offset(zone, time, True)
        offsets[row] = utc_offset(zone, time - is_end, bool(is_second[row]))
    return offsets


def _check_passes(sheet: Sheet, given: TimeColumns, is_second: Bools, clock: Floats, elapsed: Floats) -> None:
    """Only the order of the rows tells the two passes of a doubled hour apart."""
    if is_second.any() and (np.diff(elapsed) < 0).any() and (np.diff(clock) < 0).any():
        raise InputError(
            f"{_cell(sheet, given, int(np.argmax(is_second)))} comes twice, and the rows are not in time order; "
            "sort them, or give each time its offset, as in 2024-10-27 02:00+01:00"
        )


def _clock_changes(sheet: Sheet, elapsed: Floats, put_back: Floats) -> list[str]:
    rows = np.argsort(elapsed, kind="stable")
    change = np.diff(put_back[rows])
    return [
        f"{sheet.source}, {sheet.places(rows[1:][is_there].tolist())}: {what}, which is taken for daylight saving"
        for is_there, what in ((change > 0, "an hour comes twice"), (change < 0, "the clock skips an hour"))
        if is_there.any()
    ]


def _in_order(sheet: Sheet, given: TimeColumns, rows: Ints, elapsed: Floats) -> tuple[Ints, list[str]]:
    """The rows by time. A time may come again only in a copy of its row, which is left out."""
    rows = rows[np.argsort(elapsed[rows], kind="stable")]
    is_repeat = np.append(False, np.diff(elapsed[rows]) == 0)
    figures = [column for column in range(len(sheet.header)) if column not in given.columns and sheet.header[column]]
    for at in np.flatnonzero(is_repeat).tolist():
        first, again = int(rows[at - 1]), int(rows[at])
        if any(sheet.rows[first][column] != sheet.rows[again][column] for column in figures):
            raise InputError(
                f"{sheet.source}, {sheet.places([first, again])}: two rows are for {excerpt(given.texts[again])}; "
                "keep one, or if the clocks went back give each time its offset, as in 2024-10-27 02:00+01:00"
            )
    notes = []
    if is_repeat.any():
        notes.append(f"{sheet.source}, {sheet.places(rows[is_repeat].tolist())}: a copy of another row; left out")
    rows = rows[~is_repeat]
    if (early := np.flatnonzero(np.diff(rows) < 0)).size:
        notes.append(f"{sheet.place(int(rows[early[0]]))}: the rows are not in time order, so they are sorted")
    return rows, notes
