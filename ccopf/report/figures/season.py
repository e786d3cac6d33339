"""A season over time. A long one is drawn in groups of periods, so the picture stays small and legible."""

from textwrap import shorten
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ccopf.errors import InputError
from ccopf.report.figures.style import BLUE, GREEN, INK, ORANGE, RED, SERIES, SKY, in_percent, styled
from ccopf.report.figures.time_axis import Groups, finish, group_periods, time_panels
from ccopf.report.text.periods import tested_periods
from ccopf.report.text.phrases import level
from ccopf.report.text.rows import NEGLIGIBLE_MW
from ccopf.report.text.season import running_rate, running_share, season_limits
from ccopf.results.series import Series

CURVES, CURVE_POINTS = 4, 500


@styled
def season_cost(series: Series) -> Figure:
    """The expected and the realised cost over time, and what is paid above the deterministic dispatch, with penalties.

    Parameters
    ----------
    series : Series
        A season with a dispatch in some period.

    Examples
    --------
    >>> import pandas as pd
    >>> import ccopf
    >>> farms = {"name": ["hill"], "bus": [2], "forecast_mw": [60], "std_mw": [20]}
    >>> hours = {"hill forecast": [60, 80, 50], "hill actual": [75, 40, 55]}
    >>> season = ccopf.series("case5_pjm", wind=pd.DataFrame(farms), wind_series=pd.DataFrame(hours))
    >>> ccopf.plots.season_cost(season).savefig("season_cost.png")
    """
    periods, groups = series.periods, group_periods(series)
    penalty = periods.get("penalty_cost", 0.0)
    cost = periods["cost"] + penalty
    premium = cost - _baseline_cost(series)
    has_premium = premium.notna().any()
    figure, areas = time_panels(1.7, 0.9) if has_premium else time_panels(1.7)
    groups.band(areas[0], cost, color=SKY, label="its range")
    groups.steps(areas[0], cost, color=BLUE, label="expected")
    groups.steps(areas[0], periods["realised_cost"] + penalty, color=INK, linestyle=":", label="realised")
    what = "Cost with penalties" if series.mean_penalty_cost else "Cost of generation"
    areas[0].set_title(f"{what}, $/h{groups.caption}")
    if has_premium:
        groups.steps(areas[1], premium, color=BLUE)
        areas[1].set_title("Above the deterministic dispatch's, $/h")
    return finish(figure, areas, series, groups)


def _baseline_cost(series: Series) -> pd.Series | float:
    """With penalties. An older folder has only their mean, so the cost is NaN unless there were none."""
    periods = series.periods
    if series.baseline is None:
        return np.nan
    unrecorded = np.nan if series.baseline.mean_penalty_cost else 0.0
    return periods["baseline_cost"] + periods.get("baseline_penalty_cost", unrecorded)


@styled
def season_congestion(series: Series) -> Figure:
    """How many branches bind over time, beside the wind and any shedding or curtailment.

    Parameters
    ----------
    series : Series
        A season with a dispatch in some period.

    Examples
    --------
    >>> import pandas as pd
    >>> import ccopf
    >>> farms = {"name": ["hill"], "bus": [2], "forecast_mw": [60], "std_mw": [20]}
    >>> hours = {"hill forecast": [60, 80, 50], "hill actual": [75, 40, 55]}
    >>> season = ccopf.series("case5_pjm", wind=pd.DataFrame(farms), wind_series=pd.DataFrame(hours))
    >>> ccopf.plots.season_congestion(season).savefig("season_congestion.png")
    """
    periods, groups = series.periods, group_periods(series)
    figure, (binding, wind) = time_panels(0.9, 1.5)
    groups.band(binding, periods["binding_branches"], color=SKY, label="range")
    groups.steps(binding, periods["binding_branches"], color=BLUE)
    binding.set_title(f"Branches that bind{groups.caption}")
    binding.set_ylim(0, max(binding.get_ylim()[1], 1))
    binding.yaxis.set_major_locator(MaxNLocator(3, integer=True))

    groups.steps(wind, periods["wind_forecast_mw"], color=GREEN, label="wind forecast")
    groups.steps(wind, periods["wind_actual_mw"], color=INK, linestyle=":", label="actual wind")
    for column, label, colour, line in (("curtailed_mw", "curtailed", ORANGE, "--"), ("shed_mw", "shed", RED, "-.")):
        if (periods[column] > NEGLIGIBLE_MW).any():
            groups.steps(wind, periods[column], color=colour, linestyle=line, label=label)
    wind.set_title("Wind, MW")
    return finish(figure, [binding, wind], series, groups)


