"""Bounded wind in words: which farms are capped, and what the caps spill and save."""

import pandas as pd

from ccopf.report.text.phrases import megawatts, money, plural
from ccopf.report.text.rows import NEGLIGIBLE_MW
from ccopf.results.result import Result, is_bounded, with_penalties


def bounded_farms(result: Result) -> pd.DataFrame:
    """The wind table with `capacity_mw` and `is_capped`: those that spill most first, and then the most uncertain."""
    farms = result.wind.assign(capacity_mw=result.model.wind.farms.capacity_mw)
    farms["is_capped"] = farms["cap_mw"] < farms["capacity_mw"] - NEGLIGIBLE_MW
    return farms.sort_values(["curtailed_mw", "std_mw"], ascending=False, kind="stable")


def caps_text(result: Result) -> str:
    """Nothing unless it is a dispatch under bounded wind."""
    if not (is_bounded(result) and result.status == "optimal" and len(result.wind)):
        return ""
    if result.options["curtail_cost"] is None:
        return "No farm is capped; --curtail-cost lets the dispatch choose caps."
    if not (count := int(bounded_farms(result)["is_capped"].sum())):
        return "No farm is capped, as the search found no cap that pays."
    text = (
        f"{count:,} of {plural(len(result.wind), 'farm')} {'is' if count == 1 else 'are'} capped, which spills "
        f"{megawatts(result.curtailed_mw or 0)} in expectation"
    )
    if "period" in result.options:  # a series does not try each period without caps
        return f"{text}."
    if result.uncapped_cost is None:
        return f"{text}. Without caps, no dispatch was found."
    return f"{text} and saves {money(result.uncapped_cost - with_penalties(result))} $/h, after paying for the spill."
