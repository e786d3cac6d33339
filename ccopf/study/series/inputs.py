"""From a case, the options and the series to all that a season's periods are made of."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ccopf.arrays import Floats
from ccopf.errors import InputError, excerpt
from ccopf.formats.cases import CaseSource, read_case
from ccopf.network.contingencies import find_outages
from ccopf.network.grid import Grid, build_grid
from ccopf.options.declared import Options, Seasonal
from ccopf.results.result import Model
from ccopf.study.case_changes import Changed, change_case, left_out
from ccopf.study.inputs import Inputs, inputs_of
from ccopf.study.series.history import earlier_history
from ccopf.study.series.limits import LimitNumbers
from ccopf.tables.contingencies import read_contingencies
from ccopf.tables.farms import FarmTable
from ccopf.tables.generator_costs import has_cost, is_convex
from ccopf.tables.identified import listed_units
from ccopf.tables.series.season import SERIES_OPTIONS, read_season
from ccopf.tables.sheet import source_name
from ccopf.uncertainty.history import History
from ccopf.uncertainty.season import Season
from ccopf.uncertainty.wind import Farms, capacities

NO_FARMS = Farms((), np.zeros(0, dtype=np.int64), np.zeros(0))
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
    unscaled = replace(options, load_scale=options.load_scale and 1.0)
    changed = change_case(read_case(source), unscaled, seasonal)
    table = changed.farms and _as_stated(changed.farms)
    season, warnings = read_season(seasonal, changed.case, table.farms if table else NO_FARMS)
    delay = (seasonal.delay or max(round(24 / season.hours[0]), 1)) if seasonal.learn else None
    history, notes = earlier_history(season, table, options, delay, season.tables_read[0].source)
    warnings += notes
    if not (history or seasonal.learn):
        season = replace(season, earlier=None)
    base = _base(source, replace(changed, farms=table), unscaled, season, history)
    if options.bounded:
        _check_capacities(base, season)
    if options.load_std and season.actual_load is None:
        warnings.append("--load-std: the series holds no actual loads, so their errors are drawn, as --seed sets them")

    fleet = with_every_unit(base.grid, season)
    warnings += _check_costs(fleet, base.grid, season)
    if options.contingencies is not None and (season.load or fleet.generator_count > base.grid.generator_count):
        base = _with_outages_of(fleet, season, base, options)
    record = {name: _source_names(seasonal, name) for name in SERIES_OPTIONS}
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
    return SeasonInputs(base, fleet, season, options, seed, delay, past_forecast, keeps_flows)


def _as_stated(table: FarmTable) -> FarmTable:
    """A σ that the wind table does not give is NaN."""
    assert table.stated_std_mw is not None and table.stated_bias_mw is not None
    return replace(table, std_mw=table.stated_std_mw, bias_mw=np.nan_to_num(table.stated_bias_mw))


def _base(source: CaseSource, changed: Changed, options: Options, season: Season, history: History | None) -> Inputs:
    """As for one solve. A farm with no forecast_mw has its first period's, which no later row can change."""
    table = changed.farms
    if table is None:
        return inputs_of(source, changed, options)

    def filled(farms: Farms, forecast_mw: Floats) -> Farms:
        return replace(farms, forecast_mw=np.where(np.isnan(table.farms.forecast_mw), forecast_mw, farms.forecast_mw))

    # --errors is checked against each farm's size, of which one calm period says little.
    typical = replace(table, farms=filled(table.farms, season.forecast_mw.mean(axis=0)))
    base = inputs_of(source, replace(changed, farms=typical), options, history)
    return replace(base, wind=replace(base.wind, farms=filled(base.wind.farms, season.forecast_mw[0])))


def _source_names(seasonal: Seasonal, option: str) -> str | list[str] | None:
    """A list only where there are several."""
    names = [source_name(source, option.replace("_", " ")) for source in getattr(seasonal, option)]
    return names if len(names) > 1 else next(iter(names), None)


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


def _check_costs(fleet: Grid, grid: Grid, season: Season) -> list[str]:
    """A reader finds no fault with the cost of a unit that is off, and leaves 0 for one that it cannot use."""
    is_switched_on, cost = ~np.isin(fleet.generator_row, grid.generator_row), fleet.cost()
    if not is_switched_on.any():
        return []
    name = " + ".join(read.source for read in season.tables_read if read.option == "generator_series")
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
