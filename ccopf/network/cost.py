"""Generator costs in $/h of output in MW."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ccopf.arrays import Floats, Ints, stack


@dataclass(frozen=True, eq=False)
class Cost:
    """A quadratic for each generator, plus the highest of its straight pieces, if it has any."""

    quadratic: Floats
    linear: Floats
    constant: Floats
    piece_owner: Ints  # ascending
    piece_slope: Floats
    piece_intercept: Floats

    def of(self, generators: Ints) -> "Cost":
        """The costs of these generators, given in ascending order."""
        kept = np.isin(self.piece_owner, generators)
        return Cost(
            self.quadratic[generators],
            self.linear[generators],
            self.constant[generators],
            np.searchsorted(generators, self.piece_owner[kept]),
            self.piece_slope[kept],
            self.piece_intercept[kept],
        )

    def total(self, output_mw: Floats) -> Floats:
        """The cost of the outputs along the last axis."""
        total = output_mw**2 @ self.quadratic + output_mw @ self.linear + self.constant.sum()
        if len(self.piece_owner):
            lines = output_mw[..., self.piece_owner] * self.piece_slope + self.piece_intercept
            starts = np.unique(self.piece_owner, return_index=True)[1]
            total = total + np.maximum.reduceat(lines, starts, axis=-1).sum(axis=-1)
        return total

    def each(self, output_mw: Floats) -> Floats:
        """The cost of each generator at its output."""
        highest = np.zeros(len(output_mw))
        highest[self.piece_owner] = -np.inf
        np.maximum.at(highest, self.piece_owner, output_mw[self.piece_owner] * self.piece_slope + self.piece_intercept)
        return (self.quadratic * output_mw + self.linear) * output_mw + self.constant + highest

    def marginal(self, output_mw: Floats, step_mw: float) -> tuple[Floats, Floats]:
        """The slopes a little below and a little above these outputs, which differ at a kink."""
        owner, smooth, slopes = self.piece_owner, self.linear + 2 * self.quadratic * output_mw, []
        if not len(owner):
            return smooth, smooth
        for side in (-step_mw, step_mw):
            order = np.lexsort((-(output_mw[owner] + side) * self.piece_slope - self.piece_intercept, owner))
            owners, first = np.unique(owner[order], return_index=True)
            slopes.append(smooth.copy())
            slopes[-1][owners] += self.piece_slope[order[first]]
        return slopes[0], slopes[1]

    def expected(self, mean_mw: Floats, std_mw: Floats) -> float:
        """Σ c₂(p² + σ²) + c₁p + c₀, with the straight pieces charged at the mean output p."""
        return float(self.total(mean_mw) + self.quadratic @ std_mw**2)


def linear_cost(price: float, count: int) -> Cost:
    """The same price a MWh for each of `count` things."""
    zero, none = np.zeros(count), np.zeros(0)
    return Cost(zero, zero + price, zero, none.astype(np.int64), none, none)


def join_costs(parts: Sequence[Cost]) -> Cost:
    """The costs of several lists of things, one list after another."""
    starts = np.cumsum([0] + [len(part.linear) for part in parts])
    moved = [replace(part, piece_owner=part.piece_owner + start) for part, start in zip(parts, starts, strict=False)]
    return stack(*moved)
