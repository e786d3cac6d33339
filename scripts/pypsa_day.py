"""Prints PyPSA's cost of seeded days with storage, ramps and commitment. tests/study/series/test_plans.py holds them.

It imports nothing of ccopf: run it in an environment of its own, with `pip install pypsa`.
"""

import logging
from typing import Any

import numpy as np
import pandas as pd

HOURS, BUSES, UNITS = 24, 6, 8
SHED_COST = 2000.0


def seeded_day(seed: int) -> dict[str, pd.DataFrame]:
    """A ring of buses with one chord. The units' and the store's columns are those of ccopf's tables."""
    rng = np.random.default_rng(seed)
    buses = np.arange(1, BUSES + 1)
    lines = pd.DataFrame({"from_bus": [*buses, 1], "to_bus": [*np.roll(buses, -1), 4]})
    lines = lines.assign(x=rng.uniform(0.05, 0.2, len(lines)), rating=rng.uniform(90, 160, len(lines)))

    size = np.sort(rng.uniform(50, 220, UNITS))[::-1]
    is_on = np.arange(UNITS) < UNITS // 2
    units = {
        "generator": np.arange(1, UNITS + 1),
        "bus": rng.choice(buses, UNITS),
        "p_min_mw": 0.35 * size,
        "p_max_mw": size,
        "cost_linear": np.sort(rng.uniform(15, 70, UNITS)),
        "cost_fixed": rng.uniform(50, 400, UNITS),
        "ramp_up_mw_per_h": rng.uniform(0.1, 0.3, UNITS) * size,
        "ramp_down_mw_per_h": rng.uniform(0.1, 0.3, UNITS) * size,
        # Within a ramp of Pmin. PyPSA's ramp rows would otherwise also raise the least output at a start or a stop.
        "startup_limit_mw": rng.uniform(0.37, 0.45, UNITS) * size,
        "shutdown_limit_mw": rng.uniform(0.37, 0.45, UNITS) * size,
        "min_up_h": rng.integers(1, 7, UNITS),
        "min_down_h": rng.integers(1, 7, UNITS),
        "startup_cost": rng.uniform(100, 1500, UNITS),
        "shutdown_cost": rng.uniform(0, 100, UNITS),
        "initial_mw": np.where(is_on, 0.5 * size, 0),
        "initial_h": np.where(is_on, 1, -1) * rng.integers(1, 5, UNITS),
    }
    store = {"name": "battery", "bus": 3, "power_mw": 40.0, "energy_mwh": 120.0, "initial_mwh": 60.0}
    store |= {"charge_efficiency": 0.93, "discharge_efficiency": 0.9, "discharge_cost": 2.0}
    hour = np.arange(HOURS)
    load = size.sum() * (0.55 - 0.2 * np.cos(2 * np.pi * (hour - 3) / HOURS))
    wind = 80 + 60 * np.sin(hour / 4 + rng.uniform(0, 6))
    hours = pd.DataFrame({"load": load, "wind": wind})
    return {"lines": lines, "units": pd.DataFrame(units), "store": pd.DataFrame([store]), "hours": hours}


def pypsa_cost(day: dict[str, pd.DataFrame]) -> float:
    """The load is spread evenly. The wind is at bus 2, and may be curtailed for free."""
    import pypsa

    lines, units, store, hours = day["lines"], day["units"], day["store"].iloc[0], day["hours"]
    network = pypsa.Network()
    network.set_snapshots(hours.index)
    for bus in map(str, range(1, BUSES + 1)):
        network.add("Bus", bus)
        network.add("Load", bus, bus=bus, p_set=hours["load"] / BUSES)
        network.add(
            "Generator", f"shed {bus}", bus=bus, p_nom=1, p_max_pu=hours["load"] / BUSES, marginal_cost=SHED_COST
        )
    for line in lines.itertuples():
        network.add(
            "Line", str(line.Index), bus0=str(line.from_bus), bus1=str(line.to_bus), x=line.x, s_nom=line.rating
        )
    network.add("Generator", "wind", bus="2", p_nom=1, p_max_pu=hours["wind"])
    for unit in units.itertuples():
        network.add("Generator", f"unit {unit.generator}", **_committable(unit))
    network.add(
        "StorageUnit",
        "battery",
        bus=str(store.bus),
        p_nom=store.power_mw,
        max_hours=store.energy_mwh / store.power_mw,
        state_of_charge_initial=store.initial_mwh,
        efficiency_store=store.charge_efficiency,
        efficiency_dispatch=store.discharge_efficiency,
        marginal_cost=store.discharge_cost,
    )
    model = network.optimize.create_model()
    model.add_constraints(model["StorageUnit-state_of_charge"].sel(snapshot=HOURS - 1) >= store.initial_mwh)
    ending = network.optimize.solve_model(solver_options={"mip_rel_gap": 1e-7, "threads": 1, "output_flag": False})
    assert ending[1] == "optimal", ending
    return float(network.objective)


def _committable(unit: Any) -> dict[str, Any]:
    size = unit.p_max_mw
    return {
        "bus": str(unit.bus),
        "committable": True,
        "p_nom": size,
        "p_min_pu": unit.p_min_mw / size,
        "marginal_cost": unit.cost_linear,
        "stand_by_cost": unit.cost_fixed,
        "ramp_limit_up": unit.ramp_up_mw_per_h / size,
        "ramp_limit_down": unit.ramp_down_mw_per_h / size,
        "ramp_limit_start_up": unit.startup_limit_mw / size,
        "ramp_limit_shut_down": unit.shutdown_limit_mw / size,
        "min_up_time": unit.min_up_h,
        "min_down_time": unit.min_down_h,
        "start_up_cost": unit.startup_cost,
        "shut_down_cost": unit.shutdown_cost,
        "up_time_before": max(unit.initial_h, 0),
        "down_time_before": max(-unit.initial_h, 0),
        "p_init": unit.initial_mw,
    }


if __name__ == "__main__":
    logging.disable(logging.CRITICAL)
    for seed in range(2):
        print(f"seed {seed}: {pypsa_cost(seeded_day(seed)):.4f} $")
