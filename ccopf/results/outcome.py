"""What a model's solve hands back, before it is joined with its inputs into a result."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ccopf.arrays import Floats
from ccopf.results.diagnosis import Diagnosis

Columns = dict[str, NDArray[Any]]


@dataclass(frozen=True, eq=False, kw_only=True)
class Figures:
    """The summary's figures, which docs/results.md describes. One that does not apply is None."""

    beta: float | None = None
    cost: float | None = None
    reserve_cost: float | None = None
    penalty_cost: float | None = None
    shed_mw: float | None = None
    curtailed_mw: float | None = None
    uncapped_cost: float | None = None
    max_branch_risk: float | None = None
    max_generator_risk: float | None = None
    max_interface_risk: float | None = None
    max_worst_case_branch_risk: float | None = None
    max_worst_case_generator_risk: float | None = None
    max_voltage_risk: float | None = None
    max_reactive_risk: float | None = None
    epsilon_outage: float | None = None
    contingencies: int | None = None
    splitting_contingencies: int | None = None
    max_outage_risk: float | None = None
    max_worst_case_outage_risk: float | None = None
    total_widening_mw: float | None = None
    intact_cost: float | None = None
    security_premium: float | None = None
    system_epsilon: float | None = None
    system_risk: float | None = None
    system_risk_low: float | None = None
    system_risk_high: float | None = None
    cost_lower_bound: float | None = None
    gap: float | None = None
    bonferroni_cost: float | None = None
    reserve_price: float | None = None


@dataclass(frozen=True, eq=False)
class Outcome:
    status: str
    solver: str
    seconds: float
    figures: Figures = field(default_factory=Figures)
    columns: dict[str, Columns] = field(default_factory=dict)  # by table
    warnings: tuple[str, ...] = ()
    diagnosis: Diagnosis | None = None
    message: str | None = None  # why it failed

    def with_columns(self, **tables: Columns) -> "Outcome":
        """With these columns added to these tables."""
        added = {name: self.columns.get(name, {}) | columns for name, columns in tables.items()}
        return replace(self, columns=self.columns | added)


def worst(values: Floats) -> float:
    return float(np.max(values, initial=0))
