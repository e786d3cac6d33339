"""A CSV, TSV or xlsx file, or a DataFrame, as rows of cells under the row that looks most like its header."""

import csv
import io
import os
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from ccopf.errors import InputError, excerpt
from ccopf.readers.files import check_archive, decode, read_bytes

if TYPE_CHECKING:
    import pandas as pd

TableSource: TypeAlias = "str | os.PathLike[str] | pd.DataFrame"
Cell = str | float  # a float was stored as a number, so it needs no decimal convention
Row = tuple[int, list[Cell]]  # with its line number

MAX_CELLS = 50_000_000
HEADER_WITHIN = 50  # rows that are not empty
_DELIMITERS = ("\t", ";", "|", ",", " ")
_UNIT_ROW = re.compile(r"[(\[]?\s*([kmg]w|-|%|p\.?u\.?)?\s*[)\]]?", re.IGNORECASE)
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

    def place(self, row: int, column: int | None = None) -> str:
        where = f"{self.source}, {'line' if self.delimiter else 'row'} {self.lines[row]}"
        if column is None:
            return where
        return f"{where}, column {excerpt(self.header[column]) if self.header[column] else column + 1}"


def text_of(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def source_name(source: TableSource, what: str) -> str:
    return os.fspath(source) if isinstance(source, str | os.PathLike) else f"the {what} table"


def read_sheet(source: TableSource, what: str, score: Callable[[list[str]], float]) -> Sheet:
    """Of all delimiters, worksheets and top rows, take the header with the best score, the first of equals."""
    name = source_name(source, what)
    found = []
    for label, delimiter, rows in _readings(source, name):
        filled = (row for row in rows if any(cell != "" for cell in row[1]))
        top = list(islice(filled, HEADER_WITHIN))
        scores = [score([text_of(cell) for cell in cells]) for _, cells in top]
        if top:
            at = scores.index(max(scores))
            above = sum(cell != "" for cell in top[at - 1][1]) if at and delimiter != " " else 0
            found.append((scores[at], label, delimiter, above, top[at], chain(top[at + 1 :], filled)))
    if not found:
        raise InputError(f"{name} holds no table; check that it is the right file")
    best, label, delimiter, above, header, body = max(found, key=lambda reading: reading[0])
    notes = []
    if not delimiter and best > 0 and sum(reading[0] == best for reading in found) > 1:
        notes.append(f"{label}: other sheets look like a {what} table too; only this one is read")
    return replace(_trim(label, delimiter, header, body, notes), above=above)


def without_summaries(sheet: Sheet, label_columns: Sequence[int], key: int | None = None) -> Sheet:
    """Drop rows such as "Total". A row with a `key` of its own is data, whatever it is called."""
    kept, notes = [], list(sheet.warnings)
    for at, row in enumerate(sheet.rows):
        labels = [cell for c in label_columns if isinstance(cell := row[c], str) and _SUMMARY.fullmatch(cell)]
        if labels and (key is None or row[key] in ("", labels[0])):
            notes.append(f"{sheet.place(at)}: the row {excerpt(labels[0])} is left out as a summary")
        else:
            kept.append(at)
    rows, lines = [sheet.rows[at] for at in kept], [sheet.lines[at] for at in kept]
    return replace(sheet, rows=rows, lines=lines, warnings=tuple(notes))


def _trim(source: str, delimiter: str, head: Row, body: Iterable[Row], notes: list[str]) -> Sheet:
    header = [text_of(cell) for cell in head[1]]
    width, named = len(header), sum(map(bool, header))
    rows: list[list[Cell]] = []
    lines: list[int] = []
    for line, cells in body:
        if _is_note(cells, named, after_gap=bool(lines) and line > lines[-1] + 1) or cells == head[1]:
            continue
        if any(cell != "" for cell in cells[width:]):
            cure = 'quote numbers that hold a comma, as in "1,5"' if delimiter == "," else "give it a heading"
            raise InputError(
                f"{source}, line {line}: {len(cells)} cells stand under {width} headings; remove the extra "
                f"one or {cure}"
            )
        cells = cells[:width] + [""] * (width - len(cells))
        if not rows and all(isinstance(cell, str) and _UNIT_ROW.fullmatch(cell) for cell in cells):
            units = [str(cell).strip("()[] -") for cell in cells]
            header = [f"{name} ({unit})" if unit else name for name, unit in zip(header, units, strict=True)]
            continue
        rows.append(cells)
        lines.append(line)
        if len(rows) * width > MAX_CELLS:
            raise InputError(f"{source} has over the limit of {MAX_CELLS:,} cells; keep fewer rows")
    return Sheet(source, delimiter, header, head[0], rows, lines, tuple(notes))


def _is_note(cells: list[Cell], columns: int, after_gap: bool) -> bool:
    """A comment, or a footnote: a few words alone, set apart from the table."""
    first = cells[0]
    if not isinstance(first, str) or not (after_gap or first.startswith("#")):
        return False
    if first.startswith("# ") or first == "#":
        return True
    is_alone = columns > 1 and all(cell == "" for cell in cells[1:])
    return is_alone and (first.startswith("#") or bool(re.match(r"\D+[ :]", first)))


def _readings(source: TableSource, name: str) -> Iterator[tuple[str, str, Iterator[Row]]]:
    if not isinstance(source, str | os.PathLike):
        yield name, "", _frame_rows(source, name)
        return
    path = Path(source).expanduser()
    data = read_bytes(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name} is an old or encrypted Excel file; save it as plain .xlsx or .csv")
    if data.startswith(b"PK\x03\x04"):
        yield from _worksheets(data, path)
        return
    text = decode(data, path)
    declared = re.match(r'"?sep=(.)"?\n', text)
    for delimiter in (declared[1],) if declared else _DELIMITERS:
        yield name, delimiter, _text_rows(text, delimiter, name)


def _text_rows(text: str, delimiter: str, name: str) -> Iterator[Row]:
    lines = (match[0].strip(" \n") + "\n" for match in re.finditer(r"[^\n]*\n|[^\n]+", text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num, [cell.strip().strip("\u200b\ufeff").replace("\xa0", " ") for cell in cells]
    except csv.Error:
        if reader.line_num > 1:  # a long first line is only the wrong delimiter
            raise InputError(f"{name}, line {reader.line_num}: a cell never ends; close its quote") from None


def _worksheets(data: bytes, path: Path) -> Iterator[tuple[str, str, Iterator[Row]]]:
    import openpyxl

    def rows_of(sheet: Any) -> Iterator[Row]:
        sheet.reset_dimensions()  # some writers state a wrong size
        try:
            for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
                yield line, [_cell(value) for value in values]
        except Exception as error:
            raise damaged from error

    damaged = InputError(f"{path} is not a readable .xlsx workbook; save it again as .xlsx or .csv")
    try:
        check_archive(data, path)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    except InputError:
        raise
    except Exception as error:  # openpyxl reports a damaged file with many types
        raise damaged from error
    sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    for sheet in sheets:
        yield f"{path}, sheet {excerpt(sheet.title)}" if len(sheets) > 1 else str(path), "", rows_of(sheet)


def _frame_rows(frame: Any, name: str) -> Iterator[Row]:
    import pandas as pd

    try:
        frame = pd.DataFrame(frame)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a path or a DataFrame, not a {type(frame).__name__}") from None
    if frame.index.name not in frame.columns and (frame.index.name or frame.index.dtype.kind == "O"):
        frame = frame.reset_index(names=frame.index.name or "")
    yield 0, [_cell(label) for label in frame.columns]
    # A row of NaN is missing data, unlike an empty line.
    for line, values in enumerate(frame.itertuples(index=False, name=None), 1):
        cells = [_cell(value) for value in values]
        yield line, cells if any(cell != "" for cell in cells) else ["NaN"] * len(cells)


def _cell(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value) if value == value else ""
    return "" if value is None else str(value).strip()
