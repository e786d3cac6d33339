"""A pandapower network as plain tables, with the means to read their columns and to name their elements."""

import copy
import logging
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from ccopf.arrays import Bools, Floats, Ints
from ccopf.errors import InputError, printable, require
from ccopf.network.case import Conventions

PANDAPOWER = Conventions(
    format="pandapower",
    unrated="none has max_loading_percent",
    has_element_tables=True,
    labels_loads=True,
    hides_netted=True,
    emergency_as_given=True,
)
NO_LIMIT = 1e12  # a limit beyond it is no limit; any other figure beyond it is a mistake
LAST_PYTHON = (3, 14)  # on which the extra installs pandapower, as pyproject.toml says


@dataclass(eq=False)
class Network:
    """Our own copy of the user's tables, which the steps of reading may change."""

    source: str  # names it in messages
    name: str
    sn_mva: float
    f_hz: float
    tables: dict[str, pd.DataFrame]
    std_types: object = None  # only handed on to an export
    warnings: list[str] = field(default_factory=list)

    def __getitem__(self, element: str) -> pd.DataFrame:
        """A table that the network lacks has no rows."""
        return self.tables[element] if element in self.tables else pd.DataFrame(index=pd.RangeIndex(0))

    def numbers(self, element: str, column: str, default: float | Floats = np.nan) -> Floats:
        """A column, with the default for its empty cells, or for all if it is absent."""
        table = self[element]
        if column not in table:
            return np.full(len(table), default, dtype=float)
        values = pd.to_numeric(table[column], errors="coerce").to_numpy(float, na_value=np.nan)
        is_text = np.isnan(values) & table[column].notna().to_numpy()
        self.refuse(element, is_text, f"{column} holds text; give a number, or True or False for a flag")
        return np.where(np.isnan(values), default, values)

    def limits(self, element: str, column: str, default: float) -> Floats:
        values = self.numbers(element, column, default)
        return np.where(np.abs(values) < NO_LIMIT, values, np.copysign(np.inf, values))

    def flags(self, element: str, column: str, default: bool = False) -> Bools:
        return self.numbers(element, column, default) != 0

    def in_service(self, element: str) -> Bools:
        return self.flags(element, "in_service", True)

    def buses(self, element: str, column: str = "bus") -> Ints:
        """For each element, the position of its bus in the bus table."""
        return self["bus"].index.get_indexer(self.numbers(element, column))

    def labels(self, element: str) -> list[str]:
        return [f"{element} {index}" for index in self[element].index]

    def refuse(self, element: str, bad: Bools, fault: str) -> None:
        if bad.any():
            index = self[element].index[np.argmax(bad)]
            raise InputError(f"{self.source}, {printable(element)} {printable(index)}: {fault}")

    def warn(self, element: str, which: Bools, caveat: str) -> None:
        self.warn_of([f"{element} {index}" for index in self[element].index[which]], caveat)

    def warn_of(self, labels: Sequence[str], caveat: str) -> None:
        if len(labels):
            more = f" and {len(labels) - 3} more" if len(labels) > 3 else ""
            self.warnings.append(f"{self.source}, {printable(', '.join(labels[:3]))}{more}: {caveat}")


def require_pandapower(purpose: str) -> ModuleType:
    try:
        return require("pandapower", "pandapower", purpose)
    except InputError as error:
        if sys.version_info[:2] <= LAST_PYTHON:
            raise
        raise InputError(
            f"{purpose} needs the package pandapower, whose pandas has no wheels for this Python; install ccopf with "
            f"Python {LAST_PYTHON[0]}.{LAST_PYTHON[1]} or earlier, or run pip install pandapower, which compiles pandas"
        ) from error


def from_net(net: Any, source: str) -> Network:
    tables = {key: value.copy() for key, value in net.items() if is_input(key) and isinstance(value, pd.DataFrame)}
    return Network(
        source=source,
        name=str(net.get("name") or ""),
        sn_mva=positive(net.get("sn_mva", 1.0), "sn_mva", source),
        f_hz=positive(net.get("f_hz", 50.0), "f_hz", source),
        tables={key: table for key, table in tables.items() if len(table)},
        std_types=net.get("std_types"),
    )


def to_net(network: Network) -> Any:
    """pandapower's own object, which shares the network's tables."""
    net = copy.deepcopy(_empty_net())
    net.update({key: table for key, table in network.tables.items() if len(table)})
    net.update(name=network.name, sn_mva=network.sn_mva, f_hz=network.f_hz)
    return net


def is_input(key: str) -> bool:
    return not key.startswith(("_", "res_"))


def positive(value: Any, name: str, source: str) -> float:
    number = pd.to_numeric(pd.Series([value], dtype=object), errors="coerce").iloc[0]
    if not 1e-6 <= number < NO_LIMIT:
        raise InputError(f"{source}: the network's {name} must be one positive number; correct it")
    return float(number)


@contextmanager
def quietly() -> Iterator[None]:
    """pandapower's own remarks are about tables that we have rearranged, so they would mislead."""
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logger.setLevel(level)


@cache
def _empty_net() -> Any:
    """Copying one is much quicker than making one."""
    import pandapower

    return pandapower.create_empty_network(add_stdtypes=False)
