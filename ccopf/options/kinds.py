"""The kinds of value that options take, each with its check. A value may be a number or a command line's text."""

import math
import numbers
import os
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from ccopf.choices import RATING_COLUMNS
from ccopf.errors import InputError, did_you_mean, excerpt
from ccopf.options.option import ValueKind, flag

MIN_EPSILON = 1e-12


def number(value: Any, name: str) -> float:
    """A number, or text such as 0.05 or 5%."""
    found = _as_number(value)
    if found is None:
        raise InputError(f"{flag(name)} is {excerpt(value)}, which is no number; write one like 0.05 or 5%")
    return found


def _as_number(value: Any) -> float | None:
    if isinstance(value, bool):
        return None
    if isinstance(value, str) and value.strip().endswith("%"):
        value = value.strip()[:-1].strip() + "e-2"
    try:
        found = float(value)
    except (TypeError, ValueError, OverflowError):
        return None
    return found if math.isfinite(found) else None


def whole(value: Any, name: str, least: int, most: float = math.inf) -> int:
    # A seed may have more digits than a float keeps.
    is_integer = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    is_digits = isinstance(value, str) and value.isdecimal() and len(value) < 1000
    found = int(value) if is_integer or is_digits else number(value, name)
    if found != int(found) or not least <= found <= most:
        span = f"from {least} to {most:,}" if most < math.inf else f"of {least} or more"
        raise InputError(f"{flag(name)} is {excerpt(value)}; give a whole number {span}")
    return int(found)


def count(least: int, most: float = math.inf) -> ValueKind:
    return ValueKind(lambda value, name: whole(value, name, least, most), "N", "whole number", is_numeric=True)


def between(least: float, most: float, unit: str, placeholder: str = "F") -> ValueKind:
    def check(value: Any, name: str) -> float:
        found = number(value, name)
        if not least <= found <= most:
            raise InputError(f"{flag(name)} is {found:g}; give a number from {least:g} to {most:g}")
        return found

    return ValueKind(check, placeholder, unit, is_numeric=True)


def positive(most: float, unit: str, placeholder: str = "F") -> ValueKind:
    def check(value: Any, name: str) -> float:
        found = number(value, name)
        if found <= 0:
            raise InputError(f"{flag(name)} is {found:g}; give a positive number")
        if found > most:
            raise InputError(f"{flag(name)} is {found:g}; give at most {most:g}")
        return found

    return ValueKind(check, placeholder, unit, is_numeric=True)


def choice(names: Sequence[str], aliases: Mapping[str, str] | None = None, placeholder: str = "NAME") -> ValueKind:
    meanings = {name: name for name in names} | dict(aliases or {})

    def check(value: Any, name: str) -> str:
        word = str(value).strip().lower().replace("_", "-")
        if word not in meanings:
            hint = did_you_mean(word, meanings)
            raise InputError(f"{flag(name)} is {excerpt(value)}; {hint}use one of {', '.join(names)}")
        return meanings[word]

    return ValueKind(check, placeholder, "name")


def table_or(*words: str) -> ValueKind:
    """A table, or one of a few words that stand for one."""

    def check(value: Any, name: str) -> Any:
        word = value.strip().lower() if isinstance(value, str) else ""
        if word in words:
            return word
        if word.isalpha() and not os.path.exists(value):
            hint = did_you_mean(word, words)
            raise InputError(
                f"{flag(name)} is {excerpt(value)}, which is no file; {hint}give {', '.join(words)} or a file's path"
            )
        return _table(value, name)

    return ValueKind(check, "|".join([*words, "FILE"]), "name, file or DataFrame")


def _table(value: Any, name: str) -> Any:
    if isinstance(value, numbers.Number) or (isinstance(value, str) and not value):
        raise InputError(f"{flag(name)} is {excerpt(value)}; give the path of a file")
    return value


def _tables(value: Any, name: str) -> tuple[Any, ...]:
    """A list of paths or DataFrames is several tables. Any other list is the rows of one."""
    is_several = isinstance(value, tuple | list) and all(
        isinstance(item, str | os.PathLike) or hasattr(item, "columns") for item in value
    )
    return tuple(_table(item, name) for item in (value if is_several else [value]))


def _renames(value: Any, name: str) -> dict[str, str] | None:
    """Our heading for each of theirs."""
    if isinstance(value, Mapping):
        value = [f"{theirs}={'' if ours is None else ours}" for theirs, ours in value.items()]
    found: dict[str, str] = {}
    for text in value if isinstance(value, tuple | list) else [value]:
        theirs, _, ours = (part.strip() for part in str(text).rpartition("="))
        if not theirs:
            raise InputError(f'{flag(name)} is {excerpt(text)}; give their heading and ours, as in "Demand=total"')
        if found.setdefault(theirs, ours) != ours:
            raise InputError(
                f"{flag(name)} reads {excerpt(theirs)} both as {excerpt(found[theirs])} and as {excerpt(ours)}; "
                'name the file of each, as in "load.csv:Value=total"'
            )
    return found or None


