"""PV–PQ switching: a bus with too little reactive range to hold its voltage under the errors holds its Q instead."""

from dataclasses import replace

import numpy as np

from ccopf.ac.model.linearisation import Linearisation, linearise
from ccopf.ac.model.problem import AcProblem
from ccopf.ac.physics.limits import ac_limits
from ccopf.ac.physics.network import build_ac
from ccopf.ac.sequence.step import Step
from ccopf.arrays import Bools, Floats
from ccopf.chance.interval import half_width
from ccopf.network.grid import VIOLATION_PU

SWITCHING_PRICE = 100.0  # typical prices of a MW, for a MVAr of range
USED_UP = 0.98  # of a range, by the deviations alone


def switch_before_step(model: Linearisation) -> Linearisation:
    """Switches the buses whose Q varies too much under any α. Their neighbours then take up more, and may follow."""
    while problem := _switched_to_pq(model.problem, _is_too_narrow(model.problem, model.spread.residual)):
        model = linearise(problem, model.point)
    return model


def switch_after_step(model: Linearisation, step: Step) -> AcProblem | None:
    """Switches the buses whose range this step's α could not keep, or only at an extreme price. None if none."""
    problem, reactive = model.problem, model.problem.limits.section["reactive"]
    price = step.multipliers.widening[reactive] * problem.network.holds_voltage
    is_short = step.slack[reactive] > VIOLATION_PU
    if not (is_short.any() or price.max() > SWITCHING_PRICE):
        return None
    std = model.spread.std(model.moments(step.point)[1])
    price *= _is_too_narrow(problem, std / USED_UP)
    is_dear = price > max(SWITCHING_PRICE, price.max() / 3)  # the dearest first: they may be why the others are dear
    return _switched_to_pq(problem, is_dear | (is_short & _is_too_narrow(problem, std)))


def _is_too_narrow(problem: AcProblem, std: Floats) -> Bools:
    reactive = problem.limits.section["reactive"]
    needed = 2 * half_width(0, std[reactive], problem.epsilon[reactive])
    return needed > (problem.upper - problem.lower)[reactive] + VIOLATION_PU


def _switched_to_pq(problem: AcProblem, buses: Bools) -> AcProblem | None:
    holds = problem.network.holds_voltage
    if not (holds & buses).any():
        return None
    network = build_ac(problem.grid, holds & ~buses)
    if not (holds & ~network.holds_voltage).any():  # an island's last one must go on holding
        return None
    limits = ac_limits(network)
    lower, upper = np.maximum(problem.lower, limits.lower), np.minimum(problem.upper, limits.upper)
    return replace(problem, limits=limits, lower=lower, upper=upper)
