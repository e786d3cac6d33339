"""From what a user gave to checked options. This happens once, before any work starts."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

from ccopf.errors import InputError, did_you_mean
from ccopf.options.declared import DECLARED, Options, Running, Sampling, Seasonal, options_of
from ccopf.options.option import flag, options_in
from ccopf.options.pairs import check_budget, check_learning, check_pairs, check_sampling, check_series_tables

Checked = TypeVar("Checked", Options, Sampling, Running, Seasonal)

_DECLARED_BY = {cls: options_in(cls) for cls in (Options, Sampling, Running, Seasonal)}


def read_options(given: Mapping[str, Any], has_earlier_rows: bool = False) -> tuple[Options, Sampling]:
    """Options by name, as values or as the text that the command line takes. None stands for the default."""
    refuse_unknown(given, [*_DECLARED_BY[Options], *_DECLARED_BY[Sampling]])
    options = read_values(Options, given)
    sampling = read_values(Sampling, given)
    check_pairs(options, has_earlier_rows)
    check_budget(given)
    check_sampling(sampling)
    return options, sampling


def read_values(cls: type[Checked], given: Mapping[str, Any]) -> Checked:
    """The options of this class, each checked alone."""
    values = {
        name: declared.kind.check(given[name], name)
        for name, declared in _DECLARED_BY[cls].items()
        if given.get(name) is not None
    }
    return cls(**values)


def refuse_unknown(given: Iterable[str], known: list[str]) -> None:
    for name in given:
        if name not in known:
            hint = did_you_mean(repr(name), map(repr, known))
            raise TypeError(f"there is no option {name!r}; {hint}help(ccopf.solve) lists them")


def read_running(given: Mapping[str, Any]) -> Running:
    running = read_values(Running, given)
    if running.scheduler and running.jobs > 1:
        raise InputError("--jobs works on this machine and --scheduler on a cluster; give only one of the two")
    return running


def read_series_options(given: Mapping[str, Any]) -> tuple[Options, Seasonal, Running, int]:
    """The options of `series`, and its seed."""
    refuse_unknown(given, list(DECLARED))
    taken = [option.name for option in options_of("series")]
    for name, value in given.items():
        if name not in taken and value is not None:
            belongs = " and ".join(DECLARED[name].commands)
            raise InputError(f"{flag(name)} plays no part in a series, and belongs to {belongs}; drop it")
    seasonal, running = read_values(Seasonal, given), read_running(given)
    shaping = {name: given.get(name) for name in (*options_in(Options), "seed")}
    options, sampling = read_options(
        shaping, has_earlier_rows=seasonal.periods is not None and not given.get("no_wind")
    )
    check_series_tables(options, seasonal)
    if options.is_ac:
        raise InputError(
            f"a series works on the DC model only, and the formulation {options.formulation} is on the AC equations; "
            "use --formulation exact"
        )
    if seasonal.commit and options.redispatch_cost is not None:
        raise InputError("--redispatch-cost would let --commit switch a unit off for free; drop one of the two")
    if seasonal.learn:
        check_learning(options, running)
    elif seasonal.delay is not None:
        raise InputError("--delay says when --learn may use an actual; drop it, or give --learn")
    return options, seasonal, running, sampling.seed
