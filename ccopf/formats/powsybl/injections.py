"""A pypowsybl network's units, loads, shunts and HVDC links."""

from typing import Any

import numpy as np
import pandas as pd

from ccopf.arrays import Complexes, Floats, complex_sum, ratio
from ccopf.formats.powsybl.branches import NO_LIMIT
from ccopf.formats.powsybl.nodes import Nodes, own_names
from ccopf.network.case import DcLines, Generators

NO_REAL_LIMIT = 9000.0  # MW or MVAr; UCTE files write ±9999, or nearly, for none


def unit_table(network: Any, nodes: Nodes, unpaired: pd.DataFrame) -> pd.DataFrame:
    """Generators, batteries, and generation at X-nodes. The last two are held at their set points."""
    generators = network.get_generators(all_attributes=True)
    batteries = network.get_batteries(all_attributes=True)
    abroad = network.get_boundary_lines_generation().join(unpaired[["name", "connected"]], how="inner")
    abroad = abroad.assign(bus_breaker_bus_id=abroad.index, local_target_q=abroad["target_q"])
    parts = []
    for noun, units in (("unit", generators), ("battery", batteries), ("generation beyond", abroad)):
        row, is_connected = nodes.of(units)
        part = units.assign(label=f"{noun} " + own_names(units), row=row, connected=is_connected)
        if noun != "unit":
            part = part.assign(min_p=part["target_p"], max_p=part["target_p"])
        parts.append(part.dropna(axis="columns", how="all"))
    return pd.concat([part for part in parts if len(part)] or parts[:1]).reindex(columns=[*generators, "label", "row"])


def as_generators(units: pd.DataFrame, nodes: Nodes, network: Any) -> Generators:
    row, own_mvar = units["row"].to_numpy(np.int64), units["local_target_q"].to_numpy(float)
    q_min, q_max = _limit(units["min_q_at_target_p"], -np.inf), _limit(units["max_q_at_target_p"], np.inf)
    regulates = (units["regulating"].eq(True) & units["regulation_mode"].eq("VOLTAGE")).to_numpy()
    # One that regulates no voltage often has no limits either, and must not become a boundless source of MVAr.
    is_fixed = ~regulates & ~np.isnan(own_mvar) & (np.maximum(q_max, -q_min) >= NO_REAL_LIMIT)
    holds_own_bus = regulates & (nodes.at(units["regulated_bus_breaker_bus_id"]) == row)
    target_kv = units["regulation_value"].astype(float).fillna(units["local_target_v"].astype(float))
    control = network.get_extensions("activePowerControl").reindex(units.index)
    weight = control["participation_factor"].astype(float) * control["participate"].astype(float)
    return Generators(
        bus=row + 1,
        in_service=units["connected"].to_numpy(bool),
        p_min=_limit(units["min_p"], -np.inf),
        p_max=_limit(units["max_p"], np.inf),
        q_min=np.where(is_fixed, own_mvar, q_min),
        q_max=np.where(is_fixed, own_mvar, q_max),
        own_mw=units["target_p"].to_numpy(float),
        own_mvar=own_mvar,
        own_vm=np.where(holds_own_bus, target_kv, nodes.table["v_mag"].to_numpy(float)[row]) / nodes.kv[row],
        own_alpha=weight.fillna(0).to_numpy(),
    )


def _limit(values: pd.Series, none: float) -> Floats:
    given = values.to_numpy(float)
    return np.where(np.abs(given) < NO_LIMIT, given, none)


def _summed(nodes: Nodes, elements: pd.DataFrame, values: pd.Series) -> Complexes:
    row, is_connected = nodes.of(elements)
    return complex_sum(row[is_connected], values.to_numpy(complex)[is_connected], len(nodes.fused))


def demand(network: Any, nodes: Nodes, unpaired: pd.DataFrame) -> tuple[Complexes, Complexes]:
    """At each node in MW + j·MVAr: what is consumed, and what is fixed but no load, such as an exchange."""
    loads = network.get_loads(all_attributes=True)
    power = loads["p0"] + 1j * loads["q0"]
    consumed = _summed(nodes, loads, power.where(~(loads["p0"] < 0), 0))
    netted = _summed(nodes, loads, power.where(loads["p0"] < 0, 0))
    netted += _summed(nodes, unpaired.assign(bus_breaker_bus_id=unpaired.index), unpaired["p0"] + 1j * unpaired["q0"])
    compensators = network.get_static_var_compensators(all_attributes=True)
    netted += _summed(nodes, compensators, 1j * compensators["q"].fillna(0))

    # A state estimator leaves its residuals on the buses.
    residual = network.get_buses(attributes=["fictitious_p0", "fictitious_q0"]).fillna(0)
    members = network.get_bus_breaker_view_buses().drop_duplicates("bus_id").query("bus_id != ''")
    residual = residual.loc[members["bus_id"]].to_numpy(float)
    netted[nodes.at(members.index)] += residual[:, 0] + 1j * residual[:, 1]
    return consumed, netted


def shunt_mvar(network: Any, nodes: Nodes) -> Floats:
    """At each node, at 1 p.u. The conductance is left out: it would be a load in DC, and in pypowsybl it is none."""
    table = network.get_shunt_compensators(all_attributes=True)
    return _summed(nodes, table, table["b"]).real * nodes.kv**2


def read_links(network: Any, nodes: Nodes) -> tuple[DcLines | None, tuple[str, ...]]:
    """With their labels. Each runs from its rectifier, which draws the set point, and keeps its losses there."""
    lines = network.get_hvdc_lines()
    if not len(lines):
        return None, ()
    kinds = (network.get_lcc_converter_stations, network.get_vsc_converter_stations)
    stations = pd.concat([table for get in kinds if len(table := get(all_attributes=True))])
    ids = lines[["converter_station1_id", "converter_station2_id"]].to_numpy().T
    is_forward = (lines["converters_mode"] == "SIDE_1_RECTIFIER_SIDE_2_INVERTER").to_numpy()
    rectifier, inverter = (stations.loc[end] for end in np.where(is_forward, ids, ids[::-1]))

    sent, kv, ohm, most = lines[["target_p", "nominal_v", "r", "max_p"]].to_numpy(float).T
    direct = sent * (1 - rectifier["loss_factor"].to_numpy() / 100)
    received = (direct - ohm * ratio(direct, kv) ** 2) * (1 - inverter["loss_factor"].to_numpy() / 100)
    (start, at_start), (end, at_end) = nodes.of(rectifier), nodes.of(inverter)
    most = np.maximum(np.where(most < NO_LIMIT, most, np.inf), sent)
    links = DcLines(
        from_bus=start + 1,
        to_bus=end + 1,
        in_service=at_start & at_end,
        p_min=-most,
        p_max=most,
        loss_mw=sent - received,
        loss_share=np.zeros(len(sent)),
        own_mw=sent,
        own_from_mvar=_converter_mvar(rectifier, sent),
        own_to_mvar=_converter_mvar(inverter, received),
    )
    return links, tuple("DC line " + own_names(lines))


def _converter_mvar(stations: pd.DataFrame, mw: Floats) -> Floats:
    """What each draws: by an LCC's power factor, or else as stored, or else by a VSC's target."""
    power_factor, stored, target = stations.reindex(columns=["power_factor", "q", "local_target_q"]).to_numpy(float).T
    by_factor = mw * np.tan(np.arccos(np.clip(np.abs(power_factor), 0.1, 1)))
    return np.select([~np.isnan(by_factor), ~np.isnan(stored), ~np.isnan(target)], [by_factor, stored, -target])
