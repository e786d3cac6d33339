"""Who took how much of a system-wide ε, for its table and its plot."""

import pandas as pd

from ccopf.report.text.notes import branch_names, generator_names
from ccopf.results.kinds import LimitKind, kinds_of
from ccopf.results.result import Result

LEAST_SHARE = 1e-3  # of D: a limit with less risk took no part worth showing
SHOWN = 15


def largest_shares(result: Result) -> pd.DataFrame:
    """The riskiest limits, with their `name`, `risk`, `allowed_risk`, `violation_rate` and `shadow_price`."""
    shares = pd.concat([_shares(result, kind) for kind in kinds_of(result)], ignore_index=True)
    return shares.sort_values("risk", ascending=False, kind="stable").head(SHOWN)


def _shares(result: Result, kind: LimitKind) -> pd.DataFrame:
    columns = ("risk", "allowed_risk", "violation_rate", "shadow_price")
    shares = pd.DataFrame({name: kind.column(result, name) for name in columns})
    shares = shares[shares["risk"] > LEAST_SHARE * (result.system_epsilon or 0)]
    count = len(shares)
    if kind.of_generator:  # they all follow the total error, so one stands for them
        shares = shares.nlargest(1, "risk")
    rows = kind.rows(result).iloc[shares.index]
    if kind.table == "interfaces":
        names = [f"interface {name}" for name in rows["interface"]]
    else:
        names = generator_names(rows) if kind.of_generator else branch_names(rows)
    if kind.after_outage and len(rows):
        names = [f"{name} without {lost}" for name, lost in zip(names, rows["worst_outage"], strict=True)]
    if count > len(shares):
        names = [f"{names[0]}, worst of {count:,}"]
    return shares.assign(name=pd.Series(names, index=shares.index, dtype=object))
