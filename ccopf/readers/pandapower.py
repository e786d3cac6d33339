"""A pandapower network to a Case. pandapower works out the branches; the units and costs are read here."""

import copy
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ccopf.arrays import Bools, Floats, Ints
from ccopf.errors import InputError, require
from ccopf.network.case import Case, Origins
from ccopf.readers.matpower import case_from_tables

_LEFT_OUT = ("dcline", "svc", "ssc", "tcsc", "vsc", "vsc_stacked", "vsc_bipolar", "line_dc", "controller")
_CONSUMERS = ("load", "storage")


def case_from_net(given: Any, source: str) -> Case:
    require("pandapower", "pandapower", f"reading {source}")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return _convert(copy.deepcopy(given), source)
    except InputError:
        raise
    except Exception as error:  # pandapower reports a faulty network with many types
        raise InputError(
            f"{source}: pandapower cannot build its grid ({type(error).__name__}: {str(error)[:200]}); "
            "run pandapower.diagnostic on it"
        ) from error


def _convert(net: Any, source: str) -> Case:
    from pandapower.converter.pypower import to_ppc

    notes = []
    for name in _LEFT_OUT:
        if name in net and net[name]["in_service"].any():
            notes.append(f"ccopf does not model the {name!r} table, so it is left out")
            net[name] = net[name].iloc[:0]
    units = _take_units(net)
    for name in ("line", "trafo", "trafo3w"):  # no limit, as in pandapower's own OPF
        net[name]["max_loading_percent"] = _column(net[name], "max_loading_percent", 0)
    # Set points are decisions here, and any generator may carry an island.
    net.gen["vm_pu"], net.gen["slack"], net.ext_grid["vm_pu"], net.ext_grid["va_degree"] = 1.0, True, 1.0, 0.0
    ppc, lookups = to_ppc(net, init="flat", mode="pf", voltage_depend_loads=False), net._pd2ppc_lookups
    # It keeps only what is in service, and numbers the other buses after those.
    branch, lost = ppc["branch"].real.copy(), max(lookups["bus"].max() + 1 - len(ppc["bus"]), 0)
    bus = np.pad(ppc["bus"].real, ((0, lost), (0, 0)))
    bus[len(ppc["bus"]) :, 1] = 4

    # Closed switches fuse buses, and open ones and three-winding transformers add some.
    own = np.sort(net.bus.index.to_numpy())
    at, number = lookups["bus"][own], np.full(len(bus), -1)
    number[at[::-1]] = own[::-1]
    aliases = tuple(zip(own[number[at] != own].tolist(), number[at][number[at] != own].tolist(), strict=True))
    number[number < 0] = own.max() + 1 + np.arange((number < 0).sum())
    if len(net.xward):
        units.loc[units["element"] == "xward", "bus"] = lookups["aux"]["xward"]
    unit_at = lookups["bus"][units["bus"].to_numpy(np.int64)]
    unsupplied = net.load["in_service"] & net.bus["in_service"][net.load["bus"]].to_numpy()
    if cut_off := net.load["p_mw"][unsupplied & (bus[lookups["bus"][net.load["bus"]], 1] == 4)].sum():
        notes.append(f"{cut_off:g} MW of load has no path to a generator and is left out, as in pandapower")

    bus[:, 1] = np.where(bus[:, 1] == 4, 4, 1)
    references = unit_at[units["is_reference"] & units["in_service"]]
    bus[references[bus[references, 1] != 4], 1] = 3
    bus[:, 11], bus[:, 12] = np.nan_to_num(bus[:, 11], nan=2.0), np.nan_to_num(bus[:, 12])
    running = units["in_service"].to_numpy()
    np.minimum.at(bus[:, 11], unit_at[running], units["vm_max"][running])
    np.maximum.at(bus[:, 12], unit_at[running], units["vm_min"][running])
    bus[:, 0], branch[:, :2] = number, number[branch[:, :2].astype(np.int64)]
    branch[:, 5] = np.nan_to_num(branch[:, 5])
    if any(key.endswith("_asym") for key in ppc):
        notes.append("an impedance differs by direction; its from-to value is used both ways")

    gen = np.zeros((len(units), 10))
    gen[:, 0], gen[:, [3, 4, 7, 8, 9]] = number[unit_at], units[["q_max", "q_min", "in_service", "p_max", "p_min"]]
    tables = {"version": "2", "baseMVA": net.sn_mva, "bus": bus[:, :13], "gen": gen, "branch": branch[:, :13]}
    has_costs = len(net.poly_cost) or len(net.pwl_cost)
    case = case_from_tables(tables | {"gencost": _costs(net, units, source)}, net.name or "pandapower", source)
    if not has_costs:
        fault = f"{source} has no poly_cost or pwl_cost, so there is no cost to minimise; add them"
        case = replace(case, cost=None, cost_fault=fault)
    labels = tuple(f"{element} {index}" for element, index in zip(units["element"], units["index"], strict=True))
    return replace(
        case,
        name=str(case.name),
        branches=replace(case.branches, conductance=np.nan_to_num(ppc.get("branch_g", 0 * branch[:, 0]))),
        warnings=case.warnings + tuple(f"{source}: {note}" for note in notes),
        origins=Origins(labels, _branch_labels(net, ppc["internal"]["branch_is"]), aliases),
    )


