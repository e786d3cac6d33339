"""The worst Gaussian in a budgeted box of means and variances."""

import numpy as np

from ccopf.arrays import Bools, Floats


def budget_mask(sizes: Floats, budget: int) -> Bools:
    """Marks the `budget` largest along the last axis: the components that an adversary would move."""
    if budget >= sizes.shape[-1]:
        return np.ones(sizes.shape, dtype=bool)
    mask = np.zeros(sizes.shape, dtype=bool)
    np.put_along_axis(mask, np.argpartition(-sizes, budget, axis=-1)[..., :budget], True, axis=-1)
    return mask
