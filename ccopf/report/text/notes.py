"""The facts under a solve's verdict, each with its heading."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ccopf.report.text.caps import caps_text
from ccopf.report.text.moves import dispatch_text
from ccopf.report.text.names import branch_names, link_names
from ccopf.report.text.phrases import is_uncertain, level, megawatts, money, percent, plural, wind_text
from ccopf.report.text.rows import NEGLIGIBLE_MW, Notes, rows_with
from ccopf.results.result import Fit, Result, is_ac, is_bounded, is_own_dispatch

NAMED = 3  # of a list; the rest are counted


def notes(result: Result) -> Notes:
    found = {
        "Dispatch": dispatch_text(result),
        "Wind": wind_text(result),
        "Fitting data": _fit(result.fit) if result.fit else "",
        "Any limit": _any_limit(result),
        "No power flow": _unconverged(result),
        "Outages": _outages(result),
        "Left out": _left_out(result),
        "Widening": _widening(result),
        "Shed load": _shedding(result),
        "Caps": caps_text(result),
        "Curtailed": _curtailment(result),
        "Penalties": _penalties(result),
        "Reserve": _reserve(result),
        "HVDC links": _links(result),
        "Worst case": _worst_case(result),
        "Optimality": _optimality(result),
    }
    if result.baseline and result.baseline.status != "optimal":
        found["Deterministic"] = f"No comparison, as its solve ended {result.baseline.status}."
    return [(heading, text) for heading, text in found.items() if text]


def _listed(items: Sequence[str], count: int, separator: str = ", ") -> str:
    text = separator.join(items[:NAMED])
    return f"{text}{separator}and {count - NAMED:,} more" if count > NAMED else text


def _amounts(names: Sequence[str], amounts: pd.Series) -> str:
    return _listed([f"{megawatts(mw)} {name}" for name, mw in zip(names, amounts, strict=False)], len(amounts))


def _fit(fit: Fit) -> str:
    text = f"{fit.samples:,} errors from {fit.errors}, worth {fit.effective_samples:,.0f} independent ones."
    if fit.max_branch_violation_rate is not None:
        branch, unit = percent(fit.max_branch_violation_rate), percent(fit.max_generator_violation_rate)
        text += f" In sample, the worst branch fails {branch} of the time and the worst generator {unit}."
    if fit.confidence is not None:
        least = np.floor(min(fit.confidence, 0.9999) * 1e4) / 1e4
        text += f" Each limit is below ε with at least {level(least)} confidence."
    return text


def _any_limit(result: Result) -> str:
    """ε is easily read as the whole grid's risk, so that stands beside it."""
    validation = result.validation
    if not is_uncertain(result) or (validation is None and result.system_risk is None):
        return ""
    noun = "target" if is_own_dispatch(result) else "promise"
    sentences = [f"ε = {level(result.epsilon)} is a {noun} for each limit alone."]
    if result.system_epsilon is not None:
        sentences = [f"The promise is {level(result.system_epsilon)} for all limits together."]

    after_outages = ", as the grid stands or after an outage,"
    is_secured = bool(result.options.get("contingencies"))
    is_tested = validation is not None and validation.max_outage_violation_rate is not None
    if result.system_risk is not None:
        where = "On the fitting data" if result.options["calibrate"] else "Under the model"
        when = " before any outage" if is_tested else ""
        if is_secured:
            when = after_outages
        chance = percent(result.system_risk) + _interval(result.system_risk_low, result.system_risk_high)
        sentences.append(f"{where}, the chance that some limit fails{when} is {chance}.")
    if validation:
        interval = _interval(validation.any_violation_rate_low, validation.any_violation_rate_high)
        seen = f"{percent(validation.any_violation_rate)} of samples{interval}"
        sentences.append(f"Some limit failed{after_outages if is_tested else ''} in {seen}.")
    return " ".join(sentences)


def _interval(low: float | None, high: float | None) -> str:
    return "" if percent(low) == percent(high) else f" ({percent(low)} to {percent(high)})"


def _unconverged(result: Result) -> str:
    if not (result.validation and result.validation.unconverged_samples):
        return ""
    lost = plural(result.validation.unconverged_samples, "sample")
    return f"{lost} did not converge; each counts against every limit."


