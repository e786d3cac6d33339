"""The small tables that the terminal and the report both show, as rows of text under a heading."""

import numpy as np
import pandas as pd

from ccopf.report.verdict import verdict
from ccopf.report.wording import level, money, percent
from ccopf.study.kinds import kinds_of
from ccopf.study.result import Result, is_ac
from ccopf.study.sweep import Sweep

Rows = list[tuple[str, ...]]


def comparison(result: Result) -> Rows:
    """This dispatch beside the deterministic one."""
    own = result.summary | (result.summary["validation"] or {})
    sides = {"This dispatch": own}
    if result.baseline and result.baseline.status == "optimal":
        sides["Deterministic"] = own["baseline"]
    measures = {
        "Worst branch, risk": "max_branch_risk",
        "Worst branch, rate": "max_branch_violation_rate",
        "Worst generator, risk": "max_generator_risk",
        "Worst generator, rate": "max_generator_violation_rate",
        "Any limit, rate": "any_violation_rate",
    }
    rows: Rows = [("", *sides), ("Cost, $/h", *(money(side["cost"]) for side in sides.values()))]
    return rows + [
        (name, *(percent(side[key]) for side in sides.values())) for name, key in measures.items() if key in own
    ]


def riskiest(result: Result, count: int) -> pd.DataFrame:
    """The limits with the highest risk or rate, with one row for units that stand alike."""
    parts = []
    for kind in kinds_of(result):
        table = getattr(result, kind.table)
        columns = {
            "risk": "risk",
            "rate": "violation_rate",
            "low": "violation_rate_low",
            "high": "violation_rate_high",
            "flagged": "above_epsilon",
        }
        if not kind.prefix:
            columns |= {
                "overload": "max_overload_mw",
                "price": "shadow_price",
                "linear": "linear_violation_rate",
                "fit": "fit_violation_rate",
                "worst_case": "worst_case_risk",
            }
        part = pd.DataFrame(
            {name: table.get(kind.prefix + column, np.nan) for name, column in columns.items()}, dtype=float
        )
        part["score"] = part[["risk", "rate"]].max(axis=1)
        epsilon = kind.epsilon(result)
        part = part[part["score"] > epsilon / 1000].nlargest(2000, "score")
        rows = table.loc[part.index]
        if kind.table == "branches":
            names = [f"{kind.name} {r.branch} ({r.from_bus}→{r.to_bus})" for r in rows.itertuples()]
        elif kind.table == "generators":
            names = [
                f"{'MVAr of ' * bool(kind.prefix)}generator {r.generator} (bus {r.bus})" for r in rows.itertuples()
            ]
        else:
            names = [f"voltage at bus {bus}" for bus in rows["bus"]]
        part = part.assign(name=names, kind=kind.name, epsilon=epsilon)
        if kind.of_generator:
            alike = part.groupby([(part["risk"] / part["epsilon"]).round(2), part["rate"].fillna(0).round(3)])["risk"]
            others = alike.transform("size") - 1
            part = part.assign(
                name=[name + f" and {more} like it" * bool(more) for name, more in zip(names, others, strict=True)]
            )[alike.cumcount() == 0]
        parts.append(part)
    found = pd.concat(parts, ignore_index=True)
    found["flagged"] = found["flagged"] == 1
    return found.sort_values(["flagged", "score"], ascending=False, kind="stable").head(count)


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
    for heading, column in (("Worst case", "worst_case"), ("Rate on fit", "fit"), ("Linear rate", "linear")):
        if limits[column].notna().any() and not is_calibrated and not (brief and column == "fit"):
            columns[heading] = list(map(percent, limits[column]))
    if is_tested:
        columns["AC rate" if is_ac(result) else "Rate"] = list(map(percent, limits["rate"]))
        columns["95% interval"] = [
            f"{percent(low)[:-1]}–{percent(high)}" for low, high in zip(limits["low"], limits["high"], strict=True)
        ]
    if is_tested and not (brief and len(columns) > 4):
        columns[f"Max over, {unit}"] = amounts("overload")
    if not (brief and is_tested):
        columns[f"Shadow price, $/{unit}h"] = amounts("price")
    return [tuple(columns), *zip(*columns.values(), strict=True)]


def sweep_rows(sweep: Sweep) -> Rows:
    promise = {"good": "held", "bad": "broken", "open": "untested"}
    rows: Rows = [
        (
            "Formulation",
            "ε",
            "β",
            "Cost, $/h",
            "Premium",
            "Branch risk",
            "Branch rate",
            "Gen. rate",
            "Any rate",
            "Promise",
        )
    ]
    for point, row in zip(sweep.points, sweep.table.itertuples(), strict=True):
        rates = (
            row.max_branch_risk,
            row.max_branch_violation_rate,
            row.max_generator_violation_rate,
            row.any_violation_rate,
        )
        state = promise[verdict(point)[0]] if point.status == "optimal" else point.status
        state = "none" if point.formulation == "deterministic" and point.status == "optimal" else state
        rows.append(
            (
                point.formulation,
                level(point.epsilon),
                f"{point.beta:g}" if point.beta else "",
                money(row.cost),
                money(row.premium),
                *map(percent, rates),
                state,
            )
        )
    return rows if sweep.table["beta"].notna().any() else [row[:2] + row[3:] for row in rows]
