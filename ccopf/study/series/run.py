"""A season from start to end: take the blocks that an earlier run kept, solve the rest, and add them up."""

import logging
import time
from contextlib import closing
from dataclasses import fields, replace
from typing import Protocol

from ccopf.digests import fingerprint
from ccopf.errors import SolverError
from ccopf.options.declared import DECLARED, Running
from ccopf.results.series import Series
from ccopf.study.parallel import runners
from ccopf.study.series.assembly import assemble
from ccopf.study.series.blocks import BLOCK_PERIODS, SeriesJob, solve_block
from ccopf.study.series.inputs import SeasonInputs
from ccopf.study.series.limits import number_limits
from ccopf.study.series.records import Block
from ccopf.study.series.totals import Totals
from ccopf.version import __version__

log = logging.getLogger(__name__)


class Store(Protocol):
    """Keeps blocks beyond the life of a run."""

    def find(self, start: int) -> Block | None: ...

    def keep(self, block: Block) -> None: ...


def season_key(inputs: SeasonInputs) -> str:
    """A digest of all that shapes the result. A table counts by its figures, and a time limit changes no answer."""
    names = [option.name for option in fields(inputs.options)]
    plain = [name for name in names if "FILE" not in DECLARED[name].kind.placeholder and name != "time_limit"]
    options = {name: getattr(inputs.options, name) for name in plain}
    figures = inputs.base, inputs.season, inputs.past_forecast_mw
    return fingerprint((__version__, BLOCK_PERIODS, options, inputs.seed, inputs.delay, *figures), with_names=True)


def run_season(inputs: SeasonInputs, running: Running, store: Store | None) -> Series:
    began = time.perf_counter()
    job = SeriesJob(inputs, number_limits(inputs.fleet, inputs.options))
    totals = _Totals(job)
    todo = _resume(job, totals, store)
    resumed, lost = totals.done, None
    totals.report()
    try:
        with closing(runners.run(solve_block, job, todo, running.jobs, running.scheduler)) as finished:
            for _, block in finished:
                if isinstance(block, runners.Lost):
                    lost = block.message
                    continue
                if store:
                    store.keep(block)
                totals.add(block)
                totals.report()
    except runners.ClusterLost as error:
        lost = str(error)
    if lost:
        kept = f"{totals.done:,} of {len(inputs.season):,} periods are kept, so the same command resumes"
        raise SolverError(f"{lost}; {kept if store else 'give --out DIR to keep the periods that end'}")
    series = assemble(inputs, job.limits, totals.own, totals.baseline, season_key(inputs))
    return replace(series, resumed_periods=resumed, solve_seconds=time.perf_counter() - began)


class _Totals:
    def __init__(self, job: SeriesJob) -> None:
        listed = job.inputs.base.contingencies
        sizes = job.limits.count, len(listed.name) if listed else 0
        self.own = Totals(*sizes, in_full=True)
        self.baseline = Totals(*sizes, in_full=False) if job.has_baseline else None
        self.done, self._total = 0, len(job.inputs.season)

    def add(self, block: Block) -> None:
        self.own.add(block.start, block.own)
        if self.baseline and block.baseline:
            self.baseline.add(block.start, block.baseline)
        self.done += len(block.own.figures.status)

    def report(self) -> None:
        log.info("series", extra={"progress": (self.done, self._total), "counted": "periods"})


def _resume(job: SeriesJob, totals: _Totals, store: Store | None) -> list[int]:
    """Add the blocks that are kept, and return the starts of the others. Those in which a solver failed are redone."""
    todo: list[int] = []
    learns = job.inputs.delay is not None
    for start in range(0, len(job.inputs.season), BLOCK_PERIODS):
        # What is learned depends on every period before.
        block = store.find(start) if store and not (learns and todo) else None
        if block is None or block.has_failed:
            todo.append(start)
            continue
        totals.add(block)
        if job.learner:
            job.learner.recall(block)
    return todo
