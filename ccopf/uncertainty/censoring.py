"""A Gaussian that is cut off at 0 and at a capacity, a censored normal: its moments, and the way back from them."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from ccopf.arrays import Floats
from ccopf.uncertainty.wind import Wind

STEPS = 12
# Some moments fit no censored normal, and others only one with a very long tail. These keep it within reason.
FARTHEST_MEAN = 1.0  # in deviations beyond a bound
WIDEST = 4.0  # times the measured deviation


def censored_moments(mean: Floats, std: Floats, capacity: Floats) -> tuple[Floats, Floats, Floats]:
    """The mean and deviation after the cut, and the chance of lying within the bounds. Each `std` is above 0."""
    low, high = -mean / std, np.minimum((capacity - mean) / std, 40)
    below, above = ndtr(low), ndtr(-high)
    at_low, at_high = np.exp(-np.square([low, high]) / 2) / np.sqrt(2 * np.pi)
    inside = 1 - below - above
    first = low * below + high * above + at_low - at_high
    second = low**2 * below + high**2 * above + inside + low * at_low - high * at_high
    return mean + std * first, std * np.sqrt(np.maximum(second - first**2, 1e-12)), inside


def before_censoring(measured: Wind) -> Wind:
    """The errors that have this bias and deviation once they are cut off.

    A farm's measured errors are cut off already. Taken as the Gaussian's, they would be cut off twice, which
    understates their spread and moves their mean.
    """
    forecast, capacity = measured.farms.forecast_mw, measured.farms.capacity_mw
    at = np.flatnonzero((measured.std_mw > 0) & (capacity > 0))
    wanted_mean, wanted_std, capacity = (forecast + measured.mean_mw)[at], measured.std_mw[at], capacity[at]
    mean, std = np.clip(wanted_mean, 0, capacity), wanted_std
    for _ in range(STEPS):
        cut_mean, cut_std, inside = censored_moments(mean, std, capacity)
        mean = mean + (wanted_mean - cut_mean) / np.maximum(inside, 0.3)  # Newton's step, damped in the tails
        std = np.minimum(std * wanted_std / cut_std, WIDEST * wanted_std)
        mean = np.clip(mean, -FARTHEST_MEAN * std, capacity + FARTHEST_MEAN * std)
    bias_mw, std_mw = measured.mean_mw.copy(), np.zeros(measured.count)
    bias_mw[at], std_mw[at] = mean - forecast[at], std
    return replace(measured, mean_mw=bias_mw, std_mw=std_mw)
