"""Twins: limits that the controls move in proportion, such as parallel circuits. The worst is watched first.

They are told by two random injections at the controls, and by no row of the PTDF.
"""

import numpy as np
from scipy import sparse

from ccopf.arrays import Floats, Ints, ratio, top_in_groups
from ccopf.dc.model.quantities import Quantities

UNMOVED = 1e-6  # MW under a probe. Less than this may be rounding, and tells nothing


def probe(quantities: Quantities) -> Floats:
    """What the two injections add to each quantity."""
    injected = np.random.default_rng(0).normal(size=(quantities.controls.count, 2))
    return quantities.moved_by(injected)


def worst_of_twins(terms: sparse.csr_array, excess: Floats, probed: Floats) -> Ints:
    """Places of the limits that have no worse twin among these. One that is left out may still fail later."""
    first, second = (terms @ probed).T
    gain = np.hypot(first, second)
    proportion = np.round(np.arctan(ratio(first, second)), 9)
    alone = 2.0 + np.arange(len(gain))  # beyond any arctangent
    return top_in_groups(np.where(gain > UNMOVED, proportion, alone), ratio(excess, gain), 1)
