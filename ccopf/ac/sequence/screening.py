"""Which limits a step of the AC problem watches, and where it cuts them. Most limits are never near."""

from dataclasses import dataclass, replace

import numpy as np

from ccopf.ac.model.linearisation import Linearisation
from ccopf.ac.model.problem import AcProblem
from ccopf.ac.sequence.cuts import Anchors, place_anchors
from ccopf.ac.sequence.step import BINDING, Settings, Step, take_step
from ccopf.arrays import Floats, Ints, stack, take
from ccopf.solvers.clock import Clock

RETAKES = 6
CLOSENESS = 0.1  # of its range: a limit's room. A step that passes a limit by more is taken again
WATCHED = 0.25  # of its room, within which a limit is watched from then on
ANCHOR_ROUNDS = 3  # for which an anchor is kept after its cut last bound


@dataclass(frozen=True, eq=False)
class Watch:
    limits: Ints
    anchors: Anchors  # from earlier steps

    def including_near(self, excess: Floats, room: Floats) -> "Watch":
        return replace(self, limits=np.union1d(self.limits, np.flatnonzero(excess > -WATCHED * room)))


def watch_decisions(problem: AcProblem) -> Watch:
    """Nothing but their limits would keep the decisions in bounds."""
    limits, network, units = problem.limits, problem.network, problem.grid.generators
    is_decision = np.zeros(limits.interval_count + len(limits.rating), dtype=bool)
    is_decision[limits.section["generator"]] = (
        (units.p_max > units.p_min) | network.is_slack | (units.response_group >= 0)
    )
    is_decision[limits.section["reactive"]] = network.has_reactive_choice
    is_decision[limits.section["unit_reactive"]] = np.isfinite(limits.sharing.lower) | np.isfinite(limits.sharing.upper)
    is_decision[limits.section["capability"]] = True
    is_decision[limits.section["voltage"]] = network.has_reactive_choice
    monitored = np.flatnonzero(is_decision)
    return Watch(monitored, Anchors(monitored[:0], np.zeros((0, 2)), np.zeros((0, 2)), monitored[:0]))


def room_to_watch(problem: AcProblem) -> Floats:
    """How close to its bound a limit must come to be watched."""
    size = np.concatenate([np.maximum(problem.upper - problem.lower, 0.01), problem.rating])
    return CLOSENESS * np.where(np.isfinite(size), size, 0.1)


def careful_step(
    model: Linearisation, watch: Watch, reach: float, settings: Settings, clock: Clock
) -> tuple[Step, Watch]:
    """A step that runs far past a limit is taken again, with a cut there. `reach` is how far α may move."""
    room, monitored = room_to_watch(model.problem), watch.limits
    anchors = stack(watch.anchors, _around_point(model, monitored, reach, settings))
    for _ in range(RETAKES):
        step = take_step(model, monitored, anchors, settings, clock)
        mean, share = model.moments(step.point)
        missed = model.excess(mean, share, room) - step.slack
        if (missed <= room).all():
            break
        newly_near = np.setdiff1d(np.flatnonzero(missed > -room), monitored)
        to_cut = np.union1d(newly_near, np.flatnonzero(missed > room))
        monitored = np.union1d(monitored, to_cut)
        anchors = stack(anchors, place_anchors(model, to_cut, mean, share, 0))
    return step, Watch(monitored, _still_useful(anchors, step.binding))


def _around_point(model: Linearisation, monitored: Ints, reach: float, settings: Settings) -> Anchors:
    """One anchor for each limit, and more for the ends that bind. Cuts that nearly repeat slow the solver down."""
    mean, share = model.moments(model.point)
    is_probed = monitored >= model.problem.limits.interval_count
    if settings.multipliers:
        is_over = model.excess(mean, share, room_to_watch(model.problem)) > 0
        is_probed &= (is_over | (settings.multipliers.widening > BINDING))[monitored]
    plain = place_anchors(model, monitored[~is_probed], mean, share, 0)
    return stack(plain, place_anchors(model, monitored[is_probed], mean, share, reach))


def _still_useful(anchors: Anchors, binding: Ints) -> Anchors:
    """An anchor whose cut has never bound is dropped at once."""
    age = np.where(anchors.age > 0, anchors.age + 1, ANCHOR_ROUNDS + 1)
    age[binding] = 1
    return take(replace(anchors, age=age), age <= ANCHOR_ROUNDS)
