"""What the samples say of limits at one dispatch: how many pass each, and the room that each needs."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ccopf.arrays import Bools, Floats, Ints, blocks
from ccopf.dc.bounded.draws import CappedWind
from ccopf.dc.model.limits.rows import Rows
from ccopf.network.grid import Grid

# A limit may spend its allowed violations above or below. These are the parts above that are tried.
SPLITS = (1 - np.cos(np.linspace(0, np.pi, 33))) / 2
BLOCK_NUMBERS = 2**20  # rows × samples at once
PILOT_PART = 16  # the first 1/16 of a set of Sobol points is such a set too
WINDOW, LEAST_WINDOW = 1 / 8, 2  # to each side of a quantile: as a part of its rank, and in samples


def sees_only_total(grid: Grid, rows: Rows) -> Bools:
    """The rows that deviate by −t·Ω with t ≥ 0, as a generator's does. Ω's quantiles serve them at any dispatch."""
    terms = rows.terms
    is_other = (terms.indices < grid.branch_count) | (terms.data < 0)
    return np.diff(np.append(0, np.cumsum(is_other))[terms.indptr]) == 0


def weights_of(wind: CappedWind, rows: Rows, index: Ints, share: Floats) -> Floats:
    """W − t·1 over the sources of each row's island."""
    exposure = wind.draws.exposure
    on_branches = rows.terms[index][:, : exposure.grid.branch_count]
    sensitivity = (exposure.sensitivity if wind.draws.wind.loads else exposure.farm_sensitivity)(on_branches)
    return (sensitivity - share[:, None]) * (rows.island[index, None] == exposure.siting.island)


def moves_of(
    wind: CappedWind, rows: Rows, index: Ints, share: Floats, samples: int | None = None
) -> Iterator[tuple[slice, Floats]]:
    """In blocks, these rows' deviations in the first so many samples."""
    exposure = wind.draws.exposure
    for many in blocks(len(index), BLOCK_NUMBERS // max(exposure.grid.bus_count, wind.draws.wind.source_count)):
        weights, island = weights_of(wind, rows, index[many], share[many]), rows.island[index[many]]
        for part in blocks(len(weights), BLOCK_NUMBERS // (samples or wind.draws.count)):
            moves = wind.moves(weights[part], island[part], slice(samples))
            yield slice(many.start + part.start, many.start + part.stop), moves


def count_passing(wind: CappedWind, rows: Rows, share: Floats, up: Floats, down: Floats, floor: Floats) -> Floats:
    """How many samples take each row beyond this room. A count that is clearly below its `floor` is only rough."""
    count, std, room = wind.draws.count, rows.spread.std(share), np.minimum(up, down)
    counts = np.where((std == 0) & (room < 0), count, 0.0)
    near = np.flatnonzero((std > 0) & (room < std * np.sqrt(count / (floor + 1))))  # Chebyshev's inequality
    is_total = sees_only_total(wind.grid, rows)[near]
    of_total, near = near[is_total], near[~is_total]
    for island in np.unique(rows.island[of_total]):
        at, moves = of_total[rows.island[of_total] == island], np.sort(-wind.total(island[None])[0])
        holding = np.searchsorted(moves, up[at] / share[at], "right") - np.searchsorted(moves, -down[at] / share[at])
        counts[at] = count - holding

    def counted(index: Ints, samples: int) -> None:
        for part, moves in moves_of(wind, rows, index, share[index], samples):
            at = index[part]
            counts[at] = count / samples * np.count_nonzero((moves > up[at, None]) | (moves < -down[at, None]), axis=1)

    if wind.draws.history is None:
        counted(near, count // PILOT_PART)
        near = near[counts[near] + 4 * np.sqrt(PILOT_PART * (counts[near] + PILOT_PART)) > floor[near]]
    counted(near, count)
    return counts


@dataclass(frozen=True, eq=False)
class Tails:
    """The extreme samples of some rows, the furthest first. The axes are the side (up, down), the row and the rank."""

    reach: Floats  # the deviation toward that side
    sample: Ints
    rank: Ints  # for each of SPLITS, how many samples pass on that side

    @property
    def room(self) -> Floats:
        """What each split needs on each side."""
        return np.take_along_axis(self.reach, self.rank, 2)

    @property
    def window(self) -> tuple[Ints, Ints]:
        """The ranks, from and below, whose mean gradient stands for that of each split's quantile."""
        half = np.maximum((WINDOW * self.rank).astype(np.int64), LEAST_WINDOW)
        return np.maximum(self.rank - half, 0), self.rank + half + 1

    def around(self, values: Floats) -> Floats:
        """The mean of a value for each extreme sample, over each split's window."""
        sums, (first, end) = np.cumsum(values, axis=2), self.window
        before = np.where(first > 0, np.take_along_axis(sums, first - 1, 2), 0)
        return (np.take_along_axis(sums, end - 1, 2) - before) / (end - first)


def find_tails(moves: Floats, passing: Ints) -> Tails:
    """For rows that so many samples may pass. It overwrites `moves`."""
    # Sorting is much quicker than argsort, so each sample's number rides in the last bits of its value.
    bits, last_bits = moves.view(np.int64), (1 << moves.shape[1].bit_length()) - 1
    bits &= ~last_bits
    bits |= np.arange(moves.shape[1])
    moves.sort(axis=1)
    depth = int((1 + WINDOW) * passing.max()) + LEAST_WINDOW + 1
    ends = np.array([bits[:, : -depth - 1 : -1], bits[:, :depth]])
    reach = (ends & ~last_bits).view(float) * np.array([1, -1])[:, None, None]
    above = np.rint(passing[:, None] * SPLITS).astype(np.int64)
    return Tails(reach, ends & last_bits, np.array([above, passing[:, None] - above]))
