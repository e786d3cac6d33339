"""Decides which limits the interior-point method monitors, from how they move and how much they restrain it."""

import numpy as np

from ccopf.arrays import Floats, Ints, largest, take
from ccopf.chance.limits import Cuts
from ccopf.dc.algorithms.interior.program import NO_BLOCK, BlockProgram
from ccopf.dc.algorithms.interior.ptdf_form import DenseSystem

# Time is flat around these values.
NEW_LIMITS = 50  # in a step, beyond half of those that are monitored
MOVES_TO_ADD = 0.5  # a limit is monitored once its bound is within this many times its last move
MOVES_TO_DROP = 3.0  # and may be dropped once it is this many away
IDLE_LEVERAGE = 0.02  # the leverage below which it is dropped
LOOSE = 0.01  # ample room, as a part of a limit's size
SKIPPING_MU, SKIPPED_STEPS = 0.1, 2  # below this μ, so many steps skip screening after one that found nothing
FEW_LIMITS = 60  # so few that dropping the idle ones gains nothing


class LimitScreening:
    def __init__(self, program: BlockProgram, expected: Ints, tolerance: float) -> None:
        problem = program.problem
        self.program, self.tolerance = program, tolerance
        self.size = problem.rows.size + 1e-3 * program.unit
        self.mean, share = program.rows()
        self.recent_move, self.steps_to_skip = np.zeros(len(share)), 0
        self.is_idle, self.was_dropped = np.zeros((2, len(share)), dtype=bool)
        expected = expected[problem.is_shared[expected]]
        program.monitor(expected, self.mean, share, self.size[expected] / 10)

    def mark_idle(self, system: DenseSystem) -> None:
        """Note which limits made no difference to this step. It costs as much as the step's own factorisation."""
        if len(self.program.meshed) > FEW_LIMITS:
            self.is_idle[self.program.meshed] = system.leverage() < IDLE_LEVERAGE

    def drop_loose(self) -> None:
        """Delete the limits that have ample room, where there is no leverage to go by."""
        program = self.program
        room = np.maximum(MOVES_TO_DROP * self.recent_move, LOOSE * self.size)
        excess = program.problem.limits.excess(*program.rows(), room) - program.widening
        program.drop((excess + room < 0)[program.meshed])

    def update(self, may_end: bool) -> bool:
        """Refine the cuts at the program's point. True if every limit is known to hold there, and none came near."""
        program, problem = self.program, self.program.problem
        if self.steps_to_skip and not may_end:
            self.steps_to_skip -= 1
            self._refine(problem.limits.cuts(*program.monitored_rows()))
            return False

        # Check every limit by a power flow. Drop the idle ones, and add those that have come near.
        mean, share = program.rows()
        self.mean, move = mean, np.abs(mean - self.mean)
        self.recent_move = np.maximum(move, self.recent_move / 2)
        monitored = np.flatnonzero(program.is_monitored)
        tangents = problem.limits.cuts(monitored, mean[monitored], share[monitored])
        room = MOVES_TO_DROP * self.recent_move * problem.is_shared
        room[monitored] = -np.inf  # their excess comes from their tangents instead
        excess = problem.limits.excess(mean, share, room)
        excess[monitored] = tangents.excess(mean[monitored], share[monitored])
        excess -= program.widening
        program.place(mean, share)

        # A limit that comes back stays, so that the search cannot cycle.
        is_far = excess + MOVES_TO_DROP * self.recent_move < 0
        is_widened = program.widening > -excess  # it has no leverage, but its price moves the controls all the same
        is_dropped = self.is_idle & ~self.was_dropped & is_far & ~is_widened
        program.drop(is_dropped[program.meshed])
        self.was_dropped |= is_dropped
        self.is_idle[:] = False
        self._refine(take(tangents, program.is_monitored[monitored]))
        return not self._add_near(excess, move, share) and excess.max() < 2 * self.tolerance

    def _add_near(self, excess: Floats, move: Floats, share: Floats) -> int:
        """Monitor the limits that a fraction of their last move would violate. Gives their number."""
        program = self.program
        nearness = np.maximum(excess + MOVES_TO_ADD * move - self.tolerance, 0) / self.size
        nearness[program.is_monitored | ~program.problem.is_shared] = 0
        is_radial = program.block != NO_BLOCK  # these cost next to nothing
        new = largest(nearness * ~is_radial, NEW_LIMITS + len(program.meshed) // 2)
        new = np.concatenate([new, np.flatnonzero(is_radial & (nearness > 0))])
        program.monitor(new, self.mean, share, MOVES_TO_ADD * move[new] / 2)
        may_skip = not len(new) and program.cuts.mu < SKIPPING_MU
        self.steps_to_skip = SKIPPED_STEPS if may_skip else 0
        return len(new)

    def _refine(self, tangents: Cuts) -> None:
        """A tangent costs nothing early on. At the very end it costs a step, so it is added only if its limit fails."""
        is_ending = self.program.cuts.mu < self.tolerance / 5
        self.program.refine(tangents, self.tolerance * (1.9 if is_ending else 0.1))
