"""What one convex step minimises, in units of a typical price times the base power."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from ccopf.ac.model.linearisation import Linearisation
from ccopf.ac.physics.network import AcNetwork
from ccopf.ac.physics.reactive_split import reactive_cost_of
from ccopf.ac.sequence.variables import Matrix, Variables
from ccopf.arrays import Complexes, Floats, Rows, scale_rows
from ccopf.network.cost import Cost


@dataclass(frozen=True, eq=False)
class Multipliers:
    """In units of the typical price. A complex number holds the prices of P and of Q."""

    buses: Complexes
    ends: Complexes
    widening: Floats  # of each limit


@dataclass(eq=False)
class Objective:
    """½xᵀ·hessian·x + slopeᵀx, built up term by term."""

    model: Linearisation
    x: Variables
    price: float  # a typical one, in $/MWh
    slope: Floats = field(init=False)
    pieces: list[Rows] = field(default_factory=list)  # inequalities that hold each cost above its straight pieces
    _squares: list[tuple[Floats, Matrix]] = field(default_factory=list)  # weights, and the rows that they square
    _network: list[Matrix] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.slope = np.zeros(self.x.state.shape[1])

    @cached_property
    def hessian(self) -> sparse.sparray:
        """Once every term is in. One product is far quicker than one a term."""
        weights, parts = zip(*self._squares, strict=True)
        rows = sparse.vstack(parts, format="csr")
        return sum(self._network, start=rows.T.tocsr() @ scale_rows(np.concatenate(weights), rows))

    def add_active_cost(self) -> None:
        """At the expected outputs, and for the variance (α·σ_Ω)² about them."""
        problem, x = self.model.problem, self.x
        cost = problem.grid.cost()
        self._add_cost(cost, self.model.point.output, x.output, x.active_pieces)
        total_std = problem.total_std[problem.limits.section["generator"]]
        self._add_squares(self._curvature(cost), scale_rows(total_std / x.error_size, x.alpha))

    def add_reserve_cost(self) -> None:
        problem, x = self.model.problem, self.x
        self.slope += x.alpha.T @ problem.reserve_price / (x.error_size * self.price * problem.base)

    def add_reactive_cost(self) -> None:
        """As for active power. The part of the variance that α can change is (σ_Ω·t − c)²."""
        model, x, rows = self.model, self.x, self.x.modelled.of_priced
        of_all = reactive_cost_of(model.problem.grid)
        if of_all is None:
            return
        cost, at = of_all.of(x.modelled.priced), x.modelled.quantities[rows]
        self._add_cost(cost, model.value[at], x.mean[rows], x.reactive_pieces)
        along = scale_rows(model.spread.total[at] / x.error_size, x.share[rows])
        self._add_squares(self._curvature(cost), along, centre=model.spread.aligned[at])

    def add_penalty(self, penalty: float) -> None:
        for slack in (self.x.slack, self.x.off_schedule, self.x.shed):
            self.slope += penalty * slack.sum(axis=0)

    def add_damping(self, damping: float) -> None:
        """The proximal term on the dispatch, which acts as a trust region. That on the state is in the curvature."""
        x, point = self.x, self.model.point
        each_unit = np.full(len(point.output), damping)
        self._add_squares(0.01 * each_unit, x.output)
        self._add_squares(0.01 * each_unit, x.reactive)
        self._add_squares(0.1 * each_unit / max(x.error_size, 1), x.alpha, centre=x.error_size * point.alpha)

    def add_network_curvature(self, prices: Multipliers, damping: float, cross_weight: float) -> None:
        """The convex part of the power equations' second derivative, at the last step's prices."""
        network, state = self.model.problem.network, self.model.point.state
        on_state = _convex_hessian(network, state, prices.buses, prices.ends, damping, cross_weight)
        self._network.append(self.x.state.T.tocsr() @ on_state @ self.x.state)

    def add_circle_curvature(self, prices: Multipliers) -> None:
        """The curvature of each rating's circle, which its tangents miss."""
        problem, limits, ends = self.model.problem, self.model.problem.limits, self.x.modelled.ends
        p, q = limits.discs(self.model.value)[:, ends]
        change = self.x.mean[self.x.modelled.of_ends]
        turn = scale_rows(q, change[: len(ends)]) - scale_rows(p, change[len(ends) :])
        size = np.maximum(np.hypot(p, q), problem.rating[ends] / 2)
        self._add_squares(prices.widening[limits.interval_count + ends] / size**3, turn)

    def _add_cost(self, cost: Cost, start: Floats, change: Matrix, above_pieces: Matrix) -> None:
        """Of outputs that are `start` plus `change`."""
        base = self.model.problem.base
        start_mw = base * start
        self._add_squares(self._curvature(cost), change)
        self.slope += change.T @ (cost.linear + 2 * cost.quadratic * start_mw) / self.price

        self.slope += above_pieces.sum(axis=0)
        _, owner = np.unique(cost.piece_owner, return_inverse=True)
        rise = scale_rows(cost.piece_slope / self.price, change[cost.piece_owner])
        height = (cost.piece_intercept + cost.piece_slope * start_mw[cost.piece_owner]) / (self.price * base)
        self.pieces.append((rise - above_pieces[owner], -height))

    def _curvature(self, cost: Cost) -> Floats:
        return 2 * cost.quadratic * self.model.problem.base / self.price

    def _add_squares(self, weight: Floats, rows: Matrix, centre: Floats | float = 0.0) -> None:
        """½ Σ weight·(rows·x − centre)², but for a constant."""
        self._squares.append((weight, rows))
        if np.any(centre):
            self.slope -= rows.T @ (weight * centre)


