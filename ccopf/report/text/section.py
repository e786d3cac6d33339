"""The parts that a report is put together from."""

import base64
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Rows = list[tuple[str, ...]]  # the headings, and then the body

FAILED = " ▲ failed"  # ends the first cell of a row whose promise was broken


@dataclass(frozen=True)
class Section:
    heading: str
    text: str = ""
    picture: str = ""  # from `picture`
    table: Rows | None = None
    is_map: bool = False  # its picture is only of use whole, so a phone shrinks it and does not scroll it


def without_empty(columns: Mapping[str, Sequence[str]]) -> Rows:
    """A table of these columns, less those that say nothing."""
    kept = {heading: cells for heading, cells in columns.items() if any(cell not in ("", "–") for cell in cells)}
    return [tuple(kept), *zip(*kept.values(), strict=True)]


def picture(figure: "Figure") -> str:
    """The figure as an address that holds it, so that the report stays one file."""
    import matplotlib  # a summary without pictures need not load it

    buffer = io.BytesIO()
    with matplotlib.rc_context({"svg.hashsalt": "ccopf", "svg.fonttype": "path", "svg.image_inline": True}):
        figure.savefig(buffer, format="svg", dpi=170, metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()


def first_of(shown: int, total: int, file: str) -> str:
    """The sentence that a table needs if it is cut short."""
    return f" These are the first {shown:,} of {total:,}; {file} has all." if total > shown else ""
