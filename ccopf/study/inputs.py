"""From a case and options to the grid and the wind that a study works on."""

import math
import os
import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ccopf.arrays import Ints
from ccopf.errors import InputError
from ccopf.formats.cases import CaseSource, read_case
from ccopf.network.contingencies import Contingencies, Outages, find_outages
from ccopf.network.grid import Grid, build_grid, grid_warnings
from ccopf.network.names import row_name
from ccopf.network.redispatch import fixed_units_of_farms
from ccopf.options.declared import Coupling, Options
from ccopf.study.case_changes import Changed, change_case, left_out
from ccopf.tables.contingencies import read_contingencies
from ccopf.tables.correlation import read_correlation
from ccopf.tables.farms import FarmTable
from ccopf.tables.generators import check_responders
from ccopf.tables.sheet import source_name
from ccopf.uncertainty import wind as defaults
from ccopf.uncertainty.history import USUAL_TAIL, History, fit_wind
from ccopf.uncertainty.wind import Farms, Wind, capacities, default_farms, locate, uncertain_loads, uniform_correlation

FEW_SAMPLES = 100


@dataclass(frozen=True, eq=False)
class Inputs:
    grid: Grid
    wind: Wind
    history: History | None
    shrinkage: float
    record: dict[str, Any]  # the case and the wind options, as they were used
    warnings: tuple[str, ...]
    seconds: float  # spent on the grid, which is part of the solve
    contingencies: Contingencies | None = None
    outages: Outages | None = None
    # Where the file's own dispatch is used: the row of the unit that holds each farm's Pg, or −1.
    farm_unit: Ints | None = None


def read_inputs(source: CaseSource, options: Options, coupling: Coupling | None = None) -> Inputs:
    return inputs_of(source, change_case(read_case(source), options, coupling), options)


def inputs_of(
    source: CaseSource,
    changed: Changed,
    options: Options,
    history: History | None = None,
    is_own_dispatch: bool = False,
) -> Inputs:
    """A series may give a `history` in place of --errors."""
    case, table = changed.case, changed.farms
    start = time.perf_counter()
    grid = build_grid(case)
    seconds = time.perf_counter() - start
    grid.cost()
    warnings = [*case.warnings, *changed.warnings, *grid_warnings(grid)]
    record: dict[str, Any] = {"case": os.fspath(source) if isinstance(source, str | os.PathLike) else case.name}
    if table is None:
        table = _default_farms(grid, options, record)
    else:
        record["wind"] = source_name(options.wind, "wind")
    farms, shrinkage = table.farms, 0.0
    locate(farms, grid)
    if options.bounded:
        farms = _with_unit_capacities(farms, grid)
    warnings += table.warnings

    if options.errors is not None:
        from ccopf.tables.history import read_history  # the readers of times are slow to import

        history, notes = read_history(options.errors, farms, table.stated_std_mw, table.stated_bias_mw)
        farms, more = _with_past_forecasts(farms, history)
        record["errors"] = history.source
        warnings += notes + more
    if history:
        # Calibration bounds each limit by its variance on these very samples, so it must not be shrunk.
        wind, shrinkage = fit_wind(farms, history, may_shrink=not options.calibrate)
        record["wind_std"] = None
        warnings += _fit_warnings(history, shrinkage)
    else:
        value = options.correlation
        if value is None:
            value = defaults.DEFAULT_CORRELATION if options.wind is None else 0.0
        if isinstance(value, float):
            correlation = uniform_correlation(value, len(farms.name))
        else:
            (correlation, notes), value = read_correlation(value, farms), source_name(value, "correlation")
            warnings += notes
        wind = Wind(farms, table.bias_mw, table.std_mw, correlation)
        record["correlation"] = None if options.no_wind else value
    wind = replace(wind, loads=uncertain_loads(grid, options.load_std or 0.0))
    farm_unit = None
    if is_own_dispatch or options.redispatch_cost is not None:
        grid, farm_unit, notes = _without_fixed_farms(grid, farms)
        case, warnings = grid.case, warnings + notes
        if grid.generator_count > 1 and not grid.generators.own_mw.any():
            warnings.append(f"{case.name}: every Pg is 0, so it holds no real dispatch; solve it with costs instead")
    if options.generators is not None:
        check_responders(options.generators, grid, wind)

    contingencies = outages = None
    if options.contingencies is not None:
        contingencies, notes = read_contingencies(options.contingencies, case, farms.bus)
        outages = find_outages(grid, contingencies)
        warnings += notes + left_out(grid, outages)
    for name in ("generators", "branches", "interfaces", "costs", "contingencies"):
        if getattr(options, name) is not None:
            record[name] = source_name(getattr(options, name), name)
    return Inputs(grid, wind, history, shrinkage, record, tuple(warnings), seconds, contingencies, outages, farm_unit)


