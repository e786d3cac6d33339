"""What a counted rate says about the probability behind it. `samples` may be an effective number."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainc, betaincinv

from ccopf.arrays import Bools, Floats

CONFIDENCE = 0.95
FALSE_ALARM = 0.01  # the chance that a correct dispatch is flagged, over all its limits


def upper_bound(rate: ArrayLike, samples: float, confidence: ArrayLike) -> Floats:
    """Clopper and Pearson's one-sided bound."""
    hits = np.asarray(rate) * samples
    return np.where(hits < samples, betaincinv(hits + 1, np.maximum(samples - hits, 1e-9), confidence), 1.0)


def confidence_below(rate: Floats, samples: float, promise: float) -> Floats:
    """The confidence at which that bound equals the promise."""
    return betainc(rate * samples + 1, np.maximum(samples * (1 - rate), 1e-9), promise)


def confidence_interval(rate: ArrayLike, samples: float) -> tuple[Floats, Floats]:
    level, (rates, back) = (1 + CONFIDENCE) / 2, np.unique(np.asarray(rate), return_inverse=True)
    return 1 - upper_bound(1 - rates, samples, level)[back], upper_bound(rates, samples, level)[back]


def above_promise(rate: Floats, samples: float, promise: Floats, is_close: Bools) -> Bools:
    """The limits whose rate is too high to be chance.

    Half of `FALSE_ALARM` is shared among the limits that were close to their promise before any sample was
    seen, and half among the rest, so that thousands of idle lines do not blunt the test.
    """
    level = FALSE_ALARM / 2 / np.where(is_close, max(is_close.sum(), 1), max((~is_close).sum(), 1))
    high = np.flatnonzero(rate > promise)
    hits = rate[high] * samples
    flagged = np.zeros(len(rate), dtype=bool)
    flagged[high] = betainc(hits, samples - hits + 1, promise[high]) < level[high]
    return flagged
