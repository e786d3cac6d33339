"""The total errors of bounded wind over a plan, as drawn days. They give ramps and stores their margins.

A limit holds if the 1 − ε quantile of its distance from its centre is within its half width. Its cut has the mean
gradient of the samples nearest that quantile (Peña-Ordieres, Luedtke and Wächter, 2020).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ccopf.arrays import Floats, Ints, blocks, ratio, take
from ccopf.dc.bounded.draws import CappedWind
from ccopf.dc.horizon.model import Horizon
from ccopf.dc.horizon.totals import Spans, sitings_of, variance_of_loads

SEARCH_DAYS, REPORT_DAYS = 21, 22  # streams of the seed
TAIL_SAMPLES, FEWEST_SAMPLES, MOST_SAMPLES = 1600, 2**12, 2**17
STANDARD_ERRORS = 1.5  # by which a limit's count must be below its ε
PILOT_TAIL = 60  # samples beyond ε in a first, quick look at a limit
WINDOW = 1 / 3  # to each side of a quantile, as a part of its rank
BEYOND = 1.003  # a cut asks for this much more margin, since quantiles of samples are not quite convex
NUMBERS_AT_ONCE = 2**19  # limits × samples


@dataclass(frozen=True, eq=False)
class SampledTotals:
    horizon: Horizon
    winds: Sequence[CappedWind]
    least_epsilon: float
    has_margins: bool

    @property
    def mean(self) -> Floats:
        return self._drawn[0]

    @cached_property
    def mean_size(self) -> Floats:
        return np.abs(self._drawn[1]).mean(axis=2).T

    def tangent(self, spans: Spans, offset: Floats, c: Floats, half_width: Floats) -> tuple[Floats, Floats]:
        a, gradient, totals = np.where(offset < 0, -1.0, 1.0), np.zeros(c.shape), self._drawn[1]
        c = c * spans.factor[:, None]
        near = np.flatnonzero(c.any(axis=1) & (half_width >= 0) & self.has_margins)
        pilot, room = totals[:, :, : int(PILOT_TAIL / self.least_epsilon)], half_width[near]
        rate = _rates(pilot, take(spans, near), -room - offset[near], room - offset[near], c[near])
        near = near[rate > spans.epsilon[near] / 2]
        for part, middle, loss in _deviations(totals, take(spans, near), c[near]):
            for at, value, unsure in zip(near[part], middle, loss, strict=True):
                value += offset[at]
                expected = spans.epsilon[at] * len(value)
                rank = max(int(expected - STANDARD_ERRORS * np.sqrt(expected)), 0)
                needed, window = _quantile(np.abs(value) + unsure, rank)
                side, errors = np.sign(value[window]), totals[spans.island[at], spans.period[at, :, None], window]
                lost = (1 - spans.round_trip[at]) / 2
                a[at], slope = side.mean(), ((1 - lost) * side * errors + lost * np.abs(errors)).mean(axis=1)
                margin = (needed - a[at] * offset[at]) * (BEYOND if needed > half_width[at] else 1)
                gradient[at] = slope + c[at] * ratio(margin - slope @ c[at], c[at] @ c[at])
        return a, gradient * spans.factor[:, None]

    def risk(self, spans: Spans, lower: Floats, upper: Floats, c: Floats) -> Floats:
        """On days that no cut has seen."""
        found, moves = 1.0 * ((lower > 0) | (upper < 0)), np.flatnonzero(c.any(axis=1))
        found[moves] = _rates(self._unseen, take(spans, moves), lower[moves], upper[moves], c[moves])
        return found

    def std(self, spans: Spans, c: Floats) -> Floats:
        found, moves = np.zeros(len(c)), np.flatnonzero(c.any(axis=1))
        for part, middle, _ in _deviations(self._unseen[:, :, :FEWEST_SAMPLES], take(spans, moves), c[moves]):
            found[moves[part]] = middle.std(axis=1)
        return found

    @cached_property
    def _drawn(self) -> tuple[Floats, Floats]:
        return self._draw(SEARCH_DAYS)

    @cached_property
    def _unseen(self) -> Floats:
        mean, totals = self._draw(REPORT_DAYS)
        return totals + (mean - self.mean).T[:, :, None]

    def _draw(self, stream: int) -> tuple[Floats, Floats]:
        """Ω's mean, and its deviations from that: island × period × sample."""
        horizon, sitings = self.horizon, sitings_of(self.horizon)
        count = int(np.clip(TAIL_SAMPLES / self.least_epsilon, FEWEST_SAMPLES, MOST_SAMPLES))
        rng, kept = np.random.default_rng([horizon.requests[0].seed, stream]), horizon.autocorrelation**horizon.hours
        islands, farms = sitings[1].grid.island_count, sitings[1].wind.count
        in_island = 1.0 * (np.arange(islands)[:, None] == sitings[1].island[:farms])
        mean, totals = np.zeros((len(sitings), islands)), np.zeros((islands, len(sitings), count))
        scores = rng.standard_normal((farms, count))
        for period, siting in enumerate(sitings):
            wind, capped = siting.wind, self.winds[period - 1] if period else None
            scores = kept * scores + np.sqrt(1 - kept**2) * rng.standard_normal(scores.shape)
            cap_mw = capped.cap_mw if capped else horizon.before.cap_mw
            top = wind.farms.capacity_mw if cap_mw is None else np.fmin(cap_mw, wind.farms.capacity_mw)
            delivered = np.clip((wind.farms.forecast_mw + wind.mean_mw)[:, None] + wind.root @ scores, 0, top[:, None])
            expected = capped.expected_mw if capped else delivered.mean(axis=1)
            mean[period] = in_island @ (expected - np.minimum(wind.farms.forecast_mw, top))
            totals[:, period] = in_island @ (delivered - expected[:, None])
            if wind.loads:
                totals[:, period] += np.sqrt(variance_of_loads(siting))[:, None] * rng.standard_normal((islands, count))
        return mean, totals


