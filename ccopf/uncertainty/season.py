"""What changes from one period to the next: the wind, the load, and what each generator can give."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ccopf.arrays import Bools, Floats, Ints, ratio, sum_by
from ccopf.network.case import Buses, Generators


@dataclass(frozen=True, eq=False)
class LoadSeries:
    """Each column of `values` sets the load of one bus, or of several that keep the case's proportions."""

    values: Floats  # periods × columns, in MW; NaN keeps the case's load
    is_scale: bool  # the values are then factors on the case's load
    column: Ints  # for each bus of the case; -1 for one that keeps its load
    netted_mw: Floats  # for each bus, the part of the case's load that is none, and so stays
    netted_mvar: Floats

    def buses_at(self, index: int, buses: Buses) -> Buses:
        at = np.flatnonzero(self.column >= 0)
        at = at[~np.isnan(self.values[index, self.column[at]])]
        column = self.column[at]
        value = self.values[index, column]
        active = buses.load_mw[at] - self.netted_mw[at]
        reactive = buses.load_mvar[at] - self.netted_mvar[at]

        if self.is_scale:
            active, reactive = value * active, value * reactive
        else:
            in_case = sum_by(column, active, self.values.shape[1])[column]
            factor = ratio(value, in_case, otherwise=1.0)
            # A bus that has no load in the case has no power factor to keep.
            active = np.where(in_case == 0, value, factor * active)
            reactive = factor * reactive

        load_mw, load_mvar = buses.load_mw.astype(float), buses.load_mvar.astype(float)
        load_mw[at] = self.netted_mw[at] + active
        load_mvar[at] = self.netted_mvar[at] + reactive
        return replace(
            buses, load_mw=load_mw, load_mvar=load_mvar, netted_mw=self.netted_mw, netted_mvar=self.netted_mvar
        )


@dataclass(frozen=True, eq=False)
class UnitSeries:
    """One figure of some generators, period by period."""

    field: str  # of `Generators`: p_min, p_max, set_point_min, set_point_max or in_service
    generator: Ints  # 0-based rows of the case
    values: Floats  # periods × those generators; NaN keeps the case's figure


@dataclass(frozen=True)
class TableRead:
    """How one file of a series was understood."""

    option: str  # that gave it, such as wind_series
    source: str
    rows: int  # its number of times
    first: str  # its first time, as it writes them; empty if it has none
    last: str
    step_minutes: float | None  # None where the times are no dates, or there is only one
    zone: str  # empty if it names none
    marks_ends: bool  # each time is the end of its period
    resampled: str  # "averaged" if it is finer than the periods, "held" if it is coarser, or else empty
    columns: dict[str, str]  # each heading as the file has it, and what it became, such as "north forecast, from kW"
    left_out: tuple[str, ...]  # the other headings


@dataclass(frozen=True, eq=False)
class Season:
    """A run of periods. An `index` is a position in these arrays, from 0."""

    period: Ints  # the user's numbers, from 1
    time: tuple[str, ...]  # as the wind series writes them; empty if it has none
    step: Ints  # time steps since the first period, so a gap counts toward a delay
    forecast_mw: Floats  # periods × farms
    std_mw: Floats  # NaN where not given
    actual_mw: Floats  # NaN where missing
    hours: Floats  # each period's length; 1 where the times do not tell
    capacity_mw: Floats | None = None  # periods × farms, if the series gives any; the farm's own where it does not
    load: LoadSeries | None = None
    actual_load: LoadSeries | None = None  # the columns of `load` that have actuals, with NaN where one is missing
    units: tuple[UnitSeries, ...] = ()
    # For each period, in seconds since 1970: what its clock shows, and how far that is ahead of UTC.
    clock: Floats | None = None  # None where the times are no dates
    utc_offset: Floats | None = None  # None where they name no zone
    marks_ends: bool = False  # each time is the end of its period, so midnight belongs to the day before
    earlier: "Season | None" = None  # the wind's rows before --periods, where they are learned from or are the history
    later: "Season | None" = None  # the periods after --periods that a plan may look ahead to
    tables_read: tuple[TableRead, ...] = ()

    def __len__(self) -> int:
        return len(self.period)

    @property
    def has_actuals(self) -> Bools:
        """The periods that have every farm's actual, and every load's if the series gives any."""
        loads = [self.actual_load.values] if self.actual_load else []
        actuals = np.hstack([self.actual_mw, *loads])
        return ~np.isnan(actuals).any(axis=1) & (actuals.shape[1] > 0)

    def buses_at(self, index: int, buses: Buses) -> Buses:
        """The case's bus table with this period's loads. Each load keeps its power factor."""
        return self.load.buses_at(index, buses) if self.load else buses

    def generators_at(self, index: int, generators: Generators) -> Generators:
        """The case's generator table with this period's limits and status."""
        if not self.units:
            return generators
        changed = {}
        for series in self.units:
            is_given = ~np.isnan(series.values[index])
            column = getattr(generators, series.field).astype(bool if series.field == "in_service" else float)
            column[series.generator[is_given]] = series.values[index, is_given]
            changed[series.field] = column
        return with_power_factors(replace(generators, **changed), generators)

    def with_later(self) -> "Season":
        """These periods, and then those that a plan may look ahead to."""
        if (later := self.later) is None:
            return self

        def joined(first: Any, second: Any) -> Any:
            return first and replace(first, values=np.concatenate([first.values, second.values]))

        names = [name for name, values in vars(self).items() if isinstance(values, np.ndarray)]
        arrays: dict[str, Any] = {name: np.concatenate([getattr(self, name), getattr(later, name)]) for name in names}
        return replace(
            self,
            **arrays,
            time=self.time + later.time,
            load=joined(self.load, later.load),
            actual_load=joined(self.actual_load, later.actual_load),
            units=tuple(map(joined, self.units, later.units)),
            later=None,
        )

    def only(self, rows: Ints | slice) -> "Season":
        """These periods, which keep their numbers."""
        step = self.step[rows]
        return replace(
            self,
            period=self.period[rows],
            time=tuple(np.array(self.time, dtype=object)[rows]) if self.time else (),
            step=step - step[:1],
            forecast_mw=self.forecast_mw[rows],
            std_mw=self.std_mw[rows],
            actual_mw=self.actual_mw[rows],
            hours=self.hours[rows],
            capacity_mw=None if self.capacity_mw is None else self.capacity_mw[rows],
            load=self.load and replace(self.load, values=self.load.values[rows]),
            actual_load=self.actual_load and replace(self.actual_load, values=self.actual_load.values[rows]),
            units=tuple(replace(series, values=series.values[rows]) for series in self.units),
            clock=None if self.clock is None else self.clock[rows],
            utc_offset=None if self.utc_offset is None else self.utc_offset[rows],
        )


def with_power_factors(new: Generators, old: Generators) -> Generators:
    """A load that keeps its power factor has reactive limits that follow from its active ones."""
    follows = ((new.p_min != old.p_min) | (new.p_max != old.p_max)) & (np.abs(old.q_per_p) > 0)
    if not follows.any():
        return new
    q_min, q_max = old.q_min.copy(), old.q_max.copy()
    ends = old.q_per_p[follows] * [new.p_min[follows], new.p_max[follows]]
    q_min[follows], q_max[follows] = np.sort(ends, axis=0)
    return replace(new, q_min=q_min, q_max=q_max)
