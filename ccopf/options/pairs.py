"""Options that cannot go together. One that would be ignored is refused by name."""

from collections.abc import Mapping
from typing import Any

from ccopf.choices import AC_FORMULATIONS, DC_FORMULATIONS, SOLVERS
from ccopf.errors import InputError
from ccopf.options.declared import DECLARED, Options, Running, Sampling, Seasonal
from ccopf.options.option import flag

_SYNTHETIC = ("farms", "wind_share", "wind_std")
_MARGINS = ("mean_margin", "std_margin")
_CHANCE_CONSTRAINED_DC = tuple(name for name in DC_FORMULATIONS if name != "deterministic")

# An option, what it does, and the options that it leaves with nothing to do.
OVERRIDES = (
    (
        "no_wind",
        "leaves no farms",
        ("wind", "errors", "correlation", *_SYNTHETIC, "bounded", "curtail_cost", *_MARGINS),
    ),
    ("wind", "replaces the default wind", _SYNTHETIC),
    ("redispatch_cost", "replaces the costs", ("costs",)),
    ("errors", "fits the deviations and correlations", ("correlation", "wind_std")),
)
# An option, and the only formulations that take it.
FORMULATIONS_OF = {
    "beta": ("quadratic",),
    "robust_radius": ("quadratic-robust",),
    "power_factor": AC_FORMULATIONS,
    "bounded": ("exact", "deterministic"),
    "calibrate": ("exact",),
    "system_epsilon": ("exact",),
    "mean_margin": _CHANCE_CONSTRAINED_DC,
    "std_margin": _CHANCE_CONSTRAINED_DC,
}
DC_ONLY = ("dc_lines", "shed_cost", "bounded", "curtail_cost", "contingencies", "system_epsilon")
AFTER_OUTAGES = ("emergency_rating", "epsilon_outage", "overload_cost")


def is_given(options: Options, name: str) -> bool:
    """Whether an option is other than its default."""
    value, default = getattr(options, name), DECLARED[name].default
    return value is not None if default is None else value != default


def check_pairs(options: Options, has_earlier_rows: bool = False) -> None:
    """In a series, the rows before --periods may stand in for --errors."""
    _check_overrides(options)
    _check_formulation(options)
    _check_errors(options, has_earlier_rows)
    _check_solver(options)
    if options.contingencies is None:
        refuse_outage_options(options)


def check_sampling(sampling: Sampling) -> None:
    if sampling.test_errors is not None and sampling.distribution != "gaussian":
        raise InputError("--test-errors replays errors and --distribution draws them; give only one of the two")


def check_budget(given: Mapping[str, Any]) -> None:
    """A margin that is given as 0 counts: it is where a series of growing margins starts."""
    if given.get("budget") is not None and all(given.get(name) is None for name in _MARGINS):
        raise InputError(
            "--budget says how many farms use their margins at once, and with no margin it would do nothing; "
            "drop it, or give --mean-margin or --std-margin"
        )


def refuse_outage_options(options: Options) -> None:
    """For a study that has no outages."""
    for name in AFTER_OUTAGES:
        if is_given(options, name):
            raise InputError(
                f"{flag(name)} applies after an outage, and there is none; drop it, or give --contingencies branches"
            )


def _check_overrides(options: Options) -> None:
    for name, effect, others in OVERRIDES:
        for other in others:
            if is_given(options, name) and is_given(options, other):
                raise InputError(f"{flag(name)} {effect}, so {flag(other)} would do nothing; drop one of the two")


def _check_formulation(options: Options) -> None:
    formulation = options.formulation
    for name in DC_ONLY:
        if options.is_ac and is_given(options, name):
            raise InputError(
                f"{flag(name)} works on the DC model only, and the formulation {formulation} is on the AC equations; "
                "drop it, or use --formulation exact"
            )
    for name, takers in FORMULATIONS_OF.items():
        if is_given(options, name) and formulation not in takers:
            raise InputError(
                f"{flag(name)} has no meaning for the formulation {formulation}; drop it, or use "
                f"--formulation {' or '.join(takers)}"
            )


