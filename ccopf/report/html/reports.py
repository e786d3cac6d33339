"""report.html of a solve, a sweep or a season: which sections it has, and in what order.

A new table or figure is one function that returns a `Section`, or None where it has nothing to show, and its entry in
the list of its kind of run.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from ccopf.report.html import outage_sections, result_sections, schedule_sections, season_sections, sweep_sections
from ccopf.report.html.page import Section, render_page
from ccopf.report.text.phrases import has_dispatch
from ccopf.results.kinds import kinds_of
from ccopf.results.result import Result
from ccopf.results.series import Series
from ccopf.results.sweep import Sweep


def report_page(run: Result | Sweep | Series) -> str:
    return render_page(run, sections(run))


def sections(run: Result | Sweep | Series) -> Iterator[Section]:
    """One at a time, so that each figure is freed once it is on the page."""
    parts: list[Callable[[Any], Section | None]]
    if isinstance(run, Sweep):
        parts = [*sweep_sections.SECTIONS]
    elif isinstance(run, Series):
        parts = [*(season_sections.WITH_A_DISPATCH if has_dispatch(run) else season_sections.WITH_NO_DISPATCH)]
    else:
        parts = _of_a_dispatch(run) if has_dispatch(run) else [result_sections.shortfalls, result_sections.farms]
    for part in parts:
        if section := part(run):
            yield section


def _of_a_dispatch(result: Result) -> list[Callable[[Result], Section | None]]:
    return [
        schedule_sections.moves,
        result_sections.limits,
        result_sections.where,
        result_sections.risk_sharing,
        *(outage_sections.SECTIONS if len(result.outages) else ()),
        schedule_sections.shedding,
        schedule_sections.curtailment,
        schedule_sections.farms_and_caps,
        schedule_sections.generators,
        schedule_sections.responses,
        *(partial(schedule_sections.weighted_sums, kind=kind) for kind in kinds_of(result) if kind.sums),
        schedule_sections.hvdc_links,
        result_sections.rates,
        result_sections.flows,
        result_sections.beside_deterministic,
        result_sections.prices,
        result_sections.farms,
    ]
