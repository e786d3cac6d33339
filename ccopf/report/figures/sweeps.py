"""What reliability costs, over a sweep."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from ccopf.errors import InputError
from ccopf.report.figures.style import GREY, in_percent, legend_below, panels, styled
from ccopf.report.figures.varied import cost_label, curves, varied_options
from ccopf.report.text.phrases import level
from ccopf.report.text.sweeps import heading, value_text
from ccopf.results.sweep import Sweep, table_with_penalties


@styled
def cost_curves(sweep: Sweep) -> Figure:
    """Cost with penalties against the promised ε and, if the sweep was validated, against the worst observed rate.

    Parameters
    ----------
    sweep : Sweep
        One over epsilon. Each formulation, and each value of a varied option, has a curve.

    Examples
    --------
    >>> import ccopf
    >>> swept = ccopf.sweep("case5_pjm", epsilon=[0.01, 0.05, 0.1], samples=0)
    >>> ccopf.plots.cost_curves(swept).savefig("cost_curves.png")
    """
    table = table_with_penalties(sweep).query("status == 'optimal'")
    if table.empty:
        raise InputError("no point of this sweep has a dispatch, so there are no costs to plot")
    table = table.assign(rate=table[["max_branch_violation_rate", "max_generator_violation_rate"]].max(axis=1))
    figure, areas = panels(1, 1 + table["rate"].notna().any(), 4.1, sharey=True)
    promising = table[table["formulation"] != "deterministic"]
    for at, (name, points, look) in enumerate(curves(promising, [*varied_options(sweep), "formulation"])):
        label = f"{name}, best β" if name and points["beta"].nunique() > 1 else name
        best = points.loc[points.groupby("epsilon")["cost"].idxmin()]
        # The first curve's markers are large and hollow, so that a curve that coincides with it still shows.
        look |= {"ms": 4.5, "zorder": 2} if at else {"ms": 7.5, "zorder": 3, "mfc": "none"}
        for axes, column in zip(areas, ("epsilon", "rate"), strict=False):
            axes.plot(best[column], best["cost"], label=label, **look)
    plain = (table["cost"] - table["premium"]).combine_first(table["cost"][table["formulation"] == "deterministic"])
    for axes, column in zip(areas, ("epsilon", "rate"), strict=False):
        for cost in plain.dropna().round(2).unique():
            axes.axhline(cost, color=GREY, linestyle="--", linewidth=1, label="deterministic")
        _probability_axis(axes, table[column][table["formulation"] != "deterministic"])
        axes.grid()
    areas[0].set(xlabel="Promised ε", ylabel=cost_label(sweep), title="What the promise costs")
    areas[0].yaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    for axes in areas[1:]:
        axes.set(
            xlabel="Observed rate of the worst branch or generator", title="What the reliability that was seen costs"
        )
    legend_below(figure, areas[0])
    return figure


@styled
def beta_map(sweep: Sweep) -> Figure:
    """For `quadratic`, what each β costs above the best one at the same ε.

    Parameters
    ----------
    sweep : Sweep
        One over beta. If it varies other options too, their first values are drawn.

    Examples
    --------
    >>> import ccopf
    >>> swept = ccopf.sweep("case5_pjm", beta=[0.5, 0.9], samples=0)
    >>> ccopf.plots.beta_map(swept).savefig("beta_map.png")
    """
    table = table_with_penalties(sweep).dropna(subset="beta").drop_duplicates(["beta", "epsilon"])
    at_first = [f", at {heading(name)} = {value_text(name, sweep.table[name].iloc[0])}" for name in sweep.varied]
    if table["cost"].isna().all():
        raise InputError("this sweep has no solved point with a beta; sweep over --beta first")
    cost, status = (table.pivot(index="beta", columns="epsilon", values=name) for name in ("cost", "status"))
    extra = (cost - cost.min()).to_numpy(float)
    figure, (axes,) = panels(1, 1, min(1.5 + 0.42 * len(cost), 7))
    top = max(np.nanmax(extra), 1e-5 * abs(table["cost"].min()), 1e-9)
    scale = PowerNorm(0.6, 0, top)
    image = axes.imshow(extra, colormaps["Blues"].with_extremes(bad="#E8EAED"), scale, aspect="auto", origin="lower")
    has_room = cost.shape[0] <= 14 and cost.shape[1] <= 10
    for (row, column), value in np.ndenumerate(extra):
        if np.isnan(value):
            text = str(status.iloc[row, column]).replace("nan", "") if has_room else ""
        elif row == np.nanargmin(extra[:, column]):
            text = f"★ {cost.iloc[row, column]:,.0f}" if has_room else "★"
        else:
            text = f"+{value:,.{0 if value >= 100 else 2}f}" if has_room else ""
        axes.text(column, row, text, ha="center", va="center", color="white" if value > 0.45 * top else "black")
    _label(axes.xaxis, [level(value) for value in cost.columns])
    _label(axes.yaxis, [f"{value:g}" for value in cost.index])
    axes.set(
        xlabel="ε",
        ylabel="β, the share of ε for active power",
        title="★ marks the best β for each ε, with its cost in $/h" + "".join(at_first),
    )
    figure.colorbar(image, label="$/h above the best β")
    return figure


def _probability_axis(axes: Axes, values: pd.Series) -> None:
    if values.min() > 0 and values.max() > 8 * values.min():
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if values.max() < 500 * values.min() else (1,)))
        axes.xaxis.set_minor_formatter(NullFormatter())
    in_percent(axes.xaxis)


def _label(axis: Axis, names: list[str]) -> None:
    step = -(-len(names) // 14)
    axis.set_ticks(range(0, len(names), step), names[::step])
