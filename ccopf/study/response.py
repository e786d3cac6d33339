"""From a result's tables to the validator's terms, and from its counts back to rates and tables."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ccopf.ac.physics.response import AcResponse
from ccopf.arrays import Floats, sum_by
from ccopf.dc.network import DcNetwork, build_dc
from ccopf.network.contingencies import find_outages
from ccopf.network.grid import Grid, build_grid, positions
from ccopf.results.kinds import BRANCH_AFTER_OUTAGE, GENERATOR_AFTER_OUTAGE, LimitKind, kinds_of, table_fields, table_of
from ccopf.results.outcome import Columns
from ccopf.results.result import Result, is_ac, is_bounded
from ccopf.uncertainty.sampling import Samples
from ccopf.uncertainty.wind import locate
from ccopf.validation import ac, dc
from ccopf.validation.flows import DcResponse
from ccopf.validation.judge import Observed
from ccopf.validation.tally import Counts

Response = DcResponse | AcResponse
Network = DcNetwork | Grid | None  # as much as the caller has at hand; the rest is built if it is needed
BASELINE = "baseline_"


def prepare(result: Result, network: Network) -> DcNetwork | Grid:
    """The DC network for a DC result. An AC one needs only the grid."""
    if network is None:
        network = build_grid(result.model.case)
    return build_dc(network) if isinstance(network, Grid) and not is_ac(result) else network


def respond(result: Result, network: Network, prefix: str = "") -> Response:
    """The dispatch in the result's tables. With the prefix `baseline_`, the deterministic one beside it."""
    network, wind, units = prepare(result, network), result.model.wind, result.generators
    grid = network if isinstance(network, Grid) else network.grid
    if is_ac(result):
        return ac.respond(grid, wind, result.options["power_factor"], units, result.buses, prefix)
    assert isinstance(network, DcNetwork)
    listed = result.model.contingencies
    return DcResponse(
        network,
        wind,
        p_mw=units[prefix + "p_mw"].to_numpy(float),
        alpha=units[prefix + "alpha"].to_numpy(float),
        scheduled_mw=scheduled_injection(result, grid, prefix),
        scheduled_cost=0.0 if prefix else (result.reserve_cost or 0.0) + _link_cost(result),
        outages=find_outages(grid, listed) if listed else None,
        emergency_mw=_emergency_mw(result.branches, prefix) if listed else None,
        cap_mw=_caps(result, prefix),
    )


def respond_to(result: Result, network: Network, samples: Samples, prefix: str = "") -> Response:
    """That dispatch, for a test on these samples. A replay is physical, whereas drawn errors test the model itself."""
    response = respond(result, network, prefix)
    if samples.history is None or not isinstance(response, DcResponse):
        return response
    curtailed, shed = _or_zero(result.wind, prefix + "curtailed_mw"), _shed_mw(result, response.network.grid, prefix)
    return response.in_replay(curtailed, shed)


def scheduled_injection(result: Result, grid: Grid, prefix: str = "") -> Floats:
    """What shedding, curtailment and the HVDC links add at each bus, in MW."""
    farms, caps = result.model.wind.farms, _caps(result, prefix)
    if caps is None:
        off_forecast = _or_zero(result.wind, prefix + "curtailed_mw")
    else:  # curtailed_mw is then an expectation, and no part of the schedule
        off_forecast = np.maximum(farms.forecast_mw - caps, 0)
    curtailed = sum_by(locate(farms, grid), off_forecast, grid.bus_count)
    injection = _shed_mw(result, grid, prefix) - curtailed
    if links := result.model.case.dc_lines if len(result.dc_lines) else None:
        rows = result.dc_lines["dc_line"].to_numpy(int) - 1
        for buses, column, sign in ((links.from_bus, "flow_mw", -1), (links.to_bus, "received_mw", 1)):
            at, power = positions(grid.buses.number, buses[rows]), _or_zero(result.dc_lines, prefix + column)
            injection += sign * sum_by(at[at >= 0], power[at >= 0], grid.bus_count)
    return injection


def _shed_mw(result: Result, grid: Grid, prefix: str) -> Floats:
    """At each bus of the grid. The table may leave out star points."""
    if prefix + "shed_mw" not in result.buses:
        return np.zeros(grid.bus_count)
    at = positions(grid.buses.number, result.buses["bus"].to_numpy(int))
    return sum_by(at, _or_zero(result.buses, prefix + "shed_mw"), grid.bus_count)


def _caps(result: Result, prefix: str) -> Floats | None:
    if not is_bounded(result):
        return None
    return np.minimum(result.wind[prefix + "cap_mw"].to_numpy(float), result.model.wind.farms.capacity_mw)


