"""What is kept of a period: arrays that can be stacked, saved and sent between processes."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ccopf.arrays import Bools, Floats, Ints, stack

Texts = NDArray[np.str_]


def _unknown() -> Floats:
    return np.full(1, np.nan)


def _none() -> Ints:
    return np.zeros(0, dtype=np.int64)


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
    limit: Ints = field(default_factory=_none)  # as `SeasonLimits` numbers it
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


def no_dispatch(status: str, cause: str, message: str, unit_count: int) -> Record:
    nothing = np.full((1, unit_count), np.nan)
    return Record(PeriodFigures(np.array([status]), np.array([cause]), np.array([message]), nothing, nothing))


def join(records: Sequence[Record]) -> Record:
    return Record(
        stack(*(record.figures for record in records)),
        stack(*(record.violations for record in records)),
        stack(*(record.bindings for record in records)),
    )