def _outages(result: Result) -> str:
    table = result.outages
    if not len(table):
        return ""
    is_tested = (table["status"] == "tested").any()
    count = plural(int(table["status"].isin(["secured", "tested"]).sum()), "outage")
    text = f"{count} tested, which the dispatch was not solved for" if is_tested else f"Secured against {count}"
    text += f", at ε = {level(result.epsilon_outage or result.epsilon)} for each limit after each."
    if result.security_premium is not None:
        text += f" That costs {money(result.security_premium)} $/h more than the intact grid would."
    if "violation_rate" in table and (table["violation_rate"] > 0).any():
        most = table["violation_rate"].max()
        worst = table["contingency"][table["violation_rate"] == most]
        which = _listed(list(worst[:NAMED]), len(worst))
        text += f" The highest rate, {percent(most)}, comes after {which}."
    return text


def _left_out(result: Result) -> str:
    table, sentences = result.outages, []
    if not len(table):
        return ""
    splitting = table[table["status"] == "splitting"].sort_values("cut_off_load_mw", ascending=False, kind="stable")
    if len(splitting):
        names = _listed(list(splitting["contingency"][:NAMED]), len(splitting))
        load, generation = (megawatts(splitting[f"cut_off_{what}_mw"].max()) for what in ("load", "generation"))
        sentences.append(
            f"{plural(len(splitting), 'outage')} would split the grid ({names}), cutting off up to {load} of load "
            f"and {generation} of generation."
        )
    for status, why in (("uncovered", "would leave no unit to pick up the loss"), ("unmodelled", "cannot be modelled")):
        if len(others := table[table["status"] == status]):
            names = _listed(list(others["contingency"][:NAMED]), len(others))
            sentences.append(f"{plural(len(others), 'outage')} {why} ({names}).")
    return " ".join(sentences)


def _widening(result: Result) -> str:
    if not len(rows := rows_with(result.branches, "widening_mw")):
        return ""
    where = _amounts([f"on {name}" for name in branch_names(rows.head(NAMED))], rows["widening_mw"])
    total = megawatts(rows["widening_mw"].sum())
    return f"The outages are only withstood with emergency ratings wider by {total} in all: {where}."


def _shedding(result: Result) -> str:
    if not len(rows := rows_with(result.buses, "shed_mw")):
        return ""
    buses = map(result.model.case.bus_label, rows["bus"].head(NAMED))
    where = _amounts([f"at bus {bus}" for bus in buses], rows["shed_mw"])
    return f"{megawatts(rows['shed_mw'].sum())} in all: {where}."


def _curtailment(result: Result) -> str:
    if not len(rows := rows_with(result.wind, "curtailed_mw")):
        return ""
    where = _amounts([f"at {name}" for name in rows["name"].head(NAMED)], rows["curtailed_mw"])
    what = "in expectation" if is_bounded(result) else "of forecast wind in all"
    return f"{megawatts(rows['curtailed_mw'].sum())} {what}: {where}."


def _penalties(result: Result) -> str:
    if not result.penalty_cost or abs(result.penalty_cost) < 0.005:
        return ""
    amounts = {"widening": result.total_widening_mw, "shedding": result.shed_mw, "curtailment": result.curtailed_mw}
    causes = " and ".join(name for name, mw in amounts.items() if mw and mw > NEGLIGIBLE_MW)
    paid_for = f" for {causes}" if causes else ""
    return f"{money(result.penalty_cost)} $/h{paid_for}, on top of {money(result.cost)} $/h."


def _reserve(result: Result) -> str:
    sentences = []
    if "reserve_up_mw" in result.generators:
        up, down = (megawatts(result.generators[f"reserve_{side}_mw"].sum()) for side in ("up", "down"))
        sentences.append(f"{up} upward and {down} downward.")
    if result.reserve_cost:
        sentences.append(f"{money(result.reserve_cost)} $/h of the cost is for reserve.")
    return " ".join(sentences)


def _links(result: Result) -> str:
    if result.dc_lines.empty:
        return ""
    links = result.dc_lines.assign(name=link_names(result))
    items = [
        f"{link.name} sends {megawatts(link.flow_mw)} and delivers {megawatts(link.received_mw)}"
        for link in links.loc[links["flow_mw"].abs().nlargest(NAMED).index].itertuples()
    ]
    return _listed(items, len(links), "; ") + "."


def _worst_case(result: Result) -> str:
    if result.max_worst_case_branch_risk is None:
        return ""
    branch, unit = percent(result.max_worst_case_branch_risk), percent(result.max_worst_case_generator_risk)
    return f"Within the margins, a branch's risk is at most {branch} and a generator's {unit}."


def _optimality(result: Result) -> str:
    if result.gap is None:
        return ""
    which = "In the linearised model no dispatch" if is_ac(result) else "No dispatch that keeps the promise"
    return f"{which} costs less than {money(result.cost_lower_bound)} $/h, a gap of {result.gap:.4%}."
