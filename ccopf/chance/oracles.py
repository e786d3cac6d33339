"""The paper's three separation oracles for S_ε and its conic hull."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from ccopf.arrays import Bools, Floats, ratio
from ccopf.chance.geometry import contains, nearest_offset, support
from ccopf.chance.interval import check_epsilon, density, floats, risk, tangent
from ccopf.errors import InputError

Plane = tuple[Floats, Floats, Floats]


@dataclass(frozen=True, eq=False)
class Cut:
    """on_x·x + on_y·y ≤ bound·z holds on the whole conic hull. Where `separates`, the point fails it.

    Parameters
    ----------
    on_x, on_y : ndarray
        The weights on x and on y, without unit.
    bound : ndarray
        The weight on z, without unit.
    separates : ndarray of bool
        Whether the point lies outside the set.

    Examples
    --------
    >>> from ccopf import chance
    >>> cut = chance.separate(-1.0, 1.0, epsilon=0.05)
    >>> print(cut.on_x.round(2), cut.on_y.round(2), cut.bound.round(2), cut.separates)
    0.5 -0.5 -1.96 True
    """

    on_x: Floats
    on_y: Floats
    bound: Floats
    separates: Bools


def separate(x: ArrayLike, y: ArrayLike, epsilon: ArrayLike, z: ArrayLike = 1.0, oracle: str = "projection") -> Cut:
    """A cut for each point, by the oracle "gradient", "support" or "projection". The last two touch the set.

    Parameters
    ----------
    x, y : array_like
        The interval's lower and upper end less the mean, in the unit of z.
    epsilon : array_like
        The allowed probability of violation, between 0 and 1. At most 0.5, but for the oracle "projection".
    z : array_like, default 1
        The standard deviation, in any unit.
    oracle : str, default "projection"
        How the cut is found.

    Examples
    --------
    >>> from ccopf import chance
    >>> cut = chance.separate([-1.0, -3.0], 2.0, epsilon=0.05, oracle="support")
    >>> cut.separates.tolist()
    [True, False]
    """
    if oracle not in _ORACLES:
        raise InputError(f"there is no oracle {oracle!r}; use one of {', '.join(_ORACLES)}")
    check_epsilon(epsilon, convex=oracle != "projection")
    x, y, epsilon, z = floats(x, y, epsilon, z)
    outside = ~contains(x, y, epsilon, z)
    is_scaled = outside & (z > 0)
    found = _ORACLES[oracle](ratio(x * is_scaled, z), ratio(y * is_scaled, z), epsilon)
    one_sided = (1.0 * (x > -y), -1.0 * (x <= -y), ndtri(epsilon))
    on_x, on_y, bound = (
        np.where(z < 0, below, np.where(is_scaled, scaled, flat))
        for below, scaled, flat in zip((0.0, 0.0, 1.0), found, one_sided, strict=True)
    )
    return Cut(on_x, on_y, bound, outside)


def _gradient(x: Floats, y: Floats, epsilon: Floats) -> Plane:
    # The risk is convex only for x ≤ 0 ≤ y. A cut from the nearest such point cuts off the given one too.
    x, y = np.minimum(x, 0), np.maximum(y, 0)
    size = density(x) + density(y)
    on_x, on_y = density(x) / size, -density(y) / size
    return on_x, on_y, on_x * x + on_y * y - (risk(x, np.inf) + risk(-np.inf, y) - epsilon) / size


def _support(x: Floats, y: Floats, epsilon: Floats) -> Plane:
    on_x, on_y, _ = _gradient(x, y, epsilon)
    return on_x, on_y, support(on_x, on_y, epsilon)


def _projection(x: Floats, y: Floats, epsilon: Floats) -> Plane:
    a, k = tangent(nearest_offset(x, y, epsilon), epsilon)
    a = np.copysign(a, x + y)
    return (1 + a) / 2, (a - 1) / 2, -k


_ORACLES = {"gradient": _gradient, "support": _support, "projection": _projection}
