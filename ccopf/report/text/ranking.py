"""A result's limits and outages, ranked by what they cost."""

import numpy as np
import pandas as pd

from ccopf.report.text.limits import flow_unit, limit_figures, rate_columns, with_names
from ccopf.report.text.names import line_names, link_names, unit_names
from ccopf.report.text.phrases import level, money
from ccopf.report.text.rows import NEGLIGIBLE_MW, Rows, marked, without_empty
from ccopf.results.kinds import BRANCH, GENERATOR, LimitKind, kinds_of
from ccopf.results.result import Result
from ccopf.study.counted import LEFT_OUT

LEAST_PRICE = 0.005  # $/h a MW; a limit that is worth less does not count as binding
RISKIEST_ROWS = 3  # shown whatever they cost
GENERATOR_ROWS = 5  # most cheap units stand at their maximum, and would crowd out the network


def ranked_limits(result: Result) -> pd.DataFrame:
    """Every limit that binds or is at risk: the dearest first, and then the riskiest for its ε."""
    parts = [_of_kind(result, kind) for kind in kinds_of(result)]
    if "shadow_price" in result.dc_lines:
        parts.append(_links(result))
    limits = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
    limits["rank"] = limits["price"].where(limits["binds"], 0.0)
    return limits.sort_values(["rank", "score"], ascending=False, kind="stable")


def ranked_rows(result: Result, count: int) -> tuple[Rows, int]:
    """The first `count` limits, with the riskiest and up to as many that failed; and the number left out."""
    every = ranked_limits(result)
    is_crowding = every["of_generator"] & (every.groupby(["of_generator", "binds"]).cumcount() >= GENERATOR_ROWS)
    is_failed = every["flagged"]
    is_shown = ~is_crowding & ((~is_crowding).cumsum() <= count)
    worst_failed = every["score"][is_failed].nlargest(count).index
    riskiest = every["score"].nlargest(RISKIEST_ROWS).index
    limits = every[is_shown | every.index.isin([*worst_failed, *riskiest])]

    columns = {
        "Limit": marked(limits["name"], limits["flagged"]),
        "Name": list(limits["own_name"]),
        f"Costs, $/h a {flow_unit(result)}": list(map(money, limits["price"])),
        "Its ε": list(map(level, limits["epsilon"])),
        **rate_columns(result, limits),
        f"Max over, {flow_unit(result)}": list(map(money, limits["overload"])),
    }
    return without_empty(columns), len(every) - len(limits)


def _of_kind(result: Result, kind: LimitKind) -> pd.DataFrame:
    limits, table = limit_figures(result, kind), kind.rows(result)
    if kind == GENERATOR:
        # Nobody can widen the limit that keeps an idle unit from consuming. One with no range is only an input.
        is_idle = (table["p_min_mw"] == 0) & (table["p_mw"].abs() < NEGLIGIBLE_MW)
        limits.loc[((table["p_max_mw"] == table["p_min_mw"]) | is_idle).to_numpy(), "price"] = np.nan
    limits["binds"] = limits["price"] >= LEAST_PRICE
    limits = limits[limits["binds"] | limits["flagged"] | (limits["score"] > 0.01)]
    rows, case = table.iloc[limits.index], result.model.case

    own_names = [""] * len(rows)
    if kind.table == BRANCH.table:
        own_names = line_names(case, rows["branch"])
    elif kind.of_generator:
        own_names = unit_names(case, rows["generator"])
    return with_names(limits, result, kind).assign(own_name=own_names)


def _links(result: Result) -> pd.DataFrame:
    """A link is scheduled, so its limit has a price but no risk."""
    links = pd.DataFrame({"name": link_names(result), "price": result.dc_lines["shadow_price"].to_numpy()})
    links = links[links["price"] >= LEAST_PRICE]
    return links.assign(own_name="", binds=True, flagged=False, of_generator=False, score=0.0)


def ranked_outages(result: Result) -> pd.DataFrame:
    """By what they cost, or if only tested, by how often they break a limit. `failed` marks each that fails one."""
    outages = result.outages[~result.outages["status"].isin(LEFT_OUT)]
    lacking = [name for name in ("shadow_price", "risk", "violation_rate", "worst_branch") if name not in outages]
    outages = outages.reindex(columns=[*outages.columns, *lacking])

    # Every pair has one ε, so any outage that is as bad as one that failed has failed too.
    flagged = [
        table["outage_violation_rate"][table["outage_above_epsilon"] == 1]
        for table in (result.branches, result.generators)
        if "outage_above_epsilon" in table
    ]
    least_failed = min((rates.min() for rates in flagged if len(rates)), default=float("inf"))
    outages = outages.assign(
        failed=outages["violation_rate"] >= least_failed,
        limits=outages["contingency"].map(_worst_for(result)).fillna(0),
        rank=outages["shadow_price"].where(outages["shadow_price"] >= LEAST_PRICE, 0.0),
    )
    return outages.sort_values(["rank", "violation_rate", "risk", "limits"], ascending=False, kind="stable")


def _worst_for(result: Result) -> pd.Series:
    """For each outage, how many branches at risk have it as their worst. Many outages may tie at 100%."""
    lines = result.branches
    if "worst_counted_outage" not in lines:
        return pd.Series(dtype=float)
    return lines["worst_counted_outage"][lines["outage_violation_rate"] > 0].value_counts()


def leading_outage(result: Result) -> tuple[str, str] | None:
    """The one that failed most, or if none failed, the first in rank: its name, and the words for why it leads."""
    outages = ranked_outages(result)
    if outages.empty:
        return None
    has_failed = outages["failed"].any()
    first = outages.loc[outages["violation_rate"].idxmax()] if has_failed else outages.iloc[0]
    if first["rank"] > 0 and not has_failed:
        return first["contingency"], "The dearest outage"
    if first["violation_rate"] > 0:
        return first["contingency"], "The outage that breaks a limit most often"
    return first["contingency"], "The outage with the highest risk"
