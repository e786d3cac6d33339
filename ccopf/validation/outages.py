"""Counts each limit's violations after each outage, without ever listing all the pairs.

Every outage's grid is rebuilt and solved. A pair is then kept only if the extremes of the samples could take the
limit past its bound, and the pairs that are kept are counted in batches.
"""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ccopf.arrays import Bools, Floats, Ints, blocks
from ccopf.uncertainty.sampling import Samples
from ccopf.validation.flows import DcResponse
from ccopf.validation.rebuilt import Change, Rebuilder
from ccopf.validation.tally import BLOCK_NUMBERS, PairTally, overload

log = logging.getLogger(__name__)

BATCH_PAIRS = 4_000_000  # kept before they are counted
HELD_NUMBERS = 30_000_000  # of quantities × samples
HELD_SAMPLES = 50_000
PROGRESS_STEP = 50


@dataclass(frozen=True, eq=False)
class _Kept:
    """The limits that one outage may break, and how it moves them."""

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
        self.batch: list[_Kept] = []
        self.batch_size = 0

        least, most = np.full(len(self.lower), np.inf), np.full(len(self.lower), -np.inf)
        for _, values in self._quantities():
            least, most = np.minimum(least, values.min(axis=1)), np.maximum(most, values.max(axis=1))
        self.middle, self.swing = (least + most) / 2, (most - least) / 2
        self.room_above, self.room_below = self.upper - most, least - self.lower

    def add(self, outage: int, change: Change) -> None:
        shift = np.dot(change.moves, self.middle[change.lost])
        swing = np.dot(np.abs(change.moves), self.swing[change.lost])
        may_fail = (swing + shift > self.room_above) | (swing - shift > self.room_below)
        limits = np.flatnonzero(may_fail & change.applies)
        if len(limits):
            self.batch.append(_Kept(outage, limits, change.lost, change.moves[limits]))
            self.batch_size += len(limits) * max(len(change.lost), 1)
        if self.batch_size > BATCH_PAIRS:
            self.count_batch()

    def count_batch(self) -> None:
        if not self.batch:
            return
        single = _SinglePairs([kept for kept in self.batch if len(kept.lost) == 1])
        multiple = [kept for kept in self.batch if len(kept.lost) != 1]
        multiple_counts = [np.zeros(len(kept.limits), dtype=np.int64) for kept in multiple]
        self.batch, self.batch_size = [], 0

        for part, values in self._quantities():
            self.violated[part] |= single.count(values, self.lower, self.upper)
            for kept, counts in zip(multiple, multiple_counts, strict=True):
                self.violated[part] |= self._count_multiple(kept, values, counts)

        self.tally.add(single.limit, single.outage, single.counts)
        for kept, counts in zip(multiple, multiple_counts, strict=True):
            self.tally.add(kept.limits, np.full(len(counts), kept.outage), counts)

    def _count_multiple(self, kept: _Kept, values: Floats, counts: Ints) -> Bools:
        violated = np.zeros(values.shape[1], dtype=bool)
        for part in blocks(len(kept.limits), BLOCK_NUMBERS // values.shape[1]):
            at = kept.limits[part]
            after = values[at] + kept.moves[part] @ values[kept.lost]
            fails = overload(after, self.lower[at], self.upper[at]) > 0
            counts[part] += fails.sum(axis=1)
            violated |= fails.any(axis=0)
        return violated

    def _quantities(self) -> Iterator[tuple[slice, Floats]]:
        """Before any outage, for blocks of samples: a row a quantity, a column a sample. The array is reused."""
        response, done = self.response, 0
        width = HELD_NUMBERS // max(len(self.lower), response.wind.source_count, 1)
        width = max(min(width, HELD_SAMPLES, self.samples.count), 1)
        held = np.empty((len(self.lower), width))
        for errors in response.errors(self.samples, width):
            values = held[:, : len(errors)]
            for part in blocks(len(errors), response.flows_at_once):
                values[: self.branch_count, part] = response.power_flows(errors[part])
                values[self.branch_count :, part] = response.outputs(errors[part])
            yield slice(done, done + len(errors)), values
            done += len(errors)


class _SinglePairs:
    """Pairs whose outage takes one element, sorted by limit. They are nearly all, and most move their limit little."""

    def __init__(self, batch: Sequence[_Kept]) -> None:
        sizes = [len(kept.limits) for kept in batch]
        limit = np.concatenate([np.zeros(0, dtype=np.int64), *(kept.limits for kept in batch)])
        order = np.argsort(limit, kind="stable")
        self.limit = limit[order]
        self.outage = np.repeat(np.array([kept.outage for kept in batch], dtype=np.int32), sizes)[order]
        self.lost = np.repeat(np.array([kept.lost[0] for kept in batch], dtype=np.int32), sizes)[order]
        self.move = np.concatenate([np.zeros(0), *(kept.moves[:, 0] for kept in batch)])[order]
        self.counts = np.zeros(len(order), dtype=np.int64)
        self.starts = np.flatnonzero(np.diff(self.limit, prepend=-1, append=-1))

    def count(self, values: Floats, lower: Floats, upper: Floats) -> Bools:
        violated = np.zeros(values.shape[1], dtype=bool)
        extremes = np.stack([values.min(axis=1), values.max(axis=1)])
        for start, stop in zip(self.starts[:-1], self.starts[1:], strict=True):
            limit, lost, move = self.limit[start], self.lost[start:stop], self.move[start:stop]
            for excess, outward in ((values[limit] - upper[limit], move), (lower[limit] - values[limit], -move)):
                self.counts[start:stop] += _count_side(excess, outward, lost, values, extremes, violated)
        return violated


def _count_side(excess: Floats, move: Floats, lost: Ints, values: Floats, extremes: Floats, violated: Bools) -> Ints:
    """For each pair, the samples in which excess + move · values[lost] > 0. It also marks them in `violated`.

    With the samples sorted by their excess, the first hold and the last fail whatever the lost quantity was.
    Only those between are worked out.
    """
    pushes = move * extremes[:, lost]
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
    outages = responses[0].outages
    assert outages is not None
    counters = [OutageCounter(response, samples) for response in responses]
    rebuilder = Rebuilder(responses[0].network)
    held = np.flatnonzero(outages.is_held).tolist()
    for done, outage in enumerate(held):
        if done % PROGRESS_STEP == 0:
            log.info("outages", extra={"progress": (done, len(held))})
        change = rebuilder.change(outages, outage)
        for counter in counters:
            counter.add(outage, change)
    for counter in counters:
        counter.count_batch()
    log.info("outages", extra={"progress": (len(held), len(held))})
    return counters