def _branch_coordinates(network: AcNetwork) -> sparse.csr_array:
    """From a state to each branch's angle difference, from voltage and to voltage."""
    grid, count = network.grid, network.grid.bus_count
    columns = np.column_stack([grid.from_bus, grid.to_bus, count + grid.from_bus, count + grid.to_bus]).ravel()
    rows = (3 * np.arange(grid.branch_count)[:, None] + [0, 0, 1, 2]).ravel()
    values = np.tile([1.0, -1.0, 1.0, 1.0], grid.branch_count)
    return sparse.csr_array((values, (rows, columns)), (3 * grid.branch_count, 2 * count))


def _convex_hessian(
    network: AcNetwork, state: Floats, on_buses: Complexes, on_ends: Complexes, damping: float, cross_weight: float
) -> sparse.csr_array:
    """The Hessian of Σ (price of P)·P + (price of Q)·Q, made convex branch by branch. Price pairs are complex.

    A rise in both voltages of a branch has cross terms that largely cancel over the grid, so making each
    branch convex overstates them. `cross_weight`, from 0 to 1, is the weight that they keep.

    `damping` adds a proximal term in the measure of a linearisation's error: a branch's admittance times the
    square of the change in the voltage across it, and the square of the change in each voltage.
    """
    grid, (ff, ft, tf, tt) = network.grid, network.two_port
    coordinates = _branch_coordinates(network)
    angle, v_from, v_to = (coordinates @ state).reshape(-1, 3).T
    at_from, at_to = np.split(on_ends + on_buses[network.ends.bus], 2)
    # A branch adds own_from·v_from² + own_to·v_to² + v_from·v_to·Re(mutual).
    mutual = (np.conj(at_from * ft) + at_to * tf) * np.exp(1j * angle)
    value, slope = mutual.real, -mutual.imag
    blocks = np.array(
        [
            [-v_from * v_to * value, v_to * slope, v_from * slope],
            [v_to * slope, 2 * (at_from * ff).real, value],
            [v_from * slope, value, 2 * (at_to * tt).real],
        ]
    ).transpose(2, 0, 1)
    level = np.array([[0, 0, 0], [0, 0.5, 0.5], [0, 0.5, 0.5]])
    cross = level @ blocks @ (np.eye(3) - level)
    values, vectors = np.linalg.eigh(blocks - (1 - cross_weight) * (cross + cross.transpose(0, 2, 1)))
    blocks = (vectors * np.maximum(values, 0)[:, None]) @ vectors.transpose(0, 2, 1)
    blocks += damping * np.abs(ft)[:, None, None] * np.array([[1, 0, 0], [0, 1, -1], [0, -1, 1]])

    count = grid.branch_count
    by_branch = sparse.bsr_array((blocks, np.arange(count), np.arange(count + 1)), (3 * count, 3 * count))
    shunts = np.maximum(2 * (on_buses * network.shunt).real, 0) + damping
    return coordinates.T @ by_branch.tocsr() @ coordinates + sparse.diags_array(np.r_[0 * shunts, shunts])
