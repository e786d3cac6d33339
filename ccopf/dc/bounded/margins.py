"""Convex margins that agree with the samples, in value and in slope, at the shares t where they were fitted.

Each split of a limit's violations asks for room above and below. As under calibration, the convex hull of those
demands is a set of tangents. Here each is a·d + k·σ(t) + tilt·t + constant ≤ h: the wind is skewed, so its quantiles
do not follow σ alone. Where the hull is too generous, as beside a point mass, a limit is held to one split.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from ccopf.arrays import Floats, Ints, ratio, stack, take
from ccopf.chance.limits import Spread, Support
from ccopf.dc.bounded.draws import CappedWind
from ccopf.dc.bounded.tails import SPLITS, find_tails, moves_of, sees_only_total
from ccopf.dc.model.limits.rows import Rows
from ccopf.dc.model.margins.empirical import SLOPES, gaussian_factors
from ccopf.network.grid import positions

Level = Callable[[Rows], Floats]  # the ε at which each row is held
ANY_SPLIT = -1
SIDES = np.array([1 + SLOPES, 1 - SLOPES]) / 2  # each tangent's weight on the room above, and below
BORROWED = 0.98  # of the margin of a fitted row of the same rating. The samples then find the rows that need more


def own_epsilon(rows: Rows) -> Floats:
    return rows.epsilon


@dataclass(frozen=True, eq=False)
class Quantiles:
    """Of some rows, each at one share. `room` and `slope` have the axes row, side (up, down) and split."""

    key: Ints
    rating: Ints
    share: Floats
    std: Floats
    std_slope: Floats  # in t
    room: Floats
    slope: Floats  # in t
    split: Ints  # to which each is held, or ANY_SPLIT
    spare: Floats  # MW that are added to each margin

    def best_split(self, on_offset: Floats) -> Ints:
        """For each row, and each of its slopes a of a tangent, the split that this tangent touches."""
        a = on_offset[:, :, None]
        least = np.argmin((1 + a) * self.room[:, None, 0] + (1 - a) * self.room[:, None, 1], axis=2)
        return np.where(self.split[:, None] == ANY_SPLIT, least, self.split[:, None])

    def tangents(self) -> Floats:
        """k, tilt and constant, for each row and each of SLOPES."""
        split = self.best_split(np.tile(SLOPES, (len(self.key), 1)))[:, None]
        value, slope = ((np.take_along_axis(part, split, 2) * SIDES).sum(axis=1) for part in (self.room, self.slope))
        share, std = self.share[:, None], self.std[:, None]
        # With this k, a row that sees one farm has its true margin on both sides of the share that cancels it.
        k = np.maximum(ratio(value + value[:, ::-1], 2 * std), 0)
        tilt = slope - k * self.std_slope[:, None]
        return np.array([k, tilt, value + self.spare[:, None] - k * std - tilt * share])


def no_quantiles() -> Quantiles:
    keys, none, table = np.zeros(0, dtype=np.int64), np.zeros(0), np.zeros((0, 2, len(SPLITS)))
    return Quantiles(keys, keys, none, none, none, table, table, keys, none)


@dataclass(frozen=True, eq=False)
class BoundedRule:
    """A row takes its own fit; or else Ω's, that of a row with its rating, or a Gaussian's as a first guess."""

    wind: CappedWind
    level: Level = own_epsilon
    fitted: Quantiles = field(default_factory=no_quantiles)
    of_totals: dict[tuple[int, int], Floats] = field(default_factory=dict)  # −Ω's room, by island and allowance

    def __call__(self, rows: Rows) -> "BoundedMargin":
        every, fitted = np.arange(len(rows)), self.fitted
        levels, unfitted = np.unique(self.level(rows), return_inverse=True)
        guessed = np.zeros((3, len(levels), len(SLOPES)))
        guessed[0] = np.reshape([_gaussian(level) for level in levels.tolist()], guessed[0].shape)
        tables: list[Floats] = [guessed]

        def place(table: Floats) -> int:
            tables.append(table)
            return sum(part.shape[1] for part in tables[:-1])

        if len(fitted.key):
            own = fitted.tangents()
            borrowed = np.zeros(own.shape)
            borrowed[0] = BORROWED * np.maximum(
                own[0] + ratio(own[1] * fitted.share[:, None] + own[2], fitted.std[:, None]), 0
            )
            of_rating = positions(fitted.rating, rows.rating)
            unfitted = np.where(of_rating >= 0, place(borrowed) + of_rating, unfitted)
        at = every[sees_only_total(self.wind.grid, rows)]
        totals, of_total = self._of_totals(rows, at)
        unfitted[at] = place(totals.tangents()) + of_total
        entry = unfitted
        if len(fitted.key):
            of_key = positions(fitted.key, rows.key)
            entry = np.where(of_key >= 0, place(own) + of_key, unfitted)
        return BoundedMargin(rows.spread, np.concatenate(tables, axis=1), entry, unfitted)

    def allowances(self, rows: Rows) -> tuple[Ints, Ints]:
        return self.wind.draws.allowances(rows.epsilon, self.level(rows))

    def quantiles(self, rows: Rows, index: Ints, share: Floats) -> Quantiles:
        """Of these rows at these shares; or at 1, for those that see only Ω. Each keeps its split and its spare MW."""
        is_total = sees_only_total(self.wind.grid, rows)[index]
        totals, of_total = self._of_totals(rows, index[is_total])
        found = stack(take(totals, of_total), self._of_flows(rows, index[~is_total], share[~is_total]))
        found = take(found, np.argsort(np.argsort(~is_total, kind="stable")))
        earlier = positions(np.append(self.fitted.key, -2), rows.key[index])
        split, spare = np.append(self.fitted.split, ANY_SPLIT)[earlier], np.append(self.fitted.spare, 0)[earlier]
        return replace(found, key=rows.key[index], rating=rows.rating[index], split=split, spare=spare)

    def with_fit(self, new: Quantiles) -> "BoundedRule":
        return replace(self, fitted=stack(new, take(self.fitted, ~np.isin(self.fitted.key, new.key))))

    def _of_totals(self, rows: Rows, index: Ints) -> tuple[Quantiles, Ints]:
        """The few different ones, and which is each row's."""
        island, passing = rows.island[index], self.allowances(rows)[0][index]
        _, first, own = np.unique(island * self.wind.draws.count + passing, return_index=True, return_inverse=True)
        kinds = list(zip(island[first].tolist(), passing[first].tolist(), strict=True))
        for at, kind in zip(first, kinds, strict=True):
            if kind not in self.of_totals:
                self.of_totals[kind] = find_tails(-self.wind.total(island[[at]]), passing[[at]]).room[:, 0]
        room = np.reshape([self.of_totals[kind] for kind in kinds], (len(kinds), 2, len(SPLITS)))
        std = rows.spread.total[index[first]]
        return _unnamed(np.ones(len(first)), std, std, room, room), own

    def _of_flows(self, rows: Rows, index: Ints, share: Floats) -> Quantiles:
        share = off_the_kink(rows, index, share)
        (std, std_slope), passing = rows.spread.tangent(index, share), self.allowances(rows)[0][index]
        islands, own_island = np.unique(rows.island[index], return_inverse=True)
        totals, (room, slope) = self.wind.total(islands), np.zeros((2, 2, len(index), len(SPLITS)))
        for part, moves in moves_of(self.wind, rows, index, share):
            tails, growth = find_tails(moves, passing[part]), ratio(std_slope[part], std[part])[:, None]
            by_share = totals[own_island[part, None], tails.sample] * np.array([-1, 1])[:, None, None]
            # The part of the slope that follows σ is known, so only the rest has a sampling error.
            room[:, part] = tails.room
            slope[:, part] = growth * room[:, part] + tails.around(by_share - growth * tails.reach)
        return _unnamed(share, std, std_slope, room.swapaxes(0, 1), slope.swapaxes(0, 1))