@styled
def season_violations(series: Series) -> Figure:
    """When limits failed, and by how much.

    Parameters
    ----------
    series : Series
        A season in which some period met its actual wind.

    Examples
    --------
    >>> import pandas as pd
    >>> import ccopf
    >>> farms = {"name": ["hill"], "bus": [2], "forecast_mw": [60], "std_mw": [20]}
    >>> hours = {"hill forecast": [60, 80, 50], "hill actual": [75, 40, 55]}
    >>> season = ccopf.series("case5_pjm", wind=pd.DataFrame(farms), wind_series=pd.DataFrame(hours))
    >>> ccopf.plots.season_violations(season).savefig("season_violations.png")
    """
    periods, groups = series.periods, _tested_groups(series)
    figure, (often, far) = time_panels(1.2, 1.2)
    for prefix, label, look in (
        ("baseline_", "deterministic", {"color": ORANGE, "linestyle": "--", "linewidth": 0.8}),
        ("", "this dispatch", {"color": BLUE}),
    ):
        if f"{prefix}violated_limits" in periods:
            count = periods[f"{prefix}violated_limits"].astype(float)
            groups.steps(often, count, label=label, **look)
            groups.steps(far, periods[f"{prefix}max_overload_mw"], "max", **look)
    often.set(title=f"Limits that fail in a period{groups.caption}", ylim=(0, None))
    far.set(title="The largest overload, MW", ylim=(0, None))
    return finish(figure, [often, far], series, groups)


@styled
def running_rates(series: Series) -> Figure:
    """The violation rate so far: of the worst limits against their ε, and of any limit at all.

    Parameters
    ----------
    series : Series
        A season in which some period met its actual wind.

    Examples
    --------
    >>> import pandas as pd
    >>> import ccopf
    >>> farms = {"name": ["hill"], "bus": [2], "forecast_mw": [60], "std_mw": [20]}
    >>> hours = {"hill forecast": [60, 80, 50], "hill actual": [75, 40, 55]}
    >>> season = ccopf.series("case5_pjm", wind=pd.DataFrame(farms), wind_series=pd.DataFrame(hours))
    >>> ccopf.plots.running_rates(season).savefig("running_rates.png")
    """
    groups, tested = _tested_groups(series), tested_periods(series)
    figure, (each, together) = time_panels(1.7, 1.0)
    limits = season_limits(series)
    # A season keeps only each element's worst outage in a period, which is no record of any one pair.
    limits = limits[(limits["score"] > 0) & ~limits["after_outage"]].head(CURVES)
    tops = [1.5 * epsilon for epsilon in limits["epsilon"]] or [1.5 * series.epsilon]
    for limit, (colour, marker) in zip(limits.itertuples(), SERIES, strict=False):
        rate = pd.Series(running_rate(series, limit.kind, limit.row), tested["period"])
        name = shorten(limit.name, 40, placeholder="…")
        own = f", ε = {level(limit.epsilon)}" if limits["epsilon"].nunique() > 1 else ""
        tops.append(_curve(each, rate, color=colour, marker=marker, label=name + own))
    for epsilon in sorted(set(limits["epsilon"])) or [series.epsilon]:
        _promise(each, epsilon, "ε")
    each.set(ylim=(0, max(tops)), title="The worst limits" if len(limits) else "No limit failed as the grid stands")

    tops = [1.5 * (series.system_epsilon or series.epsilon)]
    for prefix, label, look in (
        ("", "this dispatch", {"color": INK}),
        ("baseline_", "deterministic", {"color": "#80868B", "linestyle": ":"}),
    ):
        if f"{prefix}violated_limits" in series.periods:
            count = series.periods.set_index("period")[f"{prefix}violated_limits"].dropna()
            rate = pd.Series(running_share((count > 0).to_numpy(bool)), count.index)
            tops.append(_curve(together, rate, label=label, **look))
    if series.system_epsilon is not None:
        _promise(together, series.system_epsilon, "system ε")
    together.set(ylim=(0, min(max(tops), 1.03)), title="Any limit at all")
    in_percent(each.yaxis, together.yaxis)
    return finish(figure, [each, together], series, groups)


def _curve(axes: Axes, rate: pd.Series, **look: Any) -> float:
    """Returns the height that it needs. The first few periods swing widely, and may pass that."""
    if rate.empty:
        return 0.0
    shown = rate.iloc[np.unique(np.linspace(0, len(rate) - 1, CURVE_POINTS).round().astype(int))]
    axes.plot(shown.index, shown, linewidth=1.3, ms=4.5, markevery=slice(None, None, -max(len(shown) // 8, 1)), **look)
    return 1.15 * float(rate.iloc[len(rate) // 10 :].max())


def _promise(axes: Axes, epsilon: float, name: str) -> None:
    axes.axhline(epsilon, color=INK, linestyle="--", linewidth=0.9)
    place = axes.get_yaxis_transform()
    axes.text(0.01, epsilon, f"{name} = {level(epsilon)}", transform=place, va="bottom")


def _tested_groups(series: Series) -> Groups:
    groups = group_periods(series)
    if not series.tested_periods:
        raise InputError("no period of this season was tested; give each farm a column of actuals in --wind-series")
    return groups
