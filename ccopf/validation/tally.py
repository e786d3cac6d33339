"""Counts of violations, kept in memory that does not grow with the samples."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from ccopf.arrays import Bools, Floats, Ints

BLOCK_NUMBERS = 2_000_000


class Tally:
    """For each limit of one kind: how often it was passed, and by how much."""

    def __init__(self, size: int, tolerance: float) -> None:
        self.tolerance = tolerance
        self.count = np.zeros(size, dtype=np.int64)
        self.total, self.worst = np.zeros((2, size))

    def add(self, index: Ints | slice, overload: Floats) -> Bools:
        """`overload` has a row a limit and a column a sample. Returns the samples with a violation."""
        worst = np.fmax.reduce(overload, axis=1, initial=0)
        hit = np.flatnonzero(worst > self.tolerance)
        at, overload = np.arange(len(self.count))[index][hit], overload[hit]
        violated = overload > self.tolerance
        self.count[at] += np.count_nonzero(violated, axis=1)
        self.total[at] += np.einsum("ij,ij->i", np.fmax(overload, 0), violated)
        self.worst[at] = np.maximum(self.worst[at], worst[hit])
        return np.asarray(violated.any(axis=0))


class PairTally:
    """For pairs of a limit and an outage, which are too many to list: the worst of each limit and of each outage."""

    def __init__(self, branch_count: int, generator_count: int, outage_count: int) -> None:
        self.branch_count = branch_count  # the limits are the branches, and then the generators
        self.of_limit = np.zeros(branch_count + generator_count, dtype=np.int64)
        self.worst_outage = np.full(branch_count + generator_count, -1)
        self.of_outage = np.zeros(outage_count, dtype=np.int64)
        self.worst_branch = np.full(outage_count, -1)
        self.pairs_by_count: Counter[int] = Counter()  # how many pairs failed in so many samples

    def add(self, limit: Ints, outage: Ints, count: Ints) -> None:
        """Each pair is added once, with all its samples, and together with the other pairs of its outage."""
        is_hit = count > 0
        limit, outage, count = limit[is_hit], outage[is_hit], count[is_hit]
        counts, pairs = np.unique(count, return_counts=True)
        self.pairs_by_count.update(dict(zip(counts.tolist(), pairs.tolist(), strict=True)))

        np.maximum.at(self.of_outage, outage, count)
        np.maximum.at(self.of_limit, limit, count)
        is_worst = count == self.of_limit[limit]
        self.worst_outage[limit[is_worst]] = outage[is_worst]

        of_branches = np.zeros_like(self.of_outage)
        on_branch = np.where(limit < self.branch_count, count, -1)
        np.maximum.at(of_branches, outage, on_branch)
        is_worst = on_branch == of_branches[outage]
        self.worst_branch[outage[is_worst]] = limit[is_worst]


@dataclass(eq=False)
class Counts:
    tallies: dict[str, Tally]  # by kind of limit
    mw_per_unit: float = 1.0  # of their overloads
    samples: int = 0
    any_violation: int = 0
    unconverged: int = 0
    cost_mean: float = 0.0
    cost_squares: float = 0.0  # about the mean
    priced: int = field(default=0, repr=False)
    pairs: PairTally | None = None

    def add(self, violated: Bools, cost: Floats) -> None:
        self.samples += len(violated)
        self.any_violation += int(violated.sum())
        if len(cost):  # Chan's update, which keeps its digits however small the spread
            step, total = float(cost.mean()) - self.cost_mean, self.priced + len(cost)
            self.cost_squares += float(cost.var()) * len(cost) + step**2 * self.priced * len(cost) / total
            self.cost_mean += step * len(cost) / total
            self.priced = total

    @property
    def cost_std(self) -> float:
        return (self.cost_squares / max(self.priced - 1, 1)) ** 0.5


def overload(values: Floats, lower: Floats, upper: Floats) -> Floats:
    """How far each value lies outside its row's interval; negative inside."""
    return np.maximum(values - upper[:, None], lower[:, None] - values)
