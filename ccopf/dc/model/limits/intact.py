"""The limits of the intact grid: on generators, on branches, and on weighted sums such as interfaces."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ccopf.arrays import Floats, Ints
from ccopf.dc.model.limits.family import Family
from ccopf.dc.model.limits.rows import Rows, make_rows
from ccopf.dc.model.quantities import Quantities
from ccopf.network.names import branch_name, generator_name
from ccopf.results.diagnosis import Shortfall, round_up
from ccopf.results.kinds import ANGLE, BRANCH, GENERATOR, INTERFACE, LimitKind, WeightedSums


@dataclass(frozen=True, eq=False)
class IntactFamily(Family):
    """A member is an element of the family's kind, and all are listed from the start."""

    quantities: Quantities
    epsilon: Floats  # of each member

    def listed(self) -> Ints:
        return np.arange(len(self.epsilon))

    def describe(self, member: int, lacking_mw: float) -> list[Shortfall]:
        row = int(self.kind.case_rows(self.quantities.grid)[member]) + 1
        return [replace(found, row=row) for found in super().describe(member, lacking_mw)]


class GeneratorLimits(IntactFamily):
    """Each generator's output, with its response, stays from Pmin to Pmax."""

    kind = GENERATOR

    def rows(self, members: Ints) -> Rows:
        quantities, units = self.quantities, self.quantities.grid.generators
        terms = quantities.terms(quantities.generation(members))
        return make_rows(quantities, members, terms, units.p_min[members], units.p_max[members], self.epsilon[members])

    def name(self, member: int) -> str:
        return generator_name(self.quantities.grid, member)


class BranchLimits(IntactFamily):
    """Each branch's flow stays within the interval that its rating and its angle limits leave."""

    kind = BRANCH

    def rows(self, members: Ints) -> Rows:
        quantities, network = self.quantities, self.quantities.exposure.network
        terms = quantities.terms(quantities.flow(members))
        lower, upper = network.lower[members], network.upper[members]
        return make_rows(quantities, members, terms, lower, upper, self.epsilon[members])

    def name(self, member: int) -> str:
        return branch_name(self.quantities.grid, member)

    def describe(self, member: int, lacking_mw: float) -> list[Shortfall]:
        grid, network = self.quantities.grid, self.quantities.exposure.network
        found = super().describe(member, lacking_mw)
        beyond_angle = lacking_mw - float(self.easy_widening(np.array([member]))[0])
        if beyond_angle > 0:
            beyond_angle = round_up(beyond_angle, grid)
            degrees = np.degrees(beyond_angle / abs(network.susceptance[member]))
            text = f"{self.name(member)} needs {1.001 * degrees:.4g}° more angle range to carry that"
            found.append(Shortfall(ANGLE.name, found[0].row, beyond_angle, text))
        return found

    def easy_widening(self, members: Ints) -> Floats:
        """A higher rating helps only up to the branch's angle limit."""
        network = self.quantities.exposure.network
        bounds = np.array([network.lower[members], network.upper[members]])
        to_angle = np.full(bounds.shape, np.inf)
        np.subtract(network.by_angle[:, members], bounds, where=np.isfinite(bounds), out=to_angle)
        return np.abs(to_angle).min(axis=0)


@dataclass(frozen=True, eq=False)
class SumLimits(IntactFamily):
    """Each weighted sum of flows and outputs stays within its limits."""

    kind: LimitKind
    sums: WeightedSums

    def rows(self, members: Ints) -> Rows:
        quantities, sums = self.quantities, self.sums
        owner, quantity, weight = sums.terms(quantities.grid)  # as here, the generators are the first controls
        terms = sparse.csr_array((weight, (owner, quantity)), (len(sums.name), quantities.count))[members]
        return make_rows(quantities, members, terms, sums.min_mw[members], sums.max_mw[members], self.epsilon[members])

    def name(self, member: int) -> str:
        return f"{self.kind.noun} {self.sums.name[member]}"

    def describe(self, member: int, lacking_mw: float) -> list[Shortfall]:
        interface = self.sums.name[member] if self.kind == INTERFACE else None
        return [replace(found, interface=interface) for found in super().describe(member, lacking_mw)]
