"""The kinds of limit, in one table, `KINDS`. Solves, seasons, the validator and the reports all go by it.

A kind that bounds weighted sums of branch flows and generator outputs needs only its row here, as `INTERFACE` shows.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd

from ccopf.arrays import Bools, Floats, Ints
from ccopf.choices import AC_FORMULATIONS
from ccopf.network.case import Case
from ccopf.network.grid import Grid
from ccopf.network.identifiers import bus_name_column, identifier_columns
from ccopf.results.outcome import Columns, worst


class HasLimitTables(Protocol):
    """A `Result` or a `Series`. A table that is none of its fields is in `more_tables`."""

    @property
    def formulation(self) -> str: ...
    @property
    def epsilon_outage(self) -> float | None: ...
    @property
    def more_tables(self) -> dict[str, pd.DataFrame]: ...


@dataclass(frozen=True, eq=False)
class WeightedSums:
    """Limits on sums of flows and outputs, each within one island. Four fields are by limit, and the rest by term."""

    name: tuple[str, ...]
    min_mw: Floats
    max_mw: Floats
    epsilon: Floats  # NaN for the study's own
    owner: Ints  # the limit that the term belongs to
    row: Ints  # of its branch or generator in the case, from 0
    weight: Floats
    is_output: Bools | bool = False  # a generator's, rather than a branch's flow

    def terms(self, grid: Grid) -> tuple[Ints, Ints, Floats]:
        """The owner, quantity and weight of each term in service. The quantities are the flows, then the outputs."""
        branches, generators = len(grid.case.branches.from_bus), len(grid.case.generators.bus)
        in_service = np.concatenate([grid.branch_row, branches + grid.generator_row])
        place = np.full(branches + generators, -1)
        place[in_service] = np.arange(len(in_service))
        quantity = place[self.row + branches * self.is_output]
        is_live = quantity >= 0
        return self.owner[is_live], quantity[is_live], self.weight[is_live]


@dataclass(frozen=True)
class LimitKind:
    """Each limit of a kind has a row of the kind's table. After outages, that row holds the limit's worst one."""

    name: str  # in a diagnosis, and in a season's violations
    noun: str  # what has such a limit, and the heading of the table's first column
    table: str
    summary: str  # it counts towards the summary's max_<this>_risk and max_<this>_violation_rate
    prefix: str = ""  # of its columns
    lead: str = ""  # what stands before the element in a limit's name
    after_outage: bool = False
    ac_only: bool = False
    is_optional: bool = False  # only some cases have the data for it
    sums: Callable[[Case], WeightedSums | None] | None = None  # its limits, if they are weighted sums

    @property
    def of_generator(self) -> bool:
        return self.noun == "generator"

    @property
    def of_store(self) -> bool:
        return self.noun == "store"

    @property
    def in_mw(self) -> bool:
        """Whether its overloads are measured: they are those of active power on the intact grid."""
        return not (self.ac_only or self.after_outage)

    # Its elements in a grid

    def case_rows(self, grid: Grid) -> Ints:
        """Of the elements in service: from 0, and ascending."""
        if self.sums or self.of_store:
            return np.arange(len(self.own_epsilon(grid.case)))
        if self.noun == "bus":
            return np.flatnonzero(grid.case.buses.in_service)
        return grid.generator_row if self.of_generator else grid.branch_row

    def own_epsilon(self, case: Case) -> Floats:
        """For each row of the case; NaN where the study's ε applies."""
        if self.sums:
            sums = self.sums(case)
            return sums.epsilon if sums else np.zeros(0)
        if self.noun == "bus":
            return np.full(len(case.buses.number), np.nan)
        if self.of_store:
            return case.generators.epsilon[case.is_store]
        return case.generators.epsilon if self.of_generator else case.branches.epsilon

    def grid_epsilons(self, grid: Grid, epsilon: float, of_generators: float, after_outage: float) -> Floats:
        """The ε of each element in service: its own, or else the one of these that applies."""
        own = self.own_epsilon(grid.case)[self.case_rows(grid)]
        if self.after_outage:
            return np.full(len(own), after_outage)
        return np.where(np.isnan(own), of_generators if self.of_generator or self.of_store else epsilon, own)

    def key_columns(self, grid: Grid) -> Columns:
        """The columns that say which element a row is."""
        if self.sums and (sums := self.sums(grid.case)):
            return {self.noun: np.array(sums.name, dtype=object)}
        if self.noun == "bus":
            return {"bus": grid.buses.number} | bus_name_column(grid.case)
        if self.of_store and (stores := grid.case.stores):
            names, buses = np.array(stores.name, dtype=object), grid.case.generators.bus[stores.generator]
            return {"store": np.arange(1, len(names) + 1), "name": names, "bus": buses}
        rows, origins = self.case_rows(grid), grid.case.origins
        keys: Columns = {self.noun: rows + 1}
        if self.of_generator:
            keys["bus"] = grid.generators.bus
        else:
            keys |= {"from_bus": grid.branches.from_bus, "to_bus": grid.branches.to_bus}
        if origins.generator_id or origins.circuit:
            return keys | identifier_columns(grid.case, rows, self.of_generator)
        if origins.generators:
            labels = [getattr(origins, self.table)[row].split() for row in rows]
            keys["element"] = np.array([element for element, _ in labels], dtype=object)
            keys["element_index"] = np.array([int(index) for _, index in labels], dtype=int)
        return keys

    # Its rows in a result or a season

    def is_in(self, result: HasLimitTables) -> bool:
        if self.of_store and not len(self.rows(result)):
            return False
        if self.after_outage:
            return result.epsilon_outage is not None
        if self.sums:
            return len(self.rows(result)) > 0
        if self.is_optional:
            return any(self.prefix + name in self.rows(result) for name in ("risk", "violation_rate"))
        return not self.ac_only or result.formulation in AC_FORMULATIONS

    def rows(self, result: HasLimitTables) -> pd.DataFrame:
        return table_of(result, self.table)

    def column(self, result: HasLimitTables, name: str) -> Floats:
        """NaN where the table has no such column."""
        table = self.rows(result)
        if self.prefix + name not in table:
            return np.full(len(table), np.nan)
        return table[self.prefix + name].to_numpy(float)

    def epsilons(self, result: Any) -> Floats:
        """Each limit's own, in a `Result`: from the table, else from the case, else the study's."""
        table = self.rows(result)
        if self.after_outage:
            return np.full(len(table), result.epsilon_outage or result.epsilon)
        choices = [self.column(result, "epsilon")]
        if self.sums:
            choices.append(self.own_epsilon(result.model.case))
        elif self.noun != "bus":
            if "epsilon" in table:
                choices.append(table["epsilon"].to_numpy(float))
            choices.append(self.own_epsilon(result.model.case)[table[self.noun].to_numpy(int) - 1])
        found = np.full(len(table), result.epsilon_gen if self.of_generator else result.epsilon)
        for choice in reversed(choices):
            found = np.where(np.isnan(choice), found, choice)
        return found


