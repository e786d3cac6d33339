"""A master problem that stays in HiGHS while the load, the wind and the margins change from period to period.

    minimise    cost(p, α)
    subject to  balance,  Σα = 1                  in each island
                m = m₀ + H(p − p₀),  t = Hα       for each watched limit
                cuts on (p, α), and on (m, t)

H depends on the network alone, so a new period changes only bounds and the cuts. Each cut is drawn again under the
new margins, at the point where it was first drawn, so it is valid and the last basis is nearly optimal.
A share is held as σ_Ω·t, which leaves the generators' cuts and their cost the same whatever σ_Ω is.
"""

from dataclasses import dataclass, replace

import numpy as np

from ccopf.arrays import Floats, Ints, stack, sum_by, take
from ccopf.chance.limits import FAR, Cuts
from ccopf.dc.algorithms.master import NONE, TYPICAL_PRICE
from ccopf.dc.algorithms.warm_costs import CurvedCosts
from ccopf.dc.merit import merit_order, price_scale
from ccopf.dc.model.problem import Problem
from ccopf.dc.model.solution import Duals
from ccopf.solvers.highs import LinearProgram, Vertex

SAME = 1e-12  # a coefficient that changes by less stays as it is


@dataclass(frozen=True, eq=False)
class _Drawn:
    """The cuts in the program: on_mean·x + on_share·y ≤ bound, for the two columns of each one's limit."""

    limit: Ints
    at_mean: Floats  # where it touches
    at_share: Floats
    on_mean: Floats
    on_share: Floats
    bound: Floats
    row: Ints


