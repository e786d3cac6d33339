"""Draw the errors, move the generators, compute the DC flows, count.

Each kind of limit has a small evaluator. It takes a block of errors, adds to its tally, and returns the samples
in which one of its limits failed.
"""

import logging
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ccopf.arrays import Bools, Floats, Ints, blocks
from ccopf.network.cost import linear_cost
from ccopf.results.kinds import BRANCH, GENERATOR, WeightedSums, weighted_sums
from ccopf.uncertainty.sampling import Samples
from ccopf.validation.flows import DcResponse
from ccopf.validation.outages import count_outages
from ccopf.validation.tally import BLOCK_NUMBERS, Counts, Tally, overload

log = logging.getLogger(__name__)

MANY_SOURCES = 1000  # with more, a power flow for each sample is cheaper than one for each source
LINEAR_NUMBERS = BLOCK_NUMBERS  # of sums × sources; likewise
CACHED_NUMBERS = BLOCK_NUMBERS // 8  # a block of flows that is small enough for the cache
UNITS_AT_ONCE = 200  # with more, a block has too few samples for NumPy to count along them quickly


class Evaluator(ABC):
    def __init__(self, response: DcResponse, lower: Floats, upper: Floats) -> None:
        self.response, self.lower, self.upper = response, lower, upper
        self.tally = Tally(len(lower), response.network.grid.tolerance_mw)

    @abstractmethod
    def count(self, errors: Floats) -> Bools: ...

    def check(self, at: Ints, values: Floats) -> Bools:
        """`values` has a row for each of these limits."""
        return self.tally.add(at, overload(values, self.lower[at], self.upper[at]))

    def check_linear(self, at: Ints, forecast: Floats, sensitivity: Floats, errors: Floats) -> Bools:
        violated = np.zeros(len(errors), dtype=bool)
        for part in blocks(len(at), CACHED_NUMBERS // len(errors)):
            violated |= self.check(at[part], forecast[at[part], None] + sensitivity[part] @ errors.T)
        return violated


class _GeneratorEvaluator(Evaluator):
    """Also prices each sample of the last block."""

    def __init__(self, response: DcResponse) -> None:
        grid, p = response.network.grid, response.p_mw
        super().__init__(response, grid.generators.p_min, grid.generators.p_max)
        is_checked = (response.alpha != 0) | (p > self.upper) | (p < self.lower)
        checked, still = np.flatnonzero(is_checked), np.flatnonzero(~is_checked)
        cost = grid.cost() if grid.case.cost else linear_cost(0.0, len(p))
        self.groups = [(checked[part], cost.of(checked[part])) for part in blocks(len(checked), UNITS_AT_ONCE)]
        self.fixed_cost = cost.of(still).total(p[still]) + response.scheduled_cost
        self.realised_cost: Floats = np.zeros(0)
        pieces = max((len(costs.piece_owner) for _, costs in self.groups), default=0)
        self.numbers_a_sample = max(min(len(checked), UNITS_AT_ONCE), pieces, grid.island_count)

    def count(self, errors: Floats) -> Bools:
        violated, self.realised_cost = np.zeros(len(errors), dtype=bool), np.full(len(errors), self.fixed_cost)
        for part in blocks(len(errors), CACHED_NUMBERS // 4 // self.numbers_a_sample):
            for units, cost in self.groups:
                output = self.response.outputs(errors[part], units)
                self.realised_cost[part] += cost.total(output.T)
                violated[part] |= self.check(units, output)
        return violated


class _ScreenedBranches(Evaluator):
    """Computes the branches that some sample could have taken to a limit; the rest provably hold.

    Write a sample as ω = x·u + u∘e, with u any positive scale and x the mean of ω/u. A flow with the
    sensitivities s then moves by at most |s·u||x| + ‖s∘u‖‖e‖, by Cauchy and Schwarz.
    """

    def __init__(self, response: DcResponse) -> None:
        network, std = response.network, response.wind.source_std_mw
        super().__init__(response, network.lower, network.upper)
        self.scale = std + 1e-3 * std.max(initial=0) + 1e-9
        self.together, squares = np.zeros((2, network.grid.branch_count))
        for sources, changes in response.flow_changes():
            self.together += changes @ self.scale[sources]
            squares += changes**2 @ self.scale[sources] ** 2
        self.apart = np.sqrt(squares)
        self.room = np.minimum(network.upper - response.forecast_flows, response.forecast_flows - network.lower)
        self.known = np.zeros(0, dtype=np.int64)
        self.rows: Floats = np.zeros((0, len(std)))

    def count(self, errors: Floats) -> Bools:
        needed, rows = self._select(errors)
        return self.check_linear(needed, self.response.forecast_flows, rows, errors)

    def _select(self, errors: Floats) -> tuple[Ints, Floats]:
        """The branches to compute for these samples, and their sensitivities."""
        scores = errors / self.scale
        common = scores.sum(axis=1) / max(scores.shape[1], 1)
        rest = np.linalg.norm(scores - common[:, None], axis=1)
        reach = np.abs(self.together) * np.abs(common).max() + self.apart * rest.max()
        needed = np.flatnonzero(reach >= self.room)
        if not np.isin(needed, self.known).all():
            # Be ample, so that later blocks seldom need the power flows again.
            self.known = np.union1d(self.known, np.flatnonzero(1.3 * reach >= self.room))
            self.rows = self.response.sensitivity(self.known)
        return needed, self.rows[np.searchsorted(self.known, needed)]


class _SolvedFlows(Evaluator):
    """Solves a power flow for each sample, so its work and memory do not grow with the sources.

    The limits are on the branches' flows, or on these sums.
    """

    def __init__(self, response: DcResponse, sums: WeightedSums | None = None) -> None:
        network = response.network
        lower, upper = (sums.min_mw, sums.max_mw) if sums else (network.lower, network.upper)
        super().__init__(response, lower, upper)
        self.weights = response.weights(sums) if sums else None

    def count(self, errors: Floats) -> Bools:
        violated = []
        for part in blocks(len(errors), min(self.response.flows_at_once, 2 * BLOCK_NUMBERS // max(len(self.lower), 1))):
            flows = self.response.power_flows(errors[part])
            if self.weights:
                flows = self.weights[0] @ flows
                flows += self.weights[1] @ self.response.outputs(errors[part])
            at = np.flatnonzero((flows.max(axis=1) > self.upper) | (flows.min(axis=1) < self.lower))
            violated.append(self.check(at, flows[at]))
        return np.concatenate(violated)


class _LinearSums(Evaluator):
    """Keeps what each source adds to each of these sums."""

    def __init__(self, response: DcResponse, sums: WeightedSums) -> None:
        super().__init__(response, sums.min_mw, sums.max_mw)
        on_flows, on_outputs = response.weights(sums)
        self.forecast = on_flows @ response.forecast_flows + on_outputs @ response.p_mw
        self.rows = response.sum_sensitivity(on_flows) + response.output_sensitivity(on_outputs)

    def count(self, errors: Floats) -> Bools:
        return self.check_linear(np.arange(len(self.rows)), self.forecast, self.rows, errors)


def count_violations(responses: Sequence[DcResponse], samples: Samples) -> list[Counts]:
    """For dispatches of one grid with the same outages, so that each outage's network is built once."""
    if responses[0].outages is None:
        return [count_intact(response, samples) for response in responses]
    counters = count_outages(responses, samples)
    return [replace(count_intact(own.response, samples, own.violated), pairs=own.tally) for own in counters]


def count_intact(response: DcResponse, samples: Samples, has_failed: Bools | None = None) -> Counts:
    """`has_failed` marks the samples in which some other limit failed."""
    generators, sources = _GeneratorEvaluator(response), response.wind.source_count
    branches = _SolvedFlows(response) if sources > MANY_SOURCES else _ScreenedBranches(response)
    evaluators: dict[str, Evaluator] = {BRANCH.name: branches, GENERATOR.name: generators}
    for kind, sums in weighted_sums(response.network.grid.case).items():
        evaluator = _LinearSums if len(sums.name) * sources <= LINEAR_NUMBERS else _SolvedFlows
        evaluators[kind.name] = evaluator(response, sums)

    counts = Counts({kind: evaluator.tally for kind, evaluator in evaluators.items()})
    numbers_a_sample = max(sources, generators.numbers_a_sample)
    for errors in response.errors(samples, min(BLOCK_NUMBERS // numbers_a_sample, 4000)):
        log.info("sample %d of %d", counts.samples, samples.count)
        violated = np.any([evaluator.count(errors) for evaluator in evaluators.values()], axis=0)
        if has_failed is not None:
            violated |= has_failed[counts.samples : counts.samples + len(errors)]
        counts.add(violated, generators.realised_cost)
    return counts
