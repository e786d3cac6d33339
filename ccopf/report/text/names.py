"""What limits and elements are called: by their numbers, and by the case's own names where it has them."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from ccopf.network.case import Case
from ccopf.network.grid import positions
from ccopf.network.identifiers import branch_buses
from ccopf.network.names import row_name, winding_name
from ccopf.results.kinds import GENERATOR, LimitKind
from ccopf.results.result import Result
from ccopf.results.series import Series

LONGEST = 32  # characters of a name that are shown


def bus_names(case: Case, numbers: Iterable[int]) -> list[str]:
    """Empty for a bus with none."""
    rows = positions(case.buses.number, np.fromiter(numbers, dtype=np.int64))
    return _picked(case.place.bus_name if case.place else (), rows.tolist())


def bus_labels(case: Case, numbers: Iterable[int]) -> list[str]:
    """Such as "101 Abel"."""
    numbers = list(numbers)
    return [f"{number} {name}".strip() for number, name in zip(numbers, bus_names(case, numbers), strict=True)]


def unit_names(case: Case, rows: Iterable[int]) -> list[str]:
    """For 1-based rows: each unit's name and fuel, as far as the case gives them. Its bus's name stands in."""
    at = [row - 1 for row in rows]
    own = _picked(case.place.generator_name if case.place else (), at)
    sites = bus_names(case, case.generators.bus[at])
    names = [f"at {site}" if site and not name else name for name, site in zip(own, sites, strict=True)]
    fuels = _picked(case.place.generator_fuel if case.place else (), at)
    return [", ".join(filter(None, parts)) for parts in zip(names, fuels, strict=True)]


def unit_labels(series: Series, rows: Iterable[int]) -> list[str]:
    """For 1-based rows: each unit's own name, or else its identifiers or its row."""
    rows = list(rows)
    if series.model is None:
        return [f"generator {row}" for row in rows]
    own = own_names(series, GENERATOR, pd.DataFrame({"generator": rows}, dtype=int))
    return [name or row_name(series.model.case, False, row - 1) for row, name in zip(rows, own, strict=True)]


def line_names(case: Case, rows: Iterable[int]) -> list[str]:
    """For 1-based rows: each branch's own name, or else those of its two buses."""
    at = [row - 1 for row in rows]
    own = _picked(case.place.branch_name if case.place else (), at)
    starts, ends = (bus_names(case, buses[at]) for buses in branch_buses(case)[:2])
    return [
        name or (f"{start} – {end}" if start and end else "")
        for name, start, end in zip(own, starts, ends, strict=True)
    ]


def own_names(run: Result | Series, kind: LimitKind, rows: pd.DataFrame) -> list[str]:
    """What the case calls some rows of this kind's table; empty where it does not say."""
    case = run.model.case if run.model else None
    if case and case.place and kind.noun == "branch":
        return line_names(case, rows["branch"])
    if case and case.place and kind.of_generator:
        return _picked(case.place.generator_name, (rows["generator"] - 1).tolist())
    return [""] * len(rows)


def _picked(names: tuple[str, ...], rows: list[int]) -> list[str]:
    found = [names[row] if names and row >= 0 else "" for row in rows]
    return [name if len(name) <= LONGEST else name[: LONGEST - 1] + "…" for name in found]


def branch_names(branches: pd.DataFrame) -> list[str]:
    if "circuit" in branches:
        is_winding = branches.reindex(columns=["third_bus"])["third_bus"].notna()
        buses = branches["from_bus"].astype(str)
        if "from_name" in branches:
            buses = buses + " " + branches["from_name"].astype(str)
        return list(map(winding_name, branches["element"], buses, is_winding))
    ends = zip(_labels(branches, "branch"), branches["from_bus"], branches["to_bus"], strict=True)
    return [f"{label} ({start}→{end})" for label, start, end in ends]


def generator_names(generators: pd.DataFrame) -> list[str]:
    if "id" in generators:
        return list(generators["element"])
    labels = _labels(generators, "generator")
    if "store_name" in generators:
        stores = zip(generators["store_name"], labels, strict=True)
        labels = [label if pd.isna(store) else store for store, label in stores]
    places = zip(labels, generators["bus"], strict=True)
    return [f"{label} (bus {bus})" for label, bus in places]


def link_names(result: Result) -> list[str]:
    origins, names = result.model.case.origins, []
    for link in result.dc_lines.itertuples():
        label = origins.dc_lines[link.dc_line - 1] if origins.dc_lines else f"link {link.dc_line}"
        names.append(f"{label} ({link.from_bus}→{link.to_bus})")
    return names


def element_names(kind: LimitKind, rows: pd.DataFrame) -> list[str]:
    """Of some rows of this kind's table. A column `own_name` takes the place of the buses."""
    if rows.empty:
        return []
    if kind.of_store:
        return list(map(str, rows["name"]))
    if kind.noun != "branch" and not kind.of_generator:
        return [f"{kind.noun} {key}" for key in rows[kind.noun]]
    names = generator_names(rows) if kind.of_generator else branch_names(rows)
    if "own_name" not in rows:
        return names
    labels = names if "id" in rows or "circuit" in rows else _labels(rows, kind.noun)
    choices = zip(labels, rows["own_name"], names, strict=True)
    return [f"{label} ({own})" if own else name for label, own, name in choices]


def limit_names(kind: LimitKind, rows: pd.DataFrame) -> list[str]:
    names = element_names(kind, rows)
    if kind.after_outage:
        return [f"{name} after {outage}" for name, outage in zip(names, _worst_outages(rows), strict=True)]
    return [kind.lead + name for name in names]


def _worst_outages(rows: pd.DataFrame) -> pd.Series:
    """The model's worst outage for each limit, unless the count found fault with the limit."""
    nothing = pd.Series(None, index=rows.index, dtype=object)
    modelled, counted = (rows.get(name, nothing).astype(object) for name in ("worst_outage", "worst_counted_outage"))
    is_modelled = modelled.notna() & (modelled != "") & (rows.get("outage_above_epsilon", nothing) != 1)
    chosen = modelled.where(is_modelled, counted)
    return chosen.where(chosen.notna() & (chosen != ""), "an outage")


def _labels(table: pd.DataFrame, noun: str) -> list[str]:
    """The user's own elements for a pandapower network, and else the rows."""
    if "element" in table:
        return [f"{element} {index}" for element, index in zip(table["element"], table["element_index"], strict=True)]
    return [f"{noun} {row}" for row in table[noun]]
