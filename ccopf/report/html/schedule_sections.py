"""What the dispatch schedules: the units and their reserve, shedding, curtailment, interfaces and HVDC links."""

from collections.abc import Iterable

import numpy as np

from ccopf.arrays import ratio
from ccopf.network.grid import positions
from ccopf.report.figures.caps import caps
from ccopf.report.figures.dispatch import LEAST_SHARE, response
from ccopf.report.html.page import Section
from ccopf.report.text.caps import bounded_farms
from ccopf.report.text.moves import is_redispatch, move_rows, moved_units
from ccopf.report.text.names import bus_labels, generator_names, link_names, unit_names
from ccopf.report.text.phrases import level, megawatts, money, percent, plural
from ccopf.report.text.rows import NEGLIGIBLE_MW, column_or_nan, first_of, in_mw, marked, rows_with, without_empty
from ccopf.results.kinds import GENERATOR, INTERFACE, LimitKind
from ccopf.results.result import Result, is_bounded

UNITS, ROWS = 35, 20


def moves(result: Result) -> Section | None:
    if not is_redispatch(result) or not (count := len(moved_units(result))):
        return None
    text = "From the case's own Pg, the largest move first." + first_of(UNITS, count, "generators.csv")
    return Section("The units that move", text, table=move_rows(result, UNITS))


def generators(result: Result) -> Section:
    every = result.generators.assign(own_epsilon=GENERATOR.epsilons(result))
    is_responding = every["alpha"] > LEAST_SHARE
    units = every
    text = (
        f"{plural(len(every), 'unit')} in service, giving {megawatts(every['p_mw'].sum())} at the {_planned(result)}."
    )
    if len(every) > UNITS:
        order = every.assign(share=every["alpha"].where(is_responding, 0), size=every["p_mw"].abs())
        running = order[is_responding | (order["size"] > NEGLIGIBLE_MW)]
        units = every.loc[running.nlargest(UNITS, ["share", "size"]).index].sort_index()
        which = "respond most, and then give most" if len(running) > UNITS else "are not idle"
        text += f" These are the {len(units)} that {which}; generators.csv has all."
    if is_responding.any():
        text += " α is a unit's share of the response to the errors."

    reserves = {"Reserve, MW": "reserve_mw"}
    if is_bounded(result):
        reserves = {"Reserve up, MW": "reserve_up_mw", "Reserve down, MW": "reserve_down_mw"}
    case, rows = result.model.case, units["generator"].to_numpy(int) - 1
    columns = {
        "Unit": marked(generator_names(units), column_or_nan(units, "above_epsilon")),
        "Name": unit_names(case, units["generator"]),
        "Output, MW": in_mw(units["p_mw"]),
        "Output, MVAr": in_mw(column_or_nan(units, "q_mvar")),
        "Voltage, p.u.": [f"{value:.3f}".replace("nan", "–") for value in column_or_nan(units, "vm_pu")],
        "Pmin": in_mw(units["p_min_mw"]),
        "Pmax": in_mw(units["p_max_mw"]),
        "α": [percent(share) if share > LEAST_SHARE else "–" for share in units["alpha"]],
        **{
            heading: in_mw(column_or_nan(units, column).where(units["alpha"] > LEAST_SHARE))
            for heading, column in reserves.items()
        },
        "May respond": _terms(result, rows),
        "Its ε": list(map(level, units["own_epsilon"])) if every["own_epsilon"].nunique() > 1 else [],
        "Deterministic, MW": in_mw(column_or_nan(units, "baseline_p_mw")),
    }
    return Section("The dispatch", text, table=without_empty(columns))


def _planned(result: Result) -> str:
    return "scheduled wind" if is_bounded(result) else "forecast"


def _terms(result: Result, rows: Iterable[int]) -> list[str]:
    """On what terms each of these units may respond; nothing if the generator table sets none."""
    units, found = result.model.case.generators, []
    for row in rows:
        terms = ["yes"]
        if np.isfinite(units.max_reserve_mw[row]):
            terms.append(f"up to {megawatts(units.max_reserve_mw[row])}")
        if units.reserve_cost[row]:
            terms.append(f"at {money(units.reserve_cost[row])} $/MWh")
        if units.response_group[row] >= 0:
            terms.append(f"group {units.response_group[row] + 1}")
        found.append(", ".join(terms) if units.responds[row] else "no")
    return [] if set(found) == {"yes"} else found


def responses(result: Result) -> Section | None:
    units = result.generators
    if not units["alpha"].any():
        return None
    may = result.model.case.generators.responds[units["generator"].to_numpy(int) - 1]
    may = may & (units["p_max_mw"] > units["p_min_mw"]).to_numpy()
    text = (
        f"When the farms together give Ω MW more than the {_planned(result)}, each generator gives α·Ω less. "
        f"Of {plural(len(units), 'unit')}, {may.sum():,} may respond and {(units['alpha'] > LEAST_SHARE).sum():,} do."
    )
    if "reserve_mw" in units:
        held = f"{megawatts(units['reserve_mw'].sum())} of reserve"
        if is_bounded(result):
            up, down = (megawatts(units[f"reserve_{side}_mw"].sum()) for side in ("up", "down"))
            held = f"{up} of reserve upward and {down} downward"
        price = f", for {money(result.reserve_cost)} $/h" if result.reserve_cost else ""
        text += f" They hold {held}{price}."
    return Section("Who responds", text, response(result))


