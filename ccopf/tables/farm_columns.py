"""The farms' columns of a history or a wind series: each one's error, forecast, actual or deviation."""

import re
from collections.abc import Sequence

import numpy as np

from ccopf.arrays import Floats
from ccopf.tables.headings import FarmIndex, split_unit, words
from ccopf.tables.long_layout import LongLayout
from ccopf.tables.sheet import TableSource
from ccopf.tables.timed import Heading, TimedTable, Vocabulary, read_timed_table
from ccopf.uncertainty.wind import Farms

_SPELLINGS = {
    "error": r"(?:forecast[ _])?errors?",
    "actual": r"actuals?|observed|measured|reali[sz]ed",
    "forecast": r"forecast(?:ed|s)?|predicted",
    "std": r"std[ _]?dev|stdev|std|sd|sigma|σ|standard[ _]deviation",
}
_QUANTITY = "|".join(_SPELLINGS.values())
_UNIT = r"(?:[\s_]*[(\[]?(?P<unit>[kmg]wh?|p\.?u\.?|%)[)\]]?)?"
_FARM_FIRST = re.compile(rf"(?P<farm>.+?)[\s_.:/(\[-]*(?P<quantity>{_QUANTITY})[)\]]?{_UNIT}", re.IGNORECASE)
_FARM_LAST = re.compile(rf"(?P<quantity>{_QUANTITY}){_UNIT}[\s_.:/(\[-]*(?P<farm>.+)", re.IGNORECASE)


def read_farm_table(source: TableSource, farms: Farms, what: str, quantities: Sequence[str], cure: str) -> TimedTable:
    """A table of these quantities, wide or long. Without a `cure`, the caller refuses one that has none of them."""
    index = FarmIndex(farms)
    # A lone farm's series needs no name. In a history a bare name is the error, so other words may be anything.
    implied = farms.name[0] if len(farms.name) == 1 and "error" not in quantities else ""

    def parse(heading: str) -> tuple[list[int], str, str]:
        found = _parse(heading, index)
        return _parse(f"{implied} {heading}", index) if implied and not found[0] else found

    def identify(heading: str) -> Heading | None:
        found, quantity, unit = parse(heading)
        return Heading(found[0], quantity, unit) if quantity in quantities else None

    long = LongLayout(index, lambda label: quantity if (quantity := quantity_of(label)) in quantities else "")
    table = read_timed_table(source, Vocabulary(what, identify, cure, long))
    for column in table.columns:
        heading = table.sheet.header[column]
        index.refuse_several(parse(heading)[0], table.sheet.source, heading)
    table.refuse_twice("are for the same farm")
    return table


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
    """The farms that a heading fits, its quantity and its unit. A bare name heads the farm's error."""
    if found := index.find(heading):
        return found, "error", ""
    label, unit = split_unit(heading)
    if unit and (found := index.find(label)):
        return found, "error", unit
    for text, outer_unit in ((heading[:500], ""), (label, unit)):
        for pattern in (_FARM_FIRST, _FARM_LAST):
            if (parts := pattern.fullmatch(text)) and (found := index.find(parts["farm"])):
                return found, quantity_of(words(parts["quantity"])), (parts["unit"] or outer_unit).lower()
    return [], "", ""
