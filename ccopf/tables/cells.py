"""A table's cells and rows, whatever they were saved in."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from numbers import Real

Cell = str | float  # a float was stored as a number, so it needs no decimal convention
Row = tuple[int, list[Cell]]  # with its line number

UNCALCULATED = "=?"  # stands for a workbook's formula that has no saved value
UNCALCULATED_FAULT = (
    "the cell is empty, as its formula was never calculated; open the workbook in a spreadsheet and save it again"
)
# The number of 1 January 1970 among the days that a spreadsheet counts, in its usual date system and in that of 1904.
DAY_OF_1970, DAY_OF_1970_SINCE_1904 = 25_569, 24_107


@dataclass(frozen=True, eq=False)
class Reading:
    """One way to take a source: a text split at one delimiter, or one sheet of a workbook."""

    label: str
    delimiter: str
    rows: Iterator[Row]
    title: str = ""  # of a worksheet
    is_visible: bool = True
    day_of_1970: int = DAY_OF_1970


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