def shedding(result: Result) -> Section | None:
    every = rows_with(result.buses, "shed_mw")
    if every.empty:
        return None
    buses, case = every.head(ROWS), result.model.case
    load = case.buses.consumed_mw[positions(case.buses.number, buses["bus"].to_numpy())]
    columns = {
        "Bus": bus_labels(case, buses["bus"]),
        "Shed, MW": in_mw(buses["shed_mw"]),
        "Its load, MW": in_mw(load),
        "Share": list(map(percent, ratio(buses["shed_mw"].to_numpy(), load, np.nan))),
        "Deterministic, MW": in_mw(column_or_nan(buses, "baseline_shed_mw")),
    }
    text = f"{megawatts(every['shed_mw'].sum())} is shed ahead of time, at {money(result.options['shed_cost'])} $/MWh."
    return Section("Load that is shed", text + first_of(ROWS, len(every), "buses.csv"), table=without_empty(columns))


def curtailment(result: Result) -> Section | None:
    every = rows_with(result.wind, "curtailed_mw")
    if every.empty or is_bounded(result):
        return None
    farms = every.head(ROWS)
    columns = {
        "Farm": list(map(str, farms["name"])),
        "Bus": bus_labels(result.model.case, farms["bus"]),
        "Curtailed, MW": in_mw(farms["curtailed_mw"]),
        "Forecast, MW": in_mw(farms["forecast_mw"]),
        "Share": list(map(percent, farms["curtailed_mw"] / farms["forecast_mw"])),
        "Deterministic, MW": in_mw(column_or_nan(farms, "baseline_curtailed_mw")),
    }
    text = (
        f"{megawatts(every['curtailed_mw'].sum())} of the forecast is curtailed ahead of time, at "
        f"{money(result.options['curtail_cost'])} $/MWh. The errors stay as they are."
    )
    text += first_of(ROWS, len(every), "wind.csv")
    return Section("Wind that is curtailed", text, table=without_empty(columns))


def farms_and_caps(result: Result) -> Section | None:
    if not (is_bounded(result) and len(result.wind)):
        return None
    farms = bounded_farms(result).head(ROWS)
    is_capped = farms["is_capped"]
    columns = {
        "Farm": list(map(str, farms["name"])),
        "Forecast, MW": in_mw(farms["forecast_mw"]),
        "Cap, MW": in_mw(farms["cap_mw"].where(is_capped)),
        "Spills, MW": in_mw(farms["curtailed_mw"].where(is_capped)),
        "At its cap": list(map(percent, farms["capped_share"].where(is_capped))),
        "Delivers from": in_mw(farms["low_mw"]),
        "to": in_mw(farms["high_mw"]),
        "Expected, MW": in_mw(farms["expected_mw"]),
        "Capacity, MW": in_mw(farms["capacity_mw"]),
    }
    text = (
        "A farm delivers the wind that there is, up to its cap, and is scheduled at its forecast or its cap, whichever "
        "is less. A cap above the forecast spills only a surplus, for which the grid then needs no room."
    )
    text += first_of(ROWS, len(result.wind), "wind.csv")
    return Section("Each farm's range and cap", text, caps(result), without_empty(columns))


def weighted_sums(result: Result, kind: LimitKind) -> Section:
    """Interfaces, and any other kind of limit on a weighted sum."""
    every = kind.rows(result).assign(own_epsilon=kind.epsilons(result))
    order = [name for name in ("above_epsilon", "shadow_price", "risk") if name in every]
    shown = every.sort_values(order, ascending=False, kind="stable").head(ROWS)
    columns = {
        kind.noun.capitalize(): marked(map(str, shown[kind.noun]), column_or_nan(shown, "above_epsilon")),
        "Flow, MW": in_mw(shown["flow_mw"]),
        "Min": in_mw(column_or_nan(shown, "lower_mw")),
        "Max": in_mw(column_or_nan(shown, "upper_mw")),
        "σ, MW": in_mw(column_or_nan(shown, "std_mw")),
        "Costs, $/h a MW": list(map(money, column_or_nan(shown, "shadow_price"))),
        "Its ε": list(map(level, shown["own_epsilon"])),
        "Risk": list(map(percent, column_or_nan(shown, "risk"))),
        "Rate": list(map(percent, column_or_nan(shown, "violation_rate"))),
    }
    terms = "branch flows" if kind == INTERFACE else "branch flows and generator outputs"
    text = f"Each limits a weighted sum of {terms}." + first_of(ROWS, len(every), f"{kind.table}.csv")
    return Section(kind.table.replace("_", " ").capitalize(), text, table=without_empty(columns))


def hvdc_links(result: Result) -> Section | None:
    if result.dc_lines.empty:
        return None
    every = result.dc_lines.assign(name=link_names(result), price=column_or_nan(result.dc_lines, "shadow_price"))
    links = every.sort_values("price", ascending=False, kind="stable").head(ROWS)
    columns = {
        "Link": list(links["name"]),
        "Sent, MW": in_mw(links["flow_mw"]),
        "Received, MW": in_mw(links["received_mw"]),
        "Min": in_mw(column_or_nan(links, "lower_mw")),
        "Max": in_mw(column_or_nan(links, "upper_mw")),
        "Costs, $/h a MW": list(map(money, links["price"])),
        "Deterministic, MW": in_mw(column_or_nan(links, "baseline_flow_mw")),
    }
    text = "A link is scheduled ahead of time, and does not follow the errors."
    return Section("HVDC links", text + first_of(ROWS, len(every), "dc_lines.csv"), table=without_empty(columns))
