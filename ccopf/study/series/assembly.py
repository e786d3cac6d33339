"""From the totals to the result, with its tables, its verdict and its warnings."""

from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ccopf.arrays import Bools, Floats, Ints, ratio
from ccopf.digests import fingerprint
from ccopf.network.grid import Grid
from ccopf.network.identifiers import star_points, without_star_points
from ccopf.results.kinds import BRANCH, GENERATOR, LimitKind, table_fields
from ccopf.results.outcome import Columns
from ccopf.results.series import BY_PERIOD, Series, SeriesBaseline
from ccopf.results.validation import Validation
from ccopf.study.assembly import record, versions
from ccopf.study.bounds_warning import bounds_warning
from ccopf.study.series.changes import settings
from ccopf.study.series.fleet_scoring import scored_across_periods
from ccopf.study.series.fleet_tables import with_plans
from ccopf.study.series.inputs import SeasonInputs
from ccopf.study.series.issued import Issued
from ccopf.study.series.records import Decision
from ccopf.study.series.totals import Totals
from ccopf.tables.times.stamps import HOUR
from ccopf.uncertainty.history import History
from ccopf.validation import judge
from ccopf.validation.replays import rows_seen_in_fit

TRACE_MW = 1e-9  # less is a solver's rounding
_NO_PART = ("beta", "robust_radius", "power_factor", "farms", "wind_share", "wind_std")


def assemble(issued: Issued) -> Series:
    inputs, whole = issued.inputs, issued.whole
    own = Totals(inputs, scored_across_periods(inputs, whole.own))
    baseline = Totals(inputs, scored_across_periods(inputs, whole.baseline)) if whole.baseline else None
    options, decision = inputs.options, own.decision
    validation, is_above = _validation(inputs, own)
    buses = pd.DataFrame({"bus": inputs.fleet.buses.number} | _names(inputs.fleet, "bus"))
    series = Series(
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
        least_unsafe_periods=int(decision.least_unsafe.sum()),
        tables_read=inputs.season.tables_read,
        resumed_periods=0,
        mean_cost=_mean(decision.cost),
        mean_penalty_cost=_mean(decision.penalty_cost),
        mean_realised_cost=_mean(own.score.realised_cost),
        **_sums(inputs, own),
        validation=validation,
        baseline=_compare(inputs, decision, baseline) if baseline else None,
        solve_seconds=0.0,
        options=options_used(inputs),
        provenance=versions() | {"inputs": fingerprint(settings(inputs), inputs.base, inputs.season, with_names=True)},
        warnings=tuple(dict.fromkeys((*inputs.base.warnings, *_warnings(inputs, own)))),
        model=inputs.model,
        issued=issued,
        periods=_periods(inputs, own, baseline),
        buses=without_star_points(buses, inputs.fleet.case),
        **_by_period(inputs, decision),
        violations=_violations(inputs, own),
        **table_fields(Series, _limit_tables(inputs, own, baseline, is_above)),
    )
    return with_plans(series, inputs, whole.own, whole.baseline)


def options_used(inputs: SeasonInputs) -> dict[str, Any]:
    used = {name: value for name, value in record(inputs.base, inputs.options).items() if name not in _NO_PART}
    used |= {"learn": inputs.delay is not None, "delay": inputs.delay, "seed": inputs.seed}
    return used


def _validation(inputs: SeasonInputs, totals: Totals) -> tuple[Validation | None, dict[LimitKind, Bools]]:
    """The tested periods, if any, are judged as a replayed history is. With the limits that failed too often."""
    season, limits, base, is_tested = inputs.season, inputs.limits, inputs.base, totals.is_tested
    if not is_tested.any():
        return None, {}
    epsilon, is_close = limits.by_kind(limits.epsilon), limits.by_kind(totals.bindings_at_risk > 0)
    promises = judge.make_promises(epsilon, is_close, inputs.options.system_epsilon, len(inputs.outage_names))

    realised, past = History("", (season.actual_mw - season.forecast_mw)[is_tested]), base.history
    seen = rows_seen_in_fit(realised, past.row_keys(), len(past.errors), base.wind) if past else 0
    std = inputs.std_mw[is_tested]
    if inputs.options.bounded:
        std = np.minimum(std, inputs.capacity_mw[is_tested] / 2)  # no output within the bounds varies more
    evidence = judge.weigh_replay(realised, seen, np.sqrt((std**2).mean(axis=0)), promises)
    seed = inputs.seed if inputs.options.load_std else None
    actuals = [read.source for read in season.tables_read if any("actual" in text for text in read.columns.values())]
    origin = {"seed": seed, "distribution": None, "test_errors": " + ".join(actuals) or None}
    return judge.summarise(totals.observed(), promises, evidence, **origin)


