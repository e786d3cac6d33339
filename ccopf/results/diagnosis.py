"""Why a problem has no solution, and the search for the least ε that has one."""

import itertools
import logging
import math
from collections.abc import Callable
from dataclasses import dataclass

from ccopf.errors import InputError, OutOfTime, SolverError
from ccopf.network.grid import Grid

log = logging.getLogger(__name__)

MOST_ESTIMATES = 6


@dataclass(frozen=True)
class Shortfall:
    kind: str  # docs/results.md lists them
    row: int  # of the limit's element, or a bus number
    shortfall_mw: float | None  # MVA or MVAr where those apply; on the AC equations, None for a voltage or an angle
    description: str
    contingency: str | None = None  # the outage after which it lacks the most
    interface: str | None = None  # its name


@dataclass(frozen=True)
class Diagnosis:
    """Why no dispatch exists. Widening each of `limits` by its shortfall, on both sides, admits one."""

    cause: str
    message: str
    limits: tuple[Shortfall, ...]
    min_feasible_epsilon: float | None
    epsilon_search_finished: bool = True
    wind_is_cause: bool | None = None  # whether a dispatch exists at the forecast; None where that was not tried
    cure: str | None = None  # an option that gets a dispatch anyway
    min_feasible_system_epsilon: float | None = None  # the smallest D for which the search finds a dispatch


def least_epsilon(
    is_feasible: Callable[[float], bool],
    infeasible: float,
    closeness: float,
    highest: float = 0.5,
    estimate: Callable[[float], float] = lambda failed: math.nan,
) -> tuple[float | None, bool]:
    """To three digits, and whether the search ran to its end. The value given has been solved.

    From a value that has failed, `estimate` may tell one that is still a little too low. After a few of those, or
    without them, it is a bisection.
    """
    best = None
    for count in itertools.count():
        guess = estimate(infeasible) if count < MOST_ESTIMATES else math.nan
        if infeasible < guess < (best or highest):
            digit = 10.0 ** (math.floor(math.log10(guess)) - 2)
            tried = float(f"{max(guess // digit, round(infeasible / digit) + 1) * digit:.3g}")
        else:
            tried = highest if best is None else float(f"{math.sqrt(infeasible * best):.3g}")
        if not (infeasible < tried if best is None else infeasible * closeness < tried < best):
            break
        log.info("trying epsilon = %g", tried)
        try:
            works = is_feasible(tried)
        except OutOfTime:
            return best, False
        except (SolverError, InputError):  # on the very edge of feasibility, or of the data's reach
            if best is None and tried == highest:
                return None, False
            works = False
        best, infeasible = (tried, infeasible) if works else (best, tried)
    return best, True


def below_minimum(generator: str, mw: float) -> str:
    """A surplus, in the words of the limit that is in its way."""
    return f"{generator} must go {mw:,g} MW below its Pmin"


def round_up(shortfall_mw: float, grid: Grid) -> float:
    """To four digits, with room enough that the widened problem is not on a knife's edge."""
    padded = shortfall_mw * 1.0001 + 10 * grid.tolerance_mw
    digits = 3 - math.floor(math.log10(padded))
    return round(math.ceil(padded * 10.0**digits) / 10.0**digits, digits)
