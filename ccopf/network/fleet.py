"""The units' ramps, start-up limits and minimum times in periods of a given length."""

import numpy as np

from ccopf.arrays import Bools, Floats, Ints
from ccopf.network.case import Generators

ROUNDING = 1e-9  # of a number of periods


def has_ramp(units: Generators) -> Bools:
    return np.isfinite(units.ramp_up_mw_per_h) | np.isfinite(units.ramp_down_mw_per_h)


def switching_limits_mw(units: Generators, hours: float) -> tuple[Floats, Floats]:
    """The most that each unit gives in its first period on, and in its last. They may be above Pmax, or infinite."""

    def limit(given: Floats, ramp_mw_per_h: Floats) -> Floats:
        return np.where(np.isnan(given), np.maximum(units.p_min, hours * ramp_mw_per_h), given)

    first = limit(units.startup_limit_mw, units.ramp_up_mw_per_h)
    return first, limit(units.shutdown_limit_mw, units.ramp_down_mw_per_h)


def whole_periods(duration_h: Floats, hours: float) -> Ints:
    """Rounded up; 0 for a duration that is over, or NaN."""
    periods = np.nan_to_num(duration_h / hours, nan=0.0, posinf=1e9, neginf=0.0)
    return np.ceil(np.clip(periods, 0, 1e9) - ROUNDING).astype(np.int64)
