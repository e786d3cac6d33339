"""The options of a study, checked alone and against each other before any work starts."""

import difflib
import math
import numbers
import os
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

from ccopf.choices import AC_FORMULATIONS, DC_FORMULATIONS, DISTRIBUTIONS, ROBUST_RADII, SOLVERS
from ccopf.errors import InputError, excerpt
from ccopf.uncertainty.sampling import MAX_SAMPLES
from ccopf.uncertainty.wind import MAX_FARMS

MIN_EPSILON = 1e-12


@dataclass(frozen=True, eq=False)
class Options:
    """None means that the option was not given."""

    formulation: str = "exact"
    solver: str = "auto"
    epsilon: float = 0.05
    epsilon_gen: float | None = None
    beta: float | str | None = None
    wind: Any = None
    correlation: Any = None
    farms: int | None = None
    wind_share: float | None = None
    wind_std: float | None = None
    no_wind: bool = False
    errors: Any = None
    calibrate: bool = False
    mean_margin: float = 0.0
    std_margin: float = 0.0
    budget: int | None = None
    robust_radius: str | None = None
    power_factor: float | None = None
    time_limit: float | None = None

    @property
    def is_ac(self) -> bool:
        return self.formulation in AC_FORMULATIONS

    @property
    def is_robust(self) -> bool:
        return self.mean_margin > 0 or self.std_margin > 0

    @property
    def generator_epsilon(self) -> float:
        return self.epsilon if self.epsilon_gen is None else self.epsilon_gen


@dataclass(frozen=True, eq=False)
class Sampling:
    samples: int | None = None
    seed: int = 0
    distribution: str = "gaussian"
    test_errors: Any = None


Checked = TypeVar("Checked", Options, Sampling)


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def number(value: Any, name: str) -> float:
    """A number, or text such as 0.05 or 5%."""
    try:
        if isinstance(value, bool):
            raise TypeError
        text = value.strip() if isinstance(value, str) else ""
        found = float(f"{text[:-1].strip()}e-2" if text.endswith("%") else value)
    except (TypeError, ValueError, OverflowError):
        found = math.nan
    if not math.isfinite(found):
        raise InputError(f"{flag(name)} is {excerpt(value)}, which is no number; write one like 0.05 or 5%")
    return found


def whole(value: Any, name: str, least: int, most: float = math.inf) -> int:
    is_exact = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    try:
        found = int(value) if is_exact or str(value).isdecimal() else number(value, name)
    except ValueError:
        found = math.inf
    if not (least <= found <= most and found != math.inf and found == int(found)):
        span = f"from {least} to {most:,}" if most < math.inf else f"of {least} or more"
        raise InputError(f"{flag(name)} is {excerpt(value)}; give a whole number {span}")
    return int(found)


def probability(value: Any, name: str) -> float:
    found = number(value, name)
    if not MIN_EPSILON <= found <= 0.5:
        hint = "give one like 0.05 or 5%" if found <= 0 or found > 0.5 else f"give at least {MIN_EPSILON:g}"
        if 1 <= found <= 50 and "%" not in str(value):
            hint = f"for {found:g} per cent, write {found:g}%"
        elif 0.5 < found < 1:
            hint = f"for a reliability of {found:g}, give {1 - found:.6g}"
        raise InputError(f"{flag(name)} is {found:g}, but a probability of violation must lie in (0, 0.5]; {hint}")
    return found


def _between(value: Any, name: str, least: float, most: float) -> float:
    if not least <= (found := number(value, name)) <= most:
        raise InputError(f"{flag(name)} is {found:g}; give a number from {least:g} to {most:g}")
    return found


def _beta(value: Any, name: str) -> float | str:
    if isinstance(value, str) and value.lower() == "auto":
        return "auto"
    if not 0 < (found := number(value, name)) < 1:
        raise InputError(f"--beta is {found:g}, but a share of epsilon must lie in (0, 1); give one like 0.5, or auto")
    return found


def _power_factor(value: Any, name: str) -> float:
    if not 0.1 <= abs(found := number(value, name)) <= 1:
        raise InputError(f"--power-factor is {found:g}; give one from 0.1 to 1, negative if the farms absorb MVAr")
    return found


def _time_limit(value: Any, name: str) -> float:
    if (found := number(value, name)) <= 0:
        raise InputError(f"--time-limit is {found:g}; give a positive number of seconds")
    return found


