"""A season from start to end: take the blocks that an earlier run kept, finish the rest, and add them up."""

import time
from dataclasses import replace

from ccopf.options.declared import Running
from ccopf.results.series import Series
from ccopf.study.parallel.resuming import Store, Work, run_resumable
from ccopf.study.series.assembly import assemble
from ccopf.study.series.blocks import SeriesJob, is_open, solve_block
from ccopf.study.series.inputs import SeasonInputs
from ccopf.study.series.issued import Issued
from ccopf.study.series.records import Block, join_blocks


def run_season(inputs: SeasonInputs, running: Running, store: Store | None) -> Series:
    began, job = time.perf_counter(), SeriesJob(inputs)
    sizes = {start: len(job.indexes(start)) for start in range(0, len(inputs.season), job.decided.block_periods)}
    found = {start: block for start in sizes if store and (block := store.find(start))}
    resumed = sum(int((~is_open(block.own)).sum()) for block in found.values())
    job.decided.blocks = {
        start: block for start, block in found.items() if inputs.is_sequential or not job.is_finished(block)
    }

    def take(start: int, block: Block, is_resumed: bool) -> None:
        found[start] = block

    work = Work("series", "periods", sizes, job, solve_block, take, is_finished=job.is_finished)
    run_resumable(work, running, store)
    issued = Issued(inputs, join_blocks([found[start] for start in sizes]))
    return replace(assemble(issued), resumed_periods=resumed, solve_seconds=time.perf_counter() - began)
