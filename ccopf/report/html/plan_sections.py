"""The sections on coupled periods: who runs when, the reserve and the stores."""

from ccopf.report.figures import plans
from ccopf.report.html.page import Section
from ccopf.report.text.periods import by_period, last_periods, over_time
from ccopf.report.text.phrases import megawatts
from ccopf.report.text.plans import for_uncertainty, is_coupled, stores_by_size, switched_names
from ccopf.report.text.rows import NEGLIGIBLE_MW, column_or_nan, first_of, in_mw, without_empty
from ccopf.results.kinds import table_of
from ccopf.results.series import Series

DRAWN, ROWS = 336, 12  # a mean over groups of periods would hide the starts and the cycles


def _recent(series: Series, file: str) -> tuple[Series, str]:
    """The periods to draw, and a sentence if they are not all."""
    recent = last_periods(series, DRAWN)
    if len(series.periods) <= DRAWN or not recent.optimal_periods:
        return series, ""
    return recent, f" The chart has the last {DRAWN} periods; {file} has all."


def commitment(series: Series) -> Section | None:
    on = by_period(series, "on")
    if on.empty:
        return None
    recent, cut = _recent(series, "on.csv")
    text = f"Of the {on.shape[1]:,} units that can be switched, {(on > 0).any().sum():,} run at some time.{cut}"
    only, table = for_uncertainty(series), None
    if only.any(axis=None):
        every = only.sum()[only.any()].sort_values(ascending=False, kind="stable").index
        units = every[:ROWS]
        columns = {
            "On for the uncertainty": switched_names(series, units),
            "Hours": [f"{over_time(series, only[unit]):,g}" for unit in units],
            "Hours on in all": [f"{over_time(series, on[unit]):,g}" for unit in units],
        }
        table = without_empty(columns)
        text += (
            " A unit is on for the uncertainty where the deterministic schedule has it off, and no like unit at its bus"
            " on in its place. Schedules within the gaps differ too, so read the totals before any one unit."
        )
        text += first_of(ROWS, len(every), "on.csv, beside baseline_on.csv,")
    return Section("Who runs when", text, plans.commitment(recent), table)


def reserve(series: Series) -> Section | None:
    up, down = (column_or_nan(series.periods, f"reserve_{side}_mw") for side in ("up", "down"))
    if not (up + down > NEGLIGIBLE_MW).any():
        return None
    text = (
        f"The room that is kept to follow the errors at ε: {megawatts(up.mean())} upward and {megawatts(down.mean())} "
        "downward in the mean period."
    )
    is_steady = max(up.max() - up.min(), down.max() - down.min()) < 0.01 * up.max() and not is_coupled(series)
    return Section("Reserve", text, None if is_steady else plans.season_reserve(series))


def storage(series: Series) -> Section | None:
    every = stores_by_size(series)
    if every.empty:
        return None
    stores, power = every.head(ROWS), table_of(series, "storage").pivot(index="period", columns="name", values="p_mw")
    power = power.reindex(series.periods["period"]).set_axis(series.periods.index)
    columns = {
        "Store": list(map(str, stores["name"])),
        "Size, MWh": in_mw(stores["energy_mwh"]),
        "Charged, MWh": in_mw(over_time(series, -power[name].clip(upper=0)) for name in stores["name"]),
        "Discharged, MWh": in_mw(over_time(series, power[name].clip(lower=0)) for name in stores["name"]),
    }
    recent, cut = _recent(series, "storage.csv")
    text = (
        "A store that responds to the errors drifts from its plan. Its energy passes each edge of the band with a "
        f"chance of about its ε. Each plan starts from the energy that the actuals left.{cut}"
    )
    text += first_of(ROWS, len(every), "storage.csv")
    return Section("Stores", text, plans.storage(recent), without_empty(columns))
