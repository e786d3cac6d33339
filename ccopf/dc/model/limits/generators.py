"""Each generator's output, with its response, stays from Pmin to Pmax."""

from dataclasses import dataclass

import numpy as np

from ccopf.arrays import Floats, Ints
from ccopf.dc.model.limits.family import Family
from ccopf.dc.model.limits.rows import Rows, make_rows
from ccopf.dc.model.quantities import Quantities
from ccopf.network.names import generator_name
from ccopf.results.diagnosis import Shortfall
from ccopf.results.kinds import GENERATOR


@dataclass(frozen=True, eq=False)
class GeneratorLimits(Family):
    quantities: Quantities
    epsilon: Floats  # of each generator
    kind = GENERATOR

    def listed(self) -> Ints:
        return np.arange(self.quantities.grid.generator_count)

    def rows(self, members: Ints) -> Rows:
        quantities, units = self.quantities, self.quantities.grid.generators
        terms = quantities.terms(quantities.generation(members))
        return make_rows(quantities, members, terms, units.p_min[members], units.p_max[members], self.epsilon[members])

    def name(self, member: int) -> str:
        return generator_name(self.quantities.grid, member)

    def describe(self, member: int, lacking_mw: float) -> list[Shortfall]:
        row = int(self.quantities.grid.generator_row[member]) + 1
        return [Shortfall(GENERATOR.name, row, lacking_mw, f"{self.name(member)} lacks {lacking_mw:,g} MW")]
