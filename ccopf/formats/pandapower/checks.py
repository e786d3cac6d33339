"""Finds what is missing, damaged or not modelled in a network's tables, and names the element."""

import numpy as np
import pandas as pd

from ccopf.errors import InputError
from ccopf.formats.pandapower.network import NO_LIMIT, Network

BUS_COLUMNS = {
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
    "impedance": ("from_bus", "to_bus"),
    "dcline": ("from_bus", "to_bus"),
} | dict.fromkeys(
    ("switch", "shunt", "ward", "xward", "ext_grid", "gen", "sgen", "load", "storage", "motor"),
    ("bus",),
)
SWITCHED = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}

_MODELLED = ("bus", *BUS_COLUMNS)
_WINDINGS = ("hv", "mv", "lv")
_BRANCHES = ("line", "trafo", "trafo3w", "impedance")
_POSITIVE = {
    "bus": ("vn_kv",),
    "line": ("parallel",),
    "trafo": ("sn_mva", "vn_hv_kv", "vn_lv_kv", "parallel", "df"),
    "trafo3w": (*(f"sn_{side}_mva" for side in _WINDINGS), *(f"vn_{side}_kv" for side in _WINDINGS)),
    "impedance": ("sn_mva",),
    "motor": ("efficiency_percent", "cos_phi"),
}
_FINITE = {
    "line": ("length_km", "x_ohm_per_km"),
    "trafo": ("vk_percent", "shift_degree"),
    "trafo3w": (*(f"vk_{side}_percent" for side in _WINDINGS), "shift_mv_degree", "shift_lv_degree"),
    "impedance": ("xft_pu", "xtf_pu"),
    "shunt": ("p_mw", "step"),
    "ward": ("ps_mw", "pz_mw"),
    "xward": ("ps_mw", "pz_mw", "x_ohm"),
    "load": ("p_mw", "scaling"),
    "sgen": ("p_mw", "scaling"),
    "storage": ("p_mw", "scaling"),
    "motor": ("pn_mech_mw", "loading_percent", "scaling"),
    "dcline": ("p_mw", "loss_percent", "loss_mw"),
}
# The DC model hardly needs these, so an empty cell does not stop it.
_ZERO_IF_EMPTY = {
    "line": ("r_ohm_per_km", "c_nf_per_km", "g_us_per_km"),
    "trafo": ("vkr_percent", "pfe_kw", "i0_percent"),
    "trafo3w": (*(f"vkr_{side}_percent" for side in _WINDINGS), "pfe_kw", "i0_percent"),
    "impedance": ("rft_pu", "rtf_pu", "gf_pu", "bf_pu", "gt_pu", "bt_pu"),
    "shunt": ("q_mvar",),
    "ward": ("qs_mvar", "qz_mvar"),
    "xward": ("qs_mvar", "qz_mvar", "r_ohm"),
    "load": ("q_mvar",),
    "sgen": ("q_mvar",),
    "storage": ("q_mvar",),
}
_VOLTAGE_DEPENDENCE = ("const_z_p_percent", "const_i_p_percent", "const_z_q_percent", "const_i_q_percent")


def check(network: Network) -> None:
    """Refuse what cannot be read, warn of what is left out, and fill the cells that may be empty."""
    if not len(network["bus"]):
        raise InputError(f"{network.source}: the bus table is empty; add the buses")
    for element in _MODELLED:
        if len(network[element]):
            _check_index(network, element)
            _check_buses(network, element)
    _check_switches(network)
    for element in _MODELLED:
        if len(network[element]):
            _check_numbers(network, element)
    _check_transformers(network)

    for element in left_out(network):
        caveat = f"ccopf does not model the {element!r} table, so it is left out"
        network.warn(element, network.in_service(element), caveat)
    varies = np.any([network.numbers("load", column, 0) != 0 for column in _VOLTAGE_DEPENDENCE], axis=0)
    caveat = "the dependence on voltage is left out, as in pandapower's OPF; the power is constant"
    network.warn("load", varies & network.in_service("load"), caveat)


def left_out(network: Network) -> list[str]:
    """Every other table of things that can be in service, so also those that later versions add."""
    return [key for key, table in network.tables.items() if key not in _MODELLED and "in_service" in table]


