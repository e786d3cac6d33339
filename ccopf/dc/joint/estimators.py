"""Whether a dispatch holds the system-wide ε, D, and by what factor on its margins it would just do so."""

from dataclasses import dataclass, field

import numpy as np
import scipy  # which loads its slow `optimize` on first use
from numpy.random import Generator
from scipy.special import ndtr

from ccopf.arrays import Floats, Lookup, top_in_groups
from ccopf.dc.joint.aloe import Z95, Estimate, HalfSpaceUnion
from ccopf.dc.joint.half_spaces import HalfSpaces, find_half_spaces
from ccopf.dc.joint.replay import CLOSE, HistoryReplay
from ccopf.dc.joint.sides import LimitsAtDispatch
from ccopf.dc.model.margins.sampled import USUAL_LEVEL, PastErrors
from ccopf.dc.model.problem import Problem
from ccopf.uncertainty.history import History

SEARCH_STREAM, REPORT_STREAM = 10, 11  # of the seed; validation and fitting draw from others
STANDARD_ERRORS = 3.0  # by which the search's own estimate must be below D
MOST_SCALE = 1.5


@dataclass(frozen=True)
class SampleBudget:
    """How many samples to draw. Work is samples times half-spaces; errors are relative standard errors."""

    accuracy: float  # the part of the risk that may be left out
    pilot: int
    work: float
    needed_error: float  # reached even if it takes more work
    ample_error: float  # not bettered even if there is work to spare

    def estimate(self, union: HalfSpaceUnion, random: Generator) -> Estimate:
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


ROUGH = SampleBudget(accuracy=3e-3, pilot=2000, work=1e5, needed_error=np.inf, ample_error=0)
FINE = SampleBudget(accuracy=2e-4, pilot=4000, work=1.5e6, needed_error=3e-3, ample_error=2e-4)


def standard_error(estimate: Estimate) -> float:
    return (estimate.high - estimate.low) / (2 * Z95)


@dataclass(frozen=True, eq=False)
class RiskAssessment:
    scale: float  # the factor on every margin at which D would just hold; so D holds if it is at most 1
    noise: float  # in that factor
    floors: Lookup = field(default_factory=Lookup)  # the τ that some groups need, for their limits' own ε

    @property
    def holds(self) -> bool:
        return self.scale <= 1 and not len(self.floors.keys)


@dataclass(frozen=True, eq=False)
class GaussianEstimator:
    """A rough assessment steers the search, and a fine one accepts a dispatch."""

    system_epsilon: float
    random: Generator
    budget: SampleBudget = FINE

    def assess_roughly(self, limits: LimitsAtDispatch, half_spaces: HalfSpaces, criticality: Floats) -> RiskAssessment:
        estimate = ROUGH.estimate(half_spaces.union, self.random)
        risk = estimate.value + half_spaces.left_out
        return self._assessment(half_spaces.union.distance, criticality, risk, estimate)

    def assess_finely(self, limits: LimitsAtDispatch) -> RiskAssessment:
        half_spaces = find_half_spaces(limits, FINE.accuracy)
        criticality = half_spaces.union.criticality(ROUGH.pilot, self.random) if len(half_spaces.union) else np.zeros(0)
        return self.with_confidence(half_spaces, criticality)

    def with_confidence(self, half_spaces: HalfSpaces, criticality: Floats) -> RiskAssessment:
        estimate = self.budget.estimate(half_spaces.union, self.random)
        risk = estimate.value + STANDARD_ERRORS * standard_error(estimate) + half_spaces.left_out
        return self._assessment(half_spaces.union.distance, criticality, risk, estimate)

    def _assessment(self, distance: Floats, criticality: Floats, risk: float, estimate: Estimate) -> RiskAssessment:
        """−log(1 − risk) is taken to grow with the sum of the sides' risks, as it does for independent ones."""
        if not (criticality @ ndtr(-distance)) > 0:
            return RiskAssessment(1 / MOST_SCALE, 0.0)
        wanted = np.log1p(-self.system_epsilon) / np.log1p(-min(risk, 1 - 1e-9)) * (criticality @ ndtr(-distance))

        def excess(scale: float) -> float:
            return float(criticality @ ndtr(-scale * distance) - wanted)

        if excess(MOST_SCALE) >= 0:
            return RiskAssessment(MOST_SCALE, 0.0)
        if excess(1 / MOST_SCALE) <= 0:
            return RiskAssessment(1 / MOST_SCALE, 0.0)
        scale = scipy.optimize.brentq(excess, 1 / MOST_SCALE, MOST_SCALE, xtol=1e-9)
        elasticity = (excess(0.999 * scale) - excess(scale)) / 0.001 / wanted
        return RiskAssessment(scale, standard_error(estimate) / risk / elasticity)


@dataclass(frozen=True, eq=False)
class HistoryEstimator:
    """The count on the past errors must leave their true rate below D with 95% confidence."""

    system_epsilon: float
    replay: HistoryReplay

    def assess_roughly(self, limits: LimitsAtDispatch, half_spaces: HalfSpaces, criticality: Floats) -> RiskAssessment:
        return self.assess_finely(limits)

    def assess_finely(self, limits: LimitsAtDispatch) -> RiskAssessment:
        past = self.replay.past
        worst = np.full(past.count, CLOSE)
        groups, needs = [np.zeros(0, dtype=np.int64)], [np.zeros(0)]
        for rows, loading in self.replay.loading(limits):
            worst = np.maximum(worst, loading.max(axis=0))
            strict = np.flatnonzero(rows.epsilon < self.system_epsilon)  # D implies every other row's ε
            allowed = past.allowance_table(rows.epsilon[strict])[:, USUAL_LEVEL]
            scale = np.sort(loading[strict], axis=1)[np.arange(len(strict)), -1 - allowed]
            for row, factor in zip(strict[scale > 1], scale[scale > 1], strict=True):
                sides = limits.sides(rows.take(row[None]), np.full(1, np.inf))
                is_close = sides.distance < factor * sides.distance.min()
                groups.append(sides.group[is_close])
                needs.append(np.full(is_close.sum(), 1.001 * factor * sides.distance.min()))
        group, need = np.concatenate(groups), np.concatenate(needs)
        highest = top_in_groups(group, need, 1)
        scale = np.sort(worst)[-1 - past.allowances(self.system_epsilon)[USUAL_LEVEL]]
        return RiskAssessment(min(float(scale), MOST_SCALE), 1e-3, Lookup.of(group[highest], need[highest]))


Estimator = GaussianEstimator | HistoryEstimator


def choose_estimator(problem: Problem, system_epsilon: float, history: History | None, random: Generator) -> Estimator:
    if history is None:
        return GaussianEstimator(system_epsilon, random)
    return HistoryEstimator(system_epsilon, HistoryReplay(PastErrors(problem.quantities, history)))
