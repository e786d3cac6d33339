"""The wind series: each farm's forecast, and its deviation, its actual and its capacity where they are known."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ccopf.arrays import Bools, Floats
from ccopf.errors import InputError, excerpt
from ccopf.tables.cells import listed
from ccopf.tables.farm_columns import no_row_for, read_farm_table
from ccopf.tables.headings import closest, slip_hint, split_unit, words
from ccopf.tables.plausibility import check_outputs, check_season_errors, gap_codes
from ccopf.tables.series.figures import SeriesColumn, note_missing_actuals
from ccopf.tables.sheet import TableSource
from ccopf.tables.timed import Heading, TimedTable
from ccopf.uncertainty.season import Season
from ccopf.uncertainty.wind import Farms

QUANTITIES = ("forecast", "std", "actual", "capacity")


def open_wind_series(source: TableSource, farms: Farms, is_actuals: bool) -> TimedTable:
    example = excerpt(f"{farms.name[0]} {'actual' if is_actuals else 'forecast'}") if farms.name else "NAME forecast"
    cure = f"give each farm a column of its own, headed as in {example}"
    return read_farm_table(source, farms, "wind series", QUANTITIES, cure, may_be_empty=is_actuals)


def meaning(farms: Farms) -> Callable[[Heading], str]:
    return lambda heading: f"{farms.name[heading.element]} {heading.quantity}"


def check_forecasts(tables: list[TimedTable], farms: Farms) -> None:
    """Some table must give each farm's."""
    given = {heading.element for table in tables for heading in table.headings if heading.quantity == "forecast"}
    for farm in sorted(set(range(len(farms.name))) - given):
        if len(tables) == 1 and tables[0].label_heading and farm not in tables[0].elements:
            raise no_row_for(tables[0], farms, farm)
        name, bus = farms.name[farm], farms.bus[farm]
        hint = slip_hint(f"{name} forecast", [text for table in tables for text in table.sheet.names(table.unknown)])
        raise InputError(
            f"{' + '.join(table.sheet.source for table in tables)} has no forecast for farm {excerpt(name)}; {hint}"
            f"head a column {excerpt(f'{name} forecast')}, or '{bus} forecast' by its bus"
        )


def read_wind_figures(table: TimedTable, farms: Farms) -> tuple[TimedTable, Floats, list[str]]:
    """The table's columns that hold something, their figures in MW with NaN for a gap, and any warnings."""
    is_empty = np.array([table.sheet.is_empty(column) for column in table.columns], dtype=bool)
    unknown = _unknown(table, farms)
    table = table.without(is_empty & np.isin(table.quantities, ("std", "capacity")))
    quantity, values = table.quantities, table.numbers()

    size = np.fmax(farms.capacity_mw, farms.forecast_mw)[table.elements]
    is_blank, is_code = np.isnan(values), gap_codes(values, usual_mw=size)
    is_negative = (values < 0) & (quantity != "actual")
    cure = "fill it in, or remove the row"
    table.refuse(is_code & (quantity != "actual"), f"{{}} marks a gap; {cure}")
    table.refuse(is_blank & (quantity == "forecast"), f"the forecast is missing; {cure}")
    table.refuse(is_negative, "{} is negative; give 0 or more")
    notes = note_missing_actuals(table, values, is_code)
    notes += table.note(is_blank & (quantity == "std"), "the cell is empty, so σ comes from --errors or the wind table")

    values = table.in_mw(np.where(is_code | is_negative, np.nan, values))
    if values.size:
        notes += check_outputs(table, values, farms)
    return table, values, notes + unknown


def with_wind(season: Season, columns: list[SeriesColumn], farms: Farms, is_wanted: Bools) -> tuple[Season, list[str]]:
    figures = {name: np.full((len(season), len(farms.name)), np.nan) for name in QUANTITIES}
    for column in columns:
        figures[column.heading.quantity][:, column.heading.element] = column.values
    forecast, std, actual, capacity = figures.values()
    season = replace(season, forecast_mw=forecast, std_mw=std, actual_mw=actual)
    notes = []
    if any(column.heading.quantity == "capacity" for column in columns):
        season = replace(season, capacity_mw=np.where(np.isnan(capacity), farms.capacity_mw, capacity))
        notes += _above_capacity(columns, capacity, is_wanted)

    actuals = [column for column in columns if column.heading.quantity == "actual"]
    if not np.isnan(actual).all():
        source = " + ".join(dict.fromkeys(column.table.sheet.source for column in actuals))
        notes += check_season_errors(source, forecast[is_wanted], actual[is_wanted], farms)
        if names := [excerpt(farms.name[farm]) for farm in np.flatnonzero(np.isnan(actual).all(axis=0))]:
            notes.append(
                f"{source} has no actual for farm {listed(names)}, and a period is tested only with every farm's"
            )
    return season, notes


def _above_capacity(columns: list[SeriesColumn], capacity: Floats, is_wanted: Bools) -> list[str]:
    """One warning, for the first column that passes its period's capacity."""
    for column in columns:
        room = {"forecast": 1.001, "actual": 1.1}.get(column.heading.quantity, np.nan)
        above = np.flatnonzero(is_wanted & (column.values > room * capacity[:, column.heading.element]))
        if above.size:
            return [
                f"{column.row_place(above[0])}, column {column.table.quoted(column.at)}: above the period's capacity, "
                f"in {len(above):,} period(s) in all"
            ]
    return []


def _unknown(table: TimedTable, farms: Farms) -> list[str]:
    given = {heading[:2] for heading in table.headings}
    lacking = [
        f"{farms.name[at]} {name}" for name in QUANTITIES for at in range(len(farms.name)) if (at, name) not in given
    ]
    meanings = {words(heading): heading for heading in lacking}
    unknown = list(dict.fromkeys(table.sheet.names(table.unknown)))
    slips = {heading: meant for heading in unknown[:20] if (meant := closest(split_unit(heading)[0], meanings))}
    slips = {heading: meant for heading, meant in slips.items() if words(meant) != split_unit(heading)[0]}
    notes = table.sheet.left_out([heading for heading in unknown if heading not in slips])
    if slips:
        names, guesses = (listed([excerpt(text) for text in texts]) for texts in (slips, slips.values()))
        notes.insert(0, f"{table.sheet.source}: the column {names} is left out; did you mean {guesses}?")
    return notes