class WarmMaster:
    def __init__(self, problem: Problem, tolerance: float) -> None:
        """Later problems must have the same controls, costs and rows, and α decided in the same islands."""
        self.tolerance = tolerance
        self._take_on(problem)
        self.start = merit_order(problem).output
        self.scale = TYPICAL_PRICE / price_scale(problem, self.start)
        self.program = LinearProgram(tolerance / 100)
        self.monitored = self.mean_row = np.zeros(0, dtype=np.int64)
        self.mean_column, self.share_column = np.full((2, len(problem.rows)), NONE)
        self.origin = np.zeros(len(problem.rows))
        self._add_controls()
        self.costs = CurvedCosts(self.program, problem, self.scale, self.start, self.output_column, self.alpha_column)

        # A responder starts with the cuts that hold while its α is small.
        responders = np.flatnonzero((self.alpha_column != NONE) & (problem.own_row >= 0))
        own = np.tile(problem.own_row[responders], 2)
        far = np.repeat([FAR, -FAR], len(responders))
        self.drawn = self._draw(own, far, 0 * far)

    def move_to(self, problem: Problem) -> None:
        """Take on the next period's problem."""
        self._take_on(problem)
        lower, upper = problem.output_bounds
        self.program.set_bounds(self.output_column, lower - self.start, upper - self.start)
        responders = np.flatnonzero(self.alpha_column != NONE)
        price, most = self._share_terms(responders)
        self.program.set_bounds(self.alpha_column[responders], np.zeros(len(responders)), most)
        if price.any():
            self.program.set_costs(self.alpha_column[responders], price)
        totals = np.concatenate([self._island_totals(), -self._mean_at_start(self.monitored)])
        self.program.set_row_bounds(np.concatenate([self.island_row, self.mean_row]), totals, totals)
        self._redraw()

    def watch(self, limits: Ints) -> None:
        """Give these limits their columns and their two dense rows. Cuts are for the caller to add."""
        problem, count = self.problem, len(limits)
        sensitivity = problem.quantities.sensitivity_to_controls(problem.rows.terms[limits])

        def define(columns: Ints, constant: Floats) -> tuple[Ints, Ints]:
            rows = self.program.add_rows(-constant, -constant, columns, sensitivity)
            free = self.program.add_columns(np.zeros(count), -np.inf, np.inf, rows[:, None], -np.ones((count, 1)))
            return rows, free

        mean_row, self.mean_column[limits] = define(self.output_column, self._mean_at_start(limits))
        if problem.response.is_decided.any():
            self.share_column[limits] = define(self.alpha_column, np.zeros(count))[1]
        self.monitored = np.concatenate([self.monitored, limits])
        self.mean_row = np.concatenate([self.mean_row, mean_row])

    def add_cuts(self, limits: Ints, mean: Floats, share: Floats) -> None:
        """The cuts that touch these limits at this mean and share."""
        self.drawn = stack(self.drawn, self._draw(limits, mean, share))

    def distance_to_cuts(self, limits: Ints, share: Floats) -> Floats:
        """From each of these shares to the nearest at which its limit has a cut."""
        distance = np.abs(share[:, None] - self.drawn.at_share)
        return distance.min(axis=1, where=limits[:, None] == self.drawn.limit, initial=1.0)

    def dispatch(self, vertex: Vertex) -> tuple[Floats, Floats]:
        """Each control's output and α."""
        alpha = vertex.value[self.alpha_column] / self.unit[self.problem.island]
        output = np.clip(self.start + vertex.value[self.output_column], *self.problem.output_bounds)
        return output, np.maximum(alpha, 0)

    def point(self, vertex: Vertex, limits: Ints) -> tuple[Floats, Floats]:
        """The mean and the share of these limits, each watched or a control's own."""
        mean = self.origin[limits] + vertex.value[self.mean_column[limits]]
        return mean, vertex.value[self.share_column[limits]] / self._unit_of(limits)

    def duals(self, vertex: Vertex) -> Duals:
        """For the check of optimality, which needs no price of σ."""
        dual, drawn, count = vertex.row_dual / self.scale, self.drawn, len(self.origin)
        energy, reserve = dual[self.island_row].reshape(2, -1)
        weight = np.maximum(-dual[drawn.row], 0)
        on_share = drawn.on_share * self._unit_of(drawn.limit)
        bound = np.where(weight > 0, drawn.bound + drawn.on_mean * self.origin[drawn.limit], 0)
        sums = (sum_by(drawn.limit, weight * side, count) for side in (1, drawn.on_mean, on_share, np.nan, bound))
        return Duals(energy, reserve * self.unit, *sums)

    def drop_idle(self, vertex: Vertex) -> None:
        """At a period's end. Only rows with room to spare go, so the basis stays. So do a responder's first cuts."""
        drawn, value = self.drawn, vertex.value
        used = drawn.on_mean * value[self.mean_column[drawn.limit]]
        used += drawn.on_share * value[self.share_column[drawn.limit]]
        goes = (drawn.bound - used > 10 * self.tolerance) & (np.abs(drawn.at_mean) < FAR)
        self.drawn = take(drawn, ~goes)
        rows = np.concatenate([drawn.row[goes], self.costs.drop_idle(vertex)])
        if len(rows):
            self.program.delete(rows, rows[:0])

    def _take_on(self, problem: Problem) -> None:
        self.problem = problem
        self.unit = np.where(problem.response.is_decided, problem.quantities.exposure.siting.total_std, 1.0)

    def _unit_of(self, limits: Ints) -> Floats:
        return self.unit[self.problem.rows.island[limits]]

    def _island_totals(self) -> Floats:
        problem = self.problem
        return np.concatenate([-problem.imbalance(self.start), self.unit * problem.response.is_decided])

    def _mean_at_start(self, limits: Ints) -> Floats:
        if not len(limits):
            return np.zeros(0)
        state = self.problem.quantities.state(self.start, 0 * self.start)
        return (self.problem.rows.terms @ state.mean)[limits]

    def _share_terms(self, responders: Ints) -> tuple[Floats, Floats]:
        """The price and the upper bound of these controls' columns for α."""
        response, unit = self.problem.response, self.unit[self.problem.island[responders]]
        return self.scale * response.price[responders] / unit, unit * np.minimum(response.max_alpha[responders], 2)

    def _add_controls(self) -> None:
        problem, program, cost = self.problem, self.program, self.problem.controls.cost
        totals = self._island_totals()
        self.island_row = program.add_rows(totals, totals, None, np.zeros((len(totals), 0)))
        balance_row, reserve_row = self.island_row.reshape(2, -1)
        supply = problem.quantities.supply.toarray().T

        lower, upper = problem.output_bounds
        slope = self.scale * (cost.linear + 2 * cost.quadratic * self.start)
        self.output_column = program.add_columns(slope, lower - self.start, upper - self.start, balance_row, supply)
        responders = np.flatnonzero(problem.response.is_allowed)
        price, most = self._share_terms(responders)
        self.alpha_column = np.full(problem.controls.count, NONE)
        self.alpha_column[responders] = program.add_columns(price, 0, most, reserve_row, supply[responders])

        limited = np.flatnonzero(problem.own_row >= 0)
        own = problem.own_row[limited]
        self.mean_column[own], self.share_column[own] = self.output_column[limited], self.alpha_column[limited]
        self.origin[own] = self.start[limited]

    def _in_columns(self, cuts: Cuts) -> tuple[Floats, Floats]:
        """The coefficient of each cut's share column, and its bound."""
        return cuts.on_share / self._unit_of(cuts.limit), cuts.bound - cuts.on_mean * self.origin[cuts.limit]

    def _draw(self, limits: Ints, mean: Floats, share: Floats) -> _Drawn:
        cuts = self.problem.limits.cuts(limits, mean, share)
        on_share, bound = self._in_columns(cuts)
        columns = np.column_stack([self.mean_column[cuts.limit], self.share_column[cuts.limit]])
        rows = self.program.add_rows(-np.inf, bound, columns, np.column_stack([cuts.on_mean, on_share]))
        return _Drawn(cuts.limit, mean, share, cuts.on_mean, on_share, bound, rows)

    def _redraw(self) -> None:
        old, program = self.drawn, self.program
        cuts = self.problem.limits.cuts(old.limit, old.at_mean, old.at_share)
        on_share, bound = self._in_columns(cuts)

        def changed(columns: Ints, before: Floats, after: Floats) -> Floats:
            differs = np.abs(after - before) > SAME
            program.set_entries(old.row[differs], columns[old.limit[differs]], after[differs])
            return np.where(differs, after, before)

        on_mean = changed(self.mean_column, old.on_mean, cuts.on_mean)
        on_share = changed(self.share_column, old.on_share, on_share)
        moved = bound != old.bound
        program.set_row_bounds(old.row[moved], -np.inf, bound[moved])
        self.drawn = replace(old, on_mean=on_mean, on_share=on_share, bound=bound)
