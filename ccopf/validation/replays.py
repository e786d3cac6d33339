"""What a replayed history is worth as a test: it may repeat itself, be the fitting data, or hardly move."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

from ccopf.arrays import Floats
from ccopf.uncertainty.binomial import confidence_interval
from ccopf.uncertainty.history import History
from ccopf.uncertainty.wind import Wind

CALM_SHARE = 0.25  # of the model's deviation, below which errors put no limit to the test
COINCIDING_SHARE = 0.01  # of replayed rows, which may equal rows of the fitting data by chance
COINCIDENCE = 0.1  # the chance that a run of rows which is no copy has a twin all the same
FARMS_READ = 20
REPEATED_SHARE = 0.1  # of the rows; coarse rounding repeats fewer
SAME_MOMENTS = 0.05  # of a standard error


def effective_samples(history: History, epsilon: ArrayLike) -> float:
    """As the history's own figure, but rows that are copies of earlier ones count once."""
    errors = history.errors[history.errors.any(axis=1)]  # calm hours are all alike
    run = _telling_run(errors)
    if run >= len(errors):
        return history.effective_samples(epsilon)
    row = np.unique(errors, axis=0, return_inverse=True)[1].ravel()
    first = np.unique(sliding_window_view(row, run), axis=0, return_index=True)[1]
    new_share = len(first) / (len(errors) - run + 1)
    if new_share > 1 - REPEATED_SHARE:
        return history.effective_samples(epsilon)
    once = History(history.source, errors[np.sort(first)])
    with_calm_hours = once.effective_samples(epsilon) * len(history.errors) / len(errors)
    return min(history.effective_samples(epsilon), with_calm_hours)


def any_rate_interval(rate: float, worth: float, history: History | None) -> tuple[float, float]:
    """Some limit fails far more often than ε, and so in longer runs than the samples' `worth` at ε allows for."""
    if history is not None and 0 < rate < 1:
        worth = min(worth, effective_samples(history, rate))
    low, high = confidence_interval(rate, worth)
    return float(low), float(high)


def _telling_run(errors: Floats) -> int:
    """So many rows in a row seldom recur by chance, however coarsely they are rounded."""
    if len(errors) < 2 or not np.ptp(errors, axis=0).any():
        return len(errors)
    columns = errors[:, np.ptp(errors, axis=0) > 0][:, :FARMS_READ]
    is_twin = np.abs(np.atleast_2d(np.corrcoef(columns.T))) > 0.99
    log_chance = 0.0  # that two rows are equal
    for column in columns.T[~np.tril(is_twin, -1).any(axis=1)]:
        shares = np.unique(column, return_counts=True)[1] / len(column)
        log_chance += math.log(shares @ shares)
    return math.ceil(math.log(COINCIDENCE / len(errors)) / log_chance)


def is_too_calm(seen_std: Floats, model_std: Floats) -> bool:
    return bool(np.linalg.norm(seen_std) < CALM_SHARE * np.linalg.norm(model_std))


def rows_seen_in_fit(history: History, fit_keys: NDArray[np.uint64], fit_rows: int, fitted: Wind) -> int:
    """How many of these rows the model was fitted to. `fit_keys` are the keys of the fitting data's rows."""
    rows = len(history.errors)
    seen = int(np.isin(history.row_keys(), fit_keys).sum())
    may_be_rounded = seen <= COINCIDING_SHARE * rows and fit_rows == rows
    return rows if may_be_rounded and _has_fitted_moments(history, fitted) else seen


def _has_fitted_moments(history: History, fitted: Wind) -> bool:
    """Whether every farm's mean and deviation are the fit's, far more closely than other errors' would be.

    That gives the fitting data away where rounding has changed their rows.
    """
    errors = history.errors
    allowed = SAME_MOMENTS * fitted.std_mw / math.sqrt(len(errors)) + 1e-9
    same_mean = np.abs(errors.mean(axis=0) - fitted.mean_mw) <= allowed
    same_std = np.abs(errors.std(axis=0, ddof=1) - fitted.std_mw) <= allowed
    return bool(np.all(same_mean & same_std))
