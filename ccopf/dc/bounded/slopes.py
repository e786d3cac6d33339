"""How a problem's cuts and its cost change with one parameter of each farm, such as its cap or its σ.

The slope of a quantile is the mean slope of the samples that are nearest to it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ccopf.arrays import Floats, Ints, ratio, sum_by
from ccopf.dc.algorithms.period_block import NONE, PeriodBlock
from ccopf.dc.bounded.draws import CappedWind
from ccopf.dc.bounded.margins import ANY_SPLIT, BoundedRule, off_the_kink
from ccopf.dc.bounded.model import reserve_each_way, reserve_ranks
from ccopf.dc.bounded.tails import LEAST_WINDOW, WINDOW, find_tails, moves_of, sees_only_total, weights_of
from ccopf.dc.model.problem import Problem
from ccopf.dc.model.solution import Solution
from ccopf.network.grid import positions

PICKS = (np.arange(192) + 0.5) / 192  # the places in a window that are looked at


@dataclass(frozen=True, eq=False)
class Slopes:
    """At fixed expected outputs and α. The last axis of each result is the farm."""

    problem: Problem
    wind: CappedWind
    alpha: Floats
    of_samples: Floats  # of what each farm delivers in each sample
    of_schedule: Floats  # of its scheduled MW

    @cached_property
    def of_mean(self) -> Floats:
        return self.of_samples.mean(axis=1, dtype=float)

    @property
    def farm_island(self) -> Ints:
        return self.problem.quantities.exposure.siting.island[: len(self.of_mean)]

    def of_cuts(self, limit: Ints, on_mean: Floats) -> Floats:
        """Of the left side of cuts of these listed limits, which have these weights on their limits' means."""
        rows, farms = self.problem.rows, len(self.of_mean)
        index, own = np.unique(limit, return_inverse=True)
        share = (rows.terms @ self.problem.quantities.state(0 * self.alpha, self.alpha).share)[index]
        sensitivity = weights_of(self.wind, rows, index, 0 * share)[:, :farms]
        weights = sensitivity - share[:, None] * (rows.island[index, None] == self.farm_island)
        above, below = self._at_quantiles(index, share, own, on_mean) - self.of_mean
        a = on_mean[:, None]
        return a * sensitivity[own] * self.of_mean + weights[own] * ((1 + a) / 2 * above - (1 - a) / 2 * below)

    def of_ties(self) -> Floats:
        """Of the side constraints, in which a set point is the expected output plus α·μ_Ω."""
        ties = self.problem.response.ties
        assert ties is not None
        return ties.on_output @ (self.alpha[:, None] * self._is_own) * (self.of_mean - self.of_schedule)

    @cached_property
    def of_reserve(self) -> Floats:
        """Of what each control holds for α = 1, upward and downward."""
        problem, wind = self.problem, self.wind
        found = np.zeros((2, *self._is_own.shape))
        columns, ranks = problem.controls.columns("generator"), reserve_ranks(wind, problem)
        for island in np.unique(self.farm_island):
            order, is_here = np.argsort(wind.total(island[None])[0]), problem.island[columns] == island
            for rank in np.unique(ranks[is_here]).tolist():
                half = max(int(WINDOW * rank), LEAST_WINDOW)
                window = np.arange(max(rank - half, 0), rank + half + 1)
                low, high = (self.of_samples[:, order[at]].mean(axis=1) for at in (window, -1 - window))
                each_way = np.array([self.of_schedule - low, high - self.of_schedule])
                found[:, columns[is_here & (ranks == rank)]] = each_way[:, None]
        return found * self._is_own * (reserve_each_way(wind, problem) > 0)[:, :, None]

    def of_response_cost(self) -> Floats:
        """Of the fuel that the response's variance takes, and of its reserve."""
        problem, alpha = self.problem, self.alpha
        wear = sum_by(problem.island, problem.controls.cost.quadratic * alpha**2, problem.grid.island_count)
        found = np.zeros(len(self.of_mean))
        for island in np.unique(self.farm_island[wear[self.farm_island] > 0]):
            at = self.farm_island == island
            with_total = self.of_samples[at] @ self.wind.total(island[None])[0] / self.wind.draws.count
            found[at] = 2 * wear[island] * with_total
        if problem.response.price.any():
            found += alpha * ratio(problem.response.price, problem.response.reserve_mw) @ self.of_reserve.mean(axis=0)
        return found

    def of_optimum(self, solution: Solution) -> Floats:
        """Of the problem's least cost, by the envelope theorem. It leaves out the caps on reserve."""
        duals = solution.duals
        assert duals is not None
        binding = np.flatnonzero(duals.widening > 0)
        weight = duals.widening[binding]
        found = self.of_response_cost() - duals.energy[self.farm_island] * self.of_mean
        if self.problem.response.ties:
            found += duals.ties @ self.of_ties()
        return found + weight @ self.of_cuts(binding, np.clip(duals.on_mean[binding] / weight, -1, 1))

    @cached_property
    def _is_own(self) -> Floats:
        """Control × farm: 1 in the same island."""
        return 1.0 * (self.problem.island[:, None] == self.farm_island)

    def _at_quantiles(self, index: Ints, share: Floats, own: Ints, on_mean: Floats) -> Floats:
        """The mean of `of_samples` around the quantile above, and below, that each cut touches."""
        rows, rule = self.problem.rows, self.problem.rule
        if not isinstance(rule, BoundedRule):
            return np.zeros((2, len(own), 1)) + self.of_mean
        split = np.append(rule.fitted.split, ANY_SPLIT)[positions(np.append(rule.fitted.key, -2), rows.key[index])][own]
        # The rows that see only Ω have the same tails, so one of them stands for all.
        is_total, passing = sees_only_total(self.wind.grid, rows)[index], rule.allowances(rows)[0][index]
        kind = np.where(is_total, -1 - passing - rows.island[index] * self.wind.draws.count, index)
        _, first, alike = np.unique(kind, return_index=True, return_inverse=True)
        share = np.where(is_total, 1, off_the_kink(rows, index, share))
        found, own = np.zeros((2, len(own), len(self.of_mean))), alike[own]
        for part, moves in moves_of(self.wind, rows, index[first], share[first]):
            tails, cuts = (
                find_tails(moves, passing[first[part]]),
                np.flatnonzero((part.start <= own) & (own < part.stop)),
            )
            row, a = own[cuts] - part.start, on_mean[cuts, None]
            above, below = tails.room[:, row]
            touched = np.where(
                split[cuts] == ANY_SPLIT, np.argmin((1 + a) * above + (1 - a) * below, axis=1), split[cuts]
            )
            _, one, same = np.unique(row * above.shape[1] + touched, return_index=True, return_inverse=True)
            start, end = (ranks[:, row[one], touched[one], None] for ranks in tails.window)
            picks = tails.sample[[[[0]], [[1]]], row[one, None], start + (PICKS * (end - start)).astype(np.int64)]
            found[:, cuts] = np.moveaxis(self.of_samples[:, picks].mean(axis=3), 0, 2)[:, same]
        return found


