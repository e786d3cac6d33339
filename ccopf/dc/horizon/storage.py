"""Stores. Each is a generator whose output, less its losses, comes out of its energy.

`totals.py` says how the losses on a response are allowed for.
"""

from dataclasses import dataclass

import numpy as np

from ccopf.arrays import Bools, Floats, Ints
from ccopf.dc.horizon.commitment import UnitColumns
from ccopf.dc.horizon.coupled import SpanningIntervals, tangents_under
from ccopf.dc.horizon.linear import Linear, require
from ccopf.dc.horizon.model import Horizon
from ccopf.dc.horizon.totals import Spans, TotalErrors
from ccopf.dc.horizon.units import Units
from ccopf.network.case import Stores
from ccopf.solvers.highs import LinearProgram


@dataclass(frozen=True, eq=False)
class StoreColumns:
    """A row a period, and a column a store."""

    energy: Linear  # at the period's end
    discharge: Linear
    charge: Linear
    mode_column: Ints  # 1 to discharge, 0 to charge. In between, a store could waste energy by doing both
    has_losses: Bools

    def is_wasting(self, value: Floats, tolerance: float) -> Bools:
        return (np.minimum(self.discharge.at(value), self.charge.at(value)) > tolerance) & self.has_losses

    def is_discharging(self, value: Floats) -> Bools:
        return self.discharge.at(value) > self.charge.at(value)


def add_stores(
    program: LinearProgram, horizon: Horizon, stores: Stores, units: Units, operation: UnitColumns
) -> StoreColumns:
    rows = stores.generator
    most_out, most_in = np.maximum(units.p_max[:, rows], 0), np.maximum(-units.p_min[:, rows], 0)

    def columns(upper: Floats | float) -> Ints:
        most = np.broadcast_to(upper, most_out.shape).ravel()
        return program.add_columns(np.zeros(len(most)), 0, most).reshape(most_out.shape)

    energy, discharge, charge = (Linear.of(columns(upper)) for upper in (stores.energy_mwh, most_out, most_in))
    mode_column = columns(1.0)
    mode = Linear.of(mode_column)
    require(program, discharge - charge - operation.output[:, rows], lower=0)
    require(program, discharge - mode * most_out)
    require(program, charge + mode * most_in - Linear.constant(most_in))
    gain = (charge * stores.charge_efficiency - discharge * (1 / stores.discharge_efficiency)) * horizon.hours
    at_first = Linear.constant((np.arange(len(most_out))[:, None] == 0) * _initial(horizon, stores))
    require(program, energy - energy.earlier() - at_first - gain, lower=0)
    return StoreColumns(energy, discharge, charge, mode_column, _round_trip(stores) < 1)


def planned_energy(horizon: Horizon, stores: Stores, output: Floats) -> Floats:
    """At each period's end, given a table of the stores' outputs."""
    drawn = np.where(output > 0, output / stores.discharge_efficiency, output * stores.charge_efficiency)
    return _initial(horizon, stores) - horizon.hours * np.cumsum(drawn, axis=0)


def energy_limits(
    horizon: Horizon, stores: Stores, units: Units, energy: Linear, alpha: Linear, totals: TotalErrors
) -> tuple[SpanningIntervals, SpanningIntervals]:
    """From 0 to its size, with the response that has added up; and at least `final_mwh` expected at the end."""
    count = len(units.place)
    period, store = np.divmod(np.arange(count * len(stores.name)), len(stores.name))
    unit, every = stores.generator[store], np.arange(count)
    is_past = every <= period[:, None]
    c = (alpha[every, unit[:, None]] * (is_past * horizon.hours / stores.discharge_efficiency[store, None])).total()
    island, round_trip = units.island.max(axis=0)[unit], _round_trip(stores)[store]
    periods = np.tile(every + 1, (len(unit), 1))
    spans = Spans(periods, island, units.epsilon.min(axis=0)[unit], units.factor[period, unit], round_trip)
    mean, size = energy[period, store], Linear.constant(stores.energy_mwh[store])
    tangents = tangents_under(totals, spans)
    within = SpanningIntervals(period, unit, mean, size * 0.0, size, c, tangents, totals, spans)

    last = np.flatnonzero(period == count - 1)
    loss = (1 - round_trip[last, None]) / 2 * totals.mean_size[1:, island[last]].T
    expected, floor = mean[last] - Linear(c.columns[last], c.weights[last] * loss), Linear.constant(stores.final_mwh)
    # It has no c, so any of the tangents above will do.
    final = SpanningIntervals(
        period[last], unit[last], expected, floor, size[last], c[last] * 0.0, tangents, totals, spans
    )
    return within, final


def _initial(horizon: Horizon, stores: Stores) -> Floats:
    return np.clip(horizon.before.energy_mwh[stores.generator], 0, stores.energy_mwh)


def _round_trip(stores: Stores) -> Floats:
    return stores.charge_efficiency * stores.discharge_efficiency
