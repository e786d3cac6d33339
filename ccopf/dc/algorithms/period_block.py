"""One period as a block of a linear program, over the controls and the limits that have mattered so far.

    minimise    cost(p, α) + the price of slack
    subject to  balance,  Σα = 1                         in each island
                m = m₀ + H(p − p₀),  t = Hα              for each monitored limit
                cuts on (p, α), and on (m, t) less the slack of the limit's rating

A control without a column stays at its merit-order output p₀, with α = 0. The slacks keep the block feasible, so
there are always prices by which to bring controls in. A block touches only its own rows and columns, so several can
share a program.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ccopf.arrays import Bools, Floats, Ints, ratio, stack, sum_by, take
from ccopf.chance.limits import FAR, Cuts
from ccopf.dc.algorithms.curved_costs import Parabolas, add_pieces
from ccopf.dc.merit import merit_order, price_scale, reach_mw
from ccopf.dc.model.problem import Problem
from ccopf.dc.model.solution import Duals
from ccopf.solvers.highs import LinearProgram, Vertex

TYPICAL_PRICE = 30.0  # costs are scaled to this, so that the solver's tolerances mean the same in every case
LEAST_UNIT = 1e5  # tolerances. With fewer MW for a unit of α, the solver's slack would show in Σα = 1
NONE = -1  # in place of a column or a row of the program
SAME = 1e-12  # a coefficient that changes by less stays as it is


def cut_tolerance(problem: Problem) -> float:
    """In MW. It is a tenth of what counts as a violation, so that the risk is at most ε."""
    return min(problem.grid.tolerance_mw / 10, 1e-5)


def empty_program(problem: Problem, is_large: bool = False) -> LinearProgram:
    """One that is accurate enough for the blocks of this grid. A large one repays HiGHS's presolve and scaling."""
    return LinearProgram(cut_tolerance(problem) / 100, is_scaled=not is_large)


def cost_scale(problem: Problem) -> float:
    """The factor that takes a typical price of this problem to `TYPICAL_PRICE`."""
    return TYPICAL_PRICE / price_scale(problem, merit_order(problem).output)


@dataclass(frozen=True, eq=False)
class _WrittenCuts(Cuts):
    at_mean: Floats  # where each touches its limit
    at_share: Floats
    row: Ints


