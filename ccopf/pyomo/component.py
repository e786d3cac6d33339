"""The Pyomo component that holds a chance constraint."""

import uuid
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.block import ScalarBlock
from pyomo.core.base.component import ActiveComponent
from pyomo.core.expr.expr_common import ExpressionType

from ccopf.errors import InputError, excerpt
from ccopf.pyomo.event import Ambiguity, Event
from ccopf.pyomo.gaussian import Expression, value_of
from ccopf.pyomo.pieces import Pieces
from ccopf.pyomo.term import Term, read_row

HOW_TO_ATTACH = "write model.name = at_most(...), or return it from the rule of a Block"


class Chance(ActiveComponent):
    """What a chance constraint knows besides its row. It is what a search by the kind `ChanceConstraint` finds.

    It and the row are components of their own because Pyomo keeps only the contents of a block that a rule returns.
    """

    def __init__(self, event: Event, epsilon: Expression, ambiguity: Ambiguity | None) -> None:
        super().__init__(ctype=ChanceConstraint)
        self._constructed = True
        self.epsilon = epsilon
        self.ambiguity = ambiguity
        self.shadow_price: float | None = None
        self.row = pyo.Constraint(expr=Term(event.parts()) <= 0)
        xi = event.check(self._epsilon_value(), ambiguity).xi
        self._ticket = uuid.uuid4().int
        self._unattached = {} if xi is None else xi.unattached
        self._unattached[self._ticket] = event.y

    @property
    def event(self) -> Event:
        return read_row(self.row)

    def probability(self, tolerance: float = 1e-7) -> float:
        self.mark_used()
        return self.event.probability(self.ambiguity, tolerance)

    def expand(self, pieces: Pieces) -> Any:
        """Add the deterministic equivalent. Returns the row whose multiplier is the shadow price."""
        return self.event.expand(pieces, self._epsilon_value(), self.ambiguity)

    def set_price(self, price: float | None) -> None:
        self.shadow_price = price
        self.parent_block().shadow_price = price

    def mark_used(self) -> None:
        """It was attached, evaluated or set aside, so it is not forgotten."""
        self._unattached.pop(self._ticket, None)

    def activate(self) -> None:
        self._switch(True)

    def deactivate(self) -> None:
        self._switch(False)

    def _switch(self, is_active: bool) -> None:
        self.mark_used()
        self._active = is_active
        block = self.parent_block()
        switch_row = self.row.activate if is_active else self.row.deactivate
        switch_row()
        if isinstance(block, ChanceConstraint):
            switch_block = ScalarBlock.activate if is_active else ScalarBlock.deactivate
            switch_block(block)

    def _epsilon_value(self) -> float:
        if not pyo.is_fixed(self.epsilon):
            raise InputError(f"epsilon, {excerpt(self.epsilon)}, is a variable; give a number or a Param")
        return value_of(self.epsilon)

    def _pprint(self) -> tuple[Any, ...]:
        return [("Active", self.active)], [(None, self)], ("Epsilon",), lambda *_: [self.epsilon]


class ChanceConstraint(ScalarBlock):
    """A constraint that holds with probability at least 1 − epsilon. `at_most`, `between` and the like make one.

    Attach it to a model or a block, or return it from the rule of a Block. An ordinary solver refuses it.

    Parameters
    ----------
    event : Event
        What is to hold, as those functions build it.
    epsilon : float or Param
        The allowed probability of violation, from 0 to 1.
    ambiguity : Box, Scenarios or None
        The other Gaussians for which it must hold as well.

    Attributes
    ----------
    shadow_price : float or None
        After `solve`, the gain in objective for each unit by which both bounds widen. None without an optimum.

    Examples
    --------
    >>> import pyomo.environ as pyo
    >>> from ccopf.pyomo import Gaussian, at_most, solve
    >>> model = pyo.ConcreteModel()
    >>> model.xi = Gaussian(mean=[1.0], covariance=[[0.25]])
    >>> model.x = pyo.Var()
    >>> model.limit = at_most(model.x * model.xi[0], 10, epsilon=0.05)
    >>> model.goal = pyo.Objective(expr=model.x, sense=pyo.maximize)
    >>> solve(model).status
    'optimal'
    >>> round(model.limit.probability(), 4), round(model.limit.shadow_price, 4)
    (0.95, 0.5487)
    """

    def __init__(self, event: Event, epsilon: Expression, ambiguity: Ambiguity | None) -> None:
        super().__init__(concrete=True)
        chance = Chance(event, epsilon, ambiguity)
        self.chance_constraint = chance  # first, so that a transformation's refusal names this kind
        self.chance_row = chance.row
        # Plain attributes pass to the block whose rule returns this one, where the class's methods do not.
        self.probability = chance.probability  # type: ignore[method-assign]
        self.shadow_price: float | None = None
        self._chance = (chance,)  # in a tuple, or Pyomo would attach it a second time

    def probability(self, tolerance: float = 1e-7) -> float:
        """The probability that it holds at the variables' values; with an ambiguity set, the least over the set.

        Parameters
        ----------
        tolerance : float, default 1e-7
            The violation that still counts as holding, in the unit of the bounds.

        Examples
        --------
        >>> import pyomo.environ as pyo
        >>> from ccopf.pyomo import Gaussian, between
        >>> model = pyo.ConcreteModel()
        >>> model.xi = Gaussian(mean=[0.0], covariance=[[1.0]])
        >>> round(between(-1, model.xi[0], 1, epsilon=0.05).probability(), 4)
        0.6827
        """
        return self._chance[0].probability(tolerance)

    @property
    def epsilon(self) -> Expression:
        return self._chance[0].epsilon

    @property
    def ambiguity(self) -> Ambiguity | None:
        return self._chance[0].ambiguity

    def activate(self) -> None:
        super().activate()
        self._chance[0].activate()

    def deactivate(self) -> None:
        super().deactivate()
        self._chance[0].deactivate()

    def __setattr__(self, name: str, value: Any) -> None:
        if name in ("epsilon", "ambiguity"):
            setattr(self._chance[0], name, value)
            return
        if name == "_parent" and value is not None and "_chance" in self.__dict__:
            self._chance[0].mark_used()
        super().__setattr__(name, value)

    def del_component(self, name_or_object: Any) -> None:
        """Pyomo calls this as it moves the contents to the block whose rule returned them."""
        self._chance[0].mark_used()
        super().del_component(name_or_object)

    def is_expression_type(self, expression_system: Any = None) -> bool:
        """A Constraint asks this of what it is given."""
        if expression_system is ExpressionType.RELATIONAL:
            self._chance[0].mark_used()
            raise InputError(f"a chance constraint cannot go in a Constraint or a ConstraintList; {HOW_TO_ATTACH}")
        return False
