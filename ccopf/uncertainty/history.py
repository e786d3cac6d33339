"""Past forecast errors: what they are worth as samples, and the Gaussian that fits them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ccopf.arrays import Floats, ratio
from ccopf.errors import InputError
from ccopf.uncertainty.wind import Farms, Wind

AMPLE_SAMPLES = 20  # a farm; with fewer, the correlations are shrunk
USUAL_TAIL = 0.05
TAILS_READ = 5
SERIES_READ = 20


@dataclass(frozen=True, eq=False)
class History:
    source: str
    errors: Floats  # a row a sample in time order, a column a farm: actual minus forecast, in MW
    forecast_mw: Floats | None = None  # likewise, if every farm has them
    step_hours: float | None = None  # between its rows, if they are dated

    def hourly_autocorrelation(self, usual_step_hours: float) -> float | None:
        """Of the total error, which is all that a ramp or a store sees; None if that never varies.

        It is that of successive rows, taken to fall off geometrically. Undated rows are the usual step apart.
        """
        total = self.errors.sum(axis=1)
        total = total - total.mean()
        if not total.any():
            return None
        successive = max(float(total[1:] @ total[:-1] / (total @ total)), 0.0)
        return float(successive ** (1 / (self.step_hours or usual_step_hours)))

    def row_keys(self) -> NDArray[np.uint64]:
        """A hash of each row that is not all zero, by which a replay recognises the fitting data."""
        cents = np.round(self.errors * 100 + 0.123).astype(np.int64)  # off the ties that rounded data sit on
        weights = np.random.default_rng(0).integers(2**62, size=cents.shape[1], dtype=np.int64) * 2 + 1
        return (cents[cents.any(axis=1)] @ weights).view(np.uint64)

    def effective_samples(self, epsilon: ArrayLike) -> float:
        """How many independent samples would pin a rate near ε as well as these, which run on in time.

        It is n / τ, with τ the integrated autocorrelation time of being in a tail of that probability. Of several ε,
        the longest τ counts. A rare tail holds too few runs to show how long they last, so the usual one counts too.
        """
        shares = np.minimum(epsilon, np.subtract(1, epsilon))  # an event and its complement run on alike
        tails = np.unique(np.append(shares, max(shares.min(), USUAL_TAIL)))
        read = tails[np.linspace(0, len(tails) - 1, min(len(tails), TAILS_READ)).round().astype(int)]
        return len(self.errors) / max(map(self._time_in_tail, read.tolist()))

    @cached_property
    def _times(self) -> dict[float, float]:
        """Each τ that has been worked out, by its tail's probability."""
        return {}

    def _time_in_tail(self, share: float) -> float:
        """The total error's τ or the mean of single farms', whichever is longer."""
        if share not in self._times:
            total = self.errors.sum(axis=1, keepdims=True)
            farms = self.errors[:, :: max(self.errors.shape[1] // SERIES_READ, 1)]
            self._times[share] = max(_autocorrelation_time(total, share), _autocorrelation_time(farms, share))
        return self._times[share]


def _autocorrelation_time(series: Floats, share: float) -> float:
    count = len(series)
    low, high = np.quantile(series, [share, 1 - share], axis=0)
    in_tail = np.hstack([series < low, series > high]).astype(float)
    spectrum = np.fft.rfft(in_tail - in_tail.mean(axis=0), 2 * count, axis=0)
    covariance = np.fft.irfft(np.abs(spectrum) ** 2, axis=0)[: count - count % 2].sum(axis=1)
    if not covariance[:1].any():
        return 1.0
    # Geyer's rule: sum the lags in pairs for as long as the pairs are positive.
    pairs = covariance.reshape(-1, 2).sum(axis=1) / covariance[0]
    return max(1.0, float(2 * pairs[np.cumprod(pairs > 0) > 0].sum() - 1))


def fit_wind(farms: Farms, history: History, may_shrink: bool = True) -> tuple[Wind, float]:
    """The errors' mean, deviation and correlation, and the weight by which the correlation was shrunk.

    With few samples a farm, sample correlations show combinations of farms as safe that are not. They are
    then pulled toward their own mean (Ledoit and Wolf's target), weighted to keep the total's variance.
    """
    samples, count = history.errors.shape
    if samples < 3:
        raise InputError(f"{history.source} has {samples} sample(s), too few to fit a deviation; give more")
    mean, std = history.errors.mean(axis=0), history.errors.std(axis=0, ddof=1)
    std[std < 1e-12 * np.abs(mean)] = 0
    scores = ratio(history.errors - mean, std)
    correlation, weight = scores.T @ scores / (samples - 1), 0.0
    pairs = np.outer(std > 0, std > 0) & ~np.eye(count, dtype=bool)
    if may_shrink and samples < AMPLE_SAMPLES * count and pairs.sum() > 2:
        found = correlation[pairs]
        target = np.average(found, weights=np.outer(std, std)[pairs])
        noise = ((1 - found**2) ** 2).sum() / (samples - 1)
        weight = min(float(ratio(noise, ((found - target) ** 2).sum(), 1.0)), 1.0)
        correlation[pairs] += weight * (target - found)
    np.fill_diagonal(correlation, 1)
    return Wind(farms, mean, std, correlation), weight
