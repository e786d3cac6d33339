"""A dispatch, put into the user's own PSS/E file."""

import codecs
from collections import defaultdict
from itertools import product
from pathlib import Path
from string import ascii_uppercase

import numpy as np

from ccopf.arrays import Floats, Ints, ratio, sum_by
from ccopf.errors import InputError
from ccopf.files import decode
from ccopf.formats.exports import DispatchTables, column, farm_outputs
from ccopf.formats.psse import PSSE
from ccopf.formats.psse.editing import DECIMALS, Edits, edited_raw, edited_rawx
from ccopf.formats.psse.reader import case_of, is_rawx, read_file
from ccopf.network.case import Case
from ccopf.network.changes import hold_links
from ccopf.network.contingencies import first_winding
from ccopf.network.grid import positions

_SPARE_IDS = ["".join(pair) for pair in product("WXYZ" + ascii_uppercase[:22], "123456789" + ascii_uppercase)]
_STATUS_OF_THREE = np.array([0, 0, 0, 3, 0, 2, 4, 1])  # by the sum of 1, 2 and 4 over the windings that are closed


def write_psse(dispatch: DispatchTables, path: Path) -> tuple[bytes, list[str]]:
    case, data = dispatch.case, dispatch.case.origins.file
    if case.conventions != PSSE:
        raise InputError(
            f"{path}: this export changes the dispatch in the case's own PSS/E file, and {case.name} came as "
            f"{case.conventions.format}; end the name in .m or .mat"
        )
    text = decode(data, path)
    suffix = ".rawx" if is_rawx(text) else ".raw"
    if path.suffix.lower() != suffix:
        raise InputError(
            f"{path}: {case.name} came as a {suffix} file, which the export keeps; end the name in {suffix}"
        )

    edits = Edits(read_file(data, Path(case.name + suffix)))
    own = case_of(edits.file, case.name, data)
    _set_units(edits, dispatch, own)
    notes = [*_add_units(edits, dispatch, own), *_set_loads(edits, dispatch, own), *_set_links(edits, dispatch, own)]
    notes += _set_branches(edits, case, own) + _not_written(dispatch, own)
    if suffix == ".rawx":
        written = edited_rawx(text, edits).encode(errors="replace")
    elif b"\0" in data[:2000]:  # UTF-16 or UTF-32, which PSS/E does not read
        written = edited_raw(text, edits).encode()
    else:  # every other byte stays, whatever the encoding and the line ends
        mark = codecs.BOM_UTF8 if data.startswith(codecs.BOM_UTF8) else b""
        text = data.removeprefix(mark).decode(errors="surrogateescape")
        written = mark + edited_raw(text, edits).encode(errors="surrogateescape")
    return written, [f"{path}: {note}" for note in notes]


def _set_units(edits: Edits, dispatch: DispatchTables, own: Case) -> None:
    """PG and STAT of the file's own units, which may be farms. An AC dispatch also sets QG and VS."""
    units, wind, count = dispatch.generators, dispatch.wind, len(own.generators.bus)
    rows = np.concatenate([column(units, "generator"), column(wind, "generator")]).astype(np.int64) - 1
    is_own = (rows >= 0) & (rows < count)
    rows, p_mw = rows[is_own], np.concatenate([column(units, "p_mw"), farm_outputs(wind)[1]])
    edits.change("generator", "pg", rows, p_mw[is_own])
    runs = np.isin(np.arange(count), rows)
    switched = np.flatnonzero(runs != own.running_units)
    edits.change("generator", "stat", switched, 1 * runs[switched], default=1)
    if "vm_pu" not in units:
        return
    edits.change("generator", "qg", rows, np.concatenate([column(units, "q_mvar"), column(wind, "q_mvar")])[is_own])
    # VS is the voltage of the bus that the unit regulates, which may be another than its own.
    buses, vm = dispatch.buses["bus"].to_numpy(), column(dispatch.buses, "vm_pu")
    regulated = positions(buses, edits.file["generator"].whole("ireg")[rows])
    regulated = np.where(regulated >= 0, regulated, positions(buses, own.generators.bus[rows]))
    edits.change("generator", "vs", rows, vm[regulated], default=1)


