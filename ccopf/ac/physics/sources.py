"""The farms and the uncertain loads as the AC equations see them: each injects at its own power factor."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ccopf.arrays import Complexes, Floats, Ints
from ccopf.network.grid import Grid
from ccopf.uncertainty.wind import Wind, locate_sources


@dataclass(frozen=True, eq=False)
class Sources:
    wind: Wind
    farm_q_per_p: float
    island: Ints  # of each source
    on_buses: sparse.csr_array  # from each source's MW to the buses' complex power, in per unit
    forecast_mw: Floats  # 0 for a load, whose forecast is the case's own

    def injection(self, errors: Floats) -> Complexes:
        """At each bus, for a vector of errors in MW. For a row of them a sample, it has a column a sample."""
        return self.on_buses @ (self.forecast_mw + errors).T

    @property
    def expected(self) -> Complexes:
        return self.injection(self.wind.source_mean_mw)

    @property
    def at_forecast(self) -> Complexes:
        return self.on_buses @ self.forecast_mw


def place_sources(grid: Grid, wind: Wind, farm_q_per_p: float) -> Sources:
    at = locate_sources(wind, grid)
    q_per_p = np.full(wind.source_count, farm_q_per_p)
    if wind.loads:
        q_per_p[wind.count :] = wind.loads.q_per_p
    per_mw = (1 + 1j * q_per_p) / grid.case.base_mva
    on_buses = sparse.csr_array((per_mw, (at, np.arange(len(at)))), (grid.bus_count, len(at)))
    forecast_mw = np.pad(wind.farms.forecast_mw, (0, wind.source_count - wind.count))
    return Sources(wind, farm_q_per_p, grid.island[at], on_buses, forecast_mw)
