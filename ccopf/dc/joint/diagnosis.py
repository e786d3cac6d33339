"""Why no dispatch holds D, and the smallest D for which one is found."""

from collections.abc import Callable
from dataclasses import replace

from ccopf.results.diagnosis import Diagnosis, least_epsilon

CAUSE = "system_risk"
HIGHEST = 0.999  # of the D that are tried
CLOSENESS = 1.02  # each try is a whole search, whose own samples blur the edge about this much


def diagnose_system(system_epsilon: float, is_feasible: Callable[[float], bool]) -> Diagnosis:
    """For a problem in which each limit can hold its own ε."""
    least, is_finished = least_epsilon(is_feasible, system_epsilon, CLOSENESS, HIGHEST)
    message = (
        "Each limit alone can hold its own ε, but no dispatch was found that keeps the chance of any failing to "
        f"{_percent(system_epsilon)}."
    )
    if least:
        so_far = "" if is_finished else " before the search was cut short"
        message += f" The smallest --system-epsilon for which one was found{so_far} is {_percent(least)}."
    elif is_finished:
        message += f" No --system-epsilon up to {_percent(HIGHEST)} helps."
    else:
        message += " The search for a --system-epsilon that has one did not finish."
    cure = f"--system-epsilon {least:g} gets a dispatch, with --epsilon as it is." if least else None
    return Diagnosis(CAUSE, message, (), None, is_finished, True, cure, least)


def with_no_system_epsilon(of_each_limit: Diagnosis) -> Diagnosis:
    """For a problem in which the limits cannot even hold their own ε."""
    addition = (
        "So no --system-epsilon helps. What follows is about --epsilon, the cap on each limit, and holds without "
        "--system-epsilon."
    )
    return replace(of_each_limit, message=f"{of_each_limit.message} {addition}")


def _percent(probability: float) -> str:
    return f"{100 * probability:.6g}%"