def slopes_in_caps(problem: Problem, wind: CappedWind, alpha: Floats, lowest: Floats | None = None) -> Slopes:
    """A farm's output moves with its cap where it is capped. Where `lowest` is below the cap, take the secant."""
    available, cap = wind.draws.available, wind.cap_mw
    of_samples = ((available >= cap[:, None]) & (available > 0)).astype(np.float32)
    if lowest is not None:
        at = lowest < cap
        top = np.minimum(cap, available.max(axis=1))[at, None]
        of_samples[at] = np.clip((available[at] - lowest[at, None]) / (top - lowest[at, None]), 0, 1)
    return Slopes(problem, wind, alpha, of_samples, 1.0 * (cap <= wind.draws.wind.farms.forecast_mw))


def add_cap_columns(
    block: PeriodBlock, slopes: Slopes, price: float, down: Floats, up: Floats, caution: float, weight: float = 1.0
) -> Ints:
    """Columns by which each cap may fall, and rise, by up to so many MW: the caps' step is the second less the first.

    They enter the cuts that the block has now, so add no more. Each cut is taken to move against them by the part
    `caution` of its slope, so that a step ends inside the limits. `weight` is that of the period's cost.
    """
    problem, program, cuts = block.problem, block.program, block.cuts
    of_cuts = slopes.of_cuts(cuts.limit, cuts.on_mean)
    rows = [cuts.row, block.balance_row, *([block.side_row] if problem.response.ties else [])]
    entries = [of_cuts, (block.powered[:, None] == slopes.farm_island) * slopes.of_mean]
    if problem.response.ties:
        entries.append(slopes.of_ties())

    # The bounds on α are for these caps, so rows take their place.
    responders = np.flatnonzero(block.alpha_column != NONE)
    program.set_bounds(block.alpha_column[responders], 0.0 * responders, 0.0 * responders + block.unit)
    limited = responders[np.isfinite(problem.response.max_alpha[responders])]
    if len(limited):
        most = problem.grid.generators.max_reserve_mw[limited]  # the generators are the first controls
        held = reserve_each_way(slopes.wind, problem)[:, limited].reshape(-1, 1) / block.unit
        rows.append(program.add_rows(-np.inf, np.tile(most, 2), np.tile(block.alpha_column[limited], 2)[:, None], held))
        entries.append(np.concatenate(slopes.alpha[limited, None] * slopes.of_reserve[:, limited]))

    values = np.concatenate(entries).T
    against = np.zeros(values.shape)
    against[:, : len(of_cuts)] = caution * np.abs(of_cuts.T)
    cost = weight * block.scale * (slopes.of_response_cost() - price * slopes.of_mean)
    both = np.concatenate([against - values, against + values])
    return program.add_columns(np.append(-cost, cost), 0, np.append(down, up), np.concatenate(rows), both).reshape(
        2, -1
    )
