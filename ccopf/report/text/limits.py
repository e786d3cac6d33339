"""The limits of a solve or a season in one table, whatever their kind, and the columns that show them."""

import numpy as np
import pandas as pd

from ccopf.choices import AC_FORMULATIONS
from ccopf.report.text.names import element_names, limit_names, own_names
from ccopf.report.text.phrases import is_judged_on_drawn_days, level, money, percent
from ccopf.report.text.rows import Rows, marked, without_empty
from ccopf.results.kinds import Columns, LimitKind, kinds_of
from ccopf.results.result import Result
from ccopf.results.series import Series

LISTED = 2000  # of each kind of limit
LEAST_SHARE = 1e-3  # of the system's ε: a limit with less risk is not worth showing
SHARES_SHOWN = 15
_COLUMNS = {  # of `limit_figures`, and what they are called in a result's tables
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
    "allowed": "allowed_risk",
    "binding_rate": "binding_rate",
    "sampled": "sampled_rate",
    "sampled_flagged": "sampled_above_epsilon",
    "baseline_rate": "baseline_violation_rate",
}


def limit_figures(run: Result | Series, kind: LimitKind) -> pd.DataFrame:
    """A row for each limit of this kind. Its score is its risk or rate as a share of its own ε."""
    limits: Columns = {name: kind.column(run, column) for name, column in _COLUMNS.items()}
    # Drawn days are no test of learned margins.
    fails_on_drawn_days = (limits.pop("sampled_flagged") == 1) & (not (isinstance(run, Series) and run.learn))
    limits["flagged"] = (limits["flagged"] == 1) | fails_on_drawn_days
    is_in_table = isinstance(run, Series) and not kind.after_outage  # a season keeps no case to look ε up in
    limits["epsilon"] = kind.rows(run)["epsilon"].to_numpy(float) if is_in_table else kind.epsilons(run)
    if isinstance(run, Series):  # only some of its kinds have a risk, so none is ranked by that
        limits["risk"] = np.full(len(limits["risk"]), np.nan)
        if is_judged_on_drawn_days(run):
            limits["rate"] = limits["sampled"]
    return pd.DataFrame(limits | {"score": np.fmax(limits["risk"], limits["rate"]) / limits["epsilon"]})


def with_names(limits: pd.DataFrame, run: Result | Series, kind: LimitKind) -> pd.DataFrame:
    """Some rows of `limit_figures`, with what they are. Naming every limit of a large grid would be slow."""
    rows = kind.rows(run).iloc[limits.index]
    if isinstance(run, Series):  # a solve's report has a column for these
        rows = rows.assign(own_name=own_names(run, kind, rows))
    names = pd.Series(limit_names(kind, rows), limits.index, dtype=object)
    of_generator = kind.of_generator or kind.of_store
    return limits.assign(name=names, kind=kind.name, of_generator=of_generator, after_outage=kind.after_outage)


def riskiest(run: Result | Series, count: int) -> pd.DataFrame:
    """The limits with the highest risk or rate for their ε, with one row for units that stand alike."""
    found = pd.concat([_at_risk(run, kind) for kind in kinds_of(run)], ignore_index=True)
    return found.sort_values(["flagged", "score"], ascending=False, kind="stable").head(count)


def _at_risk(run: Result | Series, kind: LimitKind) -> pd.DataFrame:
    limits = limit_figures(run, kind)
    limits = with_names(limits[limits["score"] > 1e-3].nlargest(LISTED, "score"), run, kind)
    if not kind.of_generator:
        return limits

    risk, rate = (limits["risk"] / limits["epsilon"]).fillna(0), limits["rate"].fillna(0)
    alike = limits.groupby([limits["epsilon"], risk.round(2), rate.round(3)])["risk"]
    others = alike.transform("size") - 1
    names = [f"{name} and {more} like it" if more else name for name, more in zip(limits["name"], others, strict=True)]
    return limits.assign(name=names)[alike.cumcount() == 0]


def largest_shares(result: Result) -> pd.DataFrame:
    """The limits that took most of a system-wide ε."""
    parts = []
    for kind in kinds_of(result):
        limits = limit_figures(result, kind)
        limits = limits[limits["risk"] > LEAST_SHARE * (result.system_epsilon or 0)]
        # The generators all follow the total error, so one stands for them.
        shown = with_names(limits.nlargest(1 if kind.of_generator else SHARES_SHOWN, "risk"), result, kind)
        if kind.after_outage and len(shown):  # a share is the model's, whichever outage was counted the worst
            rows = kind.rows(result).iloc[shown.index]
            pairs = zip(element_names(kind, rows), rows["worst_outage"], strict=True)
            shown["name"] = [f"{name} without {lost}" for name, lost in pairs]
        if kind.of_generator and len(limits) > 1:
            shown["name"] += f", worst of {len(limits):,}"
        parts.append(shown)
    return pd.concat(parts, ignore_index=True).sort_values("risk", ascending=False, kind="stable").head(SHARES_SHOWN)


def flow_unit(run: Result | Series) -> str:
    return "MVA" if run.formulation in AC_FORMULATIONS else "MW"


def rate_columns(run: Result | Series, limits: pd.DataFrame) -> dict[str, list[str]]:
    """For a table of these limits. A column with no figures is all dashes, which `without_empty` leaves out."""
    is_calibrated = run.options.get("calibrate")
    intervals = zip(limits["low"], limits["high"], strict=True)
    return {
        "Risk, in sample" if is_calibrated else "Risk": list(map(percent, limits["risk"])),
        "Worst case": list(map(percent, limits["worst_case"])),
        "Rate on fit": [] if is_calibrated else list(map(percent, limits["fit"])),
        "Linear rate": list(map(percent, limits["linear"])),
        "AC rate" if run.formulation in AC_FORMULATIONS else "Rate": list(map(percent, limits["rate"])),
        "95% interval": ["–" if np.isnan(low) else f"{percent(low)[:-1]}–{percent(high)}" for low, high in intervals],
    }


def limit_rows(result: Result, count: int) -> Rows:
    """The riskiest limits, in few enough columns for a terminal."""
    limits, unit = riskiest(result, count), flow_unit(result)
    (risk, risks), *rates = rate_columns(result, limits).items()
    columns = {"Riskiest limits": marked(limits["name"], limits["flagged"], " ▲"), risk: risks}
    if (limits["epsilon"] != result.epsilon).any():
        columns["ε"] = list(map(level, limits["epsilon"]))
    columns |= {heading: cells for heading, cells in rates if heading != "Rate on fit" and set(cells) - {"–"}}
    if result.validation is None:
        columns[f"Shadow price, $/{unit}h"] = list(map(_amount, limits["price"]))
    elif len(columns) <= 4:
        columns[f"Max over, {unit}"] = list(map(_amount, limits["overload"]))
    return without_empty(columns)


def _amount(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else money(value)
