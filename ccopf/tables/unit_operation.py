"""The generator table's columns that tie one period to the next: ramps, minimum times, starts and the initial state."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from ccopf.arrays import Bools, Floats
from ccopf.errors import InputError
from ccopf.network.case import Case, Generators
from ccopf.network.fleet import has_ramp
from ccopf.options.declared import Coupling
from ccopf.tables.columns import Column, Holds, Table
from ccopf.tables.units import UnitRows

_OF_ANY_SERIES = (
    Column("ramp_mw_per_h", Holds.RAMP, "ramp ramprate rampmwh rampmwperhour"),
    Column("ramp_up_mw_per_h", Holds.RAMP, "rampup rampuprate rampupmwh rampupmwperhour"),
    Column("ramp_down_mw_per_h", Holds.RAMP, "rampdown rampdownrate rampdownmwh rampdownmwperhour"),
    Column("initial_mw", Holds.POWER, "initialoutput"),
)
_OF_COMMITMENT = (
    Column("startup_limit_mw", Holds.UPPER_LIMIT),
    Column("shutdown_limit_mw", Holds.UPPER_LIMIT),
    Column("min_up_h", Holds.NUMBER, "minuphr minuphours minuptimeh minuptimehr"),
    Column("min_down_h", Holds.NUMBER, "mindownhr mindownhours mindowntimeh mindowntimehr"),
    Column("startup_cost", Holds.MONEY, "startcost"),
    Column("shutdown_cost", Holds.MONEY, "stopcost"),
    Column("must_run", Holds.FLAG),
    Column("initial_h", Holds.NUMBER, "initialhr initialhours"),
)
OPERATION_COLUMNS = _OF_ANY_SERIES + _OF_COMMITMENT


def _unusable(coupling: Coupling | None) -> list[str]:
    """`coupling` is None for a single period."""
    if coupling is None:
        return [column.name for column in OPERATION_COLUMNS]
    return [] if coupling.commit else [column.name for column in _OF_COMMITMENT]


def without_unusable(table: Table, coupling: Coupling | None) -> tuple[Table, list[str]]:
    """The table as if it lacked the columns that play no part, and one warning that names them."""
    names = [name for name in _unusable(coupling) if name in table]
    if not names:
        return table, []
    if coupling is None:
        why = "in a single period; ccopf series uses them, with --commit for starts, stops and minimum times"
    else:
        why = "without --commit, as every unit in service then runs"
    kept = replace(table, at={name: at for name, at in table.at.items() if name not in names})
    return kept, [f"{table.sheet.source}: the column(s) {', '.join(names)} play no part {why}"]


def with_usable_figures(case: Case, coupling: Coupling | None) -> Case:
    """Without the case's own figures that play no part, such as gencost's start-up costs where nothing starts."""
    names = set(_unusable(coupling)) & {column.name for column in fields(Generators)}
    return replace(case, generators=replace(case.generators, **dict.fromkeys(names)))  # type: ignore[arg-type]


def check_switching_costs(case: Case) -> None:
    """The generator table has refused its own bad cells, so any that is left is the case's."""
    for name in ("startup_cost", "shutdown_cost"):
        cost = getattr(case.generators, name)
        if (rows := np.flatnonzero(case.running_units & ~(np.isfinite(cost) & (cost >= 0)))).size:
            raise InputError(
                f"{case.name}, gencost row {rows[0] + 1}: the {name.replace('_', ' ')} is {cost[rows[0]]:g}; make it 0 "
                f"or more, or give {name} in --generators FILE"
            )


def apply_operation(units: UnitRows, old: Generators, coupling: Coupling | None) -> tuple[Generators, list[str]]:
    """`old` already has the table's Pmin and Pmax."""
    for column in OPERATION_COLUMNS:
        if not column.name.startswith("initial"):
            units.refuse(units.values[column.name] < 0, column.name, "{} is below zero; give 0 or more")
    as_given = ("startup_limit_mw", "shutdown_limit_mw", "min_up_h", "min_down_h", "startup_cost", "shutdown_cost")
    names = (*as_given, "initial_mw", "initial_h")
    columns: dict[str, Any] = {name: units.over(name, getattr(old, name)) for name in names}
    new = replace(
        old,
        ramp_up_mw_per_h=units.over("ramp_up_mw_per_h", units.over("ramp_mw_per_h", old.ramp_up_mw_per_h)),
        ramp_down_mw_per_h=units.over("ramp_down_mw_per_h", units.over("ramp_mw_per_h", old.ramp_down_mw_per_h)),
        must_run=units.switched("must_run", old.must_run),
        **columns,
    )
    _check(units, new)

    has_all = units.gives("ramp_mw_per_h") & units.gives("ramp_up_mw_per_h") & units.gives("ramp_down_mw_per_h")
    notes = units.note(has_all, "the ramps up and down take the place of ramp_mw_per_h")
    is_frozen = (np.minimum(new.ramp_up_mw_per_h, new.ramp_down_mw_per_h) == 0) & (new.p_max > new.p_min)
    notes += units.note(is_frozen & new.in_service, "a ramp of 0 lets the unit never move; an empty cell is no limit")
    if coupling and not coupling.commit:
        is_idle = units.gives("initial_mw") & ~has_ramp(new)
        notes += units.note(is_idle, "initial_mw plays no part for a unit with no ramp, unless --commit is given")
    return new, notes


def _check(units: UnitRows, new: Generators) -> None:
    def refuse(bad: Bools, name: str, fault: str, figure: Floats) -> None:
        """The unit's own `figure` takes the place of {figure}."""
        if (unit := units.first(bad)) is not None:
            units.refuse(bad, name, fault.replace("{figure}", f"{figure[unit]:g}"))

    for name, verb in (("startup_limit_mw", "start"), ("shutdown_limit_mw", "stop")):
        fault = f"{{}} is below the unit's Pmin of {{figure}} MW, so it could never {verb}; give at least that"
        refuse(units.values[name] < new.p_min, name, fault, new.p_min)

    output, hours = new.initial_mw, new.initial_h
    fault = "0 says neither on nor off; give the hours on so far, minus the hours off, or an empty cell"
    units.refuse(hours == 0, "initial_h", fault)
    fault = "{} MW comes from a unit that is off, as its initial_h is negative; give 0, or a positive initial_h"
    units.refuse((hours < 0) & (np.abs(output) > 0), "initial_mw", fault)
    is_on = (np.abs(output) > 0) | (hours > 0)
    fault = "{} is above the unit's Pmax of {figure} MW; lower it, or raise p_max_mw"
    refuse(is_on & (output > new.p_max), "initial_mw", fault, new.p_max)
    fault = (
        "{} is below the Pmin of {figure} MW of a unit that is on; raise it, or for a unit that is off give 0, "
        "with a negative initial_h or none"
    )
    refuse(is_on & (output < new.p_min), "initial_mw", fault, new.p_min)
    fault = (
        "the unit must run, but its min_down_h and initial_h keep it off for {figure} h more; "
        "set must_run to no, or correct one of those"
    )
    left_h = new.min_down_h + hours
    refuse(new.must_run & new.in_service & (hours < 0) & (left_h > 0), "must_run", fault, left_h)
