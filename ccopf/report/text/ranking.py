"""A result's limits, ranked by what they cost."""

import numpy as np
import pandas as pd

from ccopf.report.text.names import line_names, unit_names
from ccopf.report.text.notes import NEGLIGIBLE_MW
from ccopf.report.text.section import FAILED, Rows, without_empty
from ccopf.report.text.tables import limit_figures, limit_names
from ccopf.report.text.wording import level, money, percent
from ccopf.results.kinds import BRANCH, GENERATOR, LimitKind, kinds_of
from ccopf.results.result import Result, is_ac

LEAST_PRICE = 0.005  # $/h a MW; a limit that is worth less does not count as binding
RISKIEST_ROWS = 3  # shown whatever they cost
GENERATOR_ROWS = 5  # most cheap units stand at their maximum, and would crowd out the network


def ranked_limits(result: Result) -> pd.DataFrame:
    """Every limit that binds or is at risk: the dearest first, and then the riskiest for its ε."""
    parts = [_of_kind(result, kind) for kind in kinds_of(result)]
    if "shadow_price" in result.dc_lines:
        parts.append(_links(result))
    limits = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
    limits["rank"] = limits["price"].where(limits["binds"], 0.0)
    return limits.sort_values(["rank", "score"], ascending=False, kind="stable")


def ranked_rows(result: Result, count: int) -> tuple[Rows, int]:
    """The first `count` limits, with the riskiest and up to as many that failed; and the number left out."""
    every = ranked_limits(result)
    is_crowding = every["of_generator"] & (every.groupby(["of_generator", "binds"]).cumcount() >= GENERATOR_ROWS)
    is_failed = every["flagged"]
    is_shown = ~is_crowding & ((~is_crowding).cumsum() <= count)
    worst_failed = every["score"][is_failed].nlargest(count).index
    riskiest = every["score"].nlargest(RISKIEST_ROWS).index
    limits = every[is_shown | every.index.isin([*worst_failed, *riskiest])]

    unit, is_calibrated = "MVA" if is_ac(result) else "MW", result.options["calibrate"]
    intervals = zip(limits["low"], limits["high"], strict=True)
    columns = {
        "Limit": [name + FAILED * flag for name, flag in zip(limits["name"], limits["flagged"], strict=True)],
        "Name": list(limits["own_name"]),
        f"Costs, $/h a {unit}": list(map(money, limits["price"])),
        "Its ε": ["–" if np.isnan(value) else level(value) for value in limits["epsilon"]],
        "Risk, in sample" if is_calibrated else "Risk": list(map(percent, limits["risk"])),
        "Worst case": list(map(percent, limits["worst_case"])),
        "Rate on fit": [] if is_calibrated else list(map(percent, limits["fit"])),
        "Linear rate": list(map(percent, limits["linear"])),
        "AC rate" if is_ac(result) else "Rate": list(map(percent, limits["rate"])),
        "95% interval": ["–" if np.isnan(low) else f"{percent(low)[:-1]}–{percent(high)}" for low, high in intervals],
        f"Max over, {unit}": list(map(money, limits["overload"])),
    }
    return without_empty(columns), len(every) - len(limits)


def _of_kind(result: Result, kind: LimitKind) -> pd.DataFrame:
    limits, table = limit_figures(result, kind), kind.rows(result)
    limits["flagged"] = limits["flagged"] == 1
    if kind == GENERATOR:
        # Nobody can widen the limit that keeps an idle unit from consuming. One with no range is only an input.
        is_idle = (table["p_min_mw"] == 0) & (table["p_mw"].abs() < NEGLIGIBLE_MW)
        limits.loc[((table["p_max_mw"] == table["p_min_mw"]) | is_idle).to_numpy(), "price"] = np.nan
    limits["binds"] = limits["price"] >= LEAST_PRICE
    limits = limits[limits["binds"] | limits["flagged"] | (limits["score"] > 0.01)]
    rows, case = table.iloc[limits.index], result.model.case

    own_names = [""] * len(rows)
    if kind.table == BRANCH.table:
        own_names = line_names(case, rows["branch"])
    elif kind.of_generator:
        own_names = unit_names(case, rows["generator"])
    return limits.assign(name=limit_names(kind, rows), own_name=own_names, of_generator=kind.of_generator)


def link_names(result: Result) -> list[str]:
    origins, names = result.model.case.origins, []
    for link in result.dc_lines.itertuples():
        label = origins.dc_lines[link.dc_line - 1] if origins.dc_lines else f"link {link.dc_line}"
        names.append(f"{label} ({link.from_bus}→{link.to_bus})")
    return names


def _links(result: Result) -> pd.DataFrame:
    """A link is scheduled, so its limit has a price but no risk."""
    links = pd.DataFrame({"name": link_names(result), "price": result.dc_lines["shadow_price"].to_numpy()})
    links = links[links["price"] >= LEAST_PRICE]
    return links.assign(own_name="", binds=True, flagged=False, of_generator=False, score=0.0)
