"""report.html for a season."""

import shlex

import numpy as np
import pandas as pd

from ccopf.options.declared import Options, Sampling
from ccopf.options.option import flag
from ccopf.report.figures import season
from ccopf.report.html.page import render_page
from ccopf.report.html.schedule_sections import in_mw
from ccopf.report.text import wording
from ccopf.report.text.phrases import BASELINE_PLAN
from ccopf.report.text.section import FAILED, Rows, Section, first_of, picture, without_empty
from ccopf.report.text.series_limits import least_unsafe, season_limits
from ccopf.report.text.summary import series_top
from ccopf.report.text.tables import mean_cost_rows
from ccopf.report.text.wording import level, percent, plural
from ccopf.results.series import Series

LIMITS, RUNS, WORST = 12, 25, 8


def series_report(series: Series) -> str:
    """The page, as text. Its size hardly grows with the number of periods."""
    parts = [_without_dispatch, _least_unsafe]
    if series.optimal_periods:
        parts += [_running_rates, _limits, _cost, _congestion, _violations, _comparison]
    sections = [section for part in parts if (section := part(series))]
    top = series_top(series)
    return render_page(top, _notes(series), sections, _command(series), series.options, series.provenance)


def _notes(series: Series) -> list[tuple[str, str]]:
    periods = series.periods
    text = f"{_named(periods.iloc[[0]])} to {_named(periods.iloc[[-1]])}."
    text += (
        f" {series.optimal_periods:,} have a dispatch, and {series.tested_periods:,} of those met their actual wind."
    )
    notes = [("Periods", f"{text} Each is solved alone: ramps, storage and commitment are not modelled.")]
    if series.learn:
        notes.append(("Learning", f"The margins follow the record, and see each actual {series.delay} periods late."))
    for heading, column in (("Shed load", "shed_mw"), ("Curtailed", "curtailed_mw")):
        if column in periods and (count := int((periods[column] > 1e-4).sum())):
            mean, most = (wording.megawatts(mw) for mw in (periods[column].mean(), periods[column].max()))
            notes.append((heading, f"In {plural(count, 'period')}: up to {most}, and {mean} in the mean period."))
    return notes


def _named(period: pd.DataFrame) -> str:
    time = _times(period)[0]
    return f"{period['period'].iloc[0]}" + f" ({time})" * bool(time)


def _times(periods: pd.DataFrame) -> list[str]:
    return ["" if pd.isna(time) else str(time) for time in periods.get("time", [""] * len(periods))]


def _command(series: Series) -> str:
    """The options of a solve as its own report writes them, and then the season's."""
    of_a_solve = {"case", *vars(Options()), *vars(Sampling())}
    shared = {name: value for name, value in series.options.items() if name in of_a_solve}
    if not (series.options.get("load_std") or series.system_epsilon):  # nothing is drawn, and a seed is refused
        shared.pop("seed", None)
    words = ["--periods", f"{series.periods['period'].iloc[0]}:{series.periods['period'].iloc[-1]}"]
    for name, value in series.options.items():
        is_idle = value is None or value is False or (name == "delay" and not series.learn)
        if name not in (*of_a_solve, "periods") and not is_idle:
            words += [flag(name)] if value is True else [flag(name), str(value)]
    solve = wording.command("series", {"case": series.case, "epsilon": series.epsilon} | shared)
    return f"{solve} {shlex.join([*words, '--out', 'season'])}"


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
        "From": _times(first),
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


def _least_unsafe(series: Series) -> Section | None:
    periods = series.periods[least_unsafe(series)]
    if periods.empty:
        return None
    columns, _, count = _runs(periods, periods["status"])
    text = "No dispatch kept the learned margins here. They were narrowed until one did, so the risk is higher."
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
    return Section("Running rates against ε", text, picture(season.running_rates(series)))


def _limits(series: Series) -> Section | None:
    every = season_limits(series)
    if every.empty:
        return None
    network = every[~every["kind"].str.startswith("generator") & (every["binding_rate"] > 0)]
    chosen = [*every.index[every["score"] > 0][:LIMITS], *network["binding_rate"].nlargest(LIMITS // 2).index]
    limits = every[every.index.isin(chosen)] if chosen else every.head(LIMITS)
    flags = limits["above_epsilon"] == 1
    columns = {
        "Limit": [name + FAILED * flag for name, flag in zip(limits["name"], flags, strict=True)],
        "Its ε": list(map(level, limits["epsilon"])),
        "Rate": list(map(percent, limits["violation_rate"])),
        "Rate ÷ ε": ["–" if np.isnan(score) else f"{score:,.2f}" for score in limits["score"]],
        "Binds": list(map(percent, limits["binding_rate"])),
        "Max over, MW": in_mw(limits["max_overload_mw"]),
        "Deterministic rate": list(map(percent, limits["baseline_violation_rate"])),
    }
    text = "Those that failed most for their ε, and the network limits that bind most often. The CSV files have all."
    return Section("Limits over the season", text, table=without_empty(columns))


def _cost(series: Series) -> Section:
    text = "The expected cost is the mean over the modelled errors. The realised cost is at the actual wind."
    return Section("Cost over time", text, picture(season.season_cost(series)))


def _congestion(series: Series) -> Section:
    return Section("Congestion over time", picture=picture(season.season_congestion(series)))


def _violations(series: Series) -> Section | None:
    if not series.tested_periods:
        return None
    periods = series.periods[series.periods["violated_limits"] > 0].nlargest(WORST, "max_overload_mw")
    if periods.empty:
        return Section("Violations over time", "No limit failed in any tested period.")
    columns = {
        "The worst periods": list(map(str, periods["period"])),
        "Time": _times(periods),
        "Limits broken": [f"{count:,.0f}" for count in periods["violated_limits"]],
        "Max over, MW": in_mw(periods["max_overload_mw"]),
        "Wind forecast, MW": in_mw(periods["wind_forecast_mw"]),
        "Wind actual, MW": in_mw(periods["wind_actual_mw"]),
    }
    return Section("Violations over time", "", picture(season.season_violations(series)), without_empty(columns))


def _comparison(series: Series) -> Section | None:
    other = series.baseline
    if other is None:
        return None
    rows: Rows = [
        ("", "This dispatch", "Deterministic"),
        ("Periods with a dispatch", f"{series.optimal_periods:,}", f"{other.optimal_periods:,}"),
        *mean_cost_rows([series, other]),
    ]
    for heading, name in (
        ("Worst branch, rate", "max_branch_violation_rate"),
        ("Worst generator, rate", "max_generator_violation_rate"),
        ("Worst interface, rate", "max_interface_violation_rate"),
        ("Worst after an outage, rate", "max_outage_violation_rate"),
        ("Any limit, rate", "any_violation_rate"),
    ):
        rows.append((heading, *(percent(getattr(side, name, None)) for side in (series.validation, other.validation))))
    text = BASELINE_PLAN + " Its bias is never learned." * series.learn
    text += " Each column is over the periods in which that dispatch exists."
    return Section("Beside the deterministic dispatch", text, table=[row for row in rows if row[1:] != ("–", "–")])
