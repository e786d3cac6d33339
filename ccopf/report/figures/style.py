"""One look for every figure. The colours are Okabe and Ito's, and no meaning rests on colour alone."""

import functools
from collections.abc import Callable
from decimal import Decimal
from typing import Any, ParamSpec

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from ccopf.arrays import Floats
from ccopf.report.figures.fonts import AnyScriptFigure

BLUE, ORANGE, GREEN, RED, SKY, PINK, GREY, INK = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#56B4E9",
    "#CC79A7",
    "#9AA0A6",
    "#202124",
)
SERIES = list(zip((BLUE, ORANGE, GREEN, RED, PINK, SKY, INK, GREY), "os^DvP*X", strict=True))
WIDTH, NARROW = 9.6, 5.2  # inches; a narrow figure can be read whole on a phone

_SETTINGS: Any = {
    "font.size": 9.5,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,  # spares the search for a place
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-12, 15),
    "grid.color": "#E8EAED",
    "figure.constrained_layout.wspace": 0.06,
    "figure.constrained_layout.hspace": 0.06,
    "legend.frameon": False,
    "text.parse_math": False,
}
Arguments = ParamSpec("Arguments")


def styled(draw: Callable[Arguments, Figure]) -> Callable[Arguments, Figure]:
    @functools.wraps(draw)
    def wrapped(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Figure:
        with matplotlib.rc_context(_SETTINGS):
            figure = draw(*args, **kwargs)
        if isinstance(figure, AnyScriptFigure):
            figure.find_fonts()
        return figure

    return wrapped


def panels(
    rows: int, columns: int, height: float, width: float = WIDTH, **settings: Any
) -> tuple[AnyScriptFigure, list[Axes]]:
    figure = AnyScriptFigure(figsize=(width, height), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False, **settings).flat)


def in_percent(*axes: Axis) -> None:
    for axis in axes:
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{in_full(100 * value, 3)}%"))


def with_commas(*axes: Axis) -> None:
    for axis in axes:
        axis.set_major_formatter(FuncFormatter(lambda value, _: in_full(value, 9)))


def in_full(value: float, digits: int) -> str:
    """As in 6,412 or 0.0064, and never 6.4e+03. Decimals stop at this many significant digits."""
    if abs(value) >= 10 ** (digits - 1):
        return f"{value:,.0f}"
    return f"{Decimal(f'{round(value, 13) + 0.0:.{digits}g}'):,f}"


def name_rows(axes: Axes, names: list[str], slots: int = 0) -> None:
    """One labelled row for each name, the first on top."""
    axes.set_yticks(range(len(names)), names)
    axes.set_ylim(max(len(names), slots, 1) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="x")


def mark_epsilons(axes: Axes, epsilons: Floats, usual: float) -> None:
    """Each row's own ε: one line where they all have the same."""
    if len(set(epsilons)) <= 1:
        axes.axvline(next(iter(epsilons), usual), color=INK, linestyle="--", linewidth=0.9, label="ε")
        return
    rows = np.arange(len(epsilons))
    axes.vlines(epsilons, rows - 0.5, rows + 0.5, color=INK, linestyle="--", linewidth=0.9, label="its ε")


def legend_entries(*sources: Axes) -> dict[str, Any]:
    """Each label once, with its handle."""
    return {label: handle for axes in sources for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)}


def legend_below(figure: Figure, *sources: Axes, columns: int = 5) -> None:
    if entries := legend_entries(*sources):
        figure.legend(
            list(entries.values()), list(entries), loc="outside lower center", ncols=min(len(entries), columns)
        )
