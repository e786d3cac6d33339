"""Each branch's flow stays within the interval that its rating and its angle limits leave."""

from dataclasses import dataclass

import numpy as np

from ccopf.arrays import Floats, Ints
from ccopf.dc.model.limits.family import Family
from ccopf.dc.model.limits.rows import Rows, make_rows
from ccopf.dc.model.quantities import Quantities
from ccopf.network.names import branch_name
from ccopf.results.diagnosis import Shortfall, round_up
from ccopf.results.kinds import ANGLE, BRANCH


@dataclass(frozen=True, eq=False)
class BranchLimits(Family):
    quantities: Quantities
    epsilon: Floats  # of each branch
    kind = BRANCH

    def listed(self) -> Ints:
        return np.arange(self.quantities.grid.branch_count)

    def rows(self, members: Ints) -> Rows:
        quantities, network = self.quantities, self.quantities.exposure.network
        terms = quantities.terms(quantities.flow(members))
        lower, upper = network.lower[members], network.upper[members]
        return make_rows(quantities, members, terms, lower, upper, self.epsilon[members])

    def name(self, member: int) -> str:
        return branch_name(self.quantities.grid, member)

    def describe(self, member: int, lacking_mw: float) -> list[Shortfall]:
        grid, network = self.quantities.grid, self.quantities.exposure.network
        row, name = int(grid.branch_row[member]) + 1, self.name(member)
        found = [Shortfall(BRANCH.name, row, lacking_mw, f"{name} lacks {lacking_mw:,g} MW")]
        beyond_angle = lacking_mw - float(self.easy_widening(np.array([member]))[0])
        if beyond_angle > 0:
            beyond_angle = round_up(beyond_angle, grid)
            degrees = np.degrees(beyond_angle / abs(network.susceptance[member]))
            text = f"{name} needs {1.001 * degrees:.4g}° more angle range to carry that"
            found.append(Shortfall(ANGLE.name, row, beyond_angle, text))
        return found

    def easy_widening(self, members: Ints) -> Floats:
        """A higher rating helps only up to the branch's angle limit."""
        network = self.quantities.exposure.network
        bounds = np.array([network.lower[members], network.upper[members]])
        to_angle = np.full(bounds.shape, np.inf)
        np.subtract(network.by_angle[:, members], bounds, where=np.isfinite(bounds), out=to_angle)
        return np.abs(to_angle).min(axis=0)
