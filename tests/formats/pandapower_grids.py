"""pandapower networks for the tests."""

import copy
import functools

import numpy as np
import pandapower as pp
import pandapower.networks as nw

from ccopf.formats.cases import read_case

WIDE_Q = {"min_q_mvar": -50, "max_q_mvar": 50}


def cached(build):
    """Building a network takes far longer than copying one."""
    once = functools.cache(build)
    return functools.wraps(build)(lambda *arguments: copy.deepcopy(once(*arguments)))


@cached
def bundled(name):
    return getattr(nw, name)()


@cached
def empty():
    return pp.create_empty_network()


@cached
def substation():
    """Odd indices, fused buses, an open switch, transformers of both kinds and every sort of unit."""
    net = empty()
    for index, kv in ((50, 110), (7, 110), (8, 110), (21, 110), (3, 20), (4, 10), (5, 20)):
        pp.create_bus(net, kv, index=index, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_switch(net, 7, 8, "b")
    for index, (a, b) in {12: (50, 7), 4: (8, 21), 9: (50, 21), 30: (50, 21), 31: (7, 21)}.items():
        pp.create_line(
            net, a, b, 5 + index, "149-AL1/24-ST1A 110.0", index=index, max_loading_percent=40, in_service=index != 31
        )
    pp.create_switch(net, 21, 30, "l", closed=False)
    pp.create_transformer3w(net, 21, 3, 4, "63/25/38 MVA 110/20/10 kV", index=6, max_loading_percent=100)
    pp.create_transformer(net, 8, 5, "40 MVA 110/20 kV", index=2, tap_pos=2, max_loading_percent=100)
    for bus, mw in ((8, 40), (3, 15), (4, 20), (5, 25)):
        pp.create_load(net, bus, mw, mw / 5)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 50, min_p_mw=0, max_p_mw=200, **WIDE_Q), "ext_grid", 10)
    pp.create_gen(net, 21, 5, index=1, in_service=False)
    pp.create_poly_cost(
        net, pp.create_gen(net, 7, 0, index=14, min_p_mw=0, max_p_mw=80, controllable=True, **WIDE_Q), "gen", 30
    )
    pp.create_sgen(net, 3, 4)
    pp.create_poly_cost(net, pp.create_sgen(net, 4, 0, min_p_mw=0, max_p_mw=9, controllable=True, **WIDE_Q), "sgen", 20)
    pp.create_poly_cost(
        net,
        pp.create_load(net, 21, 0, min_p_mw=0, max_p_mw=6, controllable=True, min_q_mvar=0, max_q_mvar=0),
        "load",
        -50,
    )
    return net


@cached
def two_buses():
    """A cheap ext_grid in the west, and a load and a dear gen in the east. The voltages stay below 1 p.u."""
    net = empty()
    west, east = pp.create_buses(net, 2, vn_kv=110, min_vm_pu=0.9, max_vm_pu=0.95)
    wide = {"min_p_mw": 0, "max_p_mw": 200, "min_q_mvar": -100, "max_q_mvar": 100}
    pp.create_poly_cost(net, pp.create_ext_grid(net, west, vm_pu=0.95, **wide), "ext_grid", 10)
    pp.create_poly_cost(net, pp.create_gen(net, east, 0, vm_pu=0.95, controllable=True, **wide), "gen", 50)
    pp.create_load(net, east, p_mw=120, q_mvar=10, controllable=False)
    pp.create_line_from_parameters(net, west, east, 20, 0.1, 0.4, 0, max_i_ka=0.4, max_loading_percent=100)
    return net


def add_link(net, start, end, p_mw, **more):
    reactive = {f"{side}_q_{place}_mvar": 0 for side in ("min", "max") for place in ("from", "to")}
    settings = {"loss_percent": 4, "loss_mw": 0.5, "vm_from_pu": 1, "vm_to_pu": 1, "max_p_mw": 30}
    return pp.create_dcline(net, start, end, p_mw, **(settings | reactive | more))


def disturbed(name, seed):
    """A bundled network with random outages, scalings and limits."""
    net, rng = bundled(name), np.random.default_rng([seed, *name.encode()])

    def some(table, most):
        return rng.choice(table.index, min(rng.integers(most + 1), len(table)), replace=False)

    net.load["scaling"] = rng.uniform(0.7, 1.0) * rng.uniform(0.9, 1.1, len(net.load))
    net.sgen["scaling"] = rng.uniform(0.5, 1.0, len(net.sgen))
    for element, most in (("line", 2), ("trafo", 1), ("load", 1), ("shunt", 1), ("gen", len(net.gen) // 4)):
        net[element].loc[some(net[element], min(most, 2)), "in_service"] = False
    for line in some(net.line, 1):
        pp.create_switch(net, net.line.at[line, "to_bus"], line, "l", closed=False)
    if len(net.gen):
        net.gen["max_p_mw"] = np.maximum(net.gen["max_p_mw"] * rng.uniform(0.9, 1.2, len(net.gen)), net.gen["min_p_mw"])
    net.bus["max_vm_pu"] += rng.uniform(0, 0.02, len(net.bus))
    net.bus["min_vm_pu"] -= rng.uniform(0, 0.02, len(net.bus))
    net.ext_grid["controllable"] = bool(rng.integers(2))

    # Limits a little below the flows of the cheapest dispatch are sure to bind.
    try:
        pp.rundcopp(net)
    except pp.OPFNotConverged:
        return net
    is_loaded = net.res_line["loading_percent"] > 0
    busiest = net.res_line["p_from_mw"][is_loaded].abs().nlargest(len(net.line) // 2).index
    for line in rng.choice(busiest, min(2, len(busiest)), replace=False):
        net.line.at[line, "max_loading_percent"] = net.res_line.at[line, "loading_percent"] * rng.uniform(0.9, 1.1)
    return net


def caveats(net):
    return "\n".join(read_case(net).warnings)
