"""Keeps the first samples' flows on the riskiest branches, for the plots."""

from collections.abc import Iterator
from dataclasses import dataclass, field, fields, replace

import numpy as np

from ccopf.ac.physics.response import AcResponse, overloads
from ccopf.arrays import Bools, Floats, Ints, largest
from ccopf.results.result import Traces
from ccopf.study.response import Response
from ccopf.uncertainty.sampling import Samples

TRACED_BRANCHES, TRACED_DC, TRACED_AC = 6, 10_000, 1000
MONITORED_BRANCHES = 100


@dataclass(frozen=True, eq=False)
class _Recording(AcResponse):
    """Notes flows while they are counted, as AC power flows are too dear to run again.

    Which branches fail most is only known at the end, so it monitors those of the highest risk, and those nearest
    to their rating in the first block.
    """

    monitored: list[Ints] = field(default_factory=list)
    noted: list[Floats] = field(default_factory=list)  # by P or Q, end, branch and sample

    def blocks(self, samples: Samples) -> Iterator[tuple[Floats, Floats, Bools]]:
        left, branch_count = TRACED_AC, self.limits.network.grid.branch_count
        for values, linear, converged in super().blocks(samples):
            first = values[:, :left][:, converged[:left]]
            if not self.noted:
                over = overloads(self.limits, first)[self.limits.interval_count :][: 2 * branch_count]
                nearness = over.max(axis=1, initial=-np.inf).reshape(2, -1).max(axis=0)
                self.monitored.append(largest(nearness, MONITORED_BRANCHES, -np.inf))
            if left:
                self.noted.append(self.limits.discs(first)[:, np.add.outer([0, branch_count], self.branches)])
            left = max(left - len(converged), 0)
            yield values, linear, converged

    @property
    def branches(self) -> Ints:
        return np.unique(np.concatenate(self.monitored))


def recording(response: Response, risk: Floats) -> Response:
    """The same response, made ready for `trace`."""
    if not isinstance(response, AcResponse):
        return response
    parts = {part.name: getattr(response, part.name) for part in fields(response)}
    return _Recording(**parts, monitored=[largest(risk, MONITORED_BRANCHES)])


def trace(response: Response, samples: Samples, score: Floats, least_score: float) -> Traces | None:
    """Of the branches with the highest score, once the response from `recording` has been counted."""
    if isinstance(response, AcResponse):
        assert isinstance(response, _Recording)
        return _recorded(response, score, least_score)
    branches = largest(score, TRACED_BRANCHES, least_score)
    if not len(branches):
        return None
    flows = response.flows(branches, replace(samples, count=min(samples.count, TRACED_DC)))
    return Traces(response.network.grid.branch_row[branches] + 1, flows, np.zeros((len(branches), 0)))


def _recorded(response: _Recording, score: Floats, least_score: float) -> Traces | None:
    grid, monitored = response.limits.network.grid, response.branches
    chosen = largest(score[monitored], TRACED_BRANCHES, least_score)
    if not len(chosen):
        return None
    flows = np.concatenate(response.noted, axis=-1)[:, :, chosen]
    loaded_end = np.square(flows).sum(axis=(0, 3)).argmax(axis=0)
    active, reactive = grid.case.base_mva * flows[:, loaded_end, np.arange(len(chosen))]
    return Traces(grid.branch_row[monitored[chosen]] + 1, active, reactive)
