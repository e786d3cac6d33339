"""The one reader of tables with a row for each time: error histories, and wind, load and generator series.

It finds the header, and sorts the columns into figures, times and the rest. A `Vocabulary` tells it the headings of
one kind of table. A long table comes back wide, so no caller knows which layout the file has.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ccopf.arrays import Bools, Floats, Ints
from ccopf.errors import InputError, excerpt
from ccopf.tables.cells import listed, text_of
from ccopf.tables.headings import closest, mw_per_unit, split_energy_unit
from ccopf.tables.long_layout import LongLayout, has_long_header, is_long, pivot
from ccopf.tables.numbers import is_number, read_numbers
from ccopf.tables.renaming import LEAVE_OUT
from ccopf.tables.sheet import Sheet, TableSource, read_sheet, without_summaries
from ccopf.tables.times.stamps import HOUR, parse_stamp
from ccopf.tables.times.time_columns import time_headed, time_role
from ccopf.tables.times.timeline import Timeline

GAPS = frozenset(["", "nan", "na", "n/a", "n.a.", "#n/a", "null", "none", "missing", "-", "--", "–", "—", "?", "."]) | {
    "n/e",
    "nd",
    "n.d.",
    "k.a.",
    "nil",
    "no data",
}
_POWER_OF = {"mwh": "mw", "kwh": "kw", "gwh": "gw", "wh": "w"}


class Heading(NamedTuple):
    """What a column of figures holds."""

    element: int  # the farm or generator, from 0, or the number of the bus or area
    quantity: str  # such as forecast or p_max; empty where a heading names only the element
    unit: str
    kind: str = ""  # of element, for a load: bus, area, total or scale

    @property
    def key(self) -> tuple[int, str, str]:
        return self.element, self.kind, self.quantity


@dataclass(frozen=True, eq=False)
class Vocabulary:
    what: str  # the kind of table, as messages call it
    identify: Callable[[str], Heading | None]
    cure: str  # how to head a column of figures; empty if the caller refuses a header that has none
    long: LongLayout | None = None
    takes_any_number: bool = False  # as a heading, so that most rows of figures could pass for a header
    may_be_empty: bool = False  # as a file of actuals is before the first has come


@dataclass(frozen=True, eq=False)
class TimedTable:
    """An array of cells has a row for each of the sheet's, and a column for each of the `columns`."""

    sheet: Sheet
    columns: list[int]  # of the sheet: those that hold figures
    headings: list[Heading]  # what each of those holds
    times: list[int]  # the columns that give the time
    unknown: list[int]  # any others that hold something
    labels: Sequence[str] = ()  # in a long table, what the rows of each of the `columns` call their element
    label_heading: str = ""
    strangers: Sequence[str] = ()  # the labels that fit no element
    hours: Floats | None = None  # each row's length, if known
    order: Ints | None = None  # the rows in time order, where that is known
    is_used: Bools | None = None  # only these rows' cells are refused or warned of; by default all

    @cached_property
    def elements(self) -> Ints:
        return np.array([heading.element for heading in self.headings], dtype=np.int64)

    @cached_property
    def quantities(self) -> NDArray[np.str_]:
        return np.array([heading.quantity for heading in self.headings], dtype=str)

    @property
    def states_unit(self) -> Bools:
        """The columns whose headings give their unit. No check of plausibility overrules that."""
        return np.array([bool(heading.unit) for heading in self.headings], dtype=bool)

    def written(self, at: int) -> str:
        """The heading of one of the `columns`, as the file has it."""
        heading = self.sheet.written(self.columns[at])
        return f"{self.labels[at]}: {heading}" if self.labels else heading

    def quoted(self, at: int) -> str:
        return excerpt(self.written(at))

    def using(self, rows: Ints) -> "TimedTable":
        is_used = np.zeros(len(self.sheet.rows), dtype=bool)
        is_used[rows] = True
        return replace(self, is_used=is_used)

    def with_times(self, line: Timeline | None) -> "TimedTable":
        if line and line.step:
            hours = np.full(len(self.sheet.rows), line.step / HOUR)
            hours[line.rows] = line.lengths(line.marks_ends) / HOUR
            return replace(self, hours=hours, order=line.rows)
        counts_hours = any(time_role(self.sheet.header[column]) == "hour" for column in self.times)
        return replace(self, hours=np.ones(len(self.sheet.rows))) if counts_hours else self

    def without(self, is_dropped: Bools) -> "TimedTable":
        kept = np.flatnonzero(~is_dropped).tolist()
        columns, headings = [self.columns[at] for at in kept], [self.headings[at] for at in kept]
        return replace(
            self, columns=columns, headings=headings, labels=self.labels and [self.labels[at] for at in kept]
        )

    def numbers(self, read: Callable[[Sheet], Floats] | None = None) -> Floats:
        """In the table's own units, with NaN for a gap. All rows are read, as any may settle the decimal mark."""
        read = read or (lambda sheet: read_numbers(sheet, self.columns, gaps=GAPS))
        try:
            return read(self.sheet)
        except InputError:
            if self.is_used is None:
                raise
        rows = list(self.sheet.rows)
        for row in np.flatnonzero(~self.is_used).tolist():
            rows[row] = [cell if is_number(cell) else "" for cell in rows[row]]
        return read(replace(self.sheet, rows=rows))

    @property
    def has_energy(self) -> bool:
        return any(heading.unit in _POWER_OF for heading in self.headings)

    def in_mw(self, values: Floats) -> Floats:
        """An energy becomes the mean power over its row's time."""
        units = [heading.unit for heading in self.headings]
        sizes = [mw_per_unit(self.sheet, c, _POWER_OF.get(u, u)) for c, u in zip(self.columns, units, strict=True)]
        if not self.has_energy:
            return values * sizes
        is_energy = np.isin(units, list(_POWER_OF))
        if self.hours is None:
            raise InputError(
                f"{self.sheet.source}, column {self.quoted(int(np.argmax(is_energy)))}: the unit is one of energy, and "
                "the times do not show how long a period is; give a column time and two rows, or convert it to MW"
            )
        return values * sizes / np.where(is_energy, self.hours[:, None], 1)

    def _used(self, cells: Bools) -> Bools:
        return cells if self.is_used is None else cells & self.is_used[:, None]

    def refuse(self, bad: Bools, fault: str) -> None:
        """Refuse the first bad cell. It takes the place of {} in the fault."""
        if (bad := self._used(bad)).any():
            row, at = np.argwhere(bad)[0].tolist()
            cell = excerpt(text_of(self.sheet.rows[row][self.columns[at]]))[1:-1]
            raise InputError(f"{self.sheet.place(row, self.columns[at])}: {fault.replace('{}', cell)}")

    def places(self, cells: Bools) -> str:
        rows, at = np.nonzero(cells)
        return self.sheet.places(rows.tolist(), np.array(self.columns)[at].tolist())

    def note(self, odd: Bools, remark: str) -> list[str]:
        """One warning for all the odd cells."""
        odd = self._used(odd)
        columns = np.array(self.columns, dtype=int)[odd.any(axis=0)].tolist()
        headings = list(dict.fromkeys(excerpt(self.sheet.written(column)) for column in columns))
        return [f"{self.sheet.source}, {self.places(odd)}, column {listed(headings, 3)}: {remark}"] if headings else []

    def refuse_twice(self, fault: str) -> None:
        """Refuse two columns for the same quantity of the same element."""
        first: dict[object, int] = {}
        for at, heading in enumerate(self.headings):
            if (earlier := first.setdefault(heading.key, at)) != at:
                both = f"{self.quoted(earlier)} and {self.quoted(at)}"
                raise InputError(f"{self.sheet.source}: the columns {both} {fault}; {LEAVE_OUT}")

    def left_out(self) -> list[str]:
        return self.sheet.left_out(list(dict.fromkeys(self.sheet.names(self.unknown))))

    def refuse_mistyped(self, vocabulary: str, fault: str) -> None:
        """Refuse an unknown heading that has a number, and no word but those of the `vocabulary` or near them."""
        known = {word: word for word in vocabulary.split()}
        for heading in self.sheet.names(column for column in self.unknown if self.sheet.header[column]):
            letters = re.findall(r"[^\W\d_]+", split_energy_unit(heading)[0])
            is_near = all(closest(word, known) or sorted(word) in map(sorted, known) for word in letters)
            if is_near and any(map(str.isdigit, heading)):
                raise InputError(f"{self.sheet.source}: the column {excerpt(heading)} {fault}")


