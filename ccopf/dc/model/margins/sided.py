"""Margins of so many deviations, τ, on each side of each limit. A system-wide ε is allocated in these.

Sides that fail together share a τ, and form a group:

- a rating's upper side, or its lower one, after whichever outage;
- in each island, all that fail when the total error Ω rises, and all that fail when it falls. These are the limits
  that see nothing but Ω: the generators', and those of the lines that only they feed.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ccopf.arrays import Floats, Ints, Lookup, ratio
from ccopf.chance.formulations import FORMULATIONS
from ccopf.chance.interval import FAR_OFFSET
from ccopf.chance.limits import GaussianMargin, Support
from ccopf.dc.model.limits.rows import Rows
from ccopf.dc.model.margins.rule import GaussianRule

ROUNDING = 1e-7  # of σ_Ω: a residual deviation below this is none


def groups_of_total(island: Ints) -> tuple[Ints, Ints]:
    """The groups that fail when these islands' Ω rises, and when it falls. Only such groups are negative."""
    return -2 * island - 1, -2 * island - 2


def groups_of_rating(rating: Ints) -> tuple[Ints, Ints]:
    """The groups of these ratings' upper sides, and of their lower ones."""
    return 2 * rating, 2 * rating + 1


def groups_of(rows: Rows, index: Ints, share: Floats) -> tuple[Ints, Ints]:
    """The groups of these rows' upper sides, and of their lower ones."""
    spread = rows.spread
    sees_only_total = spread.residual[index] <= ROUNDING * spread.total[index]
    rises_with_total = spread.aligned[index] > spread.total[index] * share
    rising, falling = groups_of_total(rows.island[index])
    above, below = groups_of_rating(rows.rating[index])
    upper = np.where(sees_only_total, np.where(rises_with_total, rising, falling), above)
    lower = np.where(sees_only_total, np.where(rises_with_total, falling, rising), below)
    return upper, lower


@dataclass(frozen=True, eq=False)
class SidedRule:
    default: float  # τ of every group that has none of its own
    cap: float | None = None  # each row also holds the lesser of this and its own ε, on both sides together
    beyond_default: Lookup = field(default_factory=Lookup)

    def __call__(self, rows: Rows) -> "SidedMargin":
        capped = None if self.cap is None else GaussianRule(FORMULATIONS["exact"], self.cap)(rows)
        return SidedMargin(self, rows, capped)

    def tau(self, groups: Ints) -> Floats:
        return self.default + self.beyond_default[groups]

    def with_tau(self, groups: Ints, tau: Floats) -> "SidedRule":
        """With these τ for these groups, each of which is given once."""
        return replace(self, beyond_default=self.beyond_default + Lookup.of(groups, tau - self.tau(groups)))

    def at_most(self, other: "SidedRule", groups: Ints) -> "SidedRule":
        """With no more for these groups than the other gives them."""
        return self.with_tau(groups, np.minimum(self.tau(groups), other.tau(groups)))

    @cached_property
    def widest(self) -> float:
        return self.default + float(self.beyond_default.values.max(initial=0))


@dataclass(frozen=True, eq=False)
class SidedMargin:
    rule: SidedRule
    rows: Rows
    capped: GaussianMargin | None

    def support(self, index: Ints, offset: Floats, share: Floats) -> Support:
        std, slope = self.rows.spread.tangent(index, share)
        above, below = (self.rule.tau(groups) for groups in groups_of(self.rows, index, share))
        # In deviations and clipped, since the offset of a limit with an open side would swamp any margin.
        far = np.copysign(FAR_OFFSET, offset)
        u = np.clip(np.where(std > 0, ratio(offset, std), far), -FAR_OFFSET, FAR_OFFSET)
        is_upper = above + u >= below - u
        a, k = np.where(is_upper, 1.0, -1.0), np.where(is_upper, above, below)
        if self.capped:
            cap = self.capped.support(index, offset, share)
            is_capped = cap.on_offset * u + cap.on_std > a * u + k
            a, k = np.where(is_capped, cap.on_offset, a), np.where(is_capped, cap.on_std, k)
        return Support(a, k * slope, k * (std - slope * share), k)

    def ceiling(self, share: Floats) -> Floats:
        widest = max(self.rule.widest, self.capped.widest if self.capped else 0)
        return widest * self.rows.spread.std(share)
