"""The declarations in words: for --help, for docstrings and for the reference page."""

import inspect
import re
import textwrap
from collections.abc import Callable
from itertools import groupby
from typing import Any, TypeVar

from ccopf.options.declared import DECLARED, GROUPS, RETESTED, options_of
from ccopf.options.option import Option, flag

Function = TypeVar("Function", bound=Callable[..., Any])

_LIST_HELP = "Takes a list, as A,B,C"
_RANGE_HELP = ", or a range FROM:TO:COUNT[:log]"


def default_text(option: Option, command: str = "solve") -> str:
    """What holds when the option is not given."""
    if command == "validate" and option.name in RETESTED and option.name != "column":
        return f"as the dispatch was solved; for a case, {default_text(option)}"
    if command == "sweep" and option.name == "formulation":
        return "exact, or quadratic with --beta"
    if command == "series" and option.name in ("wind", "wind_series"):
        return "none"
    if command == "series" and option.name == "correlation":
        return "0"
    if option.otherwise:
        return option.otherwise
    if option.default in (None, ()):
        return "none"
    return f"{option.default:g}" if isinstance(option.default, float) else str(option.default)


def takes_list(option: Option, command: str) -> bool:
    return option.is_listed and command == "sweep"


def help_text(option: Option, command: str) -> str:
    """The option's entry in `ccopf COMMAND --help`."""
    sentences = [option.help]
    if takes_list(option, command):
        sentences.append(f"{_LIST_HELP}{_RANGE_HELP if option.kind.is_numeric else ''}.")
    default = default_text(option, command)
    if default not in ("none", "False"):
        sentences.append(f"Default: {default}.")
    return " ".join(sentences)


def documented(command: str) -> Callable[[Function], Function]:
    """Puts the command's options in place of the line `{options}` of a function's docstring."""

    def decorate(function: Function) -> Function:
        entries = "\n".join(_parameter(option, command) for option in options_of(command))
        function.__doc__ = inspect.cleandoc(function.__doc__ or "").replace("{options}", entries)
        return function

    return decorate


def _parameter(option: Option, command: str) -> str:
    unit = option.kind.unit + (", or a list of them" if takes_list(option, command) else "")
    heading = f"{option.name} : {unit}; default: {default_text(option, command)}"
    body = textwrap.fill(option.help, 100, initial_indent="    ", subsequent_indent="    ", break_on_hyphens=False)
    return re.sub(r"--([a-z-]+)", lambda found: f"`{found[1].replace('-', '_')}`", f"{heading}\n{body}")


def reference_tables() -> str:
    """Every option in Markdown, a table a group."""
    lines = []
    in_order = sorted(DECLARED.values(), key=lambda option: GROUPS.index(option.group))
    for group, options in groupby(in_order, key=lambda option: option.group):
        lines += [f"## {group}", "", "| Option | Meaning | Value | Default | Commands |", "| --- " * 5 + "|"]
        lines += [_row(option) for option in options]
        lines.append("")
    return "\n".join(lines)


def _row(option: Option) -> str:
    usage = f"{flag(option.name)} {option.kind.placeholder}".strip()
    commands = [command + " (a list)" * takes_list(option, command) for command in option.commands]
    words = [option.help, option.kind.unit, default_text(option), ", ".join(commands)]
    cells = [f"`{usage}`", *(re.sub(r"--[a-z-]+", r"`\g<0>`", text) for text in words)]
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"