def _quantile(distance: Floats, rank: int) -> tuple[float, Ints]:
    """The distance that `rank` samples pass, and the samples that are nearest to it."""
    depth = int(rank * (1 + WINDOW)) + 1
    least = np.partition(distance, -depth)[-depth]
    beyond = np.flatnonzero(distance > least)
    order = np.append(beyond[np.argsort(-distance[beyond])], np.flatnonzero(distance == least))
    return distance[order[rank]], order[int(rank * (1 - WINDOW)) : depth]


def _deviations(totals: Floats, spans: Spans, c: Floats) -> Iterator[tuple[Ints, Floats, Floats]]:
    """In blocks of limits: each one's deviation in each sample, and how far a store's losses can take it from that."""
    weights = np.zeros((len(c), totals.shape[1]))
    np.put_along_axis(weights, spans.period, c, axis=1)
    lost = (1 - spans.round_trip[:, None]) / 2
    for island in np.unique(spans.island):
        here = np.flatnonzero(spans.island == island)
        for part in blocks(len(here), NUMBERS_AT_ONCE // totals.shape[2]):
            at = here[part]
            periods = slice(spans.period[at].min(), spans.period[at].max() + 1)  # limits come in the order of time
            own, errors = weights[at, periods], totals[island, periods]
            loss = (lost[at] * own) @ np.abs(errors) if lost[at].any() else lost[at]
            yield at, ((1 - lost[at]) * own) @ errors, loss


def _rates(totals: Floats, spans: Spans, lower: Floats, upper: Floats, c: Floats) -> Floats:
    rates = np.zeros(len(c))
    for at, middle, loss in _deviations(totals, spans, c):
        rates[at] = ((middle + loss > upper[at, None]) | (middle - loss < lower[at, None])).mean(axis=1)
    return rates
