"""The wind series: each farm's forecast, and perhaps its deviation and its actual output."""

import numpy as np

from ccopf.arrays import Floats
from ccopf.errors import InputError, excerpt
from ccopf.tables.cells import listed
from ccopf.tables.farm_columns import by_farm, read_farm_table
from ccopf.tables.headings import closest, slip_hint, split_unit, words
from ccopf.tables.plausibility import check_outputs, check_season_errors, gap_codes, listed_codes
from ccopf.tables.sheet import TableSource
from ccopf.tables.timed import TimedTable
from ccopf.uncertainty.wind import Farms

QUANTITIES = ("forecast", "std", "actual")


def open_wind_series(source: TableSource, farms: Farms) -> TimedTable:
    example = excerpt(f"{farms.name[0]} forecast") if farms.name else "NAME forecast"
    cure = f"give each farm a column of its own, headed as in {example}"
    return read_farm_table(source, farms, "wind series", QUANTITIES, cure)


def read_wind_figures(table: TimedTable, farms: Farms) -> tuple[dict[str, Floats], list[str]]:
    """Each of the QUANTITIES as periods × farms, in MW, with NaN where the table is silent; and any warnings."""
    is_empty = np.array([table.sheet.is_empty(column) for column in table.columns])
    table = table.without(is_empty & (table.quantities != "forecast"))
    _check_columns(table, farms)
    quantity, mw_per_unit, values = table.quantities, table.mw_per_unit(), table.numbers()

    size = np.fmax(farms.capacity_mw, farms.forecast_mw)[table.elements]
    is_blank, is_code = np.isnan(values), gap_codes(values, usual_mw=size)
    cure = "fill it in, or remove the row"
    table.refuse(is_code & (quantity != "actual"), f"{{}} marks a gap; {cure}")
    table.refuse(is_blank & (quantity == "forecast"), f"the forecast is missing; {cure}")
    table.refuse((values < 0) & (quantity != "actual"), "{} is negative; give 0 or more")
    untested = "so the period is dispatched but not tested"
    notes = table.note(is_blank & (quantity == "actual"), f"the actual is missing, {untested}")
    notes += table.note(is_code, f"{listed_codes(values[is_code])} is taken for the mark of a gap, {untested}")
    notes += table.note(is_blank & (quantity == "std"), "the cell is empty, so σ comes from --errors or the wind table")

    values = np.where(is_code, np.nan, values) * mw_per_unit
    figures = {name: by_farm(table, values, name, farms) for name in QUANTITIES}
    notes += check_outputs(table, values, farms)
    notes += check_season_errors(table.sheet.source, figures["forecast"], figures["actual"], farms)
    return figures, notes + _without_actuals(table, farms) + _unknown(table, farms)


def _lacking(table: TimedTable, farms: Farms, quantity: str) -> list[int]:
    return np.setdiff1d(np.arange(len(farms.name)), table.elements[table.quantities == quantity]).tolist()


def _check_columns(table: TimedTable, farms: Farms) -> None:
    if lacking := _lacking(table, farms, "forecast"):
        name, bus = farms.name[lacking[0]], farms.bus[lacking[0]]
        hint = slip_hint(f"{name} forecast", table.sheet.names(table.unknown))
        raise InputError(
            f"{table.sheet.source} has no forecast for farm {excerpt(name)}; {hint}head a column "
            f"{excerpt(f'{name} forecast')}, or '{bus} forecast' by its bus"
        )


def _without_actuals(table: TimedTable, farms: Farms) -> list[str]:
    names = [excerpt(farms.name[farm]) for farm in _lacking(table, farms, "actual")]
    if len(names) in (0, len(farms.name)):
        return []
    return [
        f"{table.sheet.source} has no actual for farm {listed(names)}, and a period is tested only with every farm's"
    ]


def _unknown(table: TimedTable, farms: Farms) -> list[str]:
    lacking = [f"{farms.name[farm]} {name}" for name in QUANTITIES for farm in _lacking(table, farms, name)]
    meanings = {words(heading): heading for heading in lacking}
    unknown = table.sheet.names(table.unknown)
    slips = {heading: meant for heading in unknown[:20] if (meant := closest(split_unit(heading)[0], meanings))}
    names, guesses = (listed([excerpt(text) for text in texts]) for texts in (slips, slips.values()))
    notes = [f"{table.sheet.source}: the column {names} is left out; did you mean {guesses}?"] * bool(slips)
    return notes + table.sheet.left_out([heading for heading in unknown if heading not in slips])
