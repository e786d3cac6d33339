"""The buses of a pypowsybl network, which has identifiers where a case has numbers."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ccopf.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Nodes:
    """A row for each bus of the bus-breaker view, then each X-node of an unpaired line, then each star point."""

    table: pd.DataFrame  # label, kv, v_mag, v_angle, low and high in kV, is_live and is_star; by identifier
    fused: Ints  # the first row of those that closed switches join to this one

    def at(self, ids: Any) -> Ints:
        """The rows that stand for these buses. A bus's number is its row plus 1."""
        return self.fused[self.table.index.get_indexer(ids)]

    def of(self, elements: pd.DataFrame, side: str = "") -> tuple[Ints, Bools]:
        """The row at this side of each element, and whether the element is connected there."""
        return self.at(elements[f"bus_breaker_bus{side}_id"]), elements[f"connected{side}"].to_numpy(bool)

    @property
    def kv(self) -> Floats:
        return self.table["kv"].to_numpy(float)


def read_nodes(network: Any, unpaired: pd.DataFrame, three_windings: pd.DataFrame) -> Nodes:
    levels = network.get_voltage_levels()
    buses = network.get_bus_breaker_view_buses()
    own = levels.loc[buses["voltage_level_id"]].set_axis(buses.index)
    real = buses[["v_mag", "v_angle"]].assign(
        label=own_names(buses),
        kv=own["nominal_v"],
        low=own["low_voltage_limit"],
        high=own["high_voltage_limit"],
        is_live=buses["bus_id"] != "",
    )
    keys = unpaired["pairing_key"].astype(str).str.strip()
    keys = keys.where(keys != "", "boundary of " + own_names(unpaired))
    x_nodes = {"label": keys, "kv": levels["nominal_v"].reindex(unpaired["voltage_level_id"]).to_numpy()}
    stars = {"label": "star point of transformer " + own_names(three_windings), "kv": three_windings["rated_u0"]}
    added = [pd.DataFrame(x_nodes), pd.DataFrame(stars)]
    table = pd.concat([real, *(part.assign(is_live=True) for part in added if len(part))])
    table["is_star"] = table.index.isin(three_windings.index)

    joined = buses["bus_id"].where(real["is_live"], buses.index).tolist() + table.index[len(buses) :].tolist()
    _, first, same = np.unique(joined, return_index=True, return_inverse=True)
    return Nodes(table, first[same])


def own_names(elements: pd.DataFrame) -> pd.Series:
    """Each one's name, or its identifier where the name is missing or is not its own."""
    names = elements["name"].astype(str).str.strip()
    return names.where((names != "") & ~names.duplicated(keep=False), elements.index.astype(str).str.strip())
