"""From the ledgers to the result, with its tables and its warnings."""

import numpy as np
import pandas as pd

from ccopf.arrays import Floats, ratio
from ccopf.network.grid import Grid
from ccopf.results.outcome import Columns
from ccopf.results.series import Series, SeriesBaseline
from ccopf.study.assembly import record, versions
from ccopf.study.series.inputs import SeasonInputs
from ccopf.study.series.judging import judge_season
from ccopf.study.series.limits import KINDS, SeasonLimits
from ccopf.study.series.records import PeriodFigures
from ccopf.study.series.totals import Totals

_OF_PERIODS = ("cost", "penalty_cost", "realised_cost", "shed_mw", "curtailed_mw")
_COUNTED = ("binding_branches", "violated_limits", "max_overload_mw")
_OF_BASELINE = ("status", "cost", "realised_cost", "violated_limits", "max_overload_mw")
_NO_PART = ("beta", "robust_radius", "power_factor", "farms", "wind_share", "wind_std", "no_wind")


def assemble(inputs: SeasonInputs, limits: SeasonLimits, own: Totals, baseline: Totals | None, key: str) -> Series:
    """`key` is the digest of the inputs."""
    options, figures = inputs.options, own.figures()
    other = baseline.figures() if baseline else None
    used = {name: value for name, value in record(inputs.base, options).items() if name not in _NO_PART}
    used |= {"learn": inputs.delay is not None, "delay": inputs.delay, "seed": inputs.seed}
    tables = _limit_tables(inputs, limits, own, figures)
    if baseline and other:
        rates = ratio(baseline.counts()[0], _tested(other), np.nan)
        for kind, table in tables.items():
            table["baseline_violation_rate"] = rates[limits.of_kind(kind)]
    return Series(
        case=inputs.fleet.case.name,
        formulation=options.formulation,
        epsilon=options.epsilon,
        epsilon_gen=options.generator_epsilon,
        epsilon_outage=None if options.contingencies is None else options.outage_epsilon,
        system_epsilon=options.system_epsilon,
        learn=inputs.delay is not None,
        delay=inputs.delay,
        optimal_periods=_count(figures, "optimal"),
        infeasible_periods=_count(figures, "infeasible"),
        failed_periods=_count(figures, "failed"),
        tested_periods=_tested(figures),
        least_unsafe_periods=int((figures.margin_share < 1).sum()),
        resumed_periods=0,
        mean_cost=_mean(figures.cost),
        mean_penalty_cost=_mean(figures.penalty_cost),
        mean_realised_cost=_mean(figures.realised_cost),
        validation=judge_season(inputs, limits, own, figures),
        baseline=_compare(inputs, limits, figures, baseline, other) if baseline and other else None,
        solve_seconds=0.0,
        options=used,
        provenance=versions() | {"inputs": key},
        warnings=tuple(dict.fromkeys((*inputs.base.warnings, *_warnings(figures)))),
        periods=_periods(inputs, figures, other),
        p_mw=_by_unit(inputs, figures.p_mw),
        alpha=_by_unit(inputs, figures.alpha),
        branches=pd.DataFrame(tables["branch"]),
        generators=pd.DataFrame(tables["generator"]),
        interfaces=pd.DataFrame(tables.get("interface")),
        violations=_violations(inputs, limits, own),
    )


def _count(figures: PeriodFigures, status: str) -> int:
    return int((figures.status == status).sum())


def _tested(figures: PeriodFigures) -> int:
    return int((~np.isnan(figures.violated_limits)).sum())


def _mean(values: Floats) -> float | None:
    known = values[~np.isnan(values)]
    return float(known.mean()) if len(known) else None


def _compare(
    inputs: SeasonInputs, limits: SeasonLimits, own: PeriodFigures, ledger: Totals, other: PeriodFigures
) -> SeriesBaseline:
    return SeriesBaseline(
        optimal_periods=_count(other, "optimal"),
        mean_cost=_mean(other.cost),
        mean_penalty_cost=_mean(other.penalty_cost),
        mean_realised_cost=_mean(other.realised_cost),
        premium=_mean(own.cost + own.penalty_cost - other.cost - other.penalty_cost),
        validation=judge_season(inputs, limits, ledger, other),
    )


def _warnings(figures: PeriodFigures) -> list[str]:
    total, optimal, found = len(figures.status), _count(figures, "optimal"), []
    for status, what in (("infeasible", "have no dispatch"), ("failed", "were not solved, as the solver failed")):
        if count := _count(figures, status):
            found.append(f"{count:,} of {total:,} periods {what}; the costs and the rates leave them out")
    if count := int((figures.margin_share < 1).sum()):
        found.append(
            f"in {count:,} of {total:,} periods the learned margins admit no dispatch, so the least unsafe one is "
            "given; they are marked least_unsafe, and count in the costs and the rates"
        )
    if 0 < _tested(figures) < optimal:
        found.append(f"{optimal - _tested(figures):,} of {optimal:,} dispatches lack an actual, and are not tested")
    return found


