"""The errors' bias, deviation and correlation, kept up to date as the actuals come in.

1. Each farm's bias and σ are curves over its forecast: a farm near zero or near capacity errs little, and to one side.
2. What the curves leave, in units of σ, is a score. Recent scores foretell the next: its mean by a regression, whose
   weights are themselves learned, and its size by their mean square.
3. The correlation is that of what is then left.

Nothing here knows of the grid. Constants count periods, and were chosen for hours.
"""

from dataclasses import dataclass

import numpy as np

from ccopf.arrays import Floats, ratio
from ccopf.uncertainty.wind import Wind

KNOTS = 9  # of each curve, evenly spaced
PRIOR_PERIODS = 20.0  # what the plain fit weighs at each knot, and in the correlation for each farm
LONG_MEMORY = 4000.0  # periods, of the curves, the regression and the correlation
DAY, WEEK = 24, 168
SAME_HOUR_DAYS = 14.0  # the memory of each hour of the day
RIDGE = 200.0  # what the regression's prior of 0 weighs, in scores
SIZE_WEIGHTS = np.array(
    [0.5, 0.15, 0.2, 0.15]
)  # in the variance: the curve; the last day, the last week, the same hour
LARGEST_SCORE = 5.0  # so that one wild actual does not upset weeks
LEAST_STD = 0.15  # of the plain fit's


@dataclass(frozen=True, eq=False)
class Outlook:
    """What is expected of one period's errors, with what it takes to learn from them later."""

    step: int
    bias_mw: Floats
    std_mw: Floats
    nearness: Floats  # farm × knot: of its forecast
    curve_bias_mw: Floats
    curve_std_mw: Floats
    recent: Floats  # farm × regressor
    score_std: Floats  # of what the regression leaves, in the long run

    def scores(self, errors_mw: Floats) -> Floats:
        """These errors, in deviations from what was expected."""
        return ratio(errors_mw - self.bias_mw, self.std_mw)