def _add_units(edits: Edits, dispatch: DispatchTables, own: Case) -> list[str]:
    """Farms and stores that are no units of the file become units of fixed output."""
    wind = dispatch.wind[column(dispatch.wind, "generator") == 0]
    stores = dispatch.generators[column(dispatch.generators, "generator") > len(own.generators.bus)]
    farm_bus, farm_mw = farm_outputs(wind)
    bus = np.concatenate([farm_bus, column(stores, "bus").astype(np.int64)])
    if not len(bus):
        return []
    p_mw = np.concatenate([farm_mw, column(stores, "p_mw")]).tolist()
    q_mvar = np.concatenate([column(wind, "q_mvar"), column(stores, "q_mvar")]).tolist()
    records, at = edits.file["generator"], _bus_rows(own, bus)
    ids = _new_ids(bus, own.generators.bus, list(own.origins.generator_id))
    # The units at one bus share a voltage set point.
    beside = positions(np.append(own.generators.bus, -1), bus)
    vs = np.where(beside >= 0, own.generators.own_vm[beside], own.buses.own_vm[at]).tolist()
    regulated = np.where(beside >= 0, records.whole("ireg")[beside], 0).tolist()
    for row, (p, q) in enumerate(zip(p_mw, q_mvar, strict=True)):
        machine = {"mbase": own.base_mva, "zr": 0.0, "zx": 1.0, "rt": 0.0, "xt": 0.0, "gtap": 1.0, "rmpct": 100.0}
        output = {"pg": p, "pt": p, "pb": p, "qg": q, "qt": q, "qb": q, "vs": vs[row], "ireg": regulated[row]}
        edits.add("generator", ibus=int(bus[row]), machid=ids[row], stat=1, o1=1, f1=1.0, **machine, **output)
    # PSS/E counts no unit at a bus of type 1.
    load_buses = np.unique(at[edits.file["bus"].whole("ide", 1)[at] == 1])
    edits.change("bus", "ide", load_buses, np.full(len(load_buses), 2), default=1)
    what = "farm(s) and store(s)" if len(stores) else "farm(s)"
    first = f"unit {ids[0]} at bus {bus[0]}"
    return [f"{len(bus)} {what} are added as units of fixed output, at buses made type 2 if need be (first: {first})"]


def _bus_rows(own: Case, numbers: Ints) -> Ints:
    at = positions(own.buses.number, numbers)
    if (is_star := own.buses.is_inner[at]).any():
        raise InputError(f"{own.name}: bus {numbers[is_star][0]} is a star point; move what is there, and solve again")
    return at


def _new_ids(buses: Ints, own_buses: Ints, own_ids: list[str]) -> list[str]:
    """For each of the buses, an id of two characters that nothing there has."""
    taken = defaultdict[int, set[str]](set)
    for bus, name in zip(own_buses.tolist(), own_ids, strict=True):
        taken[bus].add(name.upper())
    found = []
    for bus in buses.tolist():
        if not (name := next((spare for spare in _SPARE_IDS if spare not in taken[bus]), "")):
            raise InputError(f"bus {bus} has more units than PSS/E has ids for; merge some farms, and solve again")
        taken[bus].add(name)
        found.append(name)
    return found


