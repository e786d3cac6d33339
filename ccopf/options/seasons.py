"""The options of `series`, and those that cannot go together in it."""

from collections.abc import Mapping
from typing import Any

from ccopf.errors import InputError
from ccopf.options.declared import DECLARED, Options, Running, Seasonal, options_of
from ccopf.options.option import flag, options_in
from ccopf.options.reading import read_options, read_running, read_values, refuse_unknown


def read_series_options(given: Mapping[str, Any]) -> tuple[Options, Seasonal, Running, int]:
    """The last is the seed."""
    refuse_unknown(given, list(DECLARED))
    taken = [option.name for option in options_of("series")]
    for name, value in given.items():
        if name not in taken and value is not None:
            belongs = " and ".join(DECLARED[name].commands)
            raise InputError(f"{flag(name)} plays no part in a series, and belongs to {belongs}; drop it")
    for name, what in (("wind", "the farms"), ("wind_series", "each farm's forecast in each period")):
        if given.get(name) is None:
            raise InputError(f"a series needs {what}; give {flag(name)} FILE")

    options, sampling = read_options({name: given.get(name) for name in (*options_in(Options), "seed")})
    seasonal, running = read_values(Seasonal, given), read_running(given)
    if options.is_ac:
        raise InputError(
            f"a series works on the DC model only, and the formulation {options.formulation} is on the AC equations; "
            "use --formulation exact"
        )
    if sampling.seed and not options.load_std and options.system_epsilon is None:
        raise InputError("--seed would do nothing, as a series draws only for --load-std and --system-epsilon; drop it")
    if seasonal.learn:
        _check_learning(options, running)
    elif seasonal.delay is not None:
        raise InputError("--delay says when --learn may use an actual; drop it, or give --learn")
    return options, seasonal, running, sampling.seed


def _check_learning(options: Options, running: Running) -> None:
    if options.errors is None:
        raise InputError("--learn needs past errors to start from; give --errors FILE")
    if options.calibrate:
        raise InputError("--learn and --calibrate each set the margins from the errors; drop one of the two")
    if options.formulation == "deterministic":
        raise InputError("--learn has no margins to learn in the formulation deterministic; use --formulation exact")
    if options.solver not in ("auto", "highs"):
        raise InputError(f"--solver {options.solver} cannot solve for the margins of --learn; use auto or highs")
    if running.scheduler or running.jobs > 1:
        parallel = "--scheduler" if running.scheduler else "--jobs"
        raise InputError(f"--learn takes the periods in turn, so {parallel} would do nothing; drop one of the two")
