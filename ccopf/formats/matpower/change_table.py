"""MATPOWER's change table (contab) as a list of outages. Changes with one label happen together."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ccopf.arrays import Bools, Floats
from ccopf.errors import InputError
from ccopf.files import decode, read_bytes
from ccopf.formats.matpower.files import is_change_table, m_variables, mat_variables
from ccopf.network.case import Case
from ccopf.network.contingencies import Contingencies

# The values of MATPOWER's idx_ct, idx_gen and idx_brch.
_GENERATOR_TABLE, _BRANCH_TABLE = 2, 3
_GENERATOR_STATUS, _BRANCH_STATUS = 8, 11
_REPLACE, _SCALE, _ADD = 1, 2, 3
_TABLE_NAMES = {
    1: "a bus", 2: "a generator", 3: "a branch", 4: "an area's buses", 5: "an area's generators",
    6: "an area's branches", 7: "a load", 8: "an area's load", 9: "a cost", 10: "an area's costs",
}  # fmt: skip


def read_change_table(path: Path, case: Case) -> tuple[Contingencies, list[str]]:
    table = _load(path)
    label, probability, target, row, *_ = table.T
    is_outage = _outages(table)
    if not is_outage.any():
        raise InputError(
            f"{path} takes no single branch or generator out of service ({_first_change(table, ~is_outage)}); "
            "list outages, which set BR_STATUS or GEN_STATUS to 0"
        )
    is_branch = target == _BRANCH_TABLE
    count = np.where(is_branch, len(case.branches.tap), len(case.generators.bus))
    unknown = is_outage & ((row < 1) | (row > count) | (row != np.round(row)))
    if unknown.any():
        at = int(np.argmax(unknown))
        kind = "branch" if is_branch[at] else "generator"
        raise InputError(
            f"{path}, change {at + 1}: {case.name} has no {kind} {row[at]:.12g}, as its rows run from 1 to "
            f"{count[at]}; check that the table belongs to this case"
        )

    labels, owner = np.unique(label[is_outage], return_inverse=True)
    order = np.argsort(owner, kind="stable")
    listed = Contingencies(
        name=tuple(f"contingency {number:.15g}" for number in labels),
        owner=owner[order],
        is_branch=is_branch[is_outage][order],
        row=row[is_outage][order].astype(np.int64) - 1,
    )

    notes = []
    shares_a_label = np.isin(label, labels)
    if (beside := ~is_outage & shares_a_label).any():
        notes.append(
            f"{len(np.unique(label[beside]))} contingency(ies) also make changes that are not outages, and are held "
            f"with their outages alone ({_first_change(table, beside)})"
        )
    if (alone := ~shares_a_label).any():
        notes.append(
            f"{len(np.unique(label[alone]))} contingency(ies) are left out, as they take no single branch or "
            f"generator out of service ({_first_change(table, alone)})"
        )
    if probability.any():
        notes.append("the probabilities are not used: the dispatch withstands every outage alike")
    return listed, [f"{path}: {note}" for note in notes]


def _load(path: Path) -> Floats:
    data = read_bytes(path)
    if path.suffix.lower() == ".mat":
        variables = mat_variables(data, path)
    else:
        outputs, variables = m_variables(decode(data, path), path)
        if outputs:
            variables = {name: variables[name] for name in outputs if name in variables}
    table = _pick(variables, path).astype(float)
    if not np.isfinite(table[:, :6]).all():
        line = np.argmin(np.isfinite(table[:, :6]).all(axis=1)) + 1
        raise InputError(f"{path}, change {line}: a value is not a finite number; correct it")
    return table


def _pick(variables: Mapping[str, Any], path: Path) -> Floats:
    tables = {name: value for name, value in variables.items() if is_change_table(value)}
    for usual in ("chgtab", "contab"):
        if usual in tables:
            return tables[usual]
    if len(tables) > 1:
        raise InputError(f"{path} holds several change tables ({', '.join(tables)}); name the one to use 'chgtab'")
    if tables:
        return next(iter(tables.values()))
    is_case = "bus" in variables or any(isinstance(value, dict) and "bus" in value for value in variables.values())
    fault = "is a case, not a change table" if is_case else "holds no change table"
    raise InputError(f"{path} {fault}; give a matrix with the columns label, prob, table, row, col, chgtype, newval")


def _outages(table: Floats) -> Bools:
    """The changes that switch off one branch or generator."""
    _, _, target, row, column, how, value = table.T
    of_branch = (target == _BRANCH_TABLE) & (column == _BRANCH_STATUS)
    of_generator = (target == _GENERATOR_TABLE) & (column == _GENERATOR_STATUS)
    status = np.select([how == _REPLACE, how == _SCALE, how == _ADD], [value, value, 1 + value], np.nan)
    is_off = (of_branch & (status == 0)) | (of_generator & (status <= 0))
    return is_off & (row != 0)  # row 0 means every row, which leaves no grid


def _first_change(table: Floats, which: Bools) -> str:
    at = int(np.argmax(which))
    label, _, target, row, column, *_ = table[at]
    what = "every row of a table" if row == 0 else _TABLE_NAMES.get(target, "an unknown table")
    return f"first: change {at + 1}, with label {label:.15g}, to column {column:g} of {what}"
