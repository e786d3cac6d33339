"""What a model holds, and the refusal of whatever a solve would pass over or misread."""

import math
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.core.base.block import BlockData
from pyomo.core.expr.visitor import identify_mutable_parameters, identify_variables
from pyomo.dae import ContinuousSet
from pyomo.gdp import Disjunct
from pyomo.network import Port

from ccopf.errors import InputError, InputWarning, excerpt
from ccopf.pyomo.component import HOW_TO_ATTACH, Chance, ChanceConstraint
from ccopf.pyomo.gaussian import Gaussian, RandomVector, check_certain, is_random

TOLERANCE = 1e-7  # by which a fixed value may miss a bound
NAMES_SHOWN = 3

_MODELLED = (pyo.Var, pyo.Constraint, pyo.Objective, pyo.Block, ChanceConstraint)
_DATA = (pyo.Param, pyo.Set, pyo.RangeSet, pyo.SetOf, ContinuousSet, pyo.Suffix, pyo.BuildAction, pyo.BuildCheck)
_INERT = (pyo.Expression, pyo.BooleanVar, pyo.ExternalFunction, Port)  # until a constraint uses them


@dataclass(frozen=True, eq=False)
class Contents:
    """The active constraints of a model. Every one is in the first list or the second."""

    chances: list[Chance]
    constraints: list[Any]
    objectives: list[Any]

    def variables(self) -> list[Any]:
        """The decisions that they mention, fixed or not."""
        expressions = [item.expr for item in (*self.constraints, *self.objectives)]
        return _decisions(self.chances, expressions)


def active(model: Any, kind: Any) -> list[Any]:
    return list(model.component_data_objects(kind, active=True, descend_into=True))


def read_contents(model: Any) -> Contents:
    if not isinstance(model, BlockData):
        raise InputError(f"the model is a {type(model).__name__}; give a ConcreteModel of pyomo.environ")
    if isinstance(model, pyo.AbstractModel):
        raise InputError("the model is abstract; give the result of its create_instance()")
    _check_attached(model)
    _check_disjuncts(model)
    chances = [chance for chance in active(model, ChanceConstraint) if chance.row.active]
    rows = ComponentSet(chance.row for chance in chances)
    constraints = [constraint for constraint in active(model, pyo.Constraint) if constraint not in rows]
    objectives = active(model, pyo.Objective)
    for item in constraints + objectives:
        # A solver would take a random vector outside a chance constraint for a decision.
        check_certain(item.expr, item.name, affine=False)
    return Contents(chances, constraints, objectives)


def _check_attached(model: Any) -> None:
    """Warn, once, of chance constraints that are in no model. It is no error, as a program may make spare ones."""
    forgotten: list[Any] = []
    for xi in model.component_objects(RandomVector, descend_into=True):
        if isinstance(xi, Gaussian):  # and not a Reference to one
            forgotten += xi.unattached.values()
            xi.unattached.clear()
    if forgotten:
        message = (
            f"a chance constraint on {excerpt(forgotten[0], 60)} was made but never attached to the model "
            f"({len(forgotten)} in all), so it is no part of it; {HOW_TO_ATTACH}. To keep one for later, call its "
            "deactivate()"
        )
        warnings.warn(message, InputWarning, stacklevel=4)


def _check_disjuncts(model: Any) -> None:
    for disjunct in active(model, Disjunct):
        inside = disjunct.component_data_objects(ChanceConstraint, active=True, descend_into=(pyo.Block, Disjunct))
        if next(inside, None) is not None:
            raise InputError(
                f"the Disjunct {disjunct.name} holds a chance constraint, which cannot be switched that way; "
                "put a binary variable in its bounds, as in between(least * on, y, most * on, epsilon)"
            )


def check_kinds(model: Any) -> None:
    """Refuse every active component of a kind that `solve` does not model."""
    for kind in sorted(model.collect_ctypes(active=True), key=lambda kind: kind.__name__):
        if kind not in (*_MODELLED, *_DATA, *_INERT) and (found := active(model, kind)):
            raise InputError(
                f"the model has a {kind.__name__}, {found[0].name}, which cuts cannot take; "
                "transform it first, or use write_soc"
            )
    for suffix in model.component_objects(pyo.Suffix, active=True, descend_into=True):
        if suffix.local_name == "sosno" and len(suffix):
            raise InputError(
                f"the Suffix {suffix.name} declares SOS constraints, which cuts cannot take; use write_soc"
            )


def check_scaling(model: Any, decisions: list[Any]) -> None:
    """Pyomo's scale_model scales a variable's bounds but not its domain, which then means something else."""
    factors = getattr(model, "component_scaling_factor_map", ComponentMap())
    for variable in decisions:
        factor = factors.get(variable, 1)
        if factor != 1 and not _survives_scaling(variable.domain, factor):
            raise InputError(
                f"{variable.name} was scaled by {factor:g} but its domain, {variable.domain}, was not; "
                "give it a scaling factor of 1"
            )


def _survives_scaling(domain: Any, factor: float) -> bool:
    least, most, step = domain.get_interval()
    least = -math.inf if least is None else least
    most = math.inf if most is None else most
    return step == 0 and all(least <= factor * end <= most for end in (least, most))


def check_fixed(variables: list[Any]) -> None:
    """As in Pyomo's own solvers, a fixed value overrides the variable's bounds and domain."""
    fixed = [variable for variable in variables if variable.fixed]
    for variable in fixed:
        if variable.value is None:
            raise InputError(f"{variable.name} is fixed but has no value; give it one, or unfix it")
    if outside := [variable for variable in fixed if not _is_allowed(variable)]:
        message = f"fixed outside their bounds or domains, and taken at the fixed values: {_names(outside)}"
        warnings.warn(message, InputWarning, stacklevel=3)


def _is_allowed(variable: Any) -> bool:
    value = variable.value
    if variable.has_lb() and value < variable.lb - TOLERANCE:
        return False
    if variable.has_ub() and value > variable.ub + TOLERANCE:
        return False
    return variable.is_continuous() or value in variable.domain or round(value, 6) in variable.domain


def warn_of_frozen(chances: list[Chance]) -> None:
    """Cones are written with numbers, so they do not follow what the user can still change."""
    frozen = ComponentSet(variable for variable in _decisions(chances) if variable.fixed)
    for chance in chances:
        for part in (chance.epsilon, *chance.event.parts()):
            frozen.update(identify_mutable_parameters(part))
    if frozen:
        message = f"the cones hold the present values of {_names(frozen)}; after changing one, write them anew"
        warnings.warn(f"{message} on a clone of the original model", InputWarning, stacklevel=3)


def _decisions(chances: list[Chance], expressions: Iterable[Any] = ()) -> list[Any]:
    found = ComponentSet(variable for expression in expressions for variable in identify_variables(expression))
    for chance in chances:
        argument = chance.event.argument
        found.update(v for v in identify_variables(chance.row.body) if v is not argument and not is_random(v))
    return list(found)


def _names(items: Iterable[Any]) -> str:
    names = [item.name for item in items]
    rest = f" and {len(names) - NAMES_SHOWN} more" if len(names) > NAMES_SHOWN else ""
    return ", ".join(names[:NAMES_SHOWN]) + rest
