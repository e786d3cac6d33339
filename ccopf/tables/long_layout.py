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
from ccopf.tables.cells import listed, text_of
from ccopf.tables.headings import split_energy_unit, words
from ccopf.tables.renaming import LEAVE_OUT, renamed
from ccopf.tables.sheet import Sheet, without_summaries
from ccopf.tables.times.stamps import parse_stamps
from ccopf.tables.times.time_columns import find_time, holds_dates, is_time_column, time_headed, time_role
from ccopf.tables.times.timeline import instants, occurrences, refuse_unknown_zone
from ccopf.tables.times.zones import UnknownZoneError

_LABEL = re.compile(r"(farm|name|site|plant|zone|bus|node|area|region|unit|generator|gen|type|duid)(id|number|code)?$")
# The heading of figures that says nothing of what they are.
PLAIN_VALUE = re.compile(r"(value|power|generation|output|production)?")

Element = tuple[int, str]  # as the element and the kind of a `Heading`


@dataclass(frozen=True, eq=False)
class LongLayout:
    noun: str  # what a row is for, such as farm
    find: Callable[[str, str], Element | None]  # the element that a label names, under the heading of its column
    quantity: Callable[[str], str | None]  # that which a heading's words name; None for a column of something else


@dataclass(frozen=True, eq=False)
class Pivoted:
    sheet: Sheet  # first the figures, then the time, then the columns that nothing reads
    meanings: list[tuple[int, str, str, str]]  # of each column of figures: element, quantity, unit and kind
    labels: list[str]  # what the rows call its element
    times: list[int]
    label_heading: str
    strangers: list[str]  # the labels that fit no element


def has_long_header(header: Sequence[str], layout: LongLayout) -> bool:
    return bool(_label_columns(header) and _value_columns(header, layout))


def is_long(sheet: Sheet, layout: LongLayout, named: list[int]) -> bool:
    """`named` are the columns that would be read if the table were wide, such as one headed load."""
    values = _value_columns(sheet.header, layout)
    if not has_long_header(sheet.header, layout) or not set(named) <= set(values):
        return False
    if not named:
        return True
    labels = [column for column in _label_columns(sheet.header) if not is_time_column(sheet, column)]
    if any(_elements(sheet, column, layout) for column in labels):
        return True
    times = [sheet.texts(column) for column in range(len(sheet.header)) if is_time_column(sheet, column)]
    times_repeat = bool(times) and len(set(zip(*times, strict=True))) < 0.6 * len(sheet.rows)
    return times_repeat and any(len(set(sheet.texts(column))) > 1 for column in labels)


def pivot(sheet: Sheet, layout: LongLayout) -> Pivoted:
    values = _value_columns(sheet.header, layout)
    for quantity, count in Counter(values.values()).items():
        if count > 1:
            raise InputError(f"{sheet.source}: two columns give the {quantity or 'figures'}; {LEAVE_OUT}")
    labels = _label_columns(sheet.header)
    labels = [column for column in labels if not is_time_column(sheet, column)] or labels  # a zone may be the time's

    def told_apart(column: int) -> tuple[int, int]:
        return len(set(_elements(sheet, column, layout).values())), len(set(sheet.texts(column)))

    label = max(labels, key=told_apart)
    others = [column for column in range(len(sheet.header)) if column not in (*labels, *values)]
    heading = sheet.header[label]

    sheet = without_summaries(sheet, others)
    texts = sheet.filled_texts(label, layout.noun)
    element_of = _elements(sheet, label, layout, is_final=True)
    strangers = [text for text in dict.fromkeys(texts) if text not in element_of]
    if not element_of:
        raise InputError(
            f"{sheet.place(0, label)}: no {layout.noun} fits {listed([excerpt(text) for text in strangers])}; "
            f'give our names there, or say what each is with --column "{strangers[0][:40]}=OURS"'
        )
    kept = [row for row, text in enumerate(texts) if text in element_of]
    number = {element: at for at, element in enumerate(sorted(set(element_of.values())))}
    owners = [number[element_of[texts[row]]] for row in kept]
    notes = sheet.left_out(strangers, f"no {layout.noun} fits the rows for")
    sheet = sheet.only(kept)
    keys, times = _time_keys(sheet, others, owners)
    unused = [c for c in others if c not in times and not sheet.is_filler(c) and not is_time_column(sheet, c)]
    rows, more = _rows_by_time(sheet, keys, times, owners, layout.noun)

    # Where an element lacks the row for a time, its cells are empty.
    figures = [(element, column) for element in number for column in values]
    columns = [column for _, column in figures] + times + unused
    any_row = rows.max(axis=1)
    origin = np.column_stack([rows[:, number[element]] for element, _ in figures] + [any_row] * len(times + unused))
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
    meanings = [
        (at, values[column], split_energy_unit(sheet.header[column])[1], kind) for (at, kind), column in figures
    ]
    label_of = {element: text for text, element in element_of.items()}
    time_columns = list(range(len(figures), len(figures) + len(times)))
    return Pivoted(wide, meanings, [label_of[element] for element, _ in figures], time_columns, heading, strangers)


def _label_columns(header: Sequence[str]) -> list[int]:
    return [column for column, heading in enumerate(header) if _LABEL.search(words(heading[:100]).replace(" ", ""))]


