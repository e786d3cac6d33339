"""Why a result has no dispatch, and what would give it one. Each ε is named by its option."""

from dataclasses import dataclass

import numpy as np

from ccopf.report.text.phrases import LOCAL_SEARCH, is_proven, is_uncertain, level, plural
from ccopf.results.diagnosis import Diagnosis, Shortfall
from ccopf.results.kinds import KINDS
from ccopf.results.result import Result, is_ac, is_bounded

_IN_BRIEF = {
    "too_little_generation": "Too little generation",
    "too_much_generation": "Too much generation",
    "too_little_reserve": "Too little reserve",
    "network": "The network, even at the forecast",
    "network_margin": "Too little room on the network",
    "branch_variance": "A flow varies too much",
    "outage": "Outages, even at the forecast",
    "outage_margin": "Too little room after outages",
    "pick_up": "A lost unit cannot be replaced",
    "pick_up_margin": "Too little reserve after outages",
    "system_risk": "The system's ε is too strict",
    "ac_limits": "Limits on the AC equations",
    "pyomo_model": "The extended model",
}


@dataclass(frozen=True)
class CauseAndCure:
    cause_in_brief: str
    cause: str
    cure_in_brief: str
    cures: tuple[str, ...]  # sentences; each cure is enough alone


def cause_and_cure(result: Result) -> CauseAndCure:
    diagnosis = result.diagnosis
    assert diagnosis is not None
    least = diagnosis.min_feasible_epsilon
    cures, briefs = [], []
    if least:
        cures.append(_larger_epsilon(result, diagnosis, least))
        briefs.append(f"Allow each limit ε = {level(least)}")
    if diagnosis.cure:
        cures.append(diagnosis.cure)
        briefs.append(" ".join(diagnosis.cure.split()[:2]) if diagnosis.cure.startswith("--") else "Change an option")
    if diagnosis.limits:
        which = "the limit below" if len(diagnosis.limits) == 1 else f"the {len(diagnosis.limits):,} limits below"
        at = f" at the ε = {level(result.epsilon)} that you asked for" if is_uncertain(result) else ""
        cures.append(f"Widening {which} {'gives' if is_proven(result) else 'should give'} a dispatch{at}.")
        briefs.append(f"Widen {plural(len(diagnosis.limits), 'limit')}")
    if not (least or diagnosis.cure) and _may_shed(result, diagnosis):
        cures.append("--shed-cost 1000 may give one too: load can then be shed ahead of time, at 1,000 $/MWh.")
    if is_bounded(result) and result.options["curtail_cost"] is None and "--curtail-cost" not in (diagnosis.cure or ""):
        cures.append("--curtail-cost 0 may give one too: farms can then be capped.")
        briefs.append("Allow caps")
    if not least and diagnosis.limits and is_uncertain(result):
        cures.append(_why_no_epsilon(diagnosis))

    in_brief = _IN_BRIEF.get(diagnosis.cause, diagnosis.cause.replace("_", " ").capitalize())
    cause = diagnosis.message.removeprefix(f"{in_brief}. ")
    if is_bounded(result):
        cause += f" {LOCAL_SEARCH}"
    if not cures:
        return CauseAndCure(in_brief, cause, "Relax the model", ("No single limit or option was found to blame.",))
    # Where single limits fall short, the cures are for those alone.
    is_partial = result.system_epsilon is not None and bool(diagnosis.limits)
    brief = f"{briefs[0]}, with no system ε" if is_partial else briefs[0]
    return CauseAndCure(in_brief, cause, brief, tuple(cures))


def largest_first(diagnosis: Diagnosis) -> list[Shortfall]:
    """A fleet's many small shortfalls must not push a branch's large one off the page. Those with no MW lead."""
    return sorted(diagnosis.limits, key=lambda limit: -(limit.shortfall_mw or np.inf))


def _may_shed(result: Result, diagnosis: Diagnosis) -> bool:
    """Whether less load could make room. It is not tried, and does not help where the units lack room to go down."""
    if is_ac(result) or result.options.get("shed_cost") is not None or not diagnosis.limits:
        return False
    return diagnosis.cause in ("too_little_reserve", "network", "network_margin")


def _larger_epsilon(result: Result, diagnosis: Diagnosis, least: float) -> str:
    smallest = "smallest" if diagnosis.epsilon_search_finished and not is_bounded(result) else "smallest known"
    text = (
        f"You asked for ε = {level(result.epsilon)} on each limit; the {smallest} that has a dispatch is "
        f"{level(least)} (--epsilon {least:g})."
    )
    if result.epsilon_gen != result.epsilon:
        text += f" The generators keep their own {level(result.epsilon_gen)}."
    else:
        text += " The generators' ε rises with it, unless --epsilon-gen is given."
    if result.contingencies is not None:
        own = result.options.get("epsilon_outage")
        text += f" After outages it stays {level(own)}." if own else " The ε after outages rises with it."
    has_own = any(not np.isnan(kind.own_epsilon(result.model.case)).all() for kind in KINDS)
    return f"{text} A limit with an ε of its own keeps it." if has_own else text


def _why_no_epsilon(diagnosis: Diagnosis) -> str:
    if diagnosis.wind_is_cause is False:
        return "No larger --epsilon helps, as there is no dispatch even with the wind at its forecast."
    if not diagnosis.epsilon_search_finished:
        return "The search for an --epsilon that has a dispatch did not finish."
    return "No --epsilon up to 50% has a dispatch."
