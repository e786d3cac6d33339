"""Chance constraints as Pyomo components. Each holds with probability at least 1 − epsilon."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import ScalarBlock
from scipy.optimize import brentq, minimize_scalar
from scipy.special import ndtri

from ccopf.chance.interval import check_epsilon, probability
from ccopf.errors import InputError
from ccopf.pyomo.ambiguity import Box, Scenarios
from ccopf.pyomo.gaussian import Expression, check_certain, decompose, value_of
from ccopf.pyomo.pieces import Pieces

Ambiguity = Box | Scenarios
FAR = 40  # deviations


@dataclass(frozen=True, eq=False)
class _Event:
    """lower ≤ y ≤ upper, or else function(y, *arguments) ≤ 0."""

    y: Expression
    lower: Expression = None
    upper: Expression = None
    function: Callable[..., Expression] | None = None
    arguments: tuple[Expression, ...] = ()


class ChanceConstraint(ScalarBlock):
    """Made by the functions of `ccopf.pyomo`. An ordinary solver refuses it, and never silently skips it."""

    def __init__(self, event: _Event, epsilon: float, ambiguity: Ambiguity | None) -> None:
        super().__init__(ctype=ChanceConstraint, concrete=True)
        self.event, self.epsilon, self.ambiguity = event, epsilon, ambiguity
        self.shadow_price: float | None = None  # after `solve`: the gain in objective for each unit of widening
        random = self._checked()
        if isinstance(ambiguity, Scenarios):
            ambiguity.corners(random)

    def probability(self, tolerance: float = 1e-7) -> float:
        """That it holds, at the variables' values and to this tolerance; with an ambiguity set, at the worst."""
        event, random = self.event, decompose(self.event.y)
        x, offset = random.evaluate()
        least, most, stds = (self.ambiguity or Scenarios()).worst(random, x)
        if event.function:
            arguments = [value_of(argument) for argument in event.arguments]
            lower, upper = _sublevel(
                lambda y: _number(event.function, y, *arguments) - tolerance, offset + least, stds.max()
            )
        else:
            lower = -np.inf if event.lower is None else value_of(event.lower) - tolerance
            upper = np.inf if event.upper is None else value_of(event.upper) + tolerance
        return float(probability(lower, upper, offset + np.array([[least], [most]]), stds).min())

    def expand(self, pieces: Pieces) -> Any:
        """Add the deterministic equivalent. Returns the row whose multiplier is the shadow price."""
        event, random = self.event, self._checked()
        widening = pieces.variable()
        lower = None if event.lower is None else event.lower - widening
        upper = None if event.upper is None else event.upper + widening
        if event.function:
            # A convex function is at most 0 on an interval exactly when it is at both ends.
            lower, upper = pieces.variable(), pieces.variable()
            pieces.convex += [event.function(end, *event.arguments) - widening for end in (lower, upper)]
        least, most, std = (self.ambiguity or Scenarios()).bound(random, pieces)
        offset, score = random.affine(random.offset), float(-ndtri(self.epsilon))
        if upper is None:
            pieces.require(offset + least - score * std >= lower)
        elif lower is None:
            pieces.require(offset + most + score * std <= upper)
        else:
            std = pieces.define(std, 0)
            for mean in [offset + least] if least is most else [offset + least, offset + most]:
                pieces.intervals.append((pieces.define(mean - lower), pieces.define(upper - mean), std, self.epsilon))
        return pieces.require(widening == 0)

    def _checked(self) -> Any:
        random = decompose(self.event.y)
        # With a fixed spread, S_ε alone is needed, which is convex for any ε.
        check_epsilon(self.epsilon, convex=not random.has_fixed_spread or self.ambiguity is not None)
        for bound in (self.event.lower, self.event.upper):
            if bound is not None:
                check_certain(bound, "a bound")
        return random


def between(
    lower: Expression, y: Expression, upper: Expression, epsilon: float, ambiguity: Ambiguity | None = None
) -> ChanceConstraint:
    """P(lower ≤ y ≤ upper) for y = xᵀξ + b; with `ambiguity`, for every Gaussian in that set. None is no bound."""
    lower, upper = (None if isinstance(v, float) and v == side * np.inf else v for v, side in ((lower, -1), (upper, 1)))
    if lower is None and upper is None:
        raise InputError("a chance constraint with no bound constrains nothing; give a lower or an upper one")
    return ChanceConstraint(_Event(y, lower, upper), epsilon, ambiguity)


def at_most(
    left: Expression, right: Expression, epsilon: float, ambiguity: Ambiguity | None = None
) -> ChanceConstraint:
    """P(left ≤ right). Either side may be random."""
    return between(None, left - right, 0.0, epsilon, ambiguity)


def at_least(
    left: Expression, right: Expression, epsilon: float, ambiguity: Ambiguity | None = None
) -> ChanceConstraint:
    """P(left ≥ right). Either side may be random."""
    return between(0.0, left - right, None, epsilon, ambiguity)


def absolute_within(
    y: Expression, bound: Expression, epsilon: float, ambiguity: Ambiguity | None = None
) -> ChanceConstraint:
    """P(|y| ≤ bound)."""
    return between(-bound, y, bound, epsilon, ambiguity)


def convex_within(
    f: Callable[[Expression], Expression], y: Expression, g: Expression, epsilon: float
) -> ChanceConstraint:
    """P(f(y) + g ≤ 0), for a convex function f of one Pyomo expression, and g convex in the variables."""
    check_certain(g, "g", affine=False)
    return ChanceConstraint(_Event(y, function=lambda y, g: f(y) + g, arguments=(g,)), epsilon, None)


def squares_within(y: Expression, z: Expression, k: Expression, epsilon: float) -> ChanceConstraint:
    """P(y² + z² ≤ k), where only y is random."""
    check_certain(z, "z")
    check_certain(k, "k")
    return convex_within(lambda y: y**2, y, z**2 - k, epsilon)


def univariate_quadratic(
    xi: Expression, b: Expression, d: Expression, k: Expression, epsilon: float
) -> ChanceConstraint:
    """P((ξ + b)² + (ξ + d)² ≤ k), for one Gaussian number ξ. It is convex for every epsilon."""
    for name, expression in (("b", b), ("d", d), ("k", k)):
        check_certain(expression, name)
    event = _Event(xi, function=lambda y, b, d, k: (y + b) ** 2 + (y + d) ** 2 - k, arguments=(b, d, k))
    return ChanceConstraint(event, epsilon, None)


def _number(function: Any, *arguments: float) -> float:
    try:
        return min(float(pyo.value(function(*map(float, arguments)))), 1e300)
    except (OverflowError, ValueError, ZeroDivisionError, TypeError):  # outside its domain
        return 1e300


def _sublevel(f: Callable[[float], float], mean: float, std: float) -> tuple[float, float]:
    """The interval on which a convex function is at most 0, as far as the Gaussian reaches."""
    ends, inside = (mean - FAR * std, mean + FAR * std), mean
    if f(mean) > 0 and std > 0:
        inside = minimize_scalar(f, bounds=ends, method="bounded", options={"xatol": 1e-9 * std}).x
    if f(inside) > 0:
        return np.inf, np.inf
    lower, upper = (end if f(end) <= 0 else brentq(f, inside, end, xtol=1e-12 * std, maxiter=2000) for end in ends)
    return lower, upper
