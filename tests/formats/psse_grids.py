"""PSS/E grids for the tests, and the power flows that check them."""

import numpy as np
from raw_files import raw_text, rawx_text, valley

import ccopf
from ccopf.dc.network import build_dc
from ccopf.network.changes import hold_links
from ccopf.network.grid import build_grid

COSTS = {"bus": [101, 101, 102, 201, 203], "id": ["1", "2", "H1", "CT", "1"], "cost_linear": [20, 24, 5, 70, 40]}
WIND = {"name": ["ridge", "plains"], "bus": [103, 204], "forecast_mw": [60, 40], "std_mw": [20, 15]}


def written(folder, grid, version=33):
    """Version "x" is a .rawx file."""
    path = folder / ("grid.rawx" if version == "x" else "grid.raw")
    path.write_text(rawx_text(grid) if version == "x" else raw_text(grid, version), encoding="utf-8")
    return path


def read(folder, grid, version=33):
    return ccopf.load_case(written(folder, grid, version))


def own_flows(case):
    """The DC flows at the file's own dispatch, by 1-based row, and what is left for the swing bus."""
    grid = build_grid(hold_links(case) if case.dc_lines else case)
    generation, network = np.bincount(grid.generator_bus, grid.generators.own_mw, grid.bus_count), build_dc(grid)
    flows = dict(zip((grid.branch_row + 1).tolist(), network.flows(generation), strict=True))
    return flows, network.demand.sum() - generation.sum()


def with_links():
    grid = valley()
    ends = {"ipr": 101, "ipi": 203, "nbr": 2, "nbi": 2, "ebasr": 200.0, "ebasi": 200.0, "anmnr": 5.0, "anmni": 15.0}
    grid["twotermdc"] = [{"name": "POLE 1", "mdc": 1, "rdc": 10.0, "setvl": 50.0, "vschd": 500.0, **ends}]
    first = {"ibus1": 102, "type1": 1, "dcset1": 200.0, "smax1": 80.0, "aloss1": 300.0, "mode1": 2, "acset1": 1.0}
    second = {"ibus2": 202, "type2": 2, "dcset2": 40.0, "smax2": 90.0, "aloss2": 0.0, "mode2": 2, "acset2": 0.8}
    grid["vscdc"] = [{"name": "CABLE", "mdc": 1, "rdc": 0.0, **first, **second}]
    return grid


def with_everything():
    """What every version can hold, with a value in each field that could be taken for its neighbour."""
    grid = with_links()
    grid["caseid"] = {"sbase": 50.0}
    for at, bus in enumerate(grid["bus"]):
        bus |= {"area": 1 + at % 2, "zone": 5, "owner": 7, "vm": 1 + at / 100, "va": -at}
    grid["fixshunt"] = []
    grid["swshunt"] = [{"ibus": 202, "modsw": 1, "vswhi": 1.05, "vswlo": 0.95, "swreg": 201, "binit": 12.0}]
    grid["load"][0] |= {"ip": 10.0, "iq": 2.0, "yp": 20.0, "yq": -4.0}
    grid["load"].append({"ibus": 103, "loadid": "2", "stat": 0, "pl": 999.0})
    grid["generator"].append({"ibus": 203, "machid": "2", "stat": 0, "pg": 5.0, "pt": 9.0, "pb": 1.0, "ireg": 204})
    grid["generator"][-1] |= {"qt": 3.0, "qb": -2.0}
    grid["acline"][0] |= {"gi": 0.01, "bi": -0.2, "gj": 0.02, "bj": -0.3, "len": 40.0}
    grid["acline"].append({"ibus": 102, "jbus": -103, "ckt": "9", "xpu": 0.1, "stat": 0})
    grid["transformer"][0] |= {"windv1": 1.02, "windv3": 0.97, "ang3": 30.0, "mag1": 0.001, "mag2": -0.004, "tab2": 2}
    grid["transformer"][1] |= {"ang1": 6.0, "cod1": 3, "cont1": 204, "ntp1": 33, "tab1": 1, "windv2": 0.98}
    by_angle = [{"itable": 1, "tap": float(angle), "refact": 1 + abs(angle) / 100} for angle in range(-20, 21, 4)]
    by_ratio = [{"itable": 2, "tap": 0.75 + at / 10, "refact": 0.8 + at / 10} for at in range(6)]
    grid["impcor"] = by_angle + by_ratio
    return grid
