"""A day's commitment, beside Egret's. RTS_GMLC names the folder that `scripts/day_ahead.py` takes, and EGRET_PYTHON
a Python that has gridx-egret and the same highspy.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import ccopf
from benchmarks.timing import Measured, Work, cell, data_folder, geometric_mean, measure, seconds, table, times
from ccopf.dc.horizon.model import Horizon
from ccopf.dc.horizon.solve import plan
from ccopf.dc.horizon.units import can_switch
from ccopf.network.grid import build_grid
from ccopf.options.reading import read_series_options
from ccopf.solvers.clock import Clock
from ccopf.study.series.fleet_state import initial_state
from ccopf.study.series.inputs import read_season_inputs
from ccopf.study.series.periods import Periods
from ccopf.uncertainty.wind import DEFAULT_SHARE, DEFAULT_STD, default_farms

DAYS = ("2020-01-16", "2020-04-10", "2020-07-09", "2020-10-07")
LARGE_CASE, GAP, SHED_COST, AUTOCORRELATION = "case2383wp_k", 0.01, 10_000, 0.8
# The part of the measured σ, and more options.
MODELS: dict[str, tuple[float, dict[str, Any]]] = {
    "deterministic": (1.0, {"formulation": "deterministic"}),
    "Gaussian": (0.5, {}),
    "bounded": (1.0, {"bounded": True}),
}


def commitment() -> str:
    folder, rows = data_folder("RTS_GMLC"), []
    for day in DAYS:
        peer = run_egret(rts_day(folder, day, "deterministic"))
        rows.append([peer, *(measure(plan_rts_day, folder, day, model, repeats=1) for model in MODELS)])
    means = [geometric_mean(run.seconds for run in column) for column in zip(*rows, strict=True)]
    large = measure(plan_large_day, LARGE_CASE, repeats=1)
    lines = [
        [
            day,
            *map(cell, runs),
            f"{runs[1].value[0] / runs[0].value[0] - 1:+.2%}",
            f"{max(r.value[1] for r in runs[1:]):.2%}",
        ]
        for day, runs in zip(DAYS, rows, strict=True)
    ]
    lines.append(["Geometric mean", *map(seconds, means), "", ""])
    lines.append(["Egret's time over this", "", *(times(means[0] / mean) for mean in means[1:]), "", ""])
    lines.append(["Target", "", "", "3×", "1×", "", ""])
    heading = ["Day", "Egret", "Deterministic", "Gaussian, σ/2", "`--bounded`, σ", "Cost against Egret's", "Worst gap"]
    egret, highs = rows[0][0].value[1:]
    return (
        f"## Commitment, beside Egret\n\nOne plan of 24 hours on RTS-GMLC (DOE/NREL/Alliance), to a gap of {GAP:.0%}, "
        "from the data in memory to the schedule, run once. Every unit has been on for long enough, at Pmin. σ is "
        f"that of the day-ahead errors. Egret {egret} solves the deterministic day with its default model, in HiGHS "
        f"{highs}, on the same units, store, lines and series. Cells are seconds (peak MB).\n\n{table(heading, lines)}"
        f"\n\nA day of {LARGE_CASE}, with a seeded fleet table and the default wind, takes {cell(large)} to a gap of "
        f"{large.value[1]:.2%}. That is {times(large.seconds / means[0])} Egret's day above, against a target of 10×."
    )


def plan_rts_day(folder: Path, day: str, model: str) -> Work:
    return _planning(rts_day(folder, day, model))


def plan_large_day(name: str) -> Work:
    return _planning(seeded_day(name))


def _planning(horizon: Horizon) -> Work:
    __import__("scipy.stats")  # as Egret's time has no imports either

    def work() -> tuple[float, float] | None:
        schedule = plan(horizon, Clock())
        return None if schedule.blame else (schedule.cost, schedule.gap)

    return work


def _horizon(case: Any, **given: Any) -> Horizon:
    given |= {"commit": True, "lookahead": 0, "curtail_cost": 0, "shed_cost": SHED_COST}
    options, seasonal, _, seed = read_series_options(given | {"autocorrelation": AUTOCORRELATION})
    inputs = read_season_inputs(case, options, seasonal, seed)
    periods, fleet = Periods(inputs), inputs.fleet.case
    requests = tuple(periods.at(index, fleet.running_units).request for index in range(len(inputs.season)))
    return Horizon(requests, 1.0, initial_state(fleet), AUTOCORRELATION, commit=True, gap=GAP)


def rts_day(folder: Path, day: str, model: str) -> Horizon:
    published, operation, (part, options) = folder / "published", folder / "operation", MODELS[model]
    forecast, actual = (pd.read_csv(published / f"{kind}_wind.csv").iloc[:, 4:] for kind in ("DAY_AHEAD", "REAL_TIME"))
    errors = actual.groupby(actual.index // (len(actual) // len(forecast))).mean() - forecast
    wind, units = pd.read_csv(operation / "wind.csv"), pd.read_csv(operation / "generators.csv")
    errors, case = errors[wind["name"]], ccopf.load_case(published / "RTS_GMLC.m")
    assert case.place is not None
    p_min = units["generator"].map(dict(zip(case.place.generator_name, case.generators.p_min, strict=True)))
    is_thermal = units["min_up_h"].notna()
    return _horizon(
        case,
        wind=wind.assign(std_mw=part * errors.std().to_numpy()),
        correlation=errors.corr().to_numpy(),
        generators=units.assign(initial_mw=p_min.where(is_thermal), initial_h=np.where(is_thermal, 48, np.nan)),
        storage=operation / "storage.csv",
        wind_series=published / "DAY_AHEAD_wind.csv",
        load_series=published / "DAY_AHEAD_regional_Load.csv",
        generator_series=[published / f"DAY_AHEAD_{kind}.csv" for kind in ("pv", "rtpv", "hydro")],
        periods=f"{day}:{day}",
        **options,
    )


def seeded_day(name: str, seed: int = 0) -> Horizon:
    """Larger units are slower, and dearer to start."""
    case, rng = ccopf.load_case(name), np.random.default_rng(seed)
    p_max, count = case.generators.p_max, len(case.generators.p_max)
    slowness = np.clip(np.ceil(p_max / 50 * rng.uniform(0.5, 1.5, count)), 1, 8)
    units = {
        "generator": np.arange(count) + 1,
        "ramp_mw_per_h": np.maximum(p_max * rng.uniform(0.3, 0.8, count), 1),
        "min_up_h": slowness,
        "min_down_h": slowness,
        "cost_fixed": p_max * rng.uniform(2, 6, count),
        "startup_cost": p_max * rng.uniform(20, 80, count),
    }
    farms, hour = default_farms(build_grid(case), None, DEFAULT_SHARE), np.arange(24)
    wind = pd.DataFrame({"name": farms.name, "bus": farms.bus, "std_mw": DEFAULT_STD * farms.forecast_mw})
    shape = 1 + 0.4 * np.sin(hour[:, None] / 4 + rng.uniform(0, 2, len(wind)))
    return _horizon(
        case,
        wind=wind,
        generators=pd.DataFrame(units),
        wind_series=pd.DataFrame(shape * farms.forecast_mw, columns=[f"{farm} forecast" for farm in farms.name]),
        load_series=pd.DataFrame({"scale": 0.82 - 0.15 * np.cos((hour - 3) * np.pi / 12)}),
    )


def run_egret(horizon: Horizon) -> Measured:
    with tempfile.TemporaryDirectory() as folder:
        (day := Path(folder, "day.json")).write_text(json.dumps(egret_day(horizon)))
        peer = Path(__file__).with_name("egret_peer.py")
        command = [os.environ.get("EGRET_PYTHON", sys.executable), "-I", str(peer), str(day), str(GAP)]
        ended = subprocess.run(command, capture_output=True, text=True, check=False)
    if ended.returncode:
        raise RuntimeError(f"Egret failed; does EGRET_PYTHON name a Python that has it?\n{ended.stderr[-2000:]}")
    cost, taken, megabytes, *versions = json.loads(ended.stdout.splitlines()[-1])
    return Measured(taken, megabytes, (cost, *versions))


def egret_day(horizon: Horizon) -> dict[str, Any]:
    """The same day in Egret's terms. What is no thermal unit and no store is free, as in RTS-GMLC."""
    grids = [request.exposure.grid for request in horizon.requests]
    winds = [request.exposure.siting.wind.farms for request in horizon.requests]
    grid, case = grids[0], grids[0].case
    bus, lines = grid.buses.number.astype(str), grid.branches

    def series(values: Any) -> dict[str, Any]:
        return {"data_type": "time_series", "values": [float(value) for value in values]}

    def free(at: int, most: Any) -> dict[str, Any]:
        return {"generator_type": "renewable", "bus": str(at), "p_min": 0.0, "p_max": series(most), "in_service": True}

    generators = {
        name: free(winds[0].bus[at], (w.forecast_mw[at] for w in winds)) for at, name in enumerate(winds[0].name)
    }
    for row in grid.generator_row[~case.is_store[grid.generator_row]]:
        most = (each.case.generators.p_max[row] for each in grids)
        is_thermal = case.generators.p_min[row] > 0
        generators[f"unit {row}"] = _thermal(horizon, row) if is_thermal else free(case.generators.bus[row], most)
    branches = {
        str(at): {"from_bus": bus[grid.from_bus[at]], "to_bus": bus[grid.to_bus[at]], "branch_type": "line"}
        | {"reactance": lines.reactance[at] * lines.tap[at], "resistance": 0.0, "charging_susceptance": 0.0}
        | dict.fromkeys(("rating_long_term", "rating_short_term", "rating_emergency"), lines.rating_mva[at])
        | {"angle_diff_min": -90, "angle_diff_max": 90, "in_service": True}
        for at in range(grid.branch_count)
    }
    loads = {
        name: {"bus": name, "in_service": True, "p_load": series(each.buses.load_mw[at] for each in grids)}
        for at, name in enumerate(bus)
    }
    system = {"time_keys": [str(at + 1) for at in range(len(grids))], "time_period_length_minutes": 60}
    system |= {"baseMVA": case.base_mva, "reference_bus": bus[grid.reference[0]], "reference_bus_angle": 0.0}
    elements = {"bus": {name: {"base_kv": 230.0} for name in bus}, "branch": branches, "load": loads}
    elements |= {"generator": generators, "storage": _stores(horizon)}
    return {"system": system | {"load_mismatch_cost": SHED_COST}, "elements": elements}


