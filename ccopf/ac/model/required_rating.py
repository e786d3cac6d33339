"""The least rating with which a branch end keeps its promise, in each formulation."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ccopf.arrays import Floats, Ints
from ccopf.chance.quadratic import Radius, cvar_radius, exact_radius, robust_radius, split_radius

LeastRadius = Callable[[Floats, Floats, float], Radius]  # from the means, the roots and ε


@dataclass(frozen=True, eq=False)
class RequiredRating:
    radius: LeastRadius
    epsilon: Floats  # of each end

    def __call__(self, ends: Ints, mean: Floats, root: Floats) -> Radius:
        """For these ends, given their means and roots."""
        found = Radius(np.zeros(len(ends)), np.zeros(mean.shape), np.zeros(root.shape))
        for level in np.unique(self.epsilon[ends]):
            at = self.epsilon[ends] == level
            part = self.radius(mean[at], root[at], float(level))
            found.value[at], found.on_mean[at], found.on_root[at] = part.value, part.on_mean, part.on_root
        return found

    @property
    def is_split(self) -> bool:
        """Whether it sees only the deviations of P and Q, and not how they move together."""
        return getattr(self.radius, "func", None) is split_radius

    @cached_property
    def widest(self) -> float:
        """No end needs more deviations than this beyond its mean."""
        return float(self.radius(np.zeros(2), np.eye(2), float(self.epsilon.min(initial=0.5))).value)


def least_radius(formulation: str, beta: float, degrees: int) -> LeastRadius:
    radii: dict[str, LeastRadius] = {
        "quadratic": partial(split_radius, beta=beta),
        "quadratic-robust": partial(robust_radius, degrees=degrees),
        "quadratic-cvar": cvar_radius,
        "quadratic-exact": exact_radius,
    }
    return radii[formulation]
