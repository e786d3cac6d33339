"""What was promised against what was seen: limit by limit, and as distributions of flow."""

from textwrap import shorten

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.ticker import MaxNLocator

from ccopf.arrays import Floats
from ccopf.chance.interval import density
from ccopf.errors import InputError
from ccopf.report.figures.style import (
    BLUE,
    GREY,
    INK,
    RED,
    SERIES,
    SKY,
    in_percent,
    legend_below,
    mark_epsilons,
    name_rows,
    panels,
    styled,
    with_commas,
)
from ccopf.report.text.limits import riskiest
from ccopf.report.text.names import branch_names
from ccopf.report.text.phrases import percent
from ccopf.report.text.rows import marked
from ccopf.results.result import Result, is_ac, is_bounded, is_own_dispatch

NAMED, DRAWN = 12, 1000


@styled
def risk_and_rate(result: Result) -> Figure:
    """Each limit's promised risk against its observed rate, with 95% intervals.

    Parameters
    ----------
    result : Result
        A dispatch that was validated.

    Examples
    --------
    >>> import ccopf
    >>> result = ccopf.solve("case5_pjm", samples=1000)
    >>> ccopf.plots.risk_and_rate(result).savefig("risk_and_rate.png")
    """
    if result.validation is None:
        raise InputError("this result has no validation to plot; call ccopf.validate on it first")
    limits = riskiest(result, DRAWN)
    figure, (cloud, ranked) = panels(1, 2, 4.0, width_ratios=[1, 1.15])
    top = 1.08 * np.nanmax([*limits["epsilon"].head(NAMED), *limits["high"], *limits["risk"], result.epsilon])
    cloud.plot([0, top], [0, top], color=GREY, linewidth=1, zorder=1, label="rate = risk")
    modelled = limits.dropna(subset="risk")  # an outage that was only tested has a rate alone
    for (kind, part), (colour, marker) in zip(modelled.groupby("kind"), SERIES, strict=False):
        label, risk = str(kind).replace("_outage", " after outage"), part["risk"].to_numpy()
        cloud.errorbar(risk, *_with_interval(part), fmt=marker, color=colour, ms=4.5, elinewidth=0.8, label=label)
    if (limits["epsilon"] == result.epsilon).all():
        cloud.axhline(result.epsilon, color=INK, linestyle="--", linewidth=0.9)
    promised = "Rate on the fitting data" if result.options["calibrate"] else "Promised risk"
    if is_own_dispatch(result):
        promised = "Risk"
    cloud.set(
        xlim=(-0.02 * top, top),
        ylim=(-0.02 * top, top),
        xlabel=promised,
        ylabel="Observed rate",
        title="Every limit at risk",
    )
    cloud.legend(loc="best", handletextpad=0.3, handlelength=1.2)

    first, rows = limits.head(NAMED), np.arange(min(len(limits), NAMED))
    rate, spread = _with_interval(first)
    ranked.errorbar(rate, rows, xerr=spread, fmt="o", color=BLUE, ms=5, label="observed rate, 95% interval")
    ranked.plot(first["risk"], rows, "D", color=INK, fillstyle="none", ms=7, label=promised.lower())
    mark_epsilons(ranked, first["epsilon"].to_numpy(), result.epsilon)
    names = [shorten(name, 48, placeholder="…") for name in first["name"]]
    name_rows(ranked, marked(names, first["flagged"], " ▲"), slots=5)
    ranked.set(xlim=(-0.02 * top, top), xlabel="Probability of violation", title="The riskiest limits")
    in_percent(cloud.xaxis, cloud.yaxis, ranked.xaxis)
    ranked.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    legend_below(figure, ranked)
    return figure


