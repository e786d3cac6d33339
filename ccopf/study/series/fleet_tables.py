"""What coupled periods add to a season's result: who runs when, the stores, the starts and the gaps."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from ccopf.arrays import Bools, Floats, Ints
from ccopf.results.kinds import (
    ENERGY,
    GENERATOR,
    GENERATOR_AFTER_OUTAGE,
    RAMP,
    STORE,
    STORE_AFTER_OUTAGE,
    LimitKind,
    table_fields,
    table_of,
)
from ccopf.results.outcome import Columns
from ccopf.results.series import Series
from ccopf.study.series.fleet_scoring import minimum_times_broken, realised_energy
from ccopf.study.series.inputs import SeasonInputs
from ccopf.study.series.records import Decision, Record
from ccopf.study.series.sampled import sampled_validation, worst_period
from ccopf.tables.cells import listed
from ccopf.tables.identified import listed_units


def with_plans(series: Series, inputs: SeasonInputs, own: Record, baseline: Record | None) -> Series:
    """`series` has the figures of its periods alone, and takes each store for a generator."""
    plans, decision = inputs.plans, own.decision
    if plans is None:
        return series
    columns = _period_columns(inputs, decision)
    if baseline:
        columns |= {f"baseline_{name}": values for name, values in _period_columns(inputs, baseline.decision).items()}
    number = np.unique(decision.plan, return_inverse=True)[1] + 1
    sampled, is_above = sampled_validation(inputs, own)
    is_one_plan = number[-1] == 1 and not np.isnan(decision.lower_bound[0])
    series = replace(
        series,
        **_totals(decision, series.total_cost),
        cost_lower_bound=float(decision.lower_bound[0]) if is_one_plan else None,
        sampled=sampled,
        options=series.options | {name: value for name, value in asdict(plans).items() if name != "is_fitted"},
        periods=series.periods.assign(plan=number, **columns, sampled_any_rate=decision.sampled_any_rate),
        on=_on_table(inputs, decision),
        **table_fields(Series, series.more_tables | _with_sampled_rates(series, inputs, own, is_above)),
    )
    if baseline and series.baseline:
        other, premium = baseline.decision, _premium_per_h(inputs, decision, baseline.decision)
        compared = replace(series.baseline, **_totals(other, series.baseline.total_cost))
        compared = replace(compared, premium=None if np.isnan(premium).all() else float(np.nanmean(premium)))
        series = replace(series, baseline=compared, baseline_on=_on_table(inputs, other))
    series = replace(series, warnings=(*series.warnings, *_warnings(series, inputs, own)))
    return _with_stores_apart(series, inputs, own, baseline) if inputs.fleet.case.stores else series


def _totals(decision: Decision, total_cost: float | None) -> dict[str, Any]:
    return {
        "total_cost": (total_cost or 0.0) + float(np.nansum(decision.startup_cost)),
        "starts": int(np.nansum(decision.starts)),
        "gap": None if np.isnan(decision.gap).all() else float(np.nanmax(decision.gap)),
    }


def _premium_per_h(inputs: SeasonInputs, own: Decision, baseline: Decision) -> Floats:
    ours, theirs = (side.cost + side.penalty_cost + side.startup_cost / inputs.season.hours for side in (own, baseline))
    return ours - theirs


def _period_columns(inputs: SeasonInputs, decision: Decision) -> Columns:
    on = _filled(decision.on, inputs.fleet.generator_count)[:, _listed_units(inputs)]
    units_on = np.where(np.isnan(decision.starts), np.nan, on.sum(axis=1))
    return {"startup_cost": decision.startup_cost, "starts": decision.starts, "units_on": units_on, "gap": decision.gap}


def _listed_units(inputs: SeasonInputs) -> Bools:
    """Of the fleet: those that can be switched. Without --commit, no unit is marked as must-run."""
    return ~inputs.fleet.generators.must_run


def _filled(values: Floats, width: int) -> Floats:
    """A column `by` an element, which has no width if no period has such figures."""
    return values if values.shape[1] else np.full((len(values), width), np.nan)


def _on_table(inputs: SeasonInputs, decision: Decision) -> pd.DataFrame:
    if not (inputs.plans and inputs.plans.commit):
        return pd.DataFrame()
    fleet, is_listed = inputs.fleet, _listed_units(inputs)
    on = _filled(decision.on, fleet.generator_count)[:, is_listed]
    table = pd.DataFrame(
        on if np.isnan(on).any() else on.astype(int), columns=(fleet.generator_row[is_listed] + 1).astype(str).tolist()
    )
    table.insert(0, "period", inputs.season.period)
    return table


def _with_sampled_rates(
    series: Series, inputs: SeasonInputs, own: Record, is_above: dict[LimitKind, Bools]
) -> dict[str, pd.DataFrame]:
    """The tables of limits, with each one's worst period on the drawn days, and under the model."""
    limits, drawn = inputs.limits, own.drawn
    rate, risk = worst_period(inputs, drawn, drawn.rate), worst_period(inputs, drawn, drawn.risk)
    tables = {kind.table: table_of(series, kind.table).copy() for kind in limits.kinds}
    for kind, at in limits.of_kind.items():
        if kind in (RAMP, ENERGY):
            tables[kind.table][f"{kind.prefix}risk"] = risk[at]
        if kind in is_above:
            tables[kind.table][f"{kind.prefix}sampled_rate"] = rate[at]
            tables[kind.table][f"{kind.prefix}sampled_above_epsilon"] = is_above[kind]
    return tables


