"""One of MATPOWER's numeric tables, with checks that name the row at fault. Columns count from 1, as there."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ccopf.arrays import Bools, Floats, Ints
from ccopf.errors import InputError
from ccopf.network.case import Buses
from ccopf.network.grid import positions

MAX_ROWS = 1_000_000
MAX_MAGNITUDE = 1e12  # a limit beyond it is no limit; any other figure beyond it is a mistake


@dataclass(frozen=True)
class MatpowerTable:
    source: str
    name: str
    data: Floats

    def refuse(self, bad: Bools, fault: str, values: Floats | Ints) -> None:
        if bad.any():
            row = int(np.argmax(bad))
            raise InputError(f"{self.source}, {self.name} row {row + 1}: {fault.format(f'{values[row]:.12g}')}")

    def number(self, column: int, label: str) -> Floats:
        values = self.data[:, column - 1].copy()
        self.refuse(~(np.abs(values) < MAX_MAGNITUDE), f"{label} is {{}}; give a finite number", values)
        return values

    def whole(self, column: int, label: str) -> Ints:
        values = self.number(column, label)
        self.refuse(values != np.round(values), f"{label} is {{}}; give a whole number", values)
        return values.astype(np.int64)

    def limit(self, column: int, label: str) -> Floats:
        values = self.data[:, column - 1]
        self.refuse(np.isnan(values), f"{label} is {{}}; give a number or Inf", values)
        return np.where(np.abs(values) < MAX_MAGNITUDE, values, np.copysign(np.inf, values))

    def bus(self, column: int, label: str, buses: Buses) -> Ints:
        numbers = self.whole(column, label)
        unknown = positions(buses.number, numbers) < 0
        self.refuse(unknown, f"{label} {{}} is not in the bus table; add it there or correct this row", numbers)
        return numbers

    def if_given(self, column: int) -> Floats:
        """NaN where the table has no such column, or no finite number in it."""
        values = self.data[:, column - 1] if column <= self.data.shape[1] else np.full(len(self.data), np.nan)
        return np.where(np.abs(values) < MAX_MAGNITUDE, values, np.nan)

    def size_or_zero(self, column: int) -> Floats:
        """A column that few studies read, so a value that is no positive size counts as not given."""
        values = self.data[:, column - 1]
        return np.where((values > 0) & (values < MAX_MAGNITUDE), values, 0.0)

    def label_or_zero(self, column: int) -> Ints:
        """Likewise for a column of whole numbers."""
        values = self.data[:, column - 1]
        is_whole = (np.abs(values) < MAX_MAGNITUDE) & (values == np.round(values))
        return np.where(is_whole, values, 0).astype(np.int64)


def is_given(tables: Mapping[str, Any], key: str) -> bool:
    """Whether the case has this part, and it is not empty."""
    value = tables.get(key)
    if isinstance(value, np.ndarray):
        return bool(value.size)
    if isinstance(value, list | tuple):
        return bool(value)
    return value is not None


def read_table(tables: Mapping[str, Any], key: str, source: str, width: int) -> MatpowerTable:
    """The table of this name, which needs `width` columns or more."""
    if key not in tables:
        raise InputError(f"{source} has no {key!r}; a MATPOWER case needs baseMVA, bus, gen and branch")
    try:
        if np.iscomplexobj(tables[key]):
            raise TypeError
        data = np.array(tables[key], dtype=float, ndmin=2)
    except (TypeError, ValueError):
        raise InputError(f"{source}: {key} is not a table of real numbers; remove any text from it") from None
    if not data.size:
        return MatpowerTable(source, key, np.zeros((0, width)))
    if data.ndim != 2 or data.shape[1] < width:
        raise InputError(f"{source}: {key} has {data.shape[-1]} columns but needs {width}; add the missing ones")
    if len(data) > MAX_ROWS:
        raise InputError(f"{source}: {key} has {len(data):,} rows, over the limit of {MAX_ROWS:,}; reduce the grid")
    return MatpowerTable(source, key, data)
