"""PSS/E's list of contingencies, a .con file."""

import re
from typing import Any, NamedTuple

import numpy as np

from ccopf.errors import InputError, excerpt
from ccopf.formats.psse.statements import (
    BRANCH,
    BUS,
    Statement,
    blocks,
    branch_row,
    counted,
    doubts_of_end,
    read_statements,
)
from ccopf.network.case import Case
from ccopf.network.contingencies import Contingencies
from ccopf.network.identifiers import Identifiers

Element = tuple[bool, int]  # whether it is a branch, and its 0-based row

_TAKE = "(?:TRIP|OPEN|DISCONNECT|REMOVE) "
_DISPATCH = r"DEFAULT DISPATCH.*|(?!CONTINGENCY ).* DISPATCH"
_SINGLE = r"SINGLE (?:BRANCH|LINE|UNIT|MACHINE) IN .*"


class ConFile(NamedTuple):
    listed: Contingencies
    unmodelled: tuple[str, ...]  # the names of the others
    singles: tuple[str, ...]  # branches, generators or both: each of those is to fail alone as well
    warnings: list[str]


def read_con(source: Any, case: Case) -> ConFile:
    statements, ids = read_statements(source), Identifiers(case)
    taken: dict[str, list[Element]] = {}
    unmodelled: dict[str, str] = {}  # with the reasons
    singles, unused = list[Statement](), list[Statement]()
    found = list(blocks(statements, "CONTINGENCY(?: .*)?|SKIP|DEFAULT DISPATCH.*", _DISPATCH))
    for head, body in found:
        if head.match("CONTINGENCY .+"):
            name = " ".join(head.words[1:])
            if name in taken or name in unmodelled:
                name += f" (line {head.line})"
            try:
                taken[name] = _elements(head, body, ids)
            except LookupError as error:
                unmodelled[name] = f"{excerpt(name)} ({error})"
        elif head.match(_SINGLE):
            singles.append(head)
        elif head.match("(?:SINGLE|DOUBLE|BUSDOUBLE|PARALLEL|INCLUDE) .*"):
            unmodelled[" ".join(head.words)] = str(head)
        elif head.match(f"CONTINGENCY ?|{_TAKE}.*"):
            raise head.error("this belongs to no named contingency; begin each with CONTINGENCY and its name")
        elif not head.match("BUSNUMBERS"):
            unused.append(head)
    name = statements[0].source
    if not (taken or singles):
        first = next(iter([*unmodelled.values(), *unused]), statements[0])
        raise InputError(f"{name} has no contingency that ccopf can model (first: {first}); check it against the case")

    notes = [
        *counted("contingency(ies) are not modelled, so they are neither secured nor tested", [*unmodelled.values()]),
        *counted("statement(s) name a subsystem, which is not read, so each applies to the whole grid", singles),
        *counted("statement(s) outside the contingencies are not applied", unused),
        *doubts_of_end(statements, found[-1]),
    ]
    owner = np.repeat(np.arange(len(taken)), [len(elements) for elements in taken.values()])
    is_branch, row = np.array([each for elements in taken.values() for each in elements], np.int64).reshape(-1, 2).T
    kinds = dict.fromkeys("branches" if head.match(r"\S+ (?:BRANCH|LINE) .*") else "generators" for head in singles)
    listed = Contingencies(tuple(taken), owner, is_branch.astype(bool), row)
    return ConFile(listed, tuple(unmodelled), tuple(kinds), [f"{name}: {note}" for note in notes])


def _elements(head: Statement, body: list[Statement], ids: Identifiers) -> list[Element]:
    """Raises a LookupError unless every statement is modelled: part of a contingency says nothing of the whole."""
    if not body:
        raise LookupError(f"line {head.line}: it is empty")
    elements: list[Element] = []
    found: re.Match[str] | None
    for statement in body:
        if found := statement.match(_TAKE + BRANCH):
            row = branch_row(found, ids)
            named = [] if row is None else [(True, row)]
        elif found := statement.match(rf"{_TAKE}(?:UNIT|MACHINE) (\S+) (?:FROM|AT) BUS {BUS}"):
            named = [(False, row) for row in ids.units(int(found[2]), found[1])]
        elif found := statement.match(f"{_TAKE}BUS {BUS}"):
            named = [(True, row) for row in np.flatnonzero((ids.buses[:2] == int(found[1])).any(axis=0)).tolist()]
        else:
            raise LookupError(str(statement))
        if not named:
            raise LookupError(f"{statement}, which is not in {ids.case.name}")
        elements += named
    return elements
