"""All that a learning run knows: what it was told of earlier periods, once their delay had passed."""

import copy
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from ccopf.arrays import Bools, Floats, Ints
from ccopf.study.series.inputs import SeasonInputs
from ccopf.study.series.records import Block, Lessons, Outlooks, Record
from ccopf.uncertainty.censoring import before_censoring
from ccopf.uncertainty.learning import ErrorLearner, Outlook, rehearse
from ccopf.uncertainty.season import Season
from ccopf.uncertainty.track_record import TrackRecord
from ccopf.uncertainty.wind import Wind

START = "start."  # of the names in the first block's state that say what the history and the earlier rows gave


@dataclass(eq=False)
class Decided:
    """The periods that have been decided, by this run or an earlier one."""

    block_periods: int
    blocks: dict[int, Block] = field(default_factory=dict)  # by their start
    recent: dict[int, list[Record]] = field(
        default_factory=dict
    )  # of the last periods, by index, whether in a block or not

    def at(self, index: int, side: int = 0) -> Record | None:
        """The season's own record of one period, or for side 1 its baseline's."""
        if index in self.recent:
            return self.recent[index][side]
        block = self.blocks.get(index - index % self.block_periods)
        return block.records[side].between(index, index + 1) if block and index - block.start < len(block.own) else None


