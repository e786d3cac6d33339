"""The two layouts of an error table: a column a farm (wide), or a row for each farm and time (long)."""

import re
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from ccopf.arrays import Ints
from ccopf.errors import InputError, excerpt
from ccopf.tables.cells import listed, text_of
from ccopf.tables.headings import FarmIndex, closest, mw_per_unit, one_farm, split_unit, words
from ccopf.tables.sheet import Sheet, without_summaries
from ccopf.tables.times.pairing import time_keys
from ccopf.tables.times.time_columns import check_one_time, is_time_column
from ccopf.uncertainty.wind import Farms

_KINDS = {
    "error": "error errors",
    "actual": "actual actuals observed measured realised realized",
    "forecast": "forecast forecasts forecasted predicted",
}
_KIND_OF = {spelling: kind for kind, text in _KINDS.items() for spelling in text.split()}
_KIND = "|".join(["forecast[ _]errors?", *sorted(_KIND_OF, key=len, reverse=True)])
_UNIT = r"(?:[\s_]*[(\[]?(?P<unit>[kmg]wh?|p\.?u\.?|%)[)\]]?)?"
_KIND_LAST = re.compile(rf"(?P<farm>.+?)[\s_.:/(\[-]*(?P<kind>{_KIND})[)\]]?{_UNIT}", re.IGNORECASE)
_KIND_FIRST = re.compile(rf"(?P<kind>{_KIND}){_UNIT}[\s_.:/(\[-]*(?P<farm>.+)", re.IGNORECASE)
_FARM = re.compile(r"(wind ?)?(farm|name|site|plant|zone|bus|node)( ?(name|id|number))?")
_DATA = re.compile(r"-\d.*|\d*[.,]\d*[1-9]\d*|\d+[-/.]\d+[-/.]\d+.*")


@dataclass(frozen=True, eq=False)
class FarmColumn:
    """The cells that hold one farm's error, actual or forecast."""

    farm: int
    kind: str
    column: int
    mw_per_unit: float
    rows: Ints  # the sheet's row for each sample; -1 where it has none


@dataclass(frozen=True, eq=False)
class Layout:
    sheet: Sheet
    series: list[FarmColumn]
    warnings: list[str]


def header_score(cells: list[str], index: FarmIndex) -> float:
    """How much a row looks like the header of either layout."""
    # Data can look like bus numbers, so a row with fractions or signs in it loses to a real header.
    fits = {(*found, kind) for found, kind, _ in (identify(cell, index) for cell in cells) if found}
    has_figures = any(_DATA.fullmatch(cell) and cell not in index.by_name for cell in cells)
    if _is_long(cells, index):
        return len(cells) + 1  # above its own rows, in which any cell may fit a farm
    if has_figures:
        names = sum(cell in index.by_name for cell in cells)
        return len(fits) if names > 1 else 0.05 * names
    # A header whose names are all wrong should still be the one that a message quotes.
    return len(fits) or 0.1 * (len(cells) > 1)


def find_layout(sheet: Sheet, farms: Farms, index: FarmIndex) -> Layout:
    return _long(sheet, farms, index) if _is_long(sheet.header, index) else _wide(sheet, farms, index)


