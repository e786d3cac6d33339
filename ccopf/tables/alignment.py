"""Whether the cells of a text file stand under their own headings.

A separator too many or too few moves every later cell into its neighbour's column, where it is still a good number.
"""

import re
from collections.abc import Sequence
from itertools import pairwise

from ccopf.errors import InputError, excerpt
from ccopf.tables.cells import Cell, Row, listed

_FIGURE = re.compile(r"[-+−]?[.,]?\d[\d.,]*(e[-+]?\d+)?", re.IGNORECASE)
_CURE = "give every column a heading, and put one separator between neighbours in every line"


def check_alignment(source: str, delimiter: str, header: list[str], rows: Sequence[Row]) -> list[str]:
    """Refuse rows that show a shift, and warn of those that may hide one. Each row is as long as it was written."""
    named = [column for column, heading in enumerate(header) if heading]
    if not named or not rows:
        return []
    width = named[-1] + 1
    short = [(line, cells) for line, cells in rows if len(cells) < width]
    if short and delimiter == " ":
        line, cells = short[0]
        raise InputError(
            f"{source}, line {line}: {len(cells)} cells stand under {width} headings, and spaces do not show which "
            "is missing; separate the columns with commas"
        )
    for column in range(len(header)):
        if not header[column] and (shifted := _shifted_line(rows, column, named)):
            raise InputError(
                f"{source}, line {shifted}: the figure in column {column + 1} has no heading, so the cells may not "
                f"stand under their own; {_CURE}"
            )
    if not short:
        return []
    lines = f"line{'s' * (len(short) > 1)} {listed([line for line, _ in short])}"
    last = excerpt(header[width - 1])
    return [f"{source}, {lines}: there are fewer cells than headings; the last, up to {last}, are taken to be empty"]


def _shifted_line(rows: Sequence[Row], column: int, named: list[int]) -> int | None:
    """The first line whose figure in this column, which has no heading, may belong to another."""
    strays = [(line, cells) for line, cells in rows if _FIGURE.fullmatch(str(_cell(cells, column)))]
    if not strays:
        return None
    if column == named[-1] + 1:  # as after a decimal comma, or beside an index that has no heading
        return strays[0][0]
    if column == 0:
        is_last_empty = all(_cell(cells, named[-1]) == "" for _, cells in rows)
        is_short = all(len(cells) <= named[-1] for _, cells in rows)
        return strays[0][0] if is_short or (is_last_empty and not _is_index(strays)) else None
    # A row that is complete without it shows that the column is one of its own.
    is_own = any(all(_cell(cells, at) != "" for at in named) for _, cells in strays)
    return None if is_own else strays[0][0]


def _is_index(rows: Sequence[Row]) -> bool:
    texts = [str(cells[0]) for _, cells in rows]
    return all(map(str.isdecimal, texts)) and all((len(a), a) < (len(b), b) for a, b in pairwise(texts))


def _cell(cells: list[Cell], column: int) -> Cell:
    return cells[column] if column < len(cells) else ""
