"""A season's limits in one table, and each one's violations over time."""

import numpy as np
import pandas as pd

from ccopf.arrays import Bools, Floats
from ccopf.report.text.notes import branch_names, generator_names, interface_names
from ccopf.results.series import Series

_FIGURES = ["epsilon", "violation_rate", "binding_rate", "max_overload_mw", "baseline_violation_rate", "above_epsilon"]


def season_limits(series: Series) -> pd.DataFrame:
    """Every limit that ever bound or failed, the worst for its ε first. `kind` and `row` are as in `violations`."""
    parts = []
    for kind, table in (
        ("branch", series.branches),
        ("generator", series.generators),
        ("interface", series.interfaces),
    ):
        if table.empty:
            continue
        rows = np.arange(1, len(table) + 1) if kind == "interface" else table[kind].to_numpy()
        names = _names(kind, table)
        parts.append(table.reindex(columns=_FIGURES).astype(float).assign(kind=kind, row=rows, name=names))
        if "outage_violation_rate" in table:
            worst = table.get("worst_outage", pd.Series(index=table.index, dtype=object))
            outages = [name if isinstance(name, str) and name else "an outage" for name in worst]
            after = table.reindex(columns=[f"outage_{name}" for name in _FIGURES]).set_axis(_FIGURES, axis=1)
            after = after.astype(float).assign(kind=f"{kind}_outage", row=rows)
            after["epsilon"] = series.epsilon_outage or series.epsilon
            after["name"] = [f"{name} after {outage}" for name, outage in zip(names, outages, strict=True)]
            parts.append(after)
    if not parts:
        return pd.DataFrame(columns=[*_FIGURES, "kind", "row", "name", "score"])
    limits = pd.concat(parts, ignore_index=True)
    limits = limits[(limits["violation_rate"] > 0) | (limits["binding_rate"] > 0)]
    limits = limits.assign(score=limits["violation_rate"] / limits["epsilon"])
    return limits.sort_values(["score", "binding_rate"], ascending=False, kind="stable")


def tested_periods(series: Series) -> pd.DataFrame:
    return series.periods[series.periods["violated_limits"].notna()]


def running_rate(series: Series, kind: str, row: int) -> Floats:
    """After each tested period, the share of those so far in which this limit failed."""
    violations = series.violations
    own = violations["period"][(violations["kind"] == kind) & (violations["row"].astype(str) == str(row))]
    return running_share(tested_periods(series)["period"].isin(own).to_numpy())


def running_share(happened: Bools) -> Floats:
    return np.cumsum(happened) / np.arange(1, len(happened) + 1)


def least_unsafe(series: Series) -> pd.Series:
    """For each period, whether its learned margins had to give way."""
    return series.periods.get("least_unsafe", pd.Series(0, index=series.periods.index)) == 1


def _names(kind: str, table: pd.DataFrame) -> list[str]:
    if kind == "interface":
        return interface_names(table)
    return branch_names(table) if kind == "branch" else generator_names(table)