def read_timed_table(source: TableSource, vocabulary: Vocabulary) -> TimedTable:
    vocabulary = replace(vocabulary, identify=cache(vocabulary.identify))
    sheet = _without_footnote(read_sheet(source, vocabulary.what, lambda cells: _header_score(cells, vocabulary)))
    if vocabulary.may_be_empty and not sheet.rows:
        return TimedTable(sheet, [], [], [], [])
    found = {column: heading for column, text in enumerate(sheet.header) if (heading := vocabulary.identify(text))}
    if vocabulary.long and is_long(sheet, vocabulary.long, list(found)):
        _check_rows(sheet)
        wide = pivot(sheet, vocabulary.long)
        headings = [Heading(*meaning) for meaning in wide.meanings]
        table = TimedTable(wide.sheet, list(range(len(headings))), headings, wide.times, [])
        table = replace(table, labels=wide.labels, label_heading=wide.label_heading, strangers=wide.strangers)
    else:
        if vocabulary.cure:
            _check_header(sheet, bool(found), vocabulary)
        others = [column for column in range(len(sheet.header)) if column not in found]
        sheet = without_summaries(sheet, others)
        if found:
            _check_rows(sheet)
        table = TimedTable(sheet, list(found), list(found.values()), time_headed(sheet, others), [])
    known = {*table.columns, *table.times}
    others = [column for column in range(len(table.sheet.header)) if column not in known]
    return replace(table, unknown=[column for column in others if not table.sheet.is_filler(column)])


