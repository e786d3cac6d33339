"""A season's periods along an axis."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ccopf.arrays import Floats, Ints
from ccopf.errors import printable
from ccopf.report.figures.style import PINK, RED
from ccopf.report.text.season import least_unsafe, times_of
from ccopf.results.series import Series

MOST_GROUPS, TICKS = 400, 6
_SIZES = (1, 2, 3, 6, 12, 24, 48, 96, 168, 288)  # that divide a day or make whole days, in the usual time steps


@dataclass(frozen=True, eq=False)
class Groups:
    """Runs of `size` periods. A group with no figure is a gap in the curve."""

    size: int
    group: Ints  # of each period
    edges: Floats  # on the axis of period numbers

    @property
    def caption(self) -> str:
        return f", as the mean of each {self.size} periods" * (self.size > 1)

    def steps(self, axes: Axes, values: pd.Series, statistic: str = "mean", **look: Any) -> None:
        heights = self.of(values, statistic)
        if not np.isnan(heights).all():
            look.setdefault("linewidth", 1.1)
            axes.plot(self._corners, np.repeat(heights, 2), **look)

    def band(self, axes: Axes, values: pd.Series, **look: Any) -> None:
        if self.size > 1:
            low, high = (np.repeat(self.of(values, end), 2) for end in ("min", "max"))
            axes.fill_between(self._corners, low, high, alpha=0.3, linewidth=0, **look)

    def of(self, values: pd.Series, statistic: str) -> Floats:
        return values.astype(float).groupby(self.group).agg(statistic).to_numpy()

    @property
    def _corners(self) -> Floats:
        return np.repeat(self.edges, 2)[1:-1]


def group_periods(series: Series) -> Groups:
    numbers = series.periods["period"].to_numpy()
    least = -(-len(numbers) // MOST_GROUPS)
    size = next((size for size in _SIZES if size >= least), least)
    return Groups(size, np.arange(len(numbers)) // size, np.append(numbers[::size], numbers[-1] + 1) - 0.5)


def mark_periods(axes: Axes, series: Series, groups: Groups) -> None:
    """On the axis itself, each group that holds a period with no dispatch, or with the least unsafe one."""
    middles = (groups.edges[:-1] + groups.edges[1:]) / 2
    for is_marked, label, marker, colour, height in (
        (series.periods["status"] != "optimal", "no dispatch", "x", RED, 0.0),
        (least_unsafe(series), "least unsafe dispatch", "^", PINK, 0.06),
    ):
        if len(at := middles[groups.of(is_marked, "max") > 0]):
            look: dict[str, Any] = {"color": colour, "ms": 5, "mew": 1.2, "clip_on": False, "zorder": 5}
            axes.plot(at, np.full(len(at), height), marker, transform=axes.get_xaxis_transform(), label=label, **look)


def _to_the_minute(time: object) -> str:
    return re.sub(r"(\d:\d\d):00$", r"\1", printable(time)[:19])


def label_periods(axes: Axes, series: Series) -> None:
    periods = series.periods
    numbers = periods["period"].to_numpy()
    rows = np.unique(np.linspace(0, len(periods) - 1, TICKS).round().astype(int))
    below = [f"\n{_to_the_minute(time)}" * bool(time) for time in times_of(periods.iloc[rows])]
    axes.set_xticks(numbers[rows], [f"{number:,}{time}" for number, time in zip(numbers[rows], below, strict=True)])
    axes.set(xlim=(numbers[0] - 0.5, numbers[-1] + 0.5), xlabel="Period")