def _check_index(network: Network, element: str) -> None:
    table = network[element]
    index = pd.to_numeric(table.index.to_series(), errors="coerce").to_numpy(float)
    is_whole = (index == np.round(index)) & (index >= 0) & (index < NO_LIMIT)
    network.refuse(element, ~is_whole, "an index must be a whole number from 0; renumber the table")
    table.index = pd.Index(index.astype(np.int64))
    network.refuse(element, table.index.duplicated(), "this index appears twice; give each element its own")

    state = "closed" if element == "switch" else "in_service"
    network.refuse(element, np.isnan(network.numbers(element, state)), f"{state} is empty; set it to True or False")
    table[state] = network.flags(element, state)


def _check_buses(network: Network, element: str) -> None:
    for column in BUS_COLUMNS.get(element, ()):
        unknown = network.buses(element, column) < 0
        network.refuse(element, unknown, f"its {column} is not in the bus table; add that bus, or correct {column}")
        network[element][column] = network.numbers(element, column).astype(np.int64)


def _check_switches(network: Network) -> None:
    if not len(switch := network["switch"]):
        return
    kind = switch["et"].to_numpy()
    network.refuse("switch", ~switch["et"].isin(SWITCHED).to_numpy(), "et must be 'b', 'l', 't' or 't3'; correct it")
    switch["z_ohm"] = network.numbers("switch", "z_ohm", 0)
    for letter, element in SWITCHED.items():
        acts = (kind == letter) & (switch["closed"].to_numpy() == (letter == "b"))
        row = network[element].index.get_indexer(network.numbers("switch", "element"))
        network.refuse("switch", acts & (row < 0), f"its element is not in the {element} table; correct or drop it")
        if letter != "b" and acts.any():
            ends = network[element][list(BUS_COLUMNS[element])].to_numpy()[row]
            at_end = (ends == switch[["bus"]].to_numpy()).any(axis=1)
            network.refuse("switch", acts & ~at_end, f"its bus is not an end of its {element}; correct one of them")


def _check_numbers(network: Network, element: str) -> None:
    table = network[element]
    is_used = network.in_service(element)
    if element in ("load", "sgen", "storage"):  # the OPF chooses the power of a controllable one
        is_used &= ~network.flags(element, "controllable")

    is_broken = np.zeros(len(table), dtype=bool)
    for column in (*_POSITIVE.get(element, ()), *_FINITE.get(element, ())):
        values = network.numbers(element, column)
        must_be_positive = column in _POSITIVE.get(element, ())
        is_bad = ~(np.abs(values) < NO_LIMIT) | (must_be_positive & (values <= 0))
        wanted = "positive" if must_be_positive else "finite"
        network.refuse(element, is_bad & is_used, f"{column} is empty or out of range; give a {wanted} number")
        is_broken |= is_bad
        if is_bad.any() or table[column].dtype.kind not in "fiu":
            table[column] = np.where(is_bad, float(must_be_positive or column == "scaling"), values)

    for column in _ZERO_IF_EMPTY.get(element, ()):
        values = network.numbers(element, column)
        network.refuse(element, is_used & (np.abs(values) >= NO_LIMIT), f"{column} is infinite; give a finite number")
        if column in table:
            caveat = f"{column} is empty and is taken as 0, which matters on the AC equations"
            network.warn(element, is_used & np.isnan(values), caveat)
        table[column] = np.where(np.abs(values) < NO_LIMIT, values, 0.0)

    if element in _BRANCHES and is_broken.any():
        _drop(network, element, is_broken)


def _drop(network: Network, element: str, rows: np.ndarray) -> None:
    """A branch that is out of service and lacks data can never be switched on, so it takes no row."""
    dropped = network[element].index[rows]
    network.tables[element] = network[element].drop(dropped)
    if len(switch := network["switch"]):
        is_at_dropped = (switch["et"].map(SWITCHED) == element) & switch["element"].isin(dropped)
        network.tables["switch"] = switch[~is_at_dropped].copy()


def _check_transformers(network: Network) -> None:
    for element, part in (("trafo", ""), *(("trafo3w", f"_{side}") for side in _WINDINGS)):
        whole, real = f"vk{part}_percent", f"vkr{part}_percent"
        is_impossible = np.abs(network.numbers(element, real)) > np.abs(network.numbers(element, whole))
        fault = f"{real} is above {whole}, of which it is a part; correct one of them"
        network.refuse(element, is_impossible & network.in_service(element), fault)
        if is_impossible.any():
            _drop(network, element, is_impossible)
