"""Draws the paper's comparison of the quadratic constraint's sets, and its nonconvexity, into results/."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ccopf import chance
from ccopf.report.figures.style import BLUE, GREEN, GREY, INK, ORANGE, legend_below, panels, styled

SETS = {
    "exact": (chance.exact_radius, INK, "-"),
    "two-sided, β = ½ (ball)": (chance.split_radius, BLUE, "--"),
    "robust (box)": (chance.robust_radius, ORANGE, "-."),
    "CVaR": (chance.cvar_radius, GREEN, ":"),
}


@styled
def figure() -> Figure:
    """For P((xξ₁)² + (yξ₂)² ≤ 1) ≥ 1 − ε. A radius is homogeneous, so its inverse traces the set's boundary."""
    drawn, (*quadrants, line) = panels(1, 3, 3.7)
    angle = np.linspace(0, np.pi / 2, 181)
    rays = np.column_stack([np.cos(angle), np.sin(angle)])
    for axes, epsilon in zip(quadrants, (0.5, 0.05), strict=True):
        for name, (radius, colour, dashes) in SETS.items():
            edge = rays / radius(np.zeros(2), rays[:, None] * np.eye(2), epsilon).value[:, None]
            axes.plot(*edge.T, dashes, color=colour, linewidth=1.6, label=name)
        axes.set(aspect="equal", xlim=0, ylim=0, xlabel="x", ylabel="y", title=f"The sets at ε = {epsilon}")
    x = np.linspace(0.55, 1.05, 101)
    line.plot(x, 1 - chance.disc_risk(np.zeros(2), np.column_stack([x, 1.6 - x])[:, None] * np.eye(2), 1), color=INK)
    line.axhline(0.545, color=GREY, linestyle="--", linewidth=1)
    line.set(xlabel="x, along y = 1.6 − x", ylabel="Probability", title="Not convex at ε = 0.455")
    legend_below(drawn, *quadrants)
    return drawn


if __name__ == "__main__":
    figure().savefig(Path(__file__).parents[1] / "results" / "quadratic_sets.png", dpi=120)
