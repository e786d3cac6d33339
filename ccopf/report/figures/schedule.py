"""What a season schedules: generation against the load, and its prices."""

from numbers import Integral

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ccopf.errors import InputError, printable
from ccopf.report.figures.style import BLUE, GREEN, INK, ORANGE, PINK, RED, SKY, styled, with_commas
from ccopf.report.figures.time_axis import finish, group_periods, time_panels
from ccopf.report.text.periods import by_period, last_periods
from ccopf.report.text.rows import NEGLIGIBLE_MW
from ccopf.report.text.totals import OTHERS, SHED, STORES, WIND, supply
from ccopf.results.series import Series

_OF_UNITS = (BLUE, ORANGE, SKY, PINK, "#F0E442", "#8C6D31", "#5F6368")
_OF_THE_REST = {OTHERS: "#D5D8DC", WIND: GREEN, STORES: "#6A3D9A", SHED: RED}


@styled
def season_generation(series: Series, last: int | None = None) -> Figure:
    """The scheduled generation against the load: by fuel, or by unit if the case names no fuels.

    Parameters
    ----------
    series : Series
        A season with a dispatch in some period.
    last : int; default: all
        Draw only so many periods from the end, in the colours of the whole season.

    Examples
    --------
    >>> import pandas as pd
    >>> import ccopf
    >>> farms = {"name": ["hill"], "bus": [2], "forecast_mw": [60], "std_mw": [20]}
    >>> hours = {"hill forecast": [60, 80, 50]}
    >>> season = ccopf.series("case5_pjm", wind=pd.DataFrame(farms), wind_series=pd.DataFrame(hours))
    >>> ccopf.plots.season_generation(season).savefig("season_generation.png")
    """
    sources = supply(series)
    if last is not None:
        if not isinstance(last, Integral) or last < 1:
            raise InputError(f"last={last!r} is no number of periods; give a whole number from 1")
        series, sources = last_periods(series, last), sources.tail(last)
    groups = group_periods(series)
    figure, (axes,) = time_panels(2.3)
    above, below = np.zeros((2, len(groups.edges) - 1))
    for at, (label, mw) in enumerate(sources.items()):
        if not (mw.abs() > NEGLIGIBLE_MW).any():
            continue
        colour = _OF_THE_REST.get(str(label)) or _OF_UNITS[at]
        given, taken = groups.of(mw.clip(lower=0)), groups.of(mw.clip(upper=0))
        groups.fill(axes, above, above + given, color=colour, label=printable(label).lstrip("_"))
        if (taken < 0).any():
            groups.fill(axes, below + taken, below, color=colour)
        above, below = above + given, below + taken
    if "load_mw" in series.periods:
        load = series.periods["load_mw"]
        if groups.size > 1:  # as the mean of the same periods
            load = load.where(series.periods["status"] == "optimal")
        groups.steps(axes, load, color=INK, label="load")
    axes.set(title=f"Scheduled generation, MW{groups.caption}", ylim=(1.1 * np.nanmin(below), None))
    return finish(figure, [axes], series, groups)


@styled
def season_prices(series: Series) -> Figure:
    """The nodal prices over time: their median over the buses, and their range.

    Parameters
    ----------
    series : Series
        A season that has the table `price`.

    Examples
    --------
    >>> import pandas as pd
    >>> import ccopf
    >>> farms = {"name": ["hill"], "bus": [2], "forecast_mw": [60], "std_mw": [20]}
    >>> hours = {"hill forecast": [60, 80, 50]}
    >>> season = ccopf.series("case5_pjm", wind=pd.DataFrame(farms), wind_series=pd.DataFrame(hours))
    >>> ccopf.plots.season_prices(season).savefig("season_prices.png")
    """
    groups, prices = group_periods(series), by_period(series, "price")
    if prices.empty:
        raise InputError("this season holds no prices; run it again, on a large grid with --flows")
    figure, (axes,) = time_panels(1.8)
    ranked = np.sort(prices.to_numpy(float), axis=1)  # NaN comes last
    rows, last = np.arange(len(ranked)), np.maximum(np.isfinite(ranked).sum(axis=1) - 1, 0)
    median = (ranked[rows, last // 2] + ranked[rows, (last + 1) // 2]) / 2
    low, high = groups.of(pd.Series(ranked[:, 0])), groups.of(pd.Series(ranked[rows, last]))
    groups.fill(axes, low, high, color=SKY, alpha=0.4, label="cheapest to dearest bus")
    groups.steps(axes, pd.Series(median), color=BLUE, label="median bus")
    typical = max(float(np.nanmedian(np.abs(high))), 1)
    if np.nanmax(np.abs([low, high])) > 20 * typical:  # the price of shedding would flatten all others
        axes.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(typical)))
        with_commas(axes.yaxis)
    axes.set_title(f"Nodal prices, $/MWh{groups.caption}")
    return finish(figure, [axes], series, groups)
