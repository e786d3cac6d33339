"""The random vector ξ as a Pyomo component, and expressions of the form xᵀξ + b."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from numpy.typing import ArrayLike
from pyomo.common.collections import ComponentMap
from pyomo.core.base.var import IndexedVar
from pyomo.core.expr.visitor import identify_variables
from pyomo.repn import generate_standard_repn

from ccopf.arrays import Floats
from ccopf.errors import InputError, excerpt

Expression = Any  # a number, a Pyomo variable, or an expression of them


class RandomVector(IndexedVar):
    """A kind of component of its own, so that what scales, fixes or relaxes all of a model's Vars leaves ξ alone."""

    @property
    def active(self) -> bool:
        """Never, as it is not for a solver to decide. Writers refuse an active component of a kind new to them."""
        return False


class Gaussian(RandomVector):
    """ξ ~ N(mean, covariance), indexed from 0. Use `xi[k]` inside chance constraints as if it were a number.

    Parameters
    ----------
    mean : array_like, shape (n,)
        In any unit, such as MW.
    covariance : array_like, shape (n, n)
        Positive semidefinite, in the square of that unit.

    Examples
    --------
    >>> import pyomo.environ as pyo
    >>> from ccopf.pyomo import Gaussian, at_most
    >>> model = pyo.ConcreteModel()
    >>> model.xi = Gaussian(mean=[0, 0], covariance=[[9, 0], [0, 16]])
    >>> round(at_most(model.xi[0] + model.xi[1], 5, epsilon=0.05).probability(), 4)
    0.8413
    """

    def __init__(self, mean: ArrayLike, covariance: ArrayLike) -> None:
        self.mean = np.array(mean, dtype=float, ndmin=1)
        if self.mean.ndim != 1 or not np.isfinite(self.mean).all():
            raise InputError("the mean must be a vector of finite numbers")
        self.root = covariance_root(covariance, len(self.mean))
        self.unattached: dict[int, Expression] = {}  # the y of each chance constraint that is in no model yet
        super().__init__(range(len(self.mean)), ctype=RandomVector)


def covariance_root(covariance: ArrayLike, size: int) -> Floats:
    """L with LLᵀ equal to the covariance, which may be singular."""
    matrix = np.array(covariance, dtype=float, ndmin=2)
    if matrix.shape != (size, size) or not np.isfinite(matrix).all():
        raise InputError(f"the covariance must be a {size} × {size} matrix of finite numbers, to fit the mean")
    # In terms of correlations, so that a small variance is not lost beside a large one.
    std = np.sqrt(np.abs(np.diag(matrix)))
    scale = np.where(std > 0, std, 1)
    scaled = matrix / np.outer(scale, scale)
    if not np.allclose(scaled, scaled.T, atol=1e-9, rtol=0):
        raise InputError("the covariance is not symmetric; correct it")
    values, vectors = np.linalg.eigh(scaled)
    if values.min(initial=0) < -1e-9 * size:
        raise InputError(
            f"the covariance is not positive semidefinite (eigenvalue {np.linalg.eigvalsh(matrix)[0]:.3g}), "
            "so no random vector has it; correct it"
        )
    return std[:, None] * vectors * np.sqrt(np.where(values > 1e-14, values, 0))


@dataclass(frozen=True, eq=False)
class Random:
    """xᵀξ + b, where x = coefficients · (variables, 1) and b = offset · (variables, 1)."""

    xi: Gaussian | None
    variables: list[Any]
    coefficients: Floats
    offset: Floats

    @property
    def mean(self) -> Floats:
        return np.zeros(0) if self.xi is None else self.xi.mean

    @property
    def root(self) -> Floats:
        return np.zeros((0, 0)) if self.xi is None else self.xi.root

    @property
    def has_fixed_spread(self) -> bool:
        return not self.coefficients[:, :-1].any()

    def affine(self, weights: Floats) -> Expression:
        terms = zip(weights[:-1].tolist(), self.variables, strict=True)
        return pyo.quicksum((weight * variable for weight, variable in terms if weight), start=float(weights[-1]))

    def evaluate(self) -> tuple[Floats, float]:
        """x and b at the variables' values."""
        point = np.array([*map(value_of, self.variables), 1.0])
        return self.coefficients @ point, float(self.offset @ point)


def value_of(expression: Expression) -> float:
    found = pyo.value(expression, exception=False)
    if found is None:
        raise InputError(f"{excerpt(expression)} has no value yet; solve the model first")
    return float(found)


def is_random(variable: Any) -> bool:
    return isinstance(variable.parent_component(), Gaussian)


def decompose(expression: Expression) -> Random:
    """With parameters and fixed variables at their present values."""
    for variable in identify_variables(expression):
        if is_random(variable) and (variable.fixed or variable.bounds != (None, None) or not variable.is_continuous()):
            raise InputError(
                f"{variable.name} is Gaussian, so it cannot be fixed, bounded or given a domain; "
                "change its mean and covariance instead"
            )
    repn = generate_standard_repn(expression, quadratic=True)
    products = list(zip(repn.quadratic_coefs, repn.quadratic_vars, strict=True))
    if repn.nonlinear_expr is not None or any(is_random(a) == is_random(b) for _, (a, b) in products):
        raise InputError(
            f"{excerpt(expression, 80)} is not affine in the random vector with coefficients affine in the "
            "variables, so its chance constraint need not be convex; write it as xᵀξ + b"
        )
    terms: list[tuple[float, Any, Any]] = [(repn.constant, None, None)]
    terms += [
        (c, v, None) if is_random(v) else (c, None, v) for c, v in zip(repn.linear_coefs, repn.linear_vars, strict=True)
    ]
    terms += [(c, a, b) if is_random(a) else (c, b, a) for c, (a, b) in products]
    vectors = list({id(xi.parent_component()): xi.parent_component() for _, xi, _ in terms if xi is not None}.values())
    if len(vectors) > 1:
        raise InputError(f"{excerpt(expression, 80)} mixes several Gaussian vectors; join them into one")
    column = ComponentMap()
    for _, _, variable in terms:
        if variable is not None:
            column.setdefault(variable, len(column))
    table = np.zeros((sum(len(vector.mean) for vector in vectors) + 1, len(column) + 1))
    for weight, xi, variable in terms:
        table[-1 if xi is None else xi.index(), -1 if variable is None else column[variable]] += weight
    if not np.isfinite(table).all():
        raise InputError(f"{excerpt(expression, 80)} holds a number that is not finite; correct it")
    return Random(vectors[0] if vectors else None, list(column), table[:-1], table[-1])


def check_certain(expression: Expression, role: str, affine: bool = True) -> None:
    if any(map(is_random, identify_variables(expression))):
        raise InputError(f"{role} holds the random vector, which only a chance constraint's random term may")
    if affine and not generate_standard_repn(expression, quadratic=False).is_linear():
        raise InputError(
            f"{role}, {excerpt(expression, 80)}, is not affine in the variables; give it a variable of its own"
        )
