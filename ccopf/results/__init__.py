"""What a solve, a sweep and a series return, their parts, and the kinds of limit."""

from collections.abc import Callable
from typing import Any, ClassVar


class ShownInNotebooks:
    """A notebook asks the object itself for its HTML. Reports stand above results, so `ccopf` supplies the renderer."""

    render: ClassVar[Callable[[Any], str]]

    def _repr_html_(self) -> str:
        return ShownInNotebooks.render(self)
