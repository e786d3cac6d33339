"""A network's names and geodata. They only label a report, so any that are faulty are passed over."""

import json

import numpy as np
import pandas as pd

from ccopf.arrays import Floats
from ccopf.formats.pandapower.network import Network
from ccopf.formats.pandapower.topology import Topology
from ccopf.network.case import Origins, Place

_LONGEST = 200  # characters


def read_place(network: Network, topology: Topology, origins: Origins) -> Place | None:
    # A node that closed switches fuse has the number of one of its buses, and takes that bus's name.
    buses = _names(network, tuple(f"bus {number}" for number in topology.number.tolist()))
    units, branches = _names(network, origins.generators), _names(network, origins.branches)
    of_buses = _coordinates(network)
    is_known = np.isfinite(of_buses).all(axis=1)
    xy = np.full((len(topology.number), 2), np.nan)
    xy[topology.bus_node[is_known]] = of_buses[is_known]
    if not (buses or units or branches or is_known.any()):
        return None
    return Place(buses, units, (), branches, xy if is_known.any() else None)


def _names(network: Network, labels: tuple[str, ...]) -> tuple[str, ...]:
    """The name of each element, such as "line 3". A bare number would be taken for an index, and is no name."""
    known = {}
    for element in {label.partition(" ")[0] for label in labels}:
        for index, name in network[element].get("name", {}).items():
            if isinstance(name, str) and not name.strip().isdigit():
                known[f"{element} {index}"] = " ".join(name[:_LONGEST].split())
    names = tuple(known.get(label, "") for label in labels)
    return names if any(names) else ()


def _coordinates(network: Network) -> Floats:
    """A row for each bus: from its GeoJSON point, or from the table that older networks have."""
    buses, older = network["bus"], network["bus_geodata"]
    xy = np.array([_point(cell) for cell in buses.get("geo", [None] * len(buses))]).reshape(-1, 2)
    if {"x", "y"} <= set(older.columns) and older.index.is_unique:
        given = older[["x", "y"]].reindex(buses.index).apply(pd.to_numeric, errors="coerce")
        xy = np.where(np.isnan(xy), given.to_numpy(float, na_value=np.nan), xy)
    return xy


def _point(cell: object) -> tuple[float, float]:
    try:
        point = json.loads(cell) if isinstance(cell, str) else cell
        x, y = point["coordinates"][:2]  # type: ignore[index]
        return float(x), float(y)
    except (TypeError, ValueError, LookupError, OverflowError, RecursionError):
        return np.nan, np.nan
