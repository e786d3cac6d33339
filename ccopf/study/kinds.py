"""The kinds of limit, and where each stands in a result's tables."""

from dataclasses import dataclass

from ccopf.study.result import Result, is_ac


@dataclass(frozen=True)
class Kind:
    """Where a kind of limit stands in the tables."""

    name: str
    table: str
    prefix: str  # of its columns
    of_generator: bool

    def epsilon(self, result: Result) -> float:
        return result.epsilon_gen if self.of_generator else result.epsilon


KINDS = (
    Kind("branch", "branches", "", False),
    Kind("generator", "generators", "", True),
    Kind("voltage", "buses", "", False),
    Kind("reactive", "generators", "reactive_", True),
    Kind("angle", "branches", "angle_", False),
)


def kinds_of(result: Result) -> tuple[Kind, ...]:
    return KINDS if is_ac(result) else KINDS[:2]
