"""Which warnings a report may fold away. One that is not known here to be harmless stays in view."""

from collections.abc import Iterable

# A warning with one of these phrases says how an input was read, or that it has no effect.
HARMLESS = (
    "ccopf has no use for the column",
    "is left out as a summary",
    "sums the others; left out",
    "a copy of another row; left out",
    "this unit is a farm of the wind table; left out",
    "so the row does not apply to it",
    "so they are sorted",
    "which is taken for daylight saving",
    "they are not dispatched, but count toward a delay",
    "rows are replayed, whatever --samples says",
    "are duplicates of an earlier one",
    "are listed twice in one contingency",
    "so --dc-lines changes nothing",
    "so that none counts twice",
    "are slightly nonconvex",
    "--horizon gains nothing",
    "have no reference bus; using bus",
    # The summary itself says these.
    "the costs and the rates leave them out",
    "marked least_unsafe",
    "so the period is dispatched but not tested",
    "lack an actual, and are not tested",
)
_SUSPECTS_A_SLIP = "did you mean"


def by_weight(warnings: Iterable[str]) -> tuple[list[str], list[str]]:
    """Those that may change the answer, and the others."""
    weighty: list[str] = []
    harmless: list[str] = []
    for text in warnings:
        is_harmless = any(phrase in text for phrase in HARMLESS) and _SUSPECTS_A_SLIP not in text
        (harmless if is_harmless else weighty).append(text)
    return weighty, harmless
