"""Domains with gaps, such as {0, 4, 9}, a RangeSet with a step or {0} ∪ [2, 5], as rows over integer variables."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core.base.range import NumericRange

from ccopf.errors import InputError
from ccopf.pyomo.gaussian import Expression
from ccopf.pyomo.pieces import Pieces

ROUNDING = 1e-9  # of a step


@dataclass(frozen=True)
class _Segment:
    """origin + step·n for n from first to last. With a step of 0, all numbers from first to last."""

    origin: float
    step: float
    first: float
    last: float


def is_plain(domain: Any) -> bool:
    """Whether it is an interval, or all the integers in one."""
    *ends, step = domain.get_interval()
    return step == 0 or (step == 1 and all(end is None or end % 1 == 0 for end in ends))


def model_domains(pieces: Pieces, variables: list[Any]) -> list[tuple[Any, Expression]]:
    """Hold each variable to its domain. Returns those with gaps, each with the expression that it equals."""
    domains = {id(variable.domain): variable.domain for variable in variables}
    gapped = {key for key, domain in domains.items() if not is_plain(domain)}
    return [(variable, _model_domain(pieces, variable)) for variable in variables if id(variable.domain) in gapped]


def _model_domain(pieces: Pieces, variable: Any) -> Expression:
    """The variable is a sum with a term for each segment of its domain, of which a binary picks one."""
    segments = _segments(variable)
    picks = [pieces.integer(0, 1) for _ in segments]
    pieces.require(pieces.define(1.0) == sum(picks))
    total: Expression = 0.0
    for segment, pick in zip(segments, picks, strict=True):
        if segment.first == segment.last:
            position = segment.first * pick
        else:
            position = pieces.integer() if segment.step else pieces.variable()
            if math.isfinite(segment.first):
                pieces.require(position >= segment.first * pick)
            if math.isfinite(segment.last):
                pieces.require(position <= segment.last * pick)
        total = total + segment.origin * pick + (segment.step or 1) * position
    pieces.require(variable == total)
    return total


def _segments(variable: Any) -> list[_Segment]:
    ranges = list(variable.domain.ranges())
    if not all(isinstance(numbers, NumericRange) for numbers in ranges):
        raise InputError(f"the domain of {variable.name} is not a set of numbers; give it one, such as Reals")
    lower = variable.lb if variable.has_lb() else -math.inf
    upper = variable.ub if variable.has_ub() else math.inf
    segments = [_clip(numbers, lower, upper) for numbers in ranges]
    segments = [segment for segment in segments if segment.first <= segment.last]
    if len(segments) > 1 and any(math.isinf(segment.last - segment.first) for segment in segments):
        raise InputError(f"the domain of {variable.name} has gaps and no end; give the variable bounds")
    return segments


def _clip(numbers: Any, lower: float, upper: float) -> _Segment:
    least, most, _ = numbers.normalize_bounds()
    least, most = max(least, lower), min(most, upper)
    if not numbers.step:
        return _Segment(0.0, 0.0, least, most)
    step = abs(numbers.step)
    first = (least - numbers.start) / step - ROUNDING
    last = (most - numbers.start) / step + ROUNDING
    return _Segment(numbers.start, step, float(np.ceil(first)), float(np.floor(last)))
