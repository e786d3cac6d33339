"""Cells to numbers. A table has one decimal mark, which its own cells must settle."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from contextlib import suppress

import numpy as np

from ccopf.arrays import Floats
from ccopf.errors import InputError, excerpt
from ccopf.tables.cells import UNCALCULATED, UNCALCULATED_FAULT, Cell
from ccopf.tables.sheet import Sheet

MAX_VALUE = 1e12

_PATTERNS = {
    mark: re.compile(
        rf"[-+]?((\d+|[1-9]\d{{0,2}}({group}\d{{3}})+|[1-9]\d{{0,2}}([ ']\d{{3}})+)({point}\d*)?|{point}\d+)"
        r"(e[-+]?\d+)?",
        re.IGNORECASE | re.ASCII,
    )
    for mark, point, group in ((".", r"\.", ","), (",", ",", r"\."))
}
_PLAIN = re.compile(r"-?\d{1,11}(?:([.,])(?:\d\d?|\d{4,17}))?", re.ASCII)  # no mark here can separate thousands
_SIGNS = str.maketrans({"−": "-", "–": "-", "’": "'"})


def read_numbers(sheet: Sheet, columns: Sequence[int], unit: str = "MW", gaps: Collection[str] = ()) -> Floats:
    """These columns, a row of the sheet each. A cell may carry the `unit`.

    A cell whose text, in lower case, is among the `gaps` gives NaN. Any other that holds no number is refused.
    """
    shape = (len(sheet.rows), len(columns))
    cells = [row[column] for row in sheet.rows for column in columns]
    if sheet.delimiter in (",", "") and (plain := _plain_numbers(cells, gaps)) is not None:
        return plain.reshape(shape)

    def refuse(at: int, fault: str) -> InputError:
        row, column = divmod(int(at), len(columns))
        return InputError(f"{sheet.place(row, columns[column])}: {fault.replace('{}', excerpt(cells[at]))}")

    known = {cell: _readings(cell, unit) for cell in set(cells)}
    dot, comma = np.array([known[cell] for cell in cells]).reshape(-1, 2).T
    is_gap = np.isnan(dot) & np.isnan(comma)
    for at in np.flatnonzero(is_gap).tolist():
        if str(cells[at]).lower() not in gaps:
            raise refuse(at, why_no_number(cells[at]))

    needs_dot = np.flatnonzero(np.isnan(comma) & ~is_gap).tolist()
    needs_comma = np.flatnonzero(np.isnan(dot) & ~is_gap).tolist()
    if needs_dot and needs_comma:
        rare = min(needs_comma, needs_dot, key=len)
        raise refuse(rare[0], "{} has another decimal mark than other cells; use one mark throughout")
    if needs_comma:
        return comma.reshape(shape)

    is_unsure = (dot != comma) & ~is_gap
    if not needs_dot and is_unsure.any():
        # A point is a decimal mark beside commas, and where it stands in every cell of its columns.
        unsure_columns = is_unsure.reshape(shape).any(axis=0)
        is_format = sheet.delimiter != ";" and (is_unsure | is_gap).reshape(shape)[:, unsure_columns].all()
        unsure = np.flatnonzero(is_unsure).tolist()
        with_comma = [at for at in unsure if "," in str(cells[at])]
        if with_comma or not (sheet.delimiter in (",", "") or is_format):
            at = (with_comma or unsure)[0]
            low, high = sorted((dot[at], comma[at]), key=abs)
            fault = f"{{}} is ambiguous, {low:g} or {high:g}; drop the thousands separator or add a decimal place"
            raise refuse(at, fault)
    return dot.reshape(shape)


def _plain_numbers(cells: list[Cell], gaps: Collection[str]) -> Floats | None:
    """The quick way, for cells that are all gaps or numbers as Python writes them."""
    with suppress(ValueError):
        values = np.fromiter(map(float, cells), float, len(cells))
        if (np.abs(values) < MAX_VALUE).all():
            return values
    is_gap = [isinstance(cell, str) and cell.lower() in gaps for cell in cells]
    with suppress(ValueError):
        values = np.array([0.0 if gap else float(cell) for cell, gap in zip(cells, is_gap, strict=True)])
        if (np.abs(values) < MAX_VALUE).all():
            return np.where(is_gap, np.nan, values)
    return None


def why_no_number(cell: Cell) -> str:
    """The fault of a cell that should hold a number, and its cure."""
    if cell == UNCALCULATED:
        return UNCALCULATED_FAULT
    if cell == "":
        return "the cell is empty; fill it in, or remove the row"
    return f"{excerpt(cell)} is not a finite number; correct it, or remove the row"


def is_number(cell: Cell) -> bool:
    return not np.isnan(_readings(cell, "")).all()


def _readings(cell: Cell, unit: str) -> tuple[float, float]:
    """The value with a decimal point and with a decimal comma; NaN where that makes no number."""
    if not isinstance(cell, str):
        return (cell, cell) if abs(cell) < MAX_VALUE else (np.nan, np.nan)
    if plain := _PLAIN.fullmatch(cell):
        value = float(cell.replace(",", "."))
        return np.nan if plain[1] == "," else value, np.nan if plain[1] == "." else value
    text = unicodedata.normalize("NFKC", cell[:100]).translate(_SIGNS).removeprefix("'")
    if text.startswith('="') and text.endswith('"'):
        text = text[2:-1]
    if unit and text.lower().endswith(unit.lower()):
        text = text[: -len(unit)].rstrip()
    if text.startswith("(") and text.endswith(")"):  # an accountant's minus
        text = f"-{text[1:-1]}"
    elif text.endswith("-"):
        text = f"-{text[:-1]}"

    def read(mark: str) -> float:
        if len(cell) > 100 or not _PATTERNS[mark].fullmatch(text):
            return np.nan
        value = float(re.sub(r"[ ',]" if mark == "." else r"[ '.]", "", text).replace(",", "."))
        return value if abs(value) < MAX_VALUE else np.nan

    return read("."), read(",")
