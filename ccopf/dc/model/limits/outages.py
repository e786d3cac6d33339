"""What the two families of limits after an outage share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ccopf.arrays import Ints
from ccopf.dc.model.limits.family import LargeFamily
from ccopf.dc.model.limits.rows import Rows, stack_tables
from ccopf.dc.model.quantities import Quantities
from ccopf.dc.outages.security import Security
from ccopf.network.names import branch_name, generator_name
from ccopf.results.diagnosis import Shortfall


@dataclass(frozen=True, eq=False)
class OutageFamily(LargeFamily):
    """A member is a pair of an element and an outage. All of an element's pairs share its rating."""

    quantities: Quantities
    security: Security
    epsilon: float
    lacks_what: ClassVar[str]  # in a diagnosis

    def member(self, element: Ints, outage: Ints) -> Ints:
        return element * len(self.security.outages.name) + outage

    def pair(self, members: Ints) -> tuple[Ints, Ints]:
        """The element and the outage of each member."""
        return np.divmod(members, len(self.security.outages.name))

    def name(self, member: int) -> str:
        name_of = generator_name if self.kind.of_generator else branch_name
        return name_of(self.quantities.grid, member // len(self.security.outages.name))

    def describe(self, member: int, lacking_mw: float) -> list[Shortfall]:
        element, outage = divmod(member, len(self.security.outages.name))
        row, lost = int(self.kind.case_rows(self.quantities.grid)[element]) + 1, self.security.outages.name[outage]
        text = f"{self.name(member)} lacks {lacking_mw:,g} MW {self.lacks_what} after the loss of {lost}"
        return [Shortfall(self.kind.name, row, lacking_mw, text, contingency=lost)]


def in_order(members: Ints, parts: Sequence[Rows]) -> Rows:
    found = stack_tables(parts)
    order = np.argsort(found.key)
    return found.take(order[np.searchsorted(found.key, members, sorter=order)])
