"""Coupled periods in words: the plans, who runs when, and how near the cheapest the schedule is."""

import numpy as np
import pandas as pd

from ccopf.report.text.names import unit_labels
from ccopf.report.text.periods import by_period, over_time
from ccopf.report.text.phrases import money, percent, plural
from ccopf.report.text.rows import Notes
from ccopf.results.kinds import kinds_of, table_of
from ccopf.results.series import Series
from ccopf.results.validation import Validation

FIXED_PRICES = "Prices are those of the fixed commitment, so they need not cover starts and no-load costs."


def is_coupled(series: Series) -> bool:
    return "plan" in series.periods


def coupling_text(series: Series) -> str:
    if not is_coupled(series):
        return "Each is solved alone, with no ramps, storage or commitment."
    options = series.options
    count = series.periods["plan"].nunique()
    text = "They are decided together" if count == 1 else f"They are decided {options['horizon']:,} at a time"
    if options["lookahead"]:
        text += f", with up to {options['lookahead']:,} more in view"
    return f"{text}. Errors an hour apart have a correlation of {options['autocorrelation']:.2g}."


def plan_notes(series: Series) -> Notes:
    notes = []
    if series.options.get("commit") and series.optimal_periods:
        notes += [("Commitment", _commitment(series)), ("Optimality", _optimality(series))]
    if series.sampled:
        notes.append(("Drawn days", _drawn_days(series, series.sampled)))
    return notes


def _commitment(series: Series) -> str:
    fewest, most = series.periods["units_on"].agg(["min", "max"])
    running = f"{most:,.0f}" if fewest == most else f"{fewest:,.0f} to {most:,.0f}"
    text = (
        f"{plural(series.starts or 0, 'start')}. Of {plural(by_period(series, 'on').shape[1], 'unit')} that can be "
        f"switched, {running} run."
    )
    if (only := for_uncertainty(series)).any(axis=None):
        hours = over_time(series, only.sum(axis=1))
        text += f" For {hours:,g} unit-hours, a unit runs that the deterministic schedule has off."
    return f"{text} {FIXED_PRICES}"


def _drawn_days(series: Series, sampled: Validation) -> str:
    groups = dict.fromkeys(kind.summary for kind in kinds_of(series))
    rates = {group: getattr(sampled, f"max_{group}_violation_rate", None) for group in groups}
    listed = ", ".join(f"{group} {percent(rate)}" for group, rate in rates.items() if rate is not None)
    text = f"The worst rates in any period, on {plural(sampled.samples, 'day')} of the model's errors: {listed}."
    return f"{text} Learned margins follow the actuals, so this does not test them." if series.learn else text


def _optimality(series: Series) -> str:
    if series.gap is None or not np.isfinite(series.gap):
        return "No lower bound on the cost is known."
    text = f"The largest gap of a plan to its lower bound is {percent(series.gap)}."
    if series.cost_lower_bound is not None:
        text = f"The lower bound on the cost is {money(series.cost_lower_bound)} $, a gap of {percent(series.gap)}."
    if series.options.get("bounded") and series.options.get("curtail_cost") is not None:
        text += " That is at these caps, which a local search chose."
    return text


def for_uncertainty(series: Series) -> pd.DataFrame:
    """Like `on`: where a unit runs that the deterministic schedule has off. Empty if there is none to compare with.

    Units of one size at one bus can take each other's place, so only as many of them count as the schedule has more.
    """
    on, other = by_period(series, "on"), by_period(series, "baseline_on")
    if on.empty or other.empty or series.model is None:
        return pd.DataFrame()
    units, rows = series.model.case.generators, on.columns.astype(int) - 1
    alike = [units.bus[rows], units.p_min[rows], units.p_max[rows]]
    more = (on - other.reindex(columns=on.columns)).astype(float).T
    is_extra = more == 1
    return (is_extra & (is_extra.groupby(alike).cumsum() <= more.groupby(alike).transform("sum"))).T


def switched_names(series: Series, columns: pd.Index) -> list[str]:
    """Of some columns of `on`."""
    return unit_labels(series, columns.astype(int))


def stores_by_size(series: Series) -> pd.DataFrame:
    stores = table_of(series, "stores")
    return stores.sort_values("energy_mwh", ascending=False, kind="stable") if len(stores) else stores
