"""The interfaces in PSS/E's list of monitored elements, a .mon file."""

from typing import Any

import numpy as np

from ccopf.errors import InputError, excerpt
from ccopf.formats.psse.statements import BRANCH, Statement, blocks, branch_row, counted, doubts_of_end, read_statements
from ccopf.network.case import Case, Interfaces
from ccopf.network.grid import build_grid
from ccopf.network.identifiers import Identifiers

_MW = r"(?:\d{1,9}(?:\.\d*)?|\.\d+)"


def read_mon(source: Any, case: Case) -> tuple[Interfaces, list[str]]:
    """Each interface is held to its first rating, either way."""
    statements, ids, grid = read_statements(source), Identifiers(case), build_grid(case)
    island = dict(zip(grid.branch_row.tolist(), grid.branch_island.tolist(), strict=True))
    ratings: dict[str, float] = {}
    terms, unrated, unused, idle = [], [], [], []
    found = list(blocks(statements, "(?:MONITOR )?INTERFACE(?: .*)?|MONITOR (?:BRANCHES|LINES)"))
    for head, body in found:
        if not head.match(r"(?:MONITOR )?INTERFACE(?: .*)?"):
            unused.append(head)
            continue
        stated = head.match(rf"(?:MONITOR )?INTERFACE (.+?)(?: RATINGS? ({_MW})(?: {_MW})*(?: MW)?)?")
        if not stated or (not stated[2] and head.match(r".* RATINGS?\b.*")):
            raise head.error("this is no interface's heading; write MONITOR INTERFACE name RATING 100 MW")
        name, rating, weights = stated[1], float(stated[2] or 0), _weights(body, ids)
        if not rating:
            unrated.append(head)
            continue
        if name in ratings:
            raise head.error(f"{excerpt(name)} names an earlier interface too; rename one")
        if len({island[row] for row in weights if row in island}) != 1:
            raise head.error(f"{excerpt(name)} has no branch in service, or some in different islands; correct it")
        idle += [statement for statement, row in zip(body, weights, strict=True) if row not in island]
        terms += [(len(ratings), row, weight) for row, weight in weights.items()]
        ratings[name] = rating
    name = statements[0].source
    if not ratings:
        raise InputError(f"{name} has no interface with a rating; add MONITOR INTERFACE name RATING 100 MW")

    notes = [
        *counted("interface(s) have no rating, and are left out", unrated),
        *counted("branch(es) are out of service, and add nothing to their interface", idle),
        *counted("statement(s) are no interface, and are not applied, as every rated branch is held anyway", unused),
        *doubts_of_end(statements, found[-1]),
    ]
    limit, (owner, branch, weight) = np.array([*ratings.values()]), np.array(terms, dtype=np.int64).T
    interfaces = Interfaces(tuple(ratings), -limit, limit, np.full(len(limit), np.nan), owner, branch, 1.0 * weight)
    return interfaces, [f"{name}: {note}" for note in notes]


def _weights(body: list[Statement], ids: Identifiers) -> dict[int, int]:
    """By 0-based row. A flow counts from the first bus to the second."""
    weights: dict[int, int] = {}
    for statement in body:
        if not (found := statement.match(f"(?:MONITOR )?{BRANCH}")):
            raise statement.error("this is no branch of an interface; give its two bus numbers and its circuit")
        row = branch_row(found, ids)
        if row is None or row in weights:
            fault = f"{ids.case.name} has no such branch" if row is None else "the interface has this branch already"
            raise statement.error(f"{fault}; check its buses and its circuit")
        weights[row] = 1 if ids.case.fused_buses(np.array([int(found[1])]))[0] == ids.buses[0, row] else -1
    return weights
