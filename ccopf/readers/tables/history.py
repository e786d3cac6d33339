"""The error table: a row a sample, and for each farm its error, or its actual and forecast output."""

import re

import numpy as np

from ccopf.errors import InputError, excerpt
from ccopf.readers.tables.headings import FarmIndex, index_farms, mw_per_unit, one_farm, split_unit
from ccopf.readers.tables.numbers import read_numbers
from ccopf.readers.tables.sheet import Sheet, TableSource, read_sheet, without_summaries
from ccopf.uncertainty.history import History
from ccopf.uncertainty.wind import Farms

_TIME = re.compile(r"\b(date|time|datetime|timestamp|year|month|week|day|hour|minute|period|t|utc|index|sample)\b")
_ENDING = re.compile(r"(.+?)[\s_.:/(\[-]*(actual|forecast|error)s?[)\]]?(?:[\s_]*[(\[]?([kmg]w)[)\]]?)?", re.I)


def read_history(source: TableSource, farms: Farms) -> tuple[History, list[str]]:
    index = index_farms(farms)
    sheet = read_sheet(source, "error", lambda cells: _score(cells, index))
    columns: dict[tuple[int, str], tuple[int, float]] = {}
    others = []
    for column, heading in enumerate(sheet.header):
        found, kind, unit = _identify(heading, index)
        if not found:
            others.append(column)
            continue
        farm = one_farm(found, farms, sheet.source, heading)
        if (farm, kind) in columns:
            both = f"{excerpt(sheet.header[columns[farm, kind][0]])} and {excerpt(heading)}"
            raise InputError(f"{sheet.source}: the columns {both} are for the same farm; remove one")
        columns[farm, kind] = column, mw_per_unit(sheet, column, unit)

    terms = [term for farm in range(len(farms.name)) for term in _terms(sheet, farms, farm, columns)]
    sheet = without_summaries(sheet, others)
    if not sheet.rows:
        raise InputError(f"{sheet.source} has no rows under its header; add a row for each sample")
    owner, used, factor = zip(*terms, strict=True)
    values = read_numbers(sheet, used) * factor
    errors = np.add.reduceat(values, np.unique(owner, return_index=True)[1], axis=1)

    warnings = list(sheet.warnings)
    headings = [sheet.header[column] for column in others]
    if unknown := [excerpt(text) for text in headings if text and not _TIME.search(split_unit(text)[0])]:
        more = f" and {len(unknown) - 3} more" if len(unknown) > 3 else ""
        warnings.append(f"{sheet.source}: no farm fits the column {', '.join(unknown[:3])}{more}; left out")
    return History(sheet.source, np.ascontiguousarray(errors)), warnings


def _identify(heading: str, index: FarmIndex) -> tuple[list[int], str, str]:
    """The farms that a heading fits, whether it is their error, actual or forecast, and its unit."""
    if found := index.find(heading):
        return found, "error", ""
    label, unit = split_unit(heading)
    if unit and (found := index.find(label)):
        return found, "error", unit
    if ending := _ENDING.fullmatch(heading[:500]):
        return index.find(ending[1]), ending[2].lower(), (ending[3] or "").lower()
    return [], "", ""


def _score(cells: list[str], index: FarmIndex) -> float:
    # Data can look like bus numbers, so a row with fractions or signs in it loses to a real header.
    fits = {(*found, kind) for found, kind, _ in (_identify(cell, index) for cell in cells) if found}
    is_data = any(re.fullmatch(r"-\d.*|\d*[.,]\d*[1-9]\d*|\d+[-/.]\d+[-/.]\d+.*", cell) for cell in cells)
    return 0 if is_data and not any(index.by_name.get(cell) for cell in cells) else len(fits)


def _terms(
    sheet: Sheet, farms: Farms, farm: int, columns: dict[tuple[int, str], tuple[int, float]]
) -> list[tuple[int, int, float]]:
    """The columns, with their factors, that sum to a farm's error."""
    error, actual, forecast = (columns.get((farm, kind)) for kind in ("error", "actual", "forecast"))
    if error and not (actual or forecast):
        return [(farm, *error)]
    if actual and forecast:
        return [(farm, *actual), (farm, forecast[0], -forecast[1])]
    name = excerpt(farms.name[farm])
    if half := actual or forecast:
        raise InputError(
            f"{sheet.source}: the column {excerpt(sheet.header[half[0]])} has no partner; give farm {name} "
            "one column ending in actual and one in forecast, or its error alone"
        )
    raise InputError(
        f"{sheet.source} has no column for farm {name}: its header reads {excerpt(', '.join(sheet.header), 70)}; "
        f"head one with that name or with its bus, {farms.bus[farm]}"
    )