@styled
def flows(result: Result) -> Figure:
    """The sampled flows of the riskiest branches against their limits; on the AC equations, P and Q in their circle.

    Parameters
    ----------
    result : Result
        A dispatch that was validated, with some branch at risk.

    Examples
    --------
    >>> import ccopf
    >>> result = ccopf.solve("case5_pjm", samples=1000)
    >>> ccopf.plots.flows(result).savefig("flows.png")
    """
    traces = result.model.traces
    if traces is None:
        raise InputError("no branch of this result is at risk, or it has no validation, so there are no flows to plot")
    count, branches = len(traces.branch), result.branches.set_index("branch")
    rows, columns = -(-count // 3), min(max(count, 2), 3)
    figure, grid = panels(rows, columns, 0.4 + rows * (3.1 if is_ac(result) else 2.3))
    for at, (axes, number) in enumerate(zip(grid, traces.branch, strict=False)):
        row = branches.loc[number]
        if is_ac(result):
            _cloud(axes, traces.active[at], traces.reactive[at], row["limit_mw"])
        else:
            std = 0.0 if is_bounded(result) else row["std_mw"]  # cut-off wind gives no Gaussian to draw
            _histogram(axes, traces.active[at], row["mean_flow_mw"], std, row["lower_mw"], row["upper_mw"])
        name = branch_names(result.branches[result.branches["branch"] == number])[0]
        axes.set_title(f"{name.capitalize()}: {percent(row['violation_rate'])} over")
        axes.xaxis.set_major_locator(MaxNLocator(5))
        with_commas(axes.xaxis)
    for axes in grid[count:]:
        axes.set_axis_off()
    legend_below(figure, *grid)
    return figure


def _with_interval(limits: pd.DataFrame) -> tuple[Floats, Floats]:
    rate = limits["rate"].to_numpy()
    return rate, np.abs(limits[["low", "high"]].to_numpy().T - rate)


def _histogram(axes: Axes, flow: Floats, mean: float, std: float, lower: float, upper: float) -> None:
    nearer = upper if upper - mean < mean - lower else lower
    low, high = np.quantile(flow, [0.0005, 0.9995])
    low, high = min(low, nearer), max(high, nearer)
    width = (high - low) / 45 or 1e-3
    # The limit is an edge, so that no bar straddles it.
    edges = nearer + width * np.arange(np.floor((low - nearer) / width) - 1, np.ceil((high - nearer) / width) + 2)
    heights = np.histogram(flow, edges)[0] / (len(flow) * width)
    is_over = (edges[:-1] + width / 2 > upper) | (edges[:-1] + width / 2 < lower)
    axes.stairs(heights * ~is_over, edges, fill=True, color=SKY, label="samples within the limit")
    axes.stairs(heights * is_over, edges, fill=True, color=RED, label="beyond it")
    if std > width / 4:
        fine = np.linspace(edges[0], edges[-1], 150)
        axes.plot(fine, density((fine - mean) / std) / std, color=INK, linewidth=1, label="Gaussian model")
    for limit in (lower, upper):
        if edges[0] <= limit <= edges[-1]:
            axes.axvline(limit, color=INK, linestyle="--", linewidth=1, label="limit")
    axes.set(yticks=[], xlabel="Flow, MW")
    axes.spines["left"].set_visible(False)


def _cloud(axes: Axes, active: Floats, reactive: Floats, rating: float) -> None:
    if not len(active):
        return
    is_over, centre = np.hypot(active, reactive) > rating, complex(active.mean(), reactive.mean())
    reach = 1.15 * max(np.abs(active + 1j * reactive - centre).max(), abs(rating - abs(centre)), 1e-6 * rating)
    axes.plot(
        active[~is_over],
        reactive[~is_over],
        ".",
        color=SKY,
        ms=3,
        label="AC samples within the rating",
        rasterized=True,
    )
    axes.plot(active[is_over], reactive[is_over], "x", color=RED, ms=3.5, label="beyond it", rasterized=True)
    circle = rating * np.exp(1j * (np.angle(centre) + np.pi * np.linspace(-1, 1, 301) ** 3))
    axes.plot(circle.real, circle.imag, "--", color=INK, linewidth=1, label="rating")
    axes.set(xlim=(centre.real - reach, centre.real + reach), ylim=(centre.imag - reach, centre.imag + reach))
    axes.set(aspect="equal", xlabel="P, MW", ylabel="Q, MVAr")
    whole = axes.inset_axes((0.03 if centre.real > 0 else 0.72, 0.73, 0.25, 0.25))
    whole.add_patch(Circle((0, 0), rating, facecolor="white", edgecolor=INK, linewidth=0.7))
    whole.plot([0, centre.real], [0, centre.imag], "-o", color=BLUE, ms=4, linewidth=0.7, markevery=[1])
    whole.set(xlim=(-1.2 * rating, 1.2 * rating), ylim=(-1.2 * rating, 1.2 * rating), aspect="equal")
    whole.set_axis_off()
