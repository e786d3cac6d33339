"""Runs each measurement in a process of its own, on one thread, for its time and its peak memory."""

import contextlib
import logging
import multiprocessing
import os
import re
import resource
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

REPEATS, REPEAT_SECONDS = 5, 4.0
THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS")

Work = Callable[[], Any]  # what is timed; its maker's own work, such as reading the case, is not


@dataclass(frozen=True)
class Measured:
    seconds: float
    megabytes: float
    value: Any


def measure(maker: Callable[..., Work], *arguments: Any, repeats: int = REPEATS) -> Measured:
    print(maker.__name__, *arguments, file=sys.stderr, flush=True)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_run, maker, arguments, repeats).result()


def best_time(work: Work, repeats: int = REPEATS) -> tuple[float, Any]:
    times: list[float] = []
    while len(times) < repeats and sum(times) < REPEAT_SECONDS:
        start = time.perf_counter()
        value = work()
        times.append(time.perf_counter() - start)
    return min(times), value


def _run(maker: Callable[..., Work], arguments: Sequence[Any], repeats: int) -> Measured:
    warnings.simplefilter("ignore")
    logging.disable(logging.CRITICAL)
    with contextlib.redirect_stdout(None):
        seconds, value = best_time(maker(*arguments), repeats)
    return Measured(seconds, _peak_megabytes(), value)


def _peak_megabytes() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # Linux's getrusage would count the parent's peak too
        return int(re.findall(r"VmHWM:\s*(\d+)", status.read_text())[0]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def data_folder(variable: str) -> Path:
    if variable not in os.environ:
        raise SystemExit(f"this section needs data that are not in the repository; name their folder in {variable}")
    return Path(os.environ[variable]).resolve()


def geometric_mean(values: Iterable[float]) -> float:
    return float(np.exp(np.mean(np.log(list(values)))))


def seconds(value: float) -> str:
    return f"{value:.0f}" if value >= 100 else f"{value:#.3g}"


def times(value: float) -> str:
    return f"{value:.0f}×" if value >= 10 else f"{value:.1f}×" if value >= 1 else f"{value:.2f}×"


def table(heading: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [heading, ["---", *["--:"] * (len(heading) - 1)], *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def cell(found: Measured) -> str:
    return "fails" if found.value is None else f"{seconds(found.seconds)} ({found.megabytes:,.0f})"
