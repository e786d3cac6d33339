"""The frame of every report: one file, with its pictures inside it, that loads nothing and runs nothing."""

import base64
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, cast

import jinja2

from ccopf.errors import printable
from ccopf.options.option import flag
from ccopf.report.text.commands import commands
from ccopf.report.text.rows import FAILED, Rows
from ccopf.report.text.summary import summarise
from ccopf.report.text.warnings import by_weight
from ccopf.results.result import Result
from ccopf.results.series import Series
from ccopf.results.sweep import Sweep

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ccopf.report.figures.fonts import AnyScriptFigure

_POINT = re.compile(rb"(\nL \d+\.\d\d)\d+ (\d+(?:\.\d\d?)?)\d*")  # of a path: two decimals halve a chart's size
_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")  # one would blank a chart
_NUMBER = re.compile(r"[-+±≈–\d.,%∞ ]*")


@dataclass(frozen=True)
class Section:
    heading: str
    text: str = ""
    figure: "Figure | None" = None
    table: Rows | None = None
    is_map: bool = False  # its figure is only of use whole, so a phone shrinks it and does not scroll it
    is_folded: bool = False  # its table is for looking things up, and opens on a click


def render_page(run: Result | Sweep | Series, sections: Iterable[Section]) -> str:
    record = run.summary
    used = {
        flag(name): ", ".join(map(str, value)) if isinstance(value, list) else value
        for name, value in record["options"].items()
        if name != "case" and value not in (None, []) and value is not False
    }
    content = {"options": used, "provenance": record["provenance"], "command": commands(run)}
    return _templates().get_template("report.html").render(summary=summarise(run), sections=sections, **content)


def render_for_notebook(run: Result | Sweep | Series) -> str:
    return _templates().get_template("notebook.html").render(summary=summarise(run))


@cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("ccopf.report.html"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=printable,
    )
    templates.globals |= {
        "text_columns": _text_columns,
        "text_class": _text_class,
        "picture": _picture,
        "by_weight": by_weight,
        "FAILED": FAILED,
    }
    return templates


def _text_columns(table: Rows) -> list[bool]:
    """Which columns hold words. They stand to the left and may wrap; figures stand to the right."""
    columns = zip(*table[1:], strict=True) if len(table) > 1 else [()] * len(table[0])
    return [at == 0 or not all(_NUMBER.fullmatch(str(cell)) for cell in cells) for at, cells in enumerate(columns)]


def _text_class(cell: object) -> str:
    """A tiny cell never wraps, and a short one only on a phone."""
    length = len(str(cell))
    if length <= 16:
        return "text tiny"
    return "text short" if length < 32 else "text"


def _picture(figure: "Figure") -> str:
    """The figure as an address that holds it, so that the report stays one file."""
    text = cast("AnyScriptFigure", figure).into_svg()
    svg = _NOT_XML.sub(lambda found: printable(found[0]), text).encode()
    return "data:image/svg+xml;base64," + base64.b64encode(_POINT.sub(rb"\1 \2", svg)).decode()
