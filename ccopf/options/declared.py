"""The options. Each field is one declaration: its default, its kind of value, its group and its help."""

import math
from dataclasses import dataclass
from typing import Any

from ccopf import choices
from ccopf.choices import AC_FORMULATIONS, DC_FORMULATIONS, DISTRIBUTIONS, SOLVERS
from ccopf.options import kinds
from ccopf.options.kinds import PROBABILITY, SWITCH, TABLE, TABLES, as_given, between, choice, count, positive, table_or
from ccopf.options.option import Option, option, options_in

GROUPS = (
    "Series",
    "Day ahead",
    "Model",
    "Grid",
    "Wind",
    "Real errors",
    "Outages",
    "Validation",
    "Many solves",
    "Output",
)
SERIES, DAY_AHEAD, MODEL, GRID, WIND, ERRORS, OUTAGES, VALIDATION, SWEEP, OUTPUT = GROUPS
ALSO_VALIDATE = ("solve", "sweep", "series", "validate")
NOT_SERIES = ("solve", "sweep")
DRAWING = ("solve", "sweep", "validate")
# What validate may change of a stored dispatch. Its other options of `Options` are for a case.
RETESTED = ("column", "correlation", "contingencies", "emergency_rating", "epsilon_outage")
MAX_PRICE = 1e9
MAX_HORIZON = 10_000


