"""Which row of one table belongs to each period of another."""

from collections.abc import Hashable, Sequence

import numpy as np

from ccopf.arrays import Bools, Floats, Ints
from ccopf.errors import InputError
from ccopf.tables.series.files import SeriesFile
from ccopf.tables.series.resampling import GIVE_ZONES, SAY_WHICH_END, RowShares, differ_in_step, resample
from ccopf.tables.sheet import Sheet
from ccopf.tables.times.daylight import usual_step
from ccopf.tables.times.stamps import DAY, HOUR
from ccopf.tables.times.timeline import WRITE_ISO, TimeKind, Timeline, occurrences
from ccopf.tables.times.zones import WRITE_ZONE


def match_file(leader: SeriesFile, file: SeriesFile) -> tuple[RowShares, list[str]]:
    """The file's rows for each of the leader's periods, as far as it has them, and any warnings."""
    line, other, is_partial = leader.line, file.line, file.holds_only_actuals
    if line is None or other is None:
        return _match_by_position(leader.table.sheet, line, file.table.sheet, other, is_partial), []
    if line is other:
        return RowShares.one_each(line.rows, line.marks_ends), []

    _check_zones(line, other)
    notes: list[str] = []
    if line.kind is not other.kind:
        rows, notes = _match_unlike(line, other)
        return RowShares.one_each(rows), notes
    if line.kind is TimeKind.LABELS:
        shares = _shares(other, _find(line.texts, other.texts))
    elif differ_in_step(line, other):
        shares, notes = resample(line, other)
        notes += _one_zone_only(line, other, _span_agrees(other, shares, is_partial))
    elif line.kind is TimeKind.DATES:
        shares, notes = _match_dates(line, other, is_partial)
    else:
        shares = _shares(other, _find(line.clock.tolist(), other.clock.tolist()))
    if len(other.rows) == 1 and not other.step and len(line.rows) > 1 and len(shares.row):
        notes.append(
            f"{other.sheet.source} has one row, which does not show how long it lasts, so it is taken for the whole of "
            f"its period in {line.sheet.source}; if it is for a part, add the rows for the rest"
        )
    if (spare := other.rows[~np.isin(other.rows, shares.row)]).size:
        notes.append(
            f"{other.sheet.source}: {len(spare):,} row(s) are for times that {line.sheet.source} lacks "
            f"({other.sheet.places(spare.tolist())}); left out"
        )
    return shares, notes


def check_coverage(leader: SeriesFile, file: SeriesFile, shares: RowShares, is_wanted: Bools) -> list[str]:
    """Refuse a file that lacks a wanted period. Actuals may lack some, and are warned of if later ones follow."""
    line, other, is_covered = leader.line, file.line, shares.is_covered
    is_lacking = is_wanted & ~is_covered
    if file.holds_only_actuals:
        is_lacking &= np.logical_or.accumulate(is_covered[::-1])[::-1]
    if not is_lacking.any() or not line or not other:
        return []
    lacking = np.flatnonzero(is_lacking)
    more = f" and {len(lacking) - 1:,} more" if len(lacking) > 1 else ""
    rows = "rows for only part of" if lacking[0] in shares.period else "no row for"
    fault = f"{other.sheet.source} has {rows} {line.quoted(lacking[0])} ({line.place(lacking[0])}){more}"
    if file.holds_only_actuals:
        return [f"{fault}; such a period is dispatched but not tested"]
    raise InputError(
        f"{fault}; it runs from {other.quoted(0)} to {other.quoted(-1)}. Add the rows, or leave those periods out "
        "with --periods"
    )


def _shares(other: Timeline, found: Ints, shows_ends: bool = False) -> RowShares:
    return RowShares.one_each(np.where(found >= 0, other.rows[found], -1), shows_ends)


def _match_by_position(
    leader: Sheet, line: Timeline | None, sheet: Sheet, own: Timeline | None, is_partial: bool
) -> RowShares:
    """Where either table has no times, the rows pair off. Actuals without times may end early."""
    count = len(line.rows if line else leader.rows)
    if not sheet.rows:
        return RowShares.one_each(np.full(count, -1))
    ends_early = is_partial and own is None and len(sheet.rows) < len(leader.rows)
    if len(sheet.rows) != len(leader.rows) and not ends_early:
        longer = max(sheet, leader, key=lambda table: len(table.rows))
        raise InputError(
            f"{longer.place(min(len(sheet.rows), len(leader.rows)))}: this row has no partner, as {sheet.source} has "
            f"{len(sheet.rows):,} rows and {leader.source} has {len(leader.rows):,}; give both the same rows, or a "
            "column time to match them by"
        )
    for timed, plain in ((line, sheet), (own, leader)):
        if timed and not timed.is_as_written:
            moved = np.flatnonzero(timed.rows != np.arange(len(timed.rows)))
            raise InputError(
                f"{timed.sheet.place(int(moved[0]) if moved.size else len(timed.rows))}: the rows are out of order or "
                f"repeated, and {plain.source} has no times to match them by; give it a column time"
            )
    rows = np.arange(count)
    return RowShares.one_each(np.where(rows < len(sheet.rows), rows, -1))


def _check_zones(leader: Timeline, other: Timeline) -> None:
    """Tables in different zones are matched by their instants, so both must give those."""
    if not leader.zones or not other.zones or leader.zones == other.zones:
        return
    for line, partner in ((leader, other), (other, leader)):
        if line.has_zone:
            continue
        name = min(zone.name for zone in line.zones)
        fault = f"times in {name} need dates; {WRITE_ISO}"
        if line.kind is TimeKind.DATES:
            fault = f"on these dates {name} may or may not follow daylight saving; {WRITE_ZONE}"
        raise InputError(f"{line.sheet.source}: to be matched with {partner.sheet.source}, {fault}")