def _check_rows(sheet: Sheet) -> None:
    if not sheet.rows:
        raise InputError(f"{sheet.source} has no rows under its header; add a row for each time")


def _without_footnote(sheet: Sheet) -> Sheet:
    """A sentence alone in the last row, such as an operator's disclaimer, is no time."""
    if len(sheet.rows) < 2 or len(sheet.header) < 2 or any(cell != "" for cell in sheet.rows[-1][1:]):
        return sheet
    text = text_of(sheet.rows[-1][0])
    if len(re.findall(r"[^\W\d]{2,}", text)) < 5 or parse_stamp(text):
        return sheet
    return replace(sheet.only(range(len(sheet.rows) - 1)), remarks=(*sheet.remarks, text))


def _check_header(sheet: Sheet, has_figures: bool, vocabulary: Vocabulary) -> None:
    if not has_figures:
        raise sheet.lacks(f"column of a {vocabulary.what}", f'{vocabulary.cure}; --column "THEIRS=OURS" renames one')
    if sheet.above >= len(sheet.header) and all(heading.isdigit() for heading in sheet.header):
        line = sheet.header_line
        raise InputError(f"{sheet.source}: the headings above line {line} are not understood; {vocabulary.cure}")


def _header_score(cells: list[str], vocabulary: Vocabulary) -> float:
    """How much a row looks like the header."""
    filled = [cell for cell in cells if cell]
    if any(parse_stamp(cell) for cell in filled[:3]):
        return 0
    if vocabulary.long and has_long_header(cells, vocabulary.long) and not any(map(vocabulary.identify, cells)):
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
