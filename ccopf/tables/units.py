"""The generator table turned around: for each unit of the case, what the row that names it says."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from ccopf.arrays import Bools, Floats, Ints
from ccopf.errors import InputError
from ccopf.network.case import Case
from ccopf.tables.case_names import names_as_rows
from ccopf.tables.columns import Table
from ccopf.tables.elements import refuse_repeats, unit_rows


@dataclass(frozen=True, eq=False)
class UnitRows:
    table: Table
    row: Ints  # of the table, for each generator of the case; -1 for none
    values: dict[str, Floats]  # a column's figure for each generator; NaN for none

    def gives(self, name: str) -> Bools:
        return ~np.isnan(self.values[name])

    def over(self, name: str, old: Floats) -> Floats:
        """The column's figures, and the old ones where it has none."""
        return np.where(self.gives(name), self.values[name], old)

    def switched(self, name: str, old: Bools) -> Bools:
        return np.where(self.gives(name), self.values[name] == 1, old)

    def texts(self, name: str) -> list[str]:
        texts = self.table.texts(name)
        return [texts[row] if row >= 0 else "" for row in self.row.tolist()]

    def place(self, unit: int, name: str = "") -> str:
        return self.table.place(int(self.row[unit]), name)

    def first(self, units: Bools) -> int | None:
        """Of these units, the one that the table names first."""
        found = np.flatnonzero(units & (self.row >= 0))
        return int(found[np.argmin(self.row[found])]) if found.size else None

    def refuse(self, bad: Bools, name: str, fault: str) -> None:
        self.table.refuse(self._rows(bad), name, fault)

    def note(self, units: Bools, remark: str) -> list[str]:
        return self.table.note(self._rows(units), remark)

    def without(self, units: Bools) -> "UnitRows":
        values = {name: np.where(units, np.nan, column) for name, column in self.values.items()}
        return UnitRows(self.table, np.where(units, -1, self.row), values)

    def _rows(self, units: Bools) -> Bools:
        return np.isin(np.arange(len(self.table)), self.row[units])


def match_units(table: Table, case: Case) -> UnitRows:
    """A row names one generator, by its row, its name or its id, or every unit at a bus."""
    table = names_as_rows(table, case, "generator")
    values = table.numbers()
    count = len(case.generators.bus)
    named = unit_rows(table, values["generator"], values["bus"], case)
    table.refuse_empty("generator" if "generator" in table else "bus", rows=(named < 0) & np.isnan(values["bus"]))

    at_bus = defaultdict[float, list[int]](list)
    for unit, bus in enumerate(case.generators.bus.tolist()):
        at_bus[bus].append(unit)
    pairs = []
    for row, (unit, bus) in enumerate(zip(named.tolist(), case.fused_buses(values["bus"]).tolist(), strict=True)):
        if unit < 0 and bus not in at_bus:
            lack = "has no generator at" if bus in case.buses.number else "has no"
            raise InputError(f"{table.place(row, 'bus')}: {case.name} {lack} bus {bus:.0f}; correct or remove the row")
        pairs += [(row, each) for each in ([unit] if unit >= 0 else at_bus[bus])]
    rows, units = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
    refuse_repeats(table, rows, units, case, "generator")

    row_of = np.full(count, -1)
    row_of[units] = rows
    # The NaN at the end of each column is what a row of -1 picks.
    return UnitRows(table, row_of, {name: np.append(column, np.nan)[row_of] for name, column in values.items()})
