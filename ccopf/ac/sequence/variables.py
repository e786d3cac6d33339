"""The variables of one convex step. Each is a sparse matrix that picks it from the program's vector."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import sparse

from ccopf.ac.model.problem import AcProblem
from ccopf.ac.physics.reactive_split import priced_units, reactive_cost_of
from ccopf.arrays import Ints, selectors

Matrix: TypeAlias = sparse.csr_array

# Clarabel scales the cost by its largest coefficient. Were that a penalty per p.u., the real costs would sink to the
# size of its regularisation, and on a large grid it would crawl. So the slacks are counted in small units.
SLACK_UNIT = 3e-4  # p.u.


@dataclass(frozen=True, eq=False)
class StepQuantities:
    """The quantities that a step models: the monitored intervals, P and Q of the monitored ends, and each priced Q."""

    intervals: Ints
    ends: Ints
    priced: Ints  # units
    quantities: Ints  # all of those, in that order

    @property
    def of_intervals(self) -> slice:
        return slice(len(self.intervals))

    @property
    def of_ends(self) -> slice:
        return slice(len(self.intervals), len(self.intervals) + 2 * len(self.ends))

    @property
    def of_priced(self) -> slice:
        return slice(self.of_ends.stop, None)


@dataclass(frozen=True, eq=False)
class Variables:
    modelled: StepQuantities

    # Changes from the point of linearisation
    state: Matrix
    output: Matrix  # of each unit
    reactive: Matrix  # of each unit's set point
    mean: Matrix  # of each modelled quantity

    # The cost of each unit whose cost is piecewise linear
    active_pieces: Matrix
    reactive_pieces: Matrix

    # Slacks, at a penalty
    slack: Matrix  # of each monitored limit
    off_schedule: Matrix  # of each scheduled unit
    shed: Matrix  # of each balanced power, one way and then the other

    # The response to a total error of `error_size`, a typical one, so that one tolerance serves p and α
    error_size: float
    decisions: Matrix  # of `Participation`
    alpha: Matrix  # of each unit
    response: Matrix  # of the state
    share: Matrix  # of each modelled quantity
    std: Matrix  # of each monitored interval and, in `quadratic`, of each monitored end's P and Q; not scaled

    @property
    def is_random(self) -> bool:
        return bool(self.decisions.shape[0])


def lay_out(problem: AcProblem, monitored: Ints, may_shed: bool) -> Variables:
    network, grid, members = problem.network, problem.grid, problem.participation.members
    modelled, reactive_cost = _step_quantities(problem, monitored), reactive_cost_of(grid)
    units, states = grid.generator_count, 2 * grid.bus_count

    free_states = np.union1d(network.unknown, grid.bus_count + np.flatnonzero(network.is_energised))
    movers = np.flatnonzero((grid.generators.p_max > grid.generators.p_min) | network.is_slack)
    sharers = problem.limits.sharing.decided
    is_random = members.shape[1] > 0
    sizes = {
        "state": len(free_states),
        "output": len(movers),
        "reactive": len(sharers),
        "mean": len(modelled.quantities),
        "active_pieces": len(np.unique(grid.cost().piece_owner)),
        "reactive_pieces": len(np.unique(reactive_cost.piece_owner)) if reactive_cost else 0,
        "slack": len(monitored),
        "off_schedule": len(problem.scheduled),
        "shed": 2 * len(network.balanced) * may_shed,
        "decisions": members.shape[1],
        "response": len(network.unknown) * is_random,
        "share": len(modelled.quantities) * is_random,
        "std": (modelled.of_ends if problem.required_rating.is_split else modelled.of_intervals).stop * is_random,
    }
    block = dict(zip(sizes, selectors(*sizes.values()), strict=True))
    siting = problem.siting
    error_mw = max(siting.total_std.max(), siting.wind.source_std_mw.max(initial=0), 1e-4 * problem.base)
    return Variables(
        modelled=modelled,
        state=_spread_over(states, free_states, block["state"]),
        output=_spread_over(units, movers, block["output"]),
        reactive=_spread_over(units, sharers, block["reactive"]),
        mean=block["mean"],
        active_pieces=block["active_pieces"],
        reactive_pieces=block["reactive_pieces"],
        slack=SLACK_UNIT * block["slack"],
        off_schedule=SLACK_UNIT * block["off_schedule"],
        shed=SLACK_UNIT * block["shed"],
        error_size=float(error_mw / problem.base),
        decisions=block["decisions"],
        alpha=sparse.csr_array(members @ block["decisions"]),
        response=_spread_over(states, network.unknown, block["response"]) if is_random else block["response"],
        share=block["share"] if is_random else 0 * block["mean"],
        std=block["std"] if is_random else 0 * block["mean"][modelled.of_intervals],
    )


def _step_quantities(problem: AcProblem, monitored: Ints) -> StepQuantities:
    limits, count = problem.limits, problem.limits.interval_count
    intervals = monitored[monitored < count]
    ends = monitored[monitored >= count] - count
    priced = priced_units(problem.grid)
    p_of_ends = count + ends
    q_of_ends = count + len(limits.rating) + ends
    q_of_units = limits.section["unit_reactive"].start + priced
    return StepQuantities(intervals, ends, priced, np.concatenate([intervals, p_of_ends, q_of_ends, q_of_units]))


def _spread_over(count: int, at: Ints, block: Matrix) -> Matrix:
    """`count` rows, with the block's at these places and zeros in the rest."""
    return sparse.csr_array(sparse.eye_array(count, format="csc")[:, at] @ block)
