"""Which rows of a long table, with a row for each farm and time, are for the same time."""

from collections import Counter
from collections.abc import Hashable, Sequence

from ccopf.errors import InputError, excerpt
from ccopf.tables.cells import text_of
from ccopf.tables.sheet import Sheet
from ccopf.tables.times.time_columns import find_time, holds_dates, is_time_column, time_headed, time_role
from ccopf.tables.times.timeline import instants


def time_keys(sheet: Sheet, others: Sequence[int], farms: Sequence[int]) -> tuple[list[Hashable], list[int]]:
    """For each row a key that the rows of one time share, and the columns that it comes from.

    `others` are the columns that hold neither farms nor figures, and `farms` gives each row's farm.
    """
    # Of several columns of dates whose headings say nothing, the one that tells most rows apart.
    unheaded = [column for column in others if not time_role(sheet.header[column]) and holds_dates(sheet, column)]
    spare = sorted(unheaded, key=lambda column: -len(set(_texts(sheet, column))))[1:]
    columns = time_headed(sheet, [column for column in others if column not in spare])
    columns = [column for column in columns if any(_texts(sheet, column))]
    keys = _times(sheet, columns)
    if _tells_rows_apart(keys, farms):
        return keys, columns

    # A column with any other name, such as scenario, completes the time if the farms share its values.
    rest = sorted(others, key=lambda column: (not is_time_column(sheet, column), column))
    longer: dict[int, list[Hashable]] = {c: list(zip(keys, _texts(sheet, c), strict=True)) for c in rest}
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
    written: list[Hashable] = [tuple(text_of(row[column]) for column in columns) for row in sheet.rows]
    if columns and (blank := ("",) * len(columns)) in written:
        raise InputError(f"{sheet.place(written.index(blank), columns[0])}: the cell is empty; give every row its time")
    try:
        given = find_time(sheet, columns)
        found = instants(given) if given else None
    except InputError:
        return written
    return written if found is None else list(found)


def _texts(sheet: Sheet, column: int) -> list[str]:
    return [text_of(row[column]) for row in sheet.rows]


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
    shared = counts[0]
    for count in counts[1:]:
        shared = shared & count
    return shared.total() / min(count.total() for count in counts)
