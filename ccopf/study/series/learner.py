"""All that a learning run knows. It is told each period's outcome at once, and holds it back for the delay."""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from ccopf.arrays import Floats, Ints
from ccopf.study.series.inputs import SeasonInputs
from ccopf.study.series.records import Block, Record
from ccopf.uncertainty.learning import ErrorLearner, Outlook, rehearse
from ccopf.uncertainty.track_record import TrackRecord
from ccopf.uncertainty.wind import Wind


@dataclass(frozen=True, eq=False)
class _Lesson:
    index: int
    outlook: Outlook
    violated: Ints | None  # None for a period with no dispatch
    binding: Ints


class Learner:
    def __init__(self, inputs: SeasonInputs) -> None:
        history, fit, season, limits = inputs.base.history, inputs.base.wind, inputs.season, inputs.limits
        assert history is not None and inputs.delay is not None
        self._season, self._delay, self._limit_count = season, inputs.delay, limits.count
        past = inputs.past_forecast_mw
        self._errors = ErrorLearner(fit, *_forecast_range(fit, season.forecast_mw if past is None else past))
        scores = rehearse(self._errors, past, history.errors, inputs.delay)

        # Under a system-wide ε, "some limit fails" keeps a record of its own, after the limits'.
        self._has_system = inputs.options.system_epsilon is not None
        epsilon, pool = limits.epsilon, np.minimum(limits.kind, 1)  # the generators, and the rest
        if inputs.options.system_epsilon is not None:
            epsilon, pool = np.append(epsilon, min(inputs.options.system_epsilon, 0.5)), np.append(pool, 2)
        self._record = TrackRecord(epsilon, pool, scores)
        self._waiting: deque[_Lesson] = deque()
        self._outlook: Outlook | None = None

    def begin(self, index: int) -> None:
        """Learn from every period whose delay has passed: in rows, and so in time too, whatever gaps there are."""
        season = self._season
        while self._waiting and self._waiting[0].index + self._delay <= index:
            lesson = self._waiting.popleft()
            self._errors.learn(lesson.outlook, season.actual_mw[lesson.index] - season.forecast_mw[lesson.index])
            if lesson.violated is not None:
                self._record.learn(lesson.violated, lesson.binding)
        self._outlook = self._errors.outlook(int(season.step[index]), season.forecast_mw[index], season.std_mw[index])

    def wind(self, plain: Wind) -> Wind:
        """The period's wind, with what has been learned of its errors."""
        assert self._outlook is not None
        bias, std = self._outlook.bias_mw, self._outlook.std_mw
        return replace(plain, mean_mw=bias, std_mw=std, correlation=self._errors.correlation())

    @property
    def factors(self) -> Floats:
        """On each limit's margin."""
        return self._record.factors[: self._limit_count]

    @property
    def system_factor(self) -> float:
        """On all the errors, where the system's ε sets the margins. A limit in debt under its own ε raises it too."""
        return float(self._record.factors[-1] * max(self._record.own[:-1].max(initial=1), 1))

    def end(self, index: int, record: Record, start: int) -> None:
        """`record` holds this period, and its first one has the index `start`."""
        assert self._outlook is not None
        if np.isnan(self._season.actual_mw[index]).any():
            return
        figures, violations, bindings = record.figures, record.violations, record.bindings
        violated = np.unique(violations.limit[violations.index == index])
        binding = bindings.limit[(bindings.index == index) & bindings.is_at_risk]
        if self._has_system:
            binding = np.array([self._limit_count])
            violated = np.append(violated, binding) if len(violated) else violated
        if figures.margin_share[index - start] < 1:
            binding = binding[:0]  # margins that gave way say nothing of the learned ones
        is_tested = figures.status[index - start] == "optimal"
        self._waiting.append(_Lesson(index, self._outlook, violated if is_tested else None, binding))

    def recall(self, block: Block) -> None:
        """Go through the periods of an earlier run again, without solving them."""
        for index in range(block.start, block.start + len(block.own.figures.status)):
            self.begin(index)
            self.end(index, block.own, block.start)


def _forecast_range(fit: Wind, forecast_mw: Floats) -> tuple[Floats, Floats]:
    """From nothing to each farm's capacity, or else over these forecasts."""
    capacity = fit.farms.capacity_mw
    is_unknown = ~np.isfinite(capacity)
    return np.where(is_unknown, forecast_mw.min(axis=0), 0), np.where(is_unknown, forecast_mw.max(axis=0), capacity)
