"""A rule gives any table of limits its margins, so that limits which join a problem later get theirs too."""

from dataclasses import dataclass
from typing import Protocol

from ccopf.chance.formulations import Formulation
from ccopf.chance.limits import GaussianMargin, Margin
from ccopf.dc.model.limits.rows import Rows


class Rule(Protocol):
    def __call__(self, rows: Rows) -> Margin: ...


@dataclass(frozen=True)
class GaussianRule:
    formulation: Formulation

    def __call__(self, rows: Rows) -> GaussianMargin:
        return GaussianMargin(self.formulation, rows.spread, rows.epsilon)
