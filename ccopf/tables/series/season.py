"""The wind, load and generator series, matched period by period.

1. files: opens each file, and reads its times.
2. matching, resampling: find the rows of each file that make up each period.
3. selection: picks the periods. Only their rows must be free of gaps.
4. wind, load, generators: read and check each file's figures, which are then joined.
"""

from dataclasses import replace

import numpy as np

from ccopf.arrays import Bools, Ints
from ccopf.network.case import Case
from ccopf.options.declared import Seasonal
from ccopf.tables.series import generators, load, wind
from ccopf.tables.series.figures import SeriesColumn, by_period, joined
from ccopf.tables.series.files import SeriesFile, describe, open_files, with_roles
from ccopf.tables.series.matching import check_coverage, match_file
from ccopf.tables.series.resampling import RowShares
from ccopf.tables.series.selection import select_periods
from ccopf.tables.sheet import without_collection
from ccopf.tables.times.stamps import DAY, HOUR
from ccopf.tables.times.timeline import TimeKind, count_steps
from ccopf.uncertainty.season import Season
from ccopf.uncertainty.wind import Farms

SERIES_OPTIONS = ("wind_series", "wind_actuals", "load_series", "load_actuals", "generator_series")


@without_collection()
def read_season(given: Seasonal, case: Case, farms: Farms) -> tuple[Season, list[str]]:
    """The season, with the rows before it and those after it that a plan looks ahead to, and any warnings.

    `case` is the one whose tables the season is to change, and `farms` are those of the wind table.
    """
    files = _open(given, case, farms)
    # The first file of forecasts that has times gives the periods.
    leader = min(files, key=lambda file: (file.holds_only_actuals, file.line is None))
    shares, warnings = {}, list[str]()
    for file in files:
        shares[file], notes = match_file(leader, file)
        warnings += [*file.table.sheet.warnings, *(file.line.warnings if file.line else ()), *notes]
    times, notes = _times(leader, shares)
    warnings += notes

    chosen = times.period - 1 if given.periods is None else select_periods(times, given.periods).period - 1
    is_wanted = np.isin(np.arange(len(times)), chosen)
    for file in files:
        warnings += check_coverage(leader, file, shares[file], is_wanted)
    whole, notes = _with_figures(times, shares, is_wanted, case, farms)
    _, lookahead = given.plan_periods(float(times.hours[chosen[0]]))
    ahead = np.arange(chosen[-1] + 1, min(chosen[-1] + 1 + lookahead, len(times)))
    ahead = ahead[np.logical_and.accumulate(_is_complete(whole, shares)[ahead])]
    if len(ahead):  # their rows must pass the same checks
        is_wanted[ahead] = True
        whole, notes = _with_figures(times, shares, is_wanted, case, farms)

    def beside(rows: Ints | slice) -> Season | None:
        part = replace(whole.only(rows), step=whole.step[rows] - whole.step[chosen[0]], tables_read=())
        return part if len(part) else None

    earlier = beside(slice(chosen[0]))
    earlier = earlier and replace(earlier, load=None, actual_load=None, units=())
    return replace(whole.only(chosen), earlier=earlier, later=beside(ahead)), warnings + notes


def _open(given: Seasonal, case: Case, farms: Farms) -> list[SeriesFile]:
    tables = []
    for option in SERIES_OPTIONS:
        is_actuals = option.endswith("actuals")
        for source in getattr(given, option):
            if option.startswith("wind"):
                table = with_roles(wind.open_wind_series(source, farms, is_actuals), is_actuals)
            elif option.startswith("load"):
                table = with_roles(load.open_load_series(source, case, is_actuals), is_actuals)
            else:
                table = generators.open_generator_series(source, case)
            tables.append((option, table))
    wind.check_forecasts([table for option, table in tables if option == "wind_series"], farms)
    return open_files(tables)


def _times(leader: SeriesFile, shares: dict[SeriesFile, RowShares]) -> tuple[Season, list[str]]:
    """The periods, as yet without figures."""
    line, count = leader.line, shares[leader].count
    step, notes = count_steps(line) if line else (np.arange(count), [])
    dated = line if line and line.kind is TimeKind.DATES else None
    is_within_a_day = dated is not None and (dated.step or 0) < DAY
    marks_ends = is_within_a_day and any(own.shows_ends for own in shares.values())
    none = np.zeros((count, 0))
    season = Season(
        period=np.arange(1, count + 1),
        time=tuple(line.texts) if line else (),
        step=step,
        forecast_mw=none,
        std_mw=none,
        actual_mw=none,
        hours=line.lengths(marks_ends) / HOUR if line and line.step else np.ones(count),
        clock=dated.clock if dated else None,
        utc_offset=dated.clock - dated.elapsed if dated and dated.has_zone else None,
        marks_ends=marks_ends,
    )
    return season, notes


def _with_figures(
    times: Season, shares: dict[SeriesFile, RowShares], is_wanted: Bools, case: Case, farms: Farms
) -> tuple[Season, list[str]]:
    """Every period's figures. Outside the wanted ones, a bad cell is NaN."""
    columns: dict[str, list[SeriesColumn]] = {"wind": [], "load": [], "generator": []}
    tables_read, warnings = [], list[str]()
    for file, own in shares.items():
        series, table = file.option.partition("_")[0], file.table.using(own.rows_of(is_wanted))
        if series == "wind":
            table, values, notes = wind.read_wind_figures(table, farms)
        elif series == "load":
            table, values, notes = load.read_load_figures(table, case)
        else:
            table, values, notes = generators.read_generator_figures(table, case, farms, own)
        meaning = {"wind": wind.meaning(farms), "load": load.meaning, "generator": generators.meaning}[series]
        columns[series] += by_period(table, values, own)
        tables_read.append(describe(replace(file, table=table), own.resampled, meaning))
        warnings += notes

    season, notes = wind.with_wind(times, joined(columns["wind"]), farms, is_wanted)
    warnings += notes
    if columns["load"]:
        season, notes = load.with_loads(season, joined(columns["load"]), case)
        warnings += notes
    units, notes = generators.unit_series(joined(columns["generator"]), case, is_wanted)
    return replace(season, units=units, tables_read=tuple(tables_read)), warnings + notes


def _is_complete(season: Season, shares: dict[SeriesFile, RowShares]) -> Bools:
    """The periods that have all that a dispatch needs."""
    figures = np.hstack([season.forecast_mw, *([season.load.values] if season.load else [])])
    covered = [own.is_covered for file, own in shares.items() if not file.holds_only_actuals]
    return np.all([~np.isnan(figures).any(axis=1), *covered], axis=0)
