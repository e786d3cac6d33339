"""The case's own names for its buses, units and branches, where it has them."""

from collections.abc import Iterable

import numpy as np

from ccopf.network.case import Case
from ccopf.network.grid import positions

LONGEST = 32  # characters of a name that are shown


def bus_names(case: Case, numbers: Iterable[int]) -> list[str]:
    """Empty for a bus with none."""
    rows = positions(case.buses.number, np.fromiter(numbers, dtype=np.int64))
    return _picked(case.place.bus_name if case.place else (), rows.tolist())


def bus_labels(case: Case, numbers: Iterable[int]) -> list[str]:
    """Such as "101 Abel"."""
    numbers = list(numbers)
    return [f"{number} {name}".strip() for number, name in zip(numbers, bus_names(case, numbers), strict=True)]


def unit_names(case: Case, rows: Iterable[int]) -> list[str]:
    """For 1-based rows: each unit's name and fuel, as far as the case gives them. Its bus's name stands in."""
    at = [row - 1 for row in rows]
    own = _picked(case.place.generator_name if case.place else (), at)
    sites = bus_names(case, case.generators.bus[at])
    names = [name or f"at {site}" * bool(site) for name, site in zip(own, sites, strict=True)]
    fuels = _picked(case.place.generator_fuel if case.place else (), at)
    return [", ".join(filter(None, parts)) for parts in zip(names, fuels, strict=True)]


def line_names(case: Case, rows: Iterable[int]) -> list[str]:
    """For 1-based rows: each branch's own name, or else those of its two buses."""
    at = [row - 1 for row in rows]
    own = _picked(case.place.branch_name if case.place else (), at)
    starts, ends = (bus_names(case, buses[at]) for buses in (case.branches.from_bus, case.branches.to_bus))
    return [
        name or (f"{start} – {end}" if start and end else "")
        for name, start, end in zip(own, starts, ends, strict=True)
    ]


def _picked(names: tuple[str, ...], rows: list[int]) -> list[str]:
    found = [names[row] if names and row >= 0 else "" for row in rows]
    return [name if len(name) <= LONGEST else name[: LONGEST - 1] + "…" for name in found]
