"""How a system-wide ε was shared out, and what it costs."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from ccopf.errors import InputError
from ccopf.report.figures.style import BLUE, INK, ORANGE, in_percent, legend_below, name_rows, panels, styled
from ccopf.report.figures.varied import cost_label, curves
from ccopf.report.text.limits import largest_shares
from ccopf.results.result import Result
from ccopf.results.sweep import Sweep, table_with_penalties

LABELLED_LEVELS = 8


@styled
def risk_shares(result: Result) -> Figure:
    """The limits that took most of the system's ε, beside what a MW of room on each is worth.

    Parameters
    ----------
    result : Result
        One that was solved with `system_epsilon`.

    Examples
    --------
    >>> import ccopf
    >>> ccopf.plots.risk_shares(ccopf.solve("case5_pjm", system_epsilon=0.05, samples=0)).savefig("risk_shares.png")
    """
    if result.system_epsilon is None or result.status != "optimal":
        raise InputError("this result shares out no risk; plot a dispatch that was solved with --system-epsilon")
    shares = largest_shares(result)
    places = np.arange(len(shares))
    figure, (risks, prices) = panels(1, 2, 1.5 + 0.27 * max(len(shares), 3), sharey=True, width_ratios=[3, 2])
    risks.barh(places, shares["risk"], 0.6, color=BLUE, label="risk")
    risks.plot(shares["allowed"], places, "|", color=INK, markersize=13, markeredgewidth=1.6, label="allowed")
    risks.axvline(result.system_epsilon, color=INK, linestyle="--", linewidth=1, label="system ε")
    risks.set(title="Who takes the risk", xlabel="Probability of violation", xlim=(0, 1.04 * result.system_epsilon))
    in_percent(risks.xaxis)
    prices.barh(places, shares["price"].fillna(0), 0.6, color=ORANGE)
    prices.set(title="What room is worth there", xlabel="Shadow price, $/h a MW")
    for axes in (risks, prices):
        name_rows(axes, list(shares["name"]), 3)
    legend_below(figure, risks)
    return figure


@styled
def system_costs(sweep: Sweep) -> Figure:
    """Cost against the system's ε, between its lower bound and the cost of sharing it equally (Bonferroni).

    Parameters
    ----------
    sweep : Sweep
        One over `system_epsilon`. Each value of any other option has a curve.

    Examples
    --------
    >>> import ccopf
    >>> swept = ccopf.sweep("case5_pjm", system_epsilon=[0.01, 0.05], samples=0)
    >>> ccopf.plots.system_costs(swept).savefig("system_costs.png")
    """
    table = system_points(sweep)
    if table.empty:
        raise InputError("no point of this sweep has a dispatch with --system-epsilon, so there are no costs to plot")
    figure, (axes,) = panels(1, 1, 4.3)
    found = curves(table, [*sweep.varied, "epsilon"])
    for label, points, look in found:
        points = points.sort_values("system_epsilon")
        levels, colour = points["system_epsilon"], look["color"]
        axes.plot(levels, points["cost"], label=label if len(found) > 1 else "risk shared at the least cost", **look)
        axes.plot(levels, points["bonferroni_cost"], "x--", color=colour, linewidth=1)
        axes.plot(levels, points["cost_lower_bound"], "_:", color=colour, linewidth=1)
    for column, style, name in (("bonferroni_cost", "x--", "Bonferroni"), ("cost_lower_bound", "_:", "lower bound")):
        if table[column].notna().any():
            axes.plot([], [], style, color=INK if len(found) > 1 else BLUE, linewidth=1, label=name)
    axes.set(xscale="log", xlabel="System ε", ylabel=cost_label(sweep), title="What the system's promise costs")
    if table["system_epsilon"].nunique() <= LABELLED_LEVELS:
        axes.set_xticks(table["system_epsilon"].unique())
    in_percent(axes.xaxis)
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    axes.grid()
    legend_below(figure, axes)
    return figure


def system_points(sweep: Sweep) -> pd.DataFrame:
    """The points that have a system ε and a dispatch. Their `cost` includes penalties, as the two bounds do."""
    table, needed = table_with_penalties(sweep), ["system_epsilon", "cost_lower_bound", "bonferroni_cost"]
    return table.reindex(columns=table.columns.union(needed, sort=False)).dropna(subset=["system_epsilon", "cost"])