def _set_loads(edits: Edits, dispatch: DispatchTables, own: Case) -> list[str]:
    """Where a bus's load was scaled, set by a series or shed, its loads share the change by their size."""
    buses, records = dispatch.case.buses, edits.file["load"]
    before = hold_links(own).buses if own.dc_lines and not dispatch.case.dc_lines else own.buses
    shed_mw = column(dispatch.buses.set_index("bus").reindex(buses.number), "shed_mw")
    shed_mvar = (buses.load_mvar - buses.netted_mvar) * ratio(shed_mw, buses.consumed_mw)
    changes = {"pl": buses.load_mw - shed_mw - before.load_mw, "ql": buses.load_mvar - shed_mvar - before.load_mvar}
    is_changed = (np.round(changes["pl"], DECIMALS) != 0) | (np.round(changes["ql"], DECIMALS) != 0)
    if not is_changed.any():
        return []

    load_bus = records.bus_rows("ibus", buses.number)
    rows = np.flatnonzero(records.is_on() & is_changed[load_bus])
    at = load_bus[rows]
    for name, change in changes.items():
        given = records.number(name)[rows]
        edits.change("load", name, rows, given + change[at] * _shares(at, np.abs(given), len(change)))
    bare = np.setdiff1d(np.flatnonzero(is_changed), at)
    ids = _new_ids(buses.number[bare], buses.number[load_bus], records.text("loadid", "1"))
    for bus, name in zip(_bus_rows(own, buses.number[bare]).tolist(), ids, strict=True):
        place = {"ibus": int(buses.number[bus]), "area": int(buses.area[bus]), "zone": int(buses.zone[bus])}
        power = {key: float(change[bus]) for key, change in changes.items()}
        edits.add("load", loadid=name, stat=1, ip=0.0, iq=0.0, yp=0.0, yq=0.0, **place, **power)
    shed = f", less the {shed_mw.sum():,.2f} MW that are shed" if round(shed_mw.sum(), 2) else ""
    return [f"PL and QL change at {is_changed.sum():,} bus(es), to the load that was studied{shed}"]


def _shares(group: Ints, size: Floats, groups: int) -> Floats:
    """In proportion to size, or equal in a group that has none."""
    size = np.where(sum_by(group, size, groups)[group] > 0, size, 1.0)
    return size / sum_by(group, size, groups)[group]


def _set_links(edits: Edits, dispatch: DispatchTables, own: Case) -> list[str]:
    if not len(dispatch.dc_lines) or own.dc_lines is None:
        return []
    rows = column(dispatch.dc_lines, "dc_line").astype(np.int64) - 1
    sent, received = column(dispatch.dc_lines, "flow_mw"), column(dispatch.dc_lines, "received_mw")
    two_terminal, vsc = edits.file["twotermdc"], edits.file["vscdc"]
    is_vsc = rows >= two_terminal.count
    lines, share = rows[~is_vsc], ratio(sent, own.dc_lines.own_mw[rows])[~is_vsc]
    edits.change("twotermdc", "setvl", lines, two_terminal.number("setvl")[lines] * share)
    lines = rows[is_vsc] - two_terminal.count
    for end, fed_mw in (("1", -sent[is_vsc]), ("2", received[is_vsc])):
        holds_power = vsc.whole(f"type{end}")[lines] == 2
        edits.change("vscdc", f"dcset{end}", lines[holds_power], fed_mw[holds_power])
    return [
        f"SETVL or DCSET is set for {len(rows)} dispatched DC line(s); a power flow will work out their losses anew, "
        "and put the difference on the swing bus"
    ]


def _set_branches(edits: Edits, case: Case, own: Case) -> list[str]:
    """The status of those that the study opened or closed, without which the flows would differ."""
    first, is_closed = first_winding(own), case.branches.in_service
    elements, owner, windings = np.unique(first, return_inverse=True, return_counts=True)
    closed = np.bincount(owner, is_closed * 2 ** (np.arange(len(first)) - first)).astype(np.int64)
    status = np.where(windings == 3, _STATUS_OF_THREE[closed], closed)
    switched, start = np.unique(owner[is_closed != own.branches.in_service]), 0
    for section in ("acline", "sysswd", "transformer"):
        count = edits.file[section].count
        here = switched[(switched >= start) & (switched < start + count)]
        edits.change(section, "stat", here - start, status[here], default=1)
        start += count
    if not len(switched):
        return []
    name = own.origins.branches[elements[switched[0]]]
    return [f"STAT changes for {len(switched)} branch(es), as --branches set it (first: {name})"]


def _not_written(dispatch: DispatchTables, own: Case) -> list[str]:
    case, count = dispatch.case, len(own.generators.bus)
    notes = []
    if column(dispatch.generators, "alpha").any():
        notes.append("the format has no place for α, which stays in the result's generators.csv")
    pairs = [(getattr(case.generators, name)[:count], getattr(own.generators, name)) for name in ("p_min", "p_max")]
    if not all(np.array_equal(*pair) for pair in (*pairs, (case.branches.rating_mva, own.branches.rating_mva))):
        notes.append("the limits and ratings stay the file's own, and are not those that were studied")
    return notes
