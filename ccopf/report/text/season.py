"""A season in words and rows: its notes, its limits, and their violations over time."""

import numpy as np
import pandas as pd

from ccopf.arrays import Bools, Floats
from ccopf.report.text.limits import limit_figures, with_names
from ccopf.report.text.periods import awaiting_actuals, tested_periods, times_of
from ccopf.report.text.phrases import LOCAL_SEARCH, is_judged_on_drawn_days, level, megawatts, money, percent, plural
from ccopf.report.text.plans import coupling_text, is_coupled, plan_notes
from ccopf.report.text.rows import Notes, Rows, column_or_nan, in_mw, marked, rows_with, without_empty
from ccopf.report.text.totals import amounts_text, total_cost
from ccopf.results.kinds import ENERGY, kinds_of
from ccopf.results.series import Series

SHOWN_PERIODS = 5


def season_notes(series: Series) -> Notes:
    periods = series.periods
    counts = [f"{series.optimal_periods:,} optimal", f"{series.infeasible_periods:,} infeasible"]
    if is_coupled(series) and series.least_unsafe_periods:
        counts[0] += f" ({series.least_unsafe_periods:,} of them in a least unsafe schedule)"
    if series.failed_periods:
        counts.append(f"{series.failed_periods:,} failed")
    span = f"{_period_name(periods.iloc[[0]])} to {_period_name(periods.iloc[[-1]])}"
    notes = [("Periods", f"{span}: {', '.join(counts)}. {coupling_text(series)}")]
    if series.optimal_periods and "hours" in periods and awaiting_actuals(series) < len(periods):
        notes.append(("Totals", f"The expected cost is {money(total_cost(series))} $. {amounts_text(series)}"))
    notes += plan_notes(series)
    if validation := series.validation:
        worth = plural(round(validation.effective_samples), "independent one")
        notes.append(("Tested", f"{plural(validation.samples, 'period')} met the actual wind, worth {worth}."))
    if series.learn:
        text = f"The margins follow the record, and see each actual {plural(series.delay or 0, 'period')} late."
        if not is_coupled(series):
            text += f" They had to give way in {plural(series.least_unsafe_periods, 'period')}."
        notes.append(("Learning", text))
    for heading, column in (("Shed load", "shed_mw"), ("Curtailed", "curtailed_mw")):
        if "hours" not in periods and (count := len(rows_with(periods, column))):  # or else the totals say it
            mean, most = megawatts(periods[column].mean()), megawatts(periods[column].max())
            notes.append((heading, f"In {plural(count, 'period')}: up to {most}, and {mean} in the mean period."))
    # A least unsafe schedule has a cause in the periods that are to blame.
    for cause, alike in periods[periods["cause"].fillna("") != ""].groupby("cause", sort=False):
        listed = ", ".join(map(str, alike["period"][:SHOWN_PERIODS]))
        if len(alike) > SHOWN_PERIODS:
            listed += ", …"
        text = f"{plural(len(alike), 'period')} ({listed}). In the first: {alike['message'].iloc[0]}"
        notes.append((str(cause).replace("_", " ").capitalize(), text))
    return notes


def _period_name(period: pd.DataFrame) -> str:
    number, time = period["period"].iloc[0], times_of(period)[0]
    return f"{number} ({time})" if time else str(number)


def season_alerts(series: Series) -> list[str]:
    """The periods that the answers leave out, or that were less safe than the rest."""
    count, found = len(series.periods), []
    if lacking := count - series.optimal_periods:
        kinds = {"infeasible": series.infeasible_periods, "where the solver failed": series.failed_periods}
        split = " and ".join(f"{number:,} {kind}" for kind, number in kinds.items() if number)
        found.append(
            f"No dispatch in {lacking:,} of {plural(count, 'period')} ({percent(lacking / count)}): {split}. "
            "The costs and rates leave them out."
        )
        if series.infeasible_periods and series.options.get("bounded"):
            found[-1] += f" {LOCAL_SEARCH}"
    if series.least_unsafe_periods:
        lack = "no schedule kept every limit at its ε" if is_coupled(series) else "no dispatch kept the learned margins"
        found.append(
            f"In {plural(series.least_unsafe_periods, 'period')}, {lack}, so the least unsafe one was taken. "
            "The costs and rates count them."
        )
    return found


def season_limits(series: Series) -> pd.DataFrame:
    """Every limit that ever bound or failed, those that broke the promise first, and then the worst for its ε."""
    parts = []
    for kind in kinds_of(series):
        limits = limit_figures(series, kind)
        limits = limits[(limits["rate"] > 0) | (limits["binding_rate"] > 0) | limits["flagged"]]
        # In `violations`, a weighted sum goes by its place in its table, and an element by its row in the case.
        rows = limits.index + 1 if kind.sums else column_or_nan(kind.rows(series), kind.noun).to_numpy()[limits.index]
        parts.append(with_names(limits, series, kind).assign(row=rows))
    order = ["flagged", "score", "binding_rate"]
    return pd.concat(parts, ignore_index=True).sort_values(order, ascending=False, kind="stable")


def season_limit_rows(series: Series, limits: pd.DataFrame) -> Rows:
    """Of some of `season_limits`."""
    is_drawn = is_judged_on_drawn_days(series)
    unit = "MW or MWh" if (limits["kind"] == ENERGY.name).any() else "MW"
    columns = {
        "Limit": marked(limits["name"], limits["flagged"]),
        "Its ε": list(map(level, limits["epsilon"])),
        "Rate": [] if is_drawn else list(map(percent, limits["rate"])),
        "Drawn days": list(map(percent, limits["sampled"])),
        "Rate ÷ ε": list(map(money, limits["score"])),
        "Binds": list(map(percent, limits["binding_rate"])),
        f"Max over, {unit}": in_mw(limits["overload"]),
        "Deterministic rate": list(map(percent, limits["baseline_rate"])),
    }
    return without_empty(columns)


def congested(limits: pd.DataFrame) -> pd.DataFrame:
    """Of a season's limits, those of the network that ever bind."""
    return limits[~limits["of_generator"] & (limits["binding_rate"] > 0)]


def running_rate(series: Series, kind: str, row: int) -> Floats:
    """After each tested period, the share of those so far in which this limit failed."""
    violations = series.violations
    own = violations["period"][(violations["kind"] == kind) & (violations["row"].astype(str) == str(row))]
    return running_share(tested_periods(series)["period"].isin(own).to_numpy())


def running_share(happened: Bools) -> Floats:
    return np.cumsum(happened) / np.arange(1, len(happened) + 1)
