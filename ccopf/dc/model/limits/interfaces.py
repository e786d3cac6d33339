"""Each interface, a weighted sum of branch flows, stays within its limits."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ccopf.arrays import Floats, Ints
from ccopf.dc.model.limits.family import Family
from ccopf.dc.model.limits.rows import Rows, make_rows
from ccopf.dc.model.quantities import Quantities
from ccopf.network.case import Interfaces
from ccopf.results.diagnosis import Shortfall


@dataclass(frozen=True, eq=False)
class InterfaceLimits(Family):
    quantities: Quantities
    interfaces: Interfaces
    epsilon: Floats  # of each interface
    kind = "interface"

    def listed(self) -> Ints:
        return np.arange(len(self.interfaces.name))

    def rows(self, members: Ints) -> Rows:
        quantities, given, in_service = self.quantities, self.interfaces, self.quantities.grid.branch_row
        is_live = np.isin(given.branch, in_service)  # the others carry nothing
        flow = quantities.flow(np.searchsorted(in_service, given.branch[is_live]))
        shape = (len(given.name), quantities.count)
        terms = sparse.csr_array((given.weight[is_live], (given.owner[is_live], flow)), shape)[members]
        lower, upper = given.min_mw[members], given.max_mw[members]
        return make_rows(quantities, members, terms, lower, upper, self.epsilon[members])

    def name(self, member: int) -> str:
        return f"interface {self.interfaces.name[member]}"

    def describe(self, member: int, lacking_mw: float) -> list[Shortfall]:
        text = f"{self.name(member)} lacks {lacking_mw:,g} MW"
        return [Shortfall("interface", member + 1, lacking_mw, text, interface=self.interfaces.name[member])]
