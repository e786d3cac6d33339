"""Samples of the wind that is available, and of what is delivered under given caps. A column is a sample."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from ccopf.arrays import Bools, Floats, Ints, ratio, sum_by
from ccopf.dc.model.exposure import Exposure
from ccopf.dc.model.margins.sampled import USUAL_LEVEL, allowed_violations
from ccopf.errors import InputError, excerpt
from ccopf.network.grid import Grid
from ccopf.uncertainty.history import History
from ccopf.uncertainty.sampling import fitting_samples
from ccopf.uncertainty.wind import Farms, Wind

SEARCH_STREAM, CHECK_STREAM, REPORT_STREAM = 12, 13, 14  # of the seed
TAIL_SAMPLES = 2500  # wanted beyond a limit at the smallest ε
FEWEST_SAMPLES, MOST_SAMPLES, MOST_NUMBERS = 2**11, 2**18, 2**23
FEWEST_IN_TAIL = 10
STANDARD_ERRORS = 1.5  # by which a limit's count must be below its ε


@dataclass(frozen=True, eq=False)
class Draws:
    """Scrambled Sobol points, or past errors."""

    exposure: Exposure  # of the errors before they are cut off
    count: int
    seed: tuple[int, int]
    scores: Floats | None  # independent and standard, with a row for each farm and for each of `pooled_loads`
    history: History | None = None
    pools_loads: bool = False  # that gives each limit its own law, but not their joint one
    _allowed: dict[float, int] = field(default_factory=dict)

    @property
    def wind(self) -> Wind:
        return self.exposure.siting.wind

    @cached_property
    def available(self) -> Floats:
        """A row a farm."""
        wind = self.wind
        if self.history:
            errors = self.history.errors.T.astype(float, order="C")
        else:
            assert self.scores is not None
            # Sobol points are most even in their first coordinates, so those get the principal components.
            variances, axes = np.linalg.eigh(wind.root @ wind.root.T)
            root = (axes * np.sqrt(np.maximum(variances, 0)))[:, ::-1] * (wind.std_mw[:, None] > 0)
            errors = root @ self.scores[: wind.count]
            errors += wind.mean_mw[:, None]
        errors += wind.farms.forecast_mw[:, None]
        return np.clip(errors, 0, wind.farms.capacity_mw[:, None], out=errors)

    @cached_property
    def load_scores(self) -> Floats:
        """A row a load. Pooled, there are two: the loads' total, and what a limit sees of them apart from it."""
        wind = self.wind
        if wind.loads is None:
            return np.zeros((0, self.count))
        if self.history:
            return (
                next(fitting_samples(wind, self.history).blocks(self.count)).T[wind.count :] / self._load_std[:, None]
            )
        if self.pools_loads and self.scores is not None:
            return self.scores[wind.count :].astype(float)
        return np.random.default_rng([*self.seed, 1]).standard_normal((len(wind.loads.bus), self.count))

    def on_load_scores(self, weights: Floats, island: Ints) -> Floats:
        """For rows with these weights on the loads of these islands."""
        moves = weights * self._load_std
        if not self.pools_loads:
            return moves
        siting = self.exposure.siting
        variance = sum_by(siting.island[self.wind.count :], self._load_std**2, siting.grid.island_count)
        along = ratio(moves @ self._load_std, np.sqrt(variance[island]))
        return np.column_stack([along, np.sqrt(np.maximum((moves**2).sum(axis=1) - along**2, 0))])

    def allowances(self, epsilon: Floats, level: Floats) -> tuple[Ints, Ints]:
        """How many samples a margin is fitted to let pass, and how many may pass, for limits held at `level`.

        The difference lets a dispatch move a little from where its margins were fitted.
        """
        if self.history:
            distinct, own = np.unique(epsilon, return_inverse=True)
            allowed = np.array([self._allowed_in_history(value) for value in distinct.tolist()])[own] * (
                level / epsilon
            )
            return (0.98 * allowed).astype(np.int64), allowed.astype(np.int64)
        # The error of a count on n Sobol points in d dimensions is n^(−1/2d) times that on random ones.
        dimensions = max(int(np.count_nonzero(self.wind.std_mw)) + len(self.load_scores), 1)
        expected = level * self.count
        error = np.sqrt(expected) * self.count ** (-0.5 / dimensions)
        allowed = np.maximum(expected - STANDARD_ERRORS * error - 1, 0)
        aim = np.maximum(allowed - np.maximum(error, 0.005 * expected), 0)
        return aim.astype(np.int64), allowed.astype(np.int64)

    def others(self, epsilon: float, stream: int, pools_loads: bool = True) -> "Draws":
        """From another stream of the seed. A history has no others."""
        return self if self.history else draw(self.exposure, epsilon, (self.seed[0], stream), None, pools_loads)

    @property
    def _load_std(self) -> Floats:
        return self.wind.source_std_mw[self.wind.count :]

    def _allowed_in_history(self, epsilon: float) -> int:
        assert self.history is not None
        if epsilon not in self._allowed:
            self._allowed[epsilon] = int(allowed_violations(self.history, epsilon)[USUAL_LEVEL])
        return self._allowed[epsilon]


