"""A long table, with a row for each element and time, pivoted to one with a row for each time."""

import operator
import re
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from ccopf.arrays import Ints
from ccopf.errors import InputError, excerpt
from ccopf.tables.cells import text_of
from ccopf.tables.headings import FarmIndex, slip_hint, split_unit, words
from ccopf.tables.sheet import Sheet, without_summaries
from ccopf.tables.times.time_columns import find_time, holds_dates, is_time_column, time_headed, time_role
from ccopf.tables.times.timeline import instants, occurrences

_LABEL = re.compile(r"(wind ?)?(farm|name|site|plant|zone|bus|node)( ?(name|id|number))?")


@dataclass(frozen=True, eq=False)
class LongLayout:
    index: FarmIndex  # finds the farm that a row's label names
    quantity: Callable[[str], str]  # that which a heading's words name; empty for none


def is_long(header: Sequence[str], layout: LongLayout) -> bool:
    labels = [split_unit(heading)[0] for heading in header]
    return any(map(_LABEL.fullmatch, labels)) and any(map(layout.quantity, labels))


def pivot(sheet: Sheet, layout: LongLayout) -> tuple[Sheet, list[tuple[int, str, str]], list[int]]:
    """The wide sheet, and the farm, quantity and unit of each of its first columns; then its columns of time.

    Its remaining columns are those that nothing reads.
    """
    values: dict[str, int] = {}
    for column, heading in enumerate(sheet.header):
        quantity = layout.quantity(split_unit(heading)[0])
        if quantity and values.setdefault(quantity, column) != column:
            raise InputError(f"{sheet.source}: two columns give the {quantity}; remove one")
    labels = [column for column, heading in enumerate(sheet.header) if _LABEL.fullmatch(words(heading))]
    labels = [column for column in labels if not is_time_column(sheet, column)] or labels  # a zone may be the time's
    others = [column for column in range(len(sheet.header)) if column not in (*labels, *values.values())]

    sheet, owners, notes = _with_owners(without_summaries(sheet, others), labels, layout.index)
    keys, times = _time_keys(sheet, others, owners)
    unused = [c for c in others if c not in times and not sheet.is_filler(c) and not is_time_column(sheet, c)]
    rows, more = _rows_by_time(sheet, keys, times, owners)

    # Where a farm lacks the row for a time, its cells are empty.
    figures = [(farm, quantity, column) for farm in range(rows.shape[1]) for quantity, column in values.items()]
    columns = [column for _, _, column in figures] + times + unused
    any_row = rows.max(axis=1)
    origin = np.column_stack([rows[:, farm] for farm, _, _ in figures] + [any_row] * len(times + unused))
    cells = np.array([*sheet.rows, [""] * len(sheet.header)], dtype=object)
    lines = np.append(sheet.lines, 0)
    wide = replace(
        sheet,
        header=sheet.names(columns),
        rows=cells[origin, columns].tolist(),
        lines=lines[any_row].tolist(),
        cell_lines=lines[origin],
        warnings=(*sheet.warnings, *notes, *more),
    )
    meanings = [(farm, quantity, split_unit(sheet.header[column])[1]) for farm, quantity, column in figures]
    return wide, meanings, list(range(len(figures), len(figures) + len(times)))


def _with_owners(sheet: Sheet, labels: list[int], index: FarmIndex) -> tuple[Sheet, list[int], list[str]]:
    """The rows whose label fits a farm, the farm of each, and a warning of the other labels."""

    def farms_told_apart(column: int) -> int:
        return len({found[0] for found in map(index.find, set(sheet.texts(column))) if len(found) == 1})

    column = max(labels, key=farms_told_apart)
    texts = sheet.filled_texts(column, "farm")
    farm_of = index.farms_named(dict.fromkeys(texts), sheet.source)
    strangers = [text for text in dict.fromkeys(texts) if text not in farm_of]
    if lacking := sorted(set(range(len(index.farms.name))) - set(farm_of.values())):
        name, bus = index.farms.name[lacking[0]], index.farms.bus[lacking[0]]
        raise InputError(
            f"{sheet.source} has no row for farm {excerpt(name)}; {slip_hint(name, strangers)}give that name or its "
            f"bus, {bus}, in the column {excerpt(sheet.header[column])}"
        )
    kept = [row for row, text in enumerate(texts) if text in farm_of]
    return (
        sheet.only(kept),
        [farm_of[texts[row]] for row in kept],
        sheet.left_out(strangers, "no farm fits the rows for"),
    )


