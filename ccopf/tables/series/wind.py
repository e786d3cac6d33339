"""The wind series: each farm's forecast, and perhaps its deviation and its actual output."""

import re
from dataclasses import dataclass

import numpy as np

from ccopf.arrays import Floats
from ccopf.errors import InputError, excerpt
from ccopf.tables.cells import listed
from ccopf.tables.headings import FarmIndex, closest, index_farms, mw_per_unit, one_farm, split_unit, words
from ccopf.tables.history import GAPS
from ccopf.tables.history_layouts import identify
from ccopf.tables.numbers import read_numbers
from ccopf.tables.series.table import SeriesTable, gap_marks, note_cells, read_series_table, refuse_cell
from ccopf.tables.series.wind_checks import check_errors, check_sizes
from ccopf.tables.sheet import Sheet, TableSource
from ccopf.uncertainty.wind import Farms

KINDS = ("forecast", "std", "actual")

_STD = r"std[ _]?dev|stdev|std|sd|sigma|σ|standard[ _]deviation"
_STD_WORD = re.compile(rf"(?<![^\W_])({_STD})(?![^\W_])", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class WindFigures:
    """Periods × farms, in MW; NaN where the table is silent."""

    forecast: Floats
    std: Floats
    actual: Floats


def open_wind_series(source: TableSource, farms: Farms) -> SeriesTable:
    index = index_farms(farms)
    example = excerpt(f"{farms.name[0]} forecast") if farms.name else "NAME forecast"
    cure = f"give each farm a column of its own, headed as in {example}"
    return read_series_table(source, "wind series", lambda heading: bool(_identify(heading, index, farms)[0]), cure)


def read_wind_figures(table: SeriesTable, farms: Farms) -> tuple[WindFigures, list[str]]:
    sheet = table.sheet
    found = _columns(table, farms)
    columns = [column for column, _ in found.values()]
    farm = np.array([farm for farm, _ in found])
    kind = np.array([kind for _, kind in found])

    values = read_numbers(sheet, columns, gaps=GAPS)
    is_mark = gap_marks(values, np.fmax(farms.capacity_mw, farms.forecast_mw)[farm])
    is_blank = np.isnan(values)
    cure = "fill it in, or remove the row"
    refuse_cell(sheet, columns, is_mark & (kind != "actual"), f"{{}} marks a gap; {cure}")
    refuse_cell(sheet, columns, is_blank & (kind == "forecast"), f"the forecast is missing; {cure}")
    refuse_cell(sheet, columns, (values < 0) & (kind != "actual"), "{} is negative; give 0 or more")
    untested = "so the period is dispatched but not tested"
    notes = note_cells(sheet, columns, is_blank & (kind == "actual"), f"the actual is missing, {untested}")
    codes = listed([f"{code:.10g}" for code in np.unique(values[is_mark])])
    notes += note_cells(sheet, columns, is_mark, f"{codes} is taken for the mark of a gap, {untested}")
    remark = "the cell is empty, so σ comes from --errors or the wind table"
    notes += note_cells(sheet, columns, is_blank & (kind == "std"), remark)

    values = np.where(is_mark, np.nan, values) * [scale for _, scale in found.values()]
    notes += check_sizes(sheet, columns, values, kind, farm, farms)
    figures = {name: np.full((len(sheet.rows), len(farms.name)), np.nan) for name in KINDS}
    for name in KINDS:
        figures[name][:, farm[kind == name]] = values[:, kind == name]
    notes += check_errors(sheet.source, figures["forecast"], figures["actual"], farms)
    notes += _without_actuals(sheet, farms, set(farm[kind == "actual"].tolist()))
    return WindFigures(**figures), notes + _unknown(table, farms, set(found))


def _identify(heading: str, index: FarmIndex, farms: Farms) -> tuple[list[int], str, str]:
    """The farms that a heading fits, which of the KINDS it is, and its unit."""
    found, kind, unit = _as_in_a_history(heading, index, farms)
    if found:
        return (found, kind, unit) if kind in KINDS else ([], "", "")
    # A deviation's heading is built as a forecast's is.
    for word in _STD_WORD.finditer(heading[:100]):
        as_forecast = f"{heading[: word.start()]}forecast{heading[word.end() :]}"
        found, kind, unit = _as_in_a_history(as_forecast, index, farms)
        if kind == "forecast":
            return found, "std", unit
    return [], "", ""


def _as_in_a_history(heading: str, index: FarmIndex, farms: Farms) -> tuple[list[int], str, str]:
    found = identify(heading, index)
    if not found[0] and len(farms.name) == 1:  # a lone farm needs no name
        return identify(f"{farms.name[0]} {heading}", index)
    return found


def _columns(table: SeriesTable, farms: Farms) -> dict[tuple[int, str], tuple[int, float]]:
    """For each farm and kind, its column and the MW in one of its units."""
    sheet, index = table.sheet, index_farms(farms)
    columns: dict[tuple[int, str], tuple[int, float]] = {}
    for column in table.figures:
        heading = sheet.header[column]
        found, kind, unit = _identify(heading, index, farms)
        farm = one_farm(found, farms, sheet.source, heading)
        if (farm, kind) in columns:
            both = f"{excerpt(sheet.header[columns[farm, kind][0]])} and {excerpt(heading)}"
            raise InputError(f"{sheet.source}: the columns {both} are for the same farm; remove one")
        if kind == "forecast" or any(row[column] != "" for row in sheet.rows):
            columns[farm, kind] = column, mw_per_unit(sheet, column, unit)

    for farm, name in enumerate(farms.name):
        if (farm, "forecast") not in columns:
            wanted = f"{name} forecast"
            slip = closest(words(wanted), {words(sheet.header[c]): sheet.header[c] for c in table.unknown})
            hint = f"did you mean {excerpt(wanted)} for {excerpt(slip)}? " if slip else ""
            raise InputError(
                f"{sheet.source} has no forecast for farm {excerpt(name)}; {hint}head a column {excerpt(wanted)}, "
                f"or '{farms.bus[farm]} forecast' by its bus"
            )
    return columns


def _without_actuals(sheet: Sheet, farms: Farms, measured: set[int]) -> list[str]:
    lacking = [excerpt(name) for farm, name in enumerate(farms.name) if farm not in measured]
    if not measured or not lacking:
        return []
    return [f"{sheet.source} has no actual for farm {listed(lacking)}, and a period is tested only with every farm's"]


def _unknown(table: SeriesTable, farms: Farms, given: set[tuple[int, str]]) -> list[str]:
    lacking = [f"{name} {kind}" for farm, name in enumerate(farms.name) for kind in KINDS if (farm, kind) not in given]
    meanings = {words(heading): heading for heading in lacking}
    mistyped, plain = {}, []
    for count, column in enumerate(table.unknown):
        heading = table.sheet.header[column]
        if count < 20 and (meant := closest(split_unit(heading)[0], meanings)):
            mistyped[excerpt(heading)] = excerpt(meant)
        else:
            plain.append(column)
    names, guesses = listed(list(mistyped)), listed(list(mistyped.values()))
    notes = [f"{table.sheet.source}: the column {names} is left out; did you mean {guesses}?"] * bool(mistyped)
    return notes + table.left_out(plain)
