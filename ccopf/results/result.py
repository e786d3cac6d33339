"""What a study returns. docs/results.md describes every field and column."""

from dataclasses import asdict, dataclass, field, fields, is_dataclass
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ccopf.arrays import Floats, Ints
from ccopf.choices import AC_FORMULATIONS
from ccopf.digests import fingerprint
from ccopf.network.case import Case
from ccopf.network.contingencies import Contingencies
from ccopf.results import ShownInNotebooks
from ccopf.results.diagnosis import Diagnosis
from ccopf.results.kinds import shortfall_noun
from ccopf.results.outcome import Figures
from ccopf.results.validation import Validation
from ccopf.uncertainty.wind import Wind

Part = TypeVar("Part")

FORMAT_VERSION = 3
OWN = "own"  # in place of a formulation, for the dispatch that the case held
TABLES = ("generators", "branches", "buses", "wind")
OPTIONAL_TABLES = {"interfaces": "interfaces.csv", "dc_lines": "dc_lines.csv", "outages": "contingencies.csv"}


@dataclass(frozen=True)
class Baseline:
    """The deterministic dispatch, which plans for the forecast plus the bias, with no room for errors."""

    status: str
    cost: float | None = None
    premium: float | None = None  # what the result costs more, penalties included
    max_branch_risk: float | None = None
    max_generator_risk: float | None = None
    max_branch_violation_rate: float | None = None
    max_generator_violation_rate: float | None = None
    any_violation_rate: float | None = None
    penalty_cost: float | None = None
    max_outage_violation_rate: float | None = None


@dataclass(frozen=True)
class Fit:
    """The past errors behind the model. Its rates are in sample, so they test nothing."""

    errors: str
    samples: int
    effective_samples: float
    shrinkage: float
    max_branch_violation_rate: float | None = None
    max_generator_violation_rate: float | None = None
    heavy_tails: bool | None = None
    confidence: float | None = None  # when calibrated: the least of any limit that its true rate is below ε


@dataclass(frozen=True, eq=False)
class Traces:
    """The first samples' flows on the riskiest branches, for the plots."""

    branch: Ints  # 1-based rows
    active: Floats  # a row a branch
    reactive: Floats  # empty on the DC model


@dataclass(frozen=True, eq=False)
class Model:
    """All that a later validation needs besides the tables."""

    case: Case
    wind: Wind
    fit_keys: NDArray[np.uint64]
    traces: Traces | None = None
    contingencies: Contingencies | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Result(Figures, ShownInNotebooks):
    """A dispatch with its risks, or the reason that there is none. Look at `status` first."""

    status: str
    case: str
    formulation: str
    epsilon: float
    epsilon_gen: float
    solver: str
    solve_seconds: float
    synthetic_wind: bool
    options: dict[str, Any]
    provenance: dict[str, str]
    model: Model
    message: str | None = None
    validation: Validation | None = None
    baseline: Baseline | None = None
    diagnosis: Diagnosis | None = None
    fit: Fit | None = None
    warnings: tuple[str, ...] = ()
    generators: pd.DataFrame = field(default_factory=pd.DataFrame)
    branches: pd.DataFrame = field(default_factory=pd.DataFrame)
    buses: pd.DataFrame = field(default_factory=pd.DataFrame)
    wind: pd.DataFrame = field(default_factory=pd.DataFrame)
    interfaces: pd.DataFrame = field(default_factory=pd.DataFrame)
    dc_lines: pd.DataFrame = field(default_factory=pd.DataFrame)
    outages: pd.DataFrame = field(default_factory=pd.DataFrame)  # a row a contingency; `contingencies` is their number
    more_tables: dict[str, pd.DataFrame] = field(default_factory=dict)  # of any further kinds of limit

    @property
    def summary(self) -> dict[str, Any]:
        """What summary.json holds."""
        names = dict.fromkeys(["status", "case", "formulation", "epsilon", *(part.name for part in fields(self))])
        values = {
            name: getattr(self, name)
            for name in names
            if name not in ("model", "more_tables", *TABLES, *OPTIONAL_TABLES)
        }
        summary: dict[str, Any] = {"format_version": FORMAT_VERSION} | {
            key: plain(value) for key, value in values.items()
        }
        if self.more_tables:
            summary["more_tables"] = list(self.more_tables)
        for limit in summary["diagnosis"]["limits"] if self.diagnosis else ():
            limit.setdefault(shortfall_noun(limit["kind"]), limit["row"])
        return summary

    def __repr__(self) -> str:
        cost = cost_in_brief(self.cost, self.penalty_cost)
        return f"Result({self.case}, {self.formulation}, epsilon={self.epsilon:g}: {self.status}{cost})"


def with_penalties(dispatch: Figures | Baseline) -> float:
    """The cost that is minimised, and so the one to compare dispatches by. NaN if there is no dispatch."""
    return np.nan if dispatch.cost is None else dispatch.cost + (dispatch.penalty_cost or 0.0)


def cost_in_brief(cost: float | None, penalty: float | None) -> str:
    """For the end of a repr."""
    if cost is None:
        return ""
    return f", {cost + (penalty or 0):,.2f} $/h" + " with penalties" * bool(round(penalty or 0, 2))


def is_ac(result: Result) -> bool:
    return result.formulation in AC_FORMULATIONS


def is_own_dispatch(result: Result) -> bool:
    return result.formulation == OWN


def is_bounded(result: Result) -> bool:
    return bool(result.options.get("bounded"))  # a folder of format 1 or 2 has no such option


def dispatch_digest(generators: pd.DataFrame, wind: pd.DataFrame) -> str:
    """By which a folder tells that its dispatch was edited."""
    decided = [(generators, "p_mw"), (generators, "alpha"), (wind, "cap_mw")]
    return fingerprint(*(table[name].to_numpy() for table, name in decided if name in table))


def from_summary(kind: type[Part], summary: dict[str, Any], **given: Any) -> Part:
    """The reverse of `plain`, for a dataclass. A field that an earlier format lacks takes its default."""

    def restored(value: Any, annotation: Any) -> Any:
        if get_origin(annotation) is tuple:
            return tuple(restored(item, get_args(annotation)[0]) for item in value)
        part: Any = next(filter(is_dataclass, (annotation, *get_args(annotation))), None)
        return value and from_summary(part, value) if part else value

    annotations = get_type_hints(kind)
    stored = [name for name in annotations if name in summary and name not in given]
    return kind(**{name: restored(summary[name], annotations[name]) for name in stored}, **given)


def plain(value: Any) -> Any:
    """In the types of JSON."""
    if is_dataclass(value) and not isinstance(value, type):
        value = asdict(value)
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [plain(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value