def _sums(inputs: SeasonInputs, totals: Totals) -> dict[str, Any]:
    decision = totals.decision
    by_hour = {
        "total_cost": decision.cost + decision.penalty_cost,
        "shed_mwh": totals.by_period(decision.shed_mw),
        "curtailed_mwh": totals.by_period(decision.curtailed_mw),
    }
    return {name: float(np.nansum(values * inputs.season.hours)) for name, values in by_hour.items()}


def _mean(values: Floats) -> float | None:
    known = values[~np.isnan(values)]
    return float(known.mean()) if len(known) else None


def _compare(inputs: SeasonInputs, own: Decision, baseline: Totals) -> SeriesBaseline:
    other = baseline.decision
    return SeriesBaseline(
        optimal_periods=baseline.count("optimal"),
        mean_cost=_mean(other.cost),
        mean_penalty_cost=_mean(other.penalty_cost),
        mean_realised_cost=_mean(baseline.score.realised_cost),
        premium=_mean(own.cost + own.penalty_cost - other.cost - other.penalty_cost),
        validation=_validation(inputs, baseline)[0],
        **_sums(inputs, baseline),
    )


def _warnings(inputs: SeasonInputs, own: Totals) -> list[str]:
    total, optimal, found = len(own.is_tested), own.count("optimal"), []
    for status, what in (("infeasible", "have no dispatch"), ("failed", "were not solved, as the solver failed")):
        if count := own.count(status):
            found.append(f"{count:,} of {total:,} periods {what}; the costs and the rates leave them out")
    if (count := int(own.decision.least_unsafe.sum())) and not inputs.plans:
        found.append(
            f"in {count:,} of {total:,} periods the learned margins admit no dispatch, so the least unsafe one is "
            "given; they are marked least_unsafe, and count in the costs and the rates"
        )
    # Those after the last actual are the ordinary case of a morning's run.
    is_past = np.arange(total) < np.flatnonzero(own.is_tested).max(initial=0)
    if count := int((is_past & ~own.is_tested & (own.decision.status == "optimal")).sum()):
        found.append(f"{count:,} of {optimal:,} dispatches lack an actual, and are not tested")
    season = inputs.season
    found += bounds_warning(inputs.options, inputs.base.wind, season.forecast_mw, inputs.std_mw, inputs.capacity_mw)
    if not inputs.keeps_flows:
        found.append(
            "on a grid this large, flow_mw.csv and price.csv are written only with --flows, from a folder's first run "
            "on; ccopf validate DIR --period N --out DIR2 gives those of one period"
        )
    return found


def _texts(values: object) -> pd.Series:
    """With None for an empty one."""
    return pd.Series([text or None for text in np.asarray(values).tolist()], dtype=object)


def _periods(inputs: SeasonInputs, own: Totals, baseline: Totals | None) -> pd.DataFrame:
    season, decision, score = inputs.season, own.decision, own.score
    table = {
        "period": season.period,
        "time": _texts(season.time or [""] * len(season)),
        "status": _texts(decision.status),
        "cost": decision.cost,
        "penalty_cost": decision.penalty_cost,
        "realised_cost": score.realised_cost,
        "shed_mw": own.by_period(decision.shed_mw),
        "curtailed_mw": own.by_period(decision.curtailed_mw),
        "binding_branches": decision.binding_branches,
        "violated_limits": score.violated_limits,
        "max_overload_mw": score.max_overload_mw,
        "wind_forecast_mw": season.forecast_mw.sum(axis=1),
        "wind_actual_mw": season.actual_mw.sum(axis=1),
    }
    if inputs.is_sequential:
        table |= {"least_unsafe": decision.least_unsafe, "margin_share": decision.margin_share}
    if inputs.delay is not None:
        table["margin_factor"] = decision.margin_factor
    if baseline:
        table |= {"baseline_status": _texts(baseline.decision.status), "baseline_cost": baseline.decision.cost}
        for name in ("realised_cost", "violated_limits", "max_overload_mw"):
            table[f"baseline_{name}"] = getattr(baseline.score, name)
    table |= {"cause": _texts(decision.cause), "message": _texts(decision.message)}
    # These come last, so that the released columns keep their places.
    if baseline:
        table["baseline_penalty_cost"] = baseline.decision.penalty_cost
    if inputs.options.overload_cost is not None:
        table["total_widening_mw"] = own.by_period(decision.widening_mw)
    table["hours"] = season.hours
    table |= {name: getattr(decision, name) for name in ("load_mw", "reserve_up_mw", "reserve_down_mw")}
    if inputs.options.bounded:
        cap_mw = decision.cap_mw if decision.cap_mw.size else np.nan * season.forecast_mw
        table["wind_scheduled_mw"] = np.minimum(season.forecast_mw, cap_mw).sum(axis=1)
        table |= {"wind_cap_mw": cap_mw.sum(axis=1), "wind_capacity_mw": inputs.capacity_mw.sum(axis=1)}
    if season.clock is not None:
        seconds = season.clock - HOUR * season.hours if season.marks_ends else season.clock
        table["start"] = _texts(pd.to_datetime(seconds, unit="s").strftime("%Y-%m-%d %H:%M"))
    return pd.DataFrame(table)


