"""From the totals to the result, with its tables, its verdict and its warnings."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ccopf.arrays import Floats, Ints, ratio
from ccopf.results.kinds import table_fields
from ccopf.results.outcome import Columns
from ccopf.results.series import Series, SeriesBaseline
from ccopf.results.validation import Validation
from ccopf.study.assembly import record, versions
from ccopf.study.series.inputs import SeasonInputs
from ccopf.study.series.records import PeriodFigures
from ccopf.study.series.totals import Totals
from ccopf.uncertainty.history import History
from ccopf.validation import judge
from ccopf.validation.replays import rows_seen_in_fit

_OF_PERIODS = ("cost", "penalty_cost", "realised_cost", "shed_mw", "curtailed_mw")
_COUNTED = ("binding_branches", "violated_limits", "max_overload_mw")
_OF_BASELINE = ("status", "cost", "realised_cost", "violated_limits", "max_overload_mw")
_NO_PART = ("beta", "robust_radius", "power_factor", "farms", "wind_share", "wind_std", "no_wind")


def assemble(inputs: SeasonInputs, own: Totals, baseline: Totals | None, key: str) -> Series:
    """`key` is the digest of the inputs."""
    options, figures = inputs.options, own.figures
    used = {name: value for name, value in record(inputs.base, options).items() if name not in _NO_PART}
    used |= {"learn": inputs.delay is not None, "delay": inputs.delay, "seed": inputs.seed}
    return Series(
        case=inputs.fleet.case.name,
        formulation=options.formulation,
        epsilon=options.epsilon,
        epsilon_gen=options.generator_epsilon,
        epsilon_outage=None if options.contingencies is None else options.outage_epsilon,
        system_epsilon=options.system_epsilon,
        learn=inputs.delay is not None,
        delay=inputs.delay,
        optimal_periods=own.count("optimal"),
        infeasible_periods=own.count("infeasible"),
        failed_periods=own.count("failed"),
        tested_periods=int(own.is_tested.sum()),
        least_unsafe_periods=int((figures.margin_share < 1).sum()),
        resumed_periods=0,
        mean_cost=_mean(figures.cost),
        mean_penalty_cost=_mean(figures.penalty_cost),
        mean_realised_cost=_mean(figures.realised_cost),
        validation=_validation(inputs, own),
        baseline=_compare(inputs, figures, baseline) if baseline else None,
        solve_seconds=0.0,
        options=used,
        provenance=versions() | {"inputs": key},
        warnings=tuple(dict.fromkeys((*inputs.base.warnings, *_warnings(own)))),
        periods=_periods(inputs, figures, baseline.figures if baseline else None),
        p_mw=_by_unit(inputs, figures.p_mw),
        alpha=_by_unit(inputs, figures.alpha),
        violations=_violations(inputs, own),
        **table_fields(Series, _limit_tables(inputs, own, baseline)),
    )


def _validation(inputs: SeasonInputs, totals: Totals) -> Validation | None:
    """The tested periods are judged as a replayed history is; None if there are none."""
    season, limits, base, is_tested = inputs.season, inputs.limits, inputs.base, totals.is_tested
    if not is_tested.any():
        return None
    epsilon, is_close = limits.by_kind(limits.epsilon), limits.by_kind(totals.bindings_at_risk > 0)
    promises = judge.make_promises(epsilon, is_close, inputs.options.system_epsilon, len(inputs.outage_names))

    realised, past = History("", (season.actual_mw - season.forecast_mw)[is_tested]), base.history
    seen = rows_seen_in_fit(realised, past.row_keys(), len(past.errors), base.wind) if past else 0
    std = np.where(np.isnan(season.std_mw), base.wind.std_mw, season.std_mw)[is_tested]
    evidence = judge.weigh_replay(realised, seen, np.sqrt((std**2).mean(axis=0)), promises)
    seed = inputs.seed if inputs.options.load_std else None
    origin = {"seed": seed, "distribution": None, "test_errors": base.record["wind_series"]}
    return judge.summarise(totals.observed(), promises, evidence, **origin)[0]


def _mean(values: Floats) -> float | None:
    known = values[~np.isnan(values)]
    return float(known.mean()) if len(known) else None


def _compare(inputs: SeasonInputs, own: PeriodFigures, baseline: Totals) -> SeriesBaseline:
    other = baseline.figures
    return SeriesBaseline(
        optimal_periods=baseline.count("optimal"),
        mean_cost=_mean(other.cost),
        mean_penalty_cost=_mean(other.penalty_cost),
        mean_realised_cost=_mean(other.realised_cost),
        premium=_mean(own.cost + own.penalty_cost - other.cost - other.penalty_cost),
        validation=_validation(inputs, baseline),
    )


def _warnings(own: Totals) -> list[str]:
    total, optimal, tested, found = len(own.is_tested), own.count("optimal"), int(own.is_tested.sum()), []
    for status, what in (("infeasible", "have no dispatch"), ("failed", "were not solved, as the solver failed")):
        if count := own.count(status):
            found.append(f"{count:,} of {total:,} periods {what}; the costs and the rates leave them out")
    if count := int((own.figures.margin_share < 1).sum()):
        found.append(
            f"in {count:,} of {total:,} periods the learned margins admit no dispatch, so the least unsafe one is "
            "given; they are marked least_unsafe, and count in the costs and the rates"
        )
    if 0 < tested < optimal:
        found.append(f"{optimal - tested:,} of {optimal:,} dispatches lack an actual, and are not tested")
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


def _limit_tables(inputs: SeasonInputs, own: Totals, baseline: Totals | None) -> dict[str, pd.DataFrame]:
    limits, (rates, worst_outage) = inputs.limits, own.rates()
    binding = ratio(own.bindings, own.count("optimal"), np.nan)
    tables: dict[str, Columns] = {}
    for kind, at in limits.of_kind.items():
        found = {f"{kind.prefix}violation_rate": rates[at], f"{kind.prefix}binding_rate": binding[at]}
        if kind.after_outage:
            tables[kind.table] |= found | {"worst_outage": _outage_names(inputs, worst_outage[at])}
        else:
            tables[kind.table] = kind.key_columns(inputs.fleet) | {"epsilon": limits.epsilon[at]} | found
            tables[kind.table]["max_overload_mw"] = np.where(np.isnan(rates[at]), np.nan, own.worst_mw[at])
    for kind, rate in limits.by_kind(baseline.rates()[0]).items() if baseline else ():
        if not kind.after_outage:
            tables[kind.table]["baseline_violation_rate"] = rate
    return {name: pd.DataFrame(columns) for name, columns in tables.items()}


def _outage_names(inputs: SeasonInputs, outages: Ints) -> NDArray[np.object_]:
    """None for the outage −1."""
    return np.array([*inputs.outage_names, None], dtype=object)[outages]


def _violations(inputs: SeasonInputs, totals: Totals) -> pd.DataFrame:
    found, limits = totals.violations(), inputs.limits
    kinds = np.array([kind.name for kind in limits.kinds], dtype=object)
    table = {
        "period": inputs.season.period[found.index],
        "kind": pd.Series(kinds[limits.kind[found.limit]], dtype=object),
        "row": limits.row[found.limit] + 1,
        "contingency": pd.Series(_outage_names(inputs, found.outage), dtype=object),
        "overload_mw": found.overload_mw,
    }
    return pd.DataFrame(table)
