"""From the lists that a sweep is given to the options of each of its points."""

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from ccopf.choices import MAX_POINTS
from ccopf.errors import InputError, did_you_mean, excerpt
from ccopf.options.declared import DECLARED, Options, Sampling
from ccopf.options.kinds import number, whole
from ccopf.options.option import flag, options_in
from ccopf.options.pairs import FORMULATIONS_OF
from ccopf.options.reading import read_options

# The options that take a list of their own. They change what is asked of the inputs, and never the inputs.
LISTED = tuple(name for name, declared in DECLARED.items() if declared.is_listed)
_CAN_VARY = [name for name, declared in options_in(Options, Sampling).items() if declared.kind.is_numeric]
# In a sweep of several formulations, these go to those that take them.
_OF_ONE_FORMULATION = ("beta", "robust_radius")

Lists = dict[str, list[Any]]


@dataclass(frozen=True, eq=False)
class SweepPoint:
    options: Options
    sampling: Sampling
    variant: str  # its values of the varied options, as text. Points of one variant have the same inputs

    @property
    def label(self) -> str:
        """The name of its folder."""
        options = self.options
        label = f"{options.formulation}_eps{options.epsilon}"
        if options.formulation == "quadratic":
            label += f"_beta{options.beta or 0.5}"
        if options.system_epsilon is not None:
            label += f"_system{options.system_epsilon}"
        return label + self.variant


@dataclass(frozen=True, eq=False)
class Plan:
    points: tuple[SweepPoint, ...]
    varied: tuple[str, ...]  # the options of --vary, but for those of LISTED


def plan(given: Mapping[str, Any], vary: Mapping[str, Any] | Iterable[str] | None = None) -> Plan:
    """A point for every combination of the listed values."""
    lists = _lists(given, _read_vary(vary))
    count = math.prod(map(len, lists.values()))
    if count > MAX_POINTS:
        raise InputError(f"the sweep has {count:,} points, over the limit of {MAX_POINTS:,}; give fewer values")
    varied = tuple(name for name in lists if name not in LISTED)

    points: dict[str, SweepPoint] = {}
    for combination in itertools.product(*lists.values()):
        values = dict(given) | dict(zip(lists, combination, strict=True))
        for name in _OF_ONE_FORMULATION:
            takers = set(FORMULATIONS_OF[name])
            if values["formulation"] not in takers and takers & set(lists["formulation"]):
                values[name] = None
        options, sampling = read_options(values)
        point = SweepPoint(options, sampling, "".join(f"_{name}{values[name]}" for name in varied))
        points.setdefault(point.label, point)
    return Plan(tuple(points.values()), varied)


def _lists(given: Mapping[str, Any], varied: Lists) -> Lists:
    """The values of each option that has a list, in the table's order: the last changes fastest."""
    for name in varied:
        if given.get(name) is not None:
            raise InputError(f"{flag(name)} is both given and in --vary; drop one of the two")
    lists = varied | {name: _values(given[name], name) for name in LISTED if given.get(name) is not None}
    lists.setdefault("formulation", ["quadratic" if "beta" in lists else "exact"])
    order = [*(name for name in varied if name not in LISTED), "formulation", "beta", "system_epsilon", "epsilon"]
    return {name: lists[name] for name in dict.fromkeys([*order, *lists]) if name in lists}


def _read_vary(vary: Mapping[str, Any] | Iterable[str] | None) -> Lists:
    """From a mapping, or from texts such as wind-share=0.1:0.4:4."""
    if vary is None:
        return {}
    entries = list(vary.items()) if isinstance(vary, Mapping) else [_entry(text) for text in _items(vary)]
    lists: Lists = {}
    for typed, values in entries:
        name = _varied_name(str(typed))
        if name in lists:
            raise InputError(f"--vary names {excerpt(typed)} twice; give all its values in one list")
        lists[name] = _values(values, name)
        if name == "correlation":  # a matrix has no place on an axis, or in a folder's name
            lists[name] = [number(value, name) for value in lists[name]]
    return lists


def _entry(text: Any) -> tuple[str, str]:
    name, equals, values = str(text).partition("=")
    if not equals:
        raise InputError(f"--vary is {excerpt(text)}; write OPTION=LIST, as in wind-share=0.1:0.4:4")
    return name, values


def _varied_name(typed: str) -> str:
    name = typed.strip().lstrip("-").lower().replace("-", "_")
    if name in _CAN_VARY:
        return name
    if name in LISTED:
        raise InputError(f"--vary takes numeric options only; {flag(name)} takes a list of its own")
    if name in DECLARED:
        raise InputError(f"--vary takes the numeric options of a solve, and {flag(name)} is none; run a sweep for each")
    spellings = _CAN_VARY if "_" in typed else [known.replace("_", "-") for known in _CAN_VARY]
    hint = did_you_mean(typed.strip().lstrip("-"), spellings)
    raise InputError(f"--vary names {excerpt(typed)}, which is no option; {hint}use one of {', '.join(spellings)}")


def _items(given: Any) -> list[Any]:
    is_one = isinstance(given, str) or not isinstance(given, Iterable)
    return [given] if is_one else list(itertools.islice(given, MAX_POINTS + 1))


def _values(given: Any, name: str) -> list[Any]:
    """Checked values, from a list, or text such as 0.01,0.05 or a range."""
    values: list[Any] = []
    for item in given.split(",") if isinstance(given, str) else _items(given):
        if isinstance(item, str) and ":" in item and DECLARED[name].kind.is_numeric:
            values += _range(item, name)
        elif str(item).strip():
            values.append(item)
        if len(values) > MAX_POINTS:
            raise InputError(f"{flag(name)} lists more than the limit of {MAX_POINTS:,} points; give fewer values")
    if not values:
        raise InputError(f"{flag(name)} lists no value; give one or more, separated by commas")
    check = DECLARED[name].kind.check
    # None in a list of an option's own stands for its default.
    return [None if value is None and name in LISTED else check(value, name) for value in values]


def _range(text: str, name: str) -> list[float]:
    """FROM:TO:COUNT in equal steps, or with :log in equal ratios."""
    is_log = text.strip().endswith(":log")
    parts = text.strip().removesuffix(":log").split(":")
    first, last = number(parts[0], name), number(parts[1] if len(parts) > 1 else parts[0], name)
    has_count = len(parts) == 3 and parts[2].isdecimal() and parts[2].lstrip("0") not in ("", "1")
    if not has_count or (is_log and min(first, last) <= 0):
        raise InputError(
            f"{flag(name)} has the range {excerpt(text)}; write FROM:TO:COUNT, as in 0.01:0.1:10, or with ends "
            "above zero 0.1%:10%:5:log"
        )
    steps = whole(parts[2], name, 2, MAX_POINTS) - 1
    if is_log:
        values = [first * (last / first) ** (step / steps) for step in range(steps + 1)]
    else:
        values = [(first * (steps - step) + last * step) / steps for step in range(steps + 1)]
    noise = 0.0 if is_log else 1e-12 * abs(last - first)  # where a range passes through zero
    return [float(f"{value:.6g}") if abs(value) > noise else 0.0 for value in values]
