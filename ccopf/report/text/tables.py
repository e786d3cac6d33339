"""The small tables that the terminal and the report both show, as rows of text under a heading."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ccopf.report.text.notes import branch_names, generator_names, interface_names
from ccopf.report.text.section import Rows
from ccopf.report.text.wording import level, money, percent
from ccopf.results.kinds import CAPABILITY, REACTIVE, LimitKind, kinds_of
from ccopf.results.result import Baseline, Result, is_ac
from ccopf.results.series import Series, SeriesBaseline
from ccopf.study.response import BASELINE, has_baseline

LISTED = 2000  # of each kind of limit
_COLUMNS = {  # of `riskiest`, and what they are called in a result's tables
    "risk": "risk",
    "rate": "violation_rate",
    "low": "violation_rate_low",
    "high": "violation_rate_high",
    "flagged": "above_epsilon",
    "overload": "max_overload_mw",
    "price": "shadow_price",
    "linear": "linear_violation_rate",
    "fit": "fit_violation_rate",
    "worst_case": "worst_case_risk",
}


def comparison(result: Result) -> Rows:
    """This dispatch beside the deterministic one."""
    validation, baseline = result.validation, result.baseline
    sides = result, baseline or Baseline("absent")
    rows: Rows = [("", "This dispatch", "Deterministic")]
    rows += _cost_rows("Cost", [(side.cost, side.penalty_cost) for side in sides])

    kinds = kinds_of(result)
    groups = {
        f"Worst {name}": [kind for kind in kinds if kind.name == name] for name in ("branch", "generator", "interface")
    }
    groups["Worst after an outage"] = [kind for kind in kinds if kind.after_outage]
    measures = {"risk": "risk", "rate": "violation_rate"} if validation else {"risk": "risk"}
    for heading, members in groups.items():
        for measure, column in measures.items():
            own, other = (_worst(result, members, side, column) for side in ("", BASELINE))
            if own is not None:
                rows.append((f"{heading}, {measure}", percent(own), percent(other)))
    if validation:
        rates = (validation.any_violation_rate, baseline.any_violation_rate if baseline else None)
        rows.append(("Any limit, rate", *map(percent, rates)))
    return rows if has_baseline(result) else [row[:2] for row in rows]


def mean_cost_rows(sides: Sequence[Series | SeriesBaseline]) -> Rows:
    """A column for each of these seasons of dispatches."""
    rows = _cost_rows("Mean cost", [(side.mean_cost, side.mean_penalty_cost) for side in sides])
    if any(side.mean_realised_cost is not None for side in sides):
        heading = f"Mean realised cost{' before penalties' * (len(rows) > 1)}, $/h"
        rows.append((heading, *(money(side.mean_realised_cost) for side in sides)))
    return rows


def _cost_rows(heading: str, sides: Sequence[tuple[float | None, float | None]]) -> Rows:
    """From each side's cost and penalty: their sum, and then the penalties if there are any."""
    totals = [money(None if cost is None else cost + (penalty or 0)) for cost, penalty in sides]
    if not any(round(penalty or 0, 2) for _, penalty in sides):
        return [(f"{heading}, $/h", *totals)]
    penalties = [money(penalty) for _, penalty in sides]
    return [(f"{heading} with penalties, $/h", *totals), ("Of that, penalties", *penalties)]


def _worst(result: Result, kinds: list[LimitKind], side: str, column: str) -> float | None:
    """The highest value in this column of these kinds' tables, or None if they have no such column."""
    found = [kind.rows(result).get(side + kind.prefix + column) for kind in kinds]
    present = [values.to_numpy(float) for values in found if values is not None]
    return float(np.nanmax(np.concatenate([[0.0], *present]))) if present else None


def riskiest(result: Result, count: int) -> pd.DataFrame:
    """The limits with the highest risk or rate for their ε, with one row for units that stand alike."""
    found = pd.concat([_at_risk(result, kind) for kind in kinds_of(result)], ignore_index=True)
    found["flagged"] = found["flagged"] == 1
    return found.sort_values(["flagged", "score"], ascending=False, kind="stable").head(count)


def limit_figures(result: Result, kind: LimitKind) -> pd.DataFrame:
    """A row for each limit of this kind. Its score is its risk or rate as a share of its own ε."""
    limits = pd.DataFrame({name: kind.column(result, column) for name, column in _COLUMNS.items()})
    limits["epsilon"] = kind.epsilons(result)
    limits["score"] = limits[["risk", "rate"]].max(axis=1) / limits["epsilon"]
    return limits