def _column(table: pd.DataFrame, name: str, default: float) -> Floats:
    values = table[name].to_numpy(float, na_value=np.nan) if name in table else np.full(len(table), np.nan)
    return np.where(np.isnan(values), default, values)


def _take_units(net: Any) -> pd.DataFrame:
    """What an OPF may dispatch, as generation. Controllable loads and the like leave the net's fixed demand."""
    parts = []
    for name in ("ext_grid", "gen", "sgen", *_CONSUMERS, "xward"):
        table = net[name]
        is_free = _column(table, "controllable", name == "gen") > 0
        if name in ("sgen", *_CONSUMERS):
            table, net[name] = table[is_free], table[~is_free]
            is_free = is_free[is_free]
        p = np.array([_column(table, "min_p_mw", -np.inf), _column(table, "max_p_mw", np.inf)])
        q = np.array([_column(table, "min_q_mvar", -np.inf), _column(table, "max_q_mvar", np.inf)])
        vm = np.array([_column(table, "min_vm_pu", -np.inf), _column(table, "max_vm_pu", np.inf)])
        if name in _CONSUMERS:
            p, q = -p[::-1], -q[::-1]
        if name in ("gen", "xward"):
            p = np.where(is_free, p, _column(table, "p_mw", 0) * _column(table, "scaling", 1))
        vm = np.where(is_free, vm, _column(table, "vm_pu", 1))
        limits = dict(zip(("p_min", "p_max", "q_min", "q_max", "vm_min", "vm_max"), (*p, *q, *vm), strict=True))
        keys = {"element": name, "index": table.index.to_numpy(np.int64), "bus": table["bus"].to_numpy(np.int64)}
        state = {
            "in_service": _column(table, "in_service", 1) > 0,
            "is_reference": _column(table, "slack", name == "ext_grid") > 0,
        }
        parts.append(pd.DataFrame(keys | state | limits))
    return pd.concat(parts, ignore_index=True)


def _costs(net: Any, units: pd.DataFrame, source: str) -> Floats:
    """A gencost table. A consumer's cost is a function of what it takes, which is minus its generation."""
    row_of = {key: row for row, key in enumerate(zip(units["element"], units["index"], strict=True))}
    rows: dict[int, list[float]] = {}

    def put(element: str, index: int, values: list[float]) -> None:
        if (element, index) in row_of and rows.setdefault(row_of[element, index], values) is not values:
            raise InputError(f"{source}: {element} {index} has two costs; keep one in poly_cost or pwl_cost")

    for cost in net.poly_cost.itertuples():
        sign = -1 if cost.et in _CONSUMERS else 1
        put(cost.et, cost.element, [2, 0, 0, 3, cost.cp2_eur_per_mw2, sign * cost.cp1_eur_per_mw, cost.cp0_eur])
    for cost in net.pwl_cost[net.pwl_cost["power_type"] == "p"].itertuples():
        start, end, slope = np.array(cost.points, dtype=float).T
        if (start[1:] != end[:-1]).any():
            raise InputError(
                f"{source}, pwl_cost {cost.Index}: the pieces leave a gap; make each start at the last one's end"
            )
        points = np.column_stack([np.r_[start[0], end], np.cumsum(np.r_[start[0] * slope[0], (end - start) * slope])])
        points = points[::-1] * [-1, 1] if cost.et in _CONSUMERS else points
        put(cost.et, cost.element, [1, 0, 0, len(points), *points.ravel()])
    table = np.zeros((len(units), max(map(len, rows.values()), default=4)))
    table[:, 0] = 2
    for row, values in rows.items():
        table[row, : len(values)] = values
    return table


def _branch_labels(net: Any, in_service: Bools) -> tuple[str, ...]:
    labels = np.full(len(in_service), "other 0", dtype=object)
    for name, (start, stop) in net._pd2ppc_lookups["branch"].items():
        index: Ints = net[name].index.to_numpy()
        if name == "switch":  # those with an impedance
            index = index[net._impedance_bb_switches]
        labels[start:stop] = [f"{name} {value}" for value in np.resize(index, stop - start)]
    return tuple(labels[in_service])
