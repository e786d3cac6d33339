"""Counts each limit's violations after each outage, without ever listing all the pairs.

Every outage's flows are worked out. A pair is then kept only if the extremes of the samples could take the limit past
its bound, and the pairs that are kept are counted in batches.
"""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from ccopf.arrays import Bools, Floats, Ints, blocks, stack, take
from ccopf.uncertainty.sampling import Samples
from ccopf.validation.flows import DcResponse
from ccopf.validation.rebuilt import BranchLosses, Change, Rebuilder, branch_losses, takes_one_branch
from ccopf.validation.tally import BLOCK_NUMBERS, PairTally, overload

log = logging.getLogger(__name__)

BATCH_PAIRS = 4_000_000  # kept before they are counted
FEW_NUMBERS, HELD_NUMBERS = 3_000_000, 30_000_000  # of quantities × samples: as a rule, and at most
FEW_SAMPLES, HELD_SAMPLES = 700, 50_000
CACHED_NUMBERS = 150_000  # a block that is small enough for the cache
FEW_SOURCES = 300  # with more, a power flow for each sample is cheaper than one for each source


@dataclass(frozen=True, eq=False)
class _SinglePairs:
    """Pairs whose outage takes one element. They are nearly all, and most move their limit little."""

    limit: Ints
    outage: Ints
    lost: Ints
    move: Floats


@dataclass(frozen=True, eq=False)
class _Kept:
    """The limits that an outage of several elements may break, and how it moves them."""

    outage: int
    limits: Ints
    lost: Ints
    moves: Floats  # a row a limit, a column a lost quantity


