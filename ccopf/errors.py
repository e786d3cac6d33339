"""What ccopf raises and warns with.

Write a message with the command line's flags, as in `--epsilon-gen`. A Python caller reads `epsilon_gen`.
"""

import difflib
import functools
import importlib
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import ModuleType
from typing import ParamSpec, TypeVar

from ccopf.keywords import as_keywords

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

_keeps_flags = ContextVar("keeps_flags", default=False)
_users_texts: ContextVar[tuple[str, ...]] = ContextVar("users_texts", default=())


class _Message(Exception):
    users_texts: tuple[str, ...] = ()  # the caller's own arguments, which are never reworded

    def __str__(self) -> str:
        text = super().__str__()
        return text if _keeps_flags.get() else as_keywords(text, self.users_texts)


class InputError(_Message, ValueError):
    """Bad input. The message names the file, the place and the cure."""


class InputWarning(UserWarning):
    """The input was taken, with a caveat that may matter to the result."""

    def __init__(self, text: object = "") -> None:
        super().__init__(as_keywords(str(text), _users_texts.get()))
        self.as_written = str(text)


class SolverError(_Message, RuntimeError):
    """The solver stopped without an answer. This says nothing about feasibility."""


class OutOfTime(SolverError):
    """The time limit was reached."""


class Infeasible(SolverError):
    """The solver finds that the rows have no solution."""


class Unbounded(SolverError):
    """The objective has no lower bound."""


@contextmanager
def suppress_failure(*also: type[Exception]) -> Iterator[None]:
    """For a solve that the study can do without: its failure only ends this block. The time limit still ends all."""
    failures: tuple[type[Exception], ...] = (SolverError, *also)
    try:
        yield
    except OutOfTime:
        raise
    except failures:
        pass


@contextmanager
def keeping_flags(users_texts: tuple[str, ...] = ()) -> Iterator[None]:
    """In this block errors read as they were written: on the command line, and for what a result records."""
    flags, texts = _keeps_flags.set(True), _users_texts.set(_users_texts.get() + users_texts)
    try:
        yield
    except _Message as error:
        error.users_texts += users_texts
        raise
    finally:
        _keeps_flags.reset(flags)
        _users_texts.reset(texts)


def public(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """For a function that users call: a path of theirs that looks like a flag is quoted back as it is."""

    @functools.wraps(function)
    def called(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Returned:
        texts = [os.fsdecode(value) for value in (*args, *kwargs.values()) if isinstance(value, str | os.PathLike)]
        parts = [part for text in texts for part in (*Path(text).parts, Path(text).stem)]
        with keeping_flags(tuple(text for text in texts + parts if "--" in text)):
            return function(*args, **kwargs)

    return called


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the package {module.partition('.')[0]}: "
            f'in the ccopf checkout, run pip install ".[{extra}]"'
        ) from error


def excerpt(text: object, length: int = 40) -> str:
    """A user's text, quoted and cut short for a one-line message."""
    text = str(text)
    return repr(text if len(text) <= length else text[: length - 1] + "…")


def printable(text: object) -> str:
    """A user's text with its control characters spelled out, so that it cannot steer a terminal."""
    if str(text).isprintable():
        return str(text)
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in str(text))


def did_you_mean(text: str, names: Iterable[str]) -> str:
    """The words "did you mean NAME? " for the nearest of the names, or nothing if none is near."""
    names = list(names)
    close = difflib.get_close_matches(text, names, n=1, cutoff=0.7)
    begun = [name for name in names if len(text) >= 3 and name.startswith(text)]
    return f"did you mean {(close + begun)[0]}? " if close or begun else ""