ByKind = dict[LimitKind, Floats]  # a value for each limit
_NO_TABLE = pd.DataFrame()


def _interfaces(case: Case) -> WeightedSums | None:
    given = case.interfaces
    if given is None:
        return None
    return WeightedSums(given.name, given.min_mw, given.max_mw, given.epsilon, given.owner, given.branch, given.weight)


BRANCH = LimitKind("branch", "branch", "branches", "branch")
GENERATOR = LimitKind("generator", "generator", "generators", "generator")
VOLTAGE = LimitKind("voltage", "bus", "buses", "voltage", lead="voltage at ", ac_only=True)
REACTIVE = LimitKind("reactive", "generator", "generators", "reactive", "reactive_", "MVAr of ", ac_only=True)
ANGLE = LimitKind("angle", "branch", "branches", "angle", "angle_", "angle of ", ac_only=True)
CAPABILITY = LimitKind(
    "capability",
    "generator",
    "generators",
    "capability",
    "capability_",
    "capability of ",
    ac_only=True,
    is_optional=True,
)
INTERFACE = LimitKind("interface", "interface", "interfaces", "interface", sums=_interfaces)
BRANCH_AFTER_OUTAGE = LimitKind("branch_outage", "branch", "branches", "outage", "outage_", after_outage=True)
GENERATOR_AFTER_OUTAGE = LimitKind(
    "generator_outage", "generator", "generators", "outage", "outage_", after_outage=True
)
# Of a series whose periods are coupled. The models take a store for a generator, and the series' tables set it apart.
RAMP = LimitKind("ramp", "generator", "generators", "ramp", "ramp_", "ramp of ", is_optional=True)
STORE = LimitKind("store", "store", "stores", "generator")
ENERGY = LimitKind("energy", "store", "stores", "energy", "energy_", "energy of ")  # its overloads are in MWh
STORE_AFTER_OUTAGE = LimitKind("store_outage", "store", "stores", "outage", "outage_", after_outage=True)

KINDS = [
    BRANCH,
    GENERATOR,
    VOLTAGE,
    REACTIVE,
    ANGLE,
    CAPABILITY,
    INTERFACE,
    BRANCH_AFTER_OUTAGE,
    GENERATOR_AFTER_OUTAGE,
    RAMP,
    STORE,
    ENERGY,
    STORE_AFTER_OUTAGE,
]


def kinds_of(result: HasLimitTables) -> tuple[LimitKind, ...]:
    """Those that this result or season has."""
    return tuple(kind for kind in KINDS if kind.is_in(result))


def weighted_sums(case: Case) -> dict[LimitKind, WeightedSums]:
    """The limits of every kind that is a weighted sum, as far as this case has any."""
    return {kind: sums for kind in KINDS if kind.sums and (sums := kind.sums(case)) and sums.name}


def table_of(result: HasLimitTables, name: str) -> pd.DataFrame:
    """Empty if there is none."""
    table = getattr(result, name, result.more_tables.get(name))
    return _NO_TABLE if table is None else table


def table_fields(result_class: Any, tables: dict[str, pd.DataFrame]) -> dict[str, Any]:
    """These tables, as keywords for a `Result` or a `Series`."""
    own = {name: table for name, table in tables.items() if name in result_class.__dataclass_fields__}
    return own | {"more_tables": {name: table for name, table in tables.items() if name not in own}}


def summary_figures(measure: str, values: ByKind) -> dict[str, Any]:
    """The worst of these kinds' values, under their names in the summary, such as max_branch_<measure>."""
    found: dict[str, float] = {}
    for kind, of_limits in values.items():
        name = f"max_{kind.summary}_{measure}"
        found[name] = max(found.get(name, 0.0), worst(of_limits))
    return found


def shortfall_noun(name: str) -> str:
    """What the row of a diagnosis' shortfall of this kind is a row of. Reactive range is short at a bus."""
    return next((kind.noun for kind in KINDS if kind.name == name and kind != REACTIVE), "bus")