class OutageCounter:
    """For one dispatch. Its quantities are the branches' flows and then the generators' outputs."""

    def __init__(self, response: DcResponse, samples: Samples) -> None:
        grid, outages = response.network.grid, response.outages
        assert outages is not None
        self.response, self.samples, self.branch_count = response, samples, grid.branch_count
        lower, upper = response.bounds_after_outage()
        self.lower, self.upper = lower - grid.tolerance_mw, upper + grid.tolerance_mw
        self.tally = PairTally(grid.branch_count, grid.generator_count, len(outages.name))
        self.violated = np.zeros(samples.count, dtype=bool)  # after some outage
        self.single: list[_SinglePairs] = []
        self.multiple: list[_Kept] = []
        self.batch_size = 0

        self.extremes = least, most = self._extremes()
        self.middle, self.swing = (least + most) / 2, (most - least) / 2
        self.room_above, self.room_below = self.upper - most, least - self.lower
        self.size = np.maximum(-least, most)

    def add(self, outage: int, change: Change) -> None:
        shift = np.dot(change.moves, self.middle[change.lost])
        swing = np.dot(np.abs(change.moves), self.swing[change.lost])
        limits = np.flatnonzero(self._may_fail(slice(None), shift, swing) & change.applies)
        if len(change.lost) == 1:
            ones = np.ones_like(limits)
            self.single.append(_SinglePairs(limits, outage * ones, change.lost * ones, change.moves[limits, 0]))
        elif len(limits):
            self.multiple.append(_Kept(outage, limits, change.lost, change.moves[limits]))
        self._grow(len(limits) * max(len(change.lost), 1))

    def add_branch_losses(self, losses: BranchLosses) -> None:
        # What all these outages together could add to a flow clears most branches at once.
        reach = np.abs(losses.flows) @ (np.abs(losses.scale) * self.size[losses.branch])
        near = np.flatnonzero(self._may_fail(slice(self.branch_count), 0.0, reach))
        moves = losses.flows[near] * losses.scale
        shift, swing = moves * self.middle[losses.branch], np.abs(moves) * self.swing[losses.branch]
        is_gone = (near[:, None] == losses.branch) & losses.is_gone
        row, column = np.nonzero(self._may_fail(near[:, None], shift, swing) & ~is_gone)
        self.single.append(_SinglePairs(near[row], losses.outage[column], losses.branch[column], moves[row, column]))
        self._grow(len(row))

    def _may_fail(self, limits: Ints | slice, shift: Floats | float, swing: Floats) -> Bools:
        return (swing + shift > self.room_above[limits]) | (swing - shift > self.room_below[limits])

    def _grow(self, pairs: int) -> None:
        self.batch_size += pairs
        if self.batch_size > BATCH_PAIRS:
            self.count_batch()

    def count_batch(self) -> None:
        if not self.batch_size:
            return
        none = np.zeros(0, dtype=np.int64)
        single, multiple = stack(_SinglePairs(none, none, none, np.zeros(0)), *self.single), self.multiple
        single = take(single, np.lexsort((single.outage, single.limit)))
        self.single, self.multiple, self.batch_size = [], [], 0
        single_counts = np.zeros(len(single.limit), dtype=np.int64)
        multiple_counts = [np.zeros(len(kept.limits), dtype=np.int64) for kept in multiple]

        is_used = np.full(len(self.lower), self._linear is None)
        is_used[single.limit] = is_used[single.lost] = True
        for kept in multiple:
            is_used[kept.limits] = is_used[kept.lost] = True
        row = np.cumsum(is_used) - 1  # of each quantity that is used, among the values
        for part, values in self._quantities(is_used):
            self.violated[part] |= self._count_single(single, values, row, single_counts)
            for kept, counts in zip(multiple, multiple_counts, strict=True):
                self.violated[part] |= self._count_multiple(kept, values, row, counts)

        self.tally.add(single.limit, single.outage, single_counts)
        for kept, counts in zip(multiple, multiple_counts, strict=True):
            self.tally.add(kept.limits, np.full(len(counts), kept.outage), counts)

    def _count_single(self, pairs: _SinglePairs, values: Floats, row: Ints, counts: Ints) -> Bools:
        """The pairs are sorted by limit."""
        violated = np.zeros(values.shape[1], dtype=bool)
        starts = np.flatnonzero(np.diff(pairs.limit, prepend=-1, append=-1))
        for start, stop in pairwise(starts):
            limit, lost, move = pairs.limit[start], pairs.lost[start:stop], pairs.move[start:stop]
            above, below = values[row[limit]] - self.upper[limit], self.lower[limit] - values[row[limit]]
            lost_rows, extremes = row[lost], self.extremes[:, lost]
            for excess, outward in ((above, move), (below, -move)):
                counts[start:stop] += _count_side(excess, outward, lost_rows, values, extremes, violated)
        return violated

    def _count_multiple(self, kept: _Kept, values: Floats, row: Ints, counts: Ints) -> Bools:
        violated = np.zeros(values.shape[1], dtype=bool)
        for part in blocks(len(kept.limits), BLOCK_NUMBERS // values.shape[1]):
            at = kept.limits[part]
            after = values[row[at]] + kept.moves[part] @ values[row[kept.lost]]
            fails = overload(after, self.lower[at], self.upper[at]) > 0
            counts[part] += fails.sum(axis=1)
            violated |= fails.any(axis=0)
        return violated

    @cached_property
    def _linear(self) -> Floats | None:
        """What 1 MW at each source adds to each quantity, and then its value at the forecast. None for many sources."""
        response, sources = self.response, self.response.wind.source_count
        if sources > FEW_SOURCES:
            return None
        of_outputs = response.outputs(np.eye(sources)) - response.p_mw[:, None]
        changes = np.vstack([response.sensitivity(np.arange(self.branch_count)), of_outputs])
        return np.column_stack([changes, np.concatenate([response.forecast_flows, response.p_mw])])

    def _extremes(self) -> Floats:
        """Bounds on each quantity in the samples, before any outage. They are its extremes, but for rounding."""
        least, most = np.full(len(self.lower), np.inf), np.full(len(self.lower), -np.inf)
        for rows, low, high in self._extremes_in_pieces():
            least[rows], most[rows] = np.minimum(least[rows], low), np.maximum(most[rows], high)
        return np.array([least, most])

    def _extremes_in_pieces(self) -> Iterator[tuple[slice, Floats, Floats]]:
        """Of some quantities in some samples, until all are done."""
        if self._linear is None:
            for _, values in self._quantities(np.ones(len(self.lower), dtype=bool)):
                yield slice(None), values.min(axis=1), values.max(axis=1)
            return
        # Single precision is twice as quick. A sum of n products is then off by less than n·eps times their sizes.
        changes, forecast = self._linear[:, :-1].astype(np.float32), self._linear[:, -1]
        for errors in self.response.errors(self.samples, 1000):
            sizes = np.abs(self._linear) @ np.append(np.abs(errors).max(axis=0), 1e-6)
            rounding, by_source = (errors.shape[1] + 2) * np.finfo(np.float32).eps * sizes, errors.T.astype(np.float32)
            for rows in blocks(len(self.lower), 2 * CACHED_NUMBERS // len(errors)):
                moves = changes[rows] @ by_source
                low, high = moves.min(axis=1) - rounding[rows], moves.max(axis=1) + rounding[rows]
                yield rows, forecast[rows] + low, forecast[rows] + high

    def _quantities(self, is_used: Bools) -> Iterator[tuple[slice, Floats]]:
        """Before any outage, for blocks of samples: a row a quantity, a column a sample. The array is reused.

        A power flow gives them all, so with many sources all must be used.
        """
        response, done = self.response, 0
        linear = None if self._linear is None else self._linear[is_used]
        rows = max(int(is_used.sum()), response.wind.source_count, 1)
        width = max(FEW_NUMBERS // rows, FEW_SAMPLES)  # fresh memory costs more than the sums that fill it
        width = max(min(width, HELD_NUMBERS // rows, HELD_SAMPLES, self.samples.count), 1)
        held = np.empty((is_used.sum(), width))
        for errors in response.errors(self.samples, width):
            values = held[:, : len(errors)]
            if linear is None:
                for part in blocks(len(errors), response.flows_at_once):
                    values[: self.branch_count, part] = response.power_flows(errors[part])
                    values[self.branch_count :, part] = response.outputs(errors[part])
            else:
                np.matmul(linear, np.vstack([errors.T, np.ones(len(errors))]), out=values)
            yield slice(done, done + len(errors)), values
            done += len(errors)


def _count_side(excess: Floats, move: Floats, lost: Ints, values: Floats, extremes: Floats, violated: Bools) -> Ints:
    """For each pair, the samples in which excess + move · values[lost] > 0. It also marks them in `violated`.

    `extremes` are those of each pair's lost quantity.
    With the samples sorted by their excess, the first hold and the last fail whatever the lost quantity was.
    Only those between are worked out.
    """
    pushes = move * extremes
    least_push, most_push = pushes.min(axis=0), pushes.max(axis=0)
    near = np.flatnonzero(excess > -most_push.max())
    if not len(near):
        return np.zeros(len(move), dtype=np.int64)
    order = near[np.argsort(excess[near])]
    ranked = excess[order]
    first_open = np.searchsorted(ranked, -most_push, side="right")
    first_sure = np.searchsorted(ranked, -least_push, side="right")
    counts = len(order) - first_sure
    violated[order[first_sure.min() :]] = True

    sizes = first_sure - first_open
    open_pairs = np.flatnonzero(sizes)
    for part in blocks(len(open_pairs), BLOCK_NUMBERS // len(order)):
        pairs = open_pairs[part]
        size = sizes[pairs]
        offsets = np.cumsum(size) - size
        rank = np.arange(size.sum()) + np.repeat(first_open[pairs] - offsets, size)
        sample = order[rank]
        push = np.repeat(move[pairs], size) * values[np.repeat(lost[pairs], size), sample]
        fails = ranked[rank] + push > 0
        counts[pairs] += np.add.reduceat(fails, offsets, dtype=np.int64)
        violated[sample[fails]] = True
    return counts


def count_outages(responses: Sequence[DcResponse], samples: Samples) -> list[OutageCounter]:
    """For dispatches of one grid with the same outages. Those that split it, or leave no pick-up, are left out."""
    outages, network = responses[0].outages, responses[0].network
    assert outages is not None
    counters = [OutageCounter(response, samples) for response in responses]
    is_left, total = outages.is_held, int(outages.is_held.sum())

    single = np.flatnonzero(is_left & takes_one_branch(outages))
    for part in blocks(len(single), max(CACHED_NUMBERS // max(network.grid.branch_count, 1), 16)):
        log.info("outages", extra={"progress": (part.start, total)})
        losses = branch_losses(network, outages, single[part])
        is_left[losses.outage] = False
        for counter in counters:
            counter.add_branch_losses(losses)

    rebuilder = Rebuilder(network)
    for done, outage in enumerate(np.flatnonzero(is_left).tolist(), total - int(is_left.sum())):
        log.info("outages", extra={"progress": (done, total)})
        change = rebuilder.change(outages, outage)
        for counter in counters:
            counter.add(outage, change)
    for counter in counters:
        counter.count_batch()
    log.info("outages", extra={"progress": (total, total)})
    return counters
