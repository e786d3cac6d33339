"""Characteristics, which pandapower keeps as Python objects. Their values are written into the elements' tables."""

from typing import Any

import numpy as np
import scipy  # which loads its slow `interpolate` on first use

from ccopf.arrays import Bools, Floats
from ccopf.errors import InputError
from ccopf.formats.pandapower.network import Network
from ccopf.formats.pandapower.saved import SavedObject


def apply_characteristics(network: Network) -> None:
    for element in ("gen", "sgen"):
        _apply_capability(network, element)
    for element in ("trafo", "trafo3w"):
        _apply_tap_dependence(network, element)


def _apply_capability(network: Network, element: str) -> None:
    """pandapower's OPF reads a unit's reactive limits off its curve once, at the `p_mw` of its table."""
    has_curve = network.flags(element, "reactive_capability_curve")
    if not has_curve.any():
        return
    table = network[element]
    is_running = has_curve & network.in_service(element)
    if not len(network["q_capability_characteristic"]):
        cure = "call pandapower's create_q_capability_characteristics_object to use it"
        network.warn(element, is_running, f"the capability curve is left out, as in pandapower's OPF; {cure}")
        return

    ids = network.numbers(element, "id_q_capability_characteristic")
    has_curve &= is_running | np.isin(ids, network["q_capability_characteristic"].index)
    output = network.numbers(element, "p_mw")
    for side in ("min", "max"):
        curves = ("q_capability_characteristic", f"q_{side}_characteristic")
        on_curve = _read_off(network, element, has_curve, curves, ids, output)
        table[f"{side}_q_mvar"] = np.where(np.isnan(on_curve), network.numbers(element, f"{side}_q_mvar"), on_curve)
    table["reactive_capability_curve"] = False

    moves = is_running & network.flags(element, "controllable", element == "gen")
    caveat = (
        "as in pandapower's OPF, the reactive limits are the capability curve's at the table's p_mw, "
        "and do not follow the dispatch"
    )
    network.warn(element, moves, caveat)


def _apply_tap_dependence(network: Network, element: str) -> None:
    """The form of pandapower 2. That of pandapower 3 is a plain table, which pandapower reads for us."""
    table = network[element]
    depends = network.flags(element, "tap_dependent_impedance")
    if not depends.any():
        return
    if "tap_dependency_table" in table:
        caveat = "tap_dependent_impedance is left out, as in pandapower once there is a column tap_dependency_table"
        network.warn(element, depends & network.in_service(element), caveat)
        return
    position = network.numbers(element, "tap_pos")
    for column in [name for name in table if name.startswith("vk") and f"{name}_characteristic" in table]:
        ids = network.numbers(element, f"{column}_characteristic")
        has_curve = depends & ~np.isnan(ids)
        on_curve = _read_off(network, element, has_curve, ("characteristic", "object"), ids, position)
        table[column] = np.where(has_curve, on_curve, network.numbers(element, column))
    table["tap_dependent_impedance"] = False


def _read_off(network: Network, element: str, which: Bools, curves: tuple[str, str], ids: Floats, x: Floats) -> Floats:
    """Each of these elements' own curve at its x, and NaN for the others. `curves` is a table and its column."""
    name, column = curves
    rows = network[name].index.get_indexer(ids)
    network.refuse(element, which & (rows < 0), f"its characteristic is not in the {name} table; add it there")
    values = np.full(len(x), np.nan)
    for row in np.flatnonzero(which):
        try:
            values[row] = _value(network[name][column].iloc[rows[row]], x[row])
        except (KeyError, TypeError, ValueError, NotImplementedError, AttributeError):
            raise InputError(
                f"{network.source}, {element} {network[element].index[row]}: its characteristic is damaged, or of a "
                "class that ccopf does not know; pass the network itself in Python, or put the values in its table"
            ) from None
    return values


def _value(curve: Any, x: float) -> float:
    if not isinstance(curve, SavedObject):
        return float(curve(x))  # an object of the user's own running program
    state = curve.state
    if curve.kind == "Characteristic":
        return float(np.interp(x, state["x_vals"], state["y_vals"]))
    if curve.kind == "SplineCharacteristic":
        return _spline(state, state["x_vals"], state["y_vals"], x)
    if curve.kind == "LogSplineCharacteristic":
        return 10 ** _spline(state, state["_x_vals"], state["_y_vals"], np.log10(x))
    raise ValueError(curve.kind)


def _spline(state: Any, xs: list[float], ys: list[float], x: float) -> float:
    if state.get("interpolator_kind") == "Pchip":
        return float(scipy.interpolate.PchipInterpolator(xs, ys)(x))
    options = state.get("kwargs", state)  # early versions keep them beside the points
    kind, outside = options.get("kind", "quadratic"), options.get("fill_value", "extrapolate")
    outside = tuple(outside) if isinstance(outside, list) else outside
    return float(scipy.interpolate.interp1d(xs, ys, kind=kind, bounds_error=False, fill_value=outside)(x))
