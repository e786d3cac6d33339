"""The probability that a Gaussian lies in an interval, and the quantile that turns it into a constraint."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erf, log_ndtr, ndtr, ndtri

from ccopf.arrays import Floats, ratio
from ccopf.errors import InputError

FAR_OFFSET = 40.0  # deviations off centre, beyond which the far tail is zero in double precision
ONE_SIDED = 20.0  # the far tail is e^(−2·this) of the near one


def floats(*values: ArrayLike) -> tuple[Floats, ...]:
    """The arguments as float arrays of one shape."""
    arrays = tuple(np.asarray(value, dtype=float) for value in values)
    is_alike = len({array.shape for array in arrays}) == 1  # as in every round of a solver
    return arrays if is_alike else tuple(np.broadcast_arrays(*arrays))


def check_epsilon(epsilon: ArrayLike, convex: bool = False) -> None:
    """Refuse ε outside (0, 1), or outside (0, ½] where convexity needs that."""
    values = np.asarray(epsilon, dtype=float)
    if not ((values > 0) & (values < 1)).all():
        raise InputError(f"epsilon is a probability of violation, between 0 and 1, but it is {values}")
    if convex and (values > 0.5).any():
        raise InputError(f"epsilon is {values}, but this constraint is convex only for epsilon ≤ 0.5")


def density(x: ArrayLike) -> Floats:
    """φ(x)."""
    return np.exp(-0.5 * np.square(np.clip(x, -100.0, 100.0))) / np.sqrt(2 * np.pi)


def _standardise(lower: ArrayLike, upper: ArrayLike, mean: ArrayLike, std: ArrayLike) -> tuple[Floats, Floats]:
    lower, upper, mean, std = floats(lower, upper, mean, std)
    # A point mass on an end of the interval lies inside it.
    x = np.where(std == 0, np.where(lower <= mean, -np.inf, np.inf), ratio(lower - mean, std))
    y = np.where(std == 0, np.where(mean <= upper, np.inf, -np.inf), ratio(upper - mean, std))
    return x, y


def probability(lower: ArrayLike, upper: ArrayLike, mean: ArrayLike = 0.0, std: ArrayLike = 1.0) -> Floats:
    """P(lower ≤ X ≤ upper) for X ~ N(mean, std²), to full relative accuracy in either tail.

    Parameters
    ----------
    lower, upper : array_like
        The interval's ends, in the unit of X. They may be infinite.
    mean : array_like, default 0
        The mean of X, in its unit.
    std : array_like, default 1
        The standard deviation of X, 0 or more, in its unit.

    Examples
    --------
    >>> from ccopf import chance
    >>> print(chance.probability(80, 120, mean=100, std=10).round(4))
    0.9545
    """
    x, y = _standardise(lower, upper, mean, std)
    around_zero = (erf(y / np.sqrt(2)) - erf(x / np.sqrt(2))) / 2
    inside = np.where(x > 1, ndtr(-x) - ndtr(-y), np.where(y < -1, ndtr(y) - ndtr(x), around_zero))
    return np.maximum(inside, 0.0)


def log_probability(lower: ArrayLike, upper: ArrayLike, mean: ArrayLike = 0.0, std: ArrayLike = 1.0) -> Floats:
    """log P(lower ≤ X ≤ upper), accurate where the probability underflows or is next to 1.

    Parameters
    ----------
    lower, upper : array_like
        The interval's ends, in the unit of X. They may be infinite.
    mean : array_like, default 0
        The mean of X, in its unit.
    std : array_like, default 1
        The standard deviation of X, 0 or more, in its unit.

    Examples
    --------
    >>> from ccopf import chance
    >>> print(chance.log_probability(50, 51).round(2))
    -1254.83
    """
    x, y = _standardise(lower, upper, mean, std)
    far, near = np.where(x > 0, -y, x), np.where(x > 0, -x, y)
    outside = risk(x, y)
    with np.errstate(divide="ignore", invalid="ignore"):
        in_tail = log_ndtr(near) + np.log(-np.expm1(log_ndtr(far) - log_ndtr(near)))
        central = np.where(outside < 0.5, np.log1p(-outside), np.log(probability(x, y)))
    return np.where(x >= y, -np.inf, np.where(near < -1, in_tail, central))


def risk(lower: ArrayLike, upper: ArrayLike, mean: ArrayLike = 0.0, std: ArrayLike = 1.0) -> Floats:
    """1 − `probability`, accurate however small it is.

    Parameters
    ----------
    lower, upper : array_like
        The interval's ends, in the unit of X. They may be infinite.
    mean : array_like, default 0
        The mean of X, in its unit.
    std : array_like, default 1
        The standard deviation of X, 0 or more, in its unit.

    Examples
    --------
    >>> from ccopf import chance
    >>> print(f"{chance.risk(-10, 10):.3g}")
    1.52e-23
    """
    x, y = _standardise(lower, upper, mean, std)
    return np.minimum(ndtr(x) + ndtr(-y), 1.0)


def safety_factor(offset: ArrayLike, epsilon: ArrayLike) -> Floats:
    """The y with Φ(−y) + Φ(−y − 2u) = ε, for a mean that is u = `offset` deviations off centre.

    The two-sided chance constraint is |mean − centre| + y·std ≤ half the width.
    """
    u, epsilon = floats(np.minimum(offset, FAR_OFFSET), epsilon)
    # Newton's method would climb to the root from the one-sided quantile. For ε ≤ ½, where the risk is convex in y,
    # a rough split of ε between the two tails is a closer start.
    y = np.maximum(-ndtri(epsilon), -u)
    far_over_near = np.exp(-2 * u * (y + u + 0.4))
    y = np.where(epsilon <= 0.5, -ndtri(epsilon / (1 + far_over_near)), y)
    for _ in range(50):
        far = y + 2 * u
        step = (ndtr(-y) + ndtr(-far) - epsilon) / (np.exp(-0.5 * y * y) + np.exp(-0.5 * far * far))
        y = y + np.sqrt(2 * np.pi) * step
        if not (np.abs(step) > 1e-8).any():  # each step doubles the digits
            break
    return y


def tangent(offset: ArrayLike, epsilon: ArrayLike) -> tuple[Floats, Floats]:
    """(a, k) such that a·|mean − centre| + k·std ≤ half the width touches the constraint at this offset."""
    u, epsilon = floats(np.minimum(offset, FAR_OFFSET), epsilon)
    a, k = np.ones(u.shape), np.array(-ndtri(epsilon))
    # Most limits are so far off centre that their other side is lost in rounding.
    near = u * (k + u) < ONE_SIDED
    if near.any():
        u = u[near]
        y = safety_factor(u, epsilon[near])
        a[near] = np.tanh(u * (y + u))
        k[near] = y + u * (1 - a[near])
    return a, k


def half_width(mean: ArrayLike, std: ArrayLike, epsilon: ArrayLike) -> Floats:
    """The least h with P(|X| ≤ h) ≥ 1 − ε. For ε ≤ ½ it is convex and homogeneous in (mean, std).

    Parameters
    ----------
    mean : array_like
        The mean of X, in any unit.
    std : array_like
        The standard deviation of X, 0 or more, in the same unit.
    epsilon : array_like
        The allowed probability of violation, between 0 and 1.

    Returns
    -------
    ndarray
        h, in the unit of X.

    Examples
    --------
    >>> from ccopf import chance
    >>> print(chance.half_width(mean=0, std=10, epsilon=0.05).round(2))
    19.6
    """
    mean, std = floats(np.abs(mean), std)
    return mean + std * safety_factor(ratio(mean, std, np.inf), epsilon)


def half_width_derivatives(mean: ArrayLike, std: ArrayLike, epsilon: ArrayLike) -> tuple[Floats, Floats]:
    """The gradient (..., 2) and the Hessian (..., 2, 2) of `half_width` in (mean, std).

    Parameters
    ----------
    mean : array_like
        The mean of X, in any unit.
    std : array_like
        The standard deviation of X, 0 or more, in the same unit.
    epsilon : array_like
        The allowed probability of violation, between 0 and 1.

    Examples
    --------
    >>> from ccopf import chance
    >>> gradient, hessian = chance.half_width_derivatives(mean=0, std=10, epsilon=0.05)
    >>> gradient.round(2).tolist()
    [0.0, 1.96]
    """
    mean, std = floats(mean, std)
    side = np.where(mean < 0, -1.0, 1.0)
    u = np.minimum(ratio(np.abs(mean), std, np.inf), FAR_OFFSET)
    a, k = tangent(u, epsilon)
    curvature = ratio((1 - a * a) * (k + 2 * u * a), std)
    direction = np.stack([np.ones_like(u), -side * u], axis=-1)
    hessian = curvature[..., None, None] * direction[..., :, None] * direction[..., None, :]
    return np.stack([side * a, k], axis=-1), hessian
