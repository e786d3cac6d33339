"""The outages to withstand: a keyword, a table, a MATPOWER change table or a PSS/E .con file."""

import difflib
import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from ccopf.arrays import Bools, Ints
from ccopf.errors import InputError, excerpt
from ccopf.files import has_suffix, similar_file
from ccopf.formats.matpower.change_table import read_change_table
from ccopf.network.case import Case
from ccopf.network.contingencies import Contingencies, with_dead_ends
from ccopf.network.grid import Grid, build_grid
from ccopf.network.names import row_name
from ccopf.tables.equipment import each_alone, empty_buses, equipment_notes, omissions, with_all_windings
from ccopf.tables.outage_table import read_outage_table
from ccopf.tables.sheet import TableSource, source_name

KEYWORDS = ("branches", "generators", "all")
_MEANT = {"n-1": "all", "n1": "all", "both": "all", "lines": "branches", "gen": "generators", "gens": "generators"}
_NONE = np.zeros(0, dtype=np.int64)


def read_contingencies(
    source: TableSource, case: Case, farm_buses: Ints = _NONE, load_buses: Ints = _NONE
) -> tuple[Contingencies, list[str]]:
    """The contingencies that `source` lists, with any warnings. Every element in them is in service.

    `source` is "branches", "generators" or "all"; a table or DataFrame with the columns name, kind and row; or the
    path of a MATPOWER change table (.m or .mat) or a .con file.
    `farm_buses` and `load_buses` are the numbers of the buses where
    the study adds farms and loads to the case.

    >>> from ccopf import load_case
    >>> read_contingencies("all", load_case("case5_pjm"))[0].name[5:7]
    ('branch 6', 'generator 1')
    """
    grid = build_grid(case)
    unmodelled: tuple[str, ...] = ()
    if isinstance(source, str) and (keyword := source.strip().lower()) in KEYWORDS:
        listed, warnings = each_alone(keyword, grid)
    elif has_suffix(source, ".con"):
        from ccopf.formats.psse.con import read_con

        keyword = ""
        listed, unmodelled, singles, warnings = read_con(source, case)
        for kind in singles:
            listed = _joined(listed, each_alone(kind, grid)[0], unmodelled)
        listed, warnings = _tidied(source, listed, warnings, grid)
    else:
        keyword = ""
        listed, warnings = _read_list(source, grid)
    listed = with_dead_ends(grid, listed, empty_buses(grid, np.concatenate([farm_buses, load_buses])))
    if unmodelled:
        names = (*listed.name, *unmodelled)
        listed = replace(listed, name=names, is_unmodelled=np.arange(len(names)) >= len(listed.name))
    return listed, warnings + omissions(keyword, grid, len(farm_buses))


def _joined(first: Contingencies, second: Contingencies, reserved: tuple[str, ...]) -> Contingencies:
    taken = {*first.name, *reserved}
    names = (f"{name} alone" if name in taken else name for name in second.name)
    owner = np.append(first.owner, len(first.name) + second.owner)
    is_branch, row = np.append(first.is_branch, second.is_branch), np.append(first.row, second.row)
    return Contingencies((*first.name, *names), owner, is_branch, row)


def _read_list(source: TableSource, grid: Grid) -> tuple[Contingencies, list[str]]:
    case = grid.case
    if isinstance(source, str):
        _refuse_mistyped_keyword(source)

    if isinstance(source, str | os.PathLike) and has_suffix(source, ".m", ".mat"):
        listed, warnings = read_change_table(Path(source).expanduser(), case)
    else:
        listed, warnings = read_outage_table(source, case)
    return _tidied(source, listed, warnings, grid)


def _tidied(
    source: TableSource, listed: Contingencies, warnings: list[str], grid: Grid
) -> tuple[Contingencies, list[str]]:
    """Without what is out of service or repeated, and with all of each transformer."""
    case = grid.case
    in_service = np.where(
        listed.is_branch, np.isin(listed.row, grid.branch_row), np.isin(listed.row, grid.generator_row)
    )
    name = source_name(source, "contingency")
    if not in_service.any():
        raise InputError(
            f"{name}: every element that it lists is already out of service in {case.name}; check the rows"
        )
    is_repeat = _repeats(listed, case)
    kept = _keep(listed, in_service & ~is_repeat)
    whole = with_all_windings(kept, grid)
    notes = []
    if not in_service.all():
        notes.append(_count(case, listed, ~in_service, "listed element(s) are already out of service"))
        if emptied := len(listed.name) - len(kept.name):
            notes[0] += f"; {emptied} contingency(ies) with no other element are left out"
    if is_repeat.any():
        notes.append(_count(case, listed, is_repeat, "element(s) are listed twice in one contingency, and fail once"))
    notes += _duplicate_notes(whole) + equipment_notes(kept, whole, grid)
    return whole, warnings + [f"{name}: {note}" for note in notes]


def _refuse_mistyped_keyword(text: str) -> None:
    """A bare word that names no file was most likely meant as a keyword."""
    path = Path(text)
    if os.path.exists(os.path.expanduser(text)) or path.suffix or len(path.parts) > 1:
        return
    word = text.strip().lower()
    close = difflib.get_close_matches(word, KEYWORDS, n=1, cutoff=0.65)
    meant = _MEANT.get(word) or (close[0] if close else similar_file(path))
    hint = f"did you mean {meant}? " if meant else ""
    raise InputError(
        f"{excerpt(text)}: no such contingency list or file; {hint}give branches, generators, all, or a path"
    )


def _repeats(listed: Contingencies, case: Case) -> Bools:
    """The elements that stand earlier in the same contingency, once for each circuit that they have."""
    entries = np.column_stack([listed.owner, listed.is_branch, listed.row])
    same = np.unique(entries, axis=0, return_inverse=True)[1].ravel()
    order = np.argsort(same, kind="stable")
    earlier = (np.arange(len(same)) - np.searchsorted(same[order], same[order]))[np.argsort(order)]
    circuits = np.ones(len(same))
    circuits[listed.is_branch] = case.branches.circuits[listed.row[listed.is_branch]]
    return earlier >= circuits


def _keep(listed: Contingencies, kept: Bools) -> Contingencies:
    """Only these elements, and the contingencies that still have one."""
    remaining, owner = np.unique(listed.owner[kept], return_inverse=True)
    names = tuple(listed.name[at] for at in remaining)
    return Contingencies(names, owner, listed.is_branch[kept], listed.row[kept])


def _count(case: Case, listed: Contingencies, which: Bools, what: str) -> str:
    """A warning that counts these elements and names the first."""
    at = int(np.argmax(which))
    first = f"{row_name(case, listed.is_branch[at], listed.row[at])} in {excerpt(listed.name[listed.owner[at]])}"
    return f"{np.count_nonzero(which)} {what} (first: {first})"


def _duplicate_notes(listed: Contingencies) -> list[str]:
    """Duplicates stay, so that every name has its row in the results, but one of them may be a slip."""
    element = 2 * listed.row + listed.is_branch
    starts = np.searchsorted(listed.owner, np.arange(1, len(listed.name)))
    first_with: dict[tuple[int, ...], str] = {}
    copies = []
    for name, elements in zip(listed.name, np.split(element, starts), strict=True):
        earlier = first_with.setdefault(tuple(sorted(elements.tolist())), name)
        if earlier != name:
            copies.append(f"{excerpt(name)} repeats {excerpt(earlier)}")
    if not copies:
        return []
    return [f"{len(copies)} contingency(ies) are duplicates of an earlier one, and add nothing (first: {copies[0]})"]
