"""Which limits a step of the AC problem monitors, and where it cuts them. Most limits are never near."""

from dataclasses import dataclass, replace

import numpy as np

from ccopf.ac.model.linearisation import Linearisation
from ccopf.ac.model.problem import AcProblem
from ccopf.ac.sequence.cuts import CutPoints, place_cut_points
from ccopf.ac.sequence.step import BINDING, Settings, Step, take_step
from ccopf.arrays import Floats, Ints, stack, take
from ccopf.solvers.clock import Clock

RETAKES = 6
CLOSENESS = 0.1  # of a limit's range: its screening distance. A step that passes a limit by more is taken again
MONITORED = 0.25  # of that distance, within which a limit is monitored from then on
CUT_ROUNDS = 3  # for which a cut point is kept after its cut last bound


@dataclass(frozen=True, eq=False)
class AcWorkingSet:
    limits: Ints
    cut_points: CutPoints  # from earlier steps

    def including_near(self, excess: Floats, room: Floats) -> "AcWorkingSet":
        return replace(self, limits=np.union1d(self.limits, np.flatnonzero(excess > -MONITORED * room)))


def initial_working_set(problem: AcProblem) -> AcWorkingSet:
    """The limits on the decisions themselves, without which the first step would be unbounded."""
    limits, network, units = problem.limits, problem.network, problem.grid.generators
    is_decision = np.zeros(limits.interval_count + len(limits.rating), dtype=bool)
    can_move = (units.p_max > units.p_min) | network.is_slack
    is_decision[limits.section["generator"]] = can_move | (units.response_group >= 0)
    is_decision[limits.section["reactive"]] = network.has_reactive_choice
    is_decision[limits.section["unit_reactive"]] = np.isfinite(limits.sharing.lower) | np.isfinite(limits.sharing.upper)
    is_decision[limits.section["capability"]] = True
    is_decision[limits.section["voltage"]] = network.has_reactive_choice
    monitored = np.flatnonzero(is_decision)
    return AcWorkingSet(monitored, CutPoints(monitored[:0], np.zeros((0, 2)), np.zeros((0, 2)), monitored[:0]))


def screening_distance(problem: AcProblem) -> Floats:
    """How close to its bound a limit must come to be monitored."""
    size = np.concatenate([np.maximum(problem.upper - problem.lower, 0.01), problem.rating])
    return CLOSENESS * np.where(np.isfinite(size), size, 0.1)


def screened_step(
    model: Linearisation, working_set: AcWorkingSet, probe_radius: float, settings: Settings, clock: Clock
) -> tuple[Step, AcWorkingSet]:
    """A step that runs far past a limit is taken again, with a cut there. `probe_radius` is how far α may move."""
    room, monitored = screening_distance(model.problem), working_set.limits
    cut_points = stack(working_set.cut_points, _around_point(model, monitored, probe_radius, settings))
    for _ in range(RETAKES):
        step = take_step(model, monitored, cut_points, settings, clock)
        mean, share = model.moments(step.point)
        missed = model.excess(mean, share, room) - step.slack
        if (missed <= room).all():
            break
        newly_near = np.setdiff1d(np.flatnonzero(missed > -room), monitored)
        to_cut = np.union1d(newly_near, np.flatnonzero(missed > room))
        monitored = np.union1d(monitored, to_cut)
        cut_points = stack(cut_points, place_cut_points(model, to_cut, mean, share, 0))
    return step, AcWorkingSet(monitored, _recently_binding(cut_points, step.binding))


def _around_point(model: Linearisation, monitored: Ints, probe_radius: float, settings: Settings) -> CutPoints:
    """One cut point for each limit, and more for the ends that bind. Cuts that nearly repeat slow the solver down."""
    mean, share = model.moments(model.point)
    is_probed = monitored >= model.problem.limits.interval_count
    if settings.multipliers:
        is_over = model.excess(mean, share, screening_distance(model.problem)) > 0
        is_probed &= (is_over | (settings.multipliers.widening > BINDING))[monitored]
    plain = place_cut_points(model, monitored[~is_probed], mean, share, 0)
    return stack(plain, place_cut_points(model, monitored[is_probed], mean, share, probe_radius))


def _recently_binding(cut_points: CutPoints, binding: Ints) -> CutPoints:
    """A cut point whose cut has never bound is dropped at once."""
    age = np.where(cut_points.age > 0, cut_points.age + 1, CUT_ROUNDS + 1)
    age[binding] = 1
    return take(replace(cut_points, age=age), age <= CUT_ROUNDS)
