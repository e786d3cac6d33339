"""The sections that any result may have. Each function gives none where it has nothing to show."""

import numpy as np

from ccopf.network.identifiers import without_star_points
from ccopf.report.figures import dispatch, network, risks
from ccopf.report.figures.layout import has_coordinates
from ccopf.report.figures.system import risk_shares
from ccopf.report.html.page import Section
from ccopf.report.text.comparison import comparison
from ccopf.report.text.infeasible import largest_first
from ccopf.report.text.limits import largest_shares, riskiest
from ccopf.report.text.names import bus_labels
from ccopf.report.text.phrases import baseline_text, is_uncertain, level, money, percent, samples_text
from ccopf.report.text.ranking import ranked_rows
from ccopf.report.text.rows import Rows, first_of, without_empty
from ccopf.results.result import Result, is_ac, is_bounded, is_own_dispatch, with_penalties
from ccopf.validation.judge import FALSE_ALARM

LIMITS, SHORTFALLS, FARMS = 15, 30, 15


def shortfalls(result: Result) -> Section | None:
    if not (result.diagnosis and result.diagnosis.limits):
        return None
    found = largest_first(result.diagnosis)
    at = f" at ε = {level(result.epsilon)}" if is_uncertain(result) else ""
    text = f"For a dispatch{at}, each must widen by this much, on both sides."
    rows: Rows = [("Limit",), *((limit.description,) for limit in found[:SHORTFALLS])]
    return Section("What falls short", text + first_of(SHORTFALLS, len(found), "summary.json"), table=rows)


def limits(result: Result) -> Section | None:
    rows, left_out = ranked_rows(result, LIMITS)
    if len(rows) < 2:
        return None
    text = "A limit's cost is what one more MW of room would save. Its risk is the model's chance that it fails."
    heading = "Limits, by what they cost"
    if is_own_dispatch(result):
        heading, text = "Limits, by their risk", "A limit's risk is the model's chance that it fails."
    if result.options["calibrate"]:
        text += " The promise rests on each limit's rate on the fitting data."
    if is_bounded(result):
        text += " The risks are estimated from samples of the cut-off, capped wind that no search used."
    if is_ac(result):
        text += " Risks are those of the linearised model, which the AC equations' curvature moves."
    if result.validation:
        text += f" Its rate is counted from {samples_text(result.validation)}."
    if left_out:
        text += (
            f" {left_out:,} more {'binds or is' if left_out == 1 else 'bind or are'} at risk; the CSV files have all."
        )
    return Section(heading, text, table=rows)


def where(result: Result) -> Section | None:
    if result.branches.empty:
        return None
    text = "Branches that bind or are at risk are drawn thick. Small figures are bus numbers."
    if not has_coordinates(result.model.case):
        text += " The case has no coordinates, so the layout shows connections and not geography."
    heading = "Where the risk is" if is_uncertain(result) else "The network"
    return Section(heading, text, network.network(result), is_map=True)


def risk_sharing(result: Result) -> Section | None:
    if result.system_epsilon is None or (shares := largest_shares(result)).empty:
        return None
    text = (
        f"The system's {level(result.system_epsilon)} goes to the limits where it saves most. Limits often fail "
        "together, so their risks can add up to more than that. The generators all follow the total error, and one "
        f"stands for them here. {_beside_bonferroni(result)}"
    )
    columns = {
        "Limit": list(shares["name"]),
        "Allowed": list(map(percent, shares["allowed"])),
        "Risk": list(map(percent, shares["risk"])),
        "Observed": list(map(percent, shares["rate"])),
        "Shadow price, $/h a MW": list(map(money, shares["price"])),
    }
    return Section("How the risk was shared out", text.strip(), risk_shares(result), without_empty(columns))


def _beside_bonferroni(result: Result) -> str:
    if result.cost_lower_bound is None:
        return ""
    equal = "Giving every limit an equal part (Bonferroni's method)"
    if result.bonferroni_cost is None:
        return f"{equal} gave no dispatch."
    more = result.bonferroni_cost - with_penalties(result)
    return f"{equal} would cost {money(abs(more))} $/h {'more' if round(more, 2) >= 0 else 'less'}."


def rates(result: Result) -> Section | None:
    if result.validation is None or riskiest(result, 1).empty:
        return None
    is_unseen = result.validation.out_of_sample
    risk = "Risk" if is_own_dispatch(result) else "Promised risk"
    heading = f"{risk} and observed rate" if is_unseen else "Risk and rate on the fitting data"
    text = (
        "Over many limits some rates pass ε by chance. So a limit is marked ▲ as failed only where a correct "
        f"dispatch would show its rate in under {FALSE_ALARM:.0%} of tests."
    )
    return Section(heading, text, risks.risk_and_rate(result))


def flows(result: Result) -> Section | None:
    text = "At each branch's more loaded end; the inset places the cloud in the whole circle." if is_ac(result) else ""
    return Section("Flows on the riskiest branches", text, risks.flows(result)) if result.model.traces else None


def beside_deterministic(result: Result) -> Section | None:
    if "baseline_p_mw" not in result.generators:
        return None
    return Section(
        "Beside the deterministic dispatch", baseline_text(result), dispatch.dispatch(result), comparison(result)
    )


def prices(result: Result) -> Section | None:
    priced = without_star_points(result.buses, result.model.case).dropna(subset="price").sort_values("price")
    if priced.empty:
        return None
    buses = priced.iloc[np.unique(np.linspace(0, len(priced) - 1, 5).round().astype(int))]
    text = "Nodal prices in $/MWh, from the cheapest bus to the dearest by quartiles; buses.csv has all."
    if result.reserve_price is not None:
        text += f" Reserve costs {money(result.reserve_price)} $/h for each MW of the total error's σ."
    columns = {
        "Bus": bus_labels(result.model.case, buses["bus"]),
        "Price": list(map(money, buses["price"])),
        "Energy": list(map(money, buses["energy_price"])),
        "Congestion and losses" if is_ac(result) else "Congestion": list(map(money, buses["congestion_price"])),
    }
    return Section("Prices", text, table=without_empty(columns))


def farms(result: Result) -> Section | None:
    if not len(result.wind):
        return None
    shown = result.wind.nlargest(FARMS, "std_mw")
    columns = {
        "Farm": list(map(str, shown["name"])),
        "Bus": bus_labels(result.model.case, shown["bus"]),
        "Forecast, MW": list(map(money, shown["forecast_mw"])),
        "σ, MW": list(map(money, shown["std_mw"])),
    }
    for column, heading in (("bias_mw", "Bias, MW"), ("uncertainty_cost", "∂cost/∂σ, $/MWh")):
        if column in shown and shown[column].any():
            columns[heading] = list(map(money, shown[column]))
    text = f"The {FARMS} most uncertain of {len(result.wind):,}; wind.csv has all." if len(result.wind) > FARMS else ""
    if "∂cost/∂σ, $/MWh" in columns:
        text += " ∂cost/∂σ is what a MW less of its σ would save, in $/h."
    if is_bounded(result):
        text += " σ and the bias are those of the errors before they are cut off."
    heading = "Synthetic wind farms" if result.synthetic_wind else "Wind farms"
    return Section(heading, text, table=without_empty(columns))