def _find(wanted: Sequence[Hashable], offered: Sequence[Hashable]) -> Ints:
    """Where each wanted key is offered, or -1. A key's second coming is matched with its second."""
    position = {key: at for at, key in enumerate(zip(offered, occurrences(offered), strict=True))}
    return np.array([position.get(key, -1) for key in zip(wanted, occurrences(wanted), strict=True)], dtype=np.int64)


def _match_unlike(leader: Timeline, other: Timeline) -> tuple[Ints, list[str]]:
    """Numbered periods go with any times, row for row. Other times that differ in kind cannot be compared."""
    kinds = f"{other.sheet.source} gives its times as {other.kind.value}, and {leader.sheet.source} as "
    kinds += leader.kind.value
    numbered = next((line for line in (leader, other) if line.kind is TimeKind.NUMBERS), None)
    if numbered and len(leader.rows) == len(other.rows) and (np.diff(numbered.clock) == 1).all():
        return other.rows, [f"{kinds}, so their periods are matched in order"]
    raise InputError(f"{other.place(0)}: {other.quoted(0)} cannot be matched, as {kinds}; in both, {WRITE_ISO}")


def _match_dates(leader: Timeline, other: Timeline, is_partial: bool) -> tuple[RowShares, list[str]]:
    by_utc = leader.has_zone and other.has_zone
    wanted, offered = (line.elapsed if by_utc else line.clock for line in (leader, other))
    # Actuals may end before the forecasts do, or after.
    common = min(len(wanted), len(offered)) if is_partial else None
    shift, notes = _shift_between_ends(leader, other, wanted[:common], offered[:common])
    found = _find(wanted.tolist(), (offered + shift).tolist())
    shares = _shares(other, found, other.marks_ends and not shift)
    notes += _one_zone_only(leader, other, _span_agrees(other, shares, is_partial))
    if not by_utc and bool(leader.zones) == bool(other.zones):
        _check_same_clock(leader, other, found)
    return shares, notes


def _span_agrees(other: Timeline, shares: RowShares, is_partial: bool) -> bool:
    """Whether two tables begin together, and end together unless one may end early."""
    is_covered, is_used = shares.is_covered, np.isin(other.rows, shares.row)
    if is_partial:
        return bool(len(shares.row) and shares.period[0] == 0 and is_used[0] and (is_used.all() or is_covered.all()))
    return bool(is_covered.all() and is_used.all())


def _one_zone_only(leader: Timeline, other: Timeline, span_agrees: bool) -> list[str]:
    """A table without a zone keeps its partner's if their clocks agree, or if it has only days."""
    if bool(leader.zones) == bool(other.zones):
        return []
    zoned, plain = (leader, other) if leader.zones else (other, leader)
    if not span_agrees and (plain.step or 0) < DAY:
        raise InputError(
            f"{plain.place(0)}: {plain.quoted(0)} names no time zone, while {zoned.sheet.source} does; give it "
            "in each time or in the heading, as in time (UTC) or time (Europe/Berlin), which --column can do"
        )
    return [f"{plain.sheet.source} names no time zone, so it is taken to keep that of {zoned.sheet.source}"]


def _shift_between_ends(leader: Timeline, other: Timeline, wanted: Floats, offered: Floats) -> tuple[float, list[str]]:
    """What to add to the other's times, where one table marks each period's end and the other may mark its start."""
    if leader.marks_ends == other.marks_ends:
        return 0.0, []
    ending, plain = (leader, other) if leader.marks_ends else (other, leader)
    if np.array_equal(wanted, offered) and not plain.given.marks_starts:
        return 0.0, []
    length = usual_step(ending.elapsed if len(ending.elapsed) > 1 else plain.elapsed)
    shift = length if leader.marks_ends else -length
    marks = f"{ending.sheet.source} marks the end of each period"
    # Whole days that run from 00:00 to their last start are a table of starts.
    fills_days = plain.clock[0] % DAY == 0 == (plain.clock[-1] + length) % DAY and ending.given.marks_ends
    if plain.given.marks_starts or np.array_equal(wanted, offered + shift) or fills_days:
        return shift, [f"{marks} and {plain.sheet.source} its start, and they are matched so"]
    if ending.given.marks_ends:
        raise InputError(
            f"{plain.place(0)}: {plain.quoted(0)} may be a period's start or its end, and {marks}; {SAY_WHICH_END}"
        )
    return 0.0, [f"{marks}, as it has 24:00; the times of {plain.sheet.source} are taken for ends too"]


def _check_same_clock(leader: Timeline, other: Timeline, found: Ints) -> None:
    """If only one table follows daylight saving, equal times are an hour apart for half of the year."""
    differs = (np.diff(leader.elapsed) != np.diff(other.elapsed[found])) & (found[1:] >= 0) & (found[:-1] >= 0)
    # A table with a gap over the night of the change cannot show it.
    differs &= np.diff(leader.clock) <= usual_step(leader.clock) + HOUR
    if differs.any():
        at = int(np.argmax(differs)) + 1
        raise InputError(
            f"{leader.place(at)}: before {leader.quoted(at)}, only one of this table and {other.sheet.source} changes "
            f"its clock for daylight saving; {GIVE_ZONES}"
        )
