"""The mathematics of two-sided and quadratic Gaussian chance constraints, on arrays. It knows no grids."""

from ccopf.chance.disc import disc_risk
from ccopf.chance.geometry import boundary, contains, project, support
from ccopf.chance.interval import half_width, half_width_derivatives, log_probability, probability, risk
from ccopf.chance.oracles import Cut, separate
from ccopf.chance.polyhedra import Polyhedron, three_cuts, two_cuts
from ccopf.chance.quadratic import Radius, cvar_radius, exact_radius, necessary_radius, robust_radius, split_radius
from ccopf.chance.representations import Smooth, concave, log_concave

__all__ = [
    "Cut",
    "Polyhedron",
    "Radius",
    "Smooth",
    "boundary",
    "concave",
    "contains",
    "cvar_radius",
    "disc_risk",
    "exact_radius",
    "half_width",
    "half_width_derivatives",
    "log_concave",
    "log_probability",
    "necessary_radius",
    "probability",
    "project",
    "risk",
    "robust_radius",
    "separate",
    "split_radius",
    "support",
    "three_cuts",
    "two_cuts",
]
