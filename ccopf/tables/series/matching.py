"""Which row of one table belongs to each period of another."""

from collections.abc import Hashable, Sequence

import numpy as np

from ccopf.arrays import Floats, Ints
from ccopf.errors import InputError
from ccopf.tables.sheet import Sheet
from ccopf.tables.times.daylight import usual_step
from ccopf.tables.times.stamps import HOUR
from ccopf.tables.times.timeline import WRITE_ISO, TimeKind, Timeline, occurrences
from ccopf.tables.times.zones import WRITE_ZONE


def match_by_position(leader: Sheet, line: Timeline | None, sheet: Sheet) -> Ints:
    """For a table without times: its rows must be the leader's, one for one."""
    if len(sheet.rows) != len(leader.rows):
        longer = max(sheet, leader, key=lambda table: len(table.rows))
        raise InputError(
            f"{longer.place(min(len(sheet.rows), len(leader.rows)))}: this row has no partner, as {sheet.source} has "
            f"{len(sheet.rows):,} rows and {leader.source} has {len(leader.rows):,}; give both the same rows, or a "
            "column time to match them by"
        )
    if line and not line.is_as_written:
        moved = np.flatnonzero(line.rows != np.arange(len(line.rows)))
        raise InputError(
            f"{leader.place(int(moved[0]) if moved.size else len(line.rows))}: the rows are out of order or repeated, "
            f"and {sheet.source} has no times to match them by; give it a column time"
        )
    return np.arange(len(sheet.rows))


def match_by_time(leader: Timeline, other: Timeline) -> tuple[Ints, list[str]]:
    """The row of the other's sheet for each of the leader's periods, and any warnings."""
    _check_zones(leader, other)
    if leader.kind is not other.kind:
        return _match_unlike(leader, other)
    notes: list[str] = []
    if leader.kind is TimeKind.LABELS:
        found = _find(leader.texts, other.texts)
    elif leader.kind is TimeKind.DATES:
        found, notes = _match_dates(leader, other)
    else:
        found = _find(leader.clock.tolist(), other.clock.tolist())

    if (lacking := np.flatnonzero(found < 0)).size:
        more = f" and {len(lacking) - 1:,} more" if len(lacking) > 1 else ""
        raise InputError(
            f"{other.sheet.source} has no row for {leader.quoted(lacking[0])} ({leader.place(lacking[0])}){more}; "
            f"it runs from {other.quoted(0)} to {other.quoted(-1)}. Add the rows, or remove those periods"
        )
    if (spare := np.delete(other.rows, found)).size:
        notes.append(
            f"{other.sheet.source}: {len(spare):,} row(s) are for times that {leader.sheet.source} lacks "
            f"({other.sheet.places(spare.tolist())}); left out"
        )
    return other.rows[found], notes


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


def _match_dates(leader: Timeline, other: Timeline) -> tuple[Ints, list[str]]:
    by_utc = leader.has_zone and other.has_zone
    wanted, offered = (line.elapsed if by_utc else line.clock for line in (leader, other))
    shift, notes = _shift_between_ends(leader, other, wanted, offered)
    found = _find(wanted.tolist(), (offered + shift).tolist())
    if bool(leader.zones) != bool(other.zones):
        zoned, plain = (leader, other) if leader.zones else (other, leader)
        if (found < 0).any() or len(wanted) != len(offered):
            raise InputError(
                f"{plain.place(0)}: {plain.quoted(0)} names no time zone, while {zoned.sheet.source} does; give it "
                "in each time or in the heading, as in time (UTC) or time (Europe/Berlin)"
            )
        notes.append(f"{plain.sheet.source} names no time zone, so it is taken to keep that of {zoned.sheet.source}")
    elif not by_utc and (found >= 0).all():
        _check_same_clock(leader, other, found)
    return found, notes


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
    if plain.given.marks_starts or np.array_equal(wanted, offered + shift):
        return shift, [f"{marks} and {plain.sheet.source} its start, and they are matched so"]
    if ending.given.marks_ends:
        raise InputError(
            f"{plain.place(0)}: {plain.quoted(0)} may be a period's start or its end, and {marks}; write the times "
            "of both tables in one way"
        )
    return 0.0, [f"{marks}, as it has 24:00; the times of {plain.sheet.source} are taken for ends too"]


def _check_same_clock(leader: Timeline, other: Timeline, found: Ints) -> None:
    """If only one table follows daylight saving, equal times are an hour apart for half of the year."""
    differs = np.diff(leader.elapsed) != np.diff(other.elapsed[found])
    # A table with a gap over the night of the change cannot show it.
    differs &= np.diff(leader.clock) <= usual_step(leader.clock) + HOUR
    if differs.any():
        at = int(np.argmax(differs)) + 1
        raise InputError(
            f"{leader.place(at)}: before {leader.quoted(at)}, only one of this table and {other.sheet.source} changes "
            "its clock for daylight saving; give each its zone, as in the heading time (UTC) or time (Europe/Berlin)"
        )
