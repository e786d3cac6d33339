"""A season's periods along an axis. The charts are narrow enough to be read whole on a phone.

Their margins are worked out here, as a layout engine would take twice as long as the drawing.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ccopf.arrays import Floats, Ints
from ccopf.errors import InputError
from ccopf.report.figures.fonts import AnyScriptFigure
from ccopf.report.figures.style import NARROW, PINK, RED, legend_entries, with_commas
from ccopf.report.text.periods import least_unsafe, start_times
from ccopf.results.series import Series

MOST_GROUPS, TICKS = 400, 7
_SIZES = (1, 2, 3, 6, 12, 24, 48, 96, 168, 288)  # that divide a day or make whole days, in the usual time steps
_TITLE, _LINE, _CHARACTER = 0.36, 0.2, 0.08  # in inches


@dataclass(frozen=True, eq=False)
class Groups:
    """Runs of `size` periods. A group with no figure is a gap in the curve."""

    size: int
    group: Ints  # of each period
    edges: Floats  # on the axis of period numbers

    @property
    def caption(self) -> str:
        return f" (means of {self.size} periods)" if self.size > 1 else ""

    def steps(self, axes: Axes, values: pd.Series, statistic: str = "mean", **look: Any) -> None:
        heights = self.of(values, statistic)
        if not np.isnan(heights).all():
            look.setdefault("linewidth", 1.1)
            axes.plot(self._corners, np.repeat(heights, 2), **look)

    def band(self, axes: Axes, values: pd.Series, **look: Any) -> None:
        """From the least to the most in each group."""
        if self.size > 1:
            self.fill(axes, self.of(values, "min"), self.of(values, "max"), alpha=0.3, **look)

    def fill(self, axes: Axes, low: Floats, high: Floats, **look: Any) -> None:
        """Between two figures for each group."""
        axes.fill_between(self._corners, np.repeat(low, 2), np.repeat(high, 2), linewidth=0, **look)

    def of(self, values: pd.Series | pd.DataFrame, statistic: str = "mean") -> Floats:
        return values.astype(float).groupby(self.group).agg(statistic).to_numpy()

    @property
    def _corners(self) -> Floats:
        return np.repeat(self.edges, 2)[1:-1]


def group_periods(series: Series) -> Groups:
    if not series.optimal_periods:
        raise InputError("no period of this season has a dispatch, so there is nothing to plot")
    numbers = series.periods["period"].to_numpy()
    least = -(-len(numbers) // MOST_GROUPS)
    size = next((size for size in _SIZES if size >= least), least)
    return Groups(size, np.arange(len(numbers)) // size, np.append(numbers[::size], numbers[-1] + 1) - 0.5)


def time_panels(*heights: float) -> tuple[Figure, list[Axes]]:
    """One above another, with these heights in inches. `finish` makes room for their titles, ticks and legend."""
    figure = AnyScriptFigure(figsize=(NARROW, sum(heights)))
    figure.set_layout_engine("none")
    areas = list(figure.subplots(len(heights), squeeze=False, sharex=True, height_ratios=heights).flat)
    for axes, height in zip(areas, heights, strict=True):
        axes.yaxis.set_major_locator(MaxNLocator(max(round(2.5 * height), 3), steps=[1, 2, 5, 10]))
        axes.grid(axis="y")
        with_commas(axes.yaxis)
    return figure, areas


def finish(figure: Figure, areas: list[Axes], series: Series, groups: Groups) -> Figure:
    _mark_periods(areas[-1], series, groups)
    _label_periods(areas[-1], series)

    bottom = 2.4 * _LINE
    if entries := legend_entries(*areas):
        columns = max(int(NARROW / (0.55 + _CHARACTER * max(map(len, entries)))), 1)
        look: dict[str, Any] = {"handlelength": 1.6, "handletextpad": 0.5, "columnspacing": 1.2, "borderaxespad": 0}
        figure.legend(list(entries.values()), list(entries), loc="lower center", ncols=columns, **look)
        bottom += _LINE * -(-len(entries) // columns)

    labels = [label for axes in areas for label in axes.yaxis.get_major_formatter().format_ticks([*axes.get_yticks()])]
    left = 0.2 + _CHARACTER * max(5, *map(len, labels))
    drawn = figure.get_figheight()
    height = drawn + _TITLE * len(areas) + bottom
    figure.set_figheight(height)
    figure.subplots_adjust(
        left / NARROW, bottom / height, 0.96, 1 - _TITLE / height, hspace=_TITLE * len(areas) / drawn
    )
    return figure


def _mark_periods(axes: Axes, series: Series, groups: Groups) -> None:
    """On the axis itself, each group that holds a period with no dispatch, or with the least unsafe one."""
    middles = (groups.edges[:-1] + groups.edges[1:]) / 2
    for is_marked, label, marker, colour in (
        (series.periods["status"] != "optimal", "no dispatch", "x", RED),
        (least_unsafe(series), "least unsafe", "^", PINK),
    ):
        if len(at := middles[groups.of(is_marked, "max") > 0]):
            look: dict[str, Any] = {"color": colour, "ms": 5, "mew": 1.2, "clip_on": False, "zorder": 5}
            axes.plot(at, np.zeros(len(at)), marker, transform=axes.get_xaxis_transform(), label=label, **look)


def _label_periods(axes: Axes, series: Series) -> None:
    numbers = series.periods["period"].to_numpy()
    starts = start_times(series.periods)
    if starts is None:
        axes.xaxis.set_major_locator(MaxNLocator(TICKS - 1, integer=True, min_n_ticks=1))
        axes.set_xlabel("Period")
    else:
        rows, labels = _round_times(starts)
        axes.set_xticks(numbers[rows] - 0.5, labels)
    axes.set_xlim(numbers[0] - 0.5, numbers[-1] + 0.5)


def _round_times(starts: pd.DatetimeIndex) -> tuple[Ints, list[str]]:
    """The rows that begin a month, a day or some hours, whichever suits the span; and their labels."""
    hours = (starts[-1] - starts[0]) / pd.Timedelta(hours=1)
    if hours > 24 * 100:
        unit, above, below = starts.to_period("M").to_timestamp(), "%b", "%Y"
    elif hours > 48:
        unit, above, below = starts.floor("D"), "%d %b", "%Y"
    else:
        every = next(every for every in (1, 2, 3, 6, 12) if hours < every * TICKS)
        unit, above, below = starts.floor(f"{every}h"), "%H:%M", "%d %b %Y"

    rows = np.flatnonzero(np.append(starts[0] == unit[0], unit[1:] != unit[:-1]))
    if not len(rows):
        rows = np.array([0])
    rows = rows[:: -(-len(rows) // TICKS)]
    first, second = starts[rows].strftime(above), starts[rows].strftime(below)
    return rows, [
        first[at] if at and second[at] == second[at - 1] else f"{first[at]}\n{second[at]}" for at in range(len(rows))
    ]
