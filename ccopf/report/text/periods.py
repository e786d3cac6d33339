"""A season's periods: their times, and which of them are of what sort."""

import pandas as pd

from ccopf.report.text.rows import column_or_nan
from ccopf.results.series import Series


def times_of(periods: pd.DataFrame) -> list[str]:
    """As the user wrote them."""
    return ["" if pd.isna(time) else str(time) for time in column_or_nan(periods, "time")]


def start_times(periods: pd.DataFrame) -> pd.DatetimeIndex | None:
    """None if they are no dates. An older folder has only the user's own times, which serve if they are ISO 8601."""
    texts = (periods["start"] if "start" in periods else column_or_nan(periods, "time")).astype(str)
    starts = pd.to_datetime(texts.str[:16].str.replace("T", " "), format="%Y-%m-%d %H:%M", errors="coerce")
    return None if starts.isna().any() else pd.DatetimeIndex(starts)


def tested_periods(series: Series) -> pd.DataFrame:
    return series.periods[series.periods["violated_limits"].notna()]


def least_unsafe(series: Series) -> pd.Series:
    """For each period, whether its margins had to give way."""
    return column_or_nan(series.periods, "least_unsafe") == 1
