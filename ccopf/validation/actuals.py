"""One dispatch meets one set of errors: move the generators, compute the flows, and see which limits fail.

A season does this for every period, so what the outages do to the flows is kept from one to the next.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ccopf.arrays import Bools, Floats, Ints, blocks, stack, sum_by, take
from ccopf.dc.network import DcNetwork
from ccopf.network.contingencies import Outages
from ccopf.results.kinds import BRANCH, BRANCH_AFTER_OUTAGE, GENERATOR, GENERATOR_AFTER_OUTAGE, LimitKind, weighted_sums
from ccopf.validation.flows import DcResponse
from ccopf.validation.rebuilt import Rebuilder
from ccopf.validation.tally import BLOCK_NUMBERS

KEPT_NUMBERS = 20_000_000  # of outages × limits; for more, each outage's grid is rebuilt in every period


@dataclass(frozen=True, eq=False)
class Failures:
    """The limits of one kind that were passed."""

    element: Ints  # its position in the grid, or among the sums of its kind
    outage: Ints  # after which; −1 for the grid as it stands
    overload_mw: Floats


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
        rebuilder = Rebuilder(self._network)
        for part in blocks(len(self._which), BLOCK_NUMBERS // 8 // self._width):
            changes = [rebuilder.change(self._outages, outage) for outage in self._which[part].tolist()]
            applies = np.array([change.applies[: self._width] for change in changes])
            sizes = np.array([len(change.lost) for change in changes])
            lost = np.concatenate([change.lost for change in changes])
            moves = np.vstack([change.moves[: self._width].T for change in changes])
            yield _Batch(self._which[part], lost, np.cumsum(sizes) - sizes, moves, applies)


def replay_period(
    response: DcResponse, errors: Floats, effects: Iterable[OutageEffects] = ()
) -> tuple[float, dict[LimitKind, Failures]]:
    """The cost in $/h, at the outputs that the errors called for, and the limits that failed.

    `errors` has an entry a source. `effects` are those of the response's outages.
    """
    network, grid = response.network, response.network.grid
    at, errors = response.source_bus, response.reaching(errors)
    total_error = sum_by(grid.island[at], errors, grid.island_count)
    output = response.p_mw - response.alpha * total_error[grid.generator_island]
    flows = response.flows_under(output, sum_by(at, errors, grid.bus_count))

    def passed(values: Floats, lower: Floats, upper: Floats) -> Failures:
        overload = np.maximum(values - upper, lower - values)
        element = np.flatnonzero(overload > grid.tolerance_mw)
        return Failures(element, np.full(len(element), -1), overload[element])

    failures = {
        GENERATOR: passed(output, grid.generators.p_min, grid.generators.p_max),
        BRANCH: passed(flows, network.lower, network.upper),
    }
    for kind, sums in weighted_sums(grid.case).items():
        on_flows, on_outputs = response.weights(sums)
        failures[kind] = passed(on_flows @ flows + on_outputs @ output, sums.min_mw, sums.max_mw)
    if response.outages:
        values, (lower, upper) = np.concatenate([flows, output]), response.bounds_after_outage()
        if found := [batch for effect in effects for batch in effect.failures(values, lower, upper)]:
            every = stack(*found)
            every = take(every, every.overload_mw > grid.tolerance_mw)
            of_units = take(every, every.element >= grid.branch_count)
            failures[GENERATOR_AFTER_OUTAGE] = replace(of_units, element=of_units.element - grid.branch_count)
            failures[BRANCH_AFTER_OUTAGE] = take(every, every.element < grid.branch_count)
    return float(grid.cost().total(output)) + response.scheduled_cost, failures