def _link_cost(result: Result) -> float:
    cost = result.model.case.dc_line_cost
    if cost is None or not len(result.dc_lines):
        return 0.0
    links = result.dc_lines.sort_values("dc_line")
    return float(cost.of(links["dc_line"].to_numpy(int) - 1).total(links["flow_mw"].to_numpy(float)))


def _emergency_mw(branches: pd.DataFrame, prefix: str) -> Floats:
    widening = _or_zero(branches, prefix + "widening_mw" if prefix + "widening_mw" in branches else "widening_mw")
    return branches["emergency_limit_mw"].to_numpy(float) + widening


def _or_zero(table: pd.DataFrame, column: str) -> Floats:
    return table[column].to_numpy(float) if column in table else np.zeros(len(table))


def has_baseline(result: Result) -> bool:
    return result.baseline is not None and result.baseline.status == "optimal"


def columns_needed(result: Result, table: str) -> list[str]:
    """What a validation reads of a table."""
    setting = {"generators": ["p_mw", "alpha"], "dc_lines": ["flow_mw", "received_mw"]}
    if is_ac(result):
        setting = {"generators": ["p_mw", "alpha", "vm_pu", "q_mvar"], "buses": ["vm_pu", "va_deg"]}
    if is_bounded(result):
        setting["wind"] = ["cap_mw"]
    needed = list(setting.get(table, []))
    if has_baseline(result) and table != "dc_lines":
        needed += [BASELINE + name for name in needed]
    needed += [f"{kind.prefix}risk" for kind in kinds_of(result) if kind.table == table and not kind.after_outage]
    is_used = {
        ("generators", "holds_voltage"): is_ac(result),
        ("branches", "emergency_limit_mw"): result.model.contingencies is not None,
        ("branches", "widening_mw"): bool(result.total_widening_mw),
        ("buses", "shed_mw"): bool(result.shed_mw),
        ("wind", "curtailed_mw"): bool(result.curtailed_mw),
    }
    needed += [column for (owner, column), used in is_used.items() if used and owner == table]

    optional = ["widening_mw", "shed_mw", "curtailed_mw"] + ["flow_mw", "received_mw"] * (table == "dc_lines")
    optional += [BASELINE + name for name in optional] + ["epsilon"]
    return list(dict.fromkeys(needed + [name for name in optional if name in table_of(result, table)]))


def count(responses: Sequence[Response], samples: Samples) -> list[Counts]:
    """For dispatches of one result."""
    if on_dc := [response for response in responses if isinstance(response, DcResponse)]:
        return dc.count_violations(on_dc, samples)
    return [ac.count_violations(response, samples) for response in responses if isinstance(response, AcResponse)]


def observe(result: Result, counts: Counts, response: Response) -> Observed:
    """The counts, as a rate for each row of each kind's table."""
    kinds, pairs = kinds_of(result), counts.pairs
    if isinstance(response, AcResponse):
        by_name = ac.rates(response, counts)
        rates = {kind: by_name[kind.name] for kind in kinds}
    else:
        rates = {kind: counts.tallies[kind.name].count / counts.samples for kind in kinds if not kind.after_outage}
    if pairs:
        of_branches, of_generators = np.split(pairs.of_limit / counts.samples, [pairs.branch_count])
        rates |= {BRANCH_AFTER_OUTAGE: of_branches, GENERATOR_AFTER_OUTAGE: of_generators}
    is_priced = counts.priced and result.model.case.cost is not None
    return Observed(
        samples=counts.samples,
        rates=rates,
        any_rate=counts.any_violation / counts.samples,
        worst_mw={kind: counts.mw_per_unit * counts.tallies[kind.name].worst for kind in kinds if kind.in_mw},
        pairs_by_count=pairs.pairs_by_count if pairs else None,
        mean_cost=counts.cost_mean if is_priced else None,
        cost_std=counts.cost_std if is_priced else None,
    )


def with_columns(result: Result, columns: Mapping[str, Columns]) -> Result:
    """With these columns added to its tables, or in place of those of the same name."""
    tables = {name: pd.DataFrame(dict(table_of(result, name).items()) | new) for name, new in columns.items()}
    return replace(result, **table_fields(Result, result.more_tables | tables))


def with_limit_columns(result: Result, columns: Mapping[LimitKind, Columns], prefix: str = "") -> Result:
    """The same for kinds of limit. A column's name gets this prefix, and then its kind's."""
    tables: dict[str, Columns] = defaultdict(dict)
    for kind, own in columns.items():
        tables[kind.table] |= {prefix + kind.prefix + name: values for name, values in own.items()}
    return with_columns(result, tables)
