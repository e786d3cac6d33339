"""Coupled periods over time: who runs when, the reserve, and the stores' energy."""

import numpy as np
import pandas as pd
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from scipy.special import ndtri

from ccopf.errors import InputError, printable
from ccopf.report.figures.style import BLUE, GREY, INK, ORANGE, SKY, styled
from ccopf.report.figures.time_axis import finish, group_periods, time_panels
from ccopf.report.text.periods import by_period
from ccopf.report.text.plans import for_uncertainty, stores_by_size, switched_names
from ccopf.results.kinds import table_of
from ccopf.results.series import Series

UNITS, STORES = 40, 4
_STATES = {"off": "#F4F5F6", "on": BLUE, "on for the uncertainty": ORANGE}


@styled
def commitment(series: Series) -> Figure:
    """Who runs when, and where a unit runs that the deterministic schedule has off. Of many, those that switch most.

    Parameters
    ----------
    series : Series
        One that chose its commitment.

    Examples
    --------
    >>> import pandas as pd
    >>> import ccopf
    >>> farms = pd.DataFrame({"name": ["hill"], "bus": [3], "forecast_mw": [200], "std_mw": [60]})
    >>> hours = pd.DataFrame({"hill forecast": [200, 600, 100]})
    >>> day = ccopf.series("case24_ieee_rts", wind=farms, wind_series=hours, commit=True)
    >>> ccopf.plots.commitment(day).savefig("commitment.png")
    """
    groups, on = group_periods(series), by_period(series, "on").astype(float)
    if on.empty:
        raise InputError("no unit of this season can be switched, so there is no commitment to plot; give --commit")
    states = on.add(for_uncertainty(series).astype(float), fill_value=0)[on.columns]
    interest = (on.diff().abs() > 0).sum() + (states == 2).any() + 0.5 * (on > 0).any()
    shown = interest[interest > 0].nlargest(UNITS).index
    shown = on[shown].sum().sort_values(ascending=False, kind="stable").index

    figure, (units, count) = time_panels(0.135 * max(len(shown), 4), 0.8)
    if len(shown):
        frame = (groups.edges[0], groups.edges[-1], len(shown) - 0.5, -0.5)
        colours = ListedColormap(list(_STATES.values()))
        units.imshow(states[shown].T, colours, vmin=0, vmax=2, aspect="auto", interpolation="none", extent=frame)
        units.hlines(np.arange(len(shown)) + 0.5, *frame[:2], color="white", linewidth=1.2)
    units.set_yticks(range(len(shown)), [printable(name)[:20] for name in switched_names(series, shown)], size=8)
    units.tick_params(axis="y", length=0)
    units.grid(False)
    for label, colour in list(_STATES.items())[1 : 3 if (states == 2).any(axis=None) else 2]:
        units.fill([], [], color=colour, label=label)
    ever = int((on > 0).any().sum())
    units.set_title("Units that run" if ever <= UNITS else f"{UNITS} of the {ever:,} units that run")

    groups.steps(count, series.periods["units_on"], color=INK, label="this schedule")
    if "baseline_units_on" in series.periods:
        groups.steps(count, series.periods["baseline_units_on"], color=GREY, linestyle="--", label="deterministic")
    count.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    count.set_title(f"Units on{groups.caption}")
    return finish(figure, [units, count], series, groups)


@styled
def season_reserve(series: Series) -> Figure:
    """The reserve that is held against the errors, upward and downward.

    Parameters
    ----------
    series : Series
        One with reserve_up_mw and reserve_down_mw among its periods' columns.

    Examples
    --------
    >>> import pandas as pd
    >>> import ccopf
    >>> farms = pd.DataFrame({"name": ["hill"], "bus": [2], "forecast_mw": [60], "std_mw": [20]})
    >>> hours = pd.DataFrame({"hill forecast": [60, 80, 50], "hill std": [20, 25, 15]})
    >>> ccopf.plots.season_reserve(ccopf.series("case5_pjm", wind=farms, wind_series=hours)).savefig("reserve.png")
    """
    periods, groups = series.periods, group_periods(series)
    if "reserve_up_mw" not in periods:
        raise InputError("this season's folder holds no reserve; run it again")
    figure, areas = time_panels(1.0, 1.0)
    for axes, side in zip(areas, ("up", "down"), strict=True):
        held = groups.of(periods[f"reserve_{side}_mw"])
        groups.fill(axes, 0 * held, held, color=SKY)
        axes.set(title=f"{side.capitalize()}ward, MW{groups.caption}", ylim=(0, max(axes.get_ylim()[1], 1)))
    return finish(figure, areas, series, groups)


@styled
def storage(series: Series) -> Figure:
    """The largest stores' energy at the end of each period: as planned, with its band, and as the actuals left it.

    Parameters
    ----------
    series : Series
        One with storage.

    Examples
    --------
    >>> import pandas as pd
    >>> import ccopf
    >>> farms = pd.DataFrame({"name": ["hill"], "bus": [2], "forecast_mw": [60], "std_mw": [20]})
    >>> hours = pd.DataFrame({"hill forecast": [60, 400, 50]})
    >>> stores = pd.DataFrame({"name": ["battery"], "bus": [2], "power_mw": [50], "energy_mwh": [200]})
    >>> day = ccopf.series("case5_pjm", wind=farms, wind_series=hours, storage=stores)
    >>> ccopf.plots.storage(day).savefig("storage.png")
    """
    groups, stores, table = group_periods(series), stores_by_size(series).head(STORES), table_of(series, "storage")
    if stores.empty:
        raise InputError("this season has no store, so there is no energy to plot; give --storage")
    figure, areas = time_panels(*[1.6 if len(stores) == 1 else 1.0] * len(stores))
    for axes, (_, store) in zip(areas, stores.iterrows(), strict=True):
        own = table[table["name"] == store["name"]]
        ends = own["period"] + 0.5
        axes.fill_between(ends, *_band(own, store["epsilon"]), color=SKY, alpha=0.5, linewidth=0, label="its band")
        axes.plot(ends, own["energy_mwh"], color=BLUE, linewidth=1.2, label="planned")
        if own["realised_energy_mwh"].notna().any():
            axes.plot(ends, own["realised_energy_mwh"], ":", color=INK, linewidth=1.2, label="realised")
        for bound in (0, store["energy_mwh"]):
            axes.axhline(bound, color=GREY, linestyle="--", linewidth=0.9, label="empty and full")
        axes.set_title(f"{printable(store['name'])[:40]}, MWh")
    return finish(figure, areas, series, groups)


def _band(own: pd.DataFrame, epsilon: float) -> tuple[pd.Series, pd.Series]:
    spread = -ndtri(epsilon) * own["energy_std_mwh"]
    return own["energy_mwh"] - spread, own["energy_mwh"] + spread
