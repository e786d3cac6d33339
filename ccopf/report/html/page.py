"""The frame of every report: one file, with its pictures inside it, that loads nothing and runs nothing."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import jinja2

from ccopf.errors import printable
from ccopf.options.option import flag
from ccopf.report.text.answers import Answer
from ccopf.report.text.section import FAILED, Rows, Section

_FIGURE = re.compile(r"[-+±≈–\d.,%∞ ]*")


@dataclass(frozen=True)
class Top:
    """What a reader sees first. A notebook shows it alone."""

    title: str
    answers: Sequence[Answer]
    verdict: tuple[str, str]  # its tone and its sentence
    warnings: Sequence[str]
    alerts: Sequence[str] = ()  # facts without which the answers would mislead


def render_page(
    top: Top,
    notes: Sequence[tuple[str, str]],
    sections: Sequence[Section],
    command: str,
    options: Mapping[str, object],
    provenance: Mapping[str, str],
) -> str:
    used = {
        flag(name): ", ".join(map(str, value)) if isinstance(value, list) else value
        for name, value in options.items()
        if name != "case" and value not in (None, []) and value is not False
    }
    page = _templates().get_template("report.html")
    return page.render(top=top, notes=notes, sections=sections, command=command, options=used, provenance=provenance)


def render_summary(top: Top) -> str:
    return _templates().get_template("notebook.html").render(top=top)


@cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("ccopf.report.html"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=printable,
    )
    templates.globals |= {"text_columns": _text_columns, "FAILED": FAILED}
    return templates


def _text_columns(table: Rows) -> list[bool]:
    """Which columns hold words. They stand to the left and may wrap; figures stand to the right."""
    columns = zip(*table[1:], strict=True) if len(table) > 1 else [()] * len(table[0])
    return [at == 0 or not all(_FIGURE.fullmatch(str(cell)) for cell in cells) for at, cells in enumerate(columns)]
