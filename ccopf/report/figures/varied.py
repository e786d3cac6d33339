"""How cost and reliability follow the options that a sweep varies."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from ccopf.errors import InputError
from ccopf.options.declared import DECLARED
from ccopf.report.figures.style import SERIES, in_percent, legend_below, panels, styled
from ccopf.report.text.sweeps import heading, value_text
from ccopf.results.sweep import Sweep, has_penalties, table_with_penalties

NAMED_CURVES = 10

Curve = tuple[str, pd.DataFrame, dict[str, Any]]  # its label, its points and its look


def varied_options(sweep: Sweep) -> list[str]:
    """Those besides formulation, ε and β that take more than one value."""
    names = [*sweep.varied, "system_epsilon"]
    return [name for name in names if name in sweep.table and sweep.table[name].nunique() > 1]


def cost_label(sweep: Sweep) -> str:
    return "Expected cost with penalties, $/h" if has_penalties(sweep) else "Expected cost, $/h"


def curves(table: pd.DataFrame, settings: list[str]) -> list[Curve]:
    """One for each combination of these settings."""
    differing = [name for name in settings if table[name].nunique(dropna=False) > 1] or settings[-1:]
    groups = [points for _, points in table.groupby(differing, sort=False, dropna=False)]
    # Where there are too many to name, their shade gives their order and the legend names a few.
    named = np.linspace(0, len(groups) - 1, NAMED_CURVES).round()
    found = []
    for at, points in enumerate(groups):
        first = {name: points[name].iloc[0] for name in differing}
        label = ", ".join(_setting(name, value) for name, value in first.items() if pd.notna(value))
        colour: Any
        colour, marker = SERIES[at % len(SERIES)]
        if len(groups) > len(SERIES):
            colour = colormaps["viridis"](0.9 * at / (len(groups) - 1))
        found.append((label if at in named else "", points, {"color": colour, "marker": marker, "linewidth": 1.2}))
    return found


def _setting(name: str, value: Any) -> str:
    return value if name == "formulation" else f"{heading(name)} = {value_text(name, value)}"


@styled
def varied(sweep: Sweep) -> Figure:
    """Cost, and how often some limit failed, against the first varied option. Each value of a second has a curve.

    Parameters
    ----------
    sweep : Sweep
        One that was given `vary`, or a list for `system_epsilon`.

    Examples
    --------
    >>> import ccopf
    >>> swept = ccopf.sweep("case5_pjm", vary={"wind_share": [0.1, 0.2], "wind_std": [0.2, 0.3]}, samples=0)
    >>> ccopf.plots.varied(swept).savefig("varied.png")
    """
    names, table = varied_options(sweep), table_with_penalties(sweep)
    if not names:
        raise InputError("this sweep varies no option but epsilon, beta and the formulation; run one with --vary")
    if table["cost"].isna().all():
        raise InputError("no point of this sweep has a dispatch, so there are no costs to plot")
    along, *others = names
    is_tested = table["any_violation_rate"].notna().any()
    is_numeric = table[along].dtype.kind in "iuf"
    table = table.assign(position=table[along] if is_numeric else table[along].astype(str))

    figure, areas = panels(1, 1 + int(is_tested), 4.1, sharex=True)
    for row, (label, points, look) in enumerate(curves(table, [*others, "epsilon", "beta", "formulation"])):
        points = points.sort_values(along) if is_numeric else points
        for axes, column in zip(areas, ("cost", "any_violation_rate"), strict=False):
            axes.plot(points["position"], points[column], label=label, ms=4.5, **look)
        # Crosses along the top mark the points with no dispatch, a row for each curve.
        if len(missing := points["position"][points["cost"].isna()]):
            heights = np.full(len(missing), 0.98 - 0.025 * (row % 5))
            areas[0].plot(missing, heights, "x", color=look["color"], transform=areas[0].get_xaxis_transform())
    if table["cost"].isna().any():
        areas[0].plot([], [], "x", color="black", label="no dispatch")
        areas[0].margins(y=0.2)

    areas[0].set(title="What it costs", ylabel=cost_label(sweep))
    areas[0].yaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    for axes in areas[1:]:
        axes.set(title="How often some limit failed", ylabel="Observed rate")
        axes.set_ylim(0, 1.1 * table["any_violation_rate"].max() or 0.01)
        in_percent(axes.yaxis)
    for axes in areas:
        _option_axis(axes, along, table[along])
    legend_below(figure, areas[0])
    return figure


def _option_axis(axes: Axes, name: str, values: pd.Series) -> None:
    unit = DECLARED[name].kind.unit
    axes.set_xlabel(heading(name) + (f", {unit}" if "$" in unit else ""))
    axes.grid()
    if values.dtype.kind not in "iuf":
        return
    if values.min() > 0 and values.max() > 50 * values.min():
        axes.set_xscale("log")
    elif values.dtype.kind != "f":
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    if unit == "probability":
        in_percent(axes.xaxis)
