"""The master problem: a linear program over the controls and the limits that have mattered so far.

    minimise    cost(p, α) + the price of slack
    subject to  balance,  Σα = 1                         in each island
                m = m₀ + H(p − p₀),  t = Hα              for each watched limit
                cuts on (p, α), and on (m, t) less the slack of the limit's rating

A control without a column stays at its merit-order output p₀, with α = 0. The slacks keep every master
feasible, so there are always prices by which to bring controls in.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ccopf.arrays import Bools, Floats, Ints, ratio, stack, sum_by, take
from ccopf.chance.limits import FAR, Cuts
from ccopf.dc.algorithms.parabolas import Parabolas
from ccopf.dc.merit import merit_order, price_scale, reach_mw
from ccopf.dc.model.problem import Problem
from ccopf.dc.model.solution import Duals
from ccopf.solvers.highs import LinearProgram, Vertex

TYPICAL_PRICE = 30.0  # costs are scaled to this, so that the solver's tolerances mean the same in every case
LEAST_UNIT = 1e5  # tolerances. With fewer MW for a unit of α, the solver's slack would show in Σα = 1
NONE = -1  # in place of a column or a row of the program


@dataclass(frozen=True, eq=False)
class MasterPoint:
    """The master's solution. The mean and the share of a limit that is not watched mean nothing."""

    output: Floats
    alpha: Floats
    mean: Floats
    share: Floats
    slack: Floats
    lacking_mw: Floats  # of each island
    lacking_share: Floats


