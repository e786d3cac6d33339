"""Joins what a model's solve hands back with its inputs, into a result with its tables."""

import platform
from dataclasses import fields, replace
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np
import pandas as pd

from ccopf.digests import fingerprint
from ccopf.network.case import Case
from ccopf.network.identifiers import without_star_points
from ccopf.options.declared import Options
from ccopf.results.kinds import KINDS, table_fields
from ccopf.results.outcome import Columns, Figures, Outcome
from ccopf.results.result import Baseline, Model, Result, dispatch_digest
from ccopf.study.bounds_warning import bounds_warning
from ccopf.study.inputs import Inputs
from ccopf.uncertainty.wind import Wind, capacities
from ccopf.version import __version__

BASELINE_COLUMNS = {
    "generators": ("p_mw", "alpha", "q_mvar", "vm_pu", "risk"),
    "branches": ("flow_mw", "risk", "widening_mw"),
    "buses": ("vm_pu", "va_deg", "shed_mw"),
    "wind": ("cap_mw", "curtailed_mw"),
    "dc_lines": ("flow_mw", "received_mw"),
    "outages": (),
}
BASELINE_OF_SUMS = ("flow_mw", "risk")


def build_result(inputs: Inputs, options: Options, outcome: Outcome, baseline: Outcome | None = None) -> Result:
    grid, wind, history = inputs.grid, inputs.wind, inputs.history
    tables = {name: pd.DataFrame(columns) for name, columns in _tables(inputs, outcome, baseline).items()}
    if "buses" in tables and not options.is_ac:
        tables["buses"] = without_star_points(tables["buses"], grid.case)
    dispatch = dispatch_digest(tables.get("generators", pd.DataFrame()), tables["wind"])
    fit_keys = history.row_keys() if history else np.zeros(0, dtype=np.uint64)
    outside = bounds_warning(options, wind, wind.farms.forecast_mw, wind.std_mw, capacities(wind.farms, grid.case))
    return Result(
        status=outcome.status,
        case=grid.case.name,
        formulation=options.formulation,
        epsilon=options.epsilon,
        epsilon_gen=options.generator_epsilon,
        solver=outcome.solver,
        solve_seconds=outcome.seconds + inputs.seconds,
        synthetic_wind=options.wind is None and wind.count > 0,
        options=record(inputs, options),
        provenance=versions() | {"inputs": fingerprint(grid.case, wind), "dispatch": dispatch},
        model=Model(grid.case, wind, fit_keys, contingencies=inputs.contingencies),
        warnings=(*inputs.warnings, *outside, *outcome.warnings),
        message=outcome.message,
        diagnosis=outcome.diagnosis,
        baseline=_compare(outcome.figures, baseline) if baseline else None,
        **vars(_with_what_was_asked(outcome.figures, inputs, options)),
        **table_fields(Result, tables),
    )


def _with_what_was_asked(figures: Figures, inputs: Inputs, options: Options) -> Figures:
    """These figures are known with or without a dispatch."""
    figures = replace(figures, system_epsilon=options.system_epsilon)
    if figures.beta is None and isinstance(options.beta, float):
        figures = replace(figures, beta=options.beta)
    if inputs.outages is None:
        return figures
    held = int(inputs.outages.is_held.sum())
    left_out = len(inputs.outages.name) - held
    return replace(figures, epsilon_outage=options.outage_epsilon, contingencies=held, splitting_contingencies=left_out)


def _tables(inputs: Inputs, outcome: Outcome, baseline: Outcome | None) -> dict[str, Columns]:
    case = inputs.grid.case
    tables = {"wind": _farms(inputs.wind, case)}
    if outcome.status != "optimal":
        return tables
    of_tables = {kind.table: kind for kind in KINDS if kind.table in outcome.columns}
    tables |= {name: kind.key_columns(inputs.grid) for name, kind in of_tables.items()}
    for name, columns in outcome.columns.items():
        tables[name] = tables.get(name, {}) | columns
        if "risk" in columns and name != "buses":  # until a validation fills it in
            tables[name]["violation_rate"] = np.full(len(columns["risk"]), np.nan)
    for name, columns in baseline.columns.items() if baseline else ():
        wanted = BASELINE_COLUMNS.get(name, BASELINE_OF_SUMS)
        tables[name] |= {f"baseline_{key}": columns[key] for key in wanted if key in columns}
    if inputs.farm_unit is not None:  # the file's own dispatch is used
        own_mw = np.nan_to_num(inputs.grid.generators.own_mw)
        tables["generators"] |= {"case_p_mw": own_mw, "move_mw": tables["generators"]["p_mw"] - own_mw}
    if "dc_lines" in tables and case.origins.circuit:
        tables["dc_lines"]["element"] = np.array(case.origins.dc_lines, dtype=object)[case.live_links]
    return tables


def _farms(wind: Wind, case: Case) -> Columns:
    farms = wind.farms
    table: Columns = {"name": np.array(farms.name, dtype=object), "bus": farms.bus, "forecast_mw": farms.forecast_mw}
    table |= {"std_mw": wind.std_mw, "bias_mw": wind.mean_mw}
    if not np.isnan(farms.capacity_mw).all():
        table["capacity_mw"] = farms.capacity_mw
    if (farms.generator >= 0).any():
        table["generator"] = np.where(farms.generator >= 0, farms.generator + 1, np.nan)
        if ids := case.origins.generator_id:
            table["id"] = np.array([*ids, None], dtype=object)[farms.generator]
    if (farms.sgen >= 0).any():
        table["sgen"] = np.where(farms.sgen >= 0, farms.sgen, np.nan)
    return table


def record(inputs: Inputs, options: Options) -> dict[str, Any]:
    """Every option as it was used; None where it played no part."""
    used = {"case": None} | {option.name: getattr(options, option.name) for option in fields(options)}
    used |= inputs.record | {"epsilon_gen": options.generator_epsilon}
    for name, default, applies in (
        ("beta", 0.5, options.formulation == "quadratic"),
        ("robust_radius", "2", options.formulation == "quadratic-robust"),
        ("power_factor", 1.0, options.is_ac),
        ("emergency_rating", "C", options.contingencies is not None),
        ("budget", inputs.wind.count, options.is_robust),
    ):
        if applies and used[name] is None:
            used[name] = default
    return used


@cache
def versions() -> dict[str, str]:
    packages = {name: metadata.version(name) for name in ("numpy", "scipy", "highspy", "clarabel")}
    return {"ccopf": __version__, "python": platform.python_version()} | packages


def _compare(own: Figures, baseline: Outcome) -> Baseline:
    other = baseline.figures
    if own.cost is None or other.cost is None:
        return Baseline(baseline.status)
    premium = own.cost - other.cost + (own.penalty_cost or 0) - (other.penalty_cost or 0)
    risks = other.max_branch_risk, other.max_generator_risk
    return Baseline("optimal", other.cost, premium, *risks, penalty_cost=other.penalty_cost)
