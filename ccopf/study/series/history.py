"""The rows before --periods, as the history of errors where --errors is absent and one is needed."""

import numpy as np

from ccopf.errors import InputError, excerpt
from ccopf.options.declared import Options
from ccopf.tables.farms import FarmTable
from ccopf.tables.plausibility import FEWEST_SAMPLES
from ccopf.uncertainty.history import History
from ccopf.uncertainty.season import Season

ENOUGH_TO_WAIT = 24  # with this many rows whose delay has passed, the fit leaves out the later ones


def earlier_history(
    season: Season, table: FarmTable | None, options: Options, delay: int | None, source: str
) -> tuple[History | None, list[str]]:
    """None if no history is needed, or --errors gives it. `delay` is that of --learn; `source` names the series."""
    if table is None or options.errors is not None or not (need := _need(season, table, options, delay)):
        return None, []
    earlier = season.earlier or season.only(slice(0))
    errors = earlier.actual_mw - earlier.forecast_mw
    is_used = ~np.isnan(errors).any(axis=1)
    if is_used.sum() < FEWEST_SAMPLES:
        found = f", and there are only {is_used.sum()}" if is_used.any() else ""
        raise InputError(f"{need} give --errors FILE, or start --periods after some rows that have actuals{found}")
    if options.correlation is not None:
        raise InputError("the rows before --periods give the correlations, so --correlation would do nothing; drop it")

    notes = []
    is_known = is_used & (earlier.period + (delay or 0) <= season.period[0])
    if is_known.sum() >= ENOUGH_TO_WAIT:
        is_used = is_known
    elif not np.array_equal(is_known, is_used):
        notes.append(f"{source}: few rows precede --periods, so the first fit uses even those within --delay of it")
    name = f"{source} before period {season.period[0]}"
    history = History(name, errors[is_used], earlier.forecast_mw[is_used], float(earlier.hours[-1]))
    if not np.isnan(table.std_mw).all() or table.bias_mw.any():
        notes.append(f"{history.source}: these {is_used.sum():,} rows are the history, in place of std_mw and bias_mw")
    return history, notes


def _need(season: Season, table: FarmTable, options: Options, delay: int | None) -> str:
    """What needs a history, as the start of a message; empty for nothing."""
    if delay is not None:
        return "--learn needs past errors to start from;"
    if options.calibrate:
        return "--calibrate needs past errors to hold epsilon on;"
    for index, farm in np.argwhere(np.isnan(season.std_mw) & np.isnan(table.std_mw))[:1]:
        name = table.farms.name[farm]
        return (
            f"{season.tables_read[0].source}: farm {excerpt(name)} has no deviation in period {season.period[index]}; "
            f"give it in the column {excerpt(name + ' std')}, or as std_mw in the wind table, or"
        )
    return ""
