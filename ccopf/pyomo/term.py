"""A chance constraint as a node of Pyomo's expression trees.

Solvers differ in the kinds of component that they look at, but all read each active Constraint. So a chance
constraint is kept as the ordinary Constraint `term ≤ 0`, where the term is a node that no solver knows. It is the
only copy of the event: a transformation that rewrites the model's expressions rewrites the event with them.
"""

from typing import Any, NoReturn

import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import NumericExpression
from pyomo.core.expr.visitor import replace_expressions
from pyomo.repn import generate_standard_repn, standard_repn

from ccopf.errors import InputError
from ccopf.pyomo.event import Event


class ChanceConstraintNeedsCcopfSolveOrWriteSoc(NumericExpression):
    """Its arguments are the parts of an Event. Pyomo prints the class's name when it meets a node it does not know."""

    __slots__ = ("_args_",)
    PRECEDENCE = None

    def __init__(self, args: Any) -> None:
        self._args_ = tuple(args)

    @property
    def args(self) -> tuple[Any, ...]:
        return self._args_

    def nargs(self) -> int:
        return len(self._args_)

    def getname(self, *_: Any, **__: Any) -> str:
        return "chance"

    def _to_string(self, values: list[str], *_: Any) -> str:
        y, lower, upper, *function = values
        if function:
            return f"excess_risk({function[0]} <= 0 at y = {y})"
        return f"excess_risk({lower} <= {y} <= {upper})"

    def _is_fixed(self, _: Any) -> bool:
        return False  # or a solver would evaluate it, and drop the row as trivial

    def _compute_polynomial_degree(self, _: Any) -> None:
        return None

    def _apply_operation(self, _: Any) -> NoReturn:
        _refuse()


Term = ChanceConstraintNeedsCcopfSolveOrWriteSoc


def _refuse(*_: Any) -> NoReturn:
    raise InputError(
        "the model has a ChanceConstraint, which this solver, writer or transformation cannot take; "
        "use ccopf.pyomo.solve, or call ccopf.pyomo.write_soc first"
    )


# Only for the wording: without these entries Pyomo refuses the node too, as an unexpected expression.
for _table in ("_repn_collectors", "_linear_repn_collectors"):
    getattr(standard_repn, _table, {})[Term] = _refuse


def read_row(row: Any) -> Event:
    """The event as it now stands in its row, which a transformation may have scaled."""
    terms = _find_terms(row.body)
    if len(terms) != 1 or not _is_at_most_zero(row, terms[0]):
        raise InputError(
            f"the chance constraint {row.parent_block().name} was changed into something else, such as a constraint "
            "with a slack; call ccopf.pyomo.write_soc before that transformation, or leave it out of the targets"
        )
    return Event(*terms[0].args)


def _find_terms(node: Any) -> list[Any]:
    if isinstance(node, Term):
        return [node]
    return [term for argument in getattr(node, "args", ()) for term in _find_terms(argument)]


def _is_at_most_zero(row: Any, term: Any) -> bool:
    """Whether the row says the same as term ≤ 0."""
    if row.body is term:
        return (row.lb, row.ub) == (None, 0)
    stand_in = pyo.Var()
    stand_in.construct()
    repn = generate_standard_repn(replace_expressions(row.body, {id(term): stand_in}))
    if not repn.is_linear() or repn.constant or [id(v) for v in repn.linear_vars] != [id(stand_in)]:
        return False
    return (row.lb, row.ub) == ((None, 0) if repn.linear_coefs[0] > 0 else (0, None))
