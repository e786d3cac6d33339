"""The kinds of limit, and where each stands in a result's tables."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ccopf.arrays import Floats
from ccopf.results.result import Result, is_ac


@dataclass(frozen=True)
class LimitKind:
    """A kind of limit has a row of its table for each limit. After outages, that row holds the limit's worst one."""

    name: str
    table: str
    prefix: str = ""  # of its columns
    after_outage: bool = False

    @property
    def of_generator(self) -> bool:
        return self.table == "generators"

    def rows(self, result: Result) -> pd.DataFrame:
        return getattr(result, self.table)

    def column(self, result: Result, name: str) -> Floats:
        """NaN where the table has no such column."""
        table = self.rows(result)
        if self.prefix + name not in table:
            return np.full(len(table), np.nan)
        return table[self.prefix + name].to_numpy(float)

    def epsilons(self, result: Result) -> Floats:
        """Each limit's own: from the table, else from the case, else the study's."""
        table, case = self.rows(result), result.model.case
        if self.after_outage:
            return np.full(len(table), result.epsilon_outage or result.epsilon)
        choices = [self.column(result, "epsilon")]
        if self.table in ("generators", "branches") and "epsilon" in table:
            choices.append(table["epsilon"].to_numpy(float))
        if self.table == "generators":
            choices.append(case.generators.epsilon[table["generator"].to_numpy(int) - 1])
        elif self.table == "branches":
            choices.append(case.branches.epsilon[table["branch"].to_numpy(int) - 1])
        elif self.table == "interfaces" and case.interfaces:
            choices.append(case.interfaces.epsilon)
        found = np.full(len(table), result.epsilon_gen if self.of_generator else result.epsilon)
        for choice in reversed(choices):
            found = np.where(np.isnan(choice), found, choice)
        return found


BRANCH = LimitKind("branch", "branches")
GENERATOR = LimitKind("generator", "generators")
INTERFACE = LimitKind("interface", "interfaces")
VOLTAGE = LimitKind("voltage", "buses")
REACTIVE = LimitKind("reactive", "generators", "reactive_")
ANGLE = LimitKind("angle", "branches", "angle_")
CAPABILITY = LimitKind("capability", "generators", "capability_")
BRANCH_AFTER_OUTAGE = LimitKind("branch after outage", "branches", "outage_", after_outage=True)
GENERATOR_AFTER_OUTAGE = LimitKind("generator after outage", "generators", "outage_", after_outage=True)


def kinds_of(result: Result) -> tuple[LimitKind, ...]:
    """Those that this result has."""
    kinds = [BRANCH, GENERATOR]
    if is_ac(result):
        kinds += [VOLTAGE, REACTIVE, ANGLE]
    if "capability_risk" in result.generators:
        kinds.append(CAPABILITY)
    if len(result.interfaces):
        kinds.append(INTERFACE)
    if result.model.contingencies is not None:
        kinds += [BRANCH_AFTER_OUTAGE, GENERATOR_AFTER_OUTAGE]
    return tuple(kinds)