def _choice(value: Any, name: str, choices: Sequence[str]) -> str:
    if (found := str(value).strip().lower().replace("_", "-")) not in choices:
        raise InputError(f"{flag(name)} is {excerpt(value)}; use one of {', '.join(choices)}")
    return found


def _correlation(value: Any, name: str) -> Any:
    if isinstance(value, numbers.Real | str) and not (isinstance(value, str) and os.path.exists(value)):
        try:
            return number(value, name)
        except InputError:
            if not isinstance(value, str):
                raise
    return value


_CHECKS: dict[str, tuple[Any, ...]] = {
    "formulation": (_choice, DC_FORMULATIONS + AC_FORMULATIONS),
    "solver": (_choice, SOLVERS),
    "distribution": (_choice, DISTRIBUTIONS),
    "robust_radius": (_choice, ROBUST_RADII),
    "epsilon": (probability,),
    "epsilon_gen": (probability,),
    "beta": (_beta,),
    "correlation": (_correlation,),
    "farms": (whole, 1, MAX_FARMS),
    "wind_share": (_between, 0, 100),
    "wind_std": (_between, 0, 100),
    "mean_margin": (_between, 0, 100),
    "std_margin": (_between, 0, 100),
    "budget": (whole, 0),
    "power_factor": (_power_factor,),
    "time_limit": (_time_limit,),
    "samples": (whole, 0, MAX_SAMPLES),
    "seed": (whole, 0),
}


def read_options(given: dict[str, Any]) -> tuple[Options, Sampling]:
    """Options by name, as numbers or as the text that the command line takes."""
    known = [field.name for kind in (Options, Sampling) for field in fields(kind)]
    if unknown := [name for name in given if name not in known]:
        close = difflib.get_close_matches(unknown[0], known, n=1)
        raise TypeError(f"there is no option {unknown[0]!r}" + (f"; did you mean {close[0]!r}?" if close else ""))
    options, sampling = _fill(Options(), given), _fill(Sampling(), given)
    _check_wind(options)
    _check_model(options)
    if sampling.test_errors is not None and sampling.distribution != "gaussian":
        raise InputError("--test-errors replays errors and --distribution draws them; give only one of the two")
    return options, sampling


def _fill(defaults: Checked, given: dict[str, Any]) -> Checked:
    values = {}
    for name in (field.name for field in fields(defaults)):
        if (value := given.get(name)) is not None:
            check, *arguments = _CHECKS.get(name, (None,))
            values[name] = check(value, name, *arguments) if check else value
    return replace(defaults, **values)


def _check_wind(options: Options) -> None:
    shaping = ("farms", "wind_share", "wind_std")
    for name, reason, others in (
        ("no_wind", "leaves no farms", ("wind", "errors", "correlation", *shaping)),
        ("wind", "replaces the default wind", shaping),
        ("errors", "fits the deviations and correlations", ("correlation", "wind_std")),
    ):
        if getattr(options, name) is not None and getattr(options, name) is not False:
            for other in others:
                if getattr(options, other) is not None:
                    raise InputError(f"{flag(name)} {reason}, so {flag(other)} would do nothing; drop one of the two")
    if options.calibrate and options.errors is None:
        raise InputError("--calibrate needs past errors to hold epsilon on; give --errors FILE")


def _check_model(options: Options) -> None:
    formulation = options.formulation
    for name, is_given, users in (
        ("beta", options.beta is not None, ("quadratic",)),
        ("robust_radius", options.robust_radius is not None, ("quadratic-robust",)),
        ("power_factor", options.power_factor is not None, AC_FORMULATIONS),
        ("calibrate", options.calibrate, ("exact",)),
        ("mean_margin", options.mean_margin > 0, DC_FORMULATIONS[:4]),
        ("std_margin", options.std_margin > 0, DC_FORMULATIONS[:4]),
    ):
        if is_given and formulation not in users:
            raise InputError(
                f"{flag(name)} has no meaning for the formulation {formulation}; drop it, or use "
                f"--formulation {' or '.join(users)}"
            )
    if options.calibrate and options.is_robust:
        raise InputError("--calibrate sets its margins from the errors; drop it, or --mean-margin and --std-margin")
    model = f"the formulation {formulation}"
    able: tuple[str, ...] = SOLVERS if formulation == "exact" else SOLVERS[:3]
    if options.is_ac:
        able = ("auto", "clarabel")
    elif options.calibrate or options.is_robust:
        model, able = "a calibrated or robust model", ("auto", "highs")
    if options.solver not in able:
        raise InputError(f"--solver {options.solver} cannot solve {model}; use {' or '.join(able)}")
