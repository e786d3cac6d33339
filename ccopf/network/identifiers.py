"""The identifiers by which users know their equipment: a unit's bus and id, and a branch's buses and circuit.

Where a format has none, the units at a bus and the branches between two buses count from 1, in the case's order.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ccopf.arrays import Ints
from ccopf.network.case import Case
from ccopf.network.contingencies import first_winding


def branch_buses(case: Case) -> Ints:
    """Three rows: each branch's from bus, its to bus, and a third bus or else −1.

    A winding of three runs from its bus to a star point, which users do not know. They name it, as PSS/E does, by its
    own bus and then those of the other two.
    """
    branches = case.branches
    buses = np.array([branches.from_bus, branches.to_bus, np.full(len(branches.tap), -1)])
    if case.origins.circuit and case.buses.is_inner.any():
        first = first_winding(case)
        rows = np.flatnonzero(np.bincount(first)[first] == 3)
        windings = rows[np.argsort(first[rows], kind="stable")].reshape(-1, 3)
        for step in (1, 2):
            buses[step, windings] = branches.from_bus[np.roll(windings, -step, axis=1)]
    return buses


def star_points(case: Case) -> Ints:
    """Their bus numbers. Results leave them out, unless they need their voltages."""
    return np.unique(case.branches.to_bus[branch_buses(case)[2] >= 0])


def without_star_points(buses: pd.DataFrame, case: Case) -> pd.DataFrame:
    stars = star_points(case)
    return buses[~buses["bus"].isin(stars)].reset_index(drop=True) if len(stars) else buses


def bus_name_column(case: Case) -> dict[str, Any]:
    """For a result's buses, which are those in service, if the case has identifiers of its own."""
    if not (case.origins.circuit and case.place and case.place.bus_name):
        return {}
    columns = {"name": np.array([name or None for name in case.place.bus_name], dtype=object)[case.buses.in_service]}
    if case.origins.bus_id:
        columns["id"] = np.array(case.origins.bus_id, dtype=object)[case.buses.number[case.buses.in_service] - 1]
    return columns


def identifier_columns(case: Case, rows: Ints, of_generators: bool) -> dict[str, Any]:
    """A result's columns for these 0-based rows of a case that has identifiers of its own."""

    def picked(texts: tuple[str, ...]) -> Any:
        return np.array(texts, dtype=object)[rows]

    def named(**buses: Ints) -> dict[str, Any]:
        """Bus numbers that are ours, and not the file's, tell a user nothing."""
        labels = np.array(origins.bus_label, dtype=object)
        return {column: labels[numbers - 1] for column, numbers in buses.items() if len(labels)}

    origins = case.origins
    if of_generators:
        names = named(bus_name=case.generators.bus[rows])
        return {"id": picked(origins.generator_id), "element": picked(origins.generators)} | names
    from_bus, to_bus, third_bus = branch_buses(case)[:, rows]
    columns: dict[str, Any] = {"to_bus": to_bus}
    if (third_bus >= 0).any():
        columns["third_bus"] = pd.arrays.IntegerArray(third_bus, third_bus < 0)
    columns |= {"circuit": picked(origins.circuit), "element": picked(origins.branches)}
    return columns | named(from_name=from_bus, to_name=to_bus)


class Identifiers:
    """Finds a case's 0-based rows by their identifiers. Letter case and blanks around an identifier play no part."""

    def __init__(self, case: Case) -> None:
        self.case = case

    def units(self, bus: int, unit_id: str | None = None) -> list[int]:
        """Those at the bus with this id, or with any if it is None."""
        return [row for row in self._units_at.get(self._fused(bus), ()) if _fits(self.unit_ids[row], unit_id)]

    def branches(
        self, from_bus: int, to_bus: int, circuit: str | None = None, third_bus: int | None = None
    ) -> list[int]:
        """Those between the buses, either way round, with this circuit, or with any if it is None.

        Of a three-winding transformer it is the winding at `from_bus`. Its third bus may be left out, unless another
        branch fits as well.
        """
        start, end = self._fused(from_bus), self._fused(to_bus)
        rows = [row for row in self._between.get((start, end), ()) if _fits(self.circuits[row], circuit)]
        if third_bus is not None:
            return [row for row in rows if set(self.buses[1:, row].tolist()) == {end, third_bus}]
        return [row for row in rows if self.buses[2, row] < 0] or rows

    @cached_property
    def buses(self) -> Ints:
        return branch_buses(self.case)

    @cached_property
    def unit_ids(self) -> tuple[str, ...]:
        return self.case.origins.generator_id or _counted(self.case.generators.bus.tolist())

    @cached_property
    def circuits(self) -> tuple[str, ...]:
        return self.case.origins.circuit or _counted(map(frozenset, self.buses[:2].T.tolist()))

    @cached_property
    def _aliases(self) -> dict[int, int]:
        return dict(self.case.origins.bus_aliases)

    def _fused(self, bus: int) -> int:
        return self._aliases.get(bus, bus)

    @cached_property
    def _units_at(self) -> dict[int, list[int]]:
        found = defaultdict(list)
        for row, bus in enumerate(self.case.generators.bus.tolist()):
            found[bus].append(row)
        return found

    @cached_property
    def _between(self) -> dict[tuple[int, int], list[int]]:
        found = defaultdict(list)
        for row, (start, end, third) in enumerate(self.buses.T.tolist()):
            for pair in {(start, end), (end, start) if third < 0 else (start, third)}:
                found[pair].append(row)
        return found


def _fits(own: str, wanted: str | None) -> bool:
    return wanted is None or own.upper().split() == wanted.strip(" '\"").upper().split()


def _counted(places: Iterable[Hashable]) -> tuple[str, ...]:
    seen: Counter[Hashable] = Counter()
    numbers = []
    for place in places:
        seen[place] += 1
        numbers.append(str(seen[place]))
    return tuple(numbers)