def _by_period(inputs: SeasonInputs, decision: Decision) -> dict[str, Any]:
    """The tables that have a row a period and a column an element."""
    grid, options = inputs.fleet, inputs.options
    headings: dict[str, Any] = {
        "generator": grid.generator_row + 1,
        "branch": grid.branch_row + 1,
        "bus": grid.buses.number,
        "farm": inputs.base.wind.farms.name,
        "link": grid.case.live_links + 1,
    }
    # These are written if they were asked for, with the elements that have any.
    is_asked = {
        "shed_mw": options.shed_cost is not None,
        "curtailed_mw": options.curtail_cost is not None,
        "dc_lines_mw": options.dc_lines,
    }
    always = ("p_mw", "alpha", "cap_mw") if options.bounded else ("p_mw", "alpha")
    tables, has_dispatch = {}, (decision.status == "optimal")[:, None]
    for column in (column for column in fields(decision) if column.name in BY_PERIOD):
        values, names = getattr(decision, column.name), np.array(headings[column.metadata["by"]], dtype=str)
        if not (values.size or is_asked.get(column.name) or column.name in always):
            continue
        if not values.size:
            values = np.full((len(values), len(names)), np.nan)
        if column.name in is_asked:
            has_any = (np.abs(values) > TRACE_MW).any(axis=0)
            values, names = np.where(has_dispatch, np.nan_to_num(values[:, has_any]), np.nan), names[has_any]
        if column.metadata["by"] == "bus":
            is_listed = ~np.isin(names, star_points(grid.case).astype(str))
            values, names = values[:, is_listed], names[is_listed]
        tables[column.name] = pd.DataFrame(values, columns=names.tolist())
        tables[column.name].insert(0, "period", inputs.season.period, allow_duplicates=True)
    return tables


def _names(grid: Grid, noun: str) -> Columns:
    """The case's own, where it has any."""
    rows: Columns = {"generator": grid.generator_row, "branch": grid.branch_row, "bus": grid.case.buses.in_service}
    found = {column: getattr(grid.case.place, f"{noun}_{column}", ()) for column in ("name", "fuel")}
    return {column: _texts(np.array(texts)[rows[noun]]).to_numpy() for column, texts in found.items() if any(texts)}


def _limit_tables(
    inputs: SeasonInputs, own: Totals, baseline: Totals | None, is_above: dict[LimitKind, Bools]
) -> dict[str, pd.DataFrame]:
    limits, (rates, worst_outage) = inputs.limits, own.rates()
    binding = ratio(own.bindings, own.count("optimal"), np.nan)
    tables: dict[str, Columns] = {}
    for kind, at in limits.of_kind.items():
        found = {f"{kind.prefix}violation_rate": rates[at], f"{kind.prefix}binding_rate": binding[at]}
        if kind.after_outage:
            tables[kind.table] |= found | {"worst_outage": _outage_names(inputs, worst_outage[at])}
        else:
            tables.setdefault(kind.table, kind.key_columns(inputs.fleet) | {"epsilon": limits.epsilon[at]})
            tables[kind.table] |= found
            tables[kind.table][f"{kind.prefix}max_overload_mw"] = np.where(
                np.isnan(rates[at]), np.nan, own.worst_mw[at]
            )
    for kind, rate in limits.by_kind(baseline.rates()[0]).items() if baseline else ():
        if not kind.after_outage:
            tables[kind.table][f"baseline_{kind.prefix}violation_rate"] = rate
    for kind, flags in is_above.items():
        tables[kind.table][f"{kind.prefix}above_epsilon"] = flags
    for kind in (GENERATOR, BRANCH):
        tables[kind.table] |= _names(inputs.fleet, kind.noun)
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
    if inputs.fleet.case.origins.circuit:
        origins, element = inputs.fleet.case.origins, np.full(len(limits.row), None)
        for kind, at in limits.of_kind.items():
            if kind.table in ("generators", "branches"):
                element[at] = np.array(getattr(origins, kind.table), dtype=object)[limits.row[at]]
        table["element"] = element[found.limit]
    return pd.DataFrame(table)
