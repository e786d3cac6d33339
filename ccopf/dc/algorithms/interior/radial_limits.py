"""Hard limits that only one control moves, such as that of the line to a lone plant.

They can join that control's block, and then need no dense row. On some grids most limits that bind are such.
"""

from dataclasses import dataclass

import numpy as np

from ccopf.arrays import Bools, Floats, Ints, ratio
from ccopf.dc.model.problem import Problem


@dataclass(frozen=True, eq=False)
class RadialLimits:
    limit: Ints
    control: Ints
    gain: Floats  # what a MW of the control adds to the limit


def find_radial_limits(problem: Problem, is_free: Bools) -> RadialLimits:
    """From three power flows, and no row of the PTDF.

    Give each control a tag, and inject 1, the tag and its square at all of them. A limit that feels one control alone
    carries g, g·tag and g·tag². With more, the three are in that proportion only by a fluke.
    """
    quantities, free = problem.quantities, np.flatnonzero(is_free)
    tags = np.sort(np.random.default_rng(0).uniform(1, 2, len(free)))
    injected = np.zeros((len(is_free), 3))
    injected[free] = tags[:, None] ** np.arange(3)
    gain, once, twice = (problem.rows.terms @ quantities.moved_by(injected)).T

    limit = np.flatnonzero(problem.is_shared & np.isinf(problem.price) & (np.abs(gain) > 1e-3))
    tag = ratio(once[limit], gain[limit])
    nearest = np.minimum(np.searchsorted(tags, tag - 1e-10), len(tags) - 1)
    is_radial = (np.abs(tags[nearest] - tag) < 1e-10) & (np.abs(twice[limit] / gain[limit] - tag**2) < 1e-10)
    return RadialLimits(limit[is_radial], free[nearest[is_radial]], gain[limit[is_radial]])
