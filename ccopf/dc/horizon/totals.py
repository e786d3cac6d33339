"""Each island's total error Ω over the periods of a plan, and the margin of a limit that adds several of them up.

Such a limit deviates by Σ c_s·Ω_s. Period 0 is the one before the plan.

A store with losses takes up each Ω_s at a slope from ρ to 1, with ρ its round-trip efficiency. So its energy lies below
a Gaussian whose deviation σ is at most that at slope 1. It lies above a concave function of the errors that is
σ-Lipschitz, and whose mean falls short by (1 − ρ)/2·Σ c_s·E|Ω_s|. By Gaussian isoperimetry, that function passes below
its mean no more often than a Gaussian does. So the limit is safe with this σ, and with its floor raised by that loss.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ccopf.arrays import Floats, Ints, ratio, sum_by
from ccopf.chance.formulations import FORMULATIONS, Formulation
from ccopf.chance.interval import risk
from ccopf.dc.horizon.model import Horizon
from ccopf.uncertainty.siting import Siting, site


@dataclass(frozen=True, eq=False)
class Spans:
    """Which errors some limits see."""

    period: Ints  # a row a limit, and a column for each of its c
    island: Ints
    epsilon: Floats
    factor: Floats  # on its margin
    round_trip: Floats  # ρ; 1 for what has no losses


class TotalErrors(Protocol):
    @property
    def mean(self) -> Floats:
        """Of Ω, with a row a period and a column an island."""

    @property
    def mean_size(self) -> Floats:
        """E|Ω − its mean|, likewise."""

    def tangent(self, spans: Spans, offset: Floats, c: Floats, half_width: Floats) -> tuple[Floats, Floats]:
        """a and g, such that a·offset + g·c ≤ half the width touches each limit at this point.

        A limit that surely holds may get any tangent that says so.
        """

    def risk(self, spans: Spans, lower: Floats, upper: Floats, c: Floats) -> Floats:
        """Of the deviation passing these bounds."""

    def std(self, spans: Spans, c: Floats) -> Floats: ...


@dataclass(frozen=True, eq=False)
class GaussianTotals:
    formulation: Formulation
    mean: Floats
    covariance: Floats  # island × period × period

    @property
    def mean_size(self) -> Floats:
        return np.sqrt(2 / np.pi * np.einsum("itt->ti", self.covariance))

    def tangent(self, spans: Spans, offset: Floats, c: Floats, half_width: Floats) -> tuple[Floats, Floats]:
        std, loss = self.std(spans, c), spans.factor[:, None] * self._loss(spans)
        offset = offset - (loss * c).sum(axis=1) / 2
        a, k = self.formulation.tangent(ratio(np.abs(offset), spans.factor * std, np.inf), spans.epsilon)
        a = np.copysign(a, offset)
        return a, ratio(k * spans.factor, std)[:, None] * self._with_each(spans, c) + (1 - a[:, None]) / 2 * loss

    def risk(self, spans: Spans, lower: Floats, upper: Floats, c: Floats) -> Floats:
        return risk(lower + (self._loss(spans) * c).sum(axis=1), upper, 0.0, self.std(spans, c))

    def std(self, spans: Spans, c: Floats) -> Floats:
        return np.sqrt(np.maximum((self._with_each(spans, c) * c).sum(axis=1), 0))

    def _with_each(self, spans: Spans, c: Floats) -> Floats:
        """The covariance of each limit with each of its Ω."""
        period = spans.period
        return np.einsum(
            "nij,nj->ni", self.covariance[spans.island[:, None, None], period[..., None], period[:, None]], c
        )

    def _loss(self, spans: Spans) -> Floats:
        return (1 - spans.round_trip[:, None]) / 2 * self.mean_size[spans.period, spans.island[:, None]]


def gaussian_totals(horizon: Horizon) -> GaussianTotals:
    """The farms' errors run on from period to period. Those of uncertain loads are independent."""
    sitings = sitings_of(horizon)
    first = sitings[1]
    farms, islands = first.wind.count, np.arange(first.grid.island_count)
    in_island = 1.0 * (islands[:, None] == first.island[:farms])
    scores = np.array([in_island @ siting.wind.root for siting in sitings])
    periods = np.arange(len(sitings))
    decay = horizon.autocorrelation ** (horizon.hours * np.abs(periods[:, None] - periods))
    covariance = np.einsum("tif,sif->its", scores, scores) * decay
    covariance[:, periods, periods] += np.array([variance_of_loads(siting) for siting in sitings]).T
    mean = np.array([siting.total_mean for siting in sitings])
    return GaussianTotals(FORMULATIONS[horizon.requests[0].promise.formulation], mean, covariance)


def sitings_of(horizon: Horizon) -> Sequence[Siting]:
    """Of the period before the plan, and of each in it. If the first is unknown, no share refers to it."""
    sitings, wind = [request.exposure.siting for request in horizon.requests], horizon.before.wind
    return [site(sitings[0].grid, wind) if wind else sitings[0], *sitings]


def variance_of_loads(siting: Siting) -> Floats:
    loads = slice(siting.wind.count, None)
    return sum_by(siting.island[loads], siting.wind.source_std_mw[loads] ** 2, siting.grid.island_count)
