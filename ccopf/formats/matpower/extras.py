"""The parts of a MATPOWER case that only some studies use: AC data of units, HVDC links and interfaces.

A fault in one of them must not stop a study that does not use it, so the part is left out, with a warning.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ccopf.arrays import Floats, ratio
from ccopf.errors import InputError
from ccopf.formats.matpower.gencost import read_costs
from ccopf.formats.matpower.table import MatpowerTable, is_given, read_table
from ccopf.network.case import Capability, Case, DcLines, Generators, Interfaces
from ccopf.network.grid import positions

Tables = Mapping[str, Any]


def add_extras(case: Case, tables: Tables, source: str, is_version_2: bool) -> Case:
    """The case with each optional part that its tables give."""
    parts: list[tuple[bool, str, Callable[[Case, Tables, str], Case]]] = [
        (is_version_2, "capability curves", _with_capability),
        (case.cost is not None, "reactive costs", _with_reactive_cost),
        (is_given(tables, "dcline"), "DC lines", _with_dc_lines),
        (is_given(tables, "if"), "interface limits", _with_interfaces),
    ]
    for is_present, what, add in parts:
        if not is_present:
            continue
        try:
            case = add(case, tables, source)
        except InputError as error:
            reason = str(error).removeprefix(source).lstrip(",: ")
            case = _warned(case, source, [f"its {what} are left out: {reason}"])
    return case


def load_power_factors(units: Generators) -> Floats:
    """Q/P of each dispatchable load, and NaN for other units. Its one nonzero Q limit goes with its Pmin."""
    has_one_limit = (units.q_min == 0) != (units.q_max == 0)
    q_limit = np.where(units.q_min == 0, units.q_max, units.q_min)
    is_tied = units.is_matpower_load & has_one_limit & np.isfinite(q_limit)
    return np.divide(q_limit, units.p_min, out=np.full(len(q_limit), np.nan), where=is_tied)


def _warned(case: Case, source: str, caveats: list[str]) -> Case:
    return replace(case, warnings=(*case.warnings, *(f"{source}: {text}" for text in caveats)))


def _with_capability(case: Case, tables: Tables, source: str) -> Case:
    """Two straight sides through (Pc1, Qc1) and (Pc2, Qc2). A side counts if it cuts the box of P and Q limits."""
    units, gen = case.generators, read_table(tables, "gen", source, 10)
    if gen.data.shape[1] < 16:
        return case
    has_curve = case.running_units & (gen.data[:, 10:12] != 0).any(axis=1)
    is_one_value = (gen.data[:, 12:16] == units.q_min[:, None]).all(axis=1) & (units.q_min == units.q_max)
    has_curve &= ~is_one_value
    gen = MatpowerTable(source, "gen", np.where(has_curve[:, None], gen.data, 0.0))

    p1, p2 = gen.number(11, "Pc1"), gen.number(12, "Pc2")
    low1, high1 = gen.number(13, "Qc1min"), gen.number(14, "Qc1max")
    low2, high2 = gen.number(15, "Qc2min"), gen.number(16, "Qc2max")
    gen.refuse(has_curve & (p1 >= p2), "Pc1 is {}, which is not below Pc2; correct one of them", p1)
    is_empty = has_curve & (high1 <= low1) & (high2 <= low2)
    gen.refuse(is_empty, "Qc1min is {}, and the curve leaves no Q at Pc1 or at Pc2; correct its Q limits", low1)

    # A row for the upper sides and one for the lower, each written as sign·Q ≤ q1 + slope·(P − Pc1).
    sign = np.array([[1.0], [-1.0]])
    q1, q2 = sign * [high1, low1], sign * [high2, low2]
    slope = ratio(q2 - q1, p2 - p1)
    tightest_p = np.where(slope > 0, units.p_min, np.where(slope < 0, units.p_max, 0.0))
    cuts_the_box = q1 + slope * (tightest_p - p1) < sign * [units.q_max, units.q_min]
    unit, side = np.nonzero((has_curve & cuts_the_box).T)
    if not len(unit):
        return case
    slope, length = slope[side, unit], np.hypot(slope[side, unit], 1)
    bound = q1[side, unit] - slope * p1[unit]
    return replace(case, capability=Capability(unit, -slope / length, sign[side, 0] / length, bound / length))


def _with_reactive_cost(case: Case, tables: Tables, source: str) -> Case:
    """A second row of gencost for each unit prices its MVAr."""
    table, count = read_table(tables, "gencost", source, 4).data, len(case.generators.bus)
    if len(table) == count:
        return case
    if len(table) != 2 * count:
        raise InputError(f"gencost has {len(table)} rows for {count} generators; give one for each, or two")
    cost, caveats = read_costs(table[count:], case.running_units, source, first_row=count + 1)
    is_free = not (cost.quadratic.any() or cost.linear.any() or cost.constant.any() or len(cost.piece_owner))
    return case if is_free else _warned(replace(case, reactive_cost=cost), source, caveats)


def _with_dc_lines(case: Case, tables: Tables, source: str) -> Case:
    table = read_table(tables, "dcline", source, 17)
    in_service = table.number(3, "the status") > 0
    p_min, p_max = table.limit(10, "Pmin"), table.limit(11, "Pmax")
    loss_mw, loss_share = table.number(16, "loss0"), table.number(17, "loss1")
    table.refuse(loss_share >= 1, "loss1 is {}; give the share that is lost, below 1", loss_share)

    def as_sent(limit: Floats) -> Floats:
        """MATPOWER puts a negative limit on the power at the to end."""
        return np.where(limit < 0, (limit + loss_mw) / (1 - loss_share), limit)

    least, most = as_sent(p_min), as_sent(p_max)
    is_empty = (least > most) | (least == np.inf) | (most == -np.inf)
    table.refuse(in_service & is_empty, "Pmin is {}, which leaves no flow up to Pmax; correct one of them", p_min)
    from_bus, to_bus = table.bus(1, "the from bus", case.buses), table.bus(2, "the to bus", case.buses)
    case = replace(case, dc_lines=DcLines(from_bus, to_bus, in_service, least, most, loss_mw, loss_share))
    if not is_given(tables, "dclinecost"):
        return case

    costs = read_table(tables, "dclinecost", source, 4).data
    if len(costs) != len(in_service):
        raise InputError(f"dclinecost has {len(costs)} rows for {len(in_service)} DC lines; give a row for each")
    cost, caveats = read_costs(costs, in_service, source, name="dclinecost")
    return _warned(replace(case, dc_line_cost=cost), source, caveats)


def _with_interfaces(case: Case, tables: Tables, source: str) -> Case:
    """`if.lims` lists the interfaces, and `if.map` their branches, with a minus sign for a reversed one."""
    struct = _struct_fields(tables["if"])
    if not {"if.map", "if.lims"} <= struct.keys():
        raise InputError("'if' must be a struct with the tables map and lims; add what is missing")
    terms, limits = read_table(struct, "if.map", source, 2), read_table(struct, "if.lims", source, 3)
    if not len(limits.data):
        return case

    number = limits.whole(1, "the interface's number")
    least, most = limits.limit(2, "the lower limit"), limits.limit(3, "the upper limit")
    is_repeated = positions(number, number) != np.arange(len(number))
    limits.refuse(is_repeated, "interface {} appears twice; give it one row", number)
    is_empty = (least > most) | (least == np.inf) | (most == -np.inf)
    limits.refuse(is_empty, "the lower limit is {}, which leaves no flow up to the upper; correct one of them", least)

    of_term, branch = terms.whole(1, "the interface's number"), terms.whole(2, "the branch")
    is_unknown = (branch == 0) | (np.abs(branch) > len(case.branches.tap))
    terms.refuse(is_unknown, "the branch is {}; give a row of the branch table, from 1", branch)
    limits.refuse(~np.isin(number, of_term), "interface {} has no branch; add its branches to if.map", number)

    order = np.argsort(number)
    owner = positions(number[order], of_term)
    kept = np.argsort(owner, kind="stable")[np.count_nonzero(owner < 0) :]  # an interface needs limits to count
    interfaces = Interfaces(
        name=tuple(map(str, number[order])),
        min_mw=least[order],
        max_mw=most[order],
        epsilon=np.full(len(number), np.nan),
        owner=owner[kept],
        branch=np.abs(branch[kept]) - 1,
        weight=np.sign(branch[kept]).astype(float),
    )
    caveats = []
    if (np.diff(number) < 0).any():
        caveats.append("if.lims is not in order; each interface keeps its own row's limits, which MATPOWER would mix")
    return _warned(replace(case, interfaces=interfaces), source, caveats)


def _struct_fields(struct: Any) -> Tables:
    """The fields of `if` by their full names. In a .mat file it is a record array."""
    if isinstance(struct, np.ndarray) and struct.dtype.names and struct.size == 1:
        struct = {name: struct[name].item() for name in struct.dtype.names}
    return {f"if.{name}": value for name, value in struct.items()} if isinstance(struct, Mapping) else {}
