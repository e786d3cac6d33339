"""The sides of limits that make up the system's risk, as half-spaces of the standardised errors.

The rest are left out with a bound on what they could add. That is small for a side that is far off, and for one that
seldom fails unless the nearest of its group does too, as a loaded branch does after thousands of remote outages.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from ccopf.arrays import BLOCK_NUMBERS, Bools, Floats, Ints, blocks, ratio
from ccopf.chance.interval import density
from ccopf.dc.joint.aloe import HalfSpaceUnion
from ccopf.dc.joint.sides import LimitsAtDispatch, Sides, stack_sides
from ccopf.dc.model.limits.rows import make_rows

MOST_PAIRS = 1e9  # of limit and outage: more than any grid has
MOST_HALF_SPACES = 5000
LEAST_RISK = 1e-14  # below this, a system's risk is only bounded
BLOCK_SHARE = 0.01  # of what may be left out in all: the most that one block of unlisted rows may take
NO_KEYS = np.zeros(0, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class HalfSpaces:
    sides: Sides
    union: HalfSpaceUnion
    left_out: float  # the most that all other sides add to the risk


def find_half_spaces(limits: LimitsAtDispatch, accuracy: float, kept: Ints = NO_KEYS) -> HalfSpaces:
    """What is left out is about `accuracy` of the risk. The rows with the keys `kept` are not, if they are near."""
    problem, listed = limits.problem, limits.problem.rows
    std = limits.std(listed)
    nearest = ratio(np.minimum(*limits.room(listed)), std, np.inf).min(initial=np.inf)
    allowance = accuracy * max(float(ndtr(-nearest)), LEAST_RISK)  # no one side's risk is above the system's

    count = MOST_PAIRS if problem.large_families else 2 * max(len(listed), 1)
    left_out = allowance / 10
    deviations = float(-ndtri(left_out / count))
    tables = [limits.sides(listed, np.where(np.isin(listed.key, kept), 2, 1) * deviations * std)]
    if problem.large_families:
        for rows in limits.unlisted(deviations * problem.quantities.std(limits.state)):
            sides = limits.sides(rows, deviations * limits.std(rows))
            allowance = max(allowance, accuracy * float(ndtr(-sides.distance.min(initial=np.inf))))
            sides, dropped = _pruned(limits, sides, BLOCK_SHARE * allowance, NO_KEYS)
            tables.append(sides)
            left_out += dropped
    sides, dropped = _pruned(limits, stack_sides(tables), allowance, kept, MOST_HALF_SPACES)
    union = HalfSpaceUnion(_directions(limits, sides), sides.distance, sides.group)
    return HalfSpaces(sides, union, left_out + dropped)


def _pruned(
    limits: LimitsAtDispatch, sides: Sides, allowance: float, kept: Ints, most: int = 10**9
) -> tuple[Sides, float]:
    """Without the sides that together add no more than `allowance`, and what those could add."""
    added = _added_risk(limits, sides, allowance)
    is_kept = np.isin(sides.rows.key, kept) & ((sides.group >= 0) | (added > 0))
    order = np.argsort(np.where(is_kept, np.inf, added), kind="stable")
    free = np.searchsorted(np.cumsum(added[order]), allowance, side="right")
    count = max(min(int(free), int((~is_kept).sum())), len(sides) - most)
    return sides.take(np.sort(order[count:])), float(added[order[:count]].sum())


def _added_risk(limits: LimitsAtDispatch, sides: Sides, allowance: float) -> Floats:
    """For the nearest side of a group its risk, and for any other a bound on P(it fails and the nearest holds)."""
    nearest = sides.nearest()
    is_other: Bools = nearest != np.arange(len(sides))
    added = ndtr(-sides.distance)
    added[is_other & (sides.group < 0)] = 0  # these are parallel to the nearest
    others = np.flatnonzero(is_other & (sides.group >= 0) & (sides.std * sides.std[nearest] > 0))
    if not len(others):
        return added

    # The triangle inequality clears most. Only the others need their difference's true deviation.
    quantities, difference = limits.problem.quantities, sides.difference(others, nearest[others])
    added[others] = _beyond_nearest(sides, others, nearest[others], abs(difference) @ quantities.std(limits.state))
    is_open = added[others] > allowance / (10 * len(others))
    others, difference = others[is_open], difference[is_open]
    if len(others):
        std_apart = limits.std(make_rows(quantities, others, difference, -np.inf, np.inf, 0.5))
        added[others] = _beyond_nearest(sides, others, nearest[others], std_apart)
    return added


def _beyond_nearest(sides: Sides, other: Ints, nearest: Ints, std_apart: Floats) -> Floats:
    """A bound on P(`other` fails and `nearest` holds), where their difference has a deviation of at most `std_apart`.

    Given that the other's standardised value is x, the nearest's is Gaussian with mean ρx and variance 1 − ρ².
    """
    std, distance = sides.std, sides.distance
    unlike = (std_apart**2 - (std[other] - std[nearest]) ** 2) / (2 * std[other] * std[nearest])  # 1 − ρ
    unlike = np.clip(unlike, 1e-18, 1)
    correlation, spread = 1 - unlike, np.sqrt(unlike * (2 - unlike))
    gap = (distance[nearest] - correlation * distance[other]) / spread
    at_the_boundary = ndtr(-distance[other]) * np.where(correlation > 0, ndtr(gap), 1)
    wedge = np.maximum(gap * ndtr(gap) + density(gap), 0) * spread * density(np.maximum(distance[other], 0))
    return np.minimum(at_the_boundary, ratio(wedge, correlation, 1.0))


def _directions(limits: LimitsAtDispatch, sides: Sides) -> Floats:
    """Each side's unit normal, in the space of the independent scores."""
    quantities = limits.problem.quantities
    wind = quantities.exposure.siting.wind
    found = np.zeros((len(sides), wind.source_count))
    for part in blocks(len(sides), BLOCK_NUMBERS // quantities.grid.bus_count):
        index = np.arange(part.start, part.stop)
        found[part] = wind.on_scores(sides.rows.weights(quantities, index, sides.share[part]))
    return ratio(found, sides.sign[:, None] * np.linalg.norm(found, axis=1, keepdims=True))