def off_the_kink(rows: Rows, index: Ints, share: Floats) -> Floats:
    """A row whose share cancels all its deviation has no tails to fit, so look just beside that."""
    std = rows.spread.tangent(index, share)[0]
    return np.where(std < 1e-7 * rows.spread.total[index], share + 1e-6, share)


def _unnamed(share: Floats, std: Floats, std_slope: Floats, room: Floats, slope: Floats) -> Quantiles:
    none = np.full(len(share), -1)
    return Quantiles(none, none, share, std, std_slope, room, slope, np.full(len(share), ANY_SPLIT), 0 * share)


@cache
def _gaussian_at(digits: float) -> Floats:
    return gaussian_factors(10**digits)


def _gaussian(level: float) -> Floats:
    return _gaussian_at(round(float(np.log10(level)), 2))


@dataclass(frozen=True, eq=False)
class BoundedMargin:
    spread: Spread
    table: Floats  # k, tilt and constant, for each entry and each of SLOPES
    entry: Ints  # of each limit
    unfitted_entry: Ints

    @property
    def loosest(self) -> "BoundedMargin":
        """In which no generator is held to one split."""
        return replace(self, entry=self.unfitted_entry)

    def support(self, index: Ints, offset: Floats, share: Floats) -> Support:
        (std, slope), table = self.spread.tangent(index, share), self.table[:, self.entry[index]]
        height = offset[:, None] * SLOPES + table[0] * std[:, None] + table[1] * share[:, None] + table[2]
        best = np.argmax(height, axis=1)
        k, tilt, constant = table[:, np.arange(len(best)), best]
        return Support(SLOPES[best], k * slope + tilt, k * (std - slope * share) + constant, k)

    def ceiling(self, share: Floats) -> Floats:
        std = self.spread.std(share)
        found = self.table[0].max(axis=1)[self.entry] * std
        at = np.flatnonzero(np.abs(self.table[1:]).sum(axis=(0, 2))[self.entry])
        k, tilt, constant = self.table[:, self.entry[at]]
        found[at] = np.maximum((k * std[at, None] + tilt * share[at, None] + constant).max(axis=1), 0)
        return found
