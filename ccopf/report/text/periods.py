"""A season's periods: their times, and which of them are of what sort."""

from dataclasses import replace
from typing import Any

import pandas as pd

from ccopf.report.text.rows import column_or_nan
from ccopf.results.kinds import table_of
from ccopf.results.series import Series


def times_of(periods: pd.DataFrame) -> list[str]:
    """As the user wrote them."""
    return ["" if pd.isna(time) else str(time) for time in column_or_nan(periods, "time")]


def start_times(periods: pd.DataFrame) -> pd.DatetimeIndex | None:
    """None if they are no dates. An older folder has only the user's own times, which serve if they are ISO 8601."""
    texts = periods.get("start")
    if texts is None:
        texts = column_or_nan(periods, "time").astype(str).str[:16].str.replace("T", " ")
    starts = pd.to_datetime(texts, format="%Y-%m-%d %H:%M", errors="coerce", cache=False)
    return None if starts.isna().any() else pd.DatetimeIndex(starts)


def tested_periods(series: Series) -> pd.DataFrame:
    return series.periods[series.periods["violated_limits"].notna()]


def least_unsafe(series: Series) -> pd.Series:
    """For each period, whether its margins had to give way."""
    return column_or_nan(series.periods, "least_unsafe") == 1


def span_text(periods: pd.DataFrame) -> str:
    """Such as "2020-07-06 00:00 to 24:00", from the start of the first period to the end of the last."""
    starts = start_times(periods.iloc[[0, -1]]) if "start" in periods else None
    if starts is None:
        first, last = times_of(periods.iloc[[0, -1]])
        if not first:
            noun, numbers = "period" if len(periods) == 1 else "periods", periods["period"]
            first, last = f"{noun} {numbers.iloc[0]}", str(numbers.iloc[-1])
        return first if len(periods) == 1 else f"{first} to {last}"

    end = starts[1] + pd.Timedelta(hours=periods["hours"].iloc[-1]).round("min")
    day, clock = (end - pd.Timedelta(days=1), "24:00") if end == end.floor("D") else (end, f"{end:%H:%M}")
    until = clock if day.date() == starts[0].date() else f"{day:%Y-%m-%d} {clock}"
    return f"{starts[0]:%Y-%m-%d %H:%M} to {until}"


def awaiting_actuals(series: Series) -> int:
    """How many periods at the end have no actuals yet."""
    periods = series.periods
    has_actuals = periods["violated_limits"].notna()
    if series.tested_periods:  # a period with no dispatch is never tested
        has_actuals |= (periods["status"] != "optimal") & periods["wind_actual_mw"].notna()
    return int((has_actuals[::-1].cumsum() == 0).sum())


def last_periods(series: Series, count: int) -> Series:
    """With only the last rows of its tables by period, to draw or to add up. Its other figures stay the whole's."""
    kept = series.periods.tail(count)

    def cut(tables: dict[str, Any]) -> dict[str, Any]:
        timed = {name: table for name, table in tables.items() if isinstance(table, pd.DataFrame) and "period" in table}
        first = kept["period"].iloc[0]
        return {name: table[table["period"] >= first].reset_index(drop=True) for name, table in timed.items()}

    optimal = int((kept["status"] == "optimal").sum())
    more = series.more_tables | cut(series.more_tables)
    return replace(series, optimal_periods=optimal, more_tables=more, **cut(vars(series)))


def by_period(series: Series, name: str) -> pd.DataFrame:
    """A table with a column an element, less its column `period`. It is empty if the series has none."""
    return table_of(series, name).drop(columns="period", errors="ignore")


def over_time(series: Series, values: pd.Series) -> float:
    """MW add up to MWh, and $/h to $. NaN for an older folder, which does not say how long a period is."""
    return float((values * column_or_nan(series.periods, "hours")).sum(min_count=1))
