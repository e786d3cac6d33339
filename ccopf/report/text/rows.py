"""Tables as rows of text, and what it takes to make them from a result's own tables."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

Rows = list[tuple[str, ...]]  # the headings, and then the body
Notes = list[tuple[str, str]]  # each a heading and its text

FAILED = " ▲ failed"  # ends the first cell of a row whose promise was broken
NEGLIGIBLE_MW = 1e-4


def as_rows(columns: Mapping[str, Sequence[str]]) -> Rows:
    return [tuple(columns), *zip(*columns.values(), strict=True)]


def without_empty(columns: Mapping[str, Sequence[str]]) -> Rows:
    """A table of these columns, less those that say nothing."""
    return as_rows({heading: cells for heading, cells in columns.items() if set(cells) - {"", "–"}})


def marked(names: Iterable[str], has_failed: pd.Series, mark: str = FAILED) -> list[str]:
    return [name + mark if flag else name for name, flag in zip(names, has_failed == 1, strict=True)]


def column_or_nan(table: pd.DataFrame, name: str) -> pd.Series:
    return table[name] if name in table else pd.Series(np.nan, index=table.index)


def rows_with(table: pd.DataFrame, column: str) -> pd.DataFrame:
    """Those with some MW in this column, the largest first."""
    amounts = column_or_nan(table, column)
    return table.loc[amounts[amounts > NEGLIGIBLE_MW].sort_values(ascending=False, kind="stable").index]


def in_mw(values: Iterable[float]) -> list[str]:
    """To a tenth, unless all are so small that a tenth would hide them."""
    given = np.array(list(values), dtype=float)
    decimals = 3 if NEGLIGIBLE_MW < np.abs(given[np.isfinite(given)]).max(initial=0) < 1 else 1
    texts = [f"{round(value, decimals) + 0.0:,.{decimals}f}" for value in given.tolist()]
    return [text.replace("nan", "–").replace("inf", "∞") for text in texts]


def first_of(shown: int, total: int, file: str) -> str:
    """The sentence that a table needs if it is cut short."""
    return f" These are the first {shown:,} of {total:,}; {file} has all." if total > shown else ""
