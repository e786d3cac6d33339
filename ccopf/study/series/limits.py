"""Numbers a season's limits once, so that each keeps its number while units switch on and off."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ccopf.arrays import Floats, Ints
from ccopf.dc.model.problem import Problem
from ccopf.network.grid import Grid
from ccopf.options.declared import Options

KINDS = ("generator", "branch", "interface", "generator_outage", "branch_outage")


@dataclass(frozen=True, eq=False)
class SeasonLimits:
    """The kinds come in turn. An element has one number for all the outages after which it has a limit."""

    rows: dict[str, Ints]  # of each kind's elements: 0-based in the case, and ascending
    epsilon: Floats

    @property
    def count(self) -> int:
        return len(self.epsilon)

    @cached_property
    def kind(self) -> Ints:
        """Of each limit, as its place in KINDS."""
        return np.repeat(np.arange(len(KINDS)), [len(self.rows[kind]) for kind in KINDS])

    @cached_property
    def row(self) -> Ints:
        return np.concatenate([self.rows[kind] for kind in KINDS])

    @cached_property
    def _of_kind(self) -> dict[str, Ints]:
        return {kind: np.flatnonzero(self.kind == place) for place, kind in enumerate(KINDS)}

    def of_kind(self, kind: str) -> Ints:
        return self._of_kind[kind]

    def in_grid(self, kind: str, grid: Grid) -> Ints:
        """The numbers of this kind's limits, in the order of one period's grid."""
        if kind.startswith("generator"):
            return self.of_kind(kind)[np.searchsorted(self.rows[kind], grid.generator_row)]
        return self.of_kind(kind)

    def in_problem(self, problem: Problem) -> tuple[Ints, Ints]:
        """Every rating that a problem may list, ascending, and its limit's number."""
        numbers = {number: self.in_grid(family.kind.name, problem.grid) for number, family in problem.families.items()}
        ratings = [problem.keys_of(number, np.arange(len(own))) for number, own in numbers.items()]
        return np.concatenate(ratings), np.concatenate(list(numbers.values()))


def number_limits(fleet: Grid, options: Options) -> SeasonLimits:
    """`fleet` has every unit that ever runs."""
    interfaces, none = fleet.case.interfaces, np.zeros(0, dtype=np.int64)
    has_outages = options.contingencies is not None
    rows = {
        "generator": fleet.generator_row,
        "branch": fleet.branch_row,
        "interface": np.arange(len(interfaces.name)) if interfaces else none,
        "generator_outage": fleet.generator_row if has_outages else none,
        "branch_outage": fleet.branch_row if has_outages else none,
    }
    epsilon = [
        np.nan_to_num(fleet.generators.epsilon, nan=options.generator_epsilon),
        np.nan_to_num(fleet.branches.epsilon, nan=options.epsilon),
        np.nan_to_num(interfaces.epsilon if interfaces else none, nan=options.epsilon),
        np.full(len(rows["generator_outage"]) + len(rows["branch_outage"]), options.outage_epsilon),
    ]
    return SeasonLimits(rows, np.concatenate(epsilon))
