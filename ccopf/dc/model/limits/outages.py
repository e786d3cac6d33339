"""What the two families of limits after an outage share."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ccopf.arrays import Ints
from ccopf.dc.model.limits.family import LargeFamily
from ccopf.dc.model.limits.rows import Rows, stack_tables
from ccopf.dc.model.quantities import Quantities
from ccopf.dc.outages.security import Security


@dataclass(frozen=True, eq=False)
class OutageFamily(LargeFamily):
    """A member is a pair of an element and an outage. All of an element's pairs share its rating."""

    quantities: Quantities
    security: Security
    epsilon: float

    def member(self, element: Ints, outage: Ints) -> Ints:
        return element * len(self.security.outages.name) + outage

    def pair(self, members: Ints) -> tuple[Ints, Ints]:
        """The element and the outage of each member."""
        return np.divmod(members, len(self.security.outages.name))

    def one_pair(self, member: int) -> tuple[int, str]:
        """The element, and the outage's name."""
        element, outage = divmod(member, len(self.security.outages.name))
        return element, self.security.outages.name[outage]


def in_order(members: Ints, parts: Sequence[Rows]) -> Rows:
    found = stack_tables(parts)
    order = np.argsort(found.key)
    return found.take(order[np.searchsorted(found.key, members, sorter=order)])
