"""What the declaration of one option says."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from typing import Any


@dataclass(frozen=True)
class ValueKind:
    """A kind of value. `check` takes the value as given and the option's name, and returns it clean."""

    check: Callable[[Any, str], Any]
    placeholder: str  # what --help calls the value; a switch has none
    unit: str
    is_numeric: bool = False  # so that a sweep can vary it
    repeats: bool = False  # its flag may be given several times


@dataclass(frozen=True)
class Option:
    name: str
    default: Any
    kind: ValueKind
    group: str
    help: str
    commands: tuple[str, ...] = ("solve", "sweep", "series")
    otherwise: str = ""  # what holds when it is not given, where `default` does not say
    is_listed: bool = False  # a sweep takes a list of values


def option(default: Any, kind: ValueKind, group: str, help: str, **more: Any) -> Any:
    """A dataclass field that is an option. It takes its name from the field. `more` are other fields of `Option`."""
    return field(default=default, metadata={"option": Option("", default, kind, group, help, **more)})


def options_in(*classes: Any) -> dict[str, Option]:
    """The options that these dataclasses declare, by name."""
    return {part.name: replace(part.metadata["option"], name=part.name) for cls in classes for part in fields(cls)}


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")