def _without_fixed_farms(grid: Grid, farms: Farms) -> tuple[Grid, Ints, list[str]]:
    """An exported dispatch holds its farms as fixed units, which would else count twice."""
    case, units = grid.case, grid.case.generators
    named = np.flatnonzero(np.isfinite(np.append(units.own_mw, np.nan)[farms.generator]))
    rows = fixed_units_of_farms(case, farms.bus, farms.forecast_mw, named)
    fixed, notes = rows[rows >= 0], []
    if len(fixed):
        running = units.in_service & ~np.isin(np.arange(len(units.bus)), fixed)
        grid = build_grid(replace(case, generators=replace(units, in_service=running)))
        notes.append(
            f"{case.name}: {len(fixed)} unit(s) of fixed output at the farms' buses are taken for those farms, so "
            f"that none counts twice (first: {row_name(case, False, fixed[0])})"
        )
    rows[named] = farms.generator[named]
    return grid, rows, notes


def _with_past_forecasts(farms: Farms, history: History) -> tuple[Farms, list[str]]:
    """A farm with no forecast of its own has the mean of the history's."""
    is_lacking = np.isnan(farms.forecast_mw)
    if not is_lacking.any():
        return farms, []
    place = farms.place[int(np.argmax(is_lacking))]
    if history.forecast_mw is None:
        raise InputError(f"{place}: the farm has no forecast, and nor has {history.source}; give it as forecast_mw")
    forecast = np.where(is_lacking, history.forecast_mw.mean(axis=0), farms.forecast_mw)
    note = f"{place}: a farm with no forecast_mw is dispatched at the mean of its forecasts in {history.source}"
    return replace(farms, forecast_mw=forecast), [note]


def _with_unit_capacities(farms: Farms, grid: Grid) -> Farms:
    """A farm that is one of the case's units, and has no capacity_mw, has that unit's Pmax."""
    capacity = capacities(farms, grid.case)
    for farm in np.flatnonzero(np.isnan(farms.capacity_mw) & (farms.forecast_mw > 1.001 * capacity)):
        raise InputError(
            f"{farms.place[farm]}: the forecast of {farms.forecast_mw[farm]:g} MW is above the unit's Pmax of "
            f"{capacity[farm]:g} MW, which --bounded takes as its capacity; give the farm's capacity_mw"
        )
    return replace(farms, capacity_mw=capacity)


def _default_farms(grid: Grid, options: Options, record: dict[str, Any]) -> FarmTable:
    share = defaults.DEFAULT_SHARE if options.wind_share is None else options.wind_share
    std = defaults.DEFAULT_STD if options.wind_std is None else options.wind_std
    farms = default_farms(grid, 0 if options.no_wind else options.farms, share)
    count, warnings = len(farms.name), []
    if not options.no_wind:
        record |= {"farms": count or None, "wind_share": share, "wind_std": std}
        if count < (options.farms or 1):
            warnings.append(f"{grid.case.name}: only {count} buses have load, so the default wind has {count} farms")
    return FarmTable(farms, std * farms.forecast_mw, np.zeros(count), tuple(warnings))


def _fit_warnings(history: History, shrinkage: float) -> list[str]:
    found, (samples, farms) = [], history.errors.shape
    # The large errors decide a deviation, whatever ε is.
    if (worth := history.effective_samples(USUAL_TAIL)) < FEW_SAMPLES:
        doubt = 1 / math.sqrt(2 * max(worth - 1, 1))
        found.append(
            f"{samples} samples, worth {worth:.0f} independent ones, fix each deviation only to about "
            f"±{doubt:.0%}; give more, or allow for it with --std-margin {2 * doubt:.2g}"
        )
    if shrinkage > 0:
        found.append(
            f"{samples} samples are few for {farms} farms, so the correlations are shrunk {shrinkage:.0%} of "
            "the way to their mean"
        )
    return [f"{history.source}: {text}" for text in found]
