"""The event whose probability a chance constraint bounds, and its deterministic equivalent."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numvalue import as_numeric
from pyomo.core.expr.visitor import identify_variables, replace_expressions
from scipy.optimize import brentq, minimize_scalar
from scipy.special import ndtri

from ccopf.chance.interval import check_epsilon, probability
from ccopf.errors import InputError, excerpt
from ccopf.pyomo.ambiguity import Box, Scenarios
from ccopf.pyomo.gaussian import Expression, Random, check_certain, decompose, value_of
from ccopf.pyomo.pieces import Pieces

Ambiguity = Box | Scenarios
FAR = 40  # deviations
OUTSIDE = 1e300  # a function's value outside its domain


@dataclass(frozen=True, eq=False)
class Event:
    """lower ≤ y ≤ upper, or else function ≤ 0 with y in the place of its `argument`.

    The function is an expression and not a Python callable, so that Pyomo can clone, pickle and rewrite it.
    """

    y: Expression
    lower: Expression = -np.inf
    upper: Expression = np.inf
    function: Expression = None
    argument: Any = None

    def parts(self) -> tuple[Expression, ...]:
        """The fields in their order, less the absent ones."""
        if self.function is None:
            return self.y, self.lower, self.upper
        return self.y, self.lower, self.upper, self.function, self.argument

    def check(self, epsilon: float, ambiguity: Ambiguity | None) -> Random:
        """Refuse what need not be convex, with parameters and fixed variables at their present values."""
        random = decompose(self.y)
        # With a fixed spread, S_ε alone is needed, which is convex for any ε.
        check_epsilon(epsilon, convex=not random.has_fixed_spread or ambiguity is not None)
        check_certain(self.lower, "a bound")
        check_certain(self.upper, "a bound")
        if self.function is not None:
            check_certain(self.function, "f or g", affine=False)
        if isinstance(ambiguity, Scenarios):
            ambiguity.corners(random)
        return random

    def probability(self, ambiguity: Ambiguity | None, tolerance: float) -> float:
        random = decompose(self.y)
        x, offset = random.evaluate()
        least, most, stds = (ambiguity or Scenarios()).worst(random, x)
        if self.function is None:
            lower = value_of(self.lower) - tolerance
            upper = value_of(self.upper) + tolerance
        else:
            for variable in identify_variables(self.function):
                if variable is not self.argument:
                    value_of(variable)  # refuses one that has no value yet
            lower, upper = _sublevel(lambda y: self._function_value(y) - tolerance, offset + least, stds.max())
        means = offset + np.array([[least], [most]])
        return float(probability(lower, upper, means, stds).min())

    def expand(self, pieces: Pieces, epsilon: float, ambiguity: Ambiguity | None) -> Any:
        """Add the deterministic equivalent. Returns the row whose multiplier is the shadow price."""
        random = self.check(epsilon, ambiguity)
        widening = pieces.variable()
        if self.function is None:
            lower = self.lower - widening if is_bound(self.lower, -np.inf) else None
            upper = self.upper + widening if is_bound(self.upper, np.inf) else None
        else:
            # A convex function is at most 0 on an interval exactly when it is at both ends.
            lower, upper = pieces.variable(), pieces.variable()
            for end in (lower, upper):
                pieces.convex.append(replace_expressions(self.function, {id(self.argument): end}) - widening)

        least, most, std = (ambiguity or Scenarios()).bound(random, pieces)
        offset = random.affine(random.offset)
        score = float(-ndtri(epsilon))
        if lower is not None and upper is not None:
            std = pieces.define(std, 0)
            for mean in [offset + least] if least is most else [offset + least, offset + most]:
                pieces.intervals.append((pieces.define(mean - lower), pieces.define(upper - mean), std, epsilon))
        elif lower is not None:
            pieces.require(offset + least - score * std >= lower)
        elif upper is not None:
            pieces.require(offset + most + score * std <= upper)
        return pieces.require(widening == 0)

    def _function_value(self, y: float) -> float:
        self.argument.set_value(float(y))
        try:
            return min(float(as_numeric(self.function)()), OUTSIDE)
        except (OverflowError, ValueError, ZeroDivisionError, TypeError):
            return OUTSIDE


def is_bound(bound: Expression, endless: float) -> bool:
    """Whether it limits anything. `endless` is the infinity on its own side."""
    if not pyo.is_fixed(bound):
        return True
    value = value_of(bound)
    if value != endless and not np.isfinite(value):
        raise InputError(f"the bound {excerpt(bound)} is {value}; give a number, or None for no bound")
    return value != endless


def _sublevel(f: Callable[[float], float], mean: float, std: float) -> tuple[float, float]:
    """The interval on which a convex function is at most 0, as far as the Gaussian reaches."""
    ends, inside = (mean - FAR * std, mean + FAR * std), mean
    if f(mean) > 0 and std > 0:
        inside = minimize_scalar(f, bounds=ends, method="bounded", options={"xatol": 1e-9 * std}).x
    if f(inside) > 0:
        return np.inf, np.inf
    lower, upper = (end if f(end) <= 0 else brentq(f, inside, end, xtol=1e-12 * std, maxiter=2000) for end in ends)
    return lower, upper