def _switch(value: Any, name: str) -> bool:
    # The text "no" would count as true.
    if str(value) not in ("True", "False", "1", "0") or isinstance(value, str):
        raise InputError(f"{flag(name)} is {excerpt(value)}; give True or False")
    return bool(value)


def _probability(value: Any, name: str, may_pass_half: bool = False) -> float:
    found = number(value, name)
    if MIN_EPSILON <= found < 1 and (found <= 0.5 or may_pass_half):
        return found
    hint = "give one like 0.05 or 5%"
    if 0 < found < MIN_EPSILON:
        hint = f"give at least {MIN_EPSILON:g}"
    elif 0.5 < found < 1:
        hint = f"for a reliability of {found:g}, give {1 - found:.6g}"
    elif 1 <= found <= 50 and "%" not in str(value):
        hint = f"for {found:g} per cent, write {found:g}%"
    span = "(0, 1)" if may_pass_half else "(0, 0.5]"
    raise InputError(f"{flag(name)} is {found:g}, but a probability of violation must lie in {span}; {hint}")


def _gap(value: Any, name: str) -> float:
    found = number(value, name)
    if not 0 <= found < 0.5:
        hint = f"for {found:g} per cent, write {found:g}%" if 0 < found < 50 else "give one like 0.005 or 0.5%"
        raise InputError(f"{flag(name)} is {found:g}, but a gap must lie in [0, 0.5); {hint}")
    return found


def _beta(value: Any, name: str) -> float | str:
    if isinstance(value, str) and _as_number(value) is None:
        word = value.strip().lower()
        if word == "auto":
            return word
        hint = did_you_mean(word, ["auto"])
        raise InputError(f"{flag(name)} is {excerpt(value)}, which is no number; {hint}give one like 0.5, or auto")
    found = number(value, name)
    if not 0 < found < 1:
        raise InputError(
            f"{flag(name)} is {found:g}, but a share of epsilon must lie in (0, 1); give one like 0.5, or auto"
        )
    return found


def _power_factor(value: Any, name: str) -> float:
    found = number(value, name)
    if not 0.1 <= abs(found) <= 1:
        raise InputError(f"{flag(name)} is {found:g}; give one from 0.1 to 1, negative if the farms absorb MVAr")
    return found


def _correlation(value: Any, name: str) -> Any:
    is_numeric_text = isinstance(value, str) and not os.path.exists(value) and _as_number(value) is not None
    return number(value, name) if is_numeric_text or isinstance(value, numbers.Real) else value


def _emergency_rating(value: Any, name: str) -> str | float:
    column = str(value).strip().upper().removeprefix("RATE").lstrip("_")
    if column in RATING_COLUMNS:
        return column
    factor = _as_number(value)
    if factor is None or not 1 <= factor <= 100:
        raise InputError(
            f"{flag(name)} is {excerpt(value)}; give the column A, B or C, or a factor on rateA from 1 to 100, "
            "such as 1.2 or 120%"
        )
    return factor


def _periods(value: Any, name: str) -> str:
    """Python may give the two ends as a pair."""
    if isinstance(value, tuple | list) and len(value) == 2:
        return ":".join("" if end is None else str(end) for end in value)
    if not isinstance(value, str):
        raise InputError(f"{flag(name)} is no range; give FROM:TO, as in 1:168")
    return value


def as_given(placeholder: str, unit: str, repeats: bool = False) -> ValueKind:
    """A value that only its user can check, such as a path."""
    return ValueKind(lambda value, _: value, placeholder, unit, repeats=repeats)


TABLE = ValueKind(_table, "FILE", "file or DataFrame")
TABLES = ValueKind(_tables, "FILE", "file or DataFrame, or a list of them", repeats=True)
RENAMES = ValueKind(_renames, "THEIRS=OURS", "text, a list of texts, or a dict", repeats=True)
PERIODS = ValueKind(_periods, "FROM:TO", "text, or a pair of ends")
SWITCH = ValueKind(_switch, "", "True or False")
PROBABILITY = ValueKind(_probability, "P", "probability", is_numeric=True)
# Some limit of a large grid may well fail more often than not.
SYSTEM_PROBABILITY = ValueKind(partial(_probability, may_pass_half=True), "D", "probability", is_numeric=True)
GAP = ValueKind(_gap, "G", "share of the cost", is_numeric=True)
BETA = ValueKind(_beta, "SHARE", "share of epsilon", is_numeric=True)
POWER_FACTOR = ValueKind(_power_factor, "F", "ratio", is_numeric=True)
CORRELATION = ValueKind(_correlation, "R|FILE", "number, file, DataFrame or array", is_numeric=True)
EMERGENCY_RATING = ValueKind(_emergency_rating, "A|B|C|F", "column or factor", is_numeric=True)
