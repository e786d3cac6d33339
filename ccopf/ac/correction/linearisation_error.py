"""The linearisation error: what the AC equations add to their linear model, sample by sample.

It is kept for the limits that could fail, and takes a power flow a sample. A small change of dispatch hardly alters it,
so it is reused at each new dispatch for as long as a pilot of the first samples agrees.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from ccopf.ac.answer import response_of
from ccopf.ac.model.linearisation import Linearisation
from ccopf.ac.physics.limits import AcLimits
from ccopf.ac.physics.response import AcResponse, overloads
from ccopf.arrays import Bools, Floats, Ints
from ccopf.network.grid import VIOLATION_PU
from ccopf.solvers.clock import Clock
from ccopf.uncertainty.sampling import Samples

EXPECTED_VIOLATIONS, IN_PILOT = 60, 5  # of a limit that binds
MAX_SAMPLES, CHEAP_BUS_SAMPLES = 20_000, 600_000  # small grids get more samples than they need
KEPT_WITHIN = 2.0  # deviations between a limit's worst sample in the pilot and its bound
MOST_CHANGE = 0.1  # of a limit's deviation: an error that has changed by more is found again

Block = tuple[Floats, Floats, Bools]  # the linear model's quantities, its error, and which samples converged


@dataclass(frozen=True, eq=False)
class ErrorSamples:
    """The quantities of some limits, with a column a sample."""

    limits: Ints  # intervals, and then both ends of some branches
    linear: Floats  # a row for each interval, then P of each end, then Q
    error: Floats
    converged: Bools


def sample(model: Linearisation, earlier: ErrorSamples | None, clock: Clock) -> ErrorSamples:
    """`earlier` is from a dispatch nearby."""
    problem, limits = model.problem, model.problem.limits
    least_epsilon = min(problem.epsilon.min(), problem.required_rating.epsilon.min(initial=1))
    wanted = max(EXPECTED_VIOLATIONS / least_epsilon, CHEAP_BUS_SAMPLES / problem.grid.bus_count)
    samples = Samples(problem.siting.wind, int(min(wanted, MAX_SAMPLES)), stream=1)
    response = replace(response_of(model), tolerance=VIOLATION_PU)
    flows = _flows(response, samples, clock)

    pilot = _first(flows, samples.count * IN_PILOT // EXPECTED_VIOLATIONS)
    linear, error, converged = pilot
    over = overloads(limits, (linear + error)[:, converged])
    if earlier and _still_holds(earlier, pilot, over, limits):
        return _carried_over(earlier, pilot, response, samples)

    near = _with_other_ends(limits, _within(over, KEPT_WITHIN))
    rows = limits.quantities_of(near)
    kept = [(linear[rows], error[rows], converged) for linear, error, converged in chain([pilot], flows)]
    return ErrorSamples(near, *_joined(kept))


def other_end(limits: AcLimits) -> Ints:
    """For a branch end, the other end. For an interval, itself."""
    count, ends = limits.interval_count, len(limits.rating)
    return np.concatenate([np.arange(count), count + np.roll(np.arange(ends), ends // 2)])


def _flows(response: AcResponse, samples: Samples, clock: Clock) -> Iterator[Block]:
    for values, linear, converged in response.blocks(samples):
        clock.remaining()
        yield linear, values - linear, converged


def _first(flows: Iterator[Block], count: int) -> Block:
    """Whole blocks, of at least this many samples together."""
    taken = []
    for block in flows:
        taken.append(block)
        if sum(len(converged) for *_, converged in taken) >= count:
            break
    return _joined(taken)


def _joined(blocks: list[Block]) -> Block:
    linear, error, converged = map(np.hstack, zip(*blocks, strict=True))
    return linear, error, converged


def _within(over: Floats, deviations: float) -> Ints:
    """The limits whose worst sample fails, or comes within this many deviations of failing."""
    if not over.size:
        return np.zeros(0, dtype=np.int64)
    bounded = np.flatnonzero(np.isfinite(over[:, 0]))
    over = over[bounded]
    return bounded[over.max(axis=1) + deviations * over.std(axis=1) > VIOLATION_PU]


def _with_other_ends(limits: AcLimits, index: Ints) -> Ints:
    return np.union1d(index, other_end(limits)[index])


def _still_holds(earlier: ErrorSamples, pilot: Block, over: Floats, limits: AcLimits) -> bool:
    """Whether every limit that fails in the pilot is among the earlier ones, with much the same error."""
    linear, _, converged = pilot
    failing, rows = _within(over, 0), limits.quantities_of(earlier.limits)
    if not np.isin(failing, earlier.limits).all() or not (converged & earlier.converged[: len(converged)]).all():
        return False
    predicted = overloads(limits, linear[rows] + earlier.error[:, : len(converged)], earlier.limits)
    miss = over[failing] - predicted[np.searchsorted(earlier.limits, failing)]
    return bool((miss.std(axis=1) <= MOST_CHANGE * over[failing].std(axis=1) + VIOLATION_PU).all())


def _carried_over(earlier: ErrorSamples, pilot: Block, response: AcResponse, samples: Samples) -> ErrorSamples:
    """The earlier error, moved by its mean change in the pilot, on the new linear model."""
    _, error, converged = pilot
    rows = response.limits.quantities_of(earlier.limits)
    change = (error[rows] - earlier.error[:, : len(converged)]).mean(axis=1, keepdims=True)
    linear = np.hstack([response.linear(errors, rows) for errors in samples.blocks(response.block_size)])
    return replace(earlier, linear=linear, error=earlier.error + change)
