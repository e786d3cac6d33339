"""Warns where the Gaussian model holds margins against wind that cannot happen."""

import numpy as np
from scipy.special import ndtr, ndtri

from ccopf.arrays import Floats, ratio
from ccopf.errors import excerpt
from ccopf.options.declared import Options
from ccopf.uncertainty.wind import Wind

MATERIAL_SHARE = 0.01  # of the farms' margins, which must lie outside the bounds


def bounds_warning(options: Options, wind: Wind, forecast_mw: Floats, std_mw: Floats, capacity_mw: Floats) -> list[str]:
    """The arrays have a column a farm, and in a season a row a period. An unknown capacity is NaN.

    The errors that matter are those that the margins allow for: up to the 1 − ε quantile on each side.
    """
    if options.bounded or options.formulation == "deterministic":
        return []
    expected, std, capacity = np.broadcast_arrays(np.atleast_2d(forecast_mw + wind.mean_mw), std_mw, capacity_mw)
    epsilon = min(options.epsilon, options.generator_epsilon, options.outage_epsilon, options.system_epsilon or 1)
    margin = -ndtri(epsilon) * std
    room = np.array([expected, capacity - expected])  # below and above
    beyond = np.where(np.isfinite(capacity), np.clip(margin - room, 0, margin), 0).sum(axis=0)
    matters = beyond.sum(axis=1) > MATERIAL_SHARE * margin.sum(axis=1)
    if not matters.any():
        return []

    # The farm that is named does not depend on ε, so that a sweep warns once.
    chance = np.where(np.isfinite(capacity), ndtr(-ratio(room, std, np.inf)).sum(axis=0), 0)
    period, farm = np.unravel_index(np.argmax(std * chance), chance.shape)
    text = (
        f"the Gaussian errors take farm {excerpt(wind.farms.name[farm])} below 0 or above its capacity with a "
        f"probability of {chance[period, farm]:.1%}"
    )
    if len(matters) > 1:
        text += f" at worst, and pass some farm's bounds in {matters.sum():,} of {len(matters):,} periods"
    cure = "--bounded"
    if options.is_ac:
        cure += ", on the DC model,"
    return [f"{text}, so margins are held against wind that cannot happen; use {cure} to cut it off there"]
