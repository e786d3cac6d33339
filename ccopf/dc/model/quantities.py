"""The quantities that limits are made of: each branch's flow, and each control's output."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ccopf.arrays import Floats, Ints, sharing, sum_by
from ccopf.dc.model.controls import Controls
from ccopf.dc.model.exposure import Exposure
from ccopf.network.grid import Grid


@dataclass(frozen=True, eq=False)
class State:
    """Every quantity under one dispatch."""

    mean: Floats
    share: Floats  # t: of the response. A control's is its α


@dataclass(frozen=True, eq=False)
class Quantities:
    exposure: Exposure
    controls: Controls
    knows_bias: bool = True  # or else the plan is for the forecast alone

    @property
    def grid(self) -> Grid:
        return self.exposure.grid

    @property
    def count(self) -> int:
        return self.grid.branch_count + self.controls.count

    @cached_property
    def island(self) -> Ints:
        return np.concatenate([self.grid.branch_island, self.grid.island[self.controls.bus]])

    @cached_property
    def wind_mw(self) -> Floats:
        """The wind that is planned for at each bus. Its bias is part of it, so that the errors have mean 0."""
        siting = self.exposure.siting
        return siting.at_buses(siting.wind.farms.forecast_mw + self.knows_bias * siting.wind.mean_mw)

    @property
    def total_bias(self) -> Floats:
        """μ_Ω, as planned for, of each control's island. A set point is the planned output plus α·μ_Ω."""
        return self.knows_bias * self.exposure.siting.total_mean[self.grid.island[self.controls.bus]]

    @cached_property
    def demand_mw(self) -> Floats:
        """What the controls must supply to each island."""
        grid, fixed = self.grid, self.wind_mw + self.controls.constant_mw
        return sum_by(grid.island, self.exposure.network.demand - fixed, grid.island_count)

    @cached_property
    def _fixed_injection(self) -> Floats:
        return self.wind_mw + self.controls.constant_mw - self.exposure.network.withdrawal

    @cached_property
    def supply(self) -> sparse.csc_array:
        """Island × control: what 1 MW of each control adds to each island."""
        pattern = self.controls.pattern
        entries = (pattern.data.copy(), self.grid.island[pattern.indices], pattern.indptr.copy())
        supply = sparse.csc_array(entries, (self.grid.island_count, self.controls.count))
        supply.sum_duplicates()
        return supply

    @cached_property
    def powered_islands(self) -> Ints:
        """Those that have a control, and so a balance and a price."""
        return np.unique(self.supply.indices)

    def under(self, exposure: Exposure) -> "Quantities":
        """In other wind and load."""
        return sharing(self, ("island", "supply", "powered_islands"), exposure=exposure)

    def flow(self, branches: Ints) -> Ints:
        """Which quantities these branches' flows are."""
        return branches

    def output(self, controls: Ints) -> Ints:
        return self.grid.branch_count + controls

    def generation(self, generators: Ints) -> Ints:
        return self.output(self.controls.columns("generator")[generators])

    def split(self, values: Floats) -> tuple[Floats, Floats]:
        """A value for each quantity, as those of the branches and those of the controls."""
        return values[: self.grid.branch_count], values[self.grid.branch_count :]

    def join(self, of_branches: Floats, of_controls: Floats) -> Floats:
        return np.concatenate([of_branches, of_controls])

    def on_branches(self, terms: sparse.csr_array) -> sparse.csr_array:
        return terms[:, : self.grid.branch_count]

    def on_controls(self, terms: sparse.csr_array) -> sparse.csr_array:
        return terms[:, self.grid.branch_count :]

    def terms(self, quantity: Ints, weight: Floats | float = 1.0) -> sparse.csr_array:
        """A weighted sum for each row of `quantity`; or, if that is a vector, each of these quantities alone."""
        width = quantity.shape[1] if quantity.ndim == 2 else 1
        weights = (weight * np.ones(quantity.shape)).ravel()
        starts = width * np.arange(len(quantity) + 1)
        return sparse.csr_array((weights, quantity.ravel(), starts), (len(quantity), self.count))

    def state(self, output: Floats, alpha: Floats) -> State:
        network, pattern = self.exposure.network, self.controls.pattern
        injections = pattern @ np.column_stack([output, alpha])  # two cost little more than one
        injections[:, 0] += self._fixed_injection
        angles = network.factor.solve_over(injections)
        flows, shares = (network.flow_matrix @ column for column in angles.T)
        return State(self.join(flows + network.shift_flow, output), self.join(shares, alpha))

    def moved_by(self, outputs: Floats) -> Floats:
        """What each column of the controls' outputs adds to each quantity. The reference buses take the balance."""
        return self.join(self.exposure.network.transfer(self.controls.pattern @ outputs), outputs)

    def std(self, state: State) -> Floats:
        exposure, none = self.exposure, np.zeros(self.controls.count)
        along = exposure.siting.total_std[self.island] * state.share - self.join(exposure.aligned, none)
        return np.hypot(along, self.join(exposure.residual, none))

    def sensitivity_to_controls(self, terms: sparse.csr_array) -> Floats:
        """What 1 MW of each control adds to each of these sums, with the reference buses taking the balance."""
        at_buses = self.exposure.network.ptdf_of(self.on_branches(terms))
        found: Floats = (self.controls.pattern.T @ at_buses).T
        if terms.indices.max(initial=0) >= self.grid.branch_count:
            found = found + self.on_controls(terms).toarray()
        return found
