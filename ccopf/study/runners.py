"""Three ways to work through a sweep's points: here, in other processes, or on a Dask cluster."""

import os
import signal
from collections.abc import Generator, Sequence
from concurrent.futures import BrokenExecutor, as_completed

from ccopf.errors import InputError, excerpt, require
from ccopf.study.options import Options
from ccopf.study.result import Result
from ccopf.study.solve import Study
from ccopf.study.sweep import Job, failed_point, solve_point, solve_with

CONNECT_SECONDS = 10
WORKER_SECONDS = 60
IDLE_SECONDS = 10  # after which a worker ends itself, so that none outlives a killed parent

Finished = Generator[tuple[Options, Result], None, None]


def run_here(job: Job, points: Sequence[Options]) -> Finished:
    study = Study(job.inputs)
    for options in points:
        yield options, solve_with(study, job, options)


def run_in_processes(job: Job, points: Sequence[Options], jobs: int) -> Finished:
    # loky, unlike multiprocessing, does not run the user's script again in each worker.
    from loky import ProcessPoolExecutor

    threads = str(max((os.cpu_count() or 1) // jobs, 1))
    pool = ProcessPoolExecutor(
        min(jobs, len(points)),
        timeout=IDLE_SECONDS,
        initializer=_ignore_interrupts,
        env={"OMP_NUM_THREADS": threads, "OPENBLAS_NUM_THREADS": threads},
    )
    try:
        futures = {pool.submit(solve_point, job, options): options for options in points}
        for future in as_completed(futures):
            try:
                result = future.result()
            except BrokenExecutor:
                result = failed_point(
                    job, futures[future], "a worker process died; run again to resume, with fewer --jobs"
                )
            yield futures[future], result
    finally:
        pool.shutdown(wait=True, kill_workers=True)


def run_on_dask(job: Job, points: Sequence[Options], address: str) -> Finished:
    distributed = require("distributed", "dask", "--scheduler")
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError):
        raise InputError(
            f"--scheduler {excerpt(address)}: no Dask scheduler answers there; start one, and give its address "
            "as tcp://host:port"
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=WORKER_SECONDS)
        except TimeoutError:
            raise InputError(f"--scheduler {address} has no workers; start some with ccopf installed") from None
        futures = {client.submit(_Shipped(job, options), pure=False): options for options in points}
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                result = future.result()
            except InputError:
                raise
            except Exception as error:  # a worker that died or lacks ccopf, or a scheduler that went away
                result = failed_point(job, futures[future], f"the Dask cluster failed: {excerpt(repr(error), 200)}")
            yield futures[future], result


class _Shipped:
    """A point as one opaque task; Dask would take dataclasses apart in search of its own objects."""

    def __init__(self, job: Job, options: Options) -> None:
        self.job, self.options = job, options

    def __call__(self) -> Result:
        return solve_point(self.job, self.options)


def _ignore_interrupts() -> None:
    """Ctrl-C reaches every process of the terminal, and is the parent's to handle."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
