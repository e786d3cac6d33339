"""The dispatch beside the deterministic one, and who responds to the wind."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtri

from ccopf.errors import InputError
from ccopf.report.figures.style import (
    BLUE,
    INK,
    ORANGE,
    SKY,
    in_full,
    in_percent,
    legend_below,
    mark_epsilons,
    name_rows,
    panels,
    styled,
    with_commas,
)
from ccopf.report.text.names import branch_names, generator_names
from ccopf.results.kinds import BRANCH, GENERATOR
from ccopf.results.result import Result

SHOWN = 12
LEAST_SHARE = 1e-5  # of the response: a unit with less does not count as responding


@styled
def dispatch(result: Result) -> Figure:
    """The set points that differ most from the deterministic dispatch, and the branches that it puts at risk.

    Parameters
    ----------
    result : Result
        A dispatch under uncertainty, of any formulation but deterministic.

    Examples
    --------
    >>> import ccopf
    >>> result = ccopf.solve("case5_pjm", samples=0)
    >>> ccopf.plots.dispatch(result).savefig("dispatch.png")
    """
    units, lines = result.generators, result.branches
    if "baseline_p_mw" not in units:
        raise InputError("this result has no deterministic dispatch beside it to plot")
    moved = (units["p_mw"] - units["baseline_p_mw"]).abs()
    units = units.loc[moved[moved > 1e-4 * moved.max()].nlargest(SHOWN).index]
    risk = lines[["risk", "baseline_risk"]].max(axis=1)
    lines = lines.loc[risk[risk > result.epsilon / 100].nlargest(SHOWN).index]
    figure, (left, right) = panels(1, 2, 1.5 + 0.27 * max(len(units), len(lines), 3))

    _pairs(left, units["p_mw"], units["baseline_p_mw"])
    for row, unit in enumerate(units.itertuples()):
        at = (max(unit.p_mw, unit.baseline_p_mw, 0), row)
        change = unit.p_mw - unit.baseline_p_mw
        sign = "+" if change > 0 else ""
        left.annotate(sign + in_full(change, 3), at, (4, 0), textcoords="offset points", va="center")
    left.margins(x=0.16)
    name_rows(left, _names(units), slots=max(len(lines), 3))
    left.set(xlabel="Set point, MW", title="Generators that move most")

    _pairs(right, lines["risk"], lines["baseline_risk"])
    own = BRANCH.epsilons(result)[result.branches.index.get_indexer(lines.index)]
    mark_epsilons(right, own, result.epsilon)
    name_rows(right, [name.removeprefix("branch ") for name in branch_names(lines)], slots=max(len(units), 3))
    when = "before any outage" if len(result.outages) else "under either"
    right.set(xlabel="Risk", title=f"{'Branches' if len(lines) else 'No branch is'} at risk {when}")
    right.set_xlim(0, max(right.get_xlim()[1], 2 * result.epsilon))
    in_percent(right.xaxis)
    with_commas(left.xaxis)
    legend_below(figure, *([right] if len(lines) else [right, left]))
    return figure


@styled
def response(result: Result) -> Figure:
    """The largest response shares α, and the reserve that those generators hold.

    Parameters
    ----------
    result : Result
        A dispatch under uncertainty.

    Examples
    --------
    >>> import ccopf
    >>> result = ccopf.solve("case5_pjm", samples=0)
    >>> ccopf.plots.response(result).savefig("response.png")
    """
    if result.status != "optimal" or not result.generators["alpha"].any():
        raise InputError("no generator of this result responds to wind, so there is no response to plot")
    everyone = result.generators[result.generators["alpha"] > LEAST_SHARE]
    units = everyone.nlargest(SHOWN, "alpha")
    figure, (left, right) = panels(1, 2, 1.5 + 0.27 * max(len(units), 3), width_ratios=[1, 1.5])
    rows = np.arange(len(units))
    bars = left.barh(rows, units["alpha"].to_numpy(), 0.6, color=BLUE)
    left.bar_label(bars, [f"{share:.1%}" for share in units["alpha"]], padding=3)
    left.margins(x=0.2)
    title = f"The largest {SHOWN} of {len(everyone):,} responders" if len(everyone) > SHOWN else "Who responds"
    left.set(xlabel="Share α of the total wind error", title=title)
    name_rows(left, _names(units), slots=3)
    in_percent(left.xaxis)

    # Each unit's margin is at its own ε.
    score = -ndtri(GENERATOR.epsilons(result)[result.generators.index.get_indexer(units.index)])
    reserve, output = score * units["std_mw"].to_numpy(), units["p_mw"].to_numpy()
    label = f"±{score[0]:.2f}σ of its output" if np.ptp(score) == 0 else "at its own ε"
    if "reserve_mw" in units:
        reserve, label = units["reserve_mw"].to_numpy(), "to either side"
    up, down, amounts = reserve, reserve, [f"±{_rounded(mw)} MW" for mw in reserve]
    if "reserve_up_mw" in units:
        up, down, label = units["reserve_up_mw"].to_numpy(), units["reserve_down_mw"].to_numpy(), "downward and upward"
        amounts = [f"−{_rounded(less)}, +{_rounded(more)} MW" for less, more in zip(down, up, strict=True)]
    far = 1.2 * (np.abs(output) + np.maximum(up, down)).max()
    low, high = (units[bound].replace([-np.inf, np.inf], [-far, far]).to_numpy() for bound in ("p_min_mw", "p_max_mw"))
    right.barh(rows, high - low, 0.6, low, color="#E3E5E8", label="Pmin to Pmax")
    right.barh(rows, down + up, 0.6, output - down, color=SKY, label=f"reserve, {label}")
    right.plot(output, rows, "|", color=INK, ms=13, mew=1.5, label="set point")
    name_rows(right, amounts, slots=3)
    right.set(xlabel="Output, MW", title="The reserve that they hold")
    with_commas(right.xaxis)
    legend_below(figure, right)
    return figure


def _rounded(mw: float) -> str:
    return f"{mw:,.{0 if mw >= 100 else 1}f}"


def _pairs(axes: Axes, own: pd.Series, other: pd.Series) -> None:
    rows = np.arange(len(own))
    axes.barh(rows - 0.19, own.to_numpy(), 0.38, color=BLUE, label="this dispatch")
    axes.barh(rows + 0.19, other.to_numpy(), 0.38, color=ORANGE, label="deterministic")


def _names(units: pd.DataFrame) -> list[str]:
    return [name.removeprefix("generator ") for name in generator_names(units)]