def _wide(sheet: Sheet, farms: Farms, index: FarmIndex) -> Layout:
    columns: dict[tuple[int, str], tuple[int, float]] = {}
    others = []
    for column, heading in enumerate(sheet.header):
        found, kind, unit = identify(heading, index)
        if not found:
            others.append(column)
            continue
        farm = one_farm(found, farms, sheet.source, heading)
        if (farm, kind) in columns:
            both = f"{excerpt(sheet.header[columns[farm, kind][0]])} and {excerpt(heading)}"
            raise InputError(f"{sheet.source}: the columns {both} are for the same farm; remove one")
        columns[farm, kind] = column, mw_per_unit(sheet, column, unit)

    unknown = _unknown_headings(sheet, others)
    if not columns and any(_kind(split_unit(heading)[0]) for heading in unknown):
        raise InputError(
            f"{sheet.source} does not say which farm its figures are for: its header reads "
            f"{excerpt(', '.join(sheet.header), 70)}; {_hint('farm', unknown)}add a column farm, or put the farms' "
            "names in the headings"
        )
    for farm, name in enumerate(farms.name):
        kinds = [kind for kind in _KINDS if (farm, kind) in columns]
        if not kinds:
            raise InputError(
                f"{sheet.source} has no column for farm {excerpt(name)}: its header reads "
                f"{excerpt(', '.join(sheet.header), 70)}; {_hint(name, unknown)}head one with that name or with "
                f"its bus, {farms.bus[farm]}"
            )
        if ("actual" in kinds) != ("forecast" in kinds):
            heading = sheet.header[columns[farm, kinds[-1]][0]]
            partner = f"{name} {'forecast' if 'actual' in kinds else 'actual'}"
            raise InputError(
                f"{sheet.source}: the column {excerpt(heading)} has no partner; {_hint(partner, unknown)}give farm "
                f"{excerpt(name)} one column for its actual and one for its forecast, or its error alone"
            )

    sheet = without_summaries(sheet, others)
    check_one_time(sheet, others)
    rows = np.arange(len(sheet.rows))
    series = [FarmColumn(farm, kind, column, scale, rows) for (farm, kind), (column, scale) in columns.items()]
    return Layout(sheet, series, _left_out(sheet, "no farm fits the column", unknown) + _pasted_twice(sheet, others))


def _long(sheet: Sheet, farms: Farms, index: FarmIndex) -> Layout:
    values = _value_columns(sheet)
    labels = [column for column, heading in enumerate(sheet.header) if _FARM.fullmatch(words(heading))]
    labels = [column for column in labels if not is_time_column(sheet, column)] or labels  # a zone may be the time's
    others = [column for column in range(len(sheet.header)) if column not in (*labels, *values.values())]
    sheet = without_summaries(sheet, others)
    owners, strangers = _owners(sheet, labels, farms, index)
    sheet = sheet.only([row for row, farm in enumerate(owners) if farm >= 0])
    owners = [farm for farm in owners if farm >= 0]
    keys, times = time_keys(sheet, others, owners)

    # A time that comes again, as when clocks go back, starts another sample.
    seen = Counter[tuple[int, Hashable]]()
    samples: dict[tuple[Hashable, int], list[int]] = {}
    repeats = []
    for row, (farm, time) in enumerate(zip(owners, keys, strict=True)):
        seen[farm, time] += 1
        key = time, seen[farm, time]
        if key not in samples:
            samples[key] = [-1] * len(farms.name)
        samples[key][farm] = row
        if key[1] > 1:
            repeats.append(row)
    rows = np.array(list(samples.values()), dtype=np.int64).reshape(-1, len(farms.name))

    warnings = _left_out(sheet, "no farm fits the rows for", strangers)
    unused = _unknown_headings(sheet, [column for column in others if column not in times])
    warnings += _left_out(sheet, "ccopf has no use for the column", unused)
    if len(farms.name) > 1 and (unnamed := _unknown_headings(sheet, times)):
        warnings.append(f"{sheet.source}: the farms' rows are matched by the column {excerpt(unnamed[0])}")
    if not times and (rows < 0).any():
        raise InputError(f"{sheet.source}: the farms have unequal numbers of rows; add a column time to match them by")
    if repeats and len(farms.name) > 1:
        reason = f"{sheet.places(repeats)} repeat a farm and time" if times else "there is no column time"
        warnings.append(f"{sheet.source}: {reason}, so the farms' rows are matched in the order that they come")

    scales = {kind: mw_per_unit(sheet, column, split_unit(sheet.header[column])[1]) for kind, column in values.items()}
    series = [
        FarmColumn(farm, kind, column, scales[kind], rows[:, farm])
        for farm in range(len(farms.name))
        for kind, column in values.items()
    ]
    return Layout(sheet, series, warnings)


def _value_columns(sheet: Sheet) -> dict[str, int]:
    """Where a long table has its error, actual and forecast."""
    values: dict[str, int] = {}
    for column, heading in enumerate(sheet.header):
        kind = _kind(split_unit(heading)[0])
        if kind and values.setdefault(kind, column) != column:
            raise InputError(f"{sheet.source}: two columns give the {kind}; remove one")
    if ("actual" in values) != ("forecast" in values):
        given, lacking = ("actual", "forecast") if "actual" in values else ("forecast", "actual")
        raise InputError(
            f"{sheet.source}: the column {excerpt(sheet.header[values[given]])} has no partner; "
            f"{_hint(lacking, sheet.header)}give the columns actual and forecast, or error alone"
        )
    return values


