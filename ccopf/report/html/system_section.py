"""The report's sections on a system-wide ε."""

import pandas as pd

from ccopf.report.figures.system import risk_shares, system_costs, system_points
from ccopf.report.text.phrases import level, money, percent
from ccopf.report.text.section import Rows, Section, picture
from ccopf.report.text.system_shares import largest_shares
from ccopf.results.result import Result, with_penalties
from ccopf.results.sweep import Sweep


def sections(result: Result) -> list[Section]:
    """How the risk was shared out; nothing for a result that has no system ε."""
    if result.system_epsilon is None or result.status != "optimal" or (shares := largest_shares(result)).empty:
        return []
    text = (
        f"The system's {level(result.system_epsilon)} goes to the limits where it saves most. Limits often fail "
        "together, so their risks can add up to more than that. The generators all follow the total error, and one "
        f"stands for them here. {_beside_bonferroni(result)}"
    )
    return [Section("How the risk was shared out", text.strip(), picture(risk_shares(result)), _share_rows(shares))]


def sweep_sections(sweep: Sweep) -> list[Section]:
    """Cost against the system's ε; nothing unless two values of it have a dispatch."""
    points = system_points(sweep)
    if points["system_epsilon"].nunique() < 2:
        return []
    text = ""
    if points["cost_lower_bound"].notna().any():
        text = (
            "Bonferroni's method gives every limit an equal part of the system's ε. No dispatch that keeps the "
            "promise costs less than the lower bound."
        )
        if missing := int(points["bonferroni_cost"].isna().sum()):
            text += f" Bonferroni's has no dispatch at {missing} of these {len(points)} points."
    return [Section("What the system's promise costs", text, picture(system_costs(sweep)))]


def _beside_bonferroni(result: Result) -> str:
    if result.cost_lower_bound is None:
        return ""
    equal = "Giving every limit an equal part (Bonferroni's method)"
    if result.bonferroni_cost is None:
        return f"{equal} gave no dispatch."
    more = result.bonferroni_cost - with_penalties(result)
    return f"{equal} would cost {money(abs(more))} $/h {'more' if round(more, 2) >= 0 else 'less'}."


def _share_rows(shares: pd.DataFrame) -> Rows:
    columns = {
        "Limit": list(shares["name"]),
        "Allowed": list(map(percent, shares["allowed_risk"])),
        "Risk": list(map(percent, shares["risk"])),
    }
    if shares["violation_rate"].notna().any():
        columns["Observed"] = list(map(percent, shares["violation_rate"]))
    columns["Shadow price, $/h a MW"] = list(map(money, shares["shadow_price"]))
    return [tuple(columns), *zip(*columns.values(), strict=True)]