def draw(
    exposure: Exposure,
    epsilon: float,
    seed: tuple[int, int],
    history: History | None = None,
    pools_loads: bool = True,
    tail: int = TAIL_SAMPLES,
    like: Draws | None = None,
) -> Draws:
    """Enough for `tail` samples beyond ε, if memory allows. Draws that are `like` these only save time."""
    wind = exposure.siting.wind
    require_capacities(wind.farms)
    if history:
        return Draws(exposure, len(history.errors), seed, None, history)
    pools_loads = pools_loads and wind.loads is not None
    dimensions = wind.count + 2 * pools_loads
    most = min(MOST_NUMBERS / (dimensions if pools_loads else wind.source_count), MOST_SAMPLES)
    count = max(int(2 ** min(np.ceil(np.log2(tail / epsilon)), np.floor(np.log2(most)))), FEWEST_SAMPLES)
    if like and like.scores is not None and (like.seed, like.scores.shape) == (seed, (dimensions, count)):
        return Draws(exposure, count, seed, like.scores, None, pools_loads)
    return Draws(exposure, count, seed, _sobol_scores(dimensions, count, seed), None, pools_loads)


def require_capacities(farms: Farms) -> None:
    unknown = np.flatnonzero(np.isnan(farms.capacity_mw))
    if len(unknown):
        where = f"{farms.place[unknown[0]]}: " if farms.place else ""
        others = f", nor have {len(unknown) - 1} more" if len(unknown) > 1 else ""
        raise InputError(
            f"{where}--bounded needs each farm's capacity, and {excerpt(farms.name[unknown[0]])} has none{others}; "
            "give it in the column capacity_mw of --wind"
        )


def require_tail(draws: Draws, epsilon: float) -> None:
    if not draws.history and epsilon * draws.count < FEWEST_IN_TAIL:
        raise InputError(
            f"--bounded holds each epsilon on at most {draws.count:,} samples of these errors, too few for "
            f"{epsilon:g}; give at least {1.05 * FEWEST_IN_TAIL / draws.count:.2g}, or drop --bounded"
        )


def _sobol_scores(dimensions: int, count: int, seed: tuple[int, int]) -> Floats:
    from scipy.stats import qmc  # slow to import

    points = qmc.Sobol(dimensions, rng=np.random.default_rng(seed)).random(count)
    points += 2.0**-31  # to the middle of its cell, and off 0
    return ndtri(points, out=points).T.astype(np.float32, order="C")


@dataclass(frozen=True, eq=False)
class CappedWind:
    """What the farms deliver in these draws under these caps."""

    draws: Draws
    cap_mw: Floats
    centre_mw: Floats | None = None  # from which the deviations are counted, if not from their own mean

    def on(self, draws: Draws) -> "CappedWind":
        """In other draws. The centre stays, or a point mass would move."""
        return CappedWind(draws, self.cap_mw, self.expected_mw)

    @property
    def grid(self) -> Grid:
        return self.draws.exposure.grid

    @property
    def scheduled_mw(self) -> Floats:
        return np.minimum(self.draws.wind.farms.forecast_mw, self.cap_mw)

    @property
    def expected_mw(self) -> Floats:
        return self._centred[0]

    @property
    def deviations(self) -> Floats:
        """From `expected_mw`."""
        return self._centred[1]

    @cached_property
    def curtailed_mw(self) -> Floats:
        """E[available − delivered]."""
        return np.where(self.is_capped, np.maximum(self.draws.available.mean(axis=1) - self.expected_mw, 0), 0)

    @property
    def is_capped(self) -> Bools:
        return self.cap_mw < self.draws.wind.farms.capacity_mw

    @cached_property
    def moments(self) -> Wind:
        """The wind that has the scheduled MW as its forecast, and the mean and covariance of delivered − scheduled."""
        wind, covariance = self.draws.wind, self.deviations @ self.deviations.T / self.draws.count
        std = np.sqrt(np.diag(covariance))
        correlation = ratio(covariance, np.outer(std, std))
        np.fill_diagonal(correlation, 1)
        farms = replace(wind.farms, forecast_mw=self.scheduled_mw)
        return Wind(farms, self.expected_mw - self.scheduled_mw, std, correlation, wind.loads)

    def moves(self, weights: Floats, island: Ints, samples: slice = slice(None)) -> Floats:
        """The deviations of rows that have these weights on the sources of these islands."""
        farms = len(self.cap_mw)
        found = weights[:, :farms] @ self.deviations[:, samples]
        if weights.shape[1] > farms:
            found += self.draws.on_load_scores(weights[:, farms:], island) @ self.draws.load_scores[:, samples]
        return found

    def total(self, island: Ints) -> Floats:
        """Ω less its mean, for each of these islands."""
        return self.moves(1.0 * (island[:, None] == self.draws.exposure.siting.island), island)

    @cached_property
    def _centred(self) -> tuple[Floats, Floats]:
        """Counted from the first sample, so that a farm that never varies has no deviation at all."""
        delivered = np.minimum(self.draws.available, self.cap_mw[:, None])
        if self.centre_mw is not None:
            delivered -= self.centre_mw[:, None]
            return self.centre_mw, delivered
        first = delivered[:, 0].copy()
        delivered -= first[:, None]
        beyond_first = delivered.mean(axis=1)
        delivered -= beyond_first[:, None]
        return first + beyond_first, delivered
