"""A season from start to end: take the blocks that an earlier run kept, solve the rest, and add them up."""

import time
from dataclasses import fields, replace

from ccopf.digests import fingerprint
from ccopf.options.declared import DECLARED, Running
from ccopf.results.series import Series
from ccopf.study.parallel.resuming import Store, Work, run_resumable
from ccopf.study.series.assembly import assemble
from ccopf.study.series.blocks import BLOCK_PERIODS, SeriesJob, solve_block
from ccopf.study.series.inputs import SeasonInputs
from ccopf.study.series.records import Block
from ccopf.study.series.totals import Totals
from ccopf.version import __version__


def season_key(inputs: SeasonInputs) -> str:
    """A digest of all that shapes the result. A table counts by its figures, and a time limit changes no answer."""
    names = [option.name for option in fields(inputs.options)]
    plain = [name for name in names if "FILE" not in DECLARED[name].kind.placeholder and name != "time_limit"]
    options = {name: getattr(inputs.options, name) for name in plain}
    figures = inputs.base, inputs.season, inputs.past_forecast_mw
    return fingerprint((__version__, BLOCK_PERIODS, options, inputs.seed, inputs.delay, *figures), with_names=True)


def run_season(inputs: SeasonInputs, running: Running, store: Store | None) -> Series:
    began = time.perf_counter()
    job, count = SeriesJob(inputs), len(inputs.season)
    own = Totals(inputs, in_full=True)
    baseline = Totals(inputs, in_full=False) if job.has_baseline else None

    def take(start: int, block: Block, is_resumed: bool) -> None:
        own.add(start, block.own)
        if baseline and block.baseline:
            baseline.add(start, block.baseline)
        if is_resumed and job.learner:
            job.learner.recall(block)

    blocks = {start: min(BLOCK_PERIODS, count - start) for start in range(0, count, BLOCK_PERIODS)}
    # What is learned depends on every period before.
    work = Work("series", "periods", blocks, job, solve_block, take, is_sequential=inputs.delay is not None)
    resumed = run_resumable(work, running, store)
    series = assemble(inputs, own, baseline, season_key(inputs))
    return replace(series, resumed_periods=resumed, solve_seconds=time.perf_counter() - began)