def _thermal(horizon: Horizon, row: int) -> dict[str, Any]:
    case = horizon.requests[0].exposure.grid.case
    units, cost = case.generators, horizon.requests[0].exposure.grid.case.cost
    assert cost is not None
    own, low, high = cost.of(np.array([row])), units.p_min[row], units.p_max[row]
    kinks = -np.diff(own.piece_intercept) / np.maximum(np.diff(own.piece_slope), 1e-9)
    points = np.unique([low, *kinks[(kinks > low + 1e-3) & (kinks < high - 1e-3)], high])
    ramp = units.ramp_up_mw_per_h[row]
    unit = {
        "generator_type": "thermal",
        "bus": str(units.bus[row]),
        "in_service": True,
        "p_min": low,
        "p_max": high,
        "p_cost": {
            "data_type": "cost_curve",
            "cost_curve_type": "piecewise",
            "values": np.column_stack([points, own.total(points[:, None])]).tolist(),
        },
        "ramp_up_60min": ramp,
        "ramp_down_60min": ramp,
        "startup_capacity": np.clip(ramp, low, high),
        "shutdown_capacity": np.clip(ramp, low, high),
        "min_up_time": np.ceil(units.min_up_h[row]),
        "min_down_time": np.ceil(units.min_down_h[row]),
        "startup_cost": [[np.ceil(units.min_down_h[row]), units.startup_cost[row]]],
        "initial_status": horizon.before.hours[row],
        "initial_p_output": horizon.before.p_mw[row],
    }
    return unit if can_switch(case)[row] else unit | {"fixed_commitment": 1}


def _stores(horizon: Horizon) -> dict[str, Any]:
    case = horizon.requests[0].exposure.grid.case
    units, stores = case.generators, case.stores
    assert stores is not None
    return {
        name: {
            "bus": str(units.bus[row]),
            "in_service": True,
            "energy_capacity": stores.energy_mwh[at],
            "initial_state_of_charge": stores.initial_mwh[at] / stores.energy_mwh[at],
            "end_state_of_charge": stores.final_mwh[at] / stores.energy_mwh[at],
            "charge_efficiency": stores.charge_efficiency[at],
            "discharge_efficienty": stores.discharge_efficiency[at],  # as Egret spells it
            "max_charge_rate": -units.p_min[row],
            "max_discharge_rate": units.p_max[row],
        }
        | {f"ramp_{way}_{side}_60min": 2 * units.p_max[row] for way in ("up", "down") for side in ("input", "output")}
        for at, (name, row) in enumerate(zip(stores.name, stores.generator, strict=True))
    }
