"""The case's names of its generators, branches and buses, which a table may give in place of their numbers."""

import re
from collections import defaultdict
from dataclasses import replace

from ccopf.errors import InputError, excerpt
from ccopf.network.case import Case
from ccopf.tables.cells import UNCALCULATED, listed, text_of
from ccopf.tables.columns import Table
from ccopf.tables.headings import closest, plain_name, words
from ccopf.tables.numbers import is_number

_NOUN = re.compile(r"^(unit|battery|transformer|(tie |boundary )?line) ")


class CaseNames:
    """Finds the elements of one kind by their exact name, or else by the words of their name."""

    def __init__(self, case: Case, kind: str) -> None:
        """`kind` is generator, branch or bus."""
        self.case, self.kind = case, kind
        self.names: tuple[str, ...] = getattr(case.place, f"{kind}_name", ())
        self._by_name, self._by_words = defaultdict[str, list[int]](list), defaultdict[str, list[int]](list)
        own = {"generator": case.origins.generators, "branch": case.origins.branches}.get(kind, ())
        lists = [self.names, own if case.origins.circuit else ()]
        if case.origins.bus_id:  # an element's name or identifier is then enough, without its buses
            lists.append(tuple(_NOUN.sub("", label) for label in own))
            lists.append({"generator": case.origins.generator_id, "branch": case.origins.circuit}.get(kind, ()))
        for row, name in (pair for names in lists for pair in enumerate(names)):
            if name and not name.isdigit() and row not in self._by_name[name]:  # a number is a row, or a bus's own
                self._by_name[name].append(row)
                self._by_words[words(name) or name].append(row)

    def find(self, label: str) -> list[int]:
        """The 0-based rows that have this name."""
        return self._by_name.get(plain_name(label)) or self._by_words.get(words(label[:500]), [])

    def fault(self, label: str) -> str:
        """Why a label is not the name of one element, and the cure."""
        if rows := self.find(label):
            numbers = [self.case.buses.number[row] if self.kind == "bus" else row + 1 for row in rows]
            return f"{excerpt(label)} is the name of {self.kind} {listed(numbers)}; give the number of the one you mean"
        if not self._by_name:
            return f"{excerpt(label)} is not a number, and {self.case.name} names no {self.kind}; give its row, from 1"
        near = closest(words(label[:100]), {words(name) or name: name for name in reversed(self._by_name)})
        hint = f"did you mean {excerpt(near)}? " if near else ""
        return f"{self.case.name} has no {self.kind} named {excerpt(label)}; {hint}give its name, or its row from 1"


def names_as_rows(table: Table, case: Case, column: str, kinds: list[str] | None = None) -> Table:
    """The table with each name in this column replaced by its 1-based row.

    The column is called after its kind of element, unless `kinds` gives that for each row.
    """
    cells = table.cells(column)
    named = [row for row, cell in enumerate(cells) if cell not in ("", UNCALCULATED) and not is_number(cell)]
    if not named:
        return table
    kinds = kinds or [column] * len(table)
    names = {kind: CaseNames(case, kind) for kind in set(kinds)}
    rows = [list(row) for row in table.sheet.rows]
    for row in named:
        label, own = text_of(cells[row]), names[kinds[row]]
        found = own.find(label)
        if kinds[row] == "branch" and column == "row" and case.origins.branches:  # a transformer fails whole
            found = list({case.origins.branches[at]: at for at in reversed(found)}.values())
        if len(found) != 1:
            raise InputError(f"{table.place(row, column)}: {own.fault(label)}")
        rows[row][table.at[column]] = found[0] + 1.0
    return replace(table, sheet=replace(table.sheet, rows=rows))
