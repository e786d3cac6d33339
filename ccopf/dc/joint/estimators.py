"""Whether a dispatch holds D, and how far its margins are from just doing so: under the model, or on past errors."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from numpy.random import Generator
from scipy.optimize import brentq
from scipy.special import ndtr

from ccopf.arrays import Floats, Lookup, top_in_groups
from ccopf.dc.joint.half_spaces import Faces, find_faces
from ccopf.dc.joint.past import CLOSE, Replay
from ccopf.dc.joint.sides import Standing
from ccopf.dc.joint.union import Z95, Estimate, Union
from ccopf.dc.model.margins.sampled import USUAL_RUNG

SEARCH_STREAM, REPORT_STREAM = 10, 11  # of the seed; validation and fitting draw from others
STANDARD_ERRORS = 3.0  # by which the search's own estimate must be below D
MOST_STRETCH = 1.5


@dataclass(frozen=True)
class Effort:
    """How many samples to draw. Work is samples times half-spaces; errors are relative standard errors."""

    accuracy: float  # the part of the risk that may be left out
    pilot: int
    work: float
    needed_error: float  # reached even if it takes more work
    ample_error: float  # not bettered even if there is work to spare

    def estimate(self, union: Union, random: Generator) -> Estimate:
        affordable = self.work / max(len(union), 1)
        if self.needed_error == np.inf:
            return union.estimate(int(np.clip(affordable, self.pilot, 5 * self.pilot)), random)
        pilot = union.estimate(self.pilot, random)
        if pilot.high == pilot.low:
            return pilot
        variance = self.pilot * (standard_error(pilot) / pilot.value) ** 2  # of one sample
        samples = np.clip(affordable, variance / self.needed_error**2, variance / self.ample_error**2)
        # The pilot only sets the count. Keeping it where it looks precise would bias the interval.
        return union.estimate(int(np.clip(samples, self.pilot, 500_000)), random)


ROUGH = Effort(accuracy=3e-3, pilot=2000, work=1e5, needed_error=np.inf, ample_error=0)
FINE = Effort(accuracy=2e-4, pilot=4000, work=1.5e6, needed_error=3e-3, ample_error=2e-4)


def standard_error(estimate: Estimate) -> float:
    return (estimate.high - estimate.low) / (2 * Z95)


@dataclass(frozen=True, eq=False)
class Reading:
    stretch: float  # the factor on every margin at which D would just hold; so D holds if it is at most 1
    noise: float  # in that factor
    floors: Lookup = field(default_factory=Lookup)  # the τ that some groups need, for their limits' own ε

    @property
    def holds(self) -> bool:
        return self.stretch <= 1 and not len(self.floors.keys)


class Judge(Protocol):
    def roughly(self, standing: Standing, faces: Faces, alone: Floats) -> Reading:
        """To steer by."""

    def surely(self, standing: Standing) -> Reading:
        """To accept a dispatch by."""


@dataclass(frozen=True, eq=False)
class ModelJudge:
    system_epsilon: float
    random: Generator

    def roughly(self, standing: Standing, faces: Faces, alone: Floats) -> Reading:
        estimate = ROUGH.estimate(faces.union, self.random)
        return self._reading(faces.union.distance, alone, estimate.value + faces.left_out, estimate)

    def surely(self, standing: Standing) -> Reading:
        faces = find_faces(standing, FINE.accuracy)
        estimate = FINE.estimate(faces.union, self.random)
        risk = estimate.value + STANDARD_ERRORS * standard_error(estimate) + faces.left_out
        alone = faces.union.alone(ROUGH.pilot, self.random) if len(faces.union) else np.zeros(0)
        return self._reading(faces.union.distance, alone, risk, estimate)

    def _reading(self, distance: Floats, alone: Floats, risk: float, estimate: Estimate) -> Reading:
        """−log(1 − risk) is taken to grow with the sum of the sides' risks, as it does for independent ones."""
        if not (alone @ ndtr(-distance)) > 0:
            return Reading(1 / MOST_STRETCH, 0.0)
        wanted = np.log1p(-self.system_epsilon) / np.log1p(-min(risk, 1 - 1e-9)) * (alone @ ndtr(-distance))

        def excess(stretch: float) -> float:
            return float(alone @ ndtr(-stretch * distance) - wanted)

        if excess(MOST_STRETCH) >= 0:
            return Reading(MOST_STRETCH, 0.0)
        if excess(1 / MOST_STRETCH) <= 0:
            return Reading(1 / MOST_STRETCH, 0.0)
        stretch = brentq(excess, 1 / MOST_STRETCH, MOST_STRETCH, xtol=1e-9)
        elasticity = (excess(0.999 * stretch) - excess(stretch)) / 0.001 / wanted
        return Reading(stretch, standard_error(estimate) / risk / elasticity)


@dataclass(frozen=True, eq=False)
class PastJudge:
    """The count on the past errors must leave their true rate below D with 95% confidence."""

    system_epsilon: float
    replay: Replay

    def roughly(self, standing: Standing, faces: Faces, alone: Floats) -> Reading:
        return self.surely(standing)

    def surely(self, standing: Standing) -> Reading:
        past = self.replay.past
        worst = np.full(past.count, CLOSE)
        groups, needs = [np.zeros(0, dtype=np.int64)], [np.zeros(0)]
        for rows, used in self.replay.usage(standing):
            worst = np.maximum(worst, used.max(axis=0))
            strict = np.flatnonzero(rows.epsilon < self.system_epsilon)  # D implies every other row's ε
            allowed = past.ladders(rows.epsilon[strict])[:, USUAL_RUNG]
            stretch = np.sort(used[strict], axis=1)[np.arange(len(strict)), -1 - allowed]
            for row, factor in zip(strict[stretch > 1], stretch[stretch > 1], strict=True):
                sides = standing.sides(rows.take(row[None]), np.full(1, np.inf))
                is_close = sides.distance < factor * sides.distance.min()
                groups.append(sides.group[is_close])
                needs.append(np.full(is_close.sum(), 1.001 * factor * sides.distance.min()))
        group, need = np.concatenate(groups), np.concatenate(needs)
        highest = top_in_groups(group, need, 1)
        stretch = np.sort(worst)[-1 - past.ladder(self.system_epsilon)[USUAL_RUNG]]
        return Reading(min(float(stretch), MOST_STRETCH), 1e-3, Lookup.of(group[highest], need[highest]))
