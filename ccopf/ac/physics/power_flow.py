"""The AC power flow: Newton's method for one injection, and the chord method for many that lie close."""

import numpy as np

from ccopf.ac.physics.network import AcNetwork, parts, polar
from ccopf.arrays import Bools, Complexes, Floats
from ccopf.network.factor import Factor, SingularMatrix

TOLERANCE = 1e-9  # p.u. of mismatch
NEWTON_STEPS, CHORD_STEPS = 25, 30


def mismatch(network: AcNetwork, state: Floats, injection: Complexes) -> Floats:
    return parts(network.buses.power(polar(state)) - injection)[network.unknown]


def factorise(network: AcNetwork, state: Floats) -> Factor:
    return Factor(network.buses.derivative(polar(state))[network.unknown][:, network.unknown])


def newton(network: AcNetwork, start: Floats, injection: Complexes) -> Floats | None:
    """The state that balances the injection at the held voltages of `start`, or None if none is found."""
    state = start.copy()
    for _ in range(NEWTON_STEPS):
        miss = mismatch(network, state, injection)
        if np.abs(miss).max(initial=0) < _tolerance(network):
            return state
        try:
            step = factorise(network, state).solve(miss)
        except SingularMatrix:
            return None
        if not np.isfinite(step).all():
            return None
        # Far from the solution, a full step can turn a voltage negative.
        fall = (step / state[network.unknown].clip(1e-9))[network.unknown >= network.grid.bus_count]
        state[network.unknown] -= step / max(1, 2 * fall.max(initial=0))
    return None


def solve_many(
    network: AcNetwork, start: Floats, factor: Factor, injections: Complexes, tolerance: float = TOLERANCE
) -> tuple[Floats, Bools]:
    """A state for each column of `injections`, and which of them converged. `factor` is that of `start`."""
    states = np.repeat(start[:, None], injections.shape[1], axis=1)
    converged = np.zeros(injections.shape[1], dtype=bool)
    active, state, target = np.arange(len(converged)), states.copy(), injections
    miss = parts(network.buses.power(polar(start))[:, None] - injections)[network.unknown]
    for _ in range(CHORD_STEPS):
        state[network.unknown] -= factor.solve(miss)
        miss = mismatch(network, state, target)
        size = np.abs(miss).max(axis=0, initial=0)
        is_done, goes_on = size < max(tolerance, _tolerance(network)), size < 1e4
        goes_on &= ~is_done
        if not goes_on.all():
            states[:, active[is_done]], converged[active[is_done]] = state[:, is_done], True
            active, state, target, miss = (v.compress(goes_on, axis=-1) for v in (active, state, target, miss))
            if not len(active):
                break
    for column in np.flatnonzero(~converged):  # the rare samples that are too far out for one Jacobian
        if (found := newton(network, start, injections[:, column])) is not None:
            states[:, column], converged[column] = found, True
    return states, converged


def _tolerance(network: AcNetwork) -> float:
    """Rounding alone leaves a mismatch in proportion to the largest admittance."""
    return max(TOLERANCE, 1e-14 * float(np.abs(network.two_port).max(initial=0)))
