"""The files of a season, each with its times and with the meaning of its columns settled."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

import numpy as np

from ccopf.tables.cells import text_of
from ccopf.tables.timed import GAPS, Heading, TimedTable
from ccopf.tables.times.daylight import usual_step
from ccopf.tables.times.stamps import DAY, HOUR, parse_stamps, region_offset
from ccopf.tables.times.time_columns import TimeColumns, find_time
from ccopf.tables.times.timeline import Timeline, instants, occurrences, read_timelines
from ccopf.tables.times.zones import Zone
from ccopf.uncertainty.season import TableRead

# A table that names no zone may skip the hour that one of these does.
_USUAL_REGIONS = ("Europe/Berlin", "Europe/London", "Europe/Athens", "America/New_York", "Australia/Sydney")
_UNITS = {"kw": "kW", "gw": "GW", "w": "W", "mwh": "MWh", "kwh": "kWh", "gwh": "GWh", "wh": "Wh"}


@dataclass(frozen=True, eq=False)
class SeriesFile:
    option: str  # that gave it, such as wind_series
    table: TimedTable
    line: Timeline | None  # None if it has no times

    @property
    def holds_only_actuals(self) -> bool:
        """Such a file need not cover every period."""
        return bool((self.table.quantities == "actual").all())


def open_files(tables: Sequence[tuple[str, TimedTable]]) -> list[SeriesFile]:
    """Each table comes with its option. Those of one option that go on from each other are one table."""
    merged: list[tuple[str, TimedTable]] = []
    for option, table in tables:
        at = next((at for at, (own, first) in enumerate(merged) if own == option and _goes_on(first, table)), None)
        if at is None:
            merged.append((option, table))
        else:
            merged[at] = option, _followed_by(merged[at][1], table)

    timed = [(option, *_timelines(table)) for option, table in merged]
    certain = [lines[0] for _, _, lines in timed if len(lines) == 1]
    files = []
    for option, table, lines in timed:
        line = _likeliest(lines, certain) if lines else None
        files.append(SeriesFile(option, table.with_times(line), line))
    return files


def with_roles(table: TimedTable, is_actuals: bool) -> TimedTable:
    """A bare heading is a forecast. In a file of actuals it is an actual, and so is a forecast's heading.

    Either gives way to a column that says in so many words what it is.
    """
    ranks = ("actual", "", "forecast") if is_actuals else ("forecast", "")
    given = {heading.key for heading in table.headings}

    def role(heading: Heading) -> str:
        if heading.quantity not in ranks:
            return "" if is_actuals else heading.quantity
        better = ranks[: ranks.index(heading.quantity)]
        return "" if any(heading._replace(quantity=name).key in given for name in better) else ranks[0]

    table = replace(table, headings=[heading._replace(quantity=role(heading)) for heading in table.headings])
    is_spare = table.quantities == ""
    spare = [column for column, is_so in zip(table.columns, is_spare, strict=True) if is_so]
    return replace(table.without(is_spare), unknown=sorted(table.unknown + spare))


def describe(file: SeriesFile, resampled: str, meaning: Callable[[Heading], str]) -> TableRead:
    table, line, sheet = file.table, file.line, file.table.sheet
    columns = {}
    for at, heading in enumerate(table.headings):
        conversion = f", from {_UNITS[heading.unit]}" if heading.unit in _UNITS else ""
        columns[table.written(at)] = meaning(heading) + conversion
    used = line.given.columns if line else ()
    spare = [column for column in (*table.unknown, *table.times) if column not in used and sheet.header[column]]
    return TableRead(
        option=file.option,
        source=sheet.source,
        rows=len(line.rows if line else sheet.rows),
        first=line.given.texts[line.rows[0]] if line else "",
        last=line.given.texts[line.rows[-1]] if line else "",
        step_minutes=line.step / 60 if line and line.step else None,
        zone=", ".join(sorted(zone.name for zone in line.zones)) if line else "",
        marks_ends=bool(line and line.marks_ends),
        resampled=resampled,
        columns={sheet.written(column): "time" for column in sorted(used)} | columns,
        left_out=(*dict.fromkeys(map(sheet.written, sorted(spare))), *table.strangers),
    )


def _goes_on(first: TimedTable, then: TimedTable) -> bool:
    """With the same columns; or at other times with the same forecasts, as tomorrow's file, which has no actuals."""

    def form(table: TimedTable) -> tuple[object, ...]:
        sheet, forecasts = table.sheet, {heading for heading in table.headings if heading.quantity == "forecast"}
        return sheet.delimiter, sheet.day_of_1970, bool(table.labels), sorted(sheet.names(table.times)), forecasts

    if not first.times or form(first) != form(then):
        return False
    if (first.sheet.header, first.headings) == (then.sheet.header, then.headings):
        return True
    own, theirs = set(first.headings), set(then.headings)
    has_other_units = len({heading.key for heading in own | theirs}) < len(own | theirs)
    if has_other_units or not own & theirs:
        return False
    before, after = ((given := find_time(table.sheet, table.times)) and instants(given) for table in (first, then))
    return bool(before and after and set(before).isdisjoint(after))


