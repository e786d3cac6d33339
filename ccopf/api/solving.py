"""One dispatch: finding it, and testing it again."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, cast

from numpy.typing import ArrayLike

from ccopf.api.delivery import Share, deliver
from ccopf.api.installed import require_solver
from ccopf.errors import InputError, public
from ccopf.folders.contents import read_result
from ccopf.folders.folder import RESULT, SERIES, SUMMARY, Folder, kind_of, target_folder
from ccopf.formats.cases import CaseSource, named_cases
from ccopf.formats.table import BY_SUFFIX
from ccopf.options.declared import RETESTED, Options, Sampling
from ccopf.options.describing import documented
from ccopf.options.option import flag
from ccopf.options.pairs import check_pairs, check_sampling, refuse_outage_options
from ccopf.options.reading import read_options, read_values
from ccopf.results.result import Result
from ccopf.results.series import Series
from ccopf.study import solve as solving
from ccopf.study import validate as validating
from ccopf.study.draws import draw
from ccopf.study.inputs import read_inputs
from ccopf.study.own_dispatch import assess
from ccopf.tables.renaming import renaming
from ccopf.tables.sheet import TableSource


@public
@documented("solve")
def solve(
    case: CaseSource,
    *,
    formulation: str = "exact",
    solver: str = "auto",
    epsilon: Share = 0.05,
    epsilon_gen: Share | None = None,
    system_epsilon: Share | None = None,
    beta: Share | None = None,
    robust_radius: str | None = None,
    time_limit: float | None = None,
    generators: "TableSource | None" = None,
    branches: "TableSource | None" = None,
    interfaces: "TableSource | None" = None,
    costs: str | os.PathLike[str] | None = None,
    redispatch_cost: float | None = None,
    dc_lines: bool = False,
    shed_cost: float | None = None,
    load_scale: Share | None = None,
    rating_scale: Share | None = None,
    column: "str | Iterable[str] | Mapping[str, str] | None" = None,
    wind: "TableSource | None" = None,
    correlation: "float | TableSource | ArrayLike | None" = None,
    farms: int | None = None,
    wind_share: Share | None = None,
    wind_std: Share | None = None,
    power_factor: float | None = None,
    bounded: bool = False,
    curtail_cost: float | None = None,
    load_std: Share | None = None,
    no_wind: bool = False,
    errors: "TableSource | None" = None,
    calibrate: bool = False,
    mean_margin: Share | None = None,
    std_margin: Share | None = None,
    budget: int | None = None,
    contingencies: "TableSource | None" = None,
    emergency_rating: str | float | None = None,
    epsilon_outage: Share | None = None,
    overload_cost: float | None = None,
    samples: int | None = None,
    seed: int = 0,
    distribution: str = "gaussian",
    test_errors: "TableSource | None" = None,
    out: Folder | None = None,
) -> Result:
    """Find the cheapest dispatch that keeps each limit with probability 1 − epsilon, and test it.

    Bad input raises `InputError`. A problem with no solution does not: the result's `status` is then "infeasible"
    or "failed". A number may also be text, such as "5%".

    Parameters
    ----------
    case : path, name, Case, PYPOWER dict or pandapower network
        The grid, as for `load_case`.
    {options}

    Examples
    --------
    >>> import ccopf
    >>> result = ccopf.solve("case5_pjm", epsilon="2%")
    >>> result.status, round(result.max_branch_risk, 4)
    ('optimal', 0.02)
    """
    given = dict(locals())
    del given["case"], given["out"]
    options, sampling = read_options(given)
    target = None if out is None else target_folder(out)
    require_solver(options.solver)
    with renaming(options.column):
        inputs = read_inputs(case, options)
        drawn, notes = draw(inputs.wind, sampling, options.is_ac)
    result = solving.solve(solving.Study(inputs), options, drawn)
    return deliver(result, notes, target)


@public
@documented("validate")
def validate(
    result: Result | Series | Folder | CaseSource,
    *,
    epsilon: Share | None = None,
    epsilon_gen: Share | None = None,
    generators: "TableSource | None" = None,
    branches: "TableSource | None" = None,
    interfaces: "TableSource | None" = None,
    rating_scale: Share | None = None,
    wind: "TableSource | None" = None,
    farms: int | None = None,
    wind_share: Share | None = None,
    wind_std: Share | None = None,
    bounded: bool = False,
    load_std: Share | None = None,
    no_wind: bool = False,
    errors: "TableSource | None" = None,
    column: "str | Iterable[str] | Mapping[str, str] | None" = None,
    period: Any = None,
    correlation: "float | TableSource | ArrayLike | None" = None,
    contingencies: "TableSource | None" = None,
    emergency_rating: str | float | None = None,
    epsilon_outage: Share | None = None,
    samples: int | None = None,
    seed: int = 0,
    distribution: str = "gaussian",
    test_errors: "TableSource | None" = None,
    out: Folder | None = None,
) -> Result:
    """Test a dispatch on other wind, or after outages. Returns a new result; only `out` is written to.

    Parameters
    ----------
    result : Result, Series, folder or case
        The dispatch to test. A case's is its own Pg, with α from its APF column or else by Pmax − Pmin. Only a case
        takes the options that describe the wind, the grid and epsilon.
    {options}

    Examples
    --------
    >>> import ccopf
    >>> result = ccopf.solve("case5_pjm", samples=0)
    >>> ccopf.validate(result, distribution="laplace", samples=2000).validation.samples
    2000
    """
    given = dict(locals())
    changes = read_values(Options, given)
    sampling = read_values(Sampling, given)
    check_sampling(sampling)
    if sampling.samples == 0:
        raise InputError("--samples is 0, which leaves nothing to validate; give a positive number")
    target = None if out is None else target_folder(out)
    if _is_case(result):
        if period is not None:
            raise InputError("--period takes one period of a series, and this is a case; drop it, or give a series")
        check_pairs(changes)
        with renaming(changes.column):
            return deliver(*assess(cast(CaseSource, result), changes, sampling), target)
    if isinstance(result, str | os.PathLike) and not os.path.exists(os.path.expanduser(result)):
        raise InputError(f"{os.fspath(result)} is no result folder and no case; check the path, or the case's name")
    solved = solved_result(cast(Result | Series | Folder, result), "validate", period)
    for name in vars(changes):
        if name not in RETESTED and given.get(name) is not None and given[name] is not False:
            raise InputError(
                f"{flag(name)} is for validating a case, and a result keeps its own; drop it, or solve again"
            )
    if changes.contingencies is None and solved.model.contingencies is None:
        refuse_outage_options(changes)
    with renaming(changes.column):
        tested, notes = validating.retest(
            solved,
            sampling,
            correlation=changes.correlation,
            contingencies=changes.contingencies,
            emergency_rating=changes.emergency_rating,
            epsilon_outage=changes.epsilon_outage,
        )
    return deliver(tested, notes, target)


def _is_case(source: Any) -> bool:
    """A result folder is often named after its case, and then it is the folder that is meant."""
    if not isinstance(source, str | os.PathLike):
        return not isinstance(source, Result | Series)
    path = Path(os.path.expanduser(source))
    if os.path.isdir(path):  # only CGMES comes as a folder
        is_ours = os.path.exists(path / SUMMARY) or kind_of(path) != RESULT
        return not is_ours and any(file.suffix.lower() in (".xml", ".zip") for file in path.glob("*"))
    if path.name == SUMMARY:
        return False
    is_named = os.path.isfile(f"{path}.m") or os.fspath(source) in named_cases()
    return path.suffix.lower() in BY_SUFFIX or is_named


def solved_result(source: Result | Series | Folder, purpose: str, period: Any = None) -> Result:
    """A result that has a dispatch: itself, its folder's, or that of one period of a series."""
    name = f"the {type(source).__name__.lower()}" if isinstance(source, Result | Series) else os.fspath(source)
    if period is None:
        if isinstance(source, Series):
            raise InputError("a series has a dispatch for each period; choose one with --period N")
        result = source if isinstance(source, Result) else read_result(source)
    elif isinstance(source, Series):
        name, result = f"period {period} of {name}", source.period(period)
    elif isinstance(source, Result) or kind_of(Path(source).expanduser()) != SERIES:
        raise InputError(f"--period takes one period of a series, and {name} is none; drop it, or give a series")
    else:
        from ccopf.folders.series import read_issued

        name, result = f"period {period} of {name}", read_issued(source).period(period)
    if result.status != "optimal":
        raise InputError(f"{name} has no dispatch to {purpose}, as its status is {result.status}; solve it first")
    return result
