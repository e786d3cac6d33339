"""Stands between the commands and the standard streams, which may be full, closed or short of characters."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import TextIO

from ccopf.report.terminal.spelling import spelled_in_columns


class OutputError(Exception):
    """The output was lost. This is no OSError, since click and rich would end the program on one in silence."""


class ReaderGone(OutputError):
    """The other end of the pipe has closed, as `head` does once it has enough. That calls for no message."""


class _Guarded(io.TextIOBase):
    def __init__(self, stream: TextIO | None, is_essential: bool) -> None:
        self.stream = stream  # None if it was closed before the program began
        self.is_essential = is_essential

    @property
    def encoding(self) -> str:  # type: ignore[override]
        return getattr(self.stream, "encoding", None) or "utf-8"

    def isatty(self) -> bool:
        return self.stream is not None and self.stream.isatty()

    def fileno(self) -> int:
        return self.stream.fileno() if self.stream else super().fileno()

    def write(self, text: str) -> int:
        if not isinstance(text, str):
            raise TypeError("this stream takes text")  # which is how click tells it from a binary one
        if not text:
            return 0
        if self.stream is None:
            self._lose("it is closed")
            return len(text)
        try:
            self.stream.write(spelled_in_columns(text, self.encoding))
            self.stream.flush()
        except OSError as error:
            _discard(self.stream)
            self._lose(error)
        return len(text)

    def _lose(self, cause: OSError | str) -> None:
        if not self.is_essential:
            return
        if isinstance(cause, BrokenPipeError):
            raise ReaderGone
        reason = cause.strerror if isinstance(cause, OSError) else cause
        raise OutputError(f"standard output cannot be written ({reason}); send it somewhere else")


def _discard(stream: TextIO) -> None:
    """Python would try the unwritten text again on its way out, and print a second error."""
    with suppress(OSError, ValueError), open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


@contextmanager
def guarded_output() -> Iterator[None]:
    """Losing the standard output is an error. Losing the progress and the warnings does not stop the work."""
    output = _Guarded(sys.stdout, is_essential=True)
    messages = _Guarded(sys.stderr, is_essential=False)
    with redirect_stdout(output), redirect_stderr(messages):  # type: ignore[type-var]
        yield
