"""From a case, the options and the series to all that a season's periods are made of."""

import os
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ccopf.arrays import Floats
from ccopf.errors import InputError, excerpt
from ccopf.formats.cases import CaseSource, read_case
from ccopf.network.contingencies import find_outages
from ccopf.network.grid import Grid, build_grid
from ccopf.options.declared import Options, Seasonal
from ccopf.results.result import Model
from ccopf.study.case_changes import left_out
from ccopf.study.inputs import Inputs, read_inputs
from ccopf.study.series.limits import LimitNumbers
from ccopf.tables.contingencies import read_contingencies
from ccopf.tables.farms import read_farms
from ccopf.tables.generator_costs import has_cost, is_convex
from ccopf.tables.identified import listed_units
from ccopf.tables.series.season import read_season
from ccopf.tables.series.selection import select_periods
from ccopf.tables.sheet import source_name
from ccopf.uncertainty.season import Season
from ccopf.uncertainty.wind import capacities

DEFAULT_DELAY = 24
LARGE_GRID = 1000  # buses and branches; beyond, a year's flows and prices take hundreds of MB


@dataclass(frozen=True)
class Plans:
    """The options of coupled periods, as they are used."""

    horizon: int
    lookahead: int
    commit: bool
    mip_gap: float
    autocorrelation: float
    samples: int
    is_fitted: bool  # the autocorrelation, to the history


@dataclass(frozen=True, eq=False)
class SeasonInputs:
    base: Inputs  # before any series or --load-scale changes it
    fleet: Grid  # the same grid, with every unit that runs in some period
    season: Season
    options: Options
    seed: int
    delay: int | None  # None unless it learns
    past_forecast_mw: Floats | None  # for each row of the history, if it has them and they are learned from
    keeps_flows: bool = False  # each period's flows and prices
    plans: Plans | None = None  # None if each period is decided alone

    @cached_property
    def ahead(self) -> "SeasonInputs":
        """With the later periods that a plan may look ahead to."""
        return replace(self, season=self.season.with_later())

    @cached_property
    def limits(self) -> LimitNumbers:
        return LimitNumbers(self.fleet, self.options)

    @cached_property
    def std_mw(self) -> Floats:
        """Of each farm in each period, before anything is learned."""
        return np.where(np.isnan(self.season.std_mw), self.base.wind.std_mw, self.season.std_mw)

    @cached_property
    def capacity_mw(self) -> Floats:
        """Of each farm in each period; NaN where it is not known."""
        own, given = capacities(self.base.wind.farms, self.base.grid.case), self.season.capacity_mw
        return np.tile(own, (len(self.season), 1)) if given is None else np.where(np.isnan(given), own, given)

    @property
    def is_sequential(self) -> bool:
        """Whether a period depends on those before it."""
        return self.delay is not None or self.plans is not None

    @property
    def model(self) -> Model:
        return Model(self.base.grid.case, self.base.wind, np.zeros(0, np.uint64), None, self.base.contingencies)

    @property
    def outage_names(self) -> tuple[str, ...]:
        return self.base.contingencies.name if self.base.contingencies else ()


def read_season_inputs(source: CaseSource, options: Options, seasonal: Seasonal, seed: int) -> SeasonInputs:
    # The scale multiplies the series' loads too, so each period applies it.
    base = _read_base(source, replace(options, load_scale=options.load_scale and 1.0), seasonal)
    case, farms = base.grid.case, base.wind.farms
    season, warnings = read_season(seasonal.wind_series, seasonal.load_series, seasonal.generator_series, case, farms)
    if seasonal.periods is not None:
        season = select_periods(season, seasonal.periods)
    _check_deviations(base, season, source_name(seasonal.wind_series, "wind series"))
    if options.bounded:
        _check_capacities(base, season)
    if options.load_std:
        warnings.append("--load-std: the series holds no actual loads, so their errors are drawn, as --seed sets them")

    fleet = with_every_unit(base.grid, season)
    warnings += _check_costs(fleet, base.grid, seasonal)
    if options.contingencies is not None and (season.load or fleet.generator_count > base.grid.generator_count):
        base = _with_outages_of(fleet, season, base, options)
    tables = {name: getattr(seasonal, name) for name in ("wind_series", "load_series", "generator_series")}
    record = {
        name: None if table is None else source_name(table, name.replace("_", " ")) for name, table in tables.items()
    }
    if isinstance(source, str | os.PathLike):
        record["case"] = os.fspath(source)
    base = replace(base, record=base.record | record, warnings=(*base.warnings, *warnings))
    keeps_flows = seasonal.flows or fleet.bus_count + fleet.branch_count <= LARGE_GRID
    if not seasonal.learn:
        return SeasonInputs(base, fleet, season, options, seed, None, None, keeps_flows)

    past_forecast = base.history.forecast_mw if base.history else None
    if past_forecast is None:
        note = (
            f"{base.record['errors']} holds no forecasts, so --learn finds how the errors follow the forecast from "
            "the season alone; give each farm's forecast and actual for a better start"
        )
        base = replace(base, warnings=(*base.warnings, note))
    return SeasonInputs(base, fleet, season, options, seed, seasonal.delay or DEFAULT_DELAY, past_forecast, keeps_flows)


