"""What is kept of a period: arrays that can be stacked, saved and sent between processes."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ccopf.arrays import Bools, Floats, Ints, stack
from ccopf.dc.model.problem import Problem
from ccopf.network.grid import Grid
from ccopf.options.declared import Options
from ccopf.results.kinds import BRANCH, BRANCH_AFTER_OUTAGE, GENERATOR, GENERATOR_AFTER_OUTAGE, LimitKind, weighted_sums

Texts = NDArray[np.str_]


def _unknown() -> Floats:
    return np.full(1, np.nan)


def _none() -> Ints:
    return np.zeros(0, dtype=np.int64)


class LimitNumbers:
    """Numbers a season's limits once, so that each keeps its number while units switch on and off.

    The kinds come in turn. An element has one number for all the outages after which it has a limit.
    """

    def __init__(self, fleet: Grid, options: Options) -> None:
        """`fleet` has every unit that ever runs."""
        self.kinds = [GENERATOR, BRANCH, *weighted_sums(fleet.case)]
        if options.contingencies is not None:
            self.kinds += [GENERATOR_AFTER_OUTAGE, BRANCH_AFTER_OUTAGE]
        rows = [kind.case_rows(fleet) for kind in self.kinds]
        levels = options.epsilon, options.generator_epsilon, options.outage_epsilon
        self.row = np.concatenate(rows)  # in the case, from 0
        self.kind = np.repeat(np.arange(len(rows)), [len(own) for own in rows])  # as its place in `kinds`
        self.epsilon = np.concatenate([kind.grid_epsilons(fleet, *levels) for kind in self.kinds])
        self.count, self.unit_count = len(self.row), fleet.generator_count
        self.of_kind = {kind: np.flatnonzero(self.kind == place) for place, kind in enumerate(self.kinds)}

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


@dataclass(frozen=True, eq=False)
class PeriodFigures:
    """A row a period, with NaN for what it lacks. The defaults are those of one period with no dispatch."""

    status: Texts
    cause: Texts
    message: Texts
    p_mw: Floats  # a column for each unit that ever runs
    alpha: Floats
    cost: Floats = field(default_factory=_unknown)
    penalty_cost: Floats = field(default_factory=_unknown)
    realised_cost: Floats = field(default_factory=_unknown)
    shed_mw: Floats = field(default_factory=_unknown)
    curtailed_mw: Floats = field(default_factory=_unknown)
    total_widening_mw: Floats = field(default_factory=_unknown)
    binding_branches: Floats = field(default_factory=_unknown)
    violated_limits: Floats = field(default_factory=_unknown)
    max_overload_mw: Floats = field(default_factory=_unknown)
    margin_share: Floats = field(default_factory=_unknown)  # of the learned margins, that could be kept
    margin_factor: Floats = field(default_factory=_unknown)  # the largest learned factor among the limits that bind


@dataclass(frozen=True, eq=False)
class Violations:
    index: Ints = field(default_factory=_none)  # of the period
    limit: Ints = field(default_factory=_none)  # as `LimitNumbers` numbers it
    outage: Ints = field(default_factory=_none)  # −1 for the grid as it stands
    overload_mw: Floats = field(default_factory=lambda: np.zeros(0))


@dataclass(frozen=True, eq=False)
class Bindings:
    index: Ints = field(default_factory=_none)
    limit: Ints = field(default_factory=_none)
    # Whether the errors move it, unlike a unit that stays at its Pmax.
    is_at_risk: Bools = field(default_factory=lambda: np.zeros(0, dtype=bool))


@dataclass(frozen=True, eq=False)
class Record:
    """Of one dispatch, over some consecutive periods."""

    figures: PeriodFigures
    violations: Violations = field(default_factory=Violations)
    bindings: Bindings = field(default_factory=Bindings)


@dataclass(frozen=True, eq=False)
class Block:
    start: int  # the index of its first period
    own: Record
    baseline: Record | None

    @property
    def has_failed(self) -> bool:
        """Whether a solver gave up on some period."""
        return any((record.figures.status == "failed").any() for record in (self.own, self.baseline) if record)


def join(records: Sequence[Record]) -> Record:
    return Record(
        stack(*(record.figures for record in records)),
        stack(*(record.violations for record in records)),
        stack(*(record.bindings for record in records)),
    )
