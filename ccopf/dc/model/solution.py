"""What a solver gives back for a DC problem."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ccopf.arrays import Floats, Ints, ratio, sum_by
from ccopf.chance.interval import risk
from ccopf.dc.model.limits.rows import Rows
from ccopf.dc.model.problem import Problem
from ccopf.dc.model.quantities import State


@dataclass(frozen=True, eq=False)
class Duals:
    """Marginal costs. `widening` to `bound` sum the terms of each row's cuts, weighted by their multipliers."""

    energy: Floats  # of demand at each island's reference bus
    reserve: Floats  # of the 1 in each island's Σα = 1
    widening: Floats
    on_mean: Floats
    on_share: Floats
    on_std: Floats
    bound: Floats
    ties: Floats = field(default_factory=lambda: np.zeros(0))  # above 0 where the upper side binds


@dataclass(frozen=True, eq=False)
class WarmStart:
    """Where a similar problem ended. It only saves time."""

    keys: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))  # the limits that mattered
    output: Floats | None = None
    alpha: Floats | None = None


@dataclass(frozen=True, eq=False)
class Solution:
    problem: Problem  # with all the rows that the solver had to list
    output: Floats
    alpha: Floats
    widening: Floats  # that each row's rating has bought
    duals: Duals | None
    solver: str

    @cached_property
    def state(self) -> State:
        return self.problem.quantities.state(self.output, self.alpha)

    def with_state(self, state: State) -> "Solution":
        """For a solver that has already found the flows of this very dispatch."""
        vars(self)["state"] = state
        return self

    @property
    def objective(self) -> float:
        return self.problem.expected_cost(self.output, self.alpha, self.widening)

    @property
    def penalty(self) -> float:
        """The part of the objective that is paid for giving way: widening, shedding and curtailment."""
        controls = self.problem.controls
        paid = np.flatnonzero(controls.is_penalty)
        of_controls = float(controls.cost.of(paid).total(self.output[paid])) if len(paid) else 0.0
        return self.problem.widening_cost(self.widening) + of_controls

    @property
    def full_alpha(self) -> Floats:
        """α, with the shares by range where it was no decision."""
        return self.alpha + self.problem.response.fixed_alpha

    def risk(self, rows: Rows, lower: Floats, upper: Floats, mean: Floats, share: Floats) -> Floats:
        """The probability that each row leaves this interval, under the errors' own law."""
        return risk(lower, upper, mean, rows.spread.std(share))

    def on(self, problem: Problem) -> "Solution":
        """The same solution, of the same problem with more rows listed."""
        more = (0, len(problem.rows) - len(self.widening))
        duals = self.duals
        if duals:
            of_rows = ("widening", "on_mean", "on_share", "on_std", "bound")
            duals = replace(duals, **{name: np.pad(getattr(duals, name), more) for name in of_rows})
        return replace(self, problem=problem, widening=problem.for_all_rows(self.widening), duals=duals)

    @property
    def binding_keys(self) -> Ints:
        assert self.duals is not None
        return self.problem.rows.key[self.duals.widening > 0]

    @property
    def warm_start(self) -> WarmStart:
        binds = self.duals.widening > 0 if self.duals else False
        return WarmStart(self.problem.rows.key[binds & self.problem.is_shared], self.output, self.alpha)


@dataclass(frozen=True)
class TolerableMargins:
    """An estimate of the margins that would admit a dispatch; NaN if there is none."""

    factor: float = np.nan  # on all of them
    deviations: float = np.nan  # that the limits to blame now keep, on average


@dataclass(frozen=True, eq=False)
class Relaxation:
    """The least widening of the hard limits that admits a dispatch."""

    problem: Problem
    shortfall: Floats | None  # of each row's rating; None if the controls fall short whatever the network
    warm_start: WarmStart  # with the dispatch that needs no more than that
    lacking_mw: Floats | None = None  # in that case, if known: each island's demand that is not met
    lacking_share: Floats | None = None  # and what its Σα lacks of 1
    margins: TolerableMargins = TolerableMargins()

    @property
    def is_needed(self) -> bool:
        return self.shortfall is None or bool(self.shortfall.any())


def tolerable_margins(least: Solution, shortfall: Floats) -> TolerableMargins:
    """One step of Newton's method, from the optimum of a problem that minimises these shortfalls of its rows.

    That optimum is convex in a factor on Gaussian margins, so the estimate errs on the high side.
    """
    assert least.duals is not None
    rows = least.problem.rows
    std = rows.spread.std(rows.terms @ least.state.share)
    violation, slope = least.duals.widening @ shortfall, least.duals.on_std @ std
    return TolerableMargins(1 - float(ratio(violation, slope, np.nan)), float(ratio(slope, least.duals.widening @ std)))


def cleaned(problem: Problem, output: Floats, alpha: Floats) -> tuple[Floats, Floats]:
    """p and α, without the little by which an interior point misses its bounds and sums."""
    alpha = np.clip(alpha, 0, problem.response.max_alpha)
    alpha /= np.maximum(sum_by(problem.island, alpha, problem.grid.island_count), 0.5)[problem.island]
    return np.clip(output, *problem.output_bounds), alpha