@dataclass(frozen=True, eq=False)
class Options:
    """What shapes a dispatch. None means that the option was not given."""

    formulation: str = option(
        "exact",
        choice(DC_FORMULATIONS + AC_FORMULATIONS),
        MODEL,
        f"How each limit is held. On the DC model {', '.join(DC_FORMULATIONS)}; "
        f"on the AC equations {', '.join(AC_FORMULATIONS)}.",
        is_listed=True,
    )
    solver: str = option("auto", choice(SOLVERS), MODEL, f"One of {', '.join(SOLVERS)}.")
    epsilon: float = option(
        0.05,
        PROBABILITY,
        MODEL,
        "Allowed probability of violation for each branch, as 0.05 or 5%.",
        is_listed=True,
        commands=ALSO_VALIDATE,
    )
    epsilon_gen: float | None = option(
        None,
        PROBABILITY,
        MODEL,
        "Allowed probability of violation for each generator.",
        otherwise="as --epsilon",
        commands=ALSO_VALIDATE,
    )
    system_epsilon: float | None = option(
        None,
        kinds.SYSTEM_PROBABILITY,
        MODEL,
        "Allowed probability that any limit at all fails, held at the least cost. --epsilon stays a cap on each.",
        is_listed=True,
    )
    beta: float | str | None = option(
        None,
        kinds.BETA,
        MODEL,
        "For quadratic: the share of epsilon given to active power, or auto for the cheapest.",
        otherwise="0.5",
        is_listed=True,
        commands=NOT_SERIES,
    )
    robust_radius: str | None = option(
        None,
        choice(choices.ROBUST_RADII, placeholder="2|n"),
        MODEL,
        "For quadratic-robust: the degrees of freedom of the ellipsoid, 2 or n.",
        otherwise="2",
        commands=NOT_SERIES,
    )
    time_limit: float | None = option(
        None, positive(math.inf, "seconds", "SECONDS"), MODEL, "Stop a solve after this long."
    )

    generators: Any = option(
        None,
        TABLE,
        GRID,
        "Changes to the case's units: who responds, schedules, reserve, limits and costs.",
        commands=ALSO_VALIDATE,
    )
    branches: Any = option(
        None, TABLE, GRID, "Changes to the case's branches: ratings, epsilon and status.", commands=ALSO_VALIDATE
    )
    interfaces: Any = option(
        None,
        table_or("case"),
        GRID,
        "Limits on weighted sums of flows, as a table or a .mon file; case takes those of the case file.",
        commands=ALSO_VALIDATE,
    )
    costs: Any = option(None, as_given("FILE", "file"), GRID, "The units' costs, from PSS/E's .rop file.")
    redispatch_cost: float | None = option(
        None,
        positive(MAX_PRICE, "$/MWh", "C"),
        GRID,
        "In place of the costs: this price in $/MWh for each MW that a set point moves from the case's Pg.",
    )
    dc_lines: bool = option(False, SWITCH, GRID, "Dispatch the case's HVDC links.")
    shed_cost: float | None = option(
        None, between(0, MAX_PRICE, "$/MWh", "C"), GRID, "Load may be shed ahead of time, at this price in $/MWh."
    )
    load_scale: float | None = option(
        None, positive(100, "factor"), GRID, "Multiply every load, active and reactive.", otherwise="1"
    )
    rating_scale: float | None = option(
        None, positive(1e6, "factor"), GRID, "Multiply every rating.", otherwise="1", commands=ALSO_VALIDATE
    )
    column: dict[str, str] | None = option(
        None,
        kinds.RENAMES,
        GRID,
        "Read their heading as ours, in any table, so that no file needs editing. Repeat it for more.",
        commands=ALSO_VALIDATE,
    )

    wind: Any = option(
        None,
        TABLE,
        WIND,
        "Farms, with the columns bus, forecast_mw, std_mw and name.",
        otherwise="synthetic wind",
        commands=ALSO_VALIDATE,
    )
    correlation: Any = option(
        None,
        kinds.CORRELATION,
        WIND,
        "Of the farms' errors: one number for every pair, or a matrix.",
        otherwise="0 with --wind, else 0.3",
        commands=ALSO_VALIDATE,
    )
    farms: int | None = option(
        None,
        count(1, choices.MAX_FARMS),
        WIND,
        "Synthetic farms, at the largest loads.",
        otherwise="one in 50 buses, from 3 to 200",
        commands=DRAWING,
    )
    wind_share: float | None = option(
        None,
        between(0, 100, "share"),
        WIND,
        "A synthetic farm's forecast over its bus's load.",
        otherwise="0.25",
        commands=DRAWING,
    )
    wind_std: float | None = option(
        None,
        between(0, 100, "share"),
        WIND,
        "A synthetic farm's deviation over its forecast.",
        otherwise="0.3",
        commands=DRAWING,
    )
    power_factor: float | None = option(
        None,
        kinds.POWER_FACTOR,
        WIND,
        "Of the farms, on the AC equations; negative if they absorb MVAr.",
        otherwise="1",
        commands=NOT_SERIES,
    )
    bounded: bool = option(
        False,
        SWITCH,
        WIND,
        "Each farm's output stays from 0 to its capacity_mw, and a curtailed farm is capped.",
        commands=ALSO_VALIDATE,
    )
    curtail_cost: float | None = option(
        None,
        between(0, MAX_PRICE, "$/MWh", "C"),
        WIND,
        "Forecast wind may be curtailed ahead of time, at this price in $/MWh. With --bounded, farms may be capped.",
    )
    load_std: float | None = option(
        None,
        between(0, 1, "share"),
        WIND,
        "Each load has an independent error, whose deviation is this share of its size.",
        otherwise="0",
        commands=ALSO_VALIDATE,
    )
    no_wind: bool = option(
        False, SWITCH, WIND, "No farms. With no other uncertainty, this is the plain OPF.", commands=ALSO_VALIDATE
    )

    errors: Any = option(
        None, TABLE, ERRORS, "Fit the mean and covariance to these past errors, in MW.", commands=ALSO_VALIDATE
    )
    calibrate: bool = option(False, SWITCH, ERRORS, "Hold epsilon on those errors themselves, Gaussian or not.")
    mean_margin: float = option(
        0.0, between(0, 100, "deviations"), ERRORS, "Each farm's mean may be off by this many deviations."
    )
    std_margin: float = option(
        0.0, between(0, 100, "share"), ERRORS, "Each farm's deviation may be larger by this share."
    )
    budget: int | None = option(
        None, count(0), ERRORS, "The margins apply to at most this many farms at once.", otherwise="all"
    )

    contingencies: Any = option(
        None,
        table_or(*choices.OUTAGE_SETS),
        OUTAGES,
        "The limits must also hold after each of these outages: branches, generators, all, a list or a .con file.",
        commands=ALSO_VALIDATE,
    )
    emergency_rating: str | float | None = option(
        None,
        kinds.EMERGENCY_RATING,
        OUTAGES,
        "What a branch may carry after an outage: column A, B or C, never less than rateA; or a factor on rateA.",
        otherwise="C",
        commands=ALSO_VALIDATE,
    )
    epsilon_outage: float | None = option(
        None,
        PROBABILITY,
        OUTAGES,
        "Allowed probability of violation for each limit after each outage.",
        otherwise="as --epsilon",
        commands=ALSO_VALIDATE,
    )
    overload_cost: float | None = option(
        None,
        positive(MAX_PRICE, "$/h a MW", "C"),
        OUTAGES,
        "A branch may widen its emergency rating, once for all outages, at this price in $/h a MW.",
        otherwise="hard limits",
    )

    @property
    def is_ac(self) -> bool:
        return self.formulation in AC_FORMULATIONS

    @property
    def is_robust(self) -> bool:
        return self.mean_margin > 0 or self.std_margin > 0

    @property
    def generator_epsilon(self) -> float:
        return self.epsilon if self.epsilon_gen is None else self.epsilon_gen

    @property
    def outage_epsilon(self) -> float:
        return self.epsilon if self.epsilon_outage is None else self.epsilon_outage