def _value_columns(header: Sequence[str], layout: LongLayout) -> dict[int, str]:
    """The quantity of each."""
    found = {column: layout.quantity(split_energy_unit(heading)[0]) for column, heading in enumerate(header)}
    return {column: quantity for column, quantity in found.items() if quantity is not None and words(header[column])}


def _elements(sheet: Sheet, column: int, layout: LongLayout, is_final: bool = False) -> dict[str, Element]:
    """The element of each label that fits one. --column renames labels too, as they are the wide table's headings."""
    theirs = list(dict.fromkeys(sheet.texts(column)))
    try:
        found = [layout.find(text, sheet.header[column]) for text in renamed(theirs, sheet.source, is_final)]
    except InputError as error:
        if is_final:
            raise InputError(f"{sheet.source}: {error}") from None
        return {}
    return {text: element for text, element in zip(theirs, found, strict=True) if element}


def _rows_by_time(
    sheet: Sheet, keys: list[Hashable], times: list[int], owners: list[int], noun: str
) -> tuple[Ints, list[str]]:
    """The sheet's row for each time and element, or -1; and any warnings."""
    # A time that comes again for an element, as when clocks go back, starts another row.
    counts = occurrences(zip(owners, keys, strict=True))
    numbers: dict[Hashable, int] = {}
    time = [numbers.setdefault(key, len(numbers)) for key in zip(keys, counts, strict=True)]
    rows = np.full((len(numbers), max(owners) + 1), -1)
    rows[time, owners] = np.arange(len(owners))
    if not times and (rows < 0).any():
        raise InputError(
            f"{sheet.source}: the {noun}s have unequal numbers of rows; add a column time to match them by"
        )

    notes = []
    if unnamed := sheet.names(column for column in times if not is_time_column(sheet, column)):
        notes.append(f"{sheet.source}: the {noun}s' rows are matched by the column {excerpt(unnamed[0])}")
    if repeats := np.flatnonzero(counts).tolist():
        reason = f"{sheet.places(repeats)} repeat a {noun} and time" if times else "there is no column time"
        notes.append(f"{sheet.source}: {reason}, so the {noun}s' rows are matched in the order that they come")
    return rows, notes if rows.shape[1] > 1 else []


def _time_keys(sheet: Sheet, others: Sequence[int], owners: Sequence[int]) -> tuple[list[Hashable], list[int]]:
    """For each row a key that the rows of one time share, and the columns that it comes from.

    `others` are the columns that hold neither labels nor figures, and `owners` gives the number of each row's element.
    """
    # Of several columns of dates whose headings say nothing, the one that tells most rows apart.
    unheaded = [column for column in others if not time_role(sheet.header[column]) and holds_dates(sheet, column)]
    spare = sorted(unheaded, key=lambda column: -len(set(sheet.texts(column))))[1:]
    columns = time_headed(sheet, [column for column in others if column not in spare])
    columns = [column for column in columns if not sheet.is_empty(column)]
    keys = _times(sheet, columns, owners)
    if _tells_rows_apart(keys, owners):
        return keys, columns

    # A column with any other name, such as scenario, completes the time if the elements share its values.
    rest = sorted(others, key=lambda column: (not is_time_column(sheet, column), column))
    longer: dict[int, list[Hashable]] = {c: list(zip(keys, sheet.texts(c), strict=True)) for c in rest}
    for column, found in longer.items():
        if _tells_rows_apart(found, owners) and _shared_part(found, owners) > 0.5:
            return found, [*columns, column]
    for column, found in longer.items():
        if (
            _shared_part(found, owners) == 1
            and len({tuple(own) for own in _by_owner(found, owners)}) > 1
            and not columns
        ):
            raise InputError(
                f"{sheet.source}: the column {excerpt(sheet.header[column])} puts the rows in different orders; "
                "add a column time to match them by"
            )
    return keys, columns


def _times(sheet: Sheet, columns: list[int], owners: Sequence[int]) -> list[Hashable]:
    """Instants where the times can be read. Otherwise their texts, which are equal only for one time."""
    unknown_zone = None
    try:
        if given := find_time(sheet, columns):
            if (found := instants(given)) is not None:
                return list(found)
            refuse_unknown_zone(sheet, given, parse_stamps(given.texts))
    except UnknownZoneError as error:
        unknown_zone = error
    except InputError:
        pass
    written: list[Hashable] = [tuple(text_of(row[column]) for column in columns) for row in sheet.rows]
    if columns and (blank := ("",) * len(columns)) in written:
        raise InputError(f"{sheet.place(written.index(blank), columns[0])}: the cell is empty; give every row its time")
    # The zone cannot matter if every element has the very same times.
    if unknown_zone and len({frozenset(own) for own in _by_owner(written, owners)}) > 1:
        raise unknown_zone
    return written


def _tells_rows_apart(keys: Sequence[Hashable], owners: Sequence[int]) -> bool:
    return len(set(zip(owners, keys, strict=True))) == len(keys)


def _by_owner(keys: Sequence[Hashable], owners: Sequence[int]) -> list[list[Hashable]]:
    own: dict[int, list[Hashable]] = {}
    for element, key in zip(owners, keys, strict=True):
        own.setdefault(element, []).append(key)
    return list(own.values())


def _shared_part(keys: Sequence[Hashable], owners: Sequence[int]) -> float:
    """Of the rows of the element that has fewest, the part whose keys every element has."""
    counts = [Counter(own) for own in _by_owner(keys, owners)]
    return reduce(operator.and_, counts).total() / min(count.total() for count in counts)
