"""What a season schedules, period by period, and the files that it was read from."""

import numpy as np
import pandas as pd

from ccopf.report.figures import schedule
from ccopf.report.figures.caps import season_caps
from ccopf.report.html.page import Section
from ccopf.report.text.inputs import column_rows, file_rows
from ccopf.report.text.names import bus_labels
from ccopf.report.text.periods import awaiting_actuals, by_period, last_periods, over_time, span_text
from ccopf.report.text.phrases import money, percent
from ccopf.report.text.plans import FIXED_PRICES
from ccopf.report.text.rows import NEGLIGIBLE_MW, Rows, column_or_nan, first_of, in_mw, without_empty
from ccopf.report.text.totals import schedule_rows, supply, total_cost
from ccopf.results.series import Series

PERIODS, ROWS, HEADINGS = 96, 12, 2000


def ahead(series: Series) -> Section | None:
    if not (count := awaiting_actuals(series)):
        return None
    part = last_periods(series, count)
    shown = last_periods(series, min(count, PERIODS))
    text = "These periods have no actuals yet. p_mw.csv and alpha.csv hold each unit's set point and share."
    if count > PERIODS:
        text += f" The table has the last {PERIODS} of {count:,}; periods.csv has all."
    is_drawn = part.optimal_periods and count < len(series.periods)  # or else the next section draws the same
    figure = schedule.season_generation(series, count) if is_drawn else None
    heading = f"The schedule for {span_text(part.periods)}"
    return Section(heading, text, figure, schedule_rows(shown), is_folded=count > 24)


def generation(series: Series) -> Section:
    periods, figure = series.periods, schedule.season_generation(series)
    if "hours" not in periods:
        return Section("Generation", figure=figure)
    load = over_time(series, periods["load_mw"].where(periods["status"] == "optimal"))
    sources = supply(series)
    energy = {str(label): over_time(series, mw) for label, mw in sources.items()} | {"the load": load}
    columns = {
        "Source": list(energy),
        "MWh": in_mw(energy.values()),
        "Of the load": [percent(mwh / load) if load > 0 and mwh >= 0 else "–" for mwh in energy.values()],
    }
    text = "As scheduled, over the periods with a dispatch."
    if (sources < -NEGLIGIBLE_MW).any(axis=None):
        text += " What lies below zero is consumed, and the table's figures are net of it."
    return Section("Generation", text, figure, without_empty(columns))


def cost_rows(series: Series) -> Rows | None:
    """The parts of the total in $, if there are several."""
    periods = series.periods
    if "hours" not in periods:
        return None
    parts = {
        "Starts and stops": column_or_nan(periods, "startup_cost").sum(),
        "Penalties": over_time(series, periods["penalty_cost"]),
    }
    rows = [(name, money(dollars)) for name, dollars in parts.items() if round(dollars, 2)]
    if not rows:
        return None
    generation = ("Generation", money(over_time(series, periods["cost"])))
    return [("Expected cost", "$"), generation, *rows, ("Total", money(total_cost(series)))]


def prices(series: Series) -> Section | None:
    table = by_period(series, "price").dropna(axis=1, how="all")
    if table.empty or series.model is None:
        return None
    means = table.mean().sort_values(kind="stable")
    shown = table[means.index[np.unique(np.linspace(0, len(means) - 1, 5).round().astype(int))]]
    columns = {
        "Bus": bus_labels(series.model.case, map(int, shown.columns)),
        "Mean": list(map(money, shown.mean())),
        "Lowest": list(map(money, shown.min())),
        "Highest": list(map(money, shown.max())),
    }
    text = "In $/MWh, from the cheapest bus to the dearest by quartiles; price.csv has all."
    if series.options.get("commit"):
        text += f" {FIXED_PRICES}"
    return Section("Prices", text, schedule.season_prices(series), without_empty(columns))


def _by_element(series: Series, name: str) -> pd.DataFrame:
    """A row for each column of this table that has any MW, the most MWh first."""
    table = by_period(series, name)
    found = pd.DataFrame(
        {
            "mwh": [over_time(series, mw) for _, mw in table.items()],
            "periods": (table > NEGLIGIBLE_MW).sum(),
            "most": table.max(),
        }
    )
    return found[found["periods"] > 0].sort_values("mwh", ascending=False, kind="stable")


def _amount_columns(found: pd.DataFrame) -> dict[str, list[str]]:
    return {
        "MWh": in_mw(found["mwh"]),
        "Periods": [f"{count:,}" for count in found["periods"]],
        "Most, MW": in_mw(found["most"]),
    }


def shedding(series: Series) -> Section | None:
    every = _by_element(series, "shed_mw")
    if every.empty or series.model is None:
        return None
    buses = every.head(ROWS)
    columns = {"Bus": bus_labels(series.model.case, map(int, buses.index)), **_amount_columns(buses)}
    text = f"It is shed ahead of time, at {money(series.options['shed_cost'])} $/MWh."
    return Section("Load that is shed", text + first_of(ROWS, len(every), "shed_mw.csv"), table=without_empty(columns))


def curtailment(series: Series) -> Section | None:
    every, price = _by_element(series, "curtailed_mw"), series.options.get("curtail_cost")
    if every.empty:
        return None
    farms = every.head(ROWS)
    table = without_empty({"Farm": list(map(str, farms.index)), **_amount_columns(farms)})
    cut = first_of(ROWS, len(every), "curtailed_mw.csv")
    if not series.options.get("bounded"):
        text = f"It is curtailed ahead of time, at {money(price)} $/MWh.{cut}"
        return Section("Wind that is curtailed", text, table=table)
    text = (
        f"A farm delivers no more than its cap. The table has what the caps are expected to spill, at {money(price)} "
        f"$/MWh. cap_mw.csv holds the caps to send.{cut}"
    )
    return Section("Caps", text, season_caps(series), table)


def files(series: Series) -> Section | None:
    if not series.tables_read:
        return None
    text = "A file with a finer step than the periods is averaged, and one with a coarser step is held."
    return Section("What was read", text, table=file_rows(series))


def headings(series: Series) -> Section | None:
    if not series.tables_read:
        return None
    rows = column_rows(series)
    text = 'If one was misread, --column "THEIRS=OURS" says what it is.'
    text += first_of(HEADINGS, len(rows) - 1, "summary.json")
    return Section("Which column became what", text, table=rows[: HEADINGS + 1], is_folded=len(rows) > ROWS)
