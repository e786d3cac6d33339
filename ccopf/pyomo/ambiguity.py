"""The paper's uncertainty sets U = U_μ × U_Σ, for a Gaussian whose mean and covariance are themselves unsure."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ccopf.arrays import Floats
from ccopf.chance.limits import budget_mask
from ccopf.errors import InputError
from ccopf.pyomo.gaussian import Expression, Random, covariance_root
from ccopf.pyomo.pieces import Pieces

Bounds = tuple[Expression, Expression, Expression]  # on the least and the largest μᵀx, and on the largest σ


@dataclass(frozen=True, eq=False)
class Scenarios:
    """Any mean in the hull of `means`, with any covariance in the hull of `covariances`. The nominal ones count.

    Parameters
    ----------
    means : sequence of array_like, default none
        Other means, each of shape (n,), in the unit of ξ.
    covariances : sequence of array_like, default none
        Other covariances, each of shape (n, n), in the square of that unit.

    Examples
    --------
    >>> import pyomo.environ as pyo
    >>> from ccopf.pyomo import Gaussian, Scenarios, at_most, solve
    >>> model = pyo.ConcreteModel()
    >>> model.xi = Gaussian(mean=[0.0], covariance=[[1.0]])
    >>> model.x = pyo.Var()
    >>> model.goal = pyo.Objective(expr=model.x, sense=pyo.maximize)
    >>> unsure = Scenarios(means=[[1.0]], covariances=[[[4.0]]])
    >>> model.limit = at_most(model.x + model.xi[0], 10, epsilon=0.05, ambiguity=unsure)
    >>> round(solve(model).objective, 3)
    5.71
    """

    means: Sequence[ArrayLike] = ()
    covariances: Sequence[ArrayLike] = ()

    def corners(self, random: Random) -> tuple[Floats, list[Floats]]:
        size = len(random.mean)
        means = [np.array(mean, dtype=float, ndmin=1) for mean in self.means if size]
        if any(mean.shape != (size,) for mean in means):
            raise InputError(f"each scenario's mean must have {size} entries, as the random vector has")
        roots = [covariance_root(covariance, size) for covariance in self.covariances if size]
        return np.array([random.mean, *means]), [random.root, *roots]

    def worst(self, random: Random, x: Floats) -> tuple[float, float, Floats]:
        """The least and the largest μᵀx, and the deviations among which the worst is."""
        means, roots = self.corners(random)
        return (means @ x).min(), (means @ x).max(), np.array([np.linalg.norm(root.T @ x) for root in roots])

    def bound(self, random: Random, pieces: Pieces) -> Bounds:
        means, roots = self.corners(random)
        shifts = [random.affine(mean @ random.coefficients) for mean in means]
        stds = [pieces.std(random, root) for root in roots]
        if len(shifts) == len(stds) == 1:
            return shifts[0], shifts[0], stds[0]
        least, most, widest = pieces.variable(), pieces.variable(), pieces.variable(0)
        for shift in shifts:
            pieces.require(least <= shift)
            pieces.require(most >= shift)
        for std in stds:
            pieces.require(widest >= std)
        return least, most, widest


@dataclass(frozen=True)
class Box:
    """Up to `budget` means may be off by `mean_margin`·σ, and as many σ be larger by the share `std_margin`.

    The extra variance is independent. This is the set of `ccopf solve --mean-margin --std-margin --budget`.

    Parameters
    ----------
    mean_margin : float, default 0
        How far a mean may be off, in standard deviations.
    std_margin : float, default 0
        How much larger a standard deviation may be, as a share of it.
    budget : int, default None
        How many entries of ξ may be off at once. None is all of them.

    Examples
    --------
    >>> import pyomo.environ as pyo
    >>> from ccopf.pyomo import Box, Gaussian, at_most, solve
    >>> model = pyo.ConcreteModel()
    >>> model.xi = Gaussian(mean=[0.0], covariance=[[1.0]])
    >>> model.x = pyo.Var()
    >>> model.goal = pyo.Objective(expr=model.x, sense=pyo.maximize)
    >>> model.limit = at_most(model.x + model.xi[0], 10, epsilon=0.05, ambiguity=Box(mean_margin=0.5))
    >>> round(solve(model).objective, 3)
    7.855
    """

    mean_margin: float = 0.0
    std_margin: float = 0.0
    budget: int | None = None

    def __post_init__(self) -> None:
        budget = self.budget or 0
        if not (self.mean_margin >= 0 and self.std_margin >= 0 and budget >= 0 and budget % 1 == 0):
            raise InputError("the margins of a Box must be 0 or more, and its budget a whole number, 0 or more")

    def worst(self, random: Random, x: Floats) -> tuple[float, float, Floats]:
        moves = np.abs(x) * np.linalg.norm(random.root, axis=1)
        moves = moves[budget_mask(moves, len(x) if self.budget is None else int(self.budget))]
        shift, nominal = self.mean_margin * moves.sum(), np.linalg.norm(random.root.T @ x)
        widest = np.sqrt(nominal**2 + ((1 + self.std_margin) ** 2 - 1) * moves @ moves)
        return random.mean @ x - shift, random.mean @ x + shift, np.array([nominal, widest])

    def bound(self, random: Random, pieces: Pieces) -> Bounds:
        """By duality, the sum of the N largest terms is the least of N·level + Σ (term − level)⁺."""
        mean, _, nominal = Scenarios().bound(random, pieces)
        per_deviation = np.linalg.norm(random.root, axis=1)[:, None] * random.coefficients
        moves = [random.affine(row) for row in per_deviation if row.any()]
        budget = len(moves) if self.budget is None else min(self.budget, len(moves))

        def largest_sum() -> tuple[Expression, list[Expression]]:
            level, rests = pieces.variable(0), [pieces.variable(0) for _ in moves]
            return budget * level + sum(rests), [level + rest for rest in rests]

        shift, sizes = largest_sum()
        for size, move in zip(sizes, moves, strict=True):
            pieces.require(size >= self.mean_margin * move)
            pieces.require(size >= -self.mean_margin * move)
        if not self.std_margin:
            return mean - shift, mean + shift, nominal
        # σ ≥ Σ variances / σ, where each variance / σ is a rotated cone.
        (extra, parts), std, own = largest_sum(), pieces.variable(0), pieces.variable(0)
        factor = ((1 + self.std_margin) ** 2 - 1) ** 0.5
        for part, deviation in zip([own, *parts], [nominal, *(factor * move for move in moves)], strict=True):
            pieces.norm([2 * deviation, part - std], part + std)
        pieces.require(std >= own + extra)
        return mean - shift, mean + shift, std
