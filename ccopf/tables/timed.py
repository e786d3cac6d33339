"""The one reader of tables with a row for each time: error histories, and wind, load and generator series.

It finds the header, and sorts the columns into figures, times and the rest. A `Vocabulary` tells it the headings of
one kind of table. A long table comes back wide, so no caller knows which layout the file has.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ccopf.arrays import Bools, Floats, Ints
from ccopf.errors import InputError, excerpt
from ccopf.tables.cells import listed, text_of
from ccopf.tables.headings import mw_per_unit
from ccopf.tables.long_layout import LongLayout, is_long, pivot
from ccopf.tables.numbers import read_numbers
from ccopf.tables.sheet import Sheet, TableSource, read_sheet, without_summaries
from ccopf.tables.times.stamps import parse_stamp
from ccopf.tables.times.time_columns import time_headed, time_role

GAPS = frozenset(["", "nan", "na", "n/a", "n.a.", "#n/a", "null", "none", "missing", "-", "--", "–", "—", "?", "."])


class Heading(NamedTuple):
    """What a column of figures holds."""

    element: int  # the farm or generator, from 0, or the number of the bus or area
    quantity: str  # such as forecast or p_max
    unit: str


@dataclass(frozen=True, eq=False)
class Vocabulary:
    what: str  # the kind of table, as messages call it
    identify: Callable[[str], Heading | None]
    cure: str  # how to head a column of figures; empty if the caller refuses a header that has none
    long: LongLayout | None = None
    takes_any_number: bool = False  # as a heading, so that most rows of figures could pass for a header


@dataclass(frozen=True, eq=False)
class TimedTable:
    """An array of cells has a row for each of the sheet's, and a column for each of the `columns`."""

    sheet: Sheet
    columns: list[int]  # of the sheet: those that hold figures
    headings: list[Heading]  # what each of those holds
    times: list[int]  # the columns that give the time
    unknown: list[int]  # any others that hold something

    @property
    def elements(self) -> Ints:
        return np.array([heading.element for heading in self.headings], dtype=np.int64)

    @property
    def quantities(self) -> NDArray[np.str_]:
        return np.array([heading.quantity for heading in self.headings], dtype=str)

    def quoted(self, at: int) -> str:
        """The heading of one of the `columns`."""
        return excerpt(self.sheet.header[self.columns[at]])

    def only(self, rows: Ints) -> "TimedTable":
        return replace(self, sheet=self.sheet.only(rows.tolist()))

    def without(self, is_dropped: Bools) -> "TimedTable":
        kept = np.flatnonzero(~is_dropped).tolist()
        return replace(self, columns=[self.columns[at] for at in kept], headings=[self.headings[at] for at in kept])

    def numbers(self) -> Floats:
        """In the table's own units, with NaN for a gap."""
        return read_numbers(self.sheet, self.columns, gaps=GAPS)

    def mw_per_unit(self) -> Floats:
        return np.array([mw_per_unit(self.sheet, c, h.unit) for c, h in zip(self.columns, self.headings, strict=True)])

    def refuse(self, bad: Bools, fault: str) -> None:
        """Refuse the first bad cell. It takes the place of {} in the fault."""
        if bad.any():
            row, at = np.argwhere(bad)[0].tolist()
            cell = excerpt(text_of(self.sheet.rows[row][self.columns[at]]))[1:-1]
            raise InputError(f"{self.sheet.place(row, self.columns[at])}: {fault.replace('{}', cell)}")

    def places(self, cells: Bools) -> str:
        rows, at = np.nonzero(cells)
        return self.sheet.places(rows.tolist(), np.array(self.columns)[at].tolist())

    def note(self, odd: Bools, remark: str) -> list[str]:
        """One warning for all the odd cells."""
        headings = list(dict.fromkeys(map(self.quoted, np.flatnonzero(odd.any(axis=0)).tolist())))
        return [f"{self.sheet.source}, {self.places(odd)}, column {listed(headings, 3)}: {remark}"] if headings else []

    def refuse_twice(self, fault: str) -> None:
        """Refuse two columns for the same quantity of the same element."""
        first: dict[tuple[int, str], int] = {}
        for at, heading in enumerate(self.headings):
            if (earlier := first.setdefault(heading[:2], at)) != at:
                both = f"{self.quoted(earlier)} and {self.quoted(at)}"
                raise InputError(f"{self.sheet.source}: the columns {both} {fault}; remove one")

    def refuse_numbered_unknown(self, fault: str) -> None:
        """Where figures are headed by numbers, an unknown heading with a number in it was surely meant as one."""
        for heading in (self.sheet.header[column] for column in self.unknown):
            if any(map(str.isdigit, heading)) and not heading.startswith("Unnamed"):
                raise InputError(f"{self.sheet.source}: the column {excerpt(heading)} {fault}")


