"""Each weighted sum of flows and outputs, such as an interface, stays within its limits."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ccopf.arrays import Floats, Ints
from ccopf.dc.model.limits.family import Family
from ccopf.dc.model.limits.rows import Rows, make_rows
from ccopf.dc.model.quantities import Quantities
from ccopf.results.diagnosis import Shortfall
from ccopf.results.kinds import INTERFACE, LimitKind, WeightedSums


@dataclass(frozen=True, eq=False)
class SumLimits(Family):
    quantities: Quantities
    kind: LimitKind
    sums: WeightedSums
    epsilon: Floats  # of each sum

    def listed(self) -> Ints:
        return np.arange(len(self.sums.name))

    def rows(self, members: Ints) -> Rows:
        quantities, sums = self.quantities, self.sums
        owner, quantity, weight = sums.terms(quantities.grid)  # as here, the generators are the first controls
        terms = sparse.csr_array((weight, (owner, quantity)), (len(sums.name), quantities.count))[members]
        return make_rows(quantities, members, terms, sums.min_mw[members], sums.max_mw[members], self.epsilon[members])

    def name(self, member: int) -> str:
        return f"{self.kind.noun} {self.sums.name[member]}"

    def describe(self, member: int, lacking_mw: float) -> list[Shortfall]:
        text = f"{self.name(member)} lacks {lacking_mw:,g} MW"
        interface = self.sums.name[member] if self.kind == INTERFACE else None
        return [Shortfall(self.kind.name, member + 1, lacking_mw, text, interface=interface)]
