"""The sections on outages, for a dispatch that was secured against them or only tested on them."""

import pandas as pd

from ccopf.report.figures.network import outage
from ccopf.report.html.page import Section
from ccopf.report.text.names import branch_names, line_names
from ccopf.report.text.phrases import level, megawatts, money, percent, plural
from ccopf.report.text.ranking import leading_outage, ranked_outages
from ccopf.report.text.rows import Rows, first_of, in_mw, marked, rows_with, without_empty
from ccopf.results.result import Result, with_penalties
from ccopf.study.counted import LEFT_OUT

ROWS = 12
_WHY_LEFT_OUT = {
    "splitting": "splits the grid",
    "uncovered": "no unit can pick up the loss",
    "unmodelled": "ccopf cannot model it",
}


def _price_of_security(result: Result) -> Section | None:
    if result.intact_cost is None or result.security_premium is None:
        return None
    rows: Rows = [("", "$/h"), ("Generation, secured against the outages", money(result.cost))]
    if round(result.penalty_cost or 0, 2):
        rows.append(("Plus penalties", money(result.penalty_cost)))
    intact_total = with_penalties(result) - result.security_premium
    rows += [("Less the dispatch for the intact grid", money(intact_total))]
    rows += [("The price of security", money(result.security_premium))]
    text = "The same study was also solved without the outages."
    if intact_total > 0:
        text += f" Withstanding them adds {max(result.security_premium, 0) / intact_total:,.2%} to its cost."
    return Section("The price of security", text, table=rows)


def _ranking(result: Result) -> Section | None:
    every = ranked_outages(result)
    if every.empty:
        return None
    worst_failed = every["violation_rate"][every["failed"]].nlargest(ROWS).index
    epsilon = result.epsilon_outage or result.epsilon
    matters = (every["rank"] > 0) | (every[["risk", "violation_rate"]].max(axis=1) > epsilon / 100)
    shown = every[every.index.isin([every.index[0], *every.index[matters][:ROWS], *worst_failed])]
    promise = f"ε = {level(epsilon)}"
    if (every["status"] == "tested").any():
        heading = "Outages, by how often a limit fails"
        text = (
            f"The dispatch was not solved for these. Each rate is that of the outage's worst limit, against {promise}."
        )
    else:
        heading = "Outages, by what they cost"
        text = (
            f"Outages that add to the cost: {(every['rank'] > 0).sum():,} of {len(every):,}. An outage's cost is "
            "what one more MW of room on each limit after it would save. Its risk and rate are those of its worst "
            f"limit, against {promise}."
        )
    columns = {
        "Outage": marked(shown["contingency"], shown["failed"]),
        "Costs, $/h a MW": list(map(money, shown["shadow_price"])),
        "Worst branch after it": _branches(result, shown["worst_branch"]),
        "Risk": list(map(percent, shown["risk"])),
        "Rate": list(map(percent, shown["violation_rate"])),
        "Deterministic rate": list(map(percent, shown.get("baseline_violation_rate", []))),
    }
    return Section(heading, text + first_of(len(shown), len(every), "contingencies.csv"), table=without_empty(columns))


def _branches(result: Result, rows: pd.Series) -> list[str]:
    known = result.branches[result.branches["branch"].isin(rows.dropna())]
    name_of = dict(zip(known["branch"], branch_names(known), strict=True))
    return [name_of.get(row, "–") for row in rows.astype(float)]


def _map(result: Result) -> Section | None:
    leading = leading_outage(result)
    if leading is None or result.branches.empty:
        return None
    name, why = leading
    text = "What is lost is crossed out. Drawn thick are the branches at risk that fail most readily after this outage."
    return Section(f"{why}: {name}", text, outage(result, name), is_map=True)


def _widening(result: Result) -> Section | None:
    every = rows_with(result.branches, "widening_mw")
    if every.empty:
        return None
    lines = every.head(ROWS)
    columns = {
        "Branch": branch_names(lines),
        "Name": line_names(result.model.case, lines["branch"]),
        "Widened by, MW": in_mw(lines["widening_mw"]),
        "Emergency rating, MW": in_mw(lines["emergency_limit_mw"]),
        "Share": list(map(percent, lines["widening_mw"] / lines["emergency_limit_mw"])),
        "Most at risk after": list(map(str, lines["worst_outage"].fillna("–"))),
    }
    text = (
        f"After some outage, {plural(len(every), 'branch', 'es')} may pass the emergency rating, by "
        f"{megawatts(every['widening_mw'].sum())} in all. Risks and rates are against the widened rating."
    )
    text += first_of(ROWS, len(every), "branches.csv")
    return Section("Emergency ratings that were widened", text, table=without_empty(columns))


def _left_out(result: Result) -> Section | None:
    every = result.outages[result.outages["status"].isin(LEFT_OUT)]
    if every.empty:
        return None
    shown = every.nlargest(ROWS, ["cut_off_load_mw", "cut_off_generation_mw"])
    columns = {
        "Outage": list(map(str, shown["contingency"])),
        "Why": [_WHY_LEFT_OUT[status] for status in shown["status"]],
        "Load cut off, MW": in_mw(shown["cut_off_load_mw"]),
        "Generation cut off, MW": in_mw(shown["cut_off_generation_mw"]),
    }
    text = "No dispatch is held to these, so no figure in this report covers them."
    text += first_of(ROWS, len(every), "contingencies.csv")
    return Section("Outages that are left out", text, table=without_empty(columns))


SECTIONS = (_price_of_security, _ranking, _map, _widening, _left_out)
