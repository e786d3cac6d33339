"""The rows of one convex step, but for the cuts that stand for its chance constraints."""

import numpy as np
from scipy import sparse

from ccopf.ac.model.linearisation import Linearisation
from ccopf.ac.physics.network import AcNetwork
from ccopf.ac.sequence.variables import SLACK_UNIT, Matrix, Variables
from ccopf.arrays import Rows, scale_rows
from ccopf.solvers.clarabel import three_cones


def power_balance(model: Linearisation, x: Variables) -> Rows:
    """The linearised mismatch is zero, or else it is shed."""
    network = model.problem.network
    balanced = network.balanced
    change = (model.jacobian @ x.state - _injected(network, x.output))[balanced]
    if x.shed.shape[0]:
        change += x.shed[len(balanced) :] - x.shed[: len(balanced)]
    return change, -model.mismatch[balanced]


def means(model: Linearisation, x: Variables) -> Rows:
    """Each modelled quantity moves with the state and with the units' set points."""
    units = model.problem.limits.units
    direct = units.on_output @ x.output + units.on_set_points @ x.reactive
    return _against_zero(_quantity_change(model, x, x.state, direct) - x.mean)


def response(model: Linearisation, x: Variables) -> list[Rows]:
    """A power flow carries the units' response, each modelled quantity has its share of it, and Σα = 1."""
    if not x.is_random:
        return []
    problem, network = model.problem, model.problem.network
    mismatch = model.jacobian @ x.response - _injected(network, x.alpha)
    shares = _quantity_change(model, x, x.response, problem.limits.units.on_output @ x.alpha)

    island = problem.grid.generator_island
    uncertain = np.unique(island[problem.participation.is_uncertain])
    totals = sparse.csr_array(1.0 * (uncertain[:, None] == island)) @ x.alpha
    return [
        _against_zero(mismatch[network.unknown]),
        _against_zero(shares - x.share),
        (totals, np.full(len(uncertain), x.error_size)),
    ]


def deviations(model: Linearisation, x: Variables) -> tuple[list[Rows], list[Rows]]:
    """The equalities and the cones that give each σ."""
    if not x.is_random:
        return [], []
    problem, spread, count = model.problem, model.spread, x.std.shape[0]
    at = x.modelled.quantities[:count]
    along = scale_rows(spread.total[at] / x.error_size, x.share[:count])

    # An ordinary generator's deviation is α·σ_Ω, with no cone whose tip it would sit on.
    is_plain = (at < problem.grid.generator_count) & ~np.isin(at, problem.network.slack_unit)
    curved = at[~is_plain]
    cones = three_cones(x.std[~is_plain], along[~is_plain], spread.aligned[curved], spread.residual[curved])
    return [_against_zero((x.std - along)[is_plain])], [cones]


def signs(x: Variables) -> list[Rows]:
    """None of these is negative."""
    return [
        _against_zero(-x.decisions),
        *(_against_zero(-slack / SLACK_UNIT) for slack in (x.slack, x.off_schedule, x.shed)),
    ]


def reserve_caps(model: Linearisation, x: Variables) -> Rows:
    most = model.problem.participation.most
    capped = np.flatnonzero(most < 1)
    return x.decisions[capped], x.error_size * most[capped]


def schedules(model: Linearisation, x: Variables, back_off: float) -> list[Rows]:
    """Bounds on each set point: the expected output, plus the unit's share of the bias."""
    problem, units, at = model.problem, model.problem.grid.generators, model.problem.scheduled
    if not len(at):
        return []
    change = (x.output + scale_rows(problem.total_bias / x.error_size, x.alpha))[at]
    start = (model.point.output + problem.participation.fixed * problem.total_bias + model.bias_losses)[at]
    lower = units.set_point_min[at] / problem.base
    upper = units.set_point_max[at] / problem.base
    margin = problem.network.is_slack[at] * np.clip((upper - lower) / 4, 0, back_off)

    sides = []
    for sign, bound in ((1, upper), (-1, lower)):
        kept = np.flatnonzero(np.isfinite(bound))
        sides.append(((sign * change - x.off_schedule)[kept], (sign * (bound - start) - margin)[kept]))
    return sides


def _injected(network: AcNetwork, output: Matrix) -> Matrix:
    """The buses' P and then Q, from the units' P."""
    on_units = sparse.vstack([network.unit_injection.real, network.unit_injection.imag], format="csr")
    return on_units @ output


def _quantity_change(model: Linearisation, x: Variables, state: Matrix, direct: Matrix) -> Matrix:
    """Through the state, and for the units' quantities also `direct`ly."""
    padded = sparse.csr_array(direct, copy=True)
    padded.resize(len(model.value), direct.shape[1])
    return model.on_state[x.modelled.quantities] @ state + padded[x.modelled.quantities]


def _against_zero(rows: Matrix) -> Rows:
    return rows, np.zeros(rows.shape[0])