class PeriodBlock:
    def __init__(self, program: LinearProgram, problem: Problem, scale: float, on_column: Ints | None = None) -> None:
        """The blocks of one program have one `scale` of costs. At 0, the objective is the total slack.

        A control with an `on_column` may be off, and its costs count only as far as it runs. The caller gives it its
        columns and its limits.
        """
        count, cost = problem.controls.count, problem.controls.cost
        self.program, self.scale, self.penalty = program, scale, TYPICAL_PRICE
        self.tolerance, self.reach = cut_tolerance(problem), reach_mw(problem)
        self.on_column = np.full(count, NONE) if on_column is None else on_column
        self.start = np.where(self.on_column == NONE, merit_order(problem).output, 0)
        self._take_on(problem)
        self.curvature = scale * cost.quadratic
        self.slope = scale * cost.linear + 2 * self.curvature * self.start
        self.parabolas = Parabolas(program)

        # An output is held as p − p₀, and every share as unit·t.
        self.output_column, self.alpha_column = np.full((2, count), NONE)
        # Each limit's columns. A control's own limit has the control's, and a slack belongs to a rating group.
        self.mean_column, self.share_column, self.slack_column = np.full((3, len(problem.rows)), NONE)
        self.origin = np.zeros(len(problem.rows))
        has_own = problem.own_row >= 0
        self.origin[problem.own_row[has_own]] = self.start[has_own]

        self.monitored = self.mean_row = self.share_row = self.side_row = no_rows = np.zeros(0, dtype=np.int64)
        self.sensitivity: Floats = np.zeros((0, count))  # H
        none = np.zeros(0)
        self.cuts = _WrittenCuts(no_rows, none, none, none, none, none, none, no_rows)
        self._add_balance()
        if sides := problem.response.ties:
            terms, at_start = self.linear_terms(sides.on_output, sides.on_alpha)
            self.side_row = program.add_matrix(sides.lower - at_start, sides.upper - at_start, terms)

    # Writing

    def add_outputs(self, controls: Ints) -> None:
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
        self.parabolas.add(columns, self.on_column[new], self.curvature[new], lower, upper, step)

        cost = self.problem.controls.cost
        if self.scale and len(cost.piece_owner):
            pieces = np.isin(cost.piece_owner, new)
            owner, slope = cost.piece_owner[pieces], cost.piece_slope[pieces]
            at_start = slope * self.start[owner] + cost.piece_intercept[pieces]
            columns, on = self.output_column[owner], self.on_column[owner]
            add_pieces(self.program, columns, self.scale * slope, self.scale * at_start, on)

    def add_shares(self, controls: Ints) -> None:
        """Give these controls a column for α, and the cuts that hold while α is small."""
        problem = self.problem
        new = controls[(self.alpha_column[controls] == NONE) & problem.response.is_allowed[controls]]
        if not len(new):
            return
        self.add_outputs(new)
        rows, values = self._entries(new, self.reserve_row, self.share_row)
        has_own = problem.own_row[new] >= 0
        own, zero = problem.own_row[new[has_own]], np.zeros(has_own.sum())
        mean = np.concatenate([zero + FAR, zero - FAR, np.clip(problem.limits.centre(own), -FAR, FAR)])
        share = np.concatenate([zero, zero, zero + 1])
        cuts = problem.limits.cuts(np.tile(own, 3), mean, share)

        allowed = np.ones(len(new))
        allowed[has_own] = np.minimum(self._most_share(new[has_own], take(cuts, slice(2 * len(own), None))), 1)
        most = self._share_bound(new, allowed)
        self.alpha_column[new] = columns = self.program.add_columns(self.share_price[new], 0, most, rows, values)
        one, mw = np.full(len(new), self.unit), problem.response.unit / self.unit
        step = one / (10 + 2 * len(new))
        self.parabolas.add(columns, self.on_column[new], self._share_curvature(new), 0 * one, one, step, mw)
        self.share_column[own] = columns[has_own]
        self._write_cuts(cuts, mean, share)

    def linear_terms(self, on_output: sparse.csr_array, on_alpha: sparse.csr_array) -> tuple[sparse.csr_array, Floats]:
        """on_output·p + on_alpha·α, as a matrix over the program's columns and a constant, for rows of the caller's.

        The block's prices do not see such rows, so their controls get their columns now.
        """
        used = np.union1d(on_output.indices, on_alpha.indices)
        self.add_outputs(used)
        self.add_shares(used)
        columns = np.concatenate([self.output_column, self.alpha_column])
        terms = sparse.hstack([on_output, on_alpha / self.unit], format="csc")[:, columns != NONE].tocsr()
        entries = (terms.data, columns[columns != NONE][terms.indices], terms.indptr)
        return sparse.csr_array(entries, (terms.shape[0], self.program.column_count)), on_output @ self.start

    def monitor(self, limits: Ints) -> None:
        """Give these limits their columns and their two dense rows. Cuts are for the caller to add."""
        problem, count = self.problem, len(limits)
        terms = problem.rows.terms[limits]
        sensitivity = problem.quantities.sensitivity_to_controls(terms)
        self.monitored = np.concatenate([self.monitored, limits])
        self.sensitivity = np.concatenate([self.sensitivity, sensitivity])
        groups = np.unique(problem.rating_group[limits])
        groups = groups[self.slack_column[groups] == NONE]
        self.slack_column[groups] = self.program.add_columns(self._slack_price(groups), 0, np.inf)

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

    def add_cuts(self, limits: Ints, mean: Floats, share: Floats) -> None:
        """The cuts that touch these limits at this mean and share."""
        if len(limits):
            self._write_cuts(self.problem.limits.cuts(limits, mean, share), mean, share)

    def box_outputs(self) -> None:
        """Bound the unlimited controls, which could trade without end until the branches are monitored."""
        free = np.flatnonzero(self.output_column != NONE)
        lower, upper = np.clip([self.lower[free], self.upper[free]] - self.start[free], -self.reach, self.reach)
        self.program.set_bounds(self.output_column[free], lower, upper)

    def set_penalty(self, penalty: float) -> None:
        """Of a hard limit's slack."""
        if penalty != self.penalty:
            self.penalty = penalty
            self._price_slack()

    # Deleting. Only what has room to spare may go, so that the basis stays.

    def drop_limits(self, idle: Bools) -> None:
        """Delete these of the monitored limits, with their cuts."""
        limit, kept = self.monitored[idle], ~idle
        idle_cuts = np.isin(self.cuts.limit, limit)
        groups = np.setdiff1d(self.problem.rating_group[limit], self.problem.rating_group[self.monitored[kept]])
        rows = [self.cuts.row[idle_cuts], self.mean_row[idle], self.share_row[idle]]
        columns = [self.mean_column[limit], self.share_column[limit], self.slack_column[groups]]
        self.program.delete(np.concatenate(rows), np.concatenate(columns))
        self.mean_column[limit] = self.share_column[limit] = self.slack_column[groups] = NONE
        self.cuts = take(self.cuts, ~idle_cuts)
        self.monitored, self.sensitivity = self.monitored[kept], self.sensitivity[kept]
        self.mean_row, self.share_row = self.mean_row[kept], self.share_row[kept]

    def drop_cuts(self, vertex: Vertex, directions: int = 0, is_spare: Bools | bool = False) -> None:
        """Delete the cuts that do not bind, apart from a responder's first two, and most tangents of the costs.

        With `directions`, a limit keeps a cut for each of about so many slopes in its mean and in its share.
        A cut that `is_spare` goes although it has no room.
        """
        cuts = self.cuts
        goes = ((self.room_in_cuts(vertex) > 10 * self.tolerance) | is_spare) & (np.abs(cuts.at_mean) < FAR)
        if directions:
            slopes = np.round(directions * np.array([cuts.on_mean, cuts.on_share / self.unit]))
            goes[np.unique([cuts.limit, *slopes], axis=1, return_index=True)[1]] = False
        rows = np.concatenate([self.cuts.row[goes], self.parabolas.thin_out(vertex)])
        if len(rows):
            self.cuts = take(self.cuts, ~goes)
            self.program.delete(rows, rows[:0])

    # Changing the problem

    def follow(self, problem: Problem) -> None:
        """Take on the same problem with more rows listed."""
        self.problem = problem
        if more := len(problem.rows) - len(self.origin):
            self.origin, new = np.append(self.origin, np.zeros(more)), np.full(more, NONE)
            tables = (self.mean_column, self.share_column, self.slack_column)
            self.mean_column, self.share_column, self.slack_column = (np.append(table, new) for table in tables)

    def move_to(self, problem: Problem) -> None:
        """Take on another problem with the same network, controls and costs, whose first rows are the block's.

        H depends on the network alone, so only bounds and cuts change, and the last basis is nearly optimal.
        """
        last_unit, program = self.unit, self.program
        self.follow(problem)
        self._take_on(problem)
        cuts = problem.limits.cuts(self.cuts.limit, self.cuts.at_mean, self.cuts.at_share)
        self._follow_margins(cuts, last_unit)
        movers = np.flatnonzero(self.output_column != NONE)
        lower, upper = self.lower - self.start, self.upper - self.start
        program.set_bounds(self.output_column[movers], lower[movers], upper[movers])
        responders = np.flatnonzero(self.alpha_column != NONE)
        if len(responders):
            columns = self.alpha_column[responders]
            program.set_bounds(columns, np.zeros(len(columns)), self._share_bound(responders, 1.0))
            program.set_costs(columns, self.share_price[responders])
            self.parabolas.change(columns, self._share_curvature(responders), problem.response.unit / self.unit)
        self._price_slack()
        totals = np.concatenate([self._island_totals(), -(problem.rows.terms @ self.start_state.mean)[self.monitored]])
        program.set_row_bounds(np.concatenate([self.balance_row, self.reserve_row, self.mean_row]), totals, totals)
        self._redraw_cuts(cuts, last_unit)
        self.add_outputs(np.flatnonzero((lower > 0) | (upper < 0)))  # these cannot stay where they are

    # Reading a solution

    def dispatch(self, vertex: Vertex) -> tuple[Floats, Floats]:
        """Each control's output and α."""
        output = np.clip(self.start + vertex.value[self.output_column], self.lower, self.upper)
        return output, np.maximum(vertex.value[self.alpha_column] / self.unit, 0)

    def at(self, vertex: Vertex, limits: Ints) -> tuple[Floats, Floats]:
        """The mean and the share of these limits, each monitored or a control's own."""
        value = vertex.value
        return self.origin[limits] + value[self.mean_column[limits]], value[self.share_column[limits]] / self.unit

    def slack(self, vertex: Vertex, limits: Ints | slice = slice(None)) -> Floats:
        return vertex.value[self.slack_column[self.problem.rating_group[limits]]]

    def room_in_cuts(self, vertex: Vertex) -> Floats:
        return self.slack(vertex, self.cuts.limit) - self.cuts.excess(*self.at(vertex, self.cuts.limit))

    def lacking(self, vertex: Vertex) -> Floats:
        """Two rows: by how much each island misses its balance, and its unit·Σα."""
        short, over = vertex.value[self.imbalance_column].reshape(2, 2, -1)
        lacking = np.zeros((2, self.problem.grid.island_count))
        lacking[:, self.powered] = short - over
        return lacking

    def prices(self, vertex: Vertex) -> tuple[Floats, Floats]:
        """What a MW of output and a unit·α of response are worth at each control, scaled like the costs."""
        dual = vertex.row_dual
        energy = dual[self.balance_row] @ self.supply + dual[self.mean_row] @ self.sensitivity
        return energy, dual[self.reserve_row] @ self.supply + dual[self.share_row] @ self.sensitivity

    def duals(self, vertex: Vertex) -> Duals:
        dual, count = vertex.row_dual / (self.scale or 1), len(self.origin)
        energy, reserve = np.full((2, self.problem.grid.island_count), np.nan)
        energy[self.powered], reserve[self.powered] = dual[self.balance_row], dual[self.reserve_row] * self.unit
        cuts, binding = self.cuts, np.flatnonzero(dual[self.cuts.row] < 0)
        limit, weight = cuts.limit[binding], -dual[cuts.row[binding]]
        sides = (cuts.on_mean, cuts.on_share, cuts.on_std, cuts.bound)
        on_mean, on_share, on_std, bound = (sum_by(limit, weight * side[binding], count) for side in sides)
        widening = sum_by(limit, weight, count)
        return Duals(energy, reserve, widening, on_mean, on_share, on_std, bound, -dual[self.side_row])

    def _take_on(self, problem: Problem) -> None:
        self.problem = problem
        # As a rule this is σ_Ω, which leaves the generators' cuts and costs the same in every period.
        self.unit = max(problem.response.unit, LEAST_UNIT * cut_tolerance(problem))
        self.lower, self.upper = problem.output_bounds
        self.start_state = problem.quantities.state(self.start, np.zeros(len(self.start)))

    def _follow_margins(self, redrawn: Cuts, last_unit: float) -> None:
        """Let `unit` grow as most generators' margins do, as under learning, so that their cuts need no rewriting."""
        of_units = (np.abs(self.cuts.at_mean) == FAR) & (self.cuts.on_share > 0)
        growth = np.sort(redrawn.on_share[of_units] / self.cuts.on_share[of_units])
        if len(growth) and self.unit / 2 < last_unit * growth[len(growth) // 2] < 2 * self.unit:
            self.unit = last_unit * float(growth[len(growth) // 2])

    @property
    def share_price(self) -> Floats:
        return self.scale * self.problem.response.price / self.unit

    def _add_balance(self) -> None:
        """Each island that has a control gets its two rows, and columns by which each can be missed either way."""
        self.powered = self.problem.quantities.powered_islands
        self.supply = self.problem.quantities.supply.toarray()[self.powered]
        totals = self._island_totals()
        rows = self.program.add_rows(totals, totals, None, np.zeros((len(totals), 0)))
        self.balance_row, self.reserve_row = rows.reshape(2, -1)
        signs = np.repeat([[1.0], [-1.0]], len(rows), axis=0)
        price = self._imbalance_price(len(signs))
        self.imbalance_column = self.program.add_columns(price, 0, np.inf, np.tile(rows, 2)[:, None], signs)

    def _island_totals(self) -> Floats:
        missing, is_decided = -self.problem.imbalance(self.start), self.problem.response.is_decided
        return np.concatenate([missing[self.powered], self.unit * is_decided[self.powered]])

    def _entries(self, controls: Ints, island_rows: Ints, limit_rows: Ints) -> tuple[Ints, Floats]:
        values = np.concatenate([self.supply[:, controls], self.sensitivity[:, controls]]).T
        return np.concatenate([island_rows, limit_rows]), values

    def _price_slack(self) -> None:
        groups = np.flatnonzero(self.slack_column != NONE)
        self.program.set_costs(self.slack_column[groups], self._slack_price(groups))
        self.program.set_costs(self.imbalance_column, self._imbalance_price(len(self.imbalance_column)))

    def _imbalance_price(self, count: int) -> Floats:
        """Dearer than the limits' slack, so that imbalance never stands in for their overloads."""
        return np.full(count, 1000 * self.penalty * (1 + self.problem.slack_weight.values.max(initial=0)))

    def _slack_price(self, groups: Ints) -> Floats:
        problem, price = self.problem, self.problem.price[groups]
        penalty = self.penalty * (1 + problem.slack_weight[problem.rows.rating[groups]])
        return np.where(np.isinf(price), penalty, self.scale * np.where(np.isinf(price), 0, price))

    def _share_curvature(self, controls: Ints) -> Floats:
        return self.curvature[controls] * (self.problem.total_std[controls] / self.unit) ** 2

    def _share_bound(self, controls: Ints, allowed: Floats | float) -> Floats:
        """The dual simplex method may put a new column at its far bound, so a near one saves time.

        It lies a little beyond the α that is `allowed` by other rows, or it could take a multiplier that is theirs.
        """
        return self.unit * np.minimum(self.problem.response.max_alpha[controls], 1.01 * allowed + 1e-4)

    def _most_share(self, controls: Ints, cuts: Cuts) -> Floats:
        """The most α that one cut of each control's own limit allows, whatever its output."""
        best_output = np.where(cuts.on_mean > 0, self.lower[controls], self.upper[controls])
        room = cuts.bound - cuts.on_mean * np.where(cuts.on_mean == 0, 0, best_output)
        return np.where(cuts.on_share > 0, np.maximum(ratio(room, cuts.on_share), 0), np.inf)

    def _right_side(self, cuts: Cuts) -> Floats:
        return cuts.bound - cuts.on_mean * self.origin[cuts.limit]

    def _write_cuts(self, cuts: Cuts, mean: Floats, share: Floats) -> None:
        if not (is_closed := np.isfinite(cuts.bound)).all():
            cuts, mean, share = take(cuts, is_closed), mean[is_closed], share[is_closed]
        limit, group = cuts.limit, self.problem.rating_group[cuts.limit]
        columns = np.column_stack([self.mean_column[limit], self.share_column[limit], self.slack_column[group]])
        values = np.column_stack([cuts.on_mean, cuts.on_share / self.unit, -np.ones(len(limit))])
        rows = self.program.add_rows(-np.inf, self._right_side(cuts), columns, values)
        self.cuts = stack(self.cuts, _WrittenCuts(**vars(cuts), at_mean=mean, at_share=share, row=rows))

    def _redraw_cuts(self, new: Cuts, last_unit: float) -> None:
        """Each was drawn again under the new margins, at the point where it was first drawn, so that it is valid."""
        old = self.cuts
        for columns, before, after in (
            (self.mean_column, old.on_mean, new.on_mean),
            (self.share_column, old.on_share / last_unit, new.on_share / self.unit),
        ):
            differs = np.abs(after - before) > SAME
            self.program.set_entries(old.row[differs], columns[old.limit[differs]], after[differs])
        right = self._right_side(new)
        moved = right != self._right_side(old)
        self.program.set_row_bounds(old.row[moved], -np.inf, right[moved])
        self.cuts = _WrittenCuts(**vars(new), at_mean=old.at_mean, at_share=old.at_share, row=old.row)
