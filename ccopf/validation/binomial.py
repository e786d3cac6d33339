"""What a counted rate says about the probability behind it. `samples` may be an effective number."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainc, betaincinv

from ccopf.arrays import Bools, Floats

CONFIDENCE = 0.95
FALSE_ALARM = 0.01  # the chance that a correct dispatch is flagged, over all its limits


def upper_bound(rate: ArrayLike, samples: float, confidence: float) -> Floats:
    """Clopper and Pearson's one-sided bound."""
    rates, back = np.unique(np.asarray(rate, dtype=float), return_inverse=True)
    hits = rates * samples
    return np.where(rates < 1, betaincinv(hits + 1, np.maximum(samples - hits, 1e-9), confidence), 1.0)[back]


def confidence_interval(rate: ArrayLike, samples: float) -> tuple[Floats, Floats]:
    level = (1 + CONFIDENCE) / 2
    return 1 - upper_bound(1 - np.asarray(rate), samples, level), upper_bound(rate, samples, level)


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