def _read_base(source: CaseSource, options: Options, seasonal: Seasonal) -> Inputs:
    """As for one solve, but the wind table need not give a σ that the series gives. Such a one is NaN."""
    if options.errors is not None:
        return read_inputs(source, options, seasonal)
    case = read_case(source)
    table = read_farms(options.wind, needs_std=False, case=case)
    farms, std, bias = table.farms, table.stated_std_mw, table.stated_bias_mw
    assert std is not None and bias is not None
    if not np.isnan(std).any():
        return read_inputs(case, options, seasonal)

    figures = {"forecast_mw": farms.forecast_mw, "std_mw": np.nan_to_num(std), "bias_mw": np.nan_to_num(bias)}
    filled = pd.DataFrame({"name": farms.name, "bus": farms.bus} | figures)
    inputs = read_inputs(table.case or case, replace(options, wind=filled), seasonal)
    return replace(
        inputs,
        wind=replace(inputs.wind, farms=farms, std_mw=std),
        record=inputs.record | {"wind": source_name(options.wind, "wind")},
        warnings=(*table.warnings, *inputs.warnings),
    )


def _check_deviations(base: Inputs, season: Season, name: str) -> None:
    index, farm = np.nonzero(np.isnan(season.std_mw) & np.isnan(base.wind.std_mw))
    if len(farm):
        farm_name = base.wind.farms.name[farm[0]]
        raise InputError(
            f"{name}: farm {excerpt(farm_name)} has no deviation in period {season.period[index[0]]}; give it in the "
            f"column {excerpt(farm_name + ' std')}, or as std_mw in the wind table, or give --errors FILE"
        )


def _check_capacities(base: Inputs, season: Season) -> None:
    farms = base.wind.farms
    is_unknown = np.isnan(capacities(farms, base.grid.case)) & np.ones((len(season), 1), dtype=bool)
    if season.capacity_mw is not None:
        is_unknown &= np.isnan(season.capacity_mw)
    for index, farm in np.argwhere(is_unknown)[:1]:
        name = farms.name[farm]
        raise InputError(
            f"{base.record['wind']}: --bounded needs each farm's capacity, and {excerpt(name)} has none in period "
            f"{season.period[index]}; give it as capacity_mw there, or in the wind series' column "
            f"{excerpt(name + ' capacity')}"
        )


def with_every_unit(grid: Grid, season: Season) -> Grid:
    units = grid.case.generators
    ever_runs = units.in_service.copy()
    for series in season.units:
        if series.field == "in_service":
            ever_runs[series.generator] |= (series.values > 0).any(axis=0)
    return build_grid(replace(grid.case, generators=replace(units, in_service=ever_runs)))


def _check_costs(fleet: Grid, grid: Grid, seasonal: Seasonal) -> list[str]:
    """A reader finds no fault with the cost of a unit that is off, and leaves 0 for one that it cannot use."""
    is_switched_on, cost = ~np.isin(fleet.generator_row, grid.generator_row), fleet.cost()
    if not is_switched_on.any():
        return []
    name = source_name(seasonal.generator_series, "generator series")
    cure = "give its cost_linear, with any cost_quadratic and cost_fixed, in --generators FILE"
    if rows := (fleet.generator_row[is_switched_on & ~is_convex(cost)] + 1).tolist():
        raise InputError(
            f"{name} switches on {listed_units(grid.case, rows)}, whose cost in the case is not convex; {cure}"
        )
    if rows := (fleet.generator_row[is_switched_on & ~has_cost(cost)] + 1).tolist():
        return [
            f"{name} switches on {listed_units(grid.case, rows)}, which runs for free, as no cost was read for it; "
            f"{cure}"
        ]
    return []


def _with_outages_of(fleet: Grid, season: Season, base: Inputs, options: Options) -> Inputs:
    """A unit that the series switches on can fail too, and a bus that it gives a load can be cut off."""
    assert base.outages is not None
    farms, buses = base.wind.farms.bus, fleet.case.buses
    if load := season.load:
        buses = replace(load, values=np.nansum(np.abs(load.values), axis=0, keepdims=True)).buses_at(0, buses)
    outdated = read_contingencies(options.contingencies, base.grid.case, farms)[1] + left_out(base.grid, base.outages)
    contingencies, notes = read_contingencies(
        options.contingencies, fleet.case, farms, buses.number[buses.load_mw != 0]
    )
    notes += left_out(fleet, find_outages(fleet, contingencies))
    warnings = (*(text for text in base.warnings if text not in outdated), *notes)
    outages = find_outages(base.grid, contingencies)
    return replace(base, contingencies=contingencies, outages=outages, warnings=warnings)
