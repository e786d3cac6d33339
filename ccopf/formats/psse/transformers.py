"""Transformers as branches: one for two windings, and three to a star point for three.

In PSS/E each winding has an ideal ratio at its bus, and the impedance lies between those. A branch has its whole ratio
at the from end, so the impedance of two windings is multiplied by the square of the second ratio.
"""

from dataclasses import dataclass

import numpy as np

from ccopf.arrays import Bools, Complexes, Floats, Ints, ratio
from ccopf.formats.psse.records import PsseFile, Records

WINDING_BUSES = ("ibus", "jbus", "kbus")
_PAIRS = ("1_2", "2_3", "3_1")
_OPENED_BY_STATUS = np.array([[4], [2], [3]])  # the status that opens each winding of three
_PHASE_CONTROLS = (3, 5)


@dataclass(frozen=True, eq=False)
class Windings:
    """Each array has a row a winding and a column a transformer, unless it is of the whole transformer."""

    has_three: Bools
    bus: Ints  # a row of the bus data
    is_closed: Bools
    tap: Floats  # of the branch from this winding's bus. Two windings use only the first row from here on
    shift_deg: Floats
    impedance: Complexes
    magnetising: Complexes  # an admittance at the first bus


@np.errstate(all="ignore")
def read_windings(file: PsseFile, numbers: Ints, base_kv: Floats, base_mva: float) -> Windings:
    records = file["transformer"]
    has_three = records.whole("kbus") != 0
    exists = np.array([np.ones_like(has_three), np.ones_like(has_three), has_three])
    bus = np.array([records.bus_rows(name, numbers, exists[at]) for at, name in enumerate(WINDING_BUSES)])
    status = records.whole("stat", 1, range(5))
    is_closed = exists & (status != 0) & ~(has_three & (status == _OPENED_BY_STATUS))

    turns = np.array([_turns(records, at + 1, base_kv[bus[at]], exists[at]) for at in range(3)])
    angle = np.array([records.number(f"ang{winding}") for winding in "123"])
    factor = np.array([_correction(file, at + 1, turns[at], angle[at]) for at in range(3)])
    between = np.array([_impedance(records, pair, base_mva, has_three | (pair == "1_2")) for pair in _PAIRS])

    # ZCOD says whether the tables correct the impedances between the buses, or those of the windings.
    corrects_pairs = records.whole("zcod") == 1
    pairs = between * np.where(corrects_pairs, factor, 1)
    star = (pairs.sum(axis=0) / 2 - np.roll(pairs, -1, axis=0)) * np.where(corrects_pairs, 1, factor)
    return Windings(
        has_three=has_three,
        bus=bus,
        is_closed=is_closed,
        tap=np.where(has_three, turns, turns[0] / turns[1]),
        shift_deg=angle,
        impedance=np.where(has_three, star, between[0] * factor[0] * turns[1] ** 2),
        magnetising=_magnetising(records, base_kv[bus[0]], base_mva),
    )


def _nominal(records: Records, winding: int, bus_kv: Floats) -> Floats:
    """A winding's nominal voltage, in p.u. of its bus's. NOMV = 0 means that they are the same."""
    nominal_kv = records.number(f"nomv{winding}")
    return np.where(nominal_kv > 0, ratio(nominal_kv, bus_kv, 1.0), 1.0)


def _turns(records: Records, winding: int, bus_kv: Floats, exists: Bools) -> Floats:
    """In p.u. of the bus's voltage. CW = 2 gives it in kV, and CW = 3 in p.u. of the winding's nominal voltage."""
    code, name = records.whole("cw", 1, range(4)), f"windv{winding}"
    records.refuse(exists & (code == 2) & (bus_kv <= 0), "cw", ", which needs the buses' base kV; give them")
    given = records.number(name)
    given = np.where(given == 0, np.where(code == 2, bus_kv, 1.0), given)  # MATPOWER writes 0 for a nominal ratio
    turns = np.select([code == 2, code == 3], [given / bus_kv, given * _nominal(records, winding, bus_kv)], given)
    records.refuse(exists & ~((turns > 1e-3) & (turns < 1e3)), name, "; give a ratio near 1, or kV if CW is 2")
    return np.where(exists, turns, 1.0)


def _own_base(records: Records, pair: str, base_mva: float, is_used: Bools) -> Floats:
    own_mva = records.number(f"sbase{pair}", base_mva)
    records.refuse(is_used & (own_mva < 1e-6), f"sbase{pair}", "; give the windings' base in MVA")
    return np.where(is_used, own_mva, base_mva)


def _impedance(records: Records, pair: str, base_mva: float, exists: Bools) -> Complexes:
    """On the system's base. CZ = 2 gives it on the windings' own, and CZ = 3 as the load loss in W and |Z|."""
    code = np.where(exists, records.whole("cz", 1, range(4)), 1)
    own_mva = _own_base(records, pair, base_mva, code >= 2)
    resistance, reactance = records.number(f"r{pair}"), records.number(f"x{pair}", np.where(exists, np.nan, 0))
    resistance = np.where(code == 3, resistance / 1e6 / own_mva, resistance)
    too_small = (code == 3) & (np.abs(reactance) < np.abs(resistance))
    records.refuse(too_small, f"x{pair}", ", less than the resistance that the load loss gives; correct one, or CZ")
    reactance = np.where(code == 3, np.sign(reactance) * np.sqrt(reactance**2 - resistance**2), reactance)
    return np.asarray((resistance + 1j * reactance) * base_mva / own_mva, dtype=complex)


def _magnetising(records: Records, bus_kv: Floats, base_mva: float) -> Complexes:
    """CM = 2 gives the no-load loss in W, and the exciting current on the first winding's own base."""
    is_measured = records.whole("cm", 1, range(3)) == 2
    first, second = records.number("mag1"), records.number("mag2")
    conductance = first / 1e6 / base_mva
    size = second * _own_base(records, "1_2", base_mva, is_measured & (second != 0)) / base_mva
    susceptance = -np.sqrt(np.maximum(size**2 - conductance**2, 0))
    measured = (conductance + 1j * susceptance) / np.maximum(_nominal(records, 1, bus_kv), 1e-3) ** 2
    return np.where(is_measured, measured, first + 1j * second)


def _correction(file: PsseFile, winding: int, turns: Floats, angle: Floats) -> Complexes:
    """The factor on the impedance, from the winding's table: by its phase shift, or else by its turns ratio."""
    records, points = file["transformer"], file["impcor"]
    wanted = records.whole(f"tab{winding}")
    shifts_phase = np.isin(np.abs(records.whole(f"cod{winding}")), _PHASE_CONTROLS)
    table, taps = points.whole("itable"), points.number("tap")
    factors = points.number("refact") + 1j * points.number("imfact")
    found = np.ones(records.count, dtype=complex)
    for number in np.intersect1d(wanted[wanted != 0], table[factors != 0]):
        own = np.flatnonzero((table == number) & (factors != 0))  # points of zeros only fill a line
        falls = np.isin(np.arange(points.count), own[1:][np.diff(taps[own]) < 0])
        points.refuse(falls, "tap", ", which is below the point before it; give a table's points in rising order")
        uses = wanted == number
        by_angle = shifts_phase[uses] | (taps[own[0]] <= 0)
        found[uses] = np.interp(np.where(by_angle, angle[uses], turns[uses]), taps[own], factors[own])
    return found
