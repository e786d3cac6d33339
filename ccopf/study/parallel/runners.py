"""Three ways to work through many tasks: here, in other processes, or on a Dask cluster.

Each calls `function(job, task)` for every task, and yields the task with its answer as it ends. The job is what the
tasks share. A worker gets its own copy once and keeps it, so the function may keep work in it from task to task.
The function must be one that a worker can import. Close the generator to stop the work.
"""

import logging
import os
import pkgutil
import time
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, as_completed
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, TypeVar

from ccopf.errors import InputError, SolverError, excerpt, require
from ccopf.study.parallel.workers import VERSION, Packed, TaskCall, start_process
from ccopf.version import __version__

CONNECT_SECONDS = 10
FIRST_WORKER_SECONDS = 60  # a cluster may start its workers on demand
LOST_WORKERS_SECONDS = 20  # time for a cluster to replace them
ASKING_SECONDS = (1, 2, 4, 8, 16)  # a scheduler that is connected, but silent through all these tries, is lost
POLL_SECONDS = 0.1
THREAD_SETTINGS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",  # Apple's Accelerate
    "RAYON_NUM_THREADS",  # Clarabel
)

Job = TypeVar("Job")
Task = TypeVar("Task")
Answer = TypeVar("Answer")


@dataclass(frozen=True)
class Lost:
    """Stands in for the answer to a task whose worker failed."""

    message: str


class ClusterLost(SolverError):
    """No more tasks can end. Those that were yielded stand."""


Finished = Generator[tuple[Task, Answer | Lost], None, None]


def run(
    function: Callable[[Job, Task], Answer],
    job: Job,
    tasks: Sequence[Task],
    jobs: int = 1,
    scheduler: str | None = None,
) -> Finished[Task, Answer]:
    """On the Dask cluster at `scheduler` if there is one, and otherwise in `jobs` processes."""
    if scheduler and tasks:
        return _on_dask(function, job, tasks, scheduler)
    if min(jobs, len(tasks)) > 1:
        return _in_processes(function, job, tasks, min(jobs, len(tasks)))
    return ((task, function(job, task)) for task in tasks)


def _in_processes(
    function: Callable[[Job, Task], Answer], job: Job, tasks: Sequence[Task], jobs: int
) -> Finished[Task, Answer]:
    # loky, unlike multiprocessing, does not run the user's script again in each worker.
    from loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(
        jobs,
        initializer=start_process,
        initargs=(os.getpid(), Packed(job)),
        env=_thread_settings(jobs),
    )
    try:
        futures = {pool.submit(TaskCall(function, task)): task for task in tasks}
        for future in as_completed(futures):
            try:
                answer = future.result()
            except BrokenExecutor:
                answer = Lost("a worker process died; run again to resume, with fewer --jobs")
            yield futures.pop(future), answer
    finally:
        pool.shutdown(wait=True, kill_workers=True)


def _thread_settings(jobs: int) -> dict[str, str]:
    """The user's settings stand. The rest follow OMP_NUM_THREADS, or else share out the cores that we may use."""
    from loky import cpu_count  # unlike os.cpu_count, within the process's affinity and a container's quota

    outermost = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0]  # it may list nested levels
    threads = outermost or str(max(cpu_count() // jobs, 1))
    return {name: os.environ.get(name) or threads for name in THREAD_SETTINGS}


def _on_dask(
    function: Callable[[Job, Task], Answer], job: Job, tasks: Sequence[Task], address: str
) -> Finished[Task, Answer]:
    with _connected(address) as client:
        cluster = _Watch(client, address)
        if mismatch := cluster.other_version():
            raise InputError(mismatch)
        with warnings.catch_warnings():
            # Dask would have us scatter a large job, but scattered data is lost with its worker.
            warnings.filterwarnings("ignore", "Sending large graph")
            packed = client.submit(Packed(job), pure=False)
        waiting = {client.submit(TaskCall(function, task), packed, pure=False): task for task in tasks}
        while waiting:
            for future in [future for future in waiting if future.done()]:
                yield waiting.pop(future), _answer(future, cluster)
            if waiting:
                cluster.check()
                time.sleep(POLL_SECONDS)


def _answer(future: Any, cluster: "_Watch") -> Any:
    seconds = 1.0
    while True:
        seconds *= 2  # short at first, to see a loss soon; in the end long enough for any answer to arrive
        try:
            return future.result(timeout=seconds)
        except InputError:
            raise
        except Exception as error:  # a worker that died or lacks ccopf, or a scheduler that went away
            cluster.check()
            if future.status in ("error", "cancelled") or not isinstance(error, TimeoutError):
                if mismatch := cluster.other_version():  # such a worker has joined, and would fail task after task
                    raise ClusterLost(mismatch) from None
                return Lost(f"the Dask cluster failed: {excerpt(repr(error), 200)}")


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    distributed = require("distributed", "dask", "--scheduler")
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError):
        raise InputError(
            f"--scheduler {excerpt(address)}: no Dask scheduler answers there; start one, and give its address "
            "as tcp://host:port"
        ) from None
    # The client logs a lost scheduler with tracebacks. One message says it better.
    loggers = {logger: logger.level for logger in map(logging.getLogger, ("distributed.client", "distributed.batched"))}
    for logger in loggers:
        logger.setLevel(logging.CRITICAL)
    try:
        yield client
    finally:
        with suppress(OSError):  # which a TimeoutError is
            client.close(timeout=CONNECT_SECONDS)
        for logger, level in loggers.items():
            logger.setLevel(level)


class _Watch:
    """Tells when a cluster can do no more. Dask itself would wait for ever."""

    def __init__(self, client: Any, address: str) -> None:
        self.client, self.address = client, address
        self.last_seen = time.monotonic()
        self.had_workers = False

    def check(self) -> None:
        if self._worker_count():
            self.last_seen, self.had_workers = time.monotonic(), True
            return
        waited = time.monotonic() - self.last_seen
        if self.had_workers and waited > LOST_WORKERS_SECONDS:
            raise ClusterLost(f"the Dask cluster at {excerpt(self.address)} has lost all its workers")
        if not self.had_workers and waited > FIRST_WORKER_SECONDS:
            raise InputError(f"--scheduler {excerpt(self.address)} has no workers; start some with ccopf installed")

    def other_version(self) -> str | None:
        """What to say if a worker has another ccopf, or none. One that cannot be asked still refuses every task."""
        versions = {}
        with suppress(Exception):
            versions = self.client.run(
                pkgutil.resolve_name, VERSION, on_error="return", callback_timeout=CONNECT_SECONDS
            )
        for worker, version in versions.items():
            if isinstance(version, str | ImportError) and version != __version__:
                found = f"ccopf {excerpt(version)}" if isinstance(version, str) else "no ccopf"
                return f"the Dask worker at {excerpt(worker)} has {found}; install ccopf {__version__} on every worker"
        return None

    def _worker_count(self) -> int:
        # A client that is losing its scheduler raises errors of many kinds.
        for seconds in ASKING_SECONDS:
            if self.client.status == "running":
                with suppress(Exception):
                    return len(self.client.nthreads(callback_timeout=seconds))
        raise ClusterLost(f"the Dask scheduler at {excerpt(self.address)} no longer answers")