class Learner:
    """Each block keeps its state, and each period its lessons. So it can go back to any period, as it then was."""

    def __init__(self, inputs: SeasonInputs, decided: Decided) -> None:
        self._inputs, self._decided, self._limit_count = inputs, decided, inputs.limits.count
        self._has_system = inputs.options.system_epsilon is not None
        has_nights = inputs.options.bounded and inputs.season.capacity_mw is not None
        self._errors = ErrorLearner(inputs.base.wind, *_forecast_range(inputs), has_nights)
        first = {name: values[0] for name, values in decided.blocks[0].learned.items()} if 0 in decided.blocks else {}
        self._start = {name: values for name, values in first.items() if name.startswith(START)} or self._rehearse()

        # By index, so the rows before --periods come first.
        self._earlier = len(self._start[f"{START}is_learned"])
        self._is_waiting = np.append(_is_whole(inputs.season.earlier)[: self._earlier], inputs.season.has_actuals)
        self._is_waiting[: self._earlier] &= ~self._start[f"{START}is_learned"]
        for block in decided.blocks.values():
            self._is_waiting[self._earlier + block.own.lessons.learned] = False

        # Under a system-wide ε, "some limit fails" keeps a record of its own, after the limits'.
        epsilon, pool = inputs.limits.epsilon, np.minimum(inputs.limits.kind, 1)  # the generators, and the rest
        if inputs.options.system_epsilon is not None:
            epsilon, pool = np.append(epsilon, min(inputs.options.system_epsilon, 0.5)), np.append(pool, 2)
        self._record = TrackRecord(epsilon, pool, self._start[f"{START}scores"])
        self._next = -1 if first else 0  # the period before whose lessons it stands

    def _rehearse(self) -> dict[str, Any]:
        """Go through the history, and then the rows before --periods, as far as the delay lets it."""
        inputs, history, earlier = self._inputs, self._inputs.base.history, self._inputs.season.earlier
        assert history is not None and inputs.delay is not None
        # Where those rows are the history, they count once.
        learner = copy.deepcopy(self._errors) if earlier and inputs.options.errors is None else self._errors
        found: dict[str, Any] = {"scores": rehearse(learner, inputs.past_forecast_mw, history.errors, inputs.delay)}
        found["is_learned"] = is_learned = _is_whole(earlier)
        if earlier:
            is_learned[max(len(earlier) - inputs.delay, 0) :] = False
            outlooks: list[Outlook] = []
            for row, (step, forecast_mw) in enumerate(zip(earlier.step.tolist(), earlier.forecast_mw, strict=True)):
                if (due := row - inputs.delay) >= 0 and is_learned[due]:
                    self._errors.learn(outlooks[due], earlier.actual_mw[due] - earlier.forecast_mw[due])
                outlooks.append(self._errors.outlook(step, forecast_mw, earlier.std_mw[row]))
            found |= {part.name: np.array([getattr(own, part.name) for own in outlooks]) for part in fields(Outlook)}
        return {START + name: values for name, values in found.items()}

    def state_at(self, start: int) -> dict[str, Floats]:
        """What it knew before the block that starts here."""
        self._go_to(start)
        state = self._errors.state() | {"factors": self._record.state()}
        if start == 0:
            state |= self._start
        return {name: values[None] for name, values in state.items()}

    def learn_before(self, index: int) -> Lessons:
        """Learn from each period whose delay has passed, in rows, and whose actuals have come since the last call.

        For a period that is already decided, those are the ones that had come by then.
        """
        self._go_to(index)
        kept = self._decided.at(index)
        if kept and len(kept.outlooks.index):
            learned = kept.lessons.learned
        else:
            due = np.flatnonzero(self._is_waiting[: max(self._earlier + index + 1 - (self._inputs.delay or 0), 0)])
            self._is_waiting[due] = False
            learned = due - self._earlier
        self._learn(learned)
        self._next = index + 1
        return Lessons(np.full(len(learned), index), learned)

    def outlook(self, index: int) -> Outlooks:
        """What it now expects of this period's errors."""
        season = self._inputs.ahead.season
        outlook = self._errors.outlook(int(season.step[index]), season.forecast_mw[index], season.std_mw[index])
        return Outlooks(np.array([index]), **{name: np.array([value]) for name, value in vars(outlook).items()})

    def wind(self, plain: Wind, outlook: Outlooks) -> Wind:
        """A period's wind, with what has been learned of its errors."""
        bias, std = outlook.bias_mw[0], outlook.std_mw[0]
        measured = replace(plain, mean_mw=bias, std_mw=std, correlation=self._errors.correlation())
        return before_censoring(measured) if self._inputs.options.bounded else measured

    @property
    def factors(self) -> Floats:
        """On each limit's margin."""
        return self._record.factors[: self._limit_count]

    @property
    def system_factor(self) -> float:
        """On all the errors, where the system's ε sets the margins. A limit in debt under its own ε raises it too."""
        return float(self._record.factors[-1] * max(self._record.own[:-1].max(initial=1), 1))

    def _go_to(self, index: int) -> None:
        if index == self._next:
            return
        blocks = self._decided.blocks
        start = max((start for start, block in blocks.items() if start <= index and block.learned), default=0)
        if not start <= self._next <= index:
            state = {name: values[0] for name, values in blocks[start].learned.items()}
            self._errors.restore(state)
            self._record.restore(state["factors"])
            self._next = start
        for between in range(self._next, index):
            if record := self._decided.at(between):
                self._learn(record.lessons.learned)
        self._next = index

    def _learn(self, periods: Ints) -> None:
        season = self._inputs.season
        for index in periods.tolist():
            if index < 0 and season.earlier:
                outlook = Outlook(*(self._start[START + part.name][index] for part in fields(Outlook)))
                self._errors.learn(outlook, season.earlier.actual_mw[index] - season.earlier.forecast_mw[index])
                continue
            record = self._decided.at(index)
            assert record is not None
            outlook = Outlook(*(getattr(record.outlooks, part.name)[0] for part in fields(Outlook)))
            self._errors.learn(outlook, season.actual_mw[index] - season.forecast_mw[index])
            if record.decision.status[0] == "optimal":
                self._record.learn(*self._violated_and_binding(record))

    def _violated_and_binding(self, record: Record) -> tuple[Ints, Ints]:
        violated, binding = np.unique(record.violations.limit), record.bindings.limit[record.bindings.is_at_risk]
        if self._has_system:
            binding = np.array([self._limit_count])
            violated = np.append(violated, binding) if len(violated) else violated
        if record.decision.margin_share[0] < 1:
            binding = binding[:0]  # margins that gave way say nothing of the learned ones
        return violated, binding


def _is_whole(earlier: Season | None) -> Bools:
    """The rows before --periods that have every forecast and actual."""
    if earlier is None:
        return np.zeros(0, dtype=bool)
    return ~np.isnan((earlier.actual_mw - earlier.forecast_mw).sum(axis=1))


def _forecast_range(inputs: SeasonInputs) -> tuple[Floats, Floats]:
    """From nothing to each farm's capacity, or else over the history's forecasts. No later period may shape it.

    With neither, it reaches the largest past error above the wind table's forecast, or the first period's.
    """
    farms, past, history = inputs.base.wind.farms, inputs.past_forecast_mw, inputs.base.history
    assert history is not None
    if past is None:
        highest = np.fmax(farms.forecast_mw, inputs.season.forecast_mw[0]) + np.abs(history.errors).max(axis=0)
        past = np.array([np.zeros(len(highest)), highest])
    is_unknown = ~np.isfinite(farms.capacity_mw)
    return np.where(is_unknown, past.min(axis=0), 0), np.where(is_unknown, past.max(axis=0), farms.capacity_mw)
