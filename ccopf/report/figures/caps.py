"""Bounded wind: each farm's range and cap, in one dispatch and over a season."""

import numpy as np
from matplotlib.figure import Figure

from ccopf.errors import InputError, printable
from ccopf.report.figures.style import (
    GREEN,
    GREY,
    INK,
    NARROW,
    ORANGE,
    RED,
    legend_below,
    name_rows,
    panels,
    styled,
    with_commas,
)
from ccopf.report.figures.time_axis import finish, group_periods, time_panels
from ccopf.report.text.caps import bounded_farms
from ccopf.report.text.phrases import level
from ccopf.results.result import Result, is_bounded
from ccopf.results.series import Series

SHOWN = 15


@styled
def caps(result: Result) -> Figure:
    """Each farm's forecast, the range of what it delivers, and its cap.

    Parameters
    ----------
    result : Result
        A dispatch under bounded wind.

    Examples
    --------
    >>> import pandas as pd
    >>> import ccopf
    >>> farms = {"bus": [2], "forecast_mw": [60], "std_mw": [30], "capacity_mw": [100]}
    >>> result = ccopf.solve("case5_pjm", wind=pd.DataFrame(farms), bounded=True, curtail_cost=0, samples=0)
    >>> ccopf.plots.caps(result).savefig("caps.png")
    """
    if not (is_bounded(result) and result.status == "optimal"):
        raise InputError("this result has no dispatch under --bounded, so there are no caps to plot")
    farms = bounded_farms(result).head(SHOWN)
    figure, (axes,) = panels(1, 1, 1.4 + 0.27 * max(len(farms), 2), width=NARROW)
    rows, low = np.arange(len(farms)), farms["low_mw"].to_numpy()
    axes.barh(rows, farms["capacity_mw"], 0.6, color="#E3E5E8", label="capacity")
    label = f"delivered, at least {level(1 - result.epsilon)} of the time"
    axes.barh(rows, farms["high_mw"] - low, 0.6, low, color=GREEN, alpha=0.6, label=label)
    axes.plot(farms["forecast_mw"], rows, "o", color=INK, ms=4.5, label="forecast", clip_on=False)
    if (is_capped := farms["is_capped"].to_numpy()).any():
        axes.plot(farms["cap_mw"][is_capped], rows[is_capped], "|", color=RED, ms=16, mew=2.5, label="cap")
    name_rows(axes, [printable(name)[:24] for name in farms["name"]], slots=2)
    axes.set_xlabel("MW")
    with_commas(axes.xaxis)
    legend_below(figure, axes, columns=2)
    return figure


@styled
def season_caps(series: Series) -> Figure:
    """The farms' forecast and caps over time, in total, and what the caps are expected to spill.

    Parameters
    ----------
    series : Series
        A season under bounded wind.

    Examples
    --------
    >>> import pandas as pd
    >>> import ccopf
    >>> farms = pd.DataFrame({"name": ["hill"], "bus": [2], "std_mw": [30], "forecast_mw": [60], "capacity_mw": [100]})
    >>> hours = pd.DataFrame({"hill forecast": [60, 80, 50]})
    >>> season = ccopf.series("case5_pjm", wind=farms, wind_series=hours, bounded=True, curtail_cost=0)
    >>> ccopf.plots.season_caps(season).savefig("season_caps.png")
    """
    periods, groups = series.periods, group_periods(series)
    if not series.options.get("bounded"):
        raise InputError("this season was not run under --bounded, so there are no caps to plot")
    figure, (wind, spilled) = time_panels(1.6, 0.8)
    groups.steps(wind, periods["wind_capacity_mw"], color=GREY, linestyle="--", label="capacity")
    groups.steps(wind, periods["wind_cap_mw"], color=RED, label="caps")
    groups.steps(wind, periods["wind_forecast_mw"], color=GREEN, label="forecast")
    groups.steps(wind, periods["wind_actual_mw"], color=INK, linestyle=":", label="actual")
    wind.set(title=f"All farms together, MW{groups.caption}", ylim=(0, None))
    groups.steps(spilled, periods["curtailed_mw"], color=ORANGE)
    spilled.set(title="Expected spill, MW", ylim=(0, max(spilled.get_ylim()[1], 1)))
    return finish(figure, [wind, spilled], series, groups)
