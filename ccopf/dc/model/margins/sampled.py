"""What past errors say of a problem's limits at one dispatch."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ccopf.arrays import BLOCK_NUMBERS, Floats, Ints, bisect, blocks, ratio
from ccopf.dc.model.limits.rows import Rows
from ccopf.dc.model.margins.empirical import SLOPES, hull_factors, splits
from ccopf.dc.model.quantities import Quantities, State
from ccopf.dc.model.solution import Solution
from ccopf.errors import InputError
from ccopf.uncertainty.binomial import CONFIDENCE, upper_bound
from ccopf.uncertainty.history import History
from ccopf.uncertainty.sampling import fitting_samples

# With which a limit's true rate is below ε. Calibration gives each limit one of these levels.
CONFIDENCE_LEVELS = np.array([0.7, 0.8, 0.9, 0.95, 0.99, 0.998, 0.9999, 0.999999])
USUAL_LEVEL = int(np.searchsorted(CONFIDENCE_LEVELS, CONFIDENCE))


@dataclass(frozen=True, eq=False)
class SampledTails:
    """The rows that the samples could violate at one dispatch. Distances are in each row's own σ."""

    index: Ints
    std: Floats
    up: Floats  # the room above the mean
    down: Floats
    highest: Floats  # the largest deviations upward, in falling order
    lowest: Floats

    def shortfall(self, allowed: Ints) -> Floats:
        """How much more room each needs for at most `allowed` violations, at their best split."""
        above, below = splits(self.highest, self.lowest, allowed)
        return np.maximum(above - self.up[:, None], below - self.down[:, None]).min(axis=1)

    def factors(self, allowed: Ints) -> Floats:
        fitted = hull_factors(*splits(self.highest, self.lowest, allowed))
        # The hull is a little too generous between its corners; raise the tangents that are active here.
        room = np.outer(self.up, 1 + SLOPES) / 2 + np.outer(self.down, 1 - SLOPES) / 2
        spare = self.shortfall(allowed)[:, None] + room - fitted
        return fitted + np.maximum(2 * np.maximum(spare.min(axis=1, keepdims=True), 0) - spare, 0)


@dataclass(frozen=True, eq=False)
class PastErrors:
    quantities: Quantities
    history: History
    _allowances: dict[float, Ints] = field(default_factory=dict)

    @property
    def count(self) -> int:
        return len(self.history.errors)

    @cached_property
    def errors(self) -> Floats:
        """About their mean: a row a sample, and a column a source."""
        wind = self.quantities.exposure.siting.wind
        return next(fitting_samples(wind, self.history).blocks(self.count)) - wind.source_mean_mw

    def allowances(self, epsilon: float) -> Ints:
        if epsilon not in self._allowances:
            self._allowances[epsilon] = allowed_violations(self.history, epsilon)
        return self._allowances[epsilon]

    def allowance_table(self, epsilon: Floats) -> Ints:
        """The violations allowed: a row for each ε, and a column for each confidence level."""
        distinct, row = np.unique(epsilon, return_inverse=True)
        table = np.array([self.allowances(value) for value in distinct.tolist()], np.int64)
        return table.reshape(-1, len(CONFIDENCE_LEVELS))[row]

    def chebyshev_bound(self, std: Floats, allowed: Ints | Floats | int) -> Floats:
        """By Chebyshev's inequality, no more than `allowed` of any samples deviate further than this."""
        return std * np.sqrt(self.count / (allowed + 1))

    def tails(self, rows: Rows, index: Ints, share: Floats, depth: int) -> tuple[Floats, Floats]:
        """The `depth` largest deviations of these rows upward, and those downward."""
        highest, lowest = np.zeros((2, len(index), depth))
        for part in blocks(len(index), BLOCK_NUMBERS // max(self.errors.shape)):
            std = rows.spread.tangent(index[part], share[part])[0]
            weights = ratio(rows.weights(self.quantities, index[part], share[part]), std[:, None])
            ordered = np.sort(weights @ self.errors.T, axis=1)
            highest[part], lowest[part] = ordered[:, : -depth - 1 : -1], -ordered[:, :depth]
        return highest, lowest

    def sample(self, solution: Solution, allowances: Ints) -> SampledTails:
        problem, rows = solution.problem, solution.problem.rows
        mean, share = rows.at(solution.state)
        lower, upper = problem.limits.bounds(np.arange(len(rows)))
        up, down = upper + solution.widening - mean, mean - lower + solution.widening
        std = rows.spread.std(share)
        furthest = self.chebyshev_bound(std, allowances[:, -1])
        at = np.flatnonzero((np.minimum(up, down) + problem.tolerance < furthest) & (std > 0))
        tails = self.tails(rows, at, share[at], allowances.max() + 1)
        return SampledTails(at, std[at], up[at] / std[at], down[at] / std[at], *tails)

    def violations(self, rows: Rows, state: State, widening: Floats, allowed: Floats) -> Floats:
        """How many samples pass each row; or 0, where that is provably no more than `allowed`."""
        mean, share = rows.at(state)
        up, down = rows.upper + widening - mean, mean - rows.lower + widening
        near = np.flatnonzero(np.minimum(up, down) < self.chebyshev_bound(rows.spread.std(share), allowed))
        counts = np.zeros(len(rows))
        for part in blocks(len(near), BLOCK_NUMBERS // 4 // max(self.errors.shape)):
            at = near[part]
            moves = rows.weights(self.quantities, at, share[at]) @ self.errors.T
            counts[at] = np.count_nonzero((moves > up[at, None]) | (moves < -down[at, None]), axis=1)
        return counts


def allowed_violations(history: History, epsilon: float) -> Ints:
    """At each confidence level, the most samples that may violate a limit; 0 where there are too few to tell."""
    samples, effective = len(history.errors), history.effective_samples(epsilon)
    if upper_bound(0.0, effective, CONFIDENCE) > epsilon:
        needed = np.log(1 - CONFIDENCE) / np.log(1 - epsilon) * samples / effective
        raise InputError(
            f"{history.source}: {samples:,} samples, worth {effective:,.0f} independent ones, are too few to "
            f"calibrate epsilon = {epsilon:g}; give at least {np.ceil(needed):,.0f}, or a larger epsilon"
        )
    zero = np.zeros(len(CONFIDENCE_LEVELS))
    rates = bisect(lambda rate: upper_bound(rate, effective, CONFIDENCE_LEVELS) > epsilon, zero, zero + epsilon, 30)
    return (rates * samples).astype(np.int64)
