"""The error table to samples: each farm's error, or its actual minus its forecast, without the rows that have gaps."""

import numpy as np

from ccopf.arrays import Bools, Floats
from ccopf.errors import InputError, excerpt
from ccopf.tables.cells import listed
from ccopf.tables.farm_columns import by_farm, no_row_for, quantity_of, read_farm_table
from ccopf.tables.headings import slip_hint, split_unit
from ccopf.tables.numbers import why_no_number
from ccopf.tables.plausibility import check_errors, gap_codes, listed_codes
from ccopf.tables.sheet import TableSource
from ccopf.tables.timed import TimedTable
from ccopf.tables.times.stamps import HOUR
from ccopf.tables.times.time_columns import find_time
from ccopf.tables.times.timeline import instants, read_timelines
from ccopf.uncertainty.history import History
from ccopf.uncertainty.wind import Farms, Wind

QUANTITIES = ("error", "actual", "forecast")
ENOUGH_ROWS = 100  # with fewer left, a table that is half gaps is refused


def read_history(
    source: TableSource,
    farms: Farms,
    std_mw: Floats | None = None,
    bias_mw: Floats | None = None,
    model: Wind | None = None,
) -> tuple[History, list[str]]:
    """The samples, checked against their farms, and any warnings.

    `std_mw` and `bias_mw` are what the wind table states, NaN where it is silent. For errors that test a
    dispatch, give its `model` in their place: such errors may well be wider or narrower than that.
    """
    table = read_farm_table(source, farms, "error", QUANTITIES, cure="")
    sheet = table.sheet
    _check_columns(table, farms)
    if table.has_energy:
        given = find_time(sheet, table.times)
        table = table.with_times(read_timelines(sheet, given)[0] if given else None)
    reason = "no farm fits the column" if sheet.cell_lines is None else "ccopf has no use for the column"
    notes = [*sheet.warnings, *sheet.left_out(sheet.names(table.unknown), reason), *_pasted_twice(table)]
    values, dropped = _complete_rows(table)
    stated, actual, forecast = (by_farm(table, values, quantity, farms) for quantity in QUANTITIES)
    errors = np.where(np.isnan(actual - forecast), stated, actual - forecast)
    notes += dropped + _disagreement(sheet.source, farms, errors, stated)

    if model is not None:
        std_mw, bias_mw = model.std_mw, model.mean_mw
    in_mw = ~np.isin(np.arange(len(farms.name)), table.elements[~table.states_unit])
    notes += check_errors(sheet.source, errors, actual, farms, std_mw, bias_mw, model is not None, in_mw)
    return History(sheet.source, errors, None if np.isnan(forecast).any() else forecast, _step_hours(table)), notes


def _step_hours(table: TimedTable) -> float | None:
    """As its first rows show it. A history need have no times, so any fault in them only leaves it unknown."""
    first_rows = table.sheet.only(range(min(len(table.sheet.rows), ENOUGH_ROWS)))
    try:
        given = find_time(first_rows, table.times)
        seconds = instants(given) if given else None
    except InputError:
        return None
    steps = np.abs(np.diff(seconds or [0.0]))
    return float(np.median(steps)) / HOUR if len(steps) and np.median(steps) > 0 else None


def _check_columns(table: TimedTable, farms: Farms) -> None:
    """Every farm needs its error, or both its actual and its forecast."""
    sheet, unknown = table.sheet, table.sheet.names(table.unknown)
    if not table.columns and any(quantity_of(split_unit(heading)[0]) in QUANTITIES for heading in unknown):
        raise InputError(
            f"{sheet.source} does not say which farm its figures are for: its header reads {sheet.quoted_header}; "
            f"{slip_hint('farm', unknown)}add a column farm, or put the farms' names in the headings"
        )
    at = {heading[:2]: at for at, heading in enumerate(table.headings)}
    for farm, name in enumerate(farms.name):
        given = [quantity for quantity in QUANTITIES if (farm, quantity) in at]
        if not given and table.label_heading:
            raise no_row_for(table, farms, farm)
        if not given:
            cure = f"{slip_hint(name, unknown, ignoring=quantity_of)}head one with that name or with its bus"
            raise sheet.lacks(f"column for farm {excerpt(name)}", f"{cure}, {farms.bus[farm]}")
        if ("actual" in given) != ("forecast" in given):
            lacking = "forecast" if "actual" in given else "actual"
            raise InputError(
                f"{sheet.source}: the column {table.quoted(at[farm, given[-1]])} has no partner; "
                f"{slip_hint(f'{name} {lacking}', unknown) or slip_hint(lacking, unknown)}give farm {excerpt(name)} "
                "one column for its actual and one for its forecast, or its error alone"
            )


def _pasted_twice(table: TimedTable) -> list[str]:
    """Rows that repeat an earlier one, its time included, would pass for new evidence."""
    sheet = table.sheet
    first: dict[tuple[object, ...], int] = {}
    repeats = [
        row for row, cells in enumerate(sheet.rows) if table.times and first.setdefault(tuple(cells), row) != row
    ]
    if len(repeats) <= 0.01 * len(sheet.rows):
        return []
    return [f"{sheet.source}: {sheet.places(repeats)} repeat earlier rows, time and all, and count again; remove them"]


def _complete_rows(table: TimedTable) -> tuple[Floats, list[str]]:
    """The rows without a gap, in MW, and warnings of the others."""
    sheet, values = table.sheet, table.numbers()
    in_mw = table.in_mw(values)
    is_blank, is_code = np.isnan(values), gap_codes(values, is_error=table.quantities == "error")
    is_complete = ~(is_blank | is_code).any(axis=1)
    if is_complete.sum() < ENOUGH_ROWS and is_complete.mean() <= 0.5:
        raise _too_many_gaps(table, is_blank | is_code, is_code)

    total = f"{len(values):,} {'rows' if sheet.cell_lines is None else 'times'}"
    reasons = (is_blank, "a gap"), (is_code, f"{listed_codes(values[is_code])}, taken for the mark of a gap")
    notes = [
        f"{sheet.source}: dropped {is_gap.any(axis=1).sum():,} of {total} with {reason} ({table.places(is_gap)})"
        for is_gap, reason in reasons
        if is_gap.any()
    ]
    return in_mw[is_complete], notes


def _too_many_gaps(table: TimedTable, is_gap: Bools, is_code: Bools) -> InputError:
    sheet = table.sheet
    worst = int(np.argmax(is_gap.sum(axis=0)))
    row, column = int(np.argmax(is_gap[:, worst])), table.columns[worst]
    share = f"{is_gap.any(axis=1).sum():,} of {len(is_gap):,}"
    if sheet.cell_lines is not None and not sheet.cell_lines[row, column]:
        return InputError(f"{sheet.source}: {share} times lack a row for some farm; give all farms the same times")
    cell = sheet.rows[row][column]
    fault = f"{cell} marks a gap; fill it in" if is_code[row, worst] else why_no_number(cell)
    return InputError(f"{sheet.place(row, column)}: {fault}. With gaps in {share} rows, too few would be left")


def _disagreement(source: str, farms: Farms, errors: Floats, stated: Floats) -> list[str]:
    """Where a farm has all three columns, its error should be its actual minus its forecast."""
    differs = np.abs(stated - errors).mean(axis=0) > 0.05 * np.abs(errors).mean(axis=0)
    names = listed([excerpt(farms.name[farm]) for farm in np.flatnonzero(differs)])
    return [f"{source}: the error column of {names} is not actual minus forecast, and is left out"] if names else []
