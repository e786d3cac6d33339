"""A CSV, TSV or xlsx file, or a DataFrame, as rows of cells under the row that looks most like its header."""

import csv
import gc
import io
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from operator import itemgetter
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, cast

from ccopf.arrays import Ints
from ccopf.errors import InputError, excerpt
from ccopf.files import decode, read_bytes
from ccopf.tables.alignment import check_alignment
from ccopf.tables.cells import DAY_OF_1970, Cell, Reading, Row, cell_of, listed, text_of
from ccopf.tables.renaming import renamed
from ccopf.tables.workbook import read_worksheets

if TYPE_CHECKING:
    import pandas as pd

TableSource: TypeAlias = "str | os.PathLike[str] | pd.DataFrame"

MAX_CELLS = 50_000_000
HEADER_WITHIN = 50  # rows that are not empty
_SUMMARY_ROWS = 100  # room for totals under the largest table
_DELIMITERS = ("\t", ";", "|", ",", " ")
_UNIT_ROW = re.compile(r"[(\[]?\s*([kmg]w|mva|-|%|p\.?u\.?|[$€£](/[\w^]+)*)?\s*[)\]]?", re.IGNORECASE)
_SUMMARY = re.compile(r"(grand )?(totals?|sum|summe|mean|average|avg|std|stdev|min|max):?", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Sheet:
    source: str
    delimiter: str  # empty for a workbook or a DataFrame
    header: list[str]
    header_line: int
    rows: list[list[Cell]]  # as wide as the header
    lines: list[int]
    warnings: tuple[str, ...]
    above: int = 0  # the cells in the row above the header
    remarks: tuple[str, ...] = ()  # the worksheet's name, the titles above the header, and the notes among the rows
    day_of_1970: int = DAY_OF_1970  # in the date system of a date that is a bare number
    cell_lines: Ints | None = None  # where a row was put together from several: each cell's own line, or 0
    files: list[str] | None = None  # where the rows come from several: each one's own
    theirs: dict[str, str] = field(default_factory=dict)  # the file's own headings, by those that --column gave them

    @property
    def quoted_header(self) -> str:
        return excerpt(", ".join(self.header), 70)

    def written(self, column: int) -> str:
        """A heading as the file has it."""
        return self.theirs.get(self.header[column], self.header[column])

    def texts(self, column: int) -> list[str]:
        return [cell if isinstance(cell := row[column], str) else text_of(cell) for row in self.rows]

    def filled_texts(self, column: int, what: str) -> list[str]:
        texts = self.texts(column)
        if "" in texts:
            raise InputError(f"{self.place(texts.index(''), column)}: the cell is empty; give every row its {what}")
        return texts

    def is_empty(self, column: int) -> bool:
        return all(row[column] == "" for row in self.rows)

    def is_filler(self, column: int) -> bool:
        """Whether a column is empty, or is the row numbers that pandas writes without a heading."""
        is_index = column == 0 and self.header[0] in ("", "Unnamed: 0") and all(map(str.isdigit, self.texts(0)))
        return is_index or self.is_empty(column)

    def names(self, columns: Iterable[int]) -> list[str]:
        return [self.header[column] or f"number {column + 1}" for column in columns]

    def place(self, row: int, column: int | None = None) -> str:
        if self.files:
            return replace(self, source=self.files[row], files=None).place(row, column)
        if column is None:
            return f"{self.source}, {self.places([row])}"
        heading = excerpt(self.written(column)) if self.header[column] else column + 1
        return f"{self.source}, {self.places([row], [column])}, column {heading}"

    def places(self, rows: Iterable[int], columns: Iterable[int] | None = None) -> str:
        """Such as "lines 72, 73, 302", without the file's name. With `columns`, of one cell in each row."""
        if self.files:
            return listed(list(dict.fromkeys(f"line {self.lines[row]} of {self.files[row]}" for row in rows)))
        if columns is None or self.cell_lines is None:
            lines = {self.lines[row] for row in rows}
        else:
            lines = {self.cell_lines[row, column] or self.lines[row] for row, column in zip(rows, columns, strict=True)}
        return f"{'line' if self.delimiter else 'row'}{'s' * (len(lines) > 1)} {listed(sorted(lines))}"

    def lacks(self, what: str, cure: str) -> InputError:
        return InputError(f"{self.source} has no {what}: its header reads {self.quoted_header}; {cure}")

    def left_out(self, names: Sequence[str], reason: str = "ccopf has no use for the column") -> list[str]:
        return [f"{self.source}: {reason} {listed([excerpt(name) for name in names], 20)}; left out"] if names else []

    def only(self, rows: Sequence[int]) -> "Sheet":
        cells, lines = [self.rows[row] for row in rows], [self.lines[row] for row in rows]
        cell_lines = None if self.cell_lines is None else self.cell_lines[list(rows)]
        files = self.files and [self.files[row] for row in rows]
        return replace(self, rows=cells, lines=lines, cell_lines=cell_lines, files=files)


def source_name(source: TableSource, what: str) -> str:
    return os.fspath(source) if isinstance(source, str | os.PathLike) else f"the {what} table"


def read_sheet(
    source: TableSource,
    what: str,
    score: Callable[[list[str]], float],
    max_rows: int | None = None,
    is_matrix: bool = False,
) -> Sheet:
    """Of all delimiters, worksheets and top rows, take the header with the best score, the first of equals.

    A table well over `max_rows` rows is refused without reading the rest. A matrix may be a triangle, so its rows
    need not line up with its header.
    """
    name = source_name(source, what)
    found: list[tuple[list[float], Reading, list[Row], Iterator[Row]]] = []
    titles = []
    for reading in _readings(source, name, max_rows):
        # Split at its spaces, a title or a heading such as "time (UTC)" can pass for more headings than there are.
        if reading.delimiter == " " and any(_has_header(scores, top) for scores, _, top, _ in found):
            continue
        filled = (row for row in reading.rows if row[1].count("") < len(row[1]))
        top = list(islice(filled, HEADER_WITHIN))
        if top:
            titles.append(reading.title)
        is_one_column = len(top) > 1 and all(len(cells) == 1 for _, cells in top[1:][-3:])
        if top and reading.is_visible and not (reading.delimiter == " " and is_one_column and found):
            texts = [renamed([text_of(cell) for cell in cells], name, is_final=False) for _, cells in top]
            found.append((_without_data_rows(texts, list(map(score, texts))), reading, top, filled))
    if not found:
        raise InputError(f"{name} holds no table; check that it is the right file")

    scores, reading, top, rest = max(found, key=lambda entry: max(entry[0]))
    at = scores.index(max(scores))
    notes = []
    if others := [excerpt(title) for title in titles if title != reading.title]:
        has_rival = max(scores) > 0 and sum(max(entry[0]) == max(scores) for entry in found) > 1
        rival = f"other sheets look like a {what} table too; " if has_rival else ""
        notes.append(f"{name}: {rival}only the sheet {excerpt(reading.title)} is read, not {listed(others)}")
    with without_collection():
        sheet = _trim(reading, top[at], chain(top[at + 1 :], rest), notes, max_rows, is_matrix)
    above = sum(cell != "" for cell in top[at - 1][1]) if at and reading.delimiter != " " else 0
    titles = [reading.title, *(_as_remark(cells) for _, cells in top[:at])]
    remarks = (*filter(None, titles), *sheet.remarks)
    return replace(_with_our_headings(sheet), above=above, remarks=remarks, day_of_1970=reading.day_of_1970)


def without_summaries(sheet: Sheet, label_columns: Sequence[int], keys: Sequence[int] = ()) -> Sheet:
    """Drop rows such as "Total". A row with a cell of its own in one of the `keys` is data, whatever it is called."""
    summaries: dict[int, str] = {}
    for column in label_columns:
        labels = {cell for cell in set(map(itemgetter(column), sheet.rows)) if _SUMMARY.fullmatch(str(cell))}
        for at, row in enumerate(sheet.rows if labels else ()):
            if row[column] in labels and all(row[key] in ("", row[column]) for key in keys):
                summaries.setdefault(at, excerpt(row[column]))
    if not summaries:
        return sheet
    names = listed(list(dict.fromkeys(summaries[at] for at in sorted(summaries))))
    note = f"{sheet.source}, {sheet.places(summaries)}: the row {names} is left out as a summary"
    kept = [at for at in range(len(sheet.rows)) if at not in summaries]
    return replace(sheet.only(kept), warnings=(*sheet.warnings, note))


@contextmanager
def without_collection() -> Iterator[None]:
    """Rows hold no cycles, yet Python's collector would go through them again and again, and double the time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _without_data_rows(rows: list[list[str]], scores: list[float]) -> list[float]:
    """Figures can pass for bus numbers. A row that begins with one is no header, under one that has as many cells."""
    widest, kept = 0, []
    for cells, score in zip(rows, scores, strict=True):
        filled = [cell for cell in cells if cell]
        is_data = len(filled) <= widest and not any(map(str.isalpha, "".join(filled[:1])))
        kept.append(0 if is_data else score)
        if score >= 1:
            widest = max(widest, len(filled))
    return kept


def _with_our_headings(sheet: Sheet) -> Sheet:
    header = renamed(sheet.header, sheet.source)
    theirs = {ours: own for ours, own in zip(header, sheet.header, strict=True) if ours and ours != own}
    kept = [column for column, own in enumerate(sheet.header) if header[column] or not own]
    rows = sheet.rows if len(kept) == len(header) else [[row[column] for column in kept] for row in sheet.rows]
    return replace(sheet, header=[header[column] for column in kept], rows=rows, theirs=theirs)


def _has_header(scores: list[float], top: list[Row]) -> bool:
    """Whether the best row has several cells, has a word in its first, and names a column that is wanted."""
    cells = [cell for cell in top[scores.index(max(scores))][1] if cell != ""]
    return max(scores) >= 1 and len(cells) > 1 and any(map(str.isalpha, str(cells[0])))


def _trim(
    reading: Reading, head: Row, body: Iterable[Row], notes: list[str], max_rows: int | None, is_matrix: bool
) -> Sheet:
    source, delimiter = reading.label, reading.delimiter
    header = [text_of(cell) for cell in head[1]]
    width, named = len(header), sum(map(bool, header))
    rows: list[list[Cell]] = []
    lines: list[int] = []
    lengths: list[int] = []
    remarks = []
    most = min(MAX_CELLS // width, max_rows or MAX_CELLS)
    for line, cells in body:
        if cells == head[1]:
            continue
        after_gap = bool(lines) and line > lines[-1] + 1
        if (after_gap or "#" in str(cells[0])) and _is_note(cells, named, after_gap):
            remarks.append(_as_remark(cells))
            continue
        length = len(cells)
        if length > width and any(cell != "" for cell in cells[width:]):
            cure = 'quote numbers that hold a comma, as in "1,5"' if delimiter == "," else "give it a heading"
            raise InputError(
                f"{source}, line {line}: {len(cells)} cells stand under {width} headings; remove the extra "
                f"one or {cure}"
            )
        if length != width:
            cells = cells[:width] + [""] * (width - length)
        if not rows and all(isinstance(cell, str) and _UNIT_ROW.fullmatch(cell) for cell in cells):
            units = [str(cell).strip("()[] -") for cell in cells]
            header = [f"{name} ({unit})" if unit else name for name, unit in zip(header, units, strict=True)]
            continue
        rows.append(cells)
        lines.append(line)
        lengths.append(length)
        if len(rows) > most:
            _check_size(source, len(rows) * width)
            _check_rows(source, len(rows), max_rows)
    if delimiter and not is_matrix and (not all(header) or min(lengths, default=width) < width):
        data = [at for at, row in enumerate(rows) if not _SUMMARY.fullmatch(str(row[0]))]
        notes += check_alignment(source, delimiter, header, [(lines[at], rows[at][: lengths[at]]) for at in data])
    return Sheet(source, delimiter, header, head[0], rows, lines, tuple(notes), remarks=tuple(remarks))


def _as_remark(cells: list[Cell]) -> str:
    return " ".join(text_of(cell) for cell in cells if cell != "")


def _check_size(name: str, cells: int) -> None:
    if cells > MAX_CELLS:
        raise InputError(f"{name} has over the limit of {MAX_CELLS:,} cells; keep fewer rows")


def _check_rows(name: str, rows: int, max_rows: int | None) -> None:
    if max_rows is not None and rows > max_rows + _SUMMARY_ROWS:
        raise InputError(f"{name} is over the limit of {max_rows:,} rows; merge or remove some")


def _count_cells(data: bytes) -> int:
    """About how many cells a text holds, in a small part of the time that it takes to split it."""
    sample = data[: 2**20]
    delimiter = max((mark.encode() for mark in _DELIMITERS if mark != " "), key=sample.count)
    line_end = b"\n" if b"\n" in sample else b"\r"
    if sample.count(delimiter) >= max(sample.count(line_end) // 2, 1):
        return data.count(delimiter) + data.count(line_end)
    return len(sample.split()) * len(data) // len(sample)  # aligned with spaces, or one column


def _is_note(cells: list[Cell], columns: int, after_gap: bool) -> bool:
    """A comment, or a footnote: a few words alone, set apart from the table."""
    first = cells[0]
    if not isinstance(first, str) or not (after_gap or first.startswith("#")):
        return False
    if first.startswith("# ") or first == "#":
        return True
    is_alone = columns > 1 and all(cell == "" for cell in cells[1:])
    return is_alone and (first.startswith("#") or bool(re.match(r"\D+[ :]", first)))


def _readings(source: TableSource, name: str, max_rows: int | None) -> Iterator[Reading]:
    if not isinstance(source, str | os.PathLike):
        yield Reading(name, "", _frame_rows(source, name))
        return
    path = Path(source).expanduser()
    data = read_bytes(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name} is an old or encrypted Excel file; save it as plain .xlsx or .csv")
    if data.startswith(b"PK\x03\x04"):
        yield from read_worksheets(data, path, lambda rows: _check_rows(name, rows, max_rows))
        return
    if len(data) > MAX_CELLS:
        _check_size(name, _count_cells(data))
    text = decode(data, path)
    declared = re.match(r'"?sep=(.)"?\n', text)
    for delimiter in (declared[1],) if declared else _DELIMITERS:
        yield Reading(name, delimiter, _text_rows(text, delimiter, name))


def _text_rows(text: str, delimiter: str, name: str) -> Iterator[Row]:
    lines = (line.strip(" \n") + "\n" for line in io.StringIO(text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    clean = str.strip if text.isascii() else lambda cell: cell.strip().strip("\u200b\ufeff").replace("\xa0", " ")
    # In most long files only the header and the times have spaces, and no cell ends in one.
    is_clean = text.isascii() and not any(mark in text for mark in (f" {delimiter}", "\t", '"', "\v", "\f"))
    try:
        for cells in reader:
            yield reader.line_num, cast(list[Cell], cells if is_clean else list(map(clean, cells)))
    except csv.Error:
        if reader.line_num > 1:  # a long first line is only the wrong delimiter
            raise InputError(f"{name}, line {reader.line_num}: a cell never ends; close its quote") from None


def _frame_rows(frame: Any, name: str) -> Iterator[Row]:
    import pandas as pd

    try:
        frame = pd.DataFrame(frame)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a path or a DataFrame, not a {type(frame).__name__}") from None
    _check_size(name, frame.size)
    if frame.index.nlevels > 1:
        names = [name or "" for name in frame.index.names]
        levels = [at for at, name in enumerate(names) if name not in frame.columns]
        frame = frame.reset_index(levels, names=names, allow_duplicates=True)
    elif frame.index.name not in frame.columns and (frame.index.name or frame.index.dtype.kind in "OM"):
        frame = frame.reset_index(names=frame.index.name or "")
    yield 0, [cell_of(label) for label in frame.columns]
    # A row of NaN is missing data, unlike an empty line.
    for line, values in enumerate(frame.itertuples(index=False, name=None), 1):
        cells = [cell_of(value) for value in values]
        yield line, cells if any(cell != "" for cell in cells) else ["NaN"] * len(cells)
