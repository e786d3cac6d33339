"""An AC study. The AC model knows nothing of the DC one, so its first guess and its quick check are made here."""

import math
from collections.abc import Callable
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from ccopf.ac import search
from ccopf.ac.search import AcSetup
from ccopf.arrays import sum_by
from ccopf.dc.algorithms.price_cap import SPREAD, Capped, capped_cost, highest_price, rising_caps
from ccopf.dc.diagnosis.fleet import diagnose_fleet
from ccopf.dc.fleet import fleet_adequacy
from ccopf.dc.merit import merit_order, price_scale
from ccopf.dc.model.build import Promise, build_problem
from ccopf.dc.model.exposure import Exposure
from ccopf.dc.model.problem import Problem
from ccopf.dc.model.solution import Solution
from ccopf.network.grid import shares_by_range
from ccopf.options.declared import Options
from ccopf.results.diagnosis import Diagnosis
from ccopf.results.outcome import Outcome
from ccopf.solvers.clock import Clock

# A site remembers its plain AC OPF, which is the start of every solve of a study and also its baseline.
# A study has one for each cap on its prices that it has tried.
_SITES: WeakKeyDictionary[Exposure, dict[float, AcSetup]] = WeakKeyDictionary()


def solve_ac(exposure: Exposure, options: Options, clock: Clock) -> Outcome:
    if diagnosis := _too_little_generation(exposure, clock):
        return Outcome("infeasible", "clarabel", clock.elapsed(), diagnosis=diagnosis)
    return _with_capped_prices(exposure, lambda site: search.solve_ac(site, options, clock))


def solve_deterministic_ac(exposure: Exposure, options: Options, clock: Clock) -> Outcome:
    return _with_capped_prices(exposure, lambda site: search.solve_deterministic_ac(site, options, clock))


def ac_site(exposure: Exposure, capped: Capped | None = None) -> AcSetup:
    sites, cap = _SITES.setdefault(exposure, {}), capped.cap if capped else math.inf
    if cap in sites:
        return sites[cap]
    plate, siting = capped.problem if capped else _copper_plate(exposure), exposure.siting
    output = merit_order(plate).output
    alpha = shares_by_range(siting.grid) * siting.has_wind[siting.grid.generator_island]
    if capped:
        case, units = siting.grid.case, siting.grid.generators
        case = replace(case, cost=case.cost and capped_cost(case.cost, capped.cap))
        units = replace(units, reserve_cost=np.minimum(units.reserve_cost, capped.cap))
        siting = replace(siting, grid=replace(siting.grid, case=case, generators=units))
    # The penalty on passing a limit is a multiple of this price, and must outweigh every cost.
    price = max(price_scale(plate, output), highest_price(plate) / SPREAD)
    sites[cap] = AcSetup(siting, output, alpha, price, exposure.network.idle_angles())
    return sites[cap]


def _with_capped_prices(exposure: Exposure, solve: Callable[[AcSetup], Outcome]) -> Outcome:
    """Raise the cap until the optimum uses no option that is capped."""
    for capped in rising_caps(_copper_plate(exposure)):
        outcome = solve(ac_site(exposure, capped))
        if outcome.status != "optimal":
            return outcome
        if restored := _at_true_prices(outcome, capped):
            return restored
    return solve(ac_site(exposure))


def _at_true_prices(outcome: Outcome, capped: Capped) -> Outcome | None:
    """A capped unit rests on a bound, so the true price only adds to its cost there, and to that bound's price."""
    plate, units, figures = capped.problem, outcome.columns["generators"], outcome.figures
    alpha = units["alpha"]
    output = units["p_mw"] - alpha * plate.quantities.total_bias
    # Only a response that was a decision keeps room from the bounds and pays for reserve; the baseline's is by range.
    decided = alpha * (not np.allclose(alpha, shares_by_range(plate.grid)))
    found = capped.at_true_prices(Solution(plate, output, decided, np.zeros(len(plate.rows)), None, "clarabel"))
    if found is None:
        return None
    true, lowered = found.problem.controls.cost, plate.controls.cost
    added = float(true.total(found.output) - lowered.total(found.output))
    slopes = [cost.marginal(found.output, plate.tolerance)[1] for cost in (true, lowered)]
    is_at_bound = (found.output == np.array(plate.own_bounds)).any(axis=0)
    shadow = units["shadow_price"] + np.abs(slopes[0] - slopes[1]) * is_at_bound
    costs = {name: cost + added for name in ("cost", "cost_lower_bound") if (cost := vars(figures)[name]) is not None}
    if figures.gap is not None:
        costs["gap"] = (costs["cost"] - costs["cost_lower_bound"]) / (abs(costs["cost"]) or 1)
    return replace(outcome, figures=replace(figures, **costs)).with_columns(generators={"shadow_price": shadow})


def _copper_plate(exposure: Exposure) -> Problem:
    return build_problem(exposure, Promise(epsilon=0.5))


def _too_little_generation(exposure: Exposure, clock: Clock) -> Diagnosis | None:
    """Losses only add to the load, so this much can be settled without the AC equations."""
    plate, grid = _copper_plate(exposure), exposure.siting.grid
    fleet = fleet_adequacy(plate)
    shunts = sum_by(grid.island, np.abs(grid.buses.shunt_mw), grid.island_count)
    is_dead = ~np.isin(np.arange(grid.island_count), grid.generator_island)
    # A schedule that is in the way is left to the AC diagnosis, which names its unit.
    capacity = sum_by(grid.generator_island, grid.generators.p_max, grid.island_count)
    lacking = np.where(is_dead, fleet.excess, plate.quantities.demand_mw - shunts - capacity)
    if not (lacking > grid.tolerance_mw).any():
        return None
    finding, widening = diagnose_fleet(plate, clock)
    return Diagnosis(finding.cause, f"{finding.message} The losses come on top.", tuple(widening.limits), None)
