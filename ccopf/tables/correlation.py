"""The correlation matrix: labelled with the farms in any order, or bare and in the wind table's order."""

from dataclasses import replace

import numpy as np

from ccopf.arrays import Floats
from ccopf.errors import InputError, excerpt
from ccopf.tables.cells import text_of
from ccopf.tables.headings import FarmIndex
from ccopf.tables.numbers import is_number, read_numbers
from ccopf.tables.sheet import Sheet, TableSource, read_sheet, without_summaries
from ccopf.uncertainty.wind import Farms

ROUNDING = 1e-6


def read_correlation(source: TableSource, farms: Farms) -> tuple[Floats, list[str]]:
    index, count = FarmIndex(farms), len(farms.name)
    is_unlabelled = type(getattr(source, "columns", None)).__name__ == "RangeIndex"
    if is_unlabelled or isinstance(source, np.ndarray | list | tuple):
        sheet = _from_array(source, count)
    else:
        sheet = read_sheet(source, "correlation", lambda cells: _score(cells, index), is_matrix=True)
    is_labelled = len(sheet.rows) >= count and _score(sheet.header, index) > count
    sheet, rows, columns = _by_label(sheet, farms, index) if is_labelled else _by_position(sheet, farms)

    # One triangle is enough.
    cells = [[sheet.rows[row][column] for column in columns] for row in rows]
    whole = [[cell if cell != "" else cells[j][i] for j, cell in enumerate(row)] for i, row in enumerate(cells)]
    sheet = replace(sheet, header=list(farms.name), rows=whole, lines=[sheet.lines[row] for row in rows])
    matrix = read_numbers(sheet, range(count), unit="")
    for bad, fault in (
        (np.diag(np.abs(np.diag(matrix) - 1) > ROUNDING), "on the diagonal must be 1; give correlations"),
        (np.abs(matrix) > 1 + ROUNDING, "is no correlation; give a number from -1 to 1"),
        (np.abs(matrix - matrix.T) > ROUNDING, "differs from its mirror image; make the matrix symmetric"),
    ):
        if bad.any():
            row, column = np.argwhere(bad)[0]
            raise InputError(f"{sheet.place(row, column)}: {matrix[row, column]:g} {fault}")
    matrix = np.clip((matrix + matrix.T) / 2, -1, 1)
    np.fill_diagonal(matrix, 1)
    if (lowest := np.linalg.eigvalsh(matrix)[0]) < -ROUNDING * count:
        raise InputError(
            f"{sheet.source}: no farms can have these correlations, as the matrix is not positive semidefinite "
            f"(eigenvalue {lowest:.3g}); correct the entries, or give them more digits"
        )
    return matrix, list(sheet.warnings)


def _from_array(values: object, count: int) -> Sheet:
    try:
        rows = np.array(values, dtype=float).reshape(count, count).tolist()
    except (TypeError, ValueError):
        raise InputError(f"correlation must be a number, or a {count} × {count} matrix for these farms") from None
    header = [repr(value) for value in rows[0]]
    return Sheet("the correlation table", "", header, 1, rows[1:], list(range(2, count + 1)), ())


def _score(cells: list[str], index: FarmIndex) -> float:
    """Above the number of farms for a row that names them all; else a little for the first row of numbers."""
    named = {farm for cell in cells for farm in index.find(cell)}
    if len(named) == len(index.farms.name):
        return len(named) + 1
    return 0.5 * (len(cells) > 1 and any(map(is_number, cells))) + 0.25 * all(is_number(c) for c in cells if c)


def _by_label(sheet: Sheet, farms: Farms, index: FarmIndex) -> tuple[Sheet, list[int], list[int]]:
    def arrange(labels: list[str], kind: str) -> list[int]:
        farm_of = index.farms_named(labels, sheet.source)
        at: dict[int, int] = {}
        for place, label in enumerate(labels):
            if label in farm_of and at.setdefault(farm_of[label], place) != place:
                raise InputError(f"{sheet.source}: two {kind}s are for {excerpt(label)}; remove one")
        if missing := [name for farm, name in enumerate(farms.name) if farm not in at]:
            raise InputError(f"{sheet.source} has no {kind} for farm {excerpt(missing[0])}; add one")
        return [at[farm] for farm in range(len(farms.name))]

    columns = arrange(sheet.header, "column")
    others = [column for column in range(len(sheet.header)) if column not in columns]
    if sheet.rows and not any(index.find(text_of(sheet.rows[-1][column])) for column in others):
        last = len(sheet.rows) - 1  # only this row, as a farm further up may well be called Max
        if not (tail := without_summaries(sheet.only([last]), others)).rows:
            sheet = replace(sheet.only(range(last)), warnings=tail.warnings)
    labels = [sheet.texts(column) for column in others]
    filled = [column for column, heading in enumerate(sheet.header) if heading or not sheet.is_empty(column)]
    if len(filled) == len(sheet.rows) or not labels:  # square, so the rows are in the order of the columns
        if len(filled) != len(sheet.rows):
            raise InputError(f"{sheet.source} has {len(sheet.rows)} rows for {len(filled)} columns; make it square")
        return sheet, [filled.index(column) for column in columns], columns
    return sheet, arrange(max(labels, key=lambda texts: _score(texts, index)), "row"), columns


def _by_position(sheet: Sheet, farms: Farms) -> tuple[Sheet, list[int], list[int]]:
    count = len(farms.name)
    sheet = replace(sheet, rows=[[*sheet.header], *sheet.rows], lines=[sheet.header_line, *sheet.lines])
    columns = [c for c in range(len(sheet.header)) if not sheet.is_empty(c)]
    is_headed = sheet.above >= max(count, 2)  # by names that are not the farms', so the order is unknown
    if is_headed or len(sheet.rows) != count or len(columns) != count or not is_number(sheet.rows[0][columns[0]]):
        raise InputError(
            f"{sheet.source} is neither a bare {count} × {count} matrix nor headed by all {count} farms; head "
            f"its rows and columns with their names ({excerpt(farms.name[0])}, …) or buses"
        )
    return sheet, list(range(count)), columns
