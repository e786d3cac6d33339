"""The DC formulations. Each is a convex set of (d, σ, h), given by its tangents a|d| + kσ ≤ h.

d is a limit's mean less the centre of its interval, σ its deviation, and h half the interval's width.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ccopf.arrays import Floats
from ccopf.chance.interval import tangent

Tangent = Callable[[Floats, Floats], tuple[Floats, Floats]]


@dataclass(frozen=True)
class Formulation:
    tangent: Tangent  # from u = |d|/σ and ε to (a, k)
    is_polyhedral: bool  # then its tangents at u = 0 and ∞ are the whole set


def _three_cuts(offset: Floats, epsilon: Floats) -> tuple[Floats, Floats]:
    one_sided, centred = -ndtri(epsilon), -ndtri(epsilon / 2)
    is_central = offset + one_sided < centred
    return np.where(is_central, 0.0, 1.0), np.where(is_central, centred, one_sided)


def _safe_three_cuts(offset: Floats, epsilon: Floats) -> tuple[Floats, Floats]:
    return _three_cuts(offset, epsilon / 1.25)


def _two_cuts(offset: Floats, epsilon: Floats) -> tuple[Floats, Floats]:
    return np.ones_like(offset), -ndtri(epsilon) * np.ones_like(offset)


def _forecast_only(offset: Floats, epsilon: Floats) -> tuple[Floats, Floats]:
    return np.ones_like(offset), np.zeros_like(offset)


FORMULATIONS = {
    "exact": Formulation(tangent, is_polyhedral=False),
    "soc": Formulation(_three_cuts, is_polyhedral=True),  # allows a risk of up to 1.25ε
    "soc-safe": Formulation(_safe_three_cuts, is_polyhedral=True),
    "split": Formulation(_two_cuts, is_polyhedral=True),  # allows up to 2ε
    "deterministic": Formulation(_forecast_only, is_polyhedral=True),
}
