"""What a sweep returns: its points, and a table with a row for each."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ccopf.options.lists import LISTED
from ccopf.results import ShownInNotebooks
from ccopf.results.result import FORMAT_VERSION, Result, with_penalties

RISKS = ("max_branch_risk", "max_generator_risk")
RATES = ("max_branch_violation_rate", "max_generator_violation_rate", "any_violation_rate")
# Columns that a table has only if some point has a value other than zero.
WHERE_USED = (
    "system_epsilon",
    "system_risk",
    "max_outage_risk",
    "penalty_cost",
    "shed_mw",
    "curtailed_mw",
    "cost_lower_bound",
    "bonferroni_cost",
)


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(ShownInNotebooks):
    """A row of `table` for each of `points`, in the order asked."""

    table: pd.DataFrame
    points: tuple[Result, ...]
    resumed: int = 0  # points taken from an earlier run
    varied: tuple[str, ...] = ()  # the options of `vary`, each of which is a column of the table

    @property
    def summary(self) -> dict[str, Any]:
        """What summary.json holds."""
        first = self.points[0]
        statuses = {point.status for point in self.points}
        rows = self.table.astype(object).where(self.table.notna(), None)
        return {
            "format_version": FORMAT_VERSION,
            "status": next(status for status in ("optimal", "infeasible", "failed") if status in statuses),
            "case": first.case,
            "synthetic_wind": first.synthetic_wind,
            "options": self._shared_options(),
            "varied": list(self.varied),
            "provenance": {name: value for name, value in first.provenance.items() if name != "dispatch"},
            "resumed_points": self.resumed,
            "warnings": list(self.warnings),
            "points": rows.to_dict("records"),
        }

    @property
    def warnings(self) -> tuple[str, ...]:
        """Those that differ only in a percentage are given once. Each point keeps its own."""
        alike: dict[str, list[str]] = {}
        for text in dict.fromkeys(text for point in self.points for text in point.warnings):
            alike.setdefault(re.sub(r"[\d.]+%", "%", text), []).append(text)
        others = " (likewise at other points, with other figures)"
        return tuple(texts[0] + others * (len(texts) > 1) for texts in alike.values())

    def _shared_options(self) -> dict[str, Any]:
        """A list for each option that is swept. None for one whose default differs from point to point."""
        options: dict[str, Any] = {}
        for name in dict.fromkeys(name for point in self.points for name in point.options):
            values = [point.options.get(name) for point in self.points]
            used = list(dict.fromkeys(value for value in values if value is not None))
            if name in LISTED or name in self.varied:
                options[name] = used
            else:
                options[name] = used[0] if len(used) == 1 else None
        if "epsilon_gen" not in self.varied and all(point.epsilon == point.epsilon_gen for point in self.points):
            options["epsilon_gen"] = None
        return options

    def __repr__(self) -> str:
        return f"Sweep({self.points[0].case}: {len(self.points)} points)"


def table_with_penalties(sweep: Sweep) -> pd.DataFrame:
    """The table to show and to draw: its `cost` includes the penalties, as `premium` does."""
    return sweep.table.assign(cost=list(map(with_penalties, sweep.points)))


def has_penalties(sweep: Sweep) -> bool:
    return any(round(point.penalty_cost or 0, 2) for point in sweep.points)


def tabulate(labels: Sequence[str], results: Sequence[Result], resumed: int, varied: Sequence[str] = ()) -> Sweep:
    table = pd.DataFrame([_row(label, result, varied) for label, result in zip(labels, results, strict=True)])
    table = table.astype(dict.fromkeys(("beta", "cost", *RISKS, *RATES, "premium", *WHERE_USED), float))
    table["total_widening_mw"] = pd.Series([result.total_widening_mw for result in results], dtype=float)
    table["samples"] = table["samples"].astype("Int64")
    unused = [name for name in (*WHERE_USED, "total_widening_mw") if not table[name].fillna(0).any()]
    return Sweep(table.drop(columns=unused), tuple(results), resumed, tuple(varied))


def _row(label: str, result: Result, varied: Sequence[str]) -> dict[str, Any]:
    """The columns that later releases added come last, so that the others keep their places."""
    validation, diagnosis = result.validation, result.diagnosis
    row = {name: getattr(result, name) for name in ("formulation", "epsilon", "beta", "status", "cost", *RISKS)}
    row |= {name: getattr(validation, name, None) for name in (*RATES, "held")}
    row["premium"] = getattr(result.baseline, "premium", None)
    row["solve_seconds"] = result.solve_seconds
    row["point"] = label
    row["message"] = diagnosis.message if diagnosis else result.message
    row["verdict"] = getattr(validation, "verdict", None) or None
    row["samples"] = getattr(validation, "samples", None)
    row |= {name: getattr(result, name) for name in WHERE_USED}
    if result.system_epsilon is None:  # the AC model's bound is of another kind
        row["cost_lower_bound"] = None
    row["system_epsilon"] = result.options.get("system_epsilon")  # also where there is no dispatch
    return row | {name: result.options[name] for name in varied}
