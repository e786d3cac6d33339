"""Margins that follow each limit's own record, as adaptive conformal inference does (Gibbs and Candès, 2021).

A limit's margin is the Gaussian's times a factor, which is the product of two.

- Its own follows its debt: the violations that it has had, less those that it was due. Its violations then never pass
  its due by more than its debt, whatever the errors' law, as long as the debt stays under its cap.
  That cap is 800·√ε violations, so over 8,760 periods a rate of up to 6.6% is within it at ε = 5%.
- Its pool's follows how often the pool's limits fail while they bind. So a limit that seldom binds starts from what
  the others have learned.
"""

import numpy as np
from scipy.special import ndtri

from ccopf.arrays import Floats, Ints, ratio

CAUTION = 0.02  # a limit is due ε·(1 − CAUTION/√ε): 0.91ε at 5% and 0.8ε at 1%, where a season has few violations
OWN_GAIN = 0.0025  # a violation adds this over √ε to the limit's own factor
POOL_GAIN = 0.0005  # and this over √ε to its pool's, shared among the limits that bind
OWN_RANGE = 0.85, 3.0
POOL_RANGE = 0.7, 2.0
FIRST_RANGE = 1.0, 1.5  # of a pool's factor, as a history suggests it


class TrackRecord:
    def __init__(self, epsilon: Floats, kind: Ints, past_scores: Floats) -> None:
        """Limits of one `kind` and ε form a pool. `past_scores` are past errors, in deviations."""
        self._due = epsilon * np.maximum(1 - CAUTION / np.sqrt(epsilon), 0.5)
        self._gain = 1 / np.sqrt(epsilon)
        _, self._leader, pool = np.unique([kind, epsilon], axis=1, return_index=True, return_inverse=True)
        self._pool = pool.ravel()
        needed = np.quantile(np.abs(past_scores), 1 - 2 * self._due[self._leader])
        self.pooled: Floats = np.clip(ratio(needed, -ndtri(epsilon[self._leader]), 1.0), *FIRST_RANGE)
        self._first_pooled = self.pooled
        self.own: Floats = np.ones(len(epsilon))

    @property
    def factors(self) -> Floats:
        return self.own * self.pooled[self._pool]

    def state(self) -> Floats:
        """Two rows: each limit's own factor, and its pool's."""
        return np.array([self.own, self.pooled[self._pool]])

    def restore(self, state: Floats) -> None:
        """A limit that is new, and has NaN, starts as all did. It takes its pool's factor if others share that."""
        is_known = ~np.isnan(state[0])
        self.own = np.where(is_known, state[0], 1.0)
        self.pooled = self._first_pooled.copy()
        self.pooled[self._pool[is_known]] = state[1, is_known]

    def learn(self, violated: Ints, binding: Ints) -> None:
        """From one period: the limits that failed, and those that had no more than their learned margin."""
        failed, binds = np.zeros((2, len(self.own)))
        failed[violated], binds[binding] = 1, 1
        # An idle limit pays off its debt, but earns no credit: that would be spent in the hours in which it binds.
        owed = failed - self._due * np.maximum(binds, self.own > 1)
        self.own = np.clip(self.own + OWN_GAIN * self._gain * owed, *OWN_RANGE)

        pools = len(self.pooled)
        excess = np.bincount(self._pool[binding], (failed - self._due)[binding], pools)
        mean_excess = excess / np.maximum(np.bincount(self._pool[binding], minlength=pools), 1)
        self.pooled = np.clip(self.pooled + POOL_GAIN * self._gain[self._leader] * mean_excess, *POOL_RANGE)
