"""The storage table. Each store joins the case as one more generator, whose output is negative while it charges."""

from dataclasses import replace

import numpy as np

from ccopf.arrays import Floats, Ints, stack
from ccopf.errors import InputError
from ccopf.network.case import Case, Generators, Stores
from ccopf.network.cost import Cost, join_costs, linear_cost
from ccopf.tables.columns import BUS, EPSILON, Column, Holds, Table, read_table, without_totals
from ccopf.tables.headings import garbled_name, name_key
from ccopf.tables.identified import with_bus_numbers
from ccopf.tables.sheet import TableSource

MAX_STORES = 10_000

_COLUMNS = (
    Column("name", Holds.TEXT, "store storage storename battery", may_repeat=True),
    BUS,
    Column("power_mw", Holds.POWER),
    Column("charge_mw", Holds.POWER),
    Column("discharge_mw", Holds.POWER),
    Column("energy_mwh", Holds.ENERGY, "energy"),
    Column("initial_mwh", Holds.ENERGY, "initial initialenergy initialenergymwh"),
    Column("final_mwh", Holds.ENERGY, "final finalenergy finalenergymwh"),
    Column("charge_efficiency", Holds.SHARE),
    Column("discharge_efficiency", Holds.SHARE),
    Column("discharge_cost", Holds.MONEY),
    Column("responds", Holds.FLAG),
    Column("max_reserve_mw", Holds.UPPER_LIMIT),
    Column("reserve_cost", Holds.MONEY),
    EPSILON,
)
_CURE = "head the columns name, bus, power_mw, energy_mwh"


def apply_storage(source: TableSource, case: Case) -> tuple[Case, list[str]]:
    """The case with the table's stores, and any warnings. Apply the generator table first: it is for units alone."""
    table = with_bus_numbers(_read_rows(source), case)
    values = table.numbers()
    _check(table, values)

    def given(name: str, default: Floats | float) -> Floats:
        return np.where(np.isnan(values[name]), default, values[name])

    count, first = len(table), len(case.generators.bus)
    initial = given("initial_mwh", values["energy_mwh"] / 2)
    stores = Stores(
        name=tuple(table.texts("name")),
        generator=first + np.arange(count),
        energy_mwh=values["energy_mwh"],
        initial_mwh=initial,
        final_mwh=given("final_mwh", initial),
        charge_efficiency=given("charge_efficiency", 1.0),
        discharge_efficiency=given("discharge_efficiency", 1.0),
    )
    units = Generators(
        bus=_buses(table, values["bus"], case),
        in_service=np.ones(count, dtype=bool),
        p_min=-given("charge_mw", values["power_mw"]),
        p_max=given("discharge_mw", values["power_mw"]),
        q_min=np.zeros(count),
        q_max=np.zeros(count),
        responds=values["responds"] != 0,
        max_reserve_mw=given("max_reserve_mw", np.inf),
        reserve_cost=given("reserve_cost", 0.0),
        epsilon=values["epsilon"],
        must_run=np.ones(count, dtype=bool),
    )
    has_all = ~np.isnan(values["power_mw"] + values["charge_mw"] + values["discharge_mw"])
    notes = table.note(has_all, "charge_mw and discharge_mw take the place of power_mw")
    notes += garbled_name(table.sheet.source, stores.name)
    return _with_stores(case, stores, units, given("discharge_cost", 0.0)), table.warnings() + notes


def _read_rows(source: TableSource) -> Table:
    table = read_table(source, "storage", _COLUMNS, MAX_STORES)
    for names in (["name"], ["bus"], ["power_mw", "charge_mw"], ["power_mw", "discharge_mw"], ["energy_mwh"]):
        table.require(*names, cure=_CURE)
    table = without_totals(table, ["bus"], "store", "add a row for each")
    for name in ("name", "bus", "energy_mwh"):
        table.refuse_empty(name)
    first_row: dict[str, int] = {}
    for row, name in enumerate(table.texts("name")):
        if (first := first_row.setdefault(name_key(name), row)) != row:
            places = table.sheet.places([first, row])
            raise InputError(f"{table.sheet.source}, {places}: two stores have one name; give each its own")
    return table


def _check(table: Table, values: dict[str, Floats]) -> None:
    for side in ("charge_mw", "discharge_mw"):
        table.refuse_empty("power_mw" if "power_mw" in table else side, rows=np.isnan(values[side]))
    for column in _COLUMNS:
        if column.holds in (Holds.POWER, Holds.ENERGY, Holds.MONEY, Holds.UPPER_LIMIT):
            table.refuse(values[column.name] < 0, column.name, "{} is below zero; give 0 or more")
    table.refuse(values["energy_mwh"] == 0, "energy_mwh", "the store holds nothing; give its size, or remove the row")
    for name in ("initial_mwh", "final_mwh"):
        fault = "{} is more than the store holds; lower it, or raise energy_mwh"
        table.refuse(values[name] > values["energy_mwh"], name, fault)
    for name in ("charge_efficiency", "discharge_efficiency"):
        fault = "{} is not above 0 and at most 1; give a share such as 0.92, or 92%"
        table.refuse((values[name] <= 0) | (values[name] > 1), name, fault)


def _buses(table: Table, numbers: Floats, case: Case) -> Ints:
    buses = case.fused_buses(numbers)
    table.refuse(~np.isin(buses, case.buses.number), "bus", f"{case.name} has no bus {{}}; give one of its numbers")
    whole = buses.astype(np.int64)
    table.refuse(~case.is_live(whole), "bus", f"bus {{}} is isolated in {case.name}; give one that is in service")
    return whole


def _with_stores(case: Case, stores: Stores, units: Generators, price: Floats) -> Case:
    """Everything that has an entry a generator gets one for each store."""
    count, origins, place = len(price), case.origins, case.place
    free, priced = linear_cost(0.0, count), np.flatnonzero(price)
    slopes = np.column_stack([np.zeros(len(priced)), price[priced]]).ravel()  # charging costs nothing
    cost = Cost(free.quadratic, free.linear, free.constant, priced.repeat(2), slopes, np.zeros(len(slopes)))
    if origins.generators:
        # A pandapower network's labels are a table and an index; those of a case with identifiers are whole names.
        names = stores.name if origins.generator_id else range(1, count + 1)
        origins = replace(origins, generators=(*origins.generators, *(f"store {name}" for name in names)))
    if origins.generator_id:
        origins = replace(origins, generator_id=origins.generator_id + stores.name)
    if place and place.generator_name:
        place = replace(place, generator_name=place.generator_name + stores.name)
    if place and place.generator_fuel:
        place = replace(place, generator_fuel=place.generator_fuel + ("storage",) * count)
    return replace(
        case,
        generators=stack(case.generators, units),
        cost=case.cost and join_costs([case.cost, cost]),
        reactive_cost=case.reactive_cost and join_costs([case.reactive_cost, free]),
        origins=origins,
        place=place,
        stores=stores,
    )
