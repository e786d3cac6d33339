"""Cells to numbers. A table has one decimal mark, which its own cells must settle."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np

from ccopf.arrays import Floats
from ccopf.errors import InputError, excerpt
from ccopf.readers.tables.sheet import Cell, Sheet

MAX_VALUE = 1e12

_PATTERNS = {
    mark: re.compile(
        rf"[-+]?((\d+|[1-9]\d{{0,2}}({group}\d{{3}})+|[1-9]\d{{0,2}}([ ']\d{{3}})+)({point}\d*)?|{point}\d+)"
        r"(e[-+]?\d+)?",
        re.IGNORECASE | re.ASCII,
    )
    for mark, point, group in ((".", r"\.", ","), (",", ",", r"\."))
}
_SIGNS = str.maketrans({"−": "-", "–": "-", "’": "'"})


def read_numbers(sheet: Sheet, columns: Sequence[int], unit: str = "MW") -> Floats:
    """These columns, a row of the sheet each. A cell may carry the `unit`."""
    cells = [[row[column] for column in columns] for row in sheet.rows]
    shape = (len(cells), len(columns))
    if sheet.delimiter in (",", ""):
        try:
            values = np.array(cells, dtype=float).reshape(shape)
            if (np.abs(values) < MAX_VALUE).all():
                return values
        except ValueError:
            pass
    flat = [cell for row in cells for cell in row]
    known = {cell: _readings(cell, unit) for cell in set(flat)}
    dot, comma = np.array([known[cell] for cell in flat]).reshape(-1, 2).T

    def refuse(at: Any, fault: str) -> InputError:
        row, column = divmod(int(at), len(columns))
        return InputError(f"{sheet.place(row, columns[column])}: {fault.replace('{}', excerpt(flat[at]))}")

    if (bad := np.flatnonzero(np.isnan(dot) & np.isnan(comma))).size:
        if flat[bad[0]] == "":
            raise refuse(bad[0], "the cell is empty; fill it in, or remove the row")
        raise refuse(bad[0], "{} is not a finite number; correct it, or remove the row")
    needs_dot, needs_comma = np.flatnonzero(np.isnan(comma)), np.flatnonzero(np.isnan(dot))
    if needs_dot.size and needs_comma.size:
        rare = min(needs_comma, needs_dot, key=len)
        raise refuse(rare[0], "{} has another decimal mark than other cells; use one mark throughout")
    if needs_comma.size:
        return comma.reshape(shape)
    if not needs_dot.size and (unsure := np.flatnonzero(dot != comma)).size:
        # A point is a decimal mark beside commas, and where it stands in every cell of its columns.
        by_column = (dot != comma).reshape(shape)
        is_format = sheet.delimiter != ";" and by_column[:, by_column.any(axis=0)].all()
        has_comma = [at for at in unsure if "," in str(flat[at])]
        if has_comma or not (sheet.delimiter in (",", "") or is_format):
            at = (has_comma or list(unsure))[0]
            low, high = sorted((dot[at], comma[at]), key=abs)
            fault = f"{{}} is ambiguous, {low:g} or {high:g}; drop the thousands separator or add a decimal place"
            raise refuse(at, fault)
    return dot.reshape(shape)


def is_number(cell: Cell) -> bool:
    return not np.isnan(_readings(cell, "")).all()


def _readings(cell: Cell, unit: str) -> tuple[float, float]:
    """The value with a decimal point and with a decimal comma; NaN where that makes no number."""
    if not isinstance(cell, str):
        return (cell, cell) if abs(cell) < MAX_VALUE else (np.nan, np.nan)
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
