"""A dispatch, or a season of them, beside the deterministic one."""

from collections.abc import Sequence

import numpy as np

from ccopf.report.text.phrases import cost_and_penalty, money, percent
from ccopf.report.text.rows import Rows
from ccopf.report.text.totals import total_cost
from ccopf.results.kinds import BRANCH_AFTER_OUTAGE, kinds_of
from ccopf.results.result import Baseline, Result
from ccopf.results.series import Series, SeriesBaseline
from ccopf.study.response import BASELINE, has_baseline


def comparison(run: Result | Series) -> Rows:
    """It has one column of figures if there is no deterministic dispatch to compare with."""
    if isinstance(run, Series):
        rows, has_other = _of_season(run), run.baseline is not None
    else:
        rows, has_other = _cost_rows("Cost", [run, run.baseline or Baseline("absent")]), has_baseline(run)
        rows = [] if run.cost is None else rows
    rows = [("", "This dispatch", "Deterministic"), *rows, *_worst_rows(run)]
    if run.validation:
        rows.append(("Any limit, rate", percent(run.validation.any_violation_rate), percent(baseline_any_rate(run))))
    return rows if has_other else [row[:2] for row in rows]


def baseline_any_rate(run: Result | Series) -> float | None:
    """How often some limit failed under the deterministic dispatch."""
    counted = run.baseline.validation if isinstance(run.baseline, SeriesBaseline) else run.baseline
    return counted.any_violation_rate if counted else None


def _of_season(series: Series) -> Rows:
    sides: list[Series | SeriesBaseline] = [series, series.baseline] if series.baseline else [series]
    rows = _cost_rows("Mean cost", sides)
    if any(side.mean_realised_cost is not None for side in sides):
        heading = "Mean realised cost before penalties, $/h" if len(rows) > 1 else "Mean realised cost, $/h"
        if series.tested_periods < series.optimal_periods:
            heading += ", where tested"
        rows.append((heading, *(money(side.mean_realised_cost) for side in sides)))
    if "hours" in series.periods:
        rows.insert(0, ("Total cost, $", *(money(total_cost(series, side)) for side in ("", BASELINE)[: len(sides)])))
    if series.options.get("commit"):
        rows.append(("Starts", *(f"{side.starts or 0:,}" for side in sides)))
        rows.append(("Largest gap", *(percent(side.gap) for side in sides)))
    return [("Periods with a dispatch", *(f"{side.optimal_periods:,}" for side in sides)), *rows]


def _cost_rows(heading: str, sides: Sequence[Result | Baseline | Series | SeriesBaseline]) -> Rows:
    """Each side's cost with its penalties, and then the penalties if there are any."""
    costs = list(map(cost_and_penalty, sides))
    totals = [money(None if cost is None else cost + penalty) for cost, penalty in costs]
    if not any(penalty for _, penalty in costs):
        return [(f"{heading}, $/h", *totals)]
    penalties = [money(None if cost is None else penalty) for cost, penalty in costs]
    return [(f"{heading} with penalties, $/h", *totals), ("Of that, penalties", *penalties)]


def _worst_rows(run: Result | Series) -> Rows:
    rows: Rows = []
    measures = {"risk": "risk", "rate": "violation_rate"} if run.validation else {"risk": "risk"}
    for group in dict.fromkeys(kind.summary for kind in kinds_of(run) if not kind.ac_only):
        heading = "Worst after an outage" if group == BRANCH_AFTER_OUTAGE.summary else f"Worst {group}"
        for measure, column in measures.items():
            own, other = (_worst(run, group, column, side) for side in ("", BASELINE))
            if own is not None:
                rows.append((f"{heading}, {measure}", percent(own), percent(other)))
    return rows


def _worst(run: Result | Series, group: str, column: str, side: str) -> float | None:
    """The highest value of the kinds in this group, or None if they have no such column."""
    if isinstance(run, Series):  # its tables lack the baseline's rates after outages
        counted = (run.baseline and run.baseline.validation) if side else run.validation
        return getattr(counted, f"max_{group}_{column}", None)
    found = [kind.rows(run).get(side + kind.prefix + column) for kind in kinds_of(run) if kind.summary == group]
    present = [values.to_numpy(float) for values in found if values is not None]
    return float(np.nanmax(np.concatenate([[0.0], *present]))) if present else None
