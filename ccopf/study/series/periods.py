"""Each period's grid, wind and outages. They all share one factorisation."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ccopf.arrays import Bools, Floats, ratio, take
from ccopf.dc.model.exposure import Exposure, expose
from ccopf.dc.model.problem import Problem
from ccopf.dc.network import DcNetwork
from ccopf.dc.outages.screen import Security, secure
from ccopf.dc.solve import Request
from ccopf.network.changes import scale_load
from ccopf.network.contingencies import Outages, find_outages
from ccopf.network.grid import Grid, positions
from ccopf.study.series.inputs import SeasonInputs
from ccopf.study.series.limits import LimitNumbers
from ccopf.study.series.records import Record
from ccopf.study.solve import Study, dc_request
from ccopf.uncertainty.history import History
from ccopf.uncertainty.wind import Wind, uncertain_loads
from ccopf.validation.actuals import OutageEffects


@dataclass(frozen=True, eq=False)
class Period:
    index: int  # in the season, from 0
    limits: LimitNumbers
    request: Request  # what `ccopf solve` would ask of this period
    effects: tuple[OutageEffects, ...]  # the validator's own view of the outages
    keeps_flows: bool  # and prices, for the season's tables
    like: Problem | None = None  # one that differs only in its wind and load

    @cached_property
    def problem(self) -> Problem:
        return self.request.problem(self.like)


class Periods:
    """Makes the periods, and keeps what one can use of the last."""

    def __init__(self, inputs: SeasonInputs) -> None:
        self.inputs, base = inputs, inputs.base
        study = Study(replace(base, wind=replace(base.wind, std_mw=np.nan_to_num(base.wind.std_mw))))
        self._template = dc_request(study, inputs.options, inputs.seed)
        self._unit_bus = positions(base.grid.buses.number, base.grid.case.generators.bus)
        self._units: Floats | None = None  # those that the outages below are for
        self._outages: Outages | None = None
        self._security: Security | None = None
        self._effects: tuple[OutageEffects, ...] = ()

    def forget_screens(self) -> None:
        """What a screen has seen steers a solver's path, and so its choice among equal optima."""
        self._security = None

    def of(self, record: Record) -> Period:
        """The period of this record, without any units that its plan left off."""
        decision, fleet = record.decision, self.inputs.fleet
        is_known = decision.on.size and not np.isnan(decision.on).any()
        on = np.isin(np.arange(len(self._unit_bus)), fleet.generator_row[decision.on[0] == 1]) if is_known else None
        return self.at(int(decision.index[0]), on)

    def at(self, index: int, may_run: Bools | None = None) -> Period:
        """`may_run` is for each generator of the case."""
        network = self._network(index, may_run)
        wind = self._wind(index, network.grid)
        self._follow_units(network)
        request = replace(
            self._template,
            exposure=self._exposure(network, wind),
            security=self._security,
            calibrate_on=self._history(wind),
        )
        like = self._first_problem if may_run is None else None
        return Period(index, self.inputs.limits, request, self._effects, self.inputs.keeps_flows, like)

    @cached_property
    def _first_problem(self) -> Problem | None:
        """None if a period's controls or their bounds can differ from the case's. --load-scale moves some."""
        options = self.inputs.options
        has_penalties = options.shed_cost is not None or options.curtail_cost is not None
        if self.inputs.season.units or options.load_scale or has_penalties:
            return None
        return self._template.problem()

    def _network(self, index: int, may_run: Bools | None) -> DcNetwork:
        network, season = self._template.exposure.network, self.inputs.season
        grid, scale = network.grid, self.inputs.options.load_scale
        if not (season.load or season.units or scale) and may_run is None:
            return network
        buses = season.buses_at(index, grid.case.buses)
        units = season.generators_at(index, grid.case.generators)
        if may_run is not None:
            units = replace(units, in_service=units.in_service & may_run)
        case = replace(grid.case, buses=buses, generators=units)
        if scale:
            case = scale_load(case, scale, buses.netted_mw + 1j * buses.netted_mvar)
        running = np.flatnonzero(case.generators.in_service & (self._unit_bus >= 0))
        grid = replace(
            grid,
            case=case,
            buses=take(case.buses, case.buses.in_service),
            generators=take(case.generators, running),
            generator_row=running,
            generator_bus=self._unit_bus[running],
        )
        demand = grid.buses.load_mw + grid.buses.shunt_mw
        return replace(network, grid=grid, demand=demand, withdrawal=network.withdrawal - network.demand + demand)

    def _wind(self, index: int, grid: Grid) -> Wind:
        wind, season = self.inputs.base.wind, self.inputs.season
        farms = replace(wind.farms, forecast_mw=season.forecast_mw[index])
        if self.inputs.options.bounded or season.capacity_mw is not None:
            farms = replace(farms, capacity_mw=self.inputs.capacity_mw[index])
        return replace(
            wind,
            farms=farms,
            std_mw=self.inputs.std_mw[index],
            loads=uncertain_loads(grid, self.inputs.options.load_std or 0.0),
        )

    def _exposure(self, network: DcNetwork, wind: Wind) -> Exposure:
        """How the errors reach the branches depends on their σ, but on neither the forecast nor the load."""
        first = self._template.exposure
        if self.inputs.options.load_std or not np.array_equal(wind.std_mw, first.siting.wind.std_mw):
            return expose(network, wind)
        return replace(first, network=network, siting=replace(first.siting, grid=network.grid, wind=wind))

    def _history(self, wind: Wind) -> History | None:
        """The errors to calibrate on, widened or narrowed to the period's σ."""
        history, fitted = self._template.calibrate_on, self.inputs.base.wind
        if history is None or np.array_equal(wind.std_mw, fitted.std_mw):
            return history
        deviations = (history.errors - fitted.mean_mw) * ratio(wind.std_mw, fitted.std_mw)
        return replace(history, errors=fitted.mean_mw + deviations)

    def _follow_units(self, network: DcNetwork) -> None:
        """Who picks up a lost unit's output depends on which units run, and on their ranges."""
        listed, first, grid = self.inputs.base.contingencies, self._template.security, network.grid
        if listed is None or first is None:
            return
        units = np.array([grid.generator_row, grid.generators.p_min, grid.generators.p_max])
        has_changed = self._units is None or not (listed.is_branch.all() or np.array_equal(units, self._units))
        if has_changed or self._outages is None:
            self._units, self._security = units, None
            self._outages = outages = find_outages(grid, listed)
            takes_unit = np.diff(outages.generators.indptr) > 0
            takes_branch = np.diff(outages.branches.indptr) > 0
            # A contingency that lists a unit may take none in this period, but one in the next.
            lists_unit = np.isin(np.arange(len(listed.name)), listed.owner[~listed.is_branch])
            is_tested = outages.is_held & (takes_unit | takes_branch)
            of_branches = self._effects[:1] or (
                OutageEffects(network, outages, np.flatnonzero(is_tested & ~lists_unit)),
            )
            self._effects = (*of_branches, OutageEffects(network, outages, np.flatnonzero(is_tested & lists_unit)))
        if self._security is None:
            self._security = secure(network, self._outages, first.emergency_mw)
