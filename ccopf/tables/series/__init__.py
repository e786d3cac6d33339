"""The tables of a season, each with a row a period."""

from ccopf.tables.history import read_forecast_history
from ccopf.tables.series.season import read_season
from ccopf.tables.series.selection import select_periods

__all__ = ["read_forecast_history", "read_season", "select_periods"]
