"""The sections of a season's report. Their size hardly grows with the number of periods."""

import numpy as np
import pandas as pd

from ccopf.report.figures import season
from ccopf.report.html import period_sections, plan_sections
from ccopf.report.html.page import Section
from ccopf.report.text.comparison import comparison
from ccopf.report.text.periods import least_unsafe, times_of
from ccopf.report.text.phrases import baseline_text, plural
from ccopf.report.text.plans import is_coupled
from ccopf.report.text.rows import first_of, in_mw, without_empty
from ccopf.report.text.season import congested, season_limit_rows, season_limits
from ccopf.results.kinds import ENERGY, RAMP
from ccopf.results.series import Series

LIMITS, RUNS, WORST = 12, 25, 8
SPANNING = 3  # of the ramps, and of the stores' energy, whatever their rank


def _runs(periods: pd.DataFrame, alike: pd.Series) -> tuple[dict[str, list[str]], pd.DataFrame, int]:
    """Neighbours that are `alike` make one row. Returns the first rows' columns, their first periods, and the count."""
    is_start = ((periods["period"].diff() != 1) | (alike != alike.shift())).to_numpy()
    starts = np.flatnonzero(is_start)
    ends = np.append(starts[1:], len(periods)) - 1
    first, last = periods.iloc[starts[:RUNS]], periods.iloc[ends[:RUNS]]
    spans = zip(first["period"], last["period"], strict=True)
    columns = {
        "Periods": [str(start) if start == end else f"{start} to {end}" for start, end in spans],
        "How many": [f"{count:,}" for count in (ends - starts + 1)[:RUNS]],
        "From": times_of(first),
    }
    return columns, first, len(starts)


def _without_dispatch(series: Series) -> Section | None:
    periods = series.periods[series.periods["status"] != "optimal"]
    if periods.empty:
        return None
    causes = periods["cause"].fillna("").astype(str).str.replace("_", " ")
    causes = causes.where(causes != "", periods["status"].replace("failed", "the solver failed"))
    columns, first, count = _runs(periods, causes)
    columns["Why, in the first of them"] = list(first["message"].fillna(causes).astype(str))
    tally = "; ".join(f"{cause}, {number:,}" for cause, number in causes.value_counts().items())
    text = f"By cause: {tally}." + first_of(RUNS, count, "periods.csv")
    return Section(f"{plural(len(periods), 'period')} with no dispatch", text, table=without_empty(columns))


def _gave_way(series: Series) -> Section | None:
    periods = series.periods[least_unsafe(series)]
    if periods.empty:
        return None
    blame = periods["message"].fillna("").astype(str)
    columns, first, count = _runs(periods, blame != "")
    columns["To blame, in the first of them"] = list(blame[first.index])
    text = "No dispatch kept the learned margins here. They were narrowed until one did, so the risk is higher."
    if is_coupled(series):
        text = "No schedule of these periods' plan keeps every limit at its ε. This is the one that falls least short."
    if periods["violated_limits"].notna().any():
        text += f" Some limit failed in {(periods['violated_limits'] > 0).sum():,} of them."
    heading = f"{plural(len(periods), 'period')} with the least unsafe dispatch"
    return Section(heading, text + first_of(RUNS, count, "periods.csv"), table=without_empty(columns))


def _running_rates(series: Series) -> Section | None:
    if not series.tested_periods:
        return None
    text = (
        "Each curve is the share of the tested periods so far in which a limit failed. It should settle at or under ε."
    )
    if series.epsilon_outage is not None:
        text += " The limits after outages are in the table below."
    return Section("Running rates against ε", text, season.running_rates(series))


def _limits(series: Series) -> Section | None:
    every = season_limits(series)
    if every.empty:
        return None
    network = congested(every)
    chosen = [*every.index[every["score"] > 0][:LIMITS], *network["binding_rate"].nlargest(LIMITS // 2).index]
    chosen += list(every[every["kind"].isin([RAMP.name, ENERGY.name])].groupby("kind").head(SPANNING).index)
    limits = every[every.index.isin(chosen)] if chosen else every.head(LIMITS)
    text = "Those that failed most for their ε, and the network limits that bind most often. The CSV files have all."
    if series.sampled:
        text += " A limit's rate on the drawn days is that of its worst period."
    if limits["flagged"].any():
        text += " ▲ marks a rate that is above its ε by more than chance explains."
    return Section("Limits over the season", text, table=season_limit_rows(series, limits))


def _cost(series: Series) -> Section:
    text = "The expected cost is the mean over the modelled errors."
    if series.tested_periods:
        text += " The realised cost is at the actuals."
    if series.options.get("commit"):
        text += " The chart leaves out the starts and stops."
    return Section("Cost over time", text, season.season_cost(series), period_sections.cost_rows(series))


def _congestion(series: Series) -> Section:
    text = "A branch binds where its limit, with its margin, holds the dispatch back."
    return Section("Congestion over time", text, season.season_congestion(series))


def _violations(series: Series) -> Section | None:
    if not series.tested_periods:
        return None
    periods = series.periods[series.periods["violated_limits"] > 0].nlargest(WORST, "max_overload_mw")
    if periods.empty:
        return Section("Violations over time", "No limit failed in any tested period.")
    columns = {
        "The worst periods": list(map(str, periods["period"])),
        "Time": times_of(periods),
        "Limits broken": [f"{count:,.0f}" for count in periods["violated_limits"]],
        "Max over, MW": in_mw(periods["max_overload_mw"]),
        "Wind forecast, MW": in_mw(periods["wind_forecast_mw"]),
        "Wind actual, MW": in_mw(periods["wind_actual_mw"]),
    }
    return Section("Violations over time", "", season.season_violations(series), without_empty(columns))


def _comparison(series: Series) -> Section | None:
    if series.baseline is None:
        return None
    text = baseline_text(series)
    if series.learn:
        text += " Its bias is never learned."
    text += " Each column is over the periods in which that dispatch exists."
    return Section("Beside the deterministic dispatch", text, table=comparison(series))


WITH_NO_DISPATCH = (_without_dispatch, period_sections.files, period_sections.headings)
WITH_A_DISPATCH = (
    period_sections.ahead,
    _without_dispatch,
    _gave_way,
    period_sections.shedding,
    period_sections.generation,
    plan_sections.commitment,
    plan_sections.reserve,
    plan_sections.storage,
    _cost,
    period_sections.prices,
    period_sections.curtailment,
    _running_rates,
    _limits,
    _congestion,
    _violations,
    _comparison,
    period_sections.files,
    period_sections.headings,
)
