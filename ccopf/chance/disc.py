"""The probability that a Gaussian in the plane leaves a disc around the origin, by quadrature.

X = m + Lξ with ξ standard. Along each line ξ = τu the disc is an interval of τ, found from a quadratic, and
the integral over τ is in closed form. What is left is a smooth integral over the direction u, even where L
is singular.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gamma, gammainc

from ccopf.arrays import Floats, ratio
from ccopf.errors import InputError

NODES = 128


@dataclass(frozen=True, eq=False)
class Planar:
    """n Gaussians in their own principal axes. The root that they came from is axes · diag(std) · mixing."""

    mean: Floats  # n × 2
    std: Floats  # n × 2, the larger first
    axes: Floats  # n × 2 × 2
    mixing: Floats  # n × 2 × components
    shape: tuple[int, ...]  # that the n had


def planar(mean: ArrayLike, root: ArrayLike) -> Planar:
    mean, root = np.asarray(mean, dtype=float), np.asarray(root, dtype=float)
    if mean.shape[-1:] != (2,) or root.shape[-2:-1] != (2,) or not root.shape[-1]:
        raise InputError("give the mean (b, d) with shape (..., 2), and the rows a and c with shape (..., 2, n)")
    shape, count = np.broadcast_shapes(mean.shape[:-1], root.shape[:-2]), root.shape[-1]
    mean = np.broadcast_to(mean, (*shape, 2)).reshape(-1, 2)
    root = np.broadcast_to(root, (*shape, 2, count)).reshape(-1, 2, count)
    axes, std, mixing = np.linalg.svd(np.pad(root, ((0, 0), (0, 0), (0, count == 1))), full_matrices=False)
    return Planar(np.einsum("nij,ni->nj", axes, mean), std, axes, mixing[..., :count], shape)


@dataclass(frozen=True, eq=False)
class Chords:
    """Where the lines through each mean meet the circle. Axes: side, Gaussian, line."""

    direction: Floats  # u, with its two components last
    ends: Floats  # τ
    weight: Floats
    speed: Floats  # |dτ / d radius|
    missed: Floats  # the share of the lines that do not meet it

    def risk(self) -> Floats:
        low, high = self.ends
        tails = np.exp(-np.square(self.ends) / 2) / 2
        beyond = np.where(low > 0, 1 - tails[0], tails[0]) + np.where(high < 0, 1 - tails[1], tails[1])
        return np.minimum(self.missed + (self.weight * beyond).sum(axis=1), 1)

    def density(self) -> Floats:
        """Each end's part in the derivative of the probability by the radius."""
        return self.weight * self.speed * np.abs(self.ends) * np.exp(-np.square(self.ends) / 2) / 2

    def moments_inside(self) -> tuple[Floats, Floats]:
        """E[ξ; inside] and E[ξξᵀ; inside]."""

        def moment(k: int) -> Floats:
            part = gammainc(k / 2 + 1, np.square(self.ends) / 2) * np.sign(self.ends) ** (k + 1)
            return self.weight * (part[1] - part[0]) * 2 ** (k / 2 - 1) * gamma(k / 2 + 1)

        u = self.direction
        return np.einsum("nl,nli->ni", moment(1), u), np.einsum("nl,nli,nlj->nij", moment(2), u, u)


@cache
def _rule() -> tuple[Floats, Floats]:
    """Gauss–Legendre nodes and weights, made denser toward both ends, where the chords turn tangent."""
    nodes, weights = np.polynomial.legendre.leggauss(NODES)
    return np.sin(np.pi * nodes / 2), weights * np.cos(np.pi * nodes / 2) * np.pi / 2


def floored_std(mean: Floats, std: Floats) -> Floats:
    """Deviations just above zero, far below anything that the result can show."""
    return np.maximum(std, 1e-9 * std[:, :1] + 1e-12 * np.hypot(*mean.T)[:, None] + 1e-60)


def chords(mean: Floats, std: Floats, radius: Floats) -> Chords:
    """For Gaussians in their principal axes, with deviations above zero."""
    size, pull = np.hypot(*mean.T), mean * std
    power, outward, heading = (size - radius) * (size + radius), np.hypot(*pull.T), np.arctan2(*pull.T[::-1])
    # From outside, the lines that meet the circle fill a sector: a quadratic in the tangent of their angle.
    first, second, cos, sin = *(std**2).T, np.cos(heading), np.sin(heading)
    across, skew = first * sin**2 + second * cos**2, (second - first) * sin * cos
    spread = np.sqrt(ratio(first * second, np.maximum(power, 0))) * radius
    low, high = (np.where(power > 0, np.arctan2(side * spread - skew, across), side * np.pi / 2) for side in (-1, 1))
    nodes, weights = _rule()
    turn = (low + high)[:, None] / 2 + (high - low)[:, None] / 2 * nodes
    direction = np.stack([np.cos(heading[:, None] + turn), np.sin(heading[:, None] + turn)], axis=-1)
    a, b = np.square(direction * std[:, None]).sum(axis=-1), outward[:, None] * np.cos(turn)
    root = np.sqrt(np.maximum(b * b - a * power[:, None], 0))
    ends = np.clip([-(b + root) / a, ratio(-power[:, None], b + root)], -100, 100)
    weight = (high - low)[:, None] / (2 * np.pi) * weights
    return Chords(direction, ends, weight, ratio(radius[:, None], root), 1 - (high - low) / np.pi)


def disc_risk(mean: ArrayLike, root: ArrayLike, radius: ArrayLike) -> Floats:
    """P(‖mean + root·ξ‖ > radius) for standard Gaussian ξ: the paper's quadratic constraint with k = radius².

    Parameters
    ----------
    mean : array_like, shape (..., 2)
        (b, d), in any unit, which is then the radius's.
    root : array_like, shape (..., 2, n)
        The rows a and c, in the same unit.
    radius : array_like
        The disc's radius, in the same unit.

    Examples
    --------
    >>> from ccopf import chance
    >>> print(chance.disc_risk([0, 0], [[1, 0], [0, 1]], radius=2).round(4))
    0.1353
    """
    mean, radius = np.broadcast_arrays(np.asarray(mean, dtype=float), np.asarray(radius, dtype=float)[..., None])
    gaussian = planar(mean, root)
    radius = np.broadcast_to(radius[..., 0], gaussian.shape).ravel()
    size = np.hypot(*gaussian.mean.T)
    risk = 1.0 * (size > radius)
    unsure = np.abs(size - radius) < 40 * gaussian.std[:, 0]
    mean, std = gaussian.mean[unsure], gaussian.std[unsure]
    risk[unsure] = chords(mean, floored_std(mean, std), np.maximum(radius[unsure], 0)).risk()
    return risk.reshape(gaussian.shape)
