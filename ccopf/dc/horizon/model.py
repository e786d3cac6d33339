"""A plan's question and its answer. Units and stores go by their 0-based rows in the case."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ccopf.arrays import Bools, Floats, Ints
from ccopf.dc.bounded.margins import Level
from ccopf.dc.model.problem import Problem
from ccopf.dc.model.solution import Solution
from ccopf.dc.solve import Request
from ccopf.uncertainty.wind import Wind


@dataclass(frozen=True, eq=False)
class Before:
    """The period before a plan."""

    hours: Floats  # on so far, or minus the hours off; ±inf for long enough. NaN is free: no start or stop to pay
    p_mw: Floats  # the set point; NaN for no ramp into the first period
    alpha: Floats
    energy_mwh: Floats  # NaN for what is no store
    wind: Wind | None = None  # without it, the output was just `p_mw`
    cap_mw: Floats | None = None  # of each farm, where the wind is bounded


def _unchanged(period: int, problem: Problem) -> Problem:
    return problem


@dataclass(frozen=True, eq=False)
class Horizon:
    requests: tuple[Request, ...]  # of periods that follow each other, with every available unit in service
    hours: float  # in a period
    before: Before
    autocorrelation: float  # of the errors an hour apart
    commit: bool = False
    gap: float = 0.005
    adapt: Callable[[int, Problem], Problem] = _unchanged  # gives a period's problem its learned margins
    # Under bounded wind, in place of that: the ε at which each row is held, and the samples to draw beyond the least.
    level: Callable[[int, Problem], Level] | None = None
    tail: int = 400


@dataclass(frozen=True)
class Blame:
    """A limit that admits no schedule at its ε."""

    period: int  # in the plan, from 0
    kind: str  # a kind of limit, or "balance", "reserve" or "final_energy"
    row: int | None  # of the case, from 1
    lacking: float  # MW, or MWh for a store
    text: str


@dataclass(frozen=True, eq=False)
class Schedule:
    """The tables have a row a period, and a column for each generator of the case. NaN is for no such limit."""

    solutions: tuple[Solution, ...]  # at the prices of the fixed commitment. Units that are off are out of service
    requests: tuple[Request, ...]  # of those
    hours: float
    on: Bools
    switchable: Bools  # of each generator
    starts: Ints  # in each period
    startup_cost: Floats  # $ in each period, for its starts and stops
    energy_mwh: Floats  # at the period's end, if every output is as expected
    energy_std_mwh: Floats
    ramp_risk: Floats
    energy_risk: Floats  # an upper bound, for a store that has losses and responds
    cost: float  # $, with starts and penalties
    lower_bound: float  # on the cost of any schedule (under bounded wind, at these caps); NaN for a least unsafe one
    blame: tuple[Blame, ...]  # if there is any, this is the least unsafe schedule
    margin_share: Floats  # of each period: the part of its margins that it keeps
    is_balanced: Bools  # of each period. One that cannot meet its load has no dispatch worth the name

    @property
    def gap(self) -> float:
        return relative_gap(self.cost, self.lower_bound)


def relative_gap(cost: float, lower_bound: float) -> float:
    """As a part of the cost. It is NaN if the bound is."""
    return float(np.maximum(cost - lower_bound, 0) / max(abs(cost), 1e-9))