def _texts(values: object) -> pd.Series:
    """With None for an empty one."""
    return pd.Series([text or None for text in np.asarray(values).tolist()], dtype=object)


def _periods(inputs: SeasonInputs, figures: PeriodFigures, baseline: PeriodFigures | None) -> pd.DataFrame:
    season = inputs.season
    table = {"period": season.period, "time": _texts(season.time or [""] * len(season))}
    table["status"] = _texts(figures.status)
    table |= {name: getattr(figures, name) for name in _OF_PERIODS + _COUNTED}
    table |= {"wind_forecast_mw": season.forecast_mw.sum(axis=1), "wind_actual_mw": season.actual_mw.sum(axis=1)}
    if inputs.delay is not None:
        table["least_unsafe"] = figures.margin_share < 1
        table |= {"margin_share": figures.margin_share, "margin_factor": figures.margin_factor}
    if baseline:
        table |= {f"baseline_{name}": getattr(baseline, name) for name in _OF_BASELINE}
        table["baseline_status"] = _texts(baseline.status)
    table |= {"cause": _texts(figures.cause), "message": _texts(figures.message)}
    # These come last, so that the released columns keep their places.
    if baseline:
        table["baseline_penalty_cost"] = baseline.penalty_cost
    if inputs.options.overload_cost is not None:
        table["total_widening_mw"] = figures.total_widening_mw
    return pd.DataFrame(table)


def _by_unit(inputs: SeasonInputs, values: Floats) -> pd.DataFrame:
    table = pd.DataFrame(values, columns=[str(row + 1) for row in inputs.fleet.generator_row], copy=False)
    table.insert(0, "period", inputs.season.period)
    return table


def _limit_tables(
    inputs: SeasonInputs, limits: SeasonLimits, ledger: Totals, figures: PeriodFigures
) -> dict[str, Columns]:
    counts, worst_outage = ledger.counts()
    rates = ratio(counts, _tested(figures), np.nan)
    binding = ratio(ledger.bindings, _count(figures, "optimal"), np.nan)
    tables = _elements(inputs.fleet)
    for kind, table in tables.items():
        own = limits.of_kind(kind)
        table |= {"epsilon": limits.epsilon[own], "violation_rate": rates[own], "binding_rate": binding[own]}
        table["max_overload_mw"] = np.where(np.isnan(rates[own]), np.nan, ledger.worst_mw[own])
        if kind != "interface" and inputs.base.contingencies:
            after = limits.of_kind(f"{kind}_outage")
            table |= {"outage_violation_rate": rates[after], "outage_binding_rate": binding[after]}
            table["worst_outage"] = _outage_names(inputs)[worst_outage[after]]
    return tables


def _elements(fleet: Grid) -> dict[str, Columns]:
    """The columns that say which element a row is."""
    branches, case = fleet.branches, fleet.case
    tables: dict[str, Columns] = {
        "generator": {"generator": fleet.generator_row + 1, "bus": fleet.generators.bus},
        "branch": {"branch": fleet.branch_row + 1, "from_bus": branches.from_bus, "to_bus": branches.to_bus},
    }
    if case.origins.generators:
        for kind, origins in (("generator", case.origins.generators), ("branch", case.origins.branches)):
            element, index = zip(*(origins[row - 1].split() for row in tables[kind][kind]), strict=True)
            tables[kind] |= {"element": np.array(element, dtype=object), "element_index": np.array(index, dtype=int)}
    if case.interfaces and case.interfaces.name:
        tables["interface"] = {"interface": np.array(case.interfaces.name, dtype=object)}
    return tables


def _outage_names(inputs: SeasonInputs) -> "np.ndarray[tuple[int], np.dtype[np.object_]]":
    """The last is None, for the outage −1."""
    listed = inputs.base.contingencies
    return np.array([*(listed.name if listed else ()), None], dtype=object)


def _violations(inputs: SeasonInputs, limits: SeasonLimits, ledger: Totals) -> pd.DataFrame:
    found = ledger.violations()
    table = {
        "period": inputs.season.period[found.index],
        "kind": pd.Series(np.array(KINDS, dtype=object)[limits.kind[found.limit]], dtype=object),
        "row": limits.row[found.limit] + 1,
        "contingency": pd.Series(_outage_names(inputs)[found.outage], dtype=object),
        "overload_mw": found.overload_mw,
    }
    return pd.DataFrame(table)
