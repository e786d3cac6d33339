"""The sections of a sweep's report."""

import pandas as pd

from ccopf.report.figures import sweeps, varied
from ccopf.report.figures.system import system_costs, system_points
from ccopf.report.html.page import Section
from ccopf.report.text.sweeps import heading, sweep_rows
from ccopf.results.sweep import Sweep

POINTS, REASONS = 500, 100


def _system_costs(sweep: Sweep) -> Section | None:
    """Cost against the system's ε; nothing unless two values of it have a dispatch."""
    points = system_points(sweep)
    if points["system_epsilon"].nunique() < 2:
        return None
    text = ""
    if points["cost_lower_bound"].notna().any():
        text = (
            "Bonferroni's method gives every limit an equal part of the system's ε. No dispatch that keeps the "
            "promise costs less than the lower bound."
        )
        if missing := int(points["bonferroni_cost"].isna().sum()):
            text += f" Bonferroni's has no dispatch at {missing} of these {len(points)} points."
    return Section("What the system's promise costs", text, system_costs(sweep))


def _varied(sweep: Sweep) -> Section | None:
    names = varied.varied_options(sweep)
    is_drawn = names == ["system_epsilon"] and system_points(sweep)["system_epsilon"].nunique() > 1
    if not names or is_drawn or _solved(sweep).empty:
        return None
    title = f"The effect of {' and '.join(map(heading, names))}"
    return Section(title, "Each point is solved on its own inputs.", varied.varied(sweep))


def _cost_curves(sweep: Sweep) -> Section | None:
    levels = _solved(sweep)["epsilon"].nunique()
    if levels < (2 if varied.varied_options(sweep) else 1):
        return None
    text = "For the same observed rate, the lower curve is the better buy."
    return Section("What reliability costs", text, sweeps.cost_curves(sweep))


def _solved(sweep: Sweep) -> pd.DataFrame:
    return sweep.table[sweep.table["status"] == "optimal"]


def _betas(sweep: Sweep) -> Section | None:
    mapped = sweep.table.dropna(subset="beta").drop_duplicates(["beta", "epsilon"])
    if mapped["cost"].isna().all() or mapped["beta"].nunique() < 2:
        return None
    text = "β splits ε between active and reactive power. Every β keeps the promise, so the cheapest is the best."
    return Section("Which β", text, sweeps.beta_map(sweep))


def _points(sweep: Sweep) -> Section:
    more = f" The first {POINTS} are shown; sweep.csv has all." if len(sweep.points) > POINTS else ""
    text = f"Risks and rates are those of the worst limit. Each point's dispatch is kept under points/.{more}"
    return Section("Every point", text, table=sweep_rows(sweep)[: POINTS + 1])


def _without_dispatch(sweep: Sweep) -> Section | None:
    reasons = [(row.point, row.message) for row in sweep.table.dropna(subset="message").itertuples()]
    return Section("Points with no dispatch", table=[("Point", "Why"), *reasons[:REASONS]]) if reasons else None


SECTIONS = (_system_costs, _varied, _cost_curves, _betas, _points, _without_dispatch)
