"""Our plain costs against those of pandapower's own OPF, on its bundled networks with random changes."""

import copy

import pandapower as pp
import pytest
from pandapower.topology import unsupplied_buses
from pandapower_grids import caveats, disturbed

import ccopf

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

BOTH = ["case9", "case14", "case24_ieee_rts", "case30", "case39", "case118"]
# runopp seldom converges on these, or takes long.
DC_ONLY = ["case5", "case6ww", "case_ieee30", "case33bw", "case57", "case_illinois200", "case300", "iceland"]


def their_cost(net, formulation):
    """None where pandapower does not converge."""
    try:
        if formulation == "exact":
            pp.rundcopp(net)
        else:
            pp.runopp(net, numba=False)
    except pp.OPFNotConverged:
        return None
    return net.res_cost


def without_misplaced_costs(net):
    """pandapower gives the cost row of a unit that does not run to another unit, as docs/pandapower.md says."""
    if "would give its poly_cost to" not in caveats(net):
        return net
    net = copy.deepcopy(net)
    dead = unsupplied_buses(net)
    for element in ("gen", "sgen"):
        idle = net[element].index[~net[element]["in_service"] | net[element]["bus"].isin(dead)]
        net.poly_cost = net.poly_cost[~((net.poly_cost["et"] == element) & net.poly_cost["element"].isin(idle))]
    return net


def compare(names, seeds, formulation):
    """How many networks were compared."""
    compared = 0
    for name in names:
        for seed in seeds:
            net = disturbed(name, seed)
            if (expected := their_cost(without_misplaced_costs(net), formulation)) is None:
                continue
            result = ccopf.solve(net, no_wind=True, formulation=formulation, samples=0)
            assert (name, seed, result.cost) == (name, seed, pytest.approx(expected, rel=1e-4, abs=1e-4))
            compared += 1
    return compared


def test_dc_costs():
    assert compare(["case14", "case24_ieee_rts"], range(2), "exact") == 4


def test_ac_costs():
    assert compare(["case14"], (1, 2), "quadratic") == 2


@pytest.mark.slow
def test_dc_costs_on_many_networks():
    assert compare([*BOTH, *DC_ONLY, "GBreducednetwork"], range(8), "exact") >= 80


@pytest.mark.slow
def test_ac_costs_on_many_networks():
    assert compare(BOTH, range(6), "quadratic") >= 25