class Master:
    def __init__(self, problem: Problem, tolerance: float, least_slack: bool) -> None:
        """With `least_slack`, the controls are free of charge and the objective is the total slack."""
        count, cost = problem.controls.count, problem.controls.cost
        self.problem, self.reach = problem, reach_mw(problem)
        self.unit = max(problem.response.unit, LEAST_UNIT * tolerance)
        self.lower, self.upper = problem.output_bounds
        self.merit = merit_order(problem)
        self.start = self.merit.output
        self.start_state = problem.quantities.state(self.start, np.zeros(count))
        self.scale = 0.0 if least_slack else TYPICAL_PRICE / price_scale(problem, self.start)
        self.penalty = TYPICAL_PRICE
        self.curvature = self.scale * cost.quadratic
        self.slope = self.scale * cost.linear + 2 * self.curvature * self.start
        self.share_price = self.scale * problem.response.price / self.unit

        self.program = LinearProgram(tolerance / 100)
        self.parabolas = Parabolas(self.program)
        # An output is held as p − p₀, and every share as unit·t.
        self.output_column, self.alpha_column = np.full((2, count), NONE)
        # Each limit's columns. A control's own limit has the control's, and a rating's slack is at its leader.
        self.mean_column, self.share_column, self.slack_column = np.full((3, len(problem.rows)), NONE)
        self.origin = np.zeros(len(problem.rows))
        has_own = problem.own_row >= 0
        self.origin[problem.own_row[has_own]] = self.start[has_own]

        self.monitored = self.mean_row = self.share_row = self.cut_row = self.tie_row = np.zeros(0, dtype=np.int64)
        self.sensitivity: Floats = np.zeros((0, count))  # H
        self.cuts = problem.limits.cuts(self.monitored, np.zeros(0), np.zeros(0))
        self._add_balance()
        self._add_ties()

    def follow(self, problem: Problem) -> None:
        """Take on the same problem with more rows listed."""
        more = (0, len(problem.rows) - len(self.origin))
        self.problem, self.origin = problem, np.pad(self.origin, more)
        tables = (self.mean_column, self.share_column, self.slack_column)
        self.mean_column, self.share_column, self.slack_column = (np.pad(t, more, constant_values=NONE) for t in tables)

    def free_outputs(self, controls: Ints) -> None:
        """Give these controls a column for p."""
        new = controls[self.output_column[controls] == NONE]
        if not len(new):
            return
        lower, upper = self.lower[new] - self.start[new], self.upper[new] - self.start[new]
        rows, values = self._entries(new, self.balance_row, self.mean_row)
        self.output_column[new] = columns = self.program.add_columns(self.slope[new], lower, upper, rows, values)
        own = self.problem.own_row[new]
        self.mean_column[own[own >= 0]] = columns[own >= 0]
        step = np.minimum(ratio(0.01 * TYPICAL_PRICE, self.curvature[new]), np.minimum(upper - lower, self.reach) / 20)
        self.parabolas.add(columns, self.curvature[new], lower, upper, step)
        self._add_pieces(new)

    def free_shares(self, controls: Ints) -> None:
        """Give these controls a column for α, and the cuts that hold while α is small."""
        problem = self.problem
        new = controls[(self.alpha_column[controls] == NONE) & problem.response.is_allowed[controls]]
        if not len(new):
            return
        self.free_outputs(new)
        rows, values = self._entries(new, self.reserve_row, self.share_row)
        has_own = problem.own_row[new] >= 0
        own, zero = problem.own_row[new[has_own]], np.zeros(has_own.sum())
        means = np.concatenate([zero + FAR, zero - FAR, np.clip(problem.limits.centre(own), -FAR, FAR)])
        cuts = problem.limits.cuts(np.tile(own, 3), means, np.concatenate([zero, zero, zero + 1]))

        # The dual simplex method may put a new column at its far bound, so a near one saves time. But it lies a
        # little beyond what Σα = 1 and the cuts allow, or it could take a multiplier that belongs to them.
        allowed = np.ones(len(new))
        allowed[has_own] = np.minimum(self._most_share(new[has_own], take(cuts, slice(2 * len(own), None))), 1)
        most = self.unit * np.minimum(problem.response.max_alpha[new], 1.01 * allowed + 1e-4)
        self.alpha_column[new] = columns = self.program.add_columns(self.share_price[new], 0, most, rows, values)
        curvature = self.curvature[new] * (problem.total_std[new] / self.unit) ** 2
        one = np.full(len(new), self.unit)
        self.parabolas.add(
            columns, curvature, 0 * one, one, one / (10 + 2 * len(new)), problem.response.unit / self.unit
        )

        self.share_column[own] = columns[has_own]
        self.add_cuts(cuts)

    def watch(self, limits: Ints) -> None:
        """Give these limits their columns and their two dense rows. Cuts are for the caller to add."""
        problem, count = self.problem, len(limits)
        terms = problem.rows.terms[limits]
        sensitivity = problem.quantities.sensitivity_to_controls(terms)
        self.monitored = np.concatenate([self.monitored, limits])
        self.sensitivity = np.concatenate([self.sensitivity, sensitivity])
        leaders = np.unique(problem.rating_group[limits])
        leaders = leaders[self.slack_column[leaders] == NONE]
        self.slack_column[leaders] = self.program.add_columns(self._slack_price(leaders), 0, np.inf)

        def define(columns: Ints, constant: Floats) -> tuple[Ints, Ints]:
            free = np.flatnonzero(columns != NONE)
            rows = self.program.add_rows(-constant, -constant, columns[free], sensitivity[:, free])
            return rows, self.program.add_columns(np.zeros(count), -np.inf, np.inf, rows[:, None], -np.ones((count, 1)))

        mean_row, self.mean_column[limits] = define(self.output_column, terms @ self.start_state.mean)
        share_row = np.full(count, NONE)
        if problem.response.is_decided.any():
            share_row, self.share_column[limits] = define(self.alpha_column, np.zeros(count))
        self.mean_row = np.concatenate([self.mean_row, mean_row])
        self.share_row = np.concatenate([self.share_row, share_row])

    def add_cuts(self, cuts: Cuts) -> None:
        if not len(cuts.limit):
            return
        if not np.isfinite(cuts.bound).all():
            cuts = take(cuts, np.isfinite(cuts.bound))
        limit, leader = cuts.limit, self.problem.rating_group[cuts.limit]
        columns = np.column_stack([self.mean_column[limit], self.share_column[limit], self.slack_column[leader]])
        values = np.column_stack([cuts.on_mean, cuts.on_share / self.unit, -np.ones(len(limit))])
        rows = self.program.add_rows(-np.inf, cuts.bound - cuts.on_mean * self.origin[limit], columns, values)
        self.cuts, self.cut_row = stack(self.cuts, cuts), np.concatenate([self.cut_row, rows])

    def unwatch(self, idle: Bools) -> None:
        """Delete these of the watched limits, with their cuts."""
        limit, kept = self.monitored[idle], ~idle
        idle_cuts = np.isin(self.cuts.limit, limit)
        leaders = np.setdiff1d(self.problem.rating_group[limit], self.problem.rating_group[self.monitored[kept]])
        rows = [self.cut_row[idle_cuts], self.mean_row[idle], self.share_row[idle]]
        columns = [self.mean_column[limit], self.share_column[limit], self.slack_column[leaders]]
        self.program.delete(np.concatenate(rows), np.concatenate(columns))
        self.mean_column[limit] = self.share_column[limit] = self.slack_column[leaders] = NONE
        self.cuts, self.cut_row = take(self.cuts, ~idle_cuts), self.cut_row[~idle_cuts]
        self.monitored, self.sensitivity = self.monitored[kept], self.sensitivity[kept]
        self.mean_row, self.share_row = self.mean_row[kept], self.share_row[kept]

    def box_outputs(self) -> None:
        """Bound the unlimited controls, which could trade without end until the branches are watched."""
        free = np.flatnonzero(self.output_column != NONE)
        lower, upper = np.clip([self.lower[free], self.upper[free]] - self.start[free], -self.reach, self.reach)
        self.program.set_bounds(self.output_column[free], lower, upper)

    def set_penalty(self, penalty: float) -> None:
        """Of a hard limit's slack."""
        self.penalty = penalty
        leaders = np.flatnonzero(self.slack_column != NONE)
        self.program.set_costs(self.slack_column[leaders], self._slack_price(leaders))
        # Dearer than the limits' slack, so that imbalance never stands in for their overloads.
        dearest = 1000 * penalty * (1 + self.problem.slack_weight.values.max(initial=0))
        self.program.set_costs(self.imbalance_column, np.full(len(self.imbalance_column), dearest))

    def point(self, vertex: Vertex) -> MasterPoint:
        value = vertex.value
        short, over = value[self.imbalance_column].reshape(2, 2, -1)
        lacking = np.zeros((2, self.problem.grid.island_count))
        lacking[:, self.powered] = short - over
        return MasterPoint(
            output=self.start + value[self.output_column],
            alpha=value[self.alpha_column] / self.unit,
            mean=self.origin + value[self.mean_column],
            share=value[self.share_column] / self.unit,
            slack=value[self.slack_column[self.problem.rating_group]],
            lacking_mw=lacking[0],
            lacking_share=lacking[1] / self.unit,
        )

    def prices(self, vertex: Vertex) -> tuple[Floats, Floats]:
        """What a MW of output and a unit·α of response are worth at each control, scaled like the costs."""
        dual = vertex.row_dual
        energy = dual[self.balance_row] @ self.supply + dual[self.mean_row] @ self.sensitivity
        return energy, dual[self.reserve_row] @ self.supply + dual[self.share_row] @ self.sensitivity

    def duals(self, vertex: Vertex) -> Duals:
        dual, count = vertex.row_dual / self.scale, len(self.origin)
        energy, reserve = np.full((2, self.problem.grid.island_count), np.nan)
        energy[self.powered], reserve[self.powered] = dual[self.balance_row], dual[self.reserve_row] * self.unit
        cuts, weight = self.cuts, np.maximum(-dual[self.cut_row], 0)
        sums = (
            sum_by(cuts.limit, weight * v, count) for v in (1, cuts.on_mean, cuts.on_share, cuts.on_std, cuts.bound)
        )
        return replace(Duals(energy, reserve, *sums), ties=-dual[self.tie_row])

    def _most_share(self, controls: Ints, cuts: Cuts) -> Floats:
        """The most α that one cut of each control's own limit allows, whatever its output."""
        kindest = np.where(cuts.on_mean > 0, self.lower[controls], self.upper[controls])
        room = cuts.bound - cuts.on_mean * np.where(cuts.on_mean == 0, 0, kindest)
        return np.where(cuts.on_share > 0, np.maximum(ratio(room, cuts.on_share), 0), np.inf)

    def _slack_price(self, leaders: Ints) -> Floats:
        problem, price = self.problem, self.problem.price[leaders]
        penalty = self.penalty * (1 + problem.slack_weight[problem.rows.rating[leaders]])
        return np.where(np.isinf(price), penalty, self.scale * np.where(np.isinf(price), 0, price))

    def _add_balance(self) -> None:
        """Each island that has a control gets its two rows, and columns by which each can be missed either way."""
        problem = self.problem
        self.powered = problem.quantities.powered_islands
        self.supply = problem.quantities.supply.toarray()[self.powered]
        missing = -problem.imbalance(self.start)[self.powered]
        totals = np.concatenate([missing, self.unit * problem.response.is_decided[self.powered]])
        rows = self.program.add_rows(totals, totals, None, np.zeros((len(totals), 0)))
        self.balance_row, self.reserve_row = rows.reshape(2, -1)
        signs = np.repeat([[1.0], [-1.0]], len(rows), axis=0)
        free = np.zeros(len(signs))
        self.imbalance_column = self.program.add_columns(free, 0, np.inf, np.tile(rows, 2)[:, None], signs)

    def _add_ties(self) -> None:
        """Prices alone cannot judge a control that is tied, so it has its columns from the start."""
        ties = self.problem.response.ties
        if ties is None:
            return
        tied = np.union1d(ties.on_output.indices, ties.on_alpha.indices)
        self.free_shares(tied)
        entries = sparse.hstack([ties.on_output[:, tied], ties.on_alpha[:, tied] / self.unit], format="csr")
        entries.indices = np.concatenate([self.output_column[tied], self.alpha_column[tied]])[entries.indices]
        at_start = ties.on_output @ self.start
        self.tie_row = self.program.add_matrix(ties.lower - at_start, ties.upper - at_start, entries)

    def _entries(self, controls: Ints, island_rows: Ints, limit_rows: Ints) -> tuple[Ints, Floats]:
        values = np.concatenate([self.supply[:, controls], self.sensitivity[:, controls]]).T
        return np.concatenate([island_rows, limit_rows]), values

    def _add_pieces(self, controls: Ints) -> None:
        """A piecewise-linear cost is a column that lies above each piece."""
        cost = self.problem.controls.cost
        if not (self.scale and len(cost.piece_owner)):
            return
        pieces = np.isin(cost.piece_owner, controls)
        owner, slope = cost.piece_owner[pieces], cost.piece_slope[pieces]
        owners, which = np.unique(owner, return_inverse=True)
        above = self.program.add_columns(np.ones(len(owners)), -np.inf, np.inf)
        at_start = self.scale * (slope * self.start[owner] + cost.piece_intercept[pieces])
        values = np.column_stack([np.ones(len(owner)), -self.scale * slope])
        self.program.add_rows(at_start, np.inf, np.column_stack([above[which], self.output_column[owner]]), values)
