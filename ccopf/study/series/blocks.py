"""Takes a season in blocks of periods: decides those that have no dispatch yet, and scores those that have actuals.

Within a block each solve starts from the last, and each block starts cold. An optimum need not be unique, so that is
what makes a run give the same dispatches whether it is serial, parallel, resumed or made a day at a time.
"""

import logging
from dataclasses import dataclass
from functools import cached_property

from ccopf.arrays import Bools, Floats
from ccopf.study.series.inputs import SeasonInputs
from ccopf.study.series.learner import Decided, Learner
from ccopf.study.series.periods import Periods
from ccopf.study.series.planner import PeriodPlanner, Planner, starts_afresh
from ccopf.study.series.plans import RollingPlanner
from ccopf.study.series.records import Block, Record, join
from ccopf.study.series.scoring import count_actuals, needs_score, scored

log = logging.getLogger(__name__)

BLOCK_PERIODS = 24


def block_periods(inputs: SeasonInputs) -> int:
    """Whole plans, so that a run that is stopped keeps each one."""
    plans = inputs.plans
    if plans is None:
        return BLOCK_PERIODS
    return plans.horizon if plans.commit else plans.horizon * max(BLOCK_PERIODS // plans.horizon, 1)


@dataclass(eq=False)
class SeriesJob:
    """What all blocks share. Each worker makes its own factorisation, and only a run in one process learns."""

    inputs: SeasonInputs

    @cached_property
    def decided(self) -> Decided:
        """All that is decided, if the season `is_sequential`. Otherwise only the kept blocks that are not finished."""
        return Decided(block_periods(self.inputs))

    @cached_property
    def periods(self) -> Periods:
        return Periods(self.inputs.ahead)

    @cached_property
    def learner(self) -> Learner | None:
        return Learner(self.inputs, self.decided) if self.inputs.delay else None

    @cached_property
    def actuals(self) -> Floats:
        return count_actuals(self.inputs.season)

    @property
    def has_baseline(self) -> bool:
        return self.inputs.options.formulation != "deterministic"

    def planner(self) -> Planner:
        return self._rolling if self.inputs.plans else PeriodPlanner(self.inputs.options, self.learner)

    @cached_property
    def _rolling(self) -> RollingPlanner:
        return RollingPlanner(self.inputs, self.periods, self.learner, self.decided)

    def indexes(self, start: int) -> range:
        """Of the block that starts here."""
        return range(start, min(start + self.decided.block_periods, len(self.inputs.season)))

    def is_finished(self, block: Block) -> bool:
        if len(block.own) < len(self.indexes(block.start)):
            return False
        return not any(is_open(record).any() or needs_score(record, self.actuals) for record in block.records)


def is_open(record: Record) -> Bools:
    """The periods on which a solver gave up. The next run tries them again."""
    return record.decision.status == "failed"


def solve_block(job: SeriesJob, start: int) -> Block:
    """A sequential job must be given its blocks in order."""
    decided, indexes, planner = job.decided, job.indexes(start), job.planner()
    kept, sides = decided.blocks.get(start), [planner.own, planner.baseline] if job.has_baseline else [planner.own]
    done = [[_kept_record(kept, side, index) for side in range(len(sides))] for index in indexes]
    last_open = max((index for index, records in zip(indexes, done, strict=True) if None in records), default=-1)
    learned = kept.learned if kept else {}
    if job.learner and not learned:
        learned = job.learner.state_at(start)

    found: list[list[Record]] = [[] for _ in sides]
    for index, records in zip(indexes, done, strict=True):
        log.info("period %d", job.inputs.season.period[index])
        if index == start or starts_afresh(job.inputs.options):
            job.periods.forget_screens()
        period = job.periods.at(index)
        for side, (decide, record) in enumerate(zip(sides, records, strict=True)):
            if record is None:
                record = decide(period)
            elif index <= last_open and planner.needs_warm_up:
                decide(period)
            if needs_score(record, job.actuals):
                record = scored(
                    record, job.periods.of(record) if job.inputs.plans else period, job.inputs, job.actuals[index]
                )
            found[side].append(record)
        if job.inputs.is_sequential:
            decided.recent[index] = [records[-1] for records in found]
            decided.recent.pop(index - 2 * decided.block_periods, None)

    block = Block(start, join(found[0]), join(found[1]) if job.has_baseline else None, learned)
    if job.inputs.is_sequential:
        decided.blocks[start] = block
    return block


def _kept_record(block: Block | None, side: int, index: int) -> Record | None:
    """Of the season's own dispatch, or for side 1 of its baseline. None if that is still to be decided."""
    record = block.records[side].between(index, index + 1) if block else None
    return record if record and not is_open(record)[0] else None