def _with_stores_apart(series: Series, inputs: SeasonInputs, own: Record, baseline: Record | None) -> Series:
    case, season, decision = inputs.fleet.case, inputs.season, own.decision
    assert case.stores is not None
    rows, count = case.stores.generator, len(case.stores.name)
    headings = (rows + 1).astype(str).tolist()
    by_period = {"p_mw": series.p_mw[headings].to_numpy(), "alpha": series.alpha[headings].to_numpy()}
    by_period["energy_mwh"] = _filled(decision.energy_mwh, count)
    by_period["realised_energy_mwh"] = realised_energy(inputs, own)
    by_period["energy_std_mwh"] = _filled(decision.energy_std_mwh, count)
    if baseline:
        by_period["baseline_energy_mwh"] = _filled(baseline.decision.energy_mwh, count)
    names = pd.Series(case.stores.name * len(season), dtype=object)
    storage = {"period": season.period.repeat(count), "name": names} | {
        name: v.ravel() for name, v in by_period.items()
    }

    units, as_units = series.generators[:-count], series.generators[-count:].reset_index(drop=True)
    of_units_only = as_units.filter(regex="^(generator|bus|id|name|fuel|element|(baseline_)?ramp_)").columns
    sizes = {"charge_mw": -case.generators.p_min[rows], "discharge_mw": case.generators.p_max[rows]}
    keys = pd.DataFrame(STORE.key_columns(inputs.fleet) | sizes | {"energy_mwh": case.stores.energy_mwh})
    stores = pd.concat([keys, as_units.drop(columns=of_units_only), series.stores.filter(regex="^energy_")], axis=1)

    violations = series.violations.copy()
    for of_unit, of_store in ((GENERATOR, STORE), (GENERATOR_AFTER_OUTAGE, STORE_AFTER_OUTAGE)):
        is_store = (violations["kind"] == of_unit.name) & (violations["row"] > rows[0])
        violations.loc[is_store, "kind"] = of_store.name
        violations.loc[is_store, "row"] -= rows[0]
    return replace(
        series,
        p_mw=series.p_mw.drop(columns=headings),
        alpha=series.alpha.drop(columns=headings),
        generators=units,
        stores=stores,
        storage=pd.DataFrame(storage),
        violations=violations,
    )


def _warnings(series: Series, inputs: SeasonInputs, own: Record) -> list[str]:
    assert inputs.plans is not None
    season, decision, found = inputs.season, own.decision, []

    def periods(indexes: Ints) -> str:
        return listed([season.time[at] if season.time else f"period {season.period[at]}" for at in indexes.tolist()])

    blamed = np.flatnonzero((decision.is_least_unsafe == 1) & (decision.message != ""))
    if len(blamed):
        found.append(
            f"{len(np.unique(decision.plan[blamed])):,} of {len(np.unique(decision.plan)):,} plan(s) have no schedule "
            f"at ε, so the least unsafe one is given, and is marked least_unsafe. periods.csv names the limits to "
            f"blame in {periods(blamed)}. In the first: {decision.message[blamed[0]].rstrip('.')}"
        )
    if series.gap is not None and series.gap > inputs.plans.mip_gap + 1e-6:
        found.append(
            f"a plan ended {series.gap:.2%} from its lower bound, which is more than --mip-gap; it holds every limit, "
            "but a cheaper one may exist"
        )
    if (compared := series.baseline) and compared.total_cost and series.total_cost and compared.premium is not None:
        doubt = (series.gap or 0) * abs(series.total_cost) + (compared.gap or 0) * abs(compared.total_cost)
        if inputs.plans.commit and abs(compared.premium) * season.hours.sum() < doubt:
            found.append("the premium is smaller than the gaps of the two schedules; lower --mip-gap to measure it")
    if inputs.plans.commit:
        indexes, rows = minimum_times_broken(inputs, own)
        if len(rows):
            units = listed_units(inputs.fleet.case, np.unique(rows + 1).tolist())
            found.append(f"{units} breaks a minimum time in {periods(np.unique(indexes))}")
    return found
