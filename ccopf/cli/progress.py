"""Shows the library's progress on standard error: live on a terminal, and as an occasional line in a log."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

QUIET_SECONDS = 0.5  # quick work shows nothing
LOG_EVERY_SECONDS = 5.0


class _Progress(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.is_live, self.start = sys.stderr.isatty(), time.monotonic()
        self.due = self.start + (QUIET_SECONDS if self.is_live else LOG_EVERY_SECONDS)
        self.points: tuple[int, int] | None = None
        self.counted = "points"
        self.first: tuple[int, float] | None = None  # how many were done when the counting began, and when
        self.end: float | None = None  # when the work is expected to be done
        self.stage = ""  # such as a plan and its gap. It stands until the next, in place of the steps within it
        self.bar: Any = None

    def emit(self, record: logging.LogRecord) -> None:
        now = time.monotonic()
        if hasattr(record, "progress"):
            self._count(record, now)
        elif hasattr(record, "is_stage"):
            self.stage = record.getMessage()
        if now < self.due:
            return
        text = "" if hasattr(record, "progress") else self.stage or record.getMessage()
        left = _time_left(self.end - now) if self.end and self.end > now else ""
        done, total = self.points or (0, None)
        if self.is_live:
            self.bar = self.bar or self._open()
            self.bar.update(
                self.bar.task_ids[0],
                description=", ".join(filter(None, [left, text])),
                completed=done,
                total=total,
            )
        else:
            parts = [f"{done} of {total} {self.counted} done" if total else "", left, text]
            print(f"[{now - self.start:.0f} s] {', '.join(filter(None, parts))}", file=sys.stderr, flush=True)
            self.due = now + LOG_EVERY_SECONDS

    def _count(self, record: Any, now: float) -> None:
        """A series' periods take much the same time each, so only they foretell the time left."""
        counted = getattr(record, "counted", "points")
        if self.counted == "periods" and counted != "periods":
            return  # a step within one period
        self.counted, self.points, self.stage = counted, record.progress, ""
        if counted == "periods":
            done, total = record.progress
            self.first = before, since = self.first or (done, now)
            self.end = now + (now - since) / (done - before) * (total - done) if before < done < total else None

    def _open(self) -> Any:
        from rich import progress
        from rich.console import Console

        counted = [progress.BarColumn(), progress.MofNCompleteColumn()] if self.points else []
        columns = [progress.SpinnerColumn("line"), *counted, progress.TimeElapsedColumn(), "{task.description}"]
        bar = progress.Progress(*columns, console=Console(stderr=True), transient=True)  # type: ignore[arg-type]
        bar.add_task("")
        bar.start()
        return bar


def _time_left(seconds: float) -> str:
    if seconds < 100:
        return f"about {max(seconds, 1):.0f} s left"
    return f"about {seconds / 60:.0f} min left" if seconds < 6000 else f"about {seconds / 3600:.1f} h left"


@contextmanager
def showing_progress() -> Iterator[None]:
    logger, handler = logging.getLogger("ccopf"), _Progress()
    level, propagates = logger.level, logger.propagate
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    logger.propagate = False
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        logger.propagate = propagates
        if handler.bar:
            handler.bar.stop()
