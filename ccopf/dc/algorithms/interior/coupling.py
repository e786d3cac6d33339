"""What joins the blocks: each island's balance, and how the controls move the watched limits.

It has two forms, which give the same steps. `PtdfForm` is the quicker for up to a few hundred limits, and keeps its
digits to the end. `AngleForm` takes the same time however many limits there are, but fails near the end.
"""

from typing import Protocol

from ccopf.arrays import Bools, Floats, Ints
from ccopf.dc.algorithms.interior.blocks import BlockHessian


class NewtonSystem(Protocol):
    def solve(self, rhs: Floats, imbalance: Floats) -> tuple[Floats, Floats]:
        """The step of each block's variables under this force, and that of the islands' multipliers.

        `imbalance` is what the step must add to each island's output and to its response.
        """


class Coupling(Protocol):
    def add(self, limits: Ints) -> None:
        """Take on these limits, after the others."""

    def keep(self, is_kept: Bools) -> None:
        """Drop the others of its limits."""

    def prices_at_controls(self, prices: Floats) -> Floats:
        """What prices on its limits come to at each control. Both have a row for means and one for shares."""

    def system(self, hessian: BlockHessian) -> NewtonSystem: ...
