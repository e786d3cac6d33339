"""What a season of dispatches returns. docs/series.md describes every field and column."""

from dataclasses import dataclass, field, fields
from typing import Any, Protocol

import pandas as pd

from ccopf.errors import InputError, public
from ccopf.results import ShownInNotebooks
from ccopf.results.result import FORMAT_VERSION, Model, Result, cost_in_brief, plain
from ccopf.results.validation import Validation
from ccopf.uncertainty.season import TableRead

# With a row a period, and a column an element.
BY_PERIOD = ("p_mw", "alpha", "flow_mw", "price", "curtailed_mw", "cap_mw", "shed_mw", "dc_lines_mw")
OF_PLANS = ("on", "baseline_on", "storage", "stores")
TABLES = ("periods", *BY_PERIOD, "branches", "generators", "buses", "interfaces", "violations", *OF_PLANS)


class PeriodSource(Protocol):
    def period(self, which: object) -> Result: ...


@dataclass(frozen=True)
class SeriesBaseline:
    """The deterministic dispatch of each period. Its figures are over the periods in which it has one."""

    optimal_periods: int
    mean_cost: float | None
    mean_penalty_cost: float | None
    mean_realised_cost: float | None
    premium: float | None  # what the season's dispatch costs more, penalties included, where both have one
    validation: Validation | None
    total_cost: float | None = None
    shed_mwh: float | None = None
    curtailed_mwh: float | None = None
    starts: int | None = None
    gap: float | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Series(ShownInNotebooks):
    """A dispatch for each period, and how it fared. Costs are in $/h, and means are over the optimal periods.

    `periods` is a table with a row a period: period, time, status (optimal, infeasible or failed), cause, message,
    cost, penalty_cost, realised_cost, wind_forecast_mw, wind_actual_mw, shed_mw, curtailed_mw, binding_branches,
    violated_limits and max_overload_mw; baseline_status, baseline_cost, baseline_penalty_cost, baseline_realised_cost,
    baseline_violated_limits and baseline_max_overload_mw where there is a baseline; least_unsafe, margin_share and
    margin_factor when learning; and total_widening_mw where ratings may widen; hours, load_mw, reserve_up_mw,
    reserve_down_mw and start. A period is tested if its violated_limits is not NaN.

    `branches`, `generators` and `interfaces` have a row a limit: which one it is, epsilon, violation_rate,
    binding_rate, max_overload_mw and baseline_violation_rate. With contingencies the first two also have
    outage_violation_rate, outage_binding_rate and worst_outage.

    `violations` has a row for each limit that failed in each period: period, kind (branch, generator, interface,
    branch_outage or generator_outage), row, contingency and overload_mw. After outages it lists each element's worst.

    `p_mw`, `alpha`, `flow_mw`, `price`, `curtailed_mw`, `shed_mw` and `dc_lines_mw` have a row a period and a column
    an element. `generators`, `branches` and `buses` give the elements' names, where the case has them.
    """

    case: str
    formulation: str
    epsilon: float
    epsilon_gen: float
    epsilon_outage: float | None
    system_epsilon: float | None
    learn: bool
    delay: int | None
    optimal_periods: int
    infeasible_periods: int
    failed_periods: int
    tested_periods: int  # the optimal ones that have an actual for every farm
    least_unsafe_periods: int  # the optimal ones in which the learned margins had to give way
    resumed_periods: int
    mean_cost: float | None
    mean_penalty_cost: float | None
    mean_realised_cost: float | None  # over the tested periods
    validation: Validation | None  # over the tested periods
    baseline: SeriesBaseline | None
    solve_seconds: float
    options: dict[str, Any]
    provenance: dict[str, str]
    warnings: tuple[str, ...] = ()
    periods: pd.DataFrame = field(default_factory=pd.DataFrame)
    p_mw: pd.DataFrame = field(default_factory=pd.DataFrame)  # period, then a column a generator, headed by its row
    alpha: pd.DataFrame = field(default_factory=pd.DataFrame)
    branches: pd.DataFrame = field(default_factory=pd.DataFrame)
    generators: pd.DataFrame = field(default_factory=pd.DataFrame)
    interfaces: pd.DataFrame = field(default_factory=pd.DataFrame)
    violations: pd.DataFrame = field(default_factory=pd.DataFrame)
    more_tables: dict[str, pd.DataFrame] = field(default_factory=dict)  # of any further kinds of limit
    # A folder of ccopf 0.2 has none of the rest.
    tables_read: tuple[TableRead, ...] = ()  # how each file was understood
    total_cost: float | None = None  # in $, with the starts and the penalties
    shed_mwh: float | None = None
    curtailed_mwh: float | None = None
    flow_mw: pd.DataFrame = field(default_factory=pd.DataFrame)  # period, then a column a branch, headed by its row
    price: pd.DataFrame = field(default_factory=pd.DataFrame)  # a column a bus, headed by its number
    curtailed_mw: pd.DataFrame = field(default_factory=pd.DataFrame)  # a column for each farm that has any, by name
    cap_mw: pd.DataFrame = field(default_factory=pd.DataFrame)  # under --bounded, a column a farm
    shed_mw: pd.DataFrame = field(default_factory=pd.DataFrame)
    dc_lines_mw: pd.DataFrame = field(default_factory=pd.DataFrame)
    buses: pd.DataFrame = field(default_factory=pd.DataFrame)
    # Of coupled periods: docs/day-ahead.md describes these.
    starts: int | None = None
    gap: float | None = None  # of the worst plan
    cost_lower_bound: float | None = None  # in $, where the run is one plan
    sampled: Validation | None = None  # on drawn days, with each limit's worst period
    on: pd.DataFrame = field(default_factory=pd.DataFrame)  # period, then 1 or 0 for each unit that can be switched
    baseline_on: pd.DataFrame = field(default_factory=pd.DataFrame)
    storage: pd.DataFrame = field(default_factory=pd.DataFrame)  # a row for each period and store
    stores: pd.DataFrame = field(default_factory=pd.DataFrame)
    model: Model | None = None  # the case and the farms, before any series changes them
    issued: PeriodSource | None = None

    @public
    def period(self, period: Any) -> Result:
        """One period, by its number or its time, as `solve` would return it before a validation.

        It is the dispatch that was issued, with that period's loads and wind. Nothing is solved again.
        """
        if self.issued is None:
            raise InputError(
                "this series was written by ccopf 0.2, which kept no inputs; run the same series into its folder "
                "again, which adds them and keeps its dispatches"
            )
        return self.issued.period(period)

    @property
    def summary(self) -> dict[str, Any]:
        """What summary.json holds. There, `periods` is their number."""
        summary: dict[str, Any] = {"format_version": FORMAT_VERSION, "case": self.case, "periods": len(self.periods)}
        for part in fields(self):
            if part.name not in (*TABLES, "more_tables", "model", "issued"):
                summary[part.name] = plain(getattr(self, part.name))
        return summary

    def __repr__(self) -> str:
        cost = cost_in_brief(self.mean_cost, self.mean_penalty_cost)
        return f"Series({self.case}: {self.optimal_periods} of {len(self.periods)} periods optimal{cost})"
