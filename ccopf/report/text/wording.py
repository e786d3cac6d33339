"""A result in words. The terminal and the report both use these, so they never disagree."""

import shlex

from ccopf.options.declared import Options, Sampling
from ccopf.options.option import flag
from ccopf.report.text.notes import notes
from ccopf.report.text.phrases import (
    cost_text,
    is_proven,
    is_uncertain,
    level,
    megawatts,
    money,
    percent,
    plural,
    samples_text,
    title,
    wind_text,
)

__all__ = [
    "command",
    "cost_text",
    "is_proven",
    "is_uncertain",
    "level",
    "megawatts",
    "money",
    "notes",
    "percent",
    "plural",
    "samples_text",
    "title",
    "wind_text",
]


def command(verb: str, options: dict[str, object]) -> str:
    """The command line that gives this result again."""
    defaults = vars(Options()) | vars(Sampling()) | {"epsilon": None, "seed": None, "epsilon_gen": options["epsilon"]}
    words = ["ccopf", verb, str(options["case"])]
    for name, value in options.items():
        if name != "case" and value not in (None, [], defaults[name]):
            text = ",".join(map(str, value)) if isinstance(value, list) else str(value)
            words += [flag(name)] if value is True else [flag(name), text]
    return shlex.join(words)
