"""A result's outages in order: by what they cost, or where they were only tested, by how often they break a limit."""

import pandas as pd

from ccopf.report.text.ranking import LEAST_PRICE
from ccopf.results.result import Result
from ccopf.study.counted import LEFT_OUT


def ranked_outages(result: Result) -> pd.DataFrame:
    """Those that are not left out. `failed` marks each that is the worst outage of a limit that failed."""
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
