"""Limits that hold on samples, whatever their distribution.

A limit may spend its allowed violations above or below. Each split asks for room of so many deviations on
either side, and the convex hull of those demands is a set of tangents a·d + k·σ ≤ h, like the Gaussian's.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ccopf.arrays import Floats, Ints
from ccopf.chance.limits import Spread, Support
from ccopf.dc.model.limits.rows import Rows
from ccopf.network.grid import positions

SLOPES = np.sin(np.linspace(-np.pi / 2, np.pi / 2, 25))  # the a of the tangents


@dataclass(frozen=True, eq=False)
class EmpiricalMargin:
    spread: Spread
    factors: Floats  # k, with a row a limit and a column for each of SLOPES

    def support(self, index: Ints, offset: Floats, share: Floats) -> Support:
        std, slope = self.spread.tangent(index, share)
        best = np.argmax(offset[:, None] * SLOPES + std[:, None] * self.factors[index], axis=1)
        k = self.factors[index, best]
        return Support(SLOPES[best], k * slope, k * (std - slope * share), k)

    def ceiling(self, share: Floats) -> Floats:
        return self.factors.max(axis=1) * self.spread.std(share)


@dataclass(frozen=True, eq=False)
class EmpiricalRule:
    """A row that has no factors here gets no margin."""

    keys: Ints
    factors: Floats

    def __call__(self, rows: Rows) -> EmpiricalMargin:
        own = positions(self.keys, rows.key)
        return EmpiricalMargin(rows.spread, np.where(own[:, None] >= 0, self.factors[own], 0))


def splits(highest: Floats, lowest: Floats, allowed: Ints) -> tuple[Floats, Floats]:
    """The room that each row needs above and below if 0, 1, … of its `allowed` violations pass above.

    `highest` and `lowest` are its largest deviations upward and downward, in falling order.
    """
    passing = np.minimum(np.arange(allowed.max(initial=0) + 1), allowed[:, None])
    return np.take_along_axis(highest, passing, 1), np.take_along_axis(lowest, allowed[:, None] - passing, 1)


def hull_factors(above: Floats, below: Floats) -> Floats:
    """k for each slope. It is never negative, or a limit would not be convex in its share."""
    least = [((1 + a) / 2 * above + (1 - a) / 2 * below).min(axis=1) for a in SLOPES]
    return np.maximum(np.column_stack(least), 0)


def gaussian_factors(rate: float) -> Floats:
    """The first guess, for a limit that has not yet come near its limit."""
    above = rate * np.linspace(1e-6, 1 - 1e-6, 201)[None]
    return hull_factors(-ndtri(above), -ndtri(rate - above))[0]
