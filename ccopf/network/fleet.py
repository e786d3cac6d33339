"""The units' ramps, start-up limits and minimum times in periods of a given length, and their state before a plan."""

from dataclasses import dataclass

import numpy as np

from ccopf.arrays import Bools, Floats, Ints
from ccopf.network.case import Case, Generators

ROUNDING = 1e-9  # of a number of periods


@dataclass(frozen=True, eq=False)
class FleetState:
    """The period before a plan. Each array but the last has an entry for each generator of the case."""

    on_h: Floats  # hours on so far, or minus the hours off; ±inf for long enough. NaN is free: no start or stop to pay
    p_mw: Floats  # NaN for no ramp into the first period
    alpha: Floats
    energy_mwh: Floats  # of each store

    @property
    def is_on(self) -> Bools:
        return self.on_h > 0

    @property
    def is_off(self) -> Bools:
        """A free unit is neither on nor off."""
        return self.on_h < 0


def initial_state(case: Case) -> FleetState:
    """A unit with an output but no `initial_h` has been on for long enough; or off, if that output is 0."""
    units = case.generators
    can_idle = (units.p_min <= 0) & (units.must_run | (units.startup_cost == 0))
    by_output = np.where((units.initial_mw != 0) | can_idle, np.inf, -np.inf)
    on_h = np.where(np.isnan(units.initial_h) & ~np.isnan(units.initial_mw), by_output, units.initial_h)
    p_mw = np.where(on_h < 0, 0.0, units.initial_mw)
    return FleetState(on_h, p_mw, np.zeros(len(p_mw)), case.stores.initial_mwh if case.stores else np.zeros(0))


def has_ramp(units: Generators) -> Bools:
    return np.isfinite(units.ramp_up_mw_per_h) | np.isfinite(units.ramp_down_mw_per_h)


def switching_limits_mw(units: Generators, hours: float) -> tuple[Floats, Floats]:
    """The most that each unit gives in its first period on, and in its last. They may be above Pmax, or infinite."""

    def limit(given: Floats, ramp_mw_per_h: Floats) -> Floats:
        return np.where(np.isnan(given), np.maximum(units.p_min, hours * ramp_mw_per_h), given)

    return limit(units.startup_limit_mw, units.ramp_up_mw_per_h), limit(
        units.shutdown_limit_mw, units.ramp_down_mw_per_h
    )


def whole_periods(duration_h: Floats, hours: float) -> Ints:
    """Rounded up; 0 for a duration that is over, or NaN."""
    periods = np.nan_to_num(duration_h / hours, nan=0.0, posinf=1e9, neginf=0.0)
    return np.ceil(np.clip(periods, 0, 1e9) - ROUNDING).astype(np.int64)