def read_timed_table(source: TableSource, vocabulary: Vocabulary) -> TimedTable:
    sheet = read_sheet(source, vocabulary.what, lambda cells: _header_score(cells, vocabulary))
    if layout := _long_layout(sheet.header, vocabulary):
        sheet, meanings, times = pivot(sheet, layout)
        found = {column: Heading(*meaning) for column, meaning in enumerate(meanings)}
    else:
        found = {column: heading for column, text in enumerate(sheet.header) if (heading := vocabulary.identify(text))}
        if vocabulary.cure:
            _check_header(sheet, bool(found), vocabulary)
        others = [column for column in range(len(sheet.header)) if column not in found]
        sheet = without_summaries(sheet, others)
        times = time_headed(sheet, others)
    if found and not sheet.rows:
        raise InputError(f"{sheet.source} has no rows under its header; add a row for each time")
    unknown = [c for c in range(len(sheet.header)) if c not in found and c not in times and not sheet.is_filler(c)]
    return TimedTable(sheet, list(found), list(found.values()), times, unknown)


def _check_header(sheet: Sheet, has_figures: bool, vocabulary: Vocabulary) -> None:
    if not has_figures:
        raise sheet.lacks(f"column of a {vocabulary.what}", vocabulary.cure)
    if sheet.above >= len(sheet.header) and all(heading.isdigit() for heading in sheet.header):
        line = sheet.header_line
        raise InputError(f"{sheet.source}: the headings above line {line} are not understood; {vocabulary.cure}")


def _long_layout(header: Sequence[str], vocabulary: Vocabulary) -> LongLayout | None:
    layout = vocabulary.long
    return layout if layout and is_long(header, layout) and not any(map(vocabulary.identify, header)) else None


def _header_score(cells: list[str], vocabulary: Vocabulary) -> float:
    """How much a row looks like the header."""
    filled = [cell for cell in cells if cell]
    if any(parse_stamp(cell) for cell in filled[:3]):
        return 0
    if _long_layout(cells, vocabulary):
        return len(cells) + 2  # above its own rows, in which any cell may name an element
    # A row of figures can look like bus numbers. It then at most ties with the header, which comes first.
    named = {cell: heading for cell in filled if (heading := vocabulary.identify(cell))}
    numbers = {heading for cell, heading in named.items() if not any(map(str.isalpha, cell))}
    texts = [cell for cell in filled if any(map(str.isalpha, cell))]
    texts = [cell for cell in texts if cell in named or time_role(cell) not in ("", "zone")]
    known = len(numbers) + len(texts)
    split_wrongly = sum(any(mark in cell for mark in ",;\t|") for cell in texts)
    is_mostly_named = bool(named) and 2 * known > len(filled)
    if texts and (known > 1 or is_mostly_named):
        return known + 1 - 0.9 * split_wrongly + 0.01 * len(filled)
    if is_mostly_named or (named and not split_wrongly and (texts or not vocabulary.takes_any_number)):
        return known
    # A header whose names are all wrong should still be the one that a message quotes.
    return 0.2 * bool(known) + 0.1 * (len(filled) > 1)