def _owners(sheet: Sheet, labels: list[int], farms: Farms, index: FarmIndex) -> tuple[list[int], list[str]]:
    """The farm of each row of a long table, or -1; and the labels that fit no farm."""

    def farms_told_apart(column: int) -> int:
        fits = map(index.find, {text_of(row[column]) for row in sheet.rows})
        return len({found[0] for found in fits if len(found) == 1})

    column = max(labels, key=farms_told_apart)
    texts = [text_of(row[column]) for row in sheet.rows]
    if "" in texts:
        raise InputError(f"{sheet.place(texts.index(''), column)}: the cell is empty; give every row its farm")
    fits = {text: index.find(text) for text in dict.fromkeys(texts)}
    farm_of = {text: one_farm(found, farms, sheet.source, text) for text, found in fits.items() if found}
    strangers = [text for text in fits if text not in farm_of]
    if lacking := sorted(set(range(len(farms.name))) - set(farm_of.values())):
        name = farms.name[lacking[0]]
        raise InputError(
            f"{sheet.source} has no row for farm {excerpt(name)}; {_hint(name, strangers)}give that name or its "
            f"bus, {farms.bus[lacking[0]]}, in the column {excerpt(sheet.header[column])}"
        )
    return [farm_of.get(text, -1) for text in texts], strangers


def identify(heading: str, index: FarmIndex) -> tuple[list[int], str, str]:
    """The farms that a heading fits, whether it is their error, actual or forecast, and its unit."""
    if found := index.find(heading):
        return found, "error", ""
    label, unit = split_unit(heading)
    if unit and (found := index.find(label)):
        return found, "error", unit
    for text, outer_unit in ((heading[:500], ""), (label, unit)):
        for pattern in (_KIND_LAST, _KIND_FIRST):
            if (parts := pattern.fullmatch(text)) and (found := index.find(parts["farm"])):
                return found, _kind(words(parts["kind"])), (parts["unit"] or outer_unit).lower()
    return [], "", ""


def _kind(label: str) -> str:
    return "error" if label in ("forecast error", "forecast errors") else _KIND_OF.get(label, "")


def _is_long(header: list[str], index: FarmIndex) -> bool:
    labels = [split_unit(heading)[0] for heading in header]
    has_columns = any(map(_FARM.fullmatch, labels)) and any(map(_kind, labels))
    return has_columns and not any(identify(heading, index)[0] for heading in header)


def _unknown_headings(sheet: Sheet, columns: Sequence[int]) -> list[str]:
    """A first column without a heading is an index. Any other that holds something is named by its number."""
    found = []
    for column in columns:
        heading = sheet.header[column]
        if heading and not is_time_column(sheet, column):
            found.append(heading)
        elif not heading and column and any(row[column] != "" for row in sheet.rows):
            found.append(f"number {column + 1}")
    return found


def _hint(wanted: str, texts: Sequence[str]) -> str:
    """A question about the text that may be a slip for the wanted one."""
    meanings = {words(text): text for text in texts}
    stripped = {re.sub(rf"\b({_KIND})\b", "", label).strip(): text for label, text in meanings.items()}
    mistyped = closest(words(wanted), stripped | meanings)
    return f"did you mean {excerpt(wanted)} for {excerpt(mistyped)}? " if mistyped else ""


def _left_out(sheet: Sheet, reason: str, texts: list[str]) -> list[str]:
    return [f"{sheet.source}: {reason} {listed([excerpt(text) for text in texts], 3)}; left out"] if texts else []


def _pasted_twice(sheet: Sheet, others: list[int]) -> list[str]:
    """Rows that repeat an earlier one, its time included, would pass for new evidence."""
    if not any(is_time_column(sheet, column) for column in others):
        return []
    first: dict[tuple[object, ...], int] = {}
    repeats = [row for row, cells in enumerate(sheet.rows) if first.setdefault(tuple(cells), row) != row]
    if len(repeats) <= 0.01 * len(sheet.rows):
        return []
    return [f"{sheet.source}: {sheet.places(repeats)} repeat earlier rows, time and all, and count again; remove them"]
