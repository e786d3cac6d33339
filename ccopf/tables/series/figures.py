"""Columns of figures by period, from any number of files."""

from dataclasses import dataclass, replace

import numpy as np

from ccopf.arrays import Bools, Floats
from ccopf.errors import InputError
from ccopf.tables.plausibility import listed_codes
from ccopf.tables.series.resampling import RowShares
from ccopf.tables.timed import Heading, TimedTable


@dataclass(frozen=True, eq=False)
class SeriesColumn:
    heading: Heading
    values: Floats  # for each period; NaN for none
    table: TimedTable
    at: int  # among the table's columns
    shares: RowShares

    @property
    def place(self) -> str:
        return f"{self.table.sheet.source}, column {self.table.quoted(self.at)}"

    def row_place(self, period: int) -> str:
        """The file and its first line for this period, from 0."""
        return self.table.sheet.place(int(self.shares.row[np.searchsorted(self.shares.period, period)]))


def note_missing_actuals(table: TimedTable, values: Floats, is_code: Bools) -> list[str]:
    """Those after a column's last are not in yet, and need no warning."""
    is_actual, is_blank = table.quantities == "actual", np.isnan(values)
    newest_first = (np.arange(len(values)) if table.order is None else table.order)[::-1]
    has_later = np.zeros_like(is_blank)
    has_later[newest_first] = np.logical_or.accumulate(~is_blank[newest_first])
    untested = "so the period is dispatched but not tested"
    notes = table.note(is_actual & is_blank & has_later, f"the actual is missing, {untested}")
    codes = listed_codes(values[is_code & is_actual])
    return notes + table.note(is_code & is_actual, f"{codes} is taken for the mark of a gap, {untested}")


def by_period(table: TimedTable, values: Floats, shares: RowShares) -> list[SeriesColumn]:
    """From the table's `values`, which have a row for each of its own."""
    means = shares.means(values)
    return [SeriesColumn(heading, means[:, at], table, at, shares) for at, heading in enumerate(table.headings)]


def joined(columns: list[SeriesColumn]) -> list[SeriesColumn]:
    """One column for each figure. Two files may both give one, if they agree wherever both do."""
    found: dict[object, SeriesColumn] = {}
    for column in columns:
        earlier = found.setdefault(column.heading.key, column)
        is_given = ~np.isnan(earlier.values)
        differs = is_given & ~np.isnan(column.values) & ~np.isclose(earlier.values, column.values)
        if differs.any():
            raise InputError(
                f"{earlier.place} and {column.place} give the same figure, and differ in period "
                f'{np.argmax(differs) + 1}; leave one out, as with --column "FILE:HEADING="'
            )
        found[column.heading.key] = replace(earlier, values=np.where(is_given, earlier.values, column.values))
    return list(found.values())
