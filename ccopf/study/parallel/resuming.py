"""The loop of a sweep and of a series: take what an earlier run kept, solve the rest, and keep each part as it ends."""

import logging
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, Protocol

from ccopf.errors import SolverError
from ccopf.options.declared import Running
from ccopf.study.parallel import runners
from ccopf.study.parallel.runners import Answer, Job, Task

log = logging.getLogger(__name__)


class Store(Protocol):
    """Keeps the answers to tasks beyond the life of a run."""

    @property
    def folder(self) -> Path: ...

    def find(self, task: Any, /) -> Any | None: ...

    def keep(self, task: Any, answer: Any, /) -> None: ...


@dataclass(frozen=True)
class Work(Generic[Job, Task, Answer]):
    name: str  # "sweep" or "series"
    counted: str  # "points" or "periods"
    tasks: Mapping[Task, int]  # how many of those each task holds
    job: Job
    solve: Callable[[Job, Task], Answer]
    take: Callable[[Task, Answer, bool], None]  # gets each answer, and whether an earlier run found it
    failed: Callable[[Job, Task, str], Answer] | None = None  # the answer if a worker fails; without it, the run does
    is_finished: Callable[[Answer], bool] = lambda kept: True  # a task whose kept answer is not is run again


def run_resumable(work: Work[Job, Task, Answer], running: Running, store: Store | None) -> int:
    """Returns how many points or periods an earlier run had kept."""
    todo: list[Task] = []
    for task in work.tasks:
        kept = store.find(task) if store else None
        if kept is None or not work.is_finished(kept):
            todo.append(task)
        else:
            work.take(task, kept, True)
    total, lost = sum(work.tasks.values()), None
    done = resumed = total - sum(work.tasks[task] for task in todo)
    log.info(work.name, extra={"progress": (done, total), "counted": work.counted})
    try:
        with closing(runners.run(work.solve, work.job, todo, running.jobs, running.scheduler)) as finished:
            for task, answer in finished:
                if isinstance(answer, runners.Lost):
                    if work.failed is None:
                        lost = answer.message
                        continue
                    answer = work.failed(work.job, task, answer.message)
                if store:
                    store.keep(task, answer)
                work.take(task, answer, False)
                done += work.tasks[task]
                log.info(work.name, extra={"progress": (done, total), "counted": work.counted})
    except runners.ClusterLost as error:
        lost = str(error)
    if lost and store:
        count = f"{done:,} of {total:,} {work.counted}"
        raise SolverError(f"{lost}; {count} are kept in {store.folder}, so run the same {work.name} again to resume")
    if lost:
        raise SolverError(f"{lost}; give --out DIR to keep the {work.counted} that end")
    return resumed