def _check_errors(options: Options, has_earlier_rows: bool) -> None:
    if options.calibrate and options.errors is None and not has_earlier_rows:
        raise InputError("--calibrate needs past errors to hold epsilon on; give --errors FILE")
    if options.calibrate and options.is_robust:
        raise InputError("--calibrate sets its margins from the errors; drop it, or --mean-margin and --std-margin")
    if options.bounded and options.is_robust:
        raise InputError(
            "--bounded holds under one model of the errors, and --mean-margin and --std-margin allow many; "
            "drop it, or them"
        )
    if options.bounded and options.wind is None:
        raise InputError(
            "--bounded needs each farm's capacity, and the synthetic farms have none; give --wind FILE with the "
            "column capacity_mw"
        )
    if options.system_epsilon is not None and options.is_robust:
        raise InputError(
            "--system-epsilon holds under one model of the errors, and --mean-margin and --std-margin allow many; "
            "drop it, or them"
        )


def _check_solver(options: Options) -> None:
    model = f"the formulation {options.formulation}"
    able: tuple[str, ...]
    if options.is_ac:
        able = ("auto", "clarabel")
    elif options.calibrate or options.is_robust:
        model, able = "a calibrated or robust model", ("auto", "highs")
    elif options.bounded and options.formulation == "exact":
        model, able = "a model with --bounded", ("auto", "highs")
    elif options.system_epsilon is not None:
        model, able = "a model with --system-epsilon", ("auto", "highs")
    elif options.formulation == "exact":
        able = SOLVERS
    else:
        able = ("auto", "highs", "clarabel")
    if options.solver not in able:
        raise InputError(f"--solver {options.solver} cannot solve {model}; use {' or '.join(able)}")


def check_coupled(options: Options, running: Running) -> None:
    """For a series whose periods are decided together."""
    coupled = "periods that --horizon, --commit, --storage or the ramps of --generators couple"
    for name in ("system_epsilon", "calibrate", *_MARGINS):
        if is_given(options, name):
            raise InputError(f"{flag(name)} holds for one period alone, and not for {coupled}; drop it, or them")
    if options.solver not in ("auto", "highs"):
        raise InputError(f"--solver {options.solver} cannot solve {coupled}; use auto or highs")
    if running.scheduler or running.jobs > 1:
        parallel = "--scheduler" if running.scheduler else "--jobs"
        raise InputError(f"{parallel} would do nothing for {coupled}, as each plan starts from the last; drop it")


def check_series_tables(options: Options, seasonal: Seasonal) -> None:
    if options.no_wind:
        for name in ("wind_series", "wind_actuals"):
            if getattr(seasonal, name):
                raise InputError(f"--no-wind leaves no farms, so {flag(name)} would do nothing; drop one of the two")
        if not seasonal.load_series and not seasonal.generator_series:
            raise InputError("under --no-wind the periods are the rows of the load series; give --load-series FILE")
    elif options.wind is None:
        raise InputError("a series needs the farms; give --wind FILE, or --no-wind")
    elif not seasonal.wind_series:
        raise InputError("a series needs each farm's forecast in each period; give --wind-series FILE")
    if seasonal.load_actuals and not seasonal.load_series:
        raise InputError("--load-actuals needs the forecasts that they go with; give --load-series FILE")


def check_learning(options: Options, running: Running) -> None:
    if options.no_wind:
        raise InputError("--no-wind leaves no farms, so --learn would do nothing; drop one of the two")
    if options.calibrate:
        raise InputError("--learn and --calibrate each set the margins from the errors; drop one of the two")
    if options.formulation == "deterministic":
        raise InputError("--learn has no margins to learn in the formulation deterministic; use --formulation exact")
    if options.solver not in ("auto", "highs"):
        raise InputError(f"--solver {options.solver} cannot solve for the margins of --learn; use auto or highs")
    if running.scheduler or running.jobs > 1:
        parallel = "--scheduler" if running.scheduler else "--jobs"
        raise InputError(f"--learn takes the periods in turn, so {parallel} would do nothing; drop one of the two")
