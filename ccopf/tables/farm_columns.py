"""The farms' columns of a history or a wind series: each one's error, forecast, actual, deviation or capacity."""

import re
from collections.abc import Sequence

import numpy as np

from ccopf.arrays import Floats
from ccopf.errors import InputError, excerpt
from ccopf.tables.headings import FarmIndex, slip_hint, split_energy_unit, words
from ccopf.tables.long_layout import PLAIN_VALUE, Element, LongLayout
from ccopf.tables.sheet import TableSource
from ccopf.tables.timed import Heading, TimedTable, Vocabulary, read_timed_table
from ccopf.uncertainty.wind import Farms

_SPELLINGS = {
    "error": r"(?:forecast[ _])?errors?",
    "actual": r"actuals?|observed|measured|reali[sz]ed",
    "forecast": r"forecast(?:ed|s)?|predicted",
    "std": r"std[ _]?dev|stdev|std|sd|sigma|σ|standard[ _]deviation",
    "capacity": r"(?:(?:installed|available|monitored)[ _])?capacity",
}
_WIND = re.compile(r"\bwind( power| generation| output| production)?\b")
_QUANTITY = "|".join(_SPELLINGS.values())
_UNIT = r"(?:[\s_]*[(\[]?(?P<unit>[kmg]wh?|p\.?u\.?|%)[)\]]?)?"
_FARM_FIRST = re.compile(rf"(?P<farm>.+?)[\s_.:/(\[-]*(?P<quantity>{_QUANTITY})[)\]]?{_UNIT}", re.IGNORECASE)
_FARM_LAST = re.compile(rf"(?P<quantity>{_QUANTITY}){_UNIT}[\s_.:/(\[-]*(?P<farm>.+)", re.IGNORECASE)


def read_farm_table(
    source: TableSource, farms: Farms, what: str, quantities: Sequence[str], cure: str, may_be_empty: bool = False
) -> TimedTable:
    """A table of these quantities, wide or long. Without a `cure`, the caller refuses one that has none of them."""
    index, is_history = FarmIndex(farms), "error" in quantities
    bare = "error" if is_history else ""  # what a heading means that is only a farm's name

    def parse(heading: str) -> tuple[list[int], str, str]:
        found = _parse(heading, index)
        # A lone farm's series needs no name. In a history a bare name is the error, so other words may be anything.
        if not found[0] and len(farms.name) == 1 and not is_history:
            label, unit = split_energy_unit(heading)
            if (quantity := quantity_of(_without_wind(label))) or _WIND.fullmatch(label):
                return [0], quantity, unit
        return found

    def identify(heading: str) -> Heading | None:
        found, quantity, unit = parse(heading)
        return Heading(found[0], quantity or bare, unit) if found and quantity in ("", *quantities) else None

    def find(label: str, _: str) -> Element | None:
        found = index.find(label)
        index.refuse_several(found, "", label)
        return (found[0], "") if found else None

    def quantity(label: str) -> str | None:
        label = label if is_history else _without_wind(label)
        if quantity_of(label) in quantities:
            return quantity_of(label)
        return "" if PLAIN_VALUE.fullmatch(label) and not is_history else None

    layout = LongLayout("farm", find, quantity)
    table = read_timed_table(source, Vocabulary(what, identify, cure, layout, may_be_empty=may_be_empty))
    for column in table.columns:
        heading = table.sheet.header[column]
        index.refuse_several(parse(heading)[0], table.sheet.source, heading)
    table.refuse_twice("are for the same farm")
    return table


def no_row_for(table: TimedTable, farms: Farms, farm: int) -> InputError:
    """For a long table that lacks a farm."""
    name = farms.name[farm]
    return InputError(
        f"{table.sheet.source} has no row for farm {excerpt(name)}; {slip_hint(name, table.strangers)}give that name "
        f"or its bus, {farms.bus[farm]}, in the column {excerpt(table.label_heading)}"
    )


def _without_wind(label: str) -> str:
    return " ".join(_WIND.sub(" ", label).split())


def quantity_of(label: str) -> str:
    """Which quantity these words name; empty for none."""
    return next((name for name, pattern in _SPELLINGS.items() if re.fullmatch(pattern, label)), "")


def by_farm(table: TimedTable, values: Floats, quantity: str, farms: Farms) -> Floats:
    """Of the table's `values`, one quantity's: a column a farm, with NaN for a farm that lacks it."""
    found = np.full((len(values), len(farms.name)), np.nan)
    is_wanted = table.quantities == quantity
    found[:, table.elements[is_wanted]] = values[:, is_wanted]
    return found


def _parse(heading: str, index: FarmIndex) -> tuple[list[int], str, str]:
    """The farms that a heading fits, its quantity and its unit. A bare name has no quantity."""
    if found := index.find(heading):
        return found, "", ""
    label, unit = split_energy_unit(heading)
    if unit and (found := index.find(label)):
        return found, "", unit
    for text, outer_unit in ((heading[:500], ""), (label, unit)):
        for pattern in (_FARM_FIRST, _FARM_LAST):
            if (parts := pattern.fullmatch(text)) and (found := index.find(parts["farm"])):
                return found, quantity_of(words(parts["quantity"])), (parts["unit"] or outer_unit).lower()
    return [], "", ""
