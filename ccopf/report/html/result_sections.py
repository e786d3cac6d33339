"""The sections that any result may have. Each function gives none where it has nothing to show."""

import numpy as np

from ccopf.report.figures import dispatch, network, risks
from ccopf.report.figures.layout import has_coordinates
from ccopf.report.text import tables, wording
from ccopf.report.text.infeasible import largest_first
from ccopf.report.text.names import bus_labels
from ccopf.report.text.phrases import BASELINE_PLAN
from ccopf.report.text.ranking import ranked_rows
from ccopf.report.text.section import Rows, Section, first_of, picture, without_empty
from ccopf.report.text.wording import level, money
from ccopf.results.result import Result, is_ac
from ccopf.validation.binomial import FALSE_ALARM

LIMITS, SHORTFALLS, FARMS = 15, 30, 15


def shortfalls(result: Result) -> list[Section]:
    if not (result.diagnosis and result.diagnosis.limits):
        return []
    found = largest_first(result.diagnosis)
    at = f" at ε = {level(result.epsilon)}" * wording.is_uncertain(result)
    text = f"For a dispatch{at}, each must widen by this much, on both sides."
    rows: Rows = [("Limit",), *((limit.description,) for limit in found[:SHORTFALLS])]
    return [Section("What falls short", text + first_of(SHORTFALLS, len(found), "summary.json"), table=rows)]


def limits(result: Result) -> list[Section]:
    rows, left_out = ranked_rows(result, LIMITS)
    if len(rows) < 2:
        return []
    text = "A limit's cost is what one more MW of room would save. Its risk is the model's chance that it fails."
    if result.options["calibrate"]:
        text += " The promise rests on each limit's rate on the fitting data."
    if is_ac(result):
        text += " Risks are those of the linearised model, which the AC equations' curvature moves."
    if result.validation:
        text += f" Its rate is counted from {wording.samples_text(result.validation)}."
    if left_out:
        text += (
            f" {left_out:,} more {'binds or is' if left_out == 1 else 'bind or are'} at risk; the CSV files have all."
        )
    return [Section("Limits, by what they cost", text, table=rows)]


def where(result: Result) -> list[Section]:
    if result.branches.empty:
        return []
    text = "Branches that bind or are at risk are drawn thick. Small figures are bus numbers."
    if not has_coordinates(result.model.case):
        text += " The case has no coordinates, so the layout shows connections and not geography."
    heading = "Where the risk is" if wording.is_uncertain(result) else "The network"
    return [Section(heading, text, picture(network.network(result)), is_map=True)]


def evidence(result: Result) -> list[Section]:
    """How the promise was tested, and what the deterministic dispatch would have done."""
    sections, validation = [], result.validation
    if validation and len(tables.riskiest(result, 1)):
        heading = "Promised risk and observed rate" if validation.out_of_sample else "Risk and rate on the fitting data"
        text = (
            "Over many limits some rates pass ε by chance. So a limit is marked ▲ as failed only where a correct "
            f"dispatch would show its rate in under {FALSE_ALARM:.0%} of tests."
        )
        sections.append(Section(heading, text, picture(risks.risk_and_rate(result))))
    if result.model.traces:
        text = "At each branch's more loaded end; the inset places the cloud in the whole circle." * is_ac(result)
        sections.append(Section("Flows on the riskiest branches", text, picture(risks.flows(result))))
    if "baseline_p_mw" in result.generators:
        drawn = picture(dispatch.dispatch(result))
        sections.append(Section("Beside the deterministic dispatch", BASELINE_PLAN, drawn, tables.comparison(result)))
    return sections


def prices(result: Result) -> list[Section]:
    priced = result.buses.dropna(subset="price").sort_values("price")
    if priced.empty:
        return []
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
    return [Section("Prices", text, table=without_empty(columns))]


def farms(result: Result) -> list[Section]:
    if not len(result.wind):
        return []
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
    text = f"The {FARMS} most uncertain of {len(result.wind):,}; wind.csv has all." * (len(result.wind) > FARMS)
    text += " ∂cost/∂σ is what a MW less of its σ would save, in $/h." * ("∂cost/∂σ, $/MWh" in columns)
    heading = "Synthetic wind farms" if result.synthetic_wind else "Wind farms"
    return [Section(heading, text, table=without_empty(columns))]
