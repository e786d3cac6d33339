"""A dispatch for each period of a season, and opening the folder of one."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ccopf.api.delivery import warn
from ccopf.api.installed import require_solver
from ccopf.errors import public
from ccopf.folders.folder import SERIES, Folder, target_folder
from ccopf.folders.series import continuing, read_series, write_series
from ccopf.formats.cases import CaseSource
from ccopf.options.declared import Running, Sampling
from ccopf.options.describing import documented
from ccopf.options.reading import read_series_options, read_values
from ccopf.results.series import Series
from ccopf.study.series.coupling import coupled
from ccopf.study.series.inputs import SeasonInputs, read_season_inputs
from ccopf.study.series.run import run_season
from ccopf.tables.renaming import renaming
from ccopf.tables.sheet import TableSource

log = logging.getLogger(__name__)


@public
@documented("series")
def series(
    case: CaseSource,
    *,
    wind: "TableSource | None" = None,
    wind_series: "TableSource | Sequence[TableSource] | None" = None,
    wind_actuals: "TableSource | Sequence[TableSource] | None" = None,
    load_series: "TableSource | Sequence[TableSource] | None" = None,
    load_actuals: "TableSource | Sequence[TableSource] | None" = None,
    generator_series: "TableSource | Sequence[TableSource] | None" = None,
    errors: "TableSource | None" = None,
    flows: bool = False,
    learn: bool = False,
    delay: int | None = None,
    periods: str | tuple[Any, Any] | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    out: Folder | None = None,
    **options: Any,
) -> Series:
    """Find a dispatch for each period on its forecast, and count what its actual wind then breaks.

    `wind` and `wind_series` must be given, unless `no_wind` is. With `out`, the periods are kept as they end. A second
    call goes on from there: it solves only the periods that are new, and scores the actuals that have arrived.
    A period with no dispatch is a row of the table, and raises nothing.

    Parameters
    ----------
    case : path, name, Case, PYPOWER dict or pandapower network
        The grid, as for `load_case`.
    {options}

    Examples
    --------
    >>> import ccopf, pandas as pd
    >>> farms = pd.DataFrame({"name": ["west"], "bus": [2], "forecast_mw": [80], "std_mw": [15]})
    >>> hours = pd.DataFrame({"west forecast": [60, 80, 100], "west actual": [55, 92, 30]})
    >>> season = ccopf.series("case5_pjm", wind=farms, wind_series=hours)
    >>> season.optimal_periods, season.periods["cost"].is_monotonic_decreasing
    (3, True)
    """
    given = dict(locals()) | options
    for name in ("case", "options", "out"):
        del given[name]
    checked, seasonal, running, seed = read_series_options(given)
    target = None if out is None else target_folder(out, SERIES)
    require_solver(checked.solver)
    with renaming(checked.column):
        inputs = read_season_inputs(case, checked, seasonal, seed)
    inputs = coupled(inputs, seasonal, running, read_values(Sampling, given).samples)
    found = _run_in(target, inputs, running) if target else run_season(inputs, running, None)
    warn(found.warnings)
    return found


def _run_in(target: Path, inputs: SeasonInputs, running: Running) -> Series:
    from ccopf.report.html.reports import report_page

    with continuing(target, inputs) as kept:
        found = run_season(kept.inputs, running, kept)
        log.info("writing the report")
        write_series(found, target, report_page(found))
    return found


@public
def load_series(path: Folder) -> Series:
    """Open a series' folder.

    Parameters
    ----------
    path : folder
        One that `series` wrote.

    Examples
    --------
    >>> import ccopf, pandas as pd
    >>> farms = pd.DataFrame({"name": ["west"], "bus": [2], "forecast_mw": [80], "std_mw": [15]})
    >>> _ = ccopf.series("case5_pjm", wind=farms, wind_series=pd.DataFrame({"west forecast": [60, 80]}), out="season")
    >>> ccopf.load_series("season").periods["status"].tolist()
    ['optimal', 'optimal']
    """
    found, notes = read_series(path)
    warn(notes)
    return found
