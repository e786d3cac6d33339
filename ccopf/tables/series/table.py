"""What the three tables of a season share: columns of figures, columns of time, and the rest."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ccopf.arrays import Bools, Floats, Ints
from ccopf.errors import InputError, excerpt
from ccopf.tables.cells import listed, text_of
from ccopf.tables.history import marks_a_gap
from ccopf.tables.sheet import Sheet, TableSource, read_sheet, without_summaries
from ccopf.tables.times.stamps import parse_stamp
from ccopf.tables.times.time_columns import find_time, time_headed, time_role
from ccopf.tables.times.timeline import Timeline, read_timelines


@dataclass(frozen=True, eq=False)
class SeriesTable:
    sheet: Sheet
    figures: list[int]  # the columns that the table's own reader knows
    unknown: list[int]  # those that are neither figures nor time, and hold something
    timelines: list[Timeline]  # none without a time

    def only(self, rows: Ints) -> "SeriesTable":
        return replace(self, sheet=self.sheet.only(rows.tolist()))

    def left_out(self, columns: Sequence[int]) -> list[str]:
        names = [excerpt(self.sheet.header[c]) if self.sheet.header[c] else f"number {c + 1}" for c in columns]
        return [f"{self.sheet.source}: ccopf has no use for the column {listed(names, 8)}; left out"] if names else []


def read_series_table(source: TableSource, what: str, is_known: Callable[[str], bool], cure: str) -> SeriesTable:
    """`is_known` tells the heading of a column of figures, and `cure` says what such a heading is."""
    sheet = read_sheet(source, what, lambda cells: _header_score(cells, is_known))
    figures = [column for column, heading in enumerate(sheet.header) if is_known(heading)]
    if not figures:
        header = excerpt(", ".join(sheet.header), 70)
        raise InputError(f"{sheet.source} has no column of a {what}: its header reads {header}; {cure}")
    if sheet.above >= len(sheet.header) and all(heading.isdigit() for heading in sheet.header):
        raise InputError(f"{sheet.source}: the headings above line {sheet.header_line} are not understood; {cure}")
    others = [column for column in range(len(sheet.header)) if column not in figures]
    sheet = without_summaries(sheet, others)
    if not sheet.rows:
        raise InputError(f"{sheet.source} has no rows under its header; add a row for each period")

    times = time_headed(sheet, others)
    given = find_time(sheet, times)
    unknown = [column for column in others if column not in times and not _is_filler(sheet, column)]
    return SeriesTable(sheet, figures, unknown, read_timelines(sheet, given) if given else [])


def refuse_cell(sheet: Sheet, columns: Sequence[int], bad: Bools, fault: str) -> None:
    """Refuse the first bad cell of these columns. It takes the place of {} in the fault."""
    if bad.any():
        row, at = np.argwhere(bad)[0].tolist()
        cell = text_of(sheet.rows[row][columns[at]])
        raise InputError(f"{sheet.place(row, columns[at])}: {fault.replace('{}', excerpt(cell)[1:-1])}")


def note_cells(sheet: Sheet, columns: Sequence[int], odd: Bools, remark: str) -> list[str]:
    """One warning for all the odd cells of these columns."""
    if not odd.any():
        return []
    headings = listed([excerpt(sheet.header[columns[at]]) for at in np.flatnonzero(odd.any(axis=0)).tolist()], 3)
    places = sheet.places(np.flatnonzero(odd.any(axis=1)).tolist())
    return [f"{sheet.source}, {places}, column {headings}: {remark}"]


def gap_marks(values: Floats, usual_mw: Floats) -> Bools:
    """The cells such as -9999. A figure within twice the column's `usual_mw` is no mark, however round."""
    marks = np.zeros(values.shape, dtype=bool)
    for at, column in enumerate(values.T):
        marks[:, at] = marks_a_gap(column, is_output=True)
    return marks & ~((values > 0) & (values <= 2 * usual_mw))


def _header_score(cells: list[str], is_known: Callable[[str], bool]) -> float:
    filled = [cell for cell in cells if cell]
    known = [cell for cell in filled if is_known(cell) or time_role(cell) not in ("", "zone")]
    if any(parse_stamp(cell) for cell in filled[:3]):
        return 0
    # A row of figures can look like bus numbers. It then ties with the header, which comes first.
    has_words = any(not cell[0].isdigit() for cell in known)
    split_wrongly = sum(any(mark in cell for mark in ",;\t|") for cell in known)
    if (has_words and len(known) > 1) or 2 * len(known) > len(filled):
        return len(known) - 0.9 * split_wrongly + has_words + 0.01 * len(filled)
    if has_words and not split_wrongly and any(map(is_known, known)):
        return 1
    # A header whose names are all wrong should still be the one that a message quotes.
    return 0.2 * bool(known) + 0.1 * (len(filled) > 1)


def _is_filler(sheet: Sheet, column: int) -> bool:
    """Whether a column is empty, or is the row numbers that pandas writes without a heading."""
    texts = [text_of(row[column]) for row in sheet.rows]
    is_index = column == 0 and sheet.header[0] in ("", "Unnamed: 0") and all(map(str.isdigit, texts))
    return is_index or not any(texts)
