"""One dispatch meets one set of errors: move the generators, compute the flows, and see which limits fail.

A season does this for every period, so what the outages do to the flows is kept from one to the next.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ccopf.arrays import Bools, Floats, Ints, blocks, stack, sum_by, take
from ccopf.dc.network import DcNetwork
from ccopf.network.case import Interfaces
from ccopf.network.contingencies import Outages
from ccopf.validation.flows import DcResponse
from ccopf.validation.rebuilt import Rebuilder
from ccopf.validation.tally import BLOCK_NUMBERS

KEPT_NUMBERS = 20_000_000  # of outages × limits; for more, each outage's grid is rebuilt in every period


@dataclass(frozen=True, eq=False)
class Failures:
    """The limits of one kind that were passed."""

    element: Ints  # its position in the grid, or among the interfaces
    outage: Ints  # after which; −1 for the grid as it stands
    overload_mw: Floats


@dataclass(frozen=True, eq=False)
class Met:
    cost: float  # $/h, at the outputs that the errors called for
    failures: dict[str, Failures]  # by kind of limit


@dataclass(frozen=True, eq=False)
class _Batch:
    """Some outages. The quantities are the branches' flows and then, unless only branches are lost, the outputs."""

    outage: Ints
    lost: Ints  # the quantities that they take, one outage after another
    first_lost: Ints  # of each outage
    moves: Floats  # a row a lost quantity
    applies: Bools  # outage × quantity: whether its limit must hold


class OutageEffects:
    """What these held outages do to one grid. Those of branches alone serve whichever units run."""

    def __init__(self, network: DcNetwork, outages: Outages, which: Ints) -> None:
        self._network, self._outages, self._which = network, outages, which
        grid = network.grid
        self._width = grid.branch_count + grid.generator_count * bool(outages.generators[which].nnz)
        self._kept = list(self._build()) if len(which) * self._width <= KEPT_NUMBERS else None

    def failures(self, values: Floats, lower: Floats, upper: Floats) -> Iterator[Failures]:
        """For the quantities before any outage, and their limits after one."""
        values, lower, upper = values[: self._width], lower[: self._width], upper[: self._width]
        for batch in self._build() if self._kept is None else self._kept:
            after = batch.moves * values[batch.lost, None]
            if len(batch.lost) > len(batch.outage):
                after = np.add.reduceat(after, batch.first_lost)
            after += values
            outage, quantity = np.nonzero(((after > upper) | (after < lower)) & batch.applies)
            after = after[outage, quantity]
            overload = np.maximum(after - upper[quantity], lower[quantity] - after)
            yield Failures(quantity, batch.outage[outage], overload)

    def _build(self) -> Iterator[_Batch]:
        if not len(self._which):
            return
        rebuilder, branch_count = Rebuilder(self._network), self._network.grid.branch_count
        for part in blocks(len(self._which), BLOCK_NUMBERS // 8 // self._width):
            changes = [rebuilder.change(self._outages, outage) for outage in self._which[part].tolist()]
            applies = np.ones((len(changes), self._width), dtype=bool)
            for row, change in zip(applies, changes, strict=True):
                row[branch_count:] = change.moves[branch_count : self._width].any(axis=1)  # only units that pick up
                row[change.gone] = False
            sizes = np.array([len(change.lost) for change in changes])
            lost = np.concatenate([change.lost for change in changes])
            moves = np.vstack([change.moves[: self._width].T for change in changes])
            yield _Batch(self._which[part], lost, np.cumsum(sizes) - sizes, moves, applies)


def meet(response: DcResponse, errors: Floats, effects: Iterable[OutageEffects] = ()) -> Met:
    """`errors` has an entry a source. `effects` are those of the response's outages."""
    network, grid = response.network, response.network.grid
    units, at, errors = grid.generators, response.source_bus, response.reaching(errors)
    total_error = sum_by(grid.island[at], errors, grid.island_count)
    output = response.p_mw - response.alpha * total_error[grid.generator_island]
    injection = sum_by(grid.generator_bus, output, grid.bus_count) + sum_by(at, errors, grid.bus_count)
    injection += sum_by(at[: response.wind.count], response.wind.farms.forecast_mw, grid.bus_count)
    flows = network.flows(injection + response.scheduled_mw)

    def passed(values: Floats, lower: Floats, upper: Floats) -> Failures:
        overload = np.maximum(values - upper, lower - values)
        element = np.flatnonzero(overload > grid.tolerance_mw)
        return Failures(element, np.full(len(element), -1), overload[element])

    failures = {
        "generator": passed(output, units.p_min, units.p_max),
        "branch": passed(flows, network.lower, network.upper),
    }
    if interfaces := response.interfaces:
        failures["interface"] = passed(_sums(interfaces, network, flows), interfaces.min_mw, interfaces.max_mw)
    if response.security:
        failures |= _after_outages(response, response.security.limit_mw, np.concatenate([flows, output]), effects)
    return Met(float(grid.cost().total(output)) + response.scheduled_cost, failures)


def _sums(interfaces: Interfaces, network: DcNetwork, flows: Floats) -> Floats:
    by_row = np.zeros(len(network.grid.case.branches.tap))  # a branch out of service carries nothing
    by_row[network.grid.branch_row] = flows
    return sum_by(interfaces.owner, interfaces.weight * by_row[interfaces.branch], len(interfaces.name))


def _after_outages(
    response: DcResponse, limit_mw: Floats, values: Floats, effects: Iterable[OutageEffects]
) -> dict[str, Failures]:
    grid = response.network.grid
    lower = np.concatenate([-limit_mw, grid.generators.p_min])
    upper = np.concatenate([limit_mw, grid.generators.p_max])
    found = [batch for effect in effects for batch in effect.failures(values, lower, upper)]
    if not found:
        return {}
    every = stack(*found)
    every = take(every, every.overload_mw > grid.tolerance_mw)
    of_units = take(every, every.element >= grid.branch_count)
    return {
        "generator_outage": replace(of_units, element=of_units.element - grid.branch_count),
        "branch_outage": take(every, every.element < grid.branch_count),
    }
