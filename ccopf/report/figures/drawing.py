"""Draws a grid with some branches picked out, and labels as much of it as has room."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure

from ccopf.arrays import Bools, Floats, Ints, largest
from ccopf.errors import printable
from ccopf.network.grid import Grid
from ccopf.report.figures.layout import Viewport, find_views
from ccopf.report.figures.style import BLUE, GREEN, GREY, INK, in_percent, legend_below, panels
from ccopf.report.text.names import branch_names, bus_names
from ccopf.report.text.rows import FAILED
from ccopf.results.result import Result
from ccopf.uncertainty.wind import locate

BRANCH_LABELS, BUS_LABELS, NAMED_BUSES = 8, 130, 40
CROWDED = 1000  # buses; more are drawn finer, and as pixels to keep the file small
_COLOURS = ListedColormap(colormaps["magma_r"](np.linspace(0.15, 0.85, 64)))
_BOX = {"boxstyle": "round,pad=0.2", "facecolor": "white", "edgecolor": GREY, "linewidth": 0.5, "alpha": 0.92}
_LEADER = {"arrowstyle": "-", "color": INK, "linewidth": 0.6, "shrinkB": 0}
_SIDES = ((1, 1), (1, -1), (-1, 1), (-1, -1))


def _none() -> Ints:
    return np.zeros(0, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Scene:
    """The arrays have an entry for each branch in service, and the rest are positions among those."""

    grid: Grid
    measure: str
    risk: Floats
    epsilon: Floats
    has_failed: Bools
    binding: Ints = field(default_factory=_none)  # picked out whatever their risk
    lost_branches: Ints = field(default_factory=_none)
    lost_units: Ints = field(default_factory=_none)

    @property
    def picked(self) -> Ints:
        """The riskiest for their ε first."""
        risky = largest(self.risk / self.epsilon, len(self.risk), above=0.01)
        return np.concatenate([risky, np.setdiff1d(self.binding, risky)])


def draw_scene(result: Result, scene: Scene) -> Figure:
    grid = scene.grid
    at_lost_units = np.flatnonzero(np.isin([grid.from_bus, grid.to_bus], grid.generator_bus[scene.lost_units]).any(0))
    centres = np.concatenate([scene.lost_branches, at_lost_units[:1], scene.picked[:200]])
    views = find_views(grid, centres if len(centres) else np.argsort(-scene.risk)[:1])
    rows, columns = -(-max(len(views), 1) // 2), 1 + (len(views) > 1)
    height = 3.6 if grid.bus_count < 20 else 4.8 if grid.bus_count < 60 else 6.2
    figure, areas = panels(rows, columns, 3.7 * rows + 0.4 if columns > 1 else height)

    top = max(scene.epsilon[scene.picked].max(initial=0) or result.epsilon, scene.risk.max(initial=0))
    scale = ScalarMappable(Normalize(0, top), _COLOURS)
    for axes in areas:
        axes.set_axis_off()
    for axes, view in zip(areas, views, strict=False):
        _draw_branches(axes, scene, view, scale)
        _draw_buses(axes, result, scene, view)
        axes.margins(0.08)
        if view.is_map:
            axes.set_aspect("equal", adjustable="datalim")
        if view.centre is not None:
            axes.set_title(f"Around {_branch_label(result, view.centre)}")
    in_percent(figure.colorbar(scale, ax=areas, shrink=0.6, aspect=25, label=scene.measure).ax.yaxis)
    legend_below(figure, *areas)

    figure.find_fonts()
    figure.lay_out()  # labels are placed by the room that the finished layout leaves
    for axes, view in zip(areas, views, strict=False):
        axes.apply_aspect()
        _label(axes, result, scene, view)
    return figure


def _ends(grid: Grid, view: Viewport) -> Floats:
    return np.stack([view.points[grid.from_bus], view.points[grid.to_bus]], axis=1)


def _draw_branches(axes: Axes, scene: Scene, view: Viewport, scale: ScalarMappable) -> None:
    ends = _ends(scene.grid, view)
    is_drawn = ~np.isnan(ends.sum(axis=(1, 2)))
    is_crowded = is_drawn.sum() > CROWDED
    lost = scene.lost_branches[is_drawn[scene.lost_branches]]
    picked = scene.picked[is_drawn[scene.picked]][::-1]
    is_drawn[lost] = False
    width = 0.4 if is_crowded else 0.9
    axes.add_collection(
        LineCollection(list(ends[is_drawn]), colors="#C8CBCF", linewidths=width, zorder=1, rasterized=bool(is_crowded))
    )
    colours = scale.to_rgba(scene.risk[picked])
    axes.add_collection(LineCollection(list(ends[picked]), colors=colours, linewidths=4.5, zorder=3, capstyle="round"))
    axes.add_collection(LineCollection(list(ends[lost]), colors=INK, linewidths=1.6, linestyles="dashed", zorder=3))

    crosses = np.vstack([ends[lost].mean(axis=1), view.points[scene.grid.generator_bus[scene.lost_units]]])
    if np.isfinite(crosses).any():
        axes.plot(*crosses.T, "X", color=INK, mec="white", ms=12, zorder=5, label="lost")


def _draw_buses(axes: Axes, result: Result, scene: Scene, view: Viewport) -> None:
    grid, drawn = scene.grid, np.flatnonzero(~np.isnan(view.points[:, 0]))
    is_crowded = len(drawn) > CROWDED
    responders = grid.generator_bus[result.generators["alpha"] > 1e-3]
    farms = locate(result.model.wind.farms, grid)
    marks: list[tuple[str, Ints, float, dict[str, Any]]] = [
        ("bus", drawn, 2.5, {"marker": "o", "color": GREY, "mew": 0}),
        ("generator", grid.generator_bus, 4.5, {"marker": "s", "color": "white", "mec": INK, "mew": 0.6}),
        ("responds to the wind", responders, 6, {"marker": "s", "color": BLUE}),
        ("wind farm", farms, 8, {"marker": "^", "color": GREEN, "mec": "white", "mew": 0.6}),
    ]
    for label, buses, size, look in marks:
        if len(points := view.points[np.intersect1d(buses, drawn)]):
            look |= {"ms": size / 2, "zorder": 2, "rasterized": True} if is_crowded else {"ms": size, "zorder": 4}
            axes.plot(*points.T, linestyle="none", label=label, **look)


def _branch_label(result: Result, branch: int) -> str:
    return branch_names(result.branches.iloc[[branch]])[0]


def _label(axes: Axes, result: Result, scene: Scene, view: Viewport) -> None:
    """The branches that matter, their buses, the farms' buses, and then any other bus that has room."""
    grid, page = scene.grid, _Page(axes)
    middles = _ends(grid, view).mean(axis=1)
    branches = np.concatenate([scene.lost_branches, scene.picked])
    branches = branches[~np.isnan(middles[branches, 0])][:BRANCH_LABELS]
    ends = np.column_stack([grid.from_bus[branches], grid.to_bus[branches]]).ravel()
    first = np.concatenate([grid.generator_bus[scene.lost_units], ends])
    drawn = np.flatnonzero(~np.isnan(view.points[:, 0]))
    page.keep_clear(np.vstack([view.points[first], middles[branches]]))

    written = set()
    for branch in branches.tolist():
        text = _branch_label(result, branch).partition(" (")[0]
        if scene.has_failed[branch]:
            text += FAILED
        if branch in scene.lost_branches:
            text += " lost"
        if text not in written:  # a transformer's windings share a name
            page.write(text, middles[branch], 8.5, (16, 30, 48, 70), bbox=_BOX, arrowprops=_LEADER, zorder=6)
        written.add(text)

    # A branch's label may cover a bus, but a bus's number beside the wrong one would mislead.
    page.keep_clear(view.points[drawn if len(drawn) <= CROWDED else first])
    others = drawn[:0]
    if len(drawn) <= CROWDED:
        others = np.concatenate([locate(result.model.wind.farms, grid), drawn[:: 1 + len(drawn) // BUS_LABELS]])
    has_label = ~np.isnan(view.points[:, 0]) & ~grid.buses.is_inner
    buses = [bus for bus in dict.fromkeys([*first.tolist(), *others.tolist()]) if has_label[bus]]
    numbers = grid.buses.number[buses[:BUS_LABELS]]
    for bus, number, name in zip(buses, numbers, bus_names(grid.case, numbers), strict=False):
        is_first = bus in first
        look = {"color": INK if is_first else "#5F6368", "zorder": 5}
        is_named = bool(name) and (is_first or len(drawn) <= NAMED_BUSES)
        for text in [f"{number} {printable(name)}", str(number)] if is_named else [str(number)]:
            if page.write(text, view.points[bus], 8 if is_first or len(drawn) < 20 else 7, (3, 6), **look):
                break


class _Page:
    """The room on one panel, in points. Each label takes the first free corner beside its anchor."""

    def __init__(self, axes: Axes) -> None:
        self.axes = axes
        self.per_pixel = 72 / axes.figure.dpi
        self.frame = np.array(axes.bbox.extents) * self.per_pixel
        self.taken = np.zeros((0, 4))  # left, bottom, right and top

    def keep_clear(self, points: Floats) -> None:
        centres = self.axes.transData.transform(points) * self.per_pixel
        self.taken = np.vstack([self.taken, np.hstack([centres - 2, centres + 2])])

    def write(self, text: str, anchor: Floats, size: float, distances: tuple[int, ...], **look: Any) -> bool:
        x, y = self.axes.transData.transform(anchor) * self.per_pixel
        margin = 3 if "bbox" in look else 0
        width, height = 0.62 * size * len(text) + margin, size + margin
        for distance in distances:
            for across, up in _SIDES:
                offset = (across * distance - width * (across < 0), up * distance - height * (up < 0))
                box = np.array([x + offset[0], y + offset[1], x + offset[0] + width, y + offset[1] + height])
                if self._is_free(box):
                    self.taken = np.vstack([self.taken, box + margin * np.array([-1, -1, 0, 0])])
                    settings: dict[str, Any] = {"textcoords": "offset points", "size": size, "va": "bottom"}
                    self.axes.annotate(text, tuple(anchor), offset, **settings, **look).set_in_layout(False)
                    return True
        return False

    def _is_free(self, box: Floats) -> bool:
        is_inside = (box[:2] >= self.frame[:2]).all() and (box[2:] <= self.frame[2:]).all()
        overlaps = (box[:2] < self.taken[:, 2:]).all(axis=1) & (box[2:] > self.taken[:, :2]).all(axis=1)
        return bool(is_inside and not overlaps.any())
