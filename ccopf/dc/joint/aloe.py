"""The probability of a union of half-spaces uᵀz > d, for standard Gaussian scores z and unit vectors u.

It is estimated by importance sampling, as in ALOE (Owen, Maximov and Chertkov, 2019): draw a half-space in proportion
to its probability p, draw z given that it lies there, and average Σp / (the number of half-spaces that hold z). The
relative error does not grow as the probability shrinks. Here each half-space also has a weight in both sums, so that a
large group of nearly parallel ones does not take all the samples.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr, ndtri

from ccopf.arrays import Floats, Ints, blocks, sum_by, take

Z95 = float(ndtri(0.975))
NUMBERS_AT_ONCE = 250_000  # to stay in the cache
PARALLEL = 1 - 1e-8  # a correlation above this is 1


@dataclass(frozen=True)
class Estimate:
    """A probability with its 95% interval."""

    value: float
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class HalfSpaceUnion:
    direction: Floats  # u: a row a half-space
    distance: Floats  # d
    group: Ints  # half-spaces with the same number are much alike. It only steers the sampling

    def __len__(self) -> int:
        return len(self.distance)

    @cached_property
    def probability(self) -> Floats:
        return ndtr(-self.distance)

    @cached_property
    def correlation(self) -> Floats:
        return self.direction @ self.direction.T

    def estimate(self, samples: int, random: Generator) -> Estimate:
        """Its interval is wide enough for outcomes so rare that no sample showed them."""
        least, most = float(self.probability.max(initial=0)), min(float(self.probability.sum()), 1.0)
        if most <= least * (1 + 1e-12):
            return Estimate(least, least, most)
        weight = self._weights()
        total = float(weight @ self.probability)
        if total > 1:  # failure is so common that plain sampling does better
            scores, lowest, highest = self._plain_scores(samples, random), 0.0, 1.0
        else:
            scores = self._weighted_scores(weight, samples, random)
            lowest, highest = total / weight.sum(), total / weight.min()
        mean, variance = float(scores.mean()), float(scores.var()) / samples
        low = mean - _wilson(variance, (mean - lowest) / samples)
        high = mean + _wilson(variance, (highest - mean) / samples)
        return Estimate(*np.clip([mean, low, high], least, most).tolist())

    def criticality(self, samples: int, random: Generator) -> Floats:
        """For each half-space, P(no other holds z | z is on its boundary).

        Moving that boundary out lowers the union's probability at this rate times φ(d). Of parallel ones, the nearest
        takes it all.
        """
        rank = np.argsort(np.argsort(self.distance, kind="stable"))
        is_hidden = ((self.correlation > PARALLEL) & (rank < rank[:, None])).any(axis=1)
        found, shown = np.zeros(len(self)), np.flatnonzero(~is_hidden)
        found[shown] = take(self, shown)._criticality(samples, random)
        return found

    def _criticality(self, samples: int, random: Generator) -> Floats:
        importance = np.sqrt(self.probability) + 1e-300
        counts = np.ceil(samples * (0.75 * importance / importance.sum() + 0.25 / len(self))).astype(np.int64)
        chosen = np.repeat(np.arange(len(self)), counts)
        is_alone = self._others(chosen, self.distance[chosen], np.ones(len(self)), random) == 0
        # Half a sample more, since no count proves that a boundary is never met alone.
        return (sum_by(chosen, 1.0 * is_alone, len(self)) + 0.5) / (counts + 0.5)

    def _weights(self) -> Floats:
        """Each group is drawn as often as its likeliest member alone would be."""
        _, group = np.unique(self.group, return_inverse=True)
        probability, likeliest = self.probability + 1e-300, np.zeros(group.max() + 1)
        np.maximum.at(likeliest, group, probability)
        return (likeliest / sum_by(group, probability, len(likeliest)))[group]

    def _weighted_scores(self, weight: Floats, samples: int, random: Generator) -> Floats:
        mass = weight * self.probability
        chosen = np.repeat(np.arange(len(self)), random.multinomial(samples, mass / mass.sum()))
        depth = -ndtri((1 - random.random(samples)) * self.probability[chosen])
        return mass.sum() / (weight[chosen] + self._others(chosen, depth, weight, random))

    def _plain_scores(self, samples: int, random: Generator) -> Floats:
        root, found = self._root, np.empty(samples)
        for part in self._blocks(samples):
            scores = random.standard_normal((part.stop - part.start, root.shape[1]), dtype=np.float32)
            found[part] = (scores @ root.T > self.distance.astype(np.float32)).any(axis=1)
        return found

    def _others(self, chosen: Ints, depth: Floats, weight: Floats, random: Generator) -> Floats:
        """For each sample, the weight of the other half-spaces that hold z, given that the chosen has uᵀz = depth."""
        root, found = self._root, np.empty(len(chosen))
        distance, weight = self.distance.astype(np.float32), weight.astype(np.float32)
        for part in self._blocks(len(chosen)):
            own = root[chosen[part]]
            scores = random.standard_normal(own.shape, dtype=np.float32)
            own *= (depth[part] - np.einsum("ij,ij->i", scores, own))[:, None].astype(np.float32)
            scores += own
            holds = scores @ root.T > distance
            holds[np.arange(len(own)), chosen[part]] = False
            found[part] = holds.astype(np.float32) @ weight
        return found

    @cached_property
    def _root(self) -> Floats:
        """The directions in no more dimensions than there are half-spaces, however many the scores."""
        direction = self.direction
        if direction.shape[1] > len(self):
            direction = np.transpose(np.linalg.qr(direction.T, mode="r"))
        return np.ascontiguousarray(direction, dtype=np.float32)

    def _blocks(self, samples: int) -> list[slice]:
        return blocks(samples, max(NUMBERS_AT_ONCE // len(self), 64))


def _wilson(variance: float, one_sample: float) -> float:
    """One side of Wilson's interval, for a mean that one more sample could move by at most `one_sample`."""
    unseen = Z95**2 * max(one_sample, 0) / 2
    return unseen + float(np.sqrt(unseen**2 + Z95**2 * variance))