def _rows_by_time(sheet: Sheet, keys: list[Hashable], times: list[int], farms: list[int]) -> tuple[Ints, list[str]]:
    """The sheet's row for each time and farm, or -1; and any warnings."""
    # A time that comes again for a farm, as when clocks go back, starts another row.
    counts = occurrences(zip(farms, keys, strict=True))
    numbers: dict[Hashable, int] = {}
    time = [numbers.setdefault(key, len(numbers)) for key in zip(keys, counts, strict=True)]
    rows = np.full((len(numbers), max(farms) + 1), -1)
    rows[time, farms] = np.arange(len(farms))
    if not times and (rows < 0).any():
        raise InputError(f"{sheet.source}: the farms have unequal numbers of rows; add a column time to match them by")

    notes = []
    if unnamed := sheet.names(column for column in times if not is_time_column(sheet, column)):
        notes.append(f"{sheet.source}: the farms' rows are matched by the column {excerpt(unnamed[0])}")
    if repeats := np.flatnonzero(counts).tolist():
        reason = f"{sheet.places(repeats)} repeat a farm and time" if times else "there is no column time"
        notes.append(f"{sheet.source}: {reason}, so the farms' rows are matched in the order that they come")
    return rows, notes if rows.shape[1] > 1 else []


def _time_keys(sheet: Sheet, others: Sequence[int], farms: Sequence[int]) -> tuple[list[Hashable], list[int]]:
    """For each row a key that the rows of one time share, and the columns that it comes from.

    `others` are the columns that hold neither farms nor figures, and `farms` gives each row's farm.
    """
    # Of several columns of dates whose headings say nothing, the one that tells most rows apart.
    unheaded = [column for column in others if not time_role(sheet.header[column]) and holds_dates(sheet, column)]
    spare = sorted(unheaded, key=lambda column: -len(set(sheet.texts(column))))[1:]
    columns = time_headed(sheet, [column for column in others if column not in spare])
    columns = [column for column in columns if not sheet.is_empty(column)]
    keys = _times(sheet, columns)
    if _tells_rows_apart(keys, farms):
        return keys, columns

    # A column with any other name, such as scenario, completes the time if the farms share its values.
    rest = sorted(others, key=lambda column: (not is_time_column(sheet, column), column))
    longer: dict[int, list[Hashable]] = {c: list(zip(keys, sheet.texts(c), strict=True)) for c in rest}
    for column, found in longer.items():
        if _tells_rows_apart(found, farms) and _shared_part(found, farms) > 0.5:
            return found, [*columns, column]
    for column, found in longer.items():
        if _shared_part(found, farms) == 1 and len({tuple(own) for own in _by_farm(found, farms)}) > 1 and not columns:
            raise InputError(
                f"{sheet.source}: the column {excerpt(sheet.header[column])} has the farms' rows in different orders; "
                "add a column time to match them by"
            )
    return keys, columns


def _times(sheet: Sheet, columns: list[int]) -> list[Hashable]:
    """Instants where the times can be read. Otherwise their texts, which are equal only for one time."""
    try:
        given = find_time(sheet, columns)
        if given and (found := instants(given)) is not None:
            return list(found)
    except InputError:
        pass
    written: list[Hashable] = [tuple(text_of(row[column]) for column in columns) for row in sheet.rows]
    if columns and (blank := ("",) * len(columns)) in written:
        raise InputError(f"{sheet.place(written.index(blank), columns[0])}: the cell is empty; give every row its time")
    return written


def _tells_rows_apart(keys: Sequence[Hashable], farms: Sequence[int]) -> bool:
    return len(set(zip(farms, keys, strict=True))) == len(keys)


def _by_farm(keys: Sequence[Hashable], farms: Sequence[int]) -> list[list[Hashable]]:
    own: dict[int, list[Hashable]] = {}
    for farm, key in zip(farms, keys, strict=True):
        own.setdefault(farm, []).append(key)
    return list(own.values())


def _shared_part(keys: Sequence[Hashable], farms: Sequence[int]) -> float:
    """Of the rows of the farm that has fewest, the part whose keys every farm has."""
    counts = [Counter(own) for own in _by_farm(keys, farms)]
    return reduce(operator.and_, counts).total() / min(count.total() for count in counts)
