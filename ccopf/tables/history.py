"""The error table to samples: each farm's error, or its actual minus its forecast, without the rows that have gaps."""

import numpy as np

from ccopf.arrays import Bools, Floats
from ccopf.errors import InputError, excerpt
from ccopf.tables.cells import listed
from ccopf.tables.headings import index_farms
from ccopf.tables.history_layouts import Layout, find_layout, header_score
from ccopf.tables.numbers import read_numbers, why_no_number
from ccopf.tables.sheet import TableSource, read_sheet
from ccopf.uncertainty.history import History
from ccopf.uncertainty.plausibility import Expected, check_history
from ccopf.uncertainty.wind import Farms, Wind

GAPS = frozenset(["", "nan", "na", "n/a", "n.a.", "#n/a", "null", "none", "missing", "-", "--", "–", "—", "?", "."])
ENOUGH_ROWS = 100  # with fewer left, a table that is half gaps is refused

# What loggers write for a missing value.
_NINES = [999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 99999.9, 999999, 9999999, 99999999]
_CODES = np.array(
    [*_NINES, *np.negative(_NINES), -99, -99.9, -99.99, -6999, -7777, -8888, -32767, -32768, 32767, 65535]
)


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
    layout, given, notes = _read_figures(source, farms)
    difference = given["actual"] - given["forecast"]
    history = History(layout.sheet.source, np.where(np.isnan(difference), given["error"], difference))
    notes += _disagreement(history, farms, given["error"])

    unknown = np.full(len(farms.name), np.nan)
    if model is not None:
        expected = Expected(farms, model.std_mw, model.mean_mw, is_test=True)
    else:
        expected = Expected(farms, unknown if std_mw is None else std_mw, unknown if bias_mw is None else bias_mw)
    notes += check_history(history, expected, given["actual"])
    return history, [*layout.sheet.warnings, *layout.warnings, *notes]


def read_forecast_history(source: TableSource, farms: Farms) -> Floats | None:
    """The forecasts in MW, a row for each sample that `read_history` keeps; None unless every farm has them."""
    forecast = _read_figures(source, farms)[1]["forecast"]
    return None if np.isnan(forecast).any() else forecast


def _read_figures(source: TableSource, farms: Farms) -> tuple[Layout, dict[str, Floats], list[str]]:
    """Each farm's error, actual and forecast in MW, with NaN for those that the table lacks; and any warnings."""
    index = index_farms(farms)
    sheet = read_sheet(source, "error", lambda cells: header_score(cells, index))
    layout = find_layout(sheet, farms, index)
    if not layout.sheet.rows:
        raise InputError(f"{sheet.source} has no rows under its header; add a row for each sample")
    values, notes = _complete_samples(layout)

    shape = (len(values), len(farms.name))
    given = {kind: np.full(shape, np.nan) for kind in ("error", "actual", "forecast")}
    for series, column in zip(layout.series, values.T, strict=True):
        given[series.kind][:, series.farm] = column * series.mw_per_unit
    return layout, given, notes


def _complete_samples(layout: Layout) -> tuple[Floats, list[str]]:
    """A column for each of the layout's series, in the table's own units."""
    sheet = layout.sheet
    columns, position = np.unique([series.column for series in layout.series], return_inverse=True)
    rows = np.column_stack([series.rows for series in layout.series])
    cells = read_numbers(sheet, columns.tolist(), gaps=GAPS)
    values = np.where(rows >= 0, cells[rows, position], np.nan)

    is_code = np.zeros(values.shape, dtype=bool)
    for at in np.flatnonzero(np.isin(values, _CODES).any(axis=0)):
        is_code[:, at] = marks_a_gap(values[:, at], is_output=layout.series[at].kind != "error")
    is_blank = np.isnan(values)
    is_complete = ~(is_blank | is_code).any(axis=1)
    if is_complete.sum() < ENOUGH_ROWS and is_complete.mean() <= 0.5:
        raise _too_many_gaps(layout, is_blank | is_code, is_code)

    def dropped(is_gap: Bools, reason: str) -> list[str]:
        has_gap = is_gap.any(axis=1)
        if not has_gap.any():
            return []
        # A long table may lack a farm's row altogether; another row of that time then shows the place.
        places = np.where(rows >= 0, rows, rows.max(axis=1, keepdims=True))[is_gap]
        share = f"{has_gap.sum():,} of {len(values):,} {'rows' if len(values) == len(sheet.rows) else 'times'}"
        return [f"{sheet.source}: dropped {share} {reason} ({sheet.places(places.tolist())})"]

    codes = listed([f"{code:.10g}" for code in np.unique(values[is_code])])
    notes = dropped(is_blank, "with a gap") + dropped(is_code, f"with {codes}, taken for the mark of a gap")
    return values[is_complete], notes


def marks_a_gap(values: Floats, is_output: bool) -> Bools:
    """Which values mark a gap. A real error may be -99 too, so a code must also stand apart from the rest."""
    is_candidate = np.isin(values, _CODES)
    rest = values[~is_candidate & ~np.isnan(values)]
    is_code = is_candidate & (np.abs(values) > 2 * np.abs(rest).max(initial=0))
    is_lowest = is_candidate & (values < rest.min(initial=0))
    if is_output:
        return is_code | is_lowest
    is_lowest &= values <= -999
    return is_code | (is_lowest & (is_lowest.sum() > 1))


def _too_many_gaps(layout: Layout, is_gap: Bools, is_code: Bools) -> InputError:
    sheet = layout.sheet
    worst = int(np.argmax(is_gap.sum(axis=0)))
    sample = int(np.argmax(is_gap[:, worst]))
    row, column = int(layout.series[worst].rows[sample]), layout.series[worst].column
    share = f"{is_gap.any(axis=1).sum():,} of {len(is_gap):,}"
    if row < 0:
        return InputError(f"{sheet.source}: {share} times lack a row for some farm; give all farms the same times")
    cell = sheet.rows[row][column]
    fault = f"{cell} marks a gap; fill it in" if is_code[sample, worst] else why_no_number(cell)
    return InputError(f"{sheet.place(row, column)}: {fault}. With gaps in {share} rows, too few would be left")


def _disagreement(history: History, farms: Farms, stated: Floats) -> list[str]:
    """Where a farm has all three columns, its error should be its actual minus its forecast."""
    differs = np.abs(stated - history.errors).mean(axis=0) > 0.05 * np.abs(history.errors).mean(axis=0)
    names = [excerpt(farms.name[farm]) for farm in np.flatnonzero(differs)]
    if not names:
        return []
    return [f"{history.source}: the error column of {listed(names)} is not actual minus forecast, and is left out"]
