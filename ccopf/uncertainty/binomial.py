"""What a counted rate says about the probability behind it. `samples` may be an effective number."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainc, betaincinv

from ccopf.arrays import Bools, Floats, bisect

CONFIDENCE = 0.95
LEEWAY = 1.5  # a promise has held once every rate's interval ends below this many times its ε
_ONE_SIDED = (1 + CONFIDENCE) / 2


def upper_bound(rate: ArrayLike, samples: float, confidence: ArrayLike) -> Floats:
    """Clopper and Pearson's one-sided bound."""
    hits = np.asarray(rate) * samples
    return np.where(hits < samples, betaincinv(hits + 1, np.maximum(samples - hits, 1e-9), confidence), 1.0)


def confidence_below(rate: Floats, samples: float | Floats, promise: float | Floats) -> Floats:
    """The confidence at which that bound equals the promise."""
    return betainc(rate * samples + 1, np.maximum(samples * (1 - rate), 1e-9), promise)


def confidence_interval(rate: ArrayLike, samples: float) -> tuple[Floats, Floats]:
    rates, back = np.unique(np.asarray(rate), return_inverse=True)
    low = 1 - upper_bound(1 - rates, samples, _ONE_SIDED)
    high = upper_bound(rates, samples, _ONE_SIDED)
    return low[back], high[back]


def beyond_chance(rate: Floats, samples: float, promise: ArrayLike, level: ArrayLike) -> Bools:
    """The rates that a limit at its promise would reach with a probability below `level`."""
    promise, level = np.broadcast_to(promise, rate.shape), np.broadcast_to(level, rate.shape)
    high = np.flatnonzero(rate > promise)
    hits = rate[high] * samples
    flagged = np.zeros(len(rate), dtype=bool)
    flagged[high] = betainc(hits, samples - hits + 1, promise[high]) < level[high]
    return flagged


def samples_to_settle(promise: float, level: float) -> float:
    """So many independent samples decide a limit, whatever they show.

    Its rate is then either beyond chance at this level, or has an interval that ends below `LEEWAY` times its
    promise.
    """
    samples = np.geomspace(20, 2000, 100) / promise
    end = LEEWAY * promise

    def reaches_leeway(hits: Floats) -> Bools:
        return confidence_below(hits / samples, samples, end) < _ONE_SIDED

    hits = bisect(reaches_leeway, np.zeros(len(samples)), end * samples, steps=20) - 1  # one less, as counts are whole
    is_settled = betainc(hits, samples - hits + 1, promise) < level
    return float(samples[np.argmax(is_settled)])


def round_up(count: float) -> int:
    """To two significant digits."""
    step = 10 ** max(len(str(math.ceil(count))) - 2, 0)
    return int(math.ceil(count / step) * step)
