"""A table's cell, whatever it was saved in."""

from collections.abc import Sequence
from numbers import Real

Cell = str | float  # a float was stored as a number, so it needs no decimal convention
Row = tuple[int, list[Cell]]  # with its line number

UNCALCULATED = "=?"  # stands for a workbook's formula that has no saved value
UNCALCULATED_FAULT = (
    "the cell is empty, as its formula was never calculated; open the workbook in a spreadsheet and save it again"
)


def cell_of(value: object) -> Cell:
    if isinstance(value, float | int | Real) and not isinstance(value, bool):
        number = float(value)
        return number if number == number else ""
    text = "" if value is None else str(value).strip().replace("\xa0", " ")
    return "" if text in ("<NA>", "NaT") else text  # pandas' other missing values


def text_of(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def listed(items: Sequence[object], most: int = 5) -> str:
    """The first few items, for a message."""
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + more
