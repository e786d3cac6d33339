"""Limits that can measure their own violation and give a cut.

A limit holds when g(d, t) ≤ h, where d is its mean less the centre of its interval, t its share of the
response and h half the interval's width. g is convex. A `Margin` is a g; all else is common to every model.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from ccopf.arrays import Bools, Floats, Ints, ratio
from ccopf.chance.formulations import Formulation

_NO_BOUND = 1e18  # stands for an open side, so that its weight of zero gives no NaN
FAR = 1e13  # a mean this far out draws the tangent that sees one side only


@dataclass(frozen=True, eq=False)
class Spread:
    """σ_Ω, c and r of each limit."""

    total: Floats
    aligned: Floats
    residual: Floats

    def std(self, share: Floats) -> Floats:
        return np.sqrt((self.total * share - self.aligned) ** 2 + self.residual**2)

    def tangent(self, index: Ints, share: Floats) -> tuple[Floats, Floats]:
        """σ and dσ/dt of these limits. At σ = 0 the slope is the one to the right, where α lies."""
        total = self.total[index]
        along = total * share - self.aligned[index]
        std = np.hypot(along, self.residual[index])
        return std, total * ratio(along, std, 1.0)


@dataclass(frozen=True, eq=False)
class Support:
    """The tangent g(d, t) ≥ on_offset·d + on_share·t + constant, and the weight of σ in it."""

    on_offset: Floats
    on_share: Floats
    constant: Floats
    on_std: Floats


class Margin(Protocol):
    def support(self, index: Ints, offset: Floats, share: Floats) -> Support:
        """The tangents of these limits at these points."""

    def ceiling(self, share: Floats) -> Floats:
        """A cheap upper bound on g − |d|, for every limit."""


@dataclass(frozen=True, eq=False)
class Cuts:
    """on_mean·m + on_share·t ≤ bound, scaled so that widening the interval by 1 MW a side adds 1 to the bound."""

    limit: Ints
    on_mean: Floats
    on_share: Floats
    bound: Floats
    on_std: Floats

    def excess(self, mean: Floats, share: Floats) -> Floats:
        return self.on_mean * mean + self.on_share * share - self.bound


@dataclass(frozen=True, eq=False)
class Limits:
    lower: Floats
    upper: Floats
    margin: Margin

    def bounds(self, index: Ints) -> tuple[Floats, Floats]:
        """These limits' intervals, with a finite stand-in for an open side."""
        return self._finite[0][index], self._finite[1][index]

    def centre(self, index: Ints) -> Floats:
        return self._finite[2][index]

    @cached_property
    def _finite(self) -> tuple[Floats, Floats, Floats]:
        lower, upper = np.maximum(self.lower, -_NO_BOUND), np.minimum(self.upper, _NO_BOUND)
        return lower, upper, (lower + upper) / 2

    def right_side(self, index: Ints, a: Floats) -> Floats:
        """The b with which a·d + k·σ ≤ h reads a·m + k·σ ≤ b. It is infinite for a tangent on an open side."""
        lower, upper = self.bounds(index)
        bound = (1 + a) / 2 * upper - (1 - a) / 2 * lower
        return np.where(bound < _NO_BOUND / 1e3, bound, np.inf)

    def cuts(self, index: Ints, mean: Floats, share: Floats) -> Cuts:
        """The tangent cuts of these limits at these points."""
        support = self.margin.support(index, mean - self.centre(index), share)
        bound = self.right_side(index, support.on_offset) - support.constant
        return Cuts(index, support.on_offset, support.on_share, bound, support.on_std)

    def excess(self, mean: Floats, share: Floats, room: float | Floats = 0.0) -> Floats:
        """The MW by which each interval must widen on both sides for its limit to hold.

        A limit with more than `room` to spare gets a quick upper bound instead, which is below −`room` too.
        """
        excess = np.maximum(mean - self.upper, self.lower - mean) + self.margin.ceiling(share)
        near = np.flatnonzero(excess > -room)
        if len(near):
            excess[near] = self.cuts(near, mean[near], share[near]).excess(mean[near], share[near])
        return excess


@dataclass(frozen=True, eq=False)
class GaussianMargin:
    formulation: Formulation
    spread: Spread
    epsilon: Floats  # of each limit

    @cached_property
    def widest(self) -> float:
        """No limit asks for more deviations than this: a mean at the centre needs the most."""
        return float(self.formulation.tangent(np.zeros(1), np.full(1, self.epsilon.min(initial=0.5)))[1][0])

    def support(self, index: Ints, offset: Floats, share: Floats) -> Support:
        std, slope = self.spread.tangent(index, share)
        a, k = self.formulation.tangent(ratio(np.abs(offset), std, np.inf), self.epsilon[index])
        return Support(np.copysign(a, offset), k * slope, k * (std - slope * share), k)

    def ceiling(self, share: Floats) -> Floats:
        return self.widest * self.spread.std(share)


def budget_mask(sizes: Floats, budget: int) -> Bools:
    """Marks the `budget` largest along the last axis: those that move in the worst case of a budgeted box."""
    if budget >= sizes.shape[-1]:
        return np.ones(sizes.shape, dtype=bool)
    mask = np.zeros(sizes.shape, dtype=bool)
    np.put_along_axis(mask, np.argpartition(-sizes, budget, axis=-1)[..., :budget], True, axis=-1)
    return mask
