"""The sides of limits that make up the system's risk, as half-spaces of the errors' scores.

The rest are left out with a bound on what they could add. That is small for a side that is far off, and for one that
seldom fails unless the nearest of its group does too, as a loaded branch does after thousands of remote outages.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from ccopf.arrays import BLOCK_NUMBERS, Bools, Floats, Ints, blocks, ratio
from ccopf.chance.interval import density
from ccopf.dc.joint.sides import Sides, Standing, stack_sides
from ccopf.dc.joint.union import Union
from ccopf.dc.model.limits.rows import make_rows

MOST_PAIRS = 1e9  # of limit and outage: more than any grid has
MOST_FACES = 5000
LEAST_RISK = 1e-14  # below this, a system's risk is only bounded
BLOCK_SHARE = 0.01  # of what may be left out in all: the most that one block of unlisted rows may take
NO_KEYS = np.zeros(0, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Faces:
    sides: Sides
    union: Union
    left_out: float  # the most that all other sides add to the risk


def find_faces(standing: Standing, accuracy: float, kept: Ints = NO_KEYS) -> Faces:
    """What is left out is about `accuracy` of the risk. The rows with the keys `kept` are not, if they are near."""
    problem, listed = standing.problem, standing.problem.rows
    std = standing.std(listed)
    nearest = ratio(np.minimum(*standing.bounds(listed)), std, np.inf).min(initial=np.inf)
    allowance = accuracy * max(float(ndtr(-nearest)), LEAST_RISK)  # no one side's risk is above the system's

    count = MOST_PAIRS if problem.large_families else 2 * max(len(listed), 1)
    left_out = allowance / 10
    deviations = float(-ndtri(left_out / count))
    tables = [standing.sides(listed, np.where(np.isin(listed.key, kept), 2, 1) * deviations * std)]
    if problem.large_families:
        for rows in standing.unlisted(deviations * problem.quantities.std(standing.state)):
            sides = standing.sides(rows, deviations * standing.std(rows))
            allowance = max(allowance, accuracy * float(ndtr(-sides.distance.min(initial=np.inf))))
            sides, dropped = _pruned(standing, sides, BLOCK_SHARE * allowance, NO_KEYS)
            tables.append(sides)
            left_out += dropped
    sides, dropped = _pruned(standing, stack_sides(tables), allowance, kept, MOST_FACES)
    return Faces(sides, Union(_directions(standing, sides), sides.distance, sides.group), left_out + dropped)


def _pruned(standing: Standing, sides: Sides, allowance: float, kept: Ints, most: int = 10**9) -> tuple[Sides, float]:
    """Without the sides that together add no more than `allowance`, and what those could add."""
    added = _added_risk(standing, sides, allowance)
    is_kept = np.isin(sides.rows.key, kept) & ((sides.group >= 0) | (added > 0))
    order = np.argsort(np.where(is_kept, np.inf, added), kind="stable")
    free = np.searchsorted(np.cumsum(added[order]), allowance, side="right")
    count = max(min(int(free), int((~is_kept).sum())), len(sides) - most)
    return sides.take(np.sort(order[count:])), float(added[order[:count]].sum())


def _added_risk(standing: Standing, sides: Sides, allowance: float) -> Floats:
    """For the nearest side of a group its risk, and for any other a bound on P(it fails and the nearest holds)."""
    leader = sides.leader()
    is_follower: Bools = leader != np.arange(len(sides))
    added = ndtr(-sides.distance)
    added[is_follower & (sides.group < 0)] = 0  # these have their leader's very direction
    twins = np.flatnonzero(is_follower & (sides.group >= 0) & (sides.std * sides.std[leader] > 0))
    if not len(twins):
        return added

    # The triangle inequality clears most. Only the others need their difference's true deviation.
    quantities, difference = standing.problem.quantities, sides.difference(twins, leader[twins])
    added[twins] = _beyond_leader(sides, twins, leader[twins], abs(difference) @ quantities.std(standing.state))
    is_open = added[twins] > allowance / (10 * len(twins))
    twins, difference = twins[is_open], difference[is_open]
    if len(twins):
        apart = standing.std(make_rows(quantities, twins, difference, -np.inf, np.inf, 0.5))
        added[twins] = _beyond_leader(sides, twins, leader[twins], apart)
    return added


def _beyond_leader(sides: Sides, twin: Ints, leader: Ints, apart: Floats) -> Floats:
    """A bound on P(twin fails and leader holds), where their difference has a deviation of at most `apart`.

    Given that the twin's score is x, the leader's is Gaussian with mean ρx and variance 1 − ρ².
    """
    std, distance = sides.std, sides.distance
    unlike = np.clip((apart**2 - (std[twin] - std[leader]) ** 2) / (2 * std[twin] * std[leader]), 1e-18, 1)  # 1 − ρ
    correlation, spread = 1 - unlike, np.sqrt(unlike * (2 - unlike))
    gap = (distance[leader] - correlation * distance[twin]) / spread
    at_the_boundary = ndtr(-distance[twin]) * np.where(correlation > 0, ndtr(gap), 1)
    wedge = np.maximum(gap * ndtr(gap) + density(gap), 0) * spread * density(np.maximum(distance[twin], 0))
    return np.minimum(at_the_boundary, ratio(wedge, correlation, 1.0))


def _directions(standing: Standing, sides: Sides) -> Floats:
    """Each side's unit normal, in the space of the independent scores."""
    quantities = standing.problem.quantities
    wind = quantities.exposure.siting.wind
    found = np.zeros((len(sides), wind.source_count))
    for part in blocks(len(sides), BLOCK_NUMBERS // quantities.grid.bus_count):
        index = np.arange(part.start, part.stop)
        found[part] = wind.on_scores(sides.rows.weights(quantities, index, sides.share[part]))
    return ratio(found, sides.sign[:, None] * np.linalg.norm(found, axis=1, keepdims=True))
