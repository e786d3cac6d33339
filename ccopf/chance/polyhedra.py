"""The paper's polyhedra around S_ε, and their conservative forms inside it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from ccopf.arrays import Bools, Floats
from ccopf.chance.interval import check_epsilon, floats, risk

_NORMALS = np.array([[1.0, 0.0], [1.0, -1.0], [0.0, -1.0]])


@dataclass(frozen=True, eq=False)
class Polyhedron:
    """normals · (x, y) ≤ bounds · z, with the faces in their order along the boundary."""

    normals: Floats
    bounds: Floats

    def contains(self, x: ArrayLike, y: ArrayLike, z: ArrayLike = 1.0) -> Bools:
        x, y, z = floats(x, y, z)
        return (z >= 0) & (np.stack([x, y], axis=-1) @ self.normals.T <= z[..., None] * self.bounds).all(axis=-1)

    @property
    def vertices(self) -> Floats:
        faces = np.arange(len(self.bounds) - 1)[:, None] + np.arange(2)
        return np.linalg.solve(self.normals[faces], self.bounds[faces][..., None])[..., 0]

    @property
    def worst_risk(self) -> float:
        """The highest probability of violation in the polyhedron. It is met at a vertex."""
        return float(risk(*self.vertices.T).max())


def two_cuts(epsilon: float, conservative: bool = False) -> Polyhedron:
    """A_ε, which lies between S_ε and S_2ε. The conservative form A_ε/2 lies inside S_ε."""
    check_epsilon(epsilon, convex=True)
    return Polyhedron(_NORMALS[::2].copy(), np.full(2, ndtri(epsilon / 2 if conservative else epsilon)))


def three_cuts(epsilon: float, conservative: bool = False) -> Polyhedron:
    """B_ε, which lies between S_ε and S_1.25ε. The conservative form B_ε/1.25 lies inside S_ε."""
    check_epsilon(epsilon, convex=True)
    level = epsilon / 1.25 if conservative else epsilon
    return Polyhedron(_NORMALS.copy(), np.array([ndtri(level), 2 * ndtri(level / 2), ndtri(level)]))
