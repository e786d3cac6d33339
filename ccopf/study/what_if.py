"""Changes what a stored dispatch is tested against: another correlation, or other outages."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ccopf.arrays import Floats
from ccopf.dc.outages.answer import outage_table
from ccopf.digests import fingerprint
from ccopf.errors import InputError
from ccopf.network.contingencies import Contingencies, emergency_limits, find_outages
from ccopf.network.grid import Grid
from ccopf.results.result import Result, is_ac
from ccopf.tables.contingencies import read_contingencies
from ccopf.tables.correlation import read_correlation
from ccopf.tables.sheet import TableSource, source_name
from ccopf.uncertainty.wind import Wind, uniform_correlation

DEFAULT_RATING = "C"
_OF_SOLVED_OUTAGES = [
    "outage_risk",
    "worst_outage",
    "outage_shadow_price",
    "outage_gaussian_risk",
    "outage_confidence",
    "outage_fit_violation_rate",
]


def correlated(wind: Wind, given: "float | TableSource | ArrayLike") -> tuple[Wind, float | str, list[str]]:
    """The wind under this correlation, what to record of it, and any warnings."""
    if wind.count < 2:
        raise InputError(f"--correlation would do nothing, as the result has {wind.count} farm(s); drop it")
    if isinstance(given, float | int):
        return replace(wind, correlation=uniform_correlation(given, wind.count)), float(given), []
    matrix, warnings = read_correlation(given, wind.farms)
    return replace(wind, correlation=matrix), source_name(given, "correlation"), warnings


def with_outages(
    result: Result, grid: Grid, source: "TableSource | None", rating: str | float | None, epsilon: float | None
) -> tuple[Result, list[str]]:
    """The result, ready for a test of these outages, and any warnings. What is not given stays as it was."""
    options = {"--contingencies": source, "--emergency-rating": rating, "--epsilon-outage": epsilon}
    given = [name for name, value in options.items() if value is not None]
    if not given:
        return result, []
    if is_ac(result):
        raise InputError(
            f"{given[0]} works on the DC model only, and this result has the formulation {result.formulation}; "
            "drop it, or solve again with --formulation exact"
        )
    stored, warnings = result.model.contingencies, list[str]()
    listed = stored
    if source is not None:
        listed, notes = read_contingencies(source, grid.case, result.model.wind.farms.bus)
        warnings += [note for note in notes if note not in result.warnings]
    if listed is None:
        raise InputError(f"{given[0]} would do nothing, as the result has no outages; give --contingencies too")

    if stored is not None and rating is None:
        limits = result.branches["emergency_limit_mw"].to_numpy(float)
    else:
        rating = DEFAULT_RATING if rating is None else rating
        limits = emergency_limits(grid, rating)
        warnings += _rating_warnings(grid, rating)
    epsilon = epsilon or result.epsilon_outage or result.epsilon

    if stored is not None:
        before = fingerprint(stored, result.branches["emergency_limit_mw"].to_numpy(float), result.epsilon_outage)
        if before == fingerprint(listed, limits, epsilon):
            return result, warnings
    if "outage_risk" in result.branches:
        warnings.append(
            "the dispatch was solved for other outages, emergency ratings or --epsilon-outage, so the new result "
            "has the tested ones' rates in place of those outages' risks and prices"
        )
    return _to_be_tested(result, grid, listed, limits, epsilon), warnings


def _rating_warnings(grid: Grid, rating: str | float) -> list[str]:
    columns: dict[str | float, Floats] = {"B": grid.branches.rate_b_mva, "C": grid.branches.rate_c_mva}
    if rating not in columns or not grid.branch_count or not np.isnan(columns[rating]).all():
        return []
    if grid.case.conventions.emergency_as_given and grid.case.origins.branches:  # it was kept whole, and gives none
        return []
    return [
        f"{grid.case.name}: the result holds no rate{rating} (a folder of format 1 keeps none), so rateA is the limit "
        "after an outage; give --emergency-rating a factor, or solve again from a case that has it"
    ]


def _to_be_tested(result: Result, grid: Grid, listed: Contingencies, limits: Floats, epsilon: float) -> Result:
    outages = find_outages(grid, listed)
    unknown = {
        name: np.full(len(listed.name), np.nan) for name in ("worst_branch", "risk", "violation_rate", "shadow_price")
    }
    table = outage_table(grid, outages, result.generators["p_mw"].to_numpy(float), "tested", unknown)
    branches = result.branches.drop(columns=_OF_SOLVED_OUTAGES, errors="ignore")
    return replace(
        result,
        model=replace(result.model, contingencies=listed),
        branches=branches.assign(emergency_limit_mw=limits, widening_mw=branches.get("widening_mw", 0.0)),
        generators=result.generators.drop(columns=_OF_SOLVED_OUTAGES, errors="ignore"),
        outages=pd.DataFrame(table),
        epsilon_outage=epsilon,
        contingencies=int(outages.is_held.sum()),
        splitting_contingencies=int((~outages.is_held).sum()),
        max_outage_risk=None,
        max_worst_case_outage_risk=None,
        intact_cost=None,
        security_premium=None,
    )