class ErrorLearner:
    def __init__(self, fit: Wind, lowest_mw: Floats, highest_mw: Floats, has_nights: bool = False) -> None:
        """It starts from the plain `fit`. The curves span these forecasts, and are flat beyond.

        With `has_nights`, an error of exactly 0 is not learned from: a solar farm's nights would shrink its days' σ.
        """
        count, self._has_nights = fit.count, has_nights
        self._fit, self._lowest_mw = fit, lowest_mw
        self._knots_per_mw = ratio(KNOTS - 1, highest_mw - lowest_mw)
        self._moments = np.zeros((3, count, KNOTS))  # weighted sums of 1, the error and its square
        self._last: Floats = np.zeros(count)
        self._day_mean, self._week_mean = np.zeros((2, count))
        self._hour_mean = np.zeros((DAY, count))
        self._day_size, self._week_size = np.ones((2, count))
        self._hour_size = np.ones((DAY, count))
        self._normal, self._target = np.zeros((4, 4)), np.zeros(4)  # the regression's equations
        self._left = np.zeros((2, count))  # weighted sums of 1, and of the square of what the regression leaves
        self._products = np.zeros((count, count))

    def outlook(self, step: int, forecast_mw: Floats | None, std_mw: Floats) -> Outlook:
        """`std_mw` stands in for a farm's curve of σ, unless it is NaN."""
        nearness = self._nearness(forecast_mw)
        curve_bias, curve_std = self._curves(nearness)
        curve_std = np.where(np.isnan(std_mw), curve_std, std_mw)

        hour = step % DAY
        recent = np.column_stack([self._last, self._day_mean, self._week_mean, self._hour_mean[hour]])
        weights = np.linalg.solve(self._normal + RIDGE * np.eye(4), self._target)
        score_std = np.sqrt((self._left[1] + PRIOR_PERIODS) / (self._left[0] + PRIOR_PERIODS))
        steady, of_day, of_week, of_hour = SIZE_WEIGHTS
        size = steady + of_day * self._day_size + of_week * self._week_size + of_hour * self._hour_size[hour]

        bias = curve_bias + curve_std * (recent @ weights)
        std = curve_std * score_std * np.sqrt(size)
        return Outlook(step, bias, std, nearness, curve_bias, curve_std, recent, score_std)

    def correlation(self) -> Floats:
        products = self._products + PRIOR_PERIODS * self._fit.count * self._fit.correlation
        size = np.sqrt(np.diag(products))
        return products / np.outer(size, size)

    def learn(self, outlook: Outlook, errors_mw: Floats) -> None:
        """From the errors of the period that had this outlook. Periods come in their order."""
        fading, hour = 1 - 1 / LONG_MEMORY, outlook.step % DAY
        reach = 2 * LARGEST_SCORE * np.maximum(self._fit.std_mw, outlook.curve_std_mw)
        reach[self._fit.std_mw == 0] = np.inf  # a farm that never erred gives no scale
        error = np.clip(errors_mw - self._fit.mean_mw, -reach, reach)
        weight = 1.0 * (errors_mw != 0) if self._has_nights else np.ones(len(error))
        powers = weight * [np.ones(len(error)), error, error**2]
        self._moments = fading * self._moments + powers[:, :, None] * outlook.nearness

        score = weight * _tamed(ratio(errors_mw - outlook.curve_bias_mw, outlook.curve_std_mw))
        recent = weight[:, None] * outlook.recent
        self._normal = fading * self._normal + recent.T @ recent
        self._target = fading * self._target + recent.T @ score
        self._last = score
        self._day_mean += weight * (score - self._day_mean) / DAY
        self._week_mean += weight * (score - self._week_mean) / WEEK
        self._hour_mean[hour] += weight * (score - self._hour_mean[hour]) / SAME_HOUR_DAYS

        left = _tamed(ratio(errors_mw - outlook.bias_mw, outlook.curve_std_mw * outlook.score_std))
        self._left = fading * self._left + weight * [np.ones(len(left)), (left * outlook.score_std) ** 2]
        self._day_size += weight * (left**2 - self._day_size) / DAY
        self._week_size += weight * (left**2 - self._week_size) / WEEK
        self._hour_size[hour] += weight * (left**2 - self._hour_size[hour]) / SAME_HOUR_DAYS

        final = weight * _tamed(outlook.scores(errors_mw))
        self._products = fading * self._products + np.outer(final, final)

    def state(self) -> dict[str, Floats]:
        """All that it has learned. A folder keeps it under these names."""
        return {name[1:]: values.copy() for name, values in vars(self).items() if isinstance(values, np.ndarray)}

    def restore(self, state: dict[str, Floats]) -> None:
        vars(self).update({f"_{name}": state[name].copy() for name in self.state()})

    def forget_recent(self) -> None:
        """For a break in time of unknown length, such as that between a history and its season."""
        for mean in (self._last, self._day_mean, self._week_mean, self._hour_mean):
            mean[:] = 0
        for size in (self._day_size, self._week_size, self._hour_size):
            size[:] = 1

    def _nearness(self, forecast_mw: Floats | None) -> Floats:
        """A forecast lies between two knots. One that is not known is as near to all."""
        if forecast_mw is None:
            return np.full((self._fit.count, KNOTS), 1 / KNOTS)
        place = np.clip((forecast_mw - self._lowest_mw) * self._knots_per_mw, 0, KNOTS - 1)
        return np.maximum(1 - np.abs(place[:, None] - np.arange(KNOTS)), 0)

    def _curves(self, nearness: Floats) -> tuple[Floats, Floats]:
        fit = self._fit
        weight = self._moments[0] + PRIOR_PERIODS
        mean = self._moments[1] / weight
        variance = (self._moments[2] + PRIOR_PERIODS * fit.std_mw[:, None] ** 2) / weight - mean**2
        std = np.sqrt(np.maximum((nearness * variance).sum(axis=1), 0))
        return fit.mean_mw + (nearness * mean).sum(axis=1), np.maximum(std, LEAST_STD * fit.std_mw)


def rehearse(learner: ErrorLearner, forecast_mw: Floats | None, errors_mw: Floats, delay: int) -> Floats:
    """Take the learner through a history as if it were a season. Returns each row's total error, in deviations."""
    count, unknown = len(errors_mw), np.full(errors_mw.shape[1], np.nan)
    waiting: dict[int, Outlook] = {}
    scores = np.empty(count)
    for row in range(count):
        if row >= delay:
            learner.learn(waiting.pop(row - delay), errors_mw[row - delay])
        outlook = waiting[row] = learner.outlook(row, None if forecast_mw is None else forecast_mw[row], unknown)
        if row % DAY == 0:
            correlation = learner.correlation()
        total_std = np.sqrt(np.maximum(outlook.std_mw @ correlation @ outlook.std_mw, 0))
        scores[row] = (errors_mw[row] - outlook.bias_mw).sum() / total_std if total_std else 0.0
    for row, outlook in waiting.items():
        learner.learn(outlook, errors_mw[row])
    learner.forget_recent()
    return scores


def _tamed(scores: Floats) -> Floats:
    return np.minimum(np.maximum(scores, -LARGEST_SCORE), LARGEST_SCORE)
