"""A rule gives any table of limits its margins, so that limits which join a problem later get theirs too."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ccopf.arrays import Floats, Ints, Lookup
from ccopf.chance.formulations import Formulation
from ccopf.chance.limits import GaussianMargin, Margin, Support
from ccopf.dc.model.limits.rows import Rows

Rule = Callable[[Rows], Margin]


@dataclass(frozen=True)
class GaussianRule:
    formulation: Formulation
    cap: float = 1.0  # on every limit's ε

    def __call__(self, rows: Rows) -> GaussianMargin:
        return GaussianMargin(self.formulation, rows.spread, np.minimum(rows.epsilon, self.cap))


@dataclass(frozen=True, eq=False)
class ScaledMargin:
    """Another margin, as if each limit's errors were f times as large: f·g(d/f, t) in place of g."""

    plain: Margin
    factor: Floats  # of each limit, above 0

    def support(self, index: Ints, offset: Floats, share: Floats) -> Support:
        factor = self.factor[index]
        plain = self.plain.support(index, offset / factor, share)
        return Support(plain.on_offset, factor * plain.on_share, factor * plain.constant, factor * plain.on_std)

    def ceiling(self, share: Floats) -> Floats:
        return self.factor * self.plain.ceiling(share)


@dataclass(frozen=True, eq=False)
class ScaledRule:
    plain: Rule
    factors: Lookup  # by rating

    def __call__(self, rows: Rows) -> ScaledMargin:
        """Rows that are no limit bound the room of those that are not listed, so they get the largest factor."""
        factor = np.where(rows.rating < 0, self.factors.values.max(), self.factors[rows.rating])
        return ScaledMargin(self.plain(rows), factor)
