"""The records of a PSS/E file to a case."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ccopf.arrays import Complexes, Floats, complex_sum, stack
from ccopf.errors import InputError
from ccopf.files import decode
from ccopf.formats.psse import PSSE
from ccopf.formats.psse.branches import read_branches, told_apart
from ccopf.formats.psse.caveats import NO_LIMIT_MW, caveats
from ccopf.formats.psse.links import read_links
from ccopf.formats.psse.raw import read_raw
from ccopf.formats.psse.rawx import read_rawx
from ccopf.formats.psse.records import PsseFile, Records
from ccopf.formats.recognise import refuse_other_binary
from ccopf.network.case import Buses, Case, Generators, Origins, Place, no_costs
from ccopf.network.grid import positions


def read_file(data: bytes, path: Path) -> PsseFile:
    """The contents say whether it is .raw or .rawx."""
    refuse_other_binary(data, path)
    text = decode(data, path)
    read = read_rawx if is_rawx(text) else read_raw
    return read(text, str(path))


def is_rawx(text: str) -> bool:
    return text[:1000].lstrip().startswith("{")


def read_psse(data: bytes, path: Path) -> Case:
    return case_of(read_file(data, path), path.stem, data)


def case_of(file: PsseFile, name: str, data: bytes) -> Case:
    base = file["caseid"].number("sbase", 100.0)
    file["caseid"].refuse(base < 1e-6, "sbase", "; give the system's base in MVA, such as 100")
    base_mva = float(base[0])

    buses = _with_loads(file, _buses(file["bus"]))
    network = read_branches(file, buses, base_mva)
    shunts = _shunts(file, buses)
    buses = replace(buses, shunt_mw=shunts.real.copy(), shunt_mvar=shunts.imag.copy())
    generators = _generators(file["generator"], buses)
    links, link_labels = read_links(file, buses)

    ids = file["generator"].text("machid", "1")
    units = told_apart([f"unit {own} at bus {bus}" for own, bus in zip(ids, generators.bus.tolist(), strict=True)])
    origins = Origins(
        generators=tuple(units),
        branches=tuple(network.labels),
        dc_lines=tuple(link_labels),
        generator_id=tuple(ids),
        circuit=tuple(network.circuits),
        file=data,
    )
    to_star = np.isin(network.branches.to_bus, network.stars.number)
    star_labels = [network.labels[row] for row in np.flatnonzero(to_star)[::3]]
    bus_names = file["bus"].text("name") + [f"star point of {label}" for label in star_labels]
    case = Case(
        name=name,
        base_mva=base_mva,
        buses=stack(buses, network.stars),
        generators=generators,
        branches=network.branches,
        cost=None,
        cost_fault=no_costs(file.source),
        origins=origins,
        dc_lines=links,
        place=Place(bus_name=_if_any(bus_names), branch_name=_if_any(network.names)),
        conventions=PSSE,
    )
    return replace(case, warnings=tuple(caveats(file, case)))


def _if_any(names: list[str]) -> tuple[str, ...]:
    return tuple(names) if any(names) else ()


def _buses(records: Records) -> Buses:
    if not records.count:
        raise InputError(f"{records.source}: its bus data are empty; check that it is a whole case")
    number, kind = records.whole("ibus", np.nan), records.whole("ide", 1, range(1, 5))
    records.refuse(number < 1, "ibus", "; give a bus number from 1")
    records.refuse(positions(number, number) != np.arange(records.count), "ibus", " again; give each bus one record")
    zeros = np.zeros(records.count)
    return Buses(
        number=number,
        in_service=kind != 4,
        is_reference=kind == 3,
        load_mw=zeros,
        load_mvar=zeros,
        shunt_mw=zeros,
        shunt_mvar=zeros,
        vm_min=records.number("nvlo", 0.9),
        vm_max=records.number("nvhi", 1.1),
        area=records.whole("area", 1),
        zone=records.whole("zone", 1),
        base_kv=np.maximum(records.number("baskv"), 0),
        own_vm=records.number("vm", 1.0),
        own_va_deg=records.number("va"),
    )


def _at_buses(records: Records, buses: Buses, values: Complexes | Floats) -> Complexes:
    """The sum at each bus, over the records that are in service."""
    return complex_sum(
        records.bus_rows("ibus", buses.number), (values * records.is_on()).astype(complex), len(buses.number)
    )


def _with_loads(file: PsseFile, buses: Buses) -> Buses:
    """Each load is taken at its bus's stored voltage, less its distributed generation."""
    loads, machines = file["load"], file["indmach"]
    vm = buses.own_vm[loads.bus_rows("ibus", buses.number)]
    vm = np.where(vm > 0, vm, 1.0)
    power = loads.number("pl") + 1j * loads.number("ql")
    current = loads.number("ip") + 1j * loads.number("iq")
    admittance = loads.number("yp") - 1j * loads.number("yq")  # YQ is negative for an inductive load
    generation = (loads.number("dgenp") + 1j * loads.number("dgenq")) * (loads.whole("dgenm") != 0)

    machine_mw = machines.number("pset") + 0j  # negative for a generator
    consumed = _at_buses(loads, buses, power + current * vm + admittance * vm**2)
    consumed += _at_buses(machines, buses, machine_mw * (machine_mw.real > 0))
    netted = _at_buses(machines, buses, machine_mw * (machine_mw.real < 0)) - _at_buses(loads, buses, generation)
    return replace(
        buses,
        load_mw=consumed.real + netted.real,
        load_mvar=consumed.imag + netted.imag,
        netted_mw=netted.real.copy(),
        netted_mvar=netted.imag.copy(),
    )


def _shunts(file: PsseFile, buses: Buses) -> Complexes:
    """In MW and MVAr at 1 p.u. Version 30 has the fixed ones in the bus data."""
    fixed = [
        _at_buses(records, buses, records.number("gl") + 1j * records.number("bl"))
        for records in (file["bus"], file["fixshunt"])
    ]
    return fixed[0] + fixed[1] + _at_buses(file["swshunt"], buses, 1j * file["swshunt"].number("binit"))


def _generators(records: Records, buses: Buses) -> Generators:
    output, p_min, p_max = records.number("pg"), records.limit("pb", -NO_LIMIT_MW), records.limit("pt", NO_LIMIT_MW)
    has_no_range = (p_min > p_max) | (p_min == np.inf) | (p_max == -np.inf)

    # A wind machine's power factor sets its reactive limits if WMOD is 2, and its reactive output if WMOD is 3.
    mode, power_factor = records.whole("wmod"), records.number("wpf", 1.0)
    is_bad = np.isin(mode, (2, 3)) & ~((np.abs(power_factor) > 1e-3) & (np.abs(power_factor) <= 1))
    records.refuse(is_bad, "wpf", "; give a power factor, such as 0.95")
    q_per_p = np.sign(power_factor) * np.tan(np.arccos(np.clip(np.abs(power_factor), 1e-3, 1)))
    reach = np.abs(q_per_p * output)
    return Generators(
        bus=buses.number[records.bus_rows("ibus", buses.number)],
        in_service=records.is_on(),
        p_min=np.where(has_no_range, output, p_min),
        p_max=np.where(has_no_range, output, p_max),
        q_min=np.select([mode == 2, mode == 3], [-reach, -np.inf], records.limit("qb", -NO_LIMIT_MW)),
        q_max=np.select([mode == 2, mode == 3], [reach, np.inf], records.limit("qt", NO_LIMIT_MW)),
        q_per_p=np.where(mode == 3, q_per_p, np.nan),
        own_mw=output,
        own_mvar=records.number("qg"),
        own_vm=records.number("vs", 1.0),
    )
