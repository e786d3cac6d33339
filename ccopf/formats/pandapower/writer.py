"""A dispatch as the pandapower network that it came from, in pandapower's JSON format."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ccopf.arrays import Floats, sum_by
from ccopf.dc.network import build_dc
from ccopf.errors import InputError
from ccopf.formats.exports import BLANK_SEAL, DispatchTables, column, farm_outputs
from ccopf.formats.pandapower import saved
from ccopf.formats.pandapower.network import Network, quietly, require_pandapower
from ccopf.formats.pandapower.restate import add_elements, restate, rows_of, set_cells
from ccopf.formats.pandapower.stored import stored_network
from ccopf.formats.pandapower.units import CONSUMERS, UNIT_TABLES
from ccopf.network.case import Case, Origins
from ccopf.network.grid import Grid, best_in_group, build_grid, positions


def write_json(dispatch: DispatchTables, path: Path) -> tuple[bytes, list[str]]:
    """The seal is one more entry of the network. pandapower keeps entries that it does not know."""
    data, seal = pandapower_json(*dispatch).encode(), b'"ccopf": "' + BLANK_SEAL + b'", '
    return re.sub(rb'"_object":\s*\{', lambda found: found[0] + seal, data, count=1), []


def pandapower_json(
    case: Case, generators: pd.DataFrame, buses: pd.DataFrame, wind: pd.DataFrame, dc_lines: pd.DataFrame
) -> str:
    """The network as it was studied, with the dispatch set, so that `pandapower.rundcpp` gives the result's flows.

    The frames are a result's tables. Each farm becomes a fixed sgen, and each unit's α is in a column `alpha`.
    """
    if (network := stored_network(case)) is None:
        raise InputError(
            f"{case.name} holds no pandapower network, so it cannot be exported as one; export it to a .m or .mat file"
        )
    require_pandapower("writing a pandapower network")
    with quietly():
        case = _add_stores(network, case)
        shed = _at_buses(case, buses["bus"].to_numpy(), column(buses, "shed_mw"))
        restate(network, case, case.buses.load_mw - shed)
        _set_units(network, case.origins, generators)
        link_mw = _set_links(network, case, dc_lines)

        farm_bus, farm_mw = farm_outputs(wind)
        _add_farms(network, wind, farm_bus, farm_mw)

        supply = shed + _at_buses(case, case.fused_buses(farm_bus), farm_mw) + link_mw
        supply += _at_buses(case, generators["bus"].to_numpy(), column(generators, "p_mw"))
        _set_slacks(network, build_grid(case), supply[case.buses.in_service], buses)
        return saved.dump(network)


def _add_stores(network: Network, case: Case) -> Case:
    """Those of --storage become storage units. The case that is returned knows them as such."""
    if (stores := case.stores) is None:
        return case
    columns = {"name": stores.name, "bus": case.generators.bus[stores.generator], "max_e_mwh": stores.energy_mwh}
    fixed = {"p_mw": 0.0, "q_mvar": 0.0, "min_e_mwh": 0.0, "scaling": 1.0, "controllable": True}
    add_elements(network, "storage", pd.DataFrame(columns).assign(**fixed))
    count = len(stores.name)
    labels = (*case.origins.generators[:-count], *network.labels("storage")[-count:])
    return replace(case, origins=replace(case.origins, generators=labels))


def _at_buses(case: Case, numbers: np.ndarray, mw: Floats) -> Floats:
    return sum_by(positions(case.buses.number, numbers), mw, len(case.buses.number))


def _set_units(network: Network, origins: Origins, generators: pd.DataFrame) -> None:
    labels = np.array(origins.generators)[generators["generator"].to_numpy() - 1]
    for element in UNIT_TABLES:
        is_own, rows = rows_of(network, element, labels)
        own = generators[is_own]
        if "vm_pu" in own and element in ("ext_grid", "gen", "xward"):
            set_cells(network, element, "vm_pu", rows, own["vm_pu"].to_numpy())
        if element == "xward":
            continue
        sign = -1 if element in CONSUMERS else 1
        set_cells(network, element, "p_mw", rows, sign * own["p_mw"].to_numpy())
        set_cells(network, element, "alpha", rows, own["alpha"].to_numpy())
        if element != "ext_grid":
            set_cells(network, element, "scaling", rows, 1.0)
        if "q_mvar" in own and element in ("sgen", *CONSUMERS):
            set_cells(network, element, "q_mvar", rows, sign * own["q_mvar"].to_numpy())
    if len(gen := network["gen"]):  # an empty cell would spread through a power flow
        gen["p_mw"] = network.numbers("gen", "p_mw", 0)


def _add_farms(network: Network, wind: pd.DataFrame, bus: np.ndarray, output_mw: Floats) -> None:
    if not len(wind):
        return
    if (is_inner := ~np.isin(bus, network["bus"].index)).any():
        raise InputError(
            f"{network.source}: a farm is at bus {bus[np.argmax(is_inner)]}, which is inside a switch, transformer or "
            "ward; move it to a bus of the network and solve again"
        )
    columns = {"name": wind["name"].to_numpy(), "bus": bus, "p_mw": output_mw, "q_mvar": column(wind, "q_mvar")}
    if "cap_mw" in wind:
        columns["max_p_mw"] = column(wind, "cap_mw")
    add_elements(network, "sgen", pd.DataFrame(columns).assign(type="WP", scaling=1.0, controllable=False))


def _set_links(network: Network, case: Case, dc_lines: pd.DataFrame) -> Floats:
    """Returns the MW that they inject at each bus. A power flow counts losses unlike the OPF, so those are restated."""
    network["dcline"]["in_service"] = False
    if case.dc_lines is None or not len(dc_lines):
        return np.zeros(len(case.buses.number))
    rows = dc_lines["dc_line"].to_numpy() - 1
    sent, received = column(dc_lines, "flow_mw"), column(dc_lines, "received_mw")
    is_forward = sent > 0
    share = np.where(is_forward, case.dc_lines.loss_share[rows], 0.0)
    set_cells(network, "dcline", "in_service", rows, True)
    set_cells(network, "dcline", "p_mw", rows, np.where(is_forward, sent, np.minimum(received, 0)))
    set_cells(network, "dcline", "loss_percent", rows, 100 * share)
    set_cells(network, "dcline", "loss_mw", rows, sent * (1 - share) - received)
    return _at_buses(case, case.dc_lines.to_bus[rows], received) - _at_buses(case, case.dc_lines.from_bus[rows], sent)


def _set_slacks(network: Network, grid: Grid, supply_mw: Floats, buses: pd.DataFrame) -> None:
    """A power flow needs a slack in each island, and holds the angle of every slack that it finds."""
    labels = np.array(grid.case.origins.generators)[grid.generator_row]
    is_ext_grid, ext_grid_rows = rows_of(network, "ext_grid", labels)
    ext_grid_bus = grid.generator_bus[is_ext_grid]
    ext_grids = np.bincount(grid.island[ext_grid_bus], minlength=grid.island_count)

    # Where there are several, only the dispatch's own angles make each give its share.
    is_shared = ext_grids[grid.island[ext_grid_bus]] > 1
    if is_shared.any():
        angles = _angles_deg(grid, supply_mw, buses)
        set_cells(network, "ext_grid", "va_degree", ext_grid_rows[is_shared], angles[ext_grid_bus[is_shared]])

    is_gen, gen_rows = rows_of(network, "gen", labels)
    gen_island = grid.generator_island[is_gen]
    chosen = best_in_group(gen_island, network.flags("gen", "slack")[gen_rows].astype(float))
    chosen = chosen[ext_grids[gen_island[chosen]] == 0]
    set_cells(network, "gen", "slack", gen_rows, np.isin(np.arange(len(gen_rows)), chosen))

    # An island that runs on sgens, farms or links alone gets an ext_grid, which gives nothing.
    is_busy = (supply_mw != 0) | (grid.buses.load_mw != 0)
    has_slack = (ext_grids[grid.island] > 0) | np.isin(grid.island, gen_island)
    candidates = np.flatnonzero(is_busy & ~has_slack)
    number = grid.buses.number[candidates[np.unique(grid.island[candidates], return_index=True)[1]]]
    fixed = {"vm_pu": 1.0, "va_degree": 0.0, "slack_weight": 1.0, "min_p_mw": 0.0, "max_p_mw": 0.0}
    add_elements(network, "ext_grid", pd.DataFrame({"bus": number}).assign(name="angle reference", **fixed))


def _angles_deg(grid: Grid, supply_mw: Floats, buses: pd.DataFrame) -> Floats:
    if "va_deg" in buses:
        return buses.set_index("bus")["va_deg"].reindex(grid.buses.number).to_numpy()
    dc = build_dc(grid)
    angles = dc.factor.solve(supply_mw - dc.withdrawal)
    angles[grid.reference] = 0
    return np.degrees(angles)
