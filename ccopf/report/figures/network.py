"""The network, coloured by risk: as it stands, and after an outage."""

from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from ccopf.errors import InputError, did_you_mean, excerpt
from ccopf.network.contingencies import find_outages
from ccopf.network.grid import build_grid
from ccopf.report.figures.drawing import Scene, draw_scene
from ccopf.report.figures.style import styled
from ccopf.report.text.ranking import LEAST_PRICE, leading_outage, ranked_outages
from ccopf.results.kinds import BRANCH, BRANCH_AFTER_OUTAGE
from ccopf.results.result import Result


@styled
def network(result: Result) -> Figure:
    """The whole of a grid that is small or has coordinates, or else the surroundings of its riskiest branches.

    Parameters
    ----------
    result : Result
        One that has a dispatch.

    Examples
    --------
    >>> import ccopf
    >>> result = ccopf.solve("case5_pjm", samples=0)
    >>> ccopf.plots.network(result).savefig("network.png")
    """
    if result.status != "optimal":
        raise InputError("this result has no dispatch, so there are no risks to draw")
    # A secure dispatch leaves most branches idle until something is lost, so their worst outages count too.
    kinds = [BRANCH, BRANCH_AFTER_OUTAGE] if "outage_risk" in result.branches else [BRANCH]
    risk, failed, price = (
        np.nan_to_num([kind.column(result, name) for kind in kinds])
        for name in ("risk", "above_epsilon", "shadow_price")
    )
    epsilon = np.array([kind.epsilons(result) for kind in kinds])
    worse = (risk / epsilon).argmax(axis=0), np.arange(len(result.branches))
    scene = Scene(
        grid=build_grid(result.model.case),
        measure="Branch risk, before or after an outage" if len(kinds) > 1 else "Branch risk",
        risk=risk[worse],
        epsilon=epsilon[worse],
        has_failed=(failed == 1).any(axis=0),
        binding=np.flatnonzero((price >= LEAST_PRICE).any(axis=0)),
    )
    return draw_scene(result, scene)


@styled
def outage(result: Result, name: str | None = None) -> Figure:
    """An outage on the network: what it takes, and the branches at risk that fail most readily after it.

    Parameters
    ----------
    result : Result
        One that was solved or validated with contingencies.
    name : str, optional; default: the outage that failed most, or else the dearest
        A contingency of `result.outages`, such as "branch 17".

    Examples
    --------
    >>> import ccopf
    >>> result = ccopf.solve("case5_pjm", contingencies="branches", overload_cost=1000, samples=0)
    >>> ccopf.plots.outage(result).savefig("outage.png")
    """
    listed = result.model.contingencies
    if result.status != "optimal" or listed is None or result.outages.empty:
        raise InputError("this result has no outages to draw; solve or validate it with --contingencies")
    ranked = ranked_outages(result).set_index("contingency")
    if name is None and (leading := leading_outage(result)):
        name = leading[0]
    if name is None:
        raise InputError("every outage of this result is left out, so there is none to draw")
    if name not in ranked.index:
        hint = did_you_mean(str(name), ranked.index)
        raise InputError(f"{excerpt(name)} is no outage that this result withstands or tests; {hint}see its outages")

    grid = build_grid(result.model.case)
    outages = find_outages(grid, replace(listed, is_dead_end=None))
    at = outages.name.index(name)
    # A result keeps only each branch's worst outage. Once it is counted, the count says which that is.
    is_counted = "worst_counted_outage" in result.branches
    worst = result.branches["worst_counted_outage" if is_counted else "worst_outage"]
    is_worst = (worst == name).to_numpy(bool)
    risk = BRANCH_AFTER_OUTAGE.column(result, "violation_rate" if is_counted else "risk")
    scene = Scene(
        grid=grid,
        measure=f"{'Rate' if is_counted else 'Risk'} after the outage",
        risk=np.where(is_worst, risk, 0.0),
        epsilon=BRANCH_AFTER_OUTAGE.epsilons(result),
        has_failed=is_worst & (BRANCH_AFTER_OUTAGE.column(result, "above_epsilon") == 1),
        binding=np.flatnonzero(is_worst & (BRANCH_AFTER_OUTAGE.column(result, "shadow_price") >= LEAST_PRICE)),
        lost_branches=outages.branches[[at]].indices,
        lost_units=outages.generators[[at]].indices,
    )
    return draw_scene(result, scene)
