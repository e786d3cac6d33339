"""What a season adds up to, in MWh and $, and the schedule of the periods that await their actuals."""

import numpy as np
import pandas as pd

from ccopf.report.text.names import unit_labels
from ccopf.report.text.periods import by_period, least_unsafe, over_time, times_of
from ccopf.report.text.phrases import megawatt_hours, money, plural
from ccopf.report.text.rows import NEGLIGIBLE_MW, Rows, column_or_nan, in_mw, without_empty
from ccopf.results.kinds import table_of
from ccopf.results.series import Series

SOURCES = 7  # fuels or units with a column of their own
WIND, STORES, SHED, OTHERS = "wind farms", "stores", "shed load", "other units"


def total_cost(series: Series, side: str = "") -> float:
    """In $: generation, penalties and starts. `side` is "baseline_" for the deterministic dispatch."""
    periods = series.periods
    rate = column_or_nan(periods, f"{side}cost") + column_or_nan(periods, f"{side}penalty_cost").fillna(0)
    return over_time(series, rate) + column_or_nan(periods, f"{side}startup_cost").sum()


def supply(series: Series) -> pd.DataFrame:
    """The MW of each period by fuel, or by unit if the case names no fuels; and of wind, stores and shed load."""
    periods, units = series.periods, by_period(series, "p_mw")
    fuels = column_or_nan(series.generators, "fuel").fillna("").astype(str)
    rows = series.generators["generator"]
    labels = fuels.replace("", OTHERS).tolist() if fuels.any() else unit_labels(series, rows)
    label_of = dict(zip(rows.astype(str), labels, strict=True))
    source, names = pd.factorize(units.columns.map(label_of))
    order = np.argsort(source, kind="stable")
    firsts = np.flatnonzero(np.diff(source[order], prepend=-1))
    sources = pd.DataFrame(np.add.reduceat(np.nan_to_num(units.to_numpy(float))[:, order], firsts, 1), columns=names)

    largest = sources.drop(columns=OTHERS, errors="ignore").abs().sum().nlargest(SOURCES).index
    found = {label: sources[label] for label in largest} | {OTHERS: sources.drop(columns=largest).sum(axis=1)}
    found[WIND] = periods.get("wind_scheduled_mw", periods["wind_forecast_mw"] - periods["curtailed_mw"])
    if len(storage := table_of(series, "storage")):
        found[STORES] = periods["period"].map(storage.groupby("period")["p_mw"].sum())
    found[SHED] = periods["shed_mw"]
    table = pd.DataFrame(found)[periods["status"] == "optimal"].reindex(periods.index)
    return table.loc[:, (table.abs() > NEGLIGIBLE_MW).any()]


def amounts_text(series: Series) -> str:
    """What is shed and curtailed, in sentences."""
    periods = series.periods
    shed, sentences = periods["shed_mw"] > NEGLIGIBLE_MW, []
    if shed.any():
        amount = megawatt_hours(over_time(series, periods["shed_mw"])) if "hours" in periods else "Some"
        sentences.append(f"{amount} of load is shed, in {plural(int(shed.sum()), 'period')}.")
    else:
        is_whole = series.optimal_periods == len(periods)
        sentences.append("No load is shed." if is_whole else "Where there is a dispatch, no load is shed.")
    if (curtailed := over_time(series, periods["curtailed_mw"])) > NEGLIGIBLE_MW:
        fate = "expected to be spilled by the caps" if series.options.get("bounded") else "curtailed"
        sentences.append(f"{megawatt_hours(curtailed)} of wind is {fate}.")
    return " ".join(sentences)


def schedule_rows(series: Series) -> Rows:
    """A row for each period."""
    periods, prices = series.periods, by_period(series, "price")
    states = periods["status"].map({"optimal": "", "infeasible": "no dispatch", "failed": "solver failed"})

    def if_any(column: str) -> list[str]:
        values = column_or_nan(periods, column)
        return in_mw(values) if (values > NEGLIGIBLE_MW).any() else []

    columns = {
        "Period": list(map(str, periods["period"])),
        "Time": times_of(periods),
        "Note": list(states.mask(least_unsafe(series), "least unsafe")),
        "Shed, MW": if_any("shed_mw"),
        "Cost, $/h": list(map(money, periods["cost"] + column_or_nan(periods, "penalty_cost").fillna(0))),
        "Load, MW": in_mw(column_or_nan(periods, "load_mw")),
        "Wind forecast, MW": if_any("wind_forecast_mw"),
        "Curtailed, MW": if_any("curtailed_mw"),
        "Units on": [f"{count:.0f}".replace("nan", "–") for count in column_or_nan(periods, "units_on")],
        "Starts, $": list(map(money, column_or_nan(periods, "startup_cost"))),
        "Lowest price, $/MWh": list(map(money, prices.min(axis=1))),
        "Highest": list(map(money, prices.max(axis=1))),
    }
    return without_empty(columns)
