"""A commitment from the relaxation, by diving: fix some fractional u, solve again from the last basis, and go on.

The largest units are decided first, so that smaller ones can make up for them. A decision that costs little is taken
at once, and more of them together the next time. A dear one is tried both ways. When the cost passes its
target, the dive goes back to the cheapest of the ways that it did not take.
"""

import logging
from dataclasses import dataclass

import numpy as np

from ccopf.arrays import Bools, Floats, Ints, largest
from ccopf.dc.horizon.program import PlanProgram
from ccopf.solvers.clock import Clock
from ccopf.solvers.highs import Vertex

log = logging.getLogger(__name__)

LATE = 0.6  # of the time limit. From then on units are simply kept running, so that there is a schedule in time
WHOLE = 1e-4  # a u this near to a whole number is decided
LITTLE = 2e-4  # of the cost
MOST_RETURNS = 3
STEPS_A_LOOP = 8  # between full loops of cuts


@dataclass(frozen=True, eq=False)
class _Child:
    vertex: Vertex
    bounds: Floats
    basis: object

    @property
    def objective(self) -> float:
        return self.vertex.objective


def dive(
    master: PlanProgram,
    vertex: Vertex,
    bounds: Floats,
    clock: Clock,
    leaning: float = 0.5,
    target: float = np.inf,
    haste: float = 0.0,
) -> Vertex | None:
    """From the optimum within these bounds on u. A u above `leaning` is first rounded up. None at a dead end.

    A decision is also cheap if it takes no more than the part `haste` of what is left to the target.
    """
    size, count, unrefined = master.units.p_max[:, master.switchable].max(axis=0), 1, 0
    untaken: list[_Child] = []
    program, returns = master.program, 0
    try:
        while True:
            if untaken and vertex.objective > target > untaken[0].objective and returns < MOST_RETURNS:
                master.bound_on(bounds := untaken.pop(0).bounds)
                vertex, count, unrefined, returns = master.least_slack(clock), 1, 0, returns + 1
                continue
            on = vertex.value[master.on_column]
            is_open = np.abs(on - np.round(on)) > WHOLE
            if unrefined >= STEPS_A_LOOP or (unrefined and not is_open.any()):
                master.bound_on(bounds)
                vertex, unrefined = master.least_slack(clock), 0
                continue
            if not is_open.any():
                return program.padded(vertex)
            master.refine_units(vertex)
            whole, part = np.divmod(on, 1)
            highest = np.where(is_open, part, 0).max(axis=0)
            units = largest((size + highest) * is_open.any(axis=0), count)
            is_late = clock.elapsed() > LATE * clock.limit
            runs, first = _runs(part, is_open, units), (highest > leaning) | is_late
            leeway = max(LITTLE * abs(vertex.objective), haste * (target - vertex.objective) if haste else 0)
            enough = np.inf if is_late else vertex.objective + leeway
            log.debug("%d units are undecided at %.2f", is_open.any(axis=0).sum(), master.dollars(vertex.objective))
            parent = program.basis()
            tried = _child(master, _rounded(bounds, whole, runs, first), enough if len(units) > 1 else np.inf, clock)
            is_cheap = bool(tried) and tried[0].objective <= enough
            count = 2 * len(units) if is_cheap else max(len(units) // 2, 1)
            if not is_cheap:
                program.return_to(parent)
                if len(units) > 1:
                    continue
                cutoff = max(tried[0].objective, target) if tried else np.inf
                other = _child(master, _rounded(bounds, whole, runs, ~first), cutoff, clock)
                tried += other
            if not tried:
                return None
            taken, *others = sorted(tried, key=lambda child: child.objective)
            if not is_cheap and taken not in other:
                program.return_to(taken.basis)
            vertex, bounds = taken.vertex, taken.bounds
            untaken = sorted(untaken + others, key=lambda child: child.objective)
            unrefined += 1
    finally:
        master.bound_on(master.on_bounds)


def _rounded(bounds: Floats, whole: Floats, runs: Bools, is_up: Bools) -> Floats:
    return np.array([np.where(runs & is_up, whole + 1, bounds[0]), np.where(runs & ~is_up, whole, bounds[1])])


def _runs(on: Floats, is_open: Bools, units: Ints) -> Bools:
    """For each of these units, the periods in a row that share its highest fractional u."""
    period = np.where(is_open, on, 0).argmax(axis=0)
    every = np.arange(on.shape[1])
    is_same = is_open & (np.abs(on - on[period, every]) < 10 * WHOLE)
    run = np.cumsum(~is_same, axis=0)
    return is_same & (run == run[period, every]) & np.isin(every, units)


def _child(master: PlanProgram, bounds: Floats, cutoff: float, clock: Clock) -> list[_Child]:
    """Empty if the minimum times allow no such u, or if it costs more than the cutoff."""
    master.bound_on(bounds)
    vertex = master.program.solve_below(cutoff, clock)
    return [_Child(vertex, bounds, master.program.basis())] if vertex else []