def _followed_by(first: TimedTable, then: TimedTable) -> TimedTable:
    """Such as one month and the next. A column that only one of them has is empty in the other's rows."""
    one, other, names, later = first.sheet, then.sheet, _column_names(first), _column_names(then)
    added = [column for name, column in later.items() if name not in names]
    moved = {column: len(names) + at for at, column in enumerate(added)}
    taken = [later.get(name, -1) for name in names] + added
    cell_lines = None
    if one.cell_lines is not None and other.cell_lines is not None:
        own_lines = np.pad(one.cell_lines, ((0, 0), (0, len(added))))
        cell_lines = np.vstack([own_lines, np.where(np.array(taken) < 0, 0, other.cell_lines[:, taken])])
    rows = [row + [""] * len(added) for row in one.rows] if added else one.rows
    sheet = replace(
        one,
        source=f"{one.source} + {other.source}",
        header=one.header + [other.header[column] for column in added],
        rows=rows + [[row[column] if column >= 0 else "" for column in taken] for row in other.rows],
        lines=one.lines + other.lines,
        files=(one.files or [one.source] * len(one.rows)) + [other.source] * len(other.rows),
        cell_lines=cell_lines,
        warnings=one.warnings + other.warnings,
        remarks=one.remarks + other.remarks,
        theirs=other.theirs | one.theirs,
    )
    new = then.without(~np.isin(then.columns, added))
    return replace(
        first,
        sheet=sheet,
        columns=first.columns + [moved[column] for column in new.columns],
        headings=first.headings + new.headings,
        labels=[*first.labels, *new.labels],
        strangers=list(dict.fromkeys([*first.strangers, *then.strangers])),
        unknown=sorted({*first.unknown, *map(taken.index, then.unknown)}),
    )


def _column_names(table: TimedTable) -> dict[Hashable, int]:
    """Each column of the sheet, by what it holds or else by its heading, and by how often that came before."""
    holds = dict(zip(table.columns, table.headings, strict=True))
    names = [holds.get(column, text) for column, text in enumerate(table.sheet.header)]
    return {name: column for column, name in enumerate(zip(names, occurrences(names), strict=True))}


def _timelines(table: TimedTable) -> tuple[TimedTable, list[Timeline]]:
    """A table's readings of its times: none without any, and several if day and month may be swapped."""
    given = find_time(table.sheet, table.times)
    if given and (skipped := _skipped_hours(table, given)):
        sheet = table.sheet
        note = f"{sheet.source}, {sheet.places(skipped)}: an empty hour that the clock skips; left out"
        kept = sheet.only(np.delete(np.arange(len(sheet.rows)), skipped).tolist())
        table = replace(table, sheet=replace(kept, warnings=(*sheet.warnings, note)))
        given = find_time(table.sheet, table.times)
    return table, read_timelines(table.sheet, given) if given else []


def _skipped_hours(table: TimedTable, given: TimeColumns) -> list[int]:
    """The rows without figures that some operators publish for the hour that daylight saving skips."""
    rows = table.sheet.rows
    blank = list(range(len(rows)))
    for column in table.columns:
        gaps = {cell for cell in {rows[row][column] for row in blank} if text_of(cell).lower() in GAPS}
        blank = [row for row in blank if rows[row][column] in gaps] if gaps else []
    if not blank or len(blank) == len(rows):
        return []
    stamps = parse_stamps(given.texts)
    zone = stamps.zones[blank[0]] or (given.zones[0] if given.zones else None)
    zones = [zone] if zone else [Zone(key, region=ZoneInfo(key)) for key in _USUAL_REGIONS]
    is_end = given.marks_ends or (stamps.seconds == DAY).any()
    early = [row for row in blank if stamps.seconds[row] <= 4 * HOUR]
    for days in stamps.days[~np.isnan(stamps.days).any(axis=1)]:
        clock = days * DAY + np.nan_to_num(stamps.seconds) - is_end
        for zone in zones:
            skipped = [row for row in early if region_offset(zone, clock[row], True) > region_offset(zone, clock[row])]
            if skipped and len(skipped) * usual_step(clock) == HOUR * len(set(days[skipped])):
                return skipped
    return []


def _likeliest(readings: list[Timeline], certain: list[Timeline]) -> Timeline:
    """Of a table's readings of day and month, one that a table without that doubt bears out."""
    if len(readings) == 1:
        return readings[0]
    return max(
        readings, key=lambda line: any(np.isin(line.clock // DAY, other.clock // DAY).any() for other in certain)
    )