@dataclass(frozen=True, eq=False)
class Sampling:
    """How a dispatch is tested."""

    samples: int | None = option(
        None,
        count(0, choices.MAX_SAMPLES),
        VALIDATION,
        "How many errors to draw, or whole days of them for coupled periods; 0 skips the test.",
        otherwise="enough to judge epsilon, and at least 10000, or 1000 on the AC equations",
        commands=ALSO_VALIDATE,
    )
    seed: int = option(0, count(0), VALIDATION, "The same seed draws the same errors.", commands=ALSO_VALIDATE)
    distribution: str = option(
        "gaussian",
        choice(DISTRIBUTIONS, aliases={"normal": "gaussian"}),
        VALIDATION,
        f"Of the drawn errors: {', '.join(DISTRIBUTIONS)}. normal means gaussian.",
        commands=DRAWING,
    )
    test_errors: Any = option(
        None, TABLE, VALIDATION, "Replay these errors, in MW, instead of drawing any.", commands=DRAWING
    )


@dataclass(frozen=True, eq=False)
class Running:
    """Which solves are run, and where they are done and kept. None of these changes what a solve finds."""

    vary: Any = option(
        None,
        as_given("OPTION=LIST", "a list for each option; in Python a dict", repeats=True),
        SWEEP,
        "Sweep any numeric option too, as in wind-share=0.1:0.4:4 or shed-cost=100,1000. Repeat it for more.",
        commands=("sweep",),
    )
    jobs: int = option(1, count(1, choices.MAX_JOBS), SWEEP, "Processes on this machine.", commands=("sweep", "series"))
    scheduler: str | None = option(
        None, as_given("ADDRESS", "address"), SWEEP, "Run on this Dask cluster instead.", commands=("sweep", "series")
    )
    out: Any = option(
        None,
        as_given("DIR", "folder"),
        OUTPUT,
        "Write the tables, summary.json and report.html here. A sweep or a series resumes from what is there.",
        commands=ALSO_VALIDATE,
    )
    period: Any = option(
        None,
        as_given("N", "number or time"),
        OUTPUT,
        "Of a series' folder: the period to take, by its number or its time.",
        commands=("validate", "export"),
    )
    force: bool = option(
        False,
        SWITCH,
        OUTPUT,
        "Replace a file that exists. Without it, only an export replaces an earlier, unedited export.",
        commands=("export", "convert"),
    )


