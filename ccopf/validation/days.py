"""The limits that span periods: ramps, start-up and shut-down limits, stores' energy, and minimum times.

Outputs have a row for each generator of the case and a column a sample. They are NaN for a unit that is off.
"""

import numpy as np

from ccopf.arrays import Bools, Floats
from ccopf.network.case import Generators, Stores
from ccopf.network.fleet import ROUNDING, switching_limits_mw


def ramp_overload(units: Generators, hours: float | Floats, before: Floats, now: Floats) -> Floats:
    """MW beyond each unit's ramp; negative within it, and −inf unless it runs in both periods."""
    rise = now - before
    beyond = np.maximum(
        rise - hours * units.ramp_up_mw_per_h[:, None], -rise - hours * units.ramp_down_mw_per_h[:, None]
    )
    return np.where(np.isnan(beyond), -np.inf, beyond)


def first_and_last(on: Floats | Bools, before_h: Floats) -> Bools:
    """Two tables: the periods in which each unit has just started, and those after which it stops.

    `on` has a row a period, with NaN where it is not known. `before_h` is as for `cut_short`.
    """
    padded = np.vstack([np.where(np.isnan(before_h), np.nan, before_h > 0), on, np.full(len(before_h), np.nan)])
    return (on == 1) & np.array([padded[:-2] == 0, padded[2:] == 0])


def most_output(units: Generators, hours: float, has_started: Bools, will_stop: Bools) -> Floats:
    """Pmax, or less in a unit's first period on and in its last."""
    first, last = switching_limits_mw(units, hours)
    return np.minimum.reduce([units.p_max, np.where(has_started, first, np.inf), np.where(will_stop, last, np.inf)])


def energy_after(stores: Stores, hours: float, energy_mwh: Floats, output: Floats) -> Floats:
    """With the true losses: each sample charges or discharges as its own output says. A row a store."""
    power = output[stores.generator]
    drawn = np.where(power > 0, power / stores.discharge_efficiency[:, None], power * stores.charge_efficiency[:, None])
    return energy_mwh - hours * drawn


def energy_overload(stores: Stores, energy_mwh: Floats) -> Floats:
    """MWh below empty or above full."""
    return np.maximum(-energy_mwh, energy_mwh - stores.energy_mwh[:, None])


def cut_short(units: Generators, hours: Floats, on: Floats, is_available: Bools, before_h: Floats) -> Bools:
    """Where a unit switches before its minimum time is over: a row a period, and a column a generator.

    `before_h` is the hours on before the first period, or minus the hours off; NaN for a unit that is free. A unit
    whose status turns 0 must stop, however short its run.
    """
    is_short = np.zeros(on.shape, dtype=bool)
    was_on = np.where(np.isnan(before_h), np.nan, before_h > 0)
    lasted_h = np.where(np.isnan(before_h), np.inf, np.abs(before_h))
    for period, length in enumerate(hours):
        switches = np.abs(on[period] - was_on) == 1
        least_h = np.where(was_on == 1, units.min_up_h, units.min_down_h)
        is_short[period] = switches & is_available[period] & (lasted_h < least_h - ROUNDING * length)
        was_on, lasted_h = on[period], np.where(switches, 0, lasted_h) + length
        lasted_h[np.isnan(was_on)] = np.inf
    return is_short
