"""Whether a wind series can be these farms' output in MW. What cannot be is refused, and what is odd is warned of."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ccopf.arrays import Bools, Floats, Ints
from ccopf.errors import InputError, excerpt
from ccopf.tables.series.table import note_cells
from ccopf.tables.sheet import Sheet
from ccopf.uncertainty.history import History
from ccopf.uncertainty.plausibility import PATTERN_SAMPLES, PER_UNIT_PEAK, Expected, check_history
from ccopf.uncertainty.wind import Farms

LARGE_FARM_MW = 20  # one that never passes a MW or two is far more likely given in per unit
CALM_PERIODS = 100  # a single farm may be becalmed for this long


def check_sizes(
    sheet: Sheet, columns: Sequence[int], values: Floats, kind: NDArray[np.str_], farm: Ints, farms: Farms
) -> list[str]:
    """Each column of `values` against the size of its `farm`. Returns the warnings."""
    capacity = farms.capacity_mw[farm]
    size = np.fmax(capacity, farms.forecast_mw[farm])
    count = (~np.isnan(values)).sum(axis=0)
    peak = np.nan_to_num(np.abs(values)).max(axis=0)

    def mostly(cells: Bools) -> Bools:
        return cells.sum(axis=0) > count / 2

    def refuse(bad: Bools, fault: str) -> None:
        if bad.any():
            at = int(np.argmax(bad))
            figures = f"its figures reach {peak[at]:,.2f} for a farm of {size[at]:,.1f} MW"
            raise InputError(f"{sheet.source}, column {excerpt(sheet.header[columns[at]])}: {figures}, {fault}")

    # A calm hour's forecast says little of a farm's size, so alone it refuses only what no farm gives.
    in_kw = mostly(values > 30 * size) & ((capacity > 0) | mostly(values > 3000))
    refuse(in_kw, "so they look like kW; give them in MW, or put (kW) in the heading")
    # An actual only tests the dispatch, so it is given more room than a forecast.
    is_beyond = mostly(values > np.where(kind == "actual", 2, 1.1) * capacity)
    refuse(is_beyond, "and most pass its capacity_mw; check the unit, and that the column is this farm's")
    is_error = (values < -0.05 * np.fmax(size, peak)).sum(axis=0) > np.maximum(0.25 * count, PATTERN_SAMPLES / 2)
    is_error &= np.abs(np.nansum(values, axis=0)) < 0.5 * np.nansum(np.abs(values), axis=0)
    refuse(is_error, "and are as often negative, so they look like errors; give the farm's output")

    is_judged = (size >= LARGE_FARM_MW) & (peak > 0)
    is_tiny = is_judged & (peak <= PER_UNIT_PEAK) & ((kind != "std") | (peak < 0.005 * size))
    # A few calm hours at one farm prove nothing, but the same at every farm does.
    is_everywhere = np.array([is_tiny[is_judged & (kind == name)].all() for name in kind])
    is_sure = (count >= CALM_PERIODS) | (is_everywhere & (count >= 3))
    refuse(is_tiny & is_sure & (kind != "std"), "so they look like per unit; give them in MW")

    remarks = (
        (is_tiny & (values > 0), "the figures are tiny for the farm; if they are in per unit, give them in MW"),
        (values > np.where(kind == "actual", 1.1, 1.001) * capacity, "above the farm's capacity_mw, and used as it is"),
        (values < -0.05 * np.fmax(size, peak), "the actual is well below zero, and is used as it is"),
    )
    return [note for odd, remark in remarks for note in note_cells(sheet, columns, odd, remark)]


def check_errors(source: str, forecast: Floats, actual: Floats, farms: Farms) -> list[str]:
    """Stuck meters, copied columns and the like, as in a history that tests a dispatch."""
    is_tested = ~np.isnan(actual).any(axis=1)
    if is_tested.sum() < PATTERN_SAMPLES:
        return []
    unknown = np.full(len(farms.name), np.nan)
    # Sizes were checked cell by cell, and the season's own forecasts say more than the wind table's one.
    typical = Farms(farms.name, farms.bus, forecast.mean(axis=0))
    history = History(source, (actual - forecast)[is_tested])
    try:
        return check_history(history, Expected(typical, unknown, unknown, is_test=True), actual[is_tested])
    except InputError:
        # What is refused there is errors in another unit, or outputs given as errors. These are outputs in MW.
        return [f"{source}: the actuals are implausibly near the forecasts, or always on one side; check the columns"]
