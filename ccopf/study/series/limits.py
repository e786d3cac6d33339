"""A season's limits, numbered once."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ccopf.arrays import Ints
from ccopf.dc.model.problem import Problem
from ccopf.network.fleet import has_ramp
from ccopf.network.grid import Grid
from ccopf.options.declared import Options
from ccopf.results.kinds import (
    BRANCH,
    BRANCH_AFTER_OUTAGE,
    ENERGY,
    GENERATOR,
    GENERATOR_AFTER_OUTAGE,
    RAMP,
    LimitKind,
    weighted_sums,
)


class LimitNumbers:
    """Numbers a season's limits once, so that each keeps its number while units switch on and off.

    The kinds come in turn. An element has one number for all the outages after which it has a limit.
    """

    def __init__(self, fleet: Grid, options: Options) -> None:
        """`fleet` has every unit that ever runs."""
        self.kinds = [GENERATOR, BRANCH, *weighted_sums(fleet.case)]
        if options.contingencies is not None:
            self.kinds += [GENERATOR_AFTER_OUTAGE, BRANCH_AFTER_OUTAGE]
        if has_ramp(fleet.generators).any():
            self.kinds.append(RAMP)
        if fleet.case.stores:
            self.kinds.append(ENERGY)
        rows = [kind.case_rows(fleet) for kind in self.kinds]
        levels = options.epsilon, options.generator_epsilon, options.outage_epsilon
        self.row = np.concatenate(rows)  # in the case, from 0
        self.kind = np.repeat(np.arange(len(rows)), [len(own) for own in rows])  # as its place in `kinds`
        self.epsilon = np.concatenate([kind.grid_epsilons(fleet, *levels) for kind in self.kinds])
        self.count, self.unit_count = len(self.row), fleet.generator_count
        self.of_kind = {kind: np.flatnonzero(self.kind == place) for place, kind in enumerate(self.kinds)}

    @cached_property
    def names(self) -> NDArray[np.object_]:
        """Each limit's kind and row, which hold whatever the fleet."""
        kinds = [kind.name for kind in self.kinds]
        return np.array(
            [f"{kinds[kind]} {row + 1}" for kind, row in zip(self.kind, self.row, strict=True)], dtype=object
        )

    def by_kind(self, values: NDArray[Any]) -> dict[LimitKind, NDArray[Any]]:
        return {kind: values[numbers] for kind, numbers in self.of_kind.items()}

    def in_grid(self, kind: LimitKind, grid: Grid) -> Ints:
        """The numbers of this kind's limits, in the order of one period's grid."""
        numbers = self.of_kind[kind]
        return numbers[np.searchsorted(self.row[numbers], grid.generator_row)] if kind.of_generator else numbers

    def in_problem(self, problem: Problem) -> tuple[Ints, Ints]:
        """Every rating that a problem may list, ascending, and its limit's number."""
        numbers = {number: self.in_grid(family.kind, problem.grid) for number, family in problem.families.items()}
        ratings = [problem.keys_of(number, np.arange(len(own))) for number, own in numbers.items()]
        return np.concatenate(ratings), np.concatenate(list(numbers.values()))
