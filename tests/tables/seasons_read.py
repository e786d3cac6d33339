"""Reads a season's tables without solving it."""

from ccopf.options.declared import Seasonal
from ccopf.options.reading import read_values
from ccopf.tables.renaming import renaming
from ccopf.tables.series.season import read_season


def season_of(case, farms, column=None, **options):
    with renaming(column):
        return read_season(read_values(Seasonal, options), case, farms)