def _at_risk(result: Result, kind: LimitKind) -> pd.DataFrame:
    limits = limit_figures(result, kind)
    limits = limits[limits["score"] > 1e-3].nlargest(LISTED, "score")
    names = limit_names(kind, kind.rows(result).iloc[limits.index])
    limits = limits.assign(name=names, kind=kind.name)
    if not kind.of_generator:
        return limits

    risk, rate = (limits["risk"] / limits["epsilon"]).fillna(0), limits["rate"].fillna(0)
    alike = limits.groupby([limits["epsilon"], risk.round(2), rate.round(3)])["risk"]
    others = alike.transform("size") - 1
    names = [name + f" and {more} like it" * bool(more) for name, more in zip(names, others, strict=True)]
    return limits.assign(name=names)[alike.cumcount() == 0]


def limit_names(kind: LimitKind, rows: pd.DataFrame) -> list[str]:
    if kind.table == "buses":
        return [f"voltage at bus {bus}" for bus in rows["bus"]]
    if kind.table == "interfaces":
        return interface_names(rows)
    names = generator_names(rows) if kind.of_generator else branch_names(rows)
    if kind.after_outage:
        return [f"{name} after {outage}" for name, outage in zip(names, _worst_outages(rows), strict=True)]
    lead = {REACTIVE: "MVAr of ", CAPABILITY: "capability of "}.get(kind, "angle of " * bool(kind.prefix))
    return [lead + name for name in names]


def _worst_outages(rows: pd.DataFrame) -> pd.Series:
    """The model's worst outage for each limit, unless the count found fault with the limit."""
    nothing = pd.Series(None, index=rows.index, dtype=object)
    modelled, counted = (rows.get(name, nothing).astype(object) for name in ("worst_outage", "worst_counted_outage"))
    is_modelled = modelled.notna() & (modelled != "") & (rows.get("outage_above_epsilon", nothing) != 1)
    chosen = modelled.where(is_modelled, counted)
    return chosen.where(chosen.notna(), "an outage")


def farm_rows(result: Result, count: int) -> Rows:
    """What was fitted to each farm's past errors, for the most uncertain."""
    farms = result.wind.loc[sorted(result.wind["std_mw"].nlargest(count).index)]
    rows: Rows = [("Farm", "Bus", "Forecast, MW", "Fitted bias, MW", "Fitted σ, MW")]
    for farm in farms.itertuples():
        rows.append((str(farm.name), str(farm.bus), *map(money, (farm.forecast_mw, farm.bias_mw, farm.std_mw))))
    return rows


def limit_rows(result: Result, count: int, brief: bool = False) -> Rows:
    limits, is_tested = riskiest(result, count), result.validation is not None
    unit, is_calibrated = "MVA" if is_ac(result) else "MW", result.options["calibrate"]

    def amounts(column: str) -> list[str]:
        return [
            "–" if np.isnan(value) else f"{value:,.2f}" if value < 100 else f"{value:,.0f}" for value in limits[column]
        ]

    columns = {
        "Riskiest limits": [
            name + " ▲" * flagged for name, flagged in zip(limits["name"], limits["flagged"], strict=True)
        ],
        "Risk, in sample" if is_calibrated else "Risk": list(map(percent, limits["risk"])),
    }
    if (limits["epsilon"] != result.epsilon).any():
        columns["ε"] = list(map(level, limits["epsilon"]))
    for heading, column in (("Worst case", "worst_case"), ("Rate on fit", "fit"), ("Linear rate", "linear")):
        if limits[column].notna().any() and not is_calibrated and not (brief and column == "fit"):
            columns[heading] = list(map(percent, limits[column]))
    if is_tested:
        columns["AC rate" if is_ac(result) else "Rate"] = list(map(percent, limits["rate"]))
        columns["95% interval"] = [
            f"{percent(low)[:-1]}–{percent(high)}" for low, high in zip(limits["low"], limits["high"], strict=True)
        ]
    if is_tested and limits["overload"].notna().any() and not (brief and len(columns) > 4):
        columns[f"Max over, {unit}"] = amounts("overload")
    if not (brief and is_tested):
        columns[f"Shadow price, $/{unit}h"] = amounts("price")
    return [tuple(columns), *zip(*columns.values(), strict=True)]
