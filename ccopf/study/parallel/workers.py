"""The workers' side of `runners`: how a job and a task get there, and how a worker process ends with its parent."""

import ctypes
import os
import pickle
import pkgutil
import signal
import sys
import threading
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from ccopf.errors import keeping_flags
from ccopf.version import __version__

VERSION = "ccopf:__version__"  # where a worker of any release has it
WATCH_SECONDS = 0.5
_SET_PARENT_DEATH_SIGNAL = 1  # for Linux's prctl

_own = threading.local()  # a worker thread's copy of the job, and the token that it came with


class Packed:
    """A job as bytes, from which each worker thread makes its own copy."""

    def __init__(self, job: object) -> None:
        self.token = uuid.uuid4().hex
        self.data = pickle.dumps(job)

    def __call__(self) -> "Packed":
        """As a Dask task, it stays on the cluster for the others to use."""
        return self

    def unpack(self) -> None:
        if getattr(_own, "token", None) != self.token:
            _own.job = pickle.loads(self.data)
            _own.token = self.token


class TaskCall:
    """A task as one opaque object; Dask would take dataclasses apart in search of its own.

    Only the version of ccopf that made it runs it. The first releases do not check that, but look for the attributes
    `function` and `task`, so those names must stay unused.
    """

    def __init__(self, function: Callable[[Any, Any], Any], task: object) -> None:
        self.version = __version__
        self.work, self.data = function, pickle.dumps(task)  # another version may lack the task's classes

    def __call__(self, job: Packed | None = None) -> Any:
        """A worker process has had its job from the start."""
        if (own := pkgutil.resolve_name(VERSION)) != self.version:
            raise RuntimeError(f"a worker has ccopf {own}, not {self.version}")
        if job:
            job.unpack()
        with keeping_flags():
            return self.work(_own.job, pickle.loads(self.data))


def start_process(parent: int, job: Packed) -> None:
    # Ctrl-C reaches every process of the terminal, and is the parent's to handle.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform == "linux":  # this works even while a solver keeps Python's other threads from running
        ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, int(signal.SIGKILL))
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
    job.unpack()


def _end_with(parent: int) -> None:
    """A parent that is killed outright cannot stop its workers, so each watches it."""
    import psutil

    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(WATCH_SECONDS)
    os._exit(1)
