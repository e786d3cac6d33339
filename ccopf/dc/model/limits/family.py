"""What a family of limits must be able to do. Solvers, calibration, diagnosis and prices ask nothing else of it."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ccopf.arrays import Floats, Ints
from ccopf.dc.model.limits.rows import Rows
from ccopf.dc.model.quantities import State
from ccopf.results.diagnosis import Shortfall
from ccopf.results.kinds import LimitKind


@dataclass(frozen=True)
class Cause:
    """How a diagnosis words it when a family's limits admit no dispatch."""

    name: str
    at_the_forecast: str
    under_errors: str
    cure: str = ""


NETWORK = Cause(
    "network",
    "The network fails even at the forecast: no dispatch keeps every branch within its limits.",
    "The network carries the forecast, but not with the room that the wind's errors need.",
)


@dataclass(frozen=True, eq=False)
class DispatchView:
    """A dispatch, as a family sees it when it looks for its worst members."""

    state: State
    reach: Floats  # of each quantity. A sum of them needs no more room than the same sum of their reaches
    widening: Callable[[Ints], Floats]  # of these of the family's ratings, in MW


class Family(ABC):
    """Members are the family's own numbers, below 2⁴⁸. A small family needs only the three abstract methods."""

    kind: LimitKind
    cause: Cause = NETWORK
    price: float = math.inf  # of widening a rating, in $/h a MW; infinite for hard limits

    @abstractmethod
    def listed(self) -> Ints:
        """The members that every problem starts with."""

    @abstractmethod
    def rows(self, members: Ints) -> Rows:
        """The rows of these members."""

    @abstractmethod
    def name(self, member: int) -> str:
        """What the user calls this member."""

    def describe(self, member: int, lacking_mw: float) -> list[Shortfall]:
        """What it means for the user that this member must widen by so much."""
        return [Shortfall(self.kind.name, member + 1, lacking_mw, f"{self.name(member)} lacks {lacking_mw:,g} MW")]

    def at_price(self, price: float) -> "Family":
        priced = copy.copy(self)
        object.__setattr__(priced, "price", price)  # it is a field of only some families
        return priced

    def easy_widening(self, members: Ints) -> Floats:
        """How far each member can widen before something harder to change must give way too."""
        return np.full(len(members), np.inf)


class LargeFamily(Family):
    """A family that is too large to list. Members join a problem as they come near their bounds."""

    epsilon: float  # of every member

    def listed(self) -> Ints:
        return np.zeros(0, dtype=np.int64)

    @abstractmethod
    def likely(self, view: DispatchView, closeness: float, count: int) -> Rows:
        """A quick guess at each rating's `count` worst members, among those within this part of their bounds."""

    @abstractmethod
    def near(self, view: DispatchView) -> Iterator[Rows]:
        """Every member that is not provably within its bounds, in blocks."""