@dataclass(frozen=True, eq=False)
class Coupling:
    """How the periods of a series are decided together."""

    horizon: int | None = option(
        None,
        count(1, MAX_HORIZON),
        DAY_AHEAD,
        "Decide this many periods together, then the next as many.",
        otherwise="1; a day with --commit or --storage",
        commands=("series",),
    )
    lookahead: int | None = option(
        None,
        count(0, MAX_HORIZON),
        DAY_AHEAD,
        "Plan this many periods more, and keep only the horizon's.",
        otherwise="half the horizon",
        commands=("series",),
    )
    commit: bool = option(False, SWITCH, DAY_AHEAD, "Choose which units run.", commands=("series",))
    mip_gap: float | None = option(
        None,
        kinds.GAP,
        DAY_AHEAD,
        "Stop when a schedule is proven this near the cheapest, as 0.005 or 0.5%.",
        otherwise="0.5%",
        commands=("series",),
    )
    storage: Any = option(
        None,
        TABLE,
        DAY_AHEAD,
        "Batteries and pumped hydro, with the columns name, bus, power_mw and energy_mwh.",
        commands=("series",),
    )
    autocorrelation: float | None = option(
        None,
        between(0, 1, "correlation", "R"),
        DAY_AHEAD,
        "Of the errors an hour apart.",
        otherwise="fitted to the history; else 0.8",
        commands=("series",),
    )

    @property
    def needs_a_day(self) -> bool:
        return self.commit or self.storage is not None

    def plan_periods(self, hours: float) -> tuple[int, int]:
        """The horizon and the lookahead, for periods of this length."""
        horizon = self.horizon or (max(round(24 / hours), 1) if self.needs_a_day else 1)
        return horizon, horizon // 2 if self.lookahead is None else self.lookahead


@dataclass(frozen=True, eq=False)
class Seasonal(Coupling):
    """What changes from period to period in a series, and what is learned from it."""

    wind_series: tuple[Any, ...] = option(
        (),
        TABLES,
        SERIES,
        "A row a period: for each farm of --wind, the column NAME or NAME forecast and, if known, NAME std, "
        "NAME actual and NAME capacity. Repeat it for more files.",
        commands=("series",),
    )
    wind_actuals: tuple[Any, ...] = option(
        (), TABLES, SERIES, "The farms' actuals, under the forecasts' headings, at any time step.", commands=("series",)
    )
    load_series: tuple[Any, ...] = option(
        (),
        TABLES,
        SERIES,
        "The load in each period: by bus, by area, in total, or as a scale. Repeat it for more files.",
        commands=("series",),
    )
    load_actuals: tuple[Any, ...] = option(
        (), TABLES, SERIES, "The actual loads, under the forecasts' headings, at any time step.", commands=("series",)
    )
    generator_series: tuple[Any, ...] = option(
        (),
        TABLES,
        SERIES,
        "Units' limits, schedules and status in each period. Repeat it for more files.",
        commands=("series",),
    )
    periods: str | None = option(
        None, kinds.PERIODS, SERIES, "Only these periods, by number or by time.", otherwise="all", commands=("series",)
    )
    flows: bool = option(
        False,
        SWITCH,
        SERIES,
        "Write flow_mw.csv and price.csv also for a grid of over 1,000 buses and branches.",
        commands=("series",),
    )
    learn: bool = option(
        False,
        SWITCH,
        SERIES,
        "Adapt the margins to the actuals, starting from --errors and the rows before --periods.",
        commands=("series",),
    )
    delay: int | None = option(
        None, count(1), SERIES, "Periods until --learn may use an actual.", otherwise="a day's", commands=("series",)
    )


DECLARED = options_in(Options, Sampling, Running, Seasonal)


def options_of(command: str) -> list[Option]:
    """The options that a command takes, group by group."""
    taken = [declared for declared in DECLARED.values() if command in declared.commands]
    return sorted(taken, key=lambda declared: GROUPS.index(declared.group))
