"""How a dispatch differs from the one in the case's file, and what was assumed of that one."""

import numpy as np
import pandas as pd

from ccopf.report.text.names import generator_names, unit_names
from ccopf.report.text.phrases import megawatts, plural
from ccopf.report.text.rows import Rows, in_mw, without_empty
from ccopf.results.result import Result, is_own_dispatch

LEAST_MOVE_MW = 0.005
NAMED = 3


def is_redispatch(result: Result) -> bool:
    return result.options.get("redispatch_cost") is not None and "move_mw" in result.generators


def moved_units(result: Result) -> pd.DataFrame:
    """The largest move first."""
    size = result.generators["move_mw"].abs()
    return result.generators.loc[size[size >= LEAST_MOVE_MW].sort_values(ascending=False, kind="stable").index]


def moves_text(result: Result) -> tuple[str, str]:
    """A headline, and the sentences under it."""
    units = moved_units(result)
    if units.empty:
        return "No unit moves", "Every set point stays at the case's Pg."
    move = units["move_mw"]
    up, down = move.clip(lower=0).sum(), -move.clip(upper=0).sum()
    headline = f"{plural(len(units), 'unit')} {'moves' if len(units) == 1 else 'move'}"
    first = zip(generator_names(units.head(NAMED)), move, strict=False)
    parts = [f"{name} {'up' if mw > 0 else 'down'} {megawatts(abs(mw))}" for name, mw in first]
    if len(units) > NAMED:
        parts.append(f"and {len(units) - NAMED:,} more")
    detail = "; ".join(parts)
    detail = f"{detail[0].upper()}{detail[1:]}."
    if abs(up - down) >= LEAST_MOVE_MW:
        detail += (
            f" The net {megawatts(abs(up - down))} {'up' if up > down else 'down'} balances the load and the wind."
        )
    return f"{headline}, {megawatts(up)} up and {megawatts(down)} down", detail


def move_rows(result: Result, count: int) -> Rows:
    units = moved_units(result).head(count)
    columns = {
        "Unit": generator_names(units),
        "Name": unit_names(result.model.case, units["generator"]),
        "In the case, MW": in_mw(units["case_p_mw"]),
        "New, MW": in_mw(units["p_mw"]),
        "Move, MW": in_mw(units["move_mw"]),
    }
    return without_empty(columns)


def dispatch_text(result: Result) -> str:
    """Where a dispatch came from, unless it is simply the cheapest."""
    if is_redispatch(result):
        price = result.options["redispatch_cost"]
        return f"The cost is {price:g} $/MWh for each MW moved from the case's Pg. Each unit's α is chosen freely."
    if not is_own_dispatch(result):
        return ""
    weights = result.model.case.generators.own_alpha[result.generators["generator"].to_numpy(int) - 1]
    rule = "by its APF column" if np.nansum(weights) > 0 else "in proportion to Pmax − Pmin"
    return f"The case's own Pg; nothing was optimised. The units respond {rule}."
