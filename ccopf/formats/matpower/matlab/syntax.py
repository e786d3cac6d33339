"""The syntax tree of a case file."""

from __future__ import annotations

from dataclasses import dataclass

from ccopf.arrays import Floats


class ScriptError(Exception):
    """A fault in the file. `at` is the offset of its place in the text, once that is known."""

    def __init__(self, message: str, at: int | None = None) -> None:
        super().__init__(message)
        self.at = at


@dataclass(frozen=True, eq=False)
class Literal:
    value: Floats | str


@dataclass(frozen=True)
class Name:
    name: str


@dataclass(frozen=True)
class Field:
    owner: Expression
    name: str


@dataclass(frozen=True)
class Call:
    """A function call or an indexing: the syntax does not tell them apart."""

    target: Expression
    arguments: tuple[Expression, ...]


@dataclass(frozen=True)
class Content:
    """What a cell array holds, as in names{3}."""

    owner: Expression


@dataclass(frozen=True)
class Operation:
    operator: str
    operands: tuple[Expression, ...]


@dataclass(frozen=True)
class Row:
    items: tuple[Expression, ...]
    at: int


@dataclass(frozen=True)
class Matrix:
    rows: tuple[Row, ...]
    is_cell: bool


Expression = Literal | Name | Field | Call | Content | Operation | Matrix


@dataclass(frozen=True)
class Assignment:
    targets: tuple[Expression, ...]  # none for a bare expression
    value: Expression
    at: int


@dataclass(frozen=True)
class Conditional:
    arms: tuple[tuple[Expression | None, tuple[Statement, ...]], ...]  # None is `else`
    at: int


Statement = Assignment | Conditional


@dataclass(frozen=True)
class Script:
    outputs: tuple[str, ...]  # none for a script
    body: tuple[Statement, ...]
    local_functions: frozenset[str]  # defined further down the file, and never run
