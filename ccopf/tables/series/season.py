"""The wind, load and generator series, matched period by period."""

import numpy as np

from ccopf.arrays import Ints
from ccopf.network.case import Case
from ccopf.tables.series.generators import generator_vocabulary, read_generator_figures
from ccopf.tables.series.load import LOAD_SERIES, read_load_figures
from ccopf.tables.series.matching import match_by_position, match_by_time
from ccopf.tables.series.wind import open_wind_series, read_wind_figures
from ccopf.tables.sheet import TableSource
from ccopf.tables.timed import TimedTable, read_timed_table
from ccopf.tables.times.daylight import usual_step
from ccopf.tables.times.stamps import DAY, HOUR
from ccopf.tables.times.time_columns import find_time
from ccopf.tables.times.timeline import TimeKind, Timeline, count_steps, read_timelines
from ccopf.uncertainty.season import Season
from ccopf.uncertainty.wind import Farms


def read_season(
    wind_series: TableSource,
    load_series: "TableSource | None",
    generator_series: "TableSource | None",
    case: Case,
    farms: Farms,
) -> tuple[Season, list[str]]:
    """The season, with a period for each row of the wind series, and any warnings.

    The other tables must cover every period. `case` is the one whose tables the season is to change, and `farms`
    are those of the wind table.
    """
    tables = {"wind": open_wind_series(wind_series, farms)}
    if load_series is not None:
        tables["load"] = read_timed_table(load_series, LOAD_SERIES)
    if generator_series is not None:
        tables["generators"] = read_timed_table(generator_series, generator_vocabulary(case))
    readings = {name: _timelines(table) for name, table in tables.items()}
    line, rows, warnings = _align(tables, readings)
    marks_ends = line is not None and _marks_ends(line, readings, rows)
    tables = {name: table.only(rows[name]) for name, table in tables.items()}

    wind, notes = read_wind_figures(tables["wind"], farms)
    load, of_load = read_load_figures(tables["load"], case) if "load" in tables else (None, [])
    units, of_units = read_generator_figures(tables["generators"], case, farms) if "generators" in tables else ((), [])
    warnings += notes + of_load + of_units

    count = len(wind["forecast"])
    step, notes = count_steps(line) if line else (np.arange(count), [])
    dated = line if line and line.kind is TimeKind.DATES else None
    season = Season(
        period=np.arange(1, count + 1),
        time=tuple(line.texts) if line else (),
        step=step,
        forecast_mw=wind["forecast"],
        std_mw=wind["std"],
        actual_mw=wind["actual"],
        hours=np.full(count, usual_step(dated.elapsed) / HOUR if dated and count > 1 else 1.0),
        load=load,
        units=units,
        clock=dated.clock if dated else None,
        utc_offset=dated.clock - dated.elapsed if dated and dated.has_zone else None,
        marks_ends=marks_ends,
    )
    return season, warnings + notes


def _timelines(table: TimedTable) -> list[Timeline]:
    """A table's readings of its times: none without any, and several if day and month may be swapped."""
    given = find_time(table.sheet, table.times)
    return read_timelines(table.sheet, given) if given else []


def _align(
    tables: dict[str, TimedTable], readings: dict[str, list[Timeline]]
) -> tuple[Timeline | None, dict[str, Ints], list[str]]:
    """The periods' times, each table's row for each period, and any warnings. The first table with times leads."""
    certain = [found[0] for found in readings.values() if len(found) == 1]
    lines = {name: _likeliest(found, certain) for name, found in readings.items() if found}
    leader = next(iter(lines.values()), None)
    leading_sheet = leader.sheet if leader else tables["wind"].sheet
    rows, warnings = {}, list[str]()
    for name, table in tables.items():
        line = lines.get(name)
        warnings += [*table.sheet.warnings, *(line.warnings if line else ())]
        if leader is None or line is None:
            rows[name] = match_by_position(leading_sheet, leader, table.sheet)
        elif line is leader:
            rows[name] = line.rows
        else:
            rows[name], notes = match_by_time(leader, line)
            warnings += notes
    return leader, rows, warnings


def _marks_ends(leader: Timeline, readings: dict[str, list[Timeline]], rows: dict[str, Ints]) -> bool:
    """Whether the leader's times are the ends of their periods, by its own word or that of a table with those times."""
    if leader.kind is not TimeKind.DATES or usual_step(leader.clock) >= DAY:
        return False
    for name, lines in readings.items():
        for line in lines:
            first = line.rows == rows[name][0]
            own, leading = (t.elapsed if line.has_zone and leader.has_zone else t.clock for t in (line, leader))
            if line.marks_ends and leading[0] in own[first]:
                return True
    return False


def _likeliest(readings: list[Timeline], certain: list[Timeline]) -> Timeline:
    """Of a table's readings of day and month, one that a table without that doubt bears out."""
    return max(
        readings, key=lambda line: any(np.isin(line.clock // DAY, other.clock // DAY).any() for other in certain)
    )
