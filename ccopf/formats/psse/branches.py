"""The branches of a PSS/E file, in this order: lines, switching devices and transformers."""

from dataclasses import dataclass

import numpy as np

from ccopf.arrays import Bools, Complexes, Floats, Ints, stack, take
from ccopf.formats.psse.records import PsseFile, Records
from ccopf.formats.psse.transformers import read_windings
from ccopf.network.case import Branches, Buses

FIRST_STAR_POINT = 1_000_001  # above any bus number that PSS/E allows
_NO_REACTANCE = 1e-12  # what rounding leaves of a winding's zero


@dataclass(frozen=True, eq=False)
class PsseBranches:
    branches: Branches
    circuits: list[str]
    labels: list[str]
    names: list[str]
    stars: Buses


def read_branches(file: PsseFile, buses: Buses, base_mva: float) -> PsseBranches:
    parts = [
        _lines(file, "acline", "line", buses),
        _lines(file, "sysswd", "switch", buses),
        _transformers(file, buses, base_mva),
    ]
    return PsseBranches(
        branches=stack(*(part.branches for part in parts)),
        circuits=[text for part in parts for text in part.circuits],
        labels=[text for part in parts for text in part.labels],
        names=[text for part in parts for text in part.names],
        stars=parts[-1].stars,
    )


def told_apart(labels: list[str]) -> list[str]:
    """A label that comes again gets a number."""
    if len(set(labels)) == len(labels):
        return labels
    seen: dict[str, int] = {}
    found = []
    for label in labels:
        seen[label] = seen.get(label, 0) + 1
        found.append(label if seen[label] == 1 else f"{label} (#{seen[label]})")
    return found


def _lines(file: PsseFile, section: str, noun: str, buses: Buses) -> PsseBranches:
    records = file[section]
    start, end = records.bus_rows("ibus", buses.number), records.bus_rows("jbus", buses.number)
    is_closed, circuits = records.is_on(), records.text("ckt", "1")
    branches = _branches(
        ends=buses.number[[start, end]],
        is_closed=is_closed,
        impedance=records.number("rpu") + 1j * records.number("xpu", np.nan),
        charging=records.number("bpu"),
        shunts=np.array([records.number(f"g{side}") + 1j * records.number(f"b{side}") for side in "ij"]),
        tap=np.ones(records.count),
        shift_deg=np.zeros(records.count),
        ratings=_ratings(records, "rate"),
        are_currents=file["caseid"].number("nxfrat")[0] > 0,
    )
    named = zip(branches.from_bus.tolist(), branches.to_bus.tolist(), circuits, strict=True)
    labels = told_apart([f"{noun} {first}-{second} ckt {circuit}" for first, second, circuit in named])
    return PsseBranches(branches, circuits, labels, records.text("name"), take(buses, slice(0)))


def _transformers(file: PsseFile, buses: Buses, base_mva: float) -> PsseBranches:
    records = file["transformer"]
    windings = read_windings(file, buses.number, buses.base_kv, base_mva)
    has_three, bus = windings.has_three, windings.bus
    star = max(FIRST_STAR_POINT, buses.number.max() + 1) + np.cumsum(has_three) - 1
    owner, winding = np.nonzero(has_three[:, None] | (np.arange(3) == 0))
    number = buses.number[bus]
    ratings = np.array([_ratings(records, f"wdg{at}rate") for at in "123"])
    branches = _branches(
        ends=np.array([number[winding, owner], np.where(has_three, star, number[1])[owner]]),
        is_closed=windings.is_closed[winding, owner],
        impedance=windings.impedance[winding, owner],
        charging=np.zeros(len(owner)),
        shunts=np.array([windings.magnetising[owner] * (winding == 0), np.zeros(len(owner))]),
        tap=windings.tap[winding, owner],
        shift_deg=windings.shift_deg[winding, owner],
        ratings=ratings[winding, :, owner].T,
        are_currents=file["caseid"].number("xfrrat")[0] > 0,
    )

    is_live = windings.is_closed & buses.in_service[bus]
    home, zeros = take(buses, bus[0, has_three]), np.zeros(has_three.sum())
    stars = Buses(
        number=star[has_three],
        in_service=is_live[:, has_three].sum(axis=0) > 0,
        is_reference=zeros > 0,
        load_mw=zeros,
        load_mvar=zeros,
        shunt_mw=zeros,
        shunt_mvar=zeros,
        vm_min=zeros,
        vm_max=zeros + 2,  # which never binds
        area=home.area,
        zone=home.zone,
        base_kv=home.base_kv,
        is_inner=zeros == 0,
        own_vm=records.number("vmstar", 1.0)[has_three],
        own_va_deg=records.number("anstar")[has_three],
    )

    circuits, names = records.text("ckt", "1"), records.text("name")
    ends = [f"{i}-{j}-{k}" if three else f"{i}-{j}" for i, j, k, three in zip(*number.tolist(), has_three, strict=True)]
    labels = told_apart([f"transformer {text} ckt {circuit}" for text, circuit in zip(ends, circuits, strict=True)])
    circuits, labels, names = ([texts[at] for at in owner.tolist()] for texts in (circuits, labels, names))
    return PsseBranches(branches, circuits, labels, names, stars)


def _ratings(records: Records, prefix: str) -> Floats:
    """A row each for A, B and C, with 0 for none."""
    ratings = np.array([records.limit(f"{prefix}{at}") for at in "123"])
    for at, values in enumerate(ratings, 1):
        records.refuse(values < 0, f"{prefix}{at}", "; give a positive rating, or 0 for none")
    return np.where(np.isinf(ratings), 0, ratings)


def _branches(
    ends: Ints,
    is_closed: Bools,
    impedance: Complexes,
    charging: Floats,
    shunts: Complexes,
    tap: Floats,
    shift_deg: Floats,
    ratings: Floats,
    are_currents: bool,
) -> Branches:
    count = len(tap)
    return Branches(
        from_bus=ends[0],
        to_bus=ends[1],
        in_service=is_closed & (ends[0] != ends[1]),
        resistance=impedance.real.copy(),
        reactance=np.where(np.abs(impedance.imag) < _NO_REACTANCE, 0.0, impedance.imag),
        charging=charging,
        conductance=np.zeros(count),
        tap=tap,
        shift_deg=shift_deg,
        rating_mva=np.where(ratings[0] == 0, np.inf, ratings[0]),
        angle_min_deg=np.full(count, -np.inf),
        angle_max_deg=np.full(count, np.inf),
        limits_current=np.full(count, are_currents),
        rate_b_mva=ratings[1],
        rate_c_mva=ratings[2],
        from_shunt=shunts[0],
        to_shunt=shunts[1],
    )
