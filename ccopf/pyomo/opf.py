"""From a case to a Pyomo OPF that users can extend, and from that model to an ordinary result."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ccopf.api.delivery import deliver
from ccopf.arrays import Floats, ratio
from ccopf.dc.answer import describe
from ccopf.dc.model.problem import Problem
from ccopf.dc.model.solution import Solution
from ccopf.dc.prices import Prices, profit_at, rent_at
from ccopf.errors import InputError, SolverError, public
from ccopf.folders.folder import Folder, target_folder
from ccopf.formats.cases import CaseSource
from ccopf.options.declared import Options
from ccopf.options.option import flag
from ccopf.options.pairs import is_given
from ccopf.options.reading import read_options
from ccopf.pyomo.ambiguity import Box
from ccopf.pyomo.opf_model import add_opf, expected_outputs
from ccopf.pyomo.solving import CONE_FORMS, Solved, solve
from ccopf.results.diagnosis import Diagnosis
from ccopf.results.outcome import Outcome
from ccopf.results.result import Result
from ccopf.solvers.clock import Clock
from ccopf.study.inputs import Inputs, read_inputs
from ccopf.study.solve import Study, dc_request, finish
from ccopf.study.validate import draw

MAX_TERMS = 3_000_000  # branches × farms; the model holds a term for each


@dataclass(frozen=True, eq=False)
class _Origin:
    inputs: Inputs
    options: Options


@public
def build_opf(case: CaseSource, **options: Any) -> Any:
    """The DC OPF as a ConcreteModel in MW and $/h, indexed by the case's own row and bus numbers.

    docs/pyomo.md lists the components.

    Parameters
    ----------
    case : path, name, Case, PYPOWER dict or pandapower network
        The grid, as for `ccopf.load_case`.
    **options : as for `ccopf.solve`, with its units and defaults
        Those of the model, the grid and the wind, but for bounded, calibrate, contingencies and system_epsilon.

    Examples
    --------
    >>> from ccopf.pyomo import build_opf
    >>> model = build_opf("case5_pjm", epsilon=0.02)
    >>> list(model.generators)
    [1, 2, 3, 4, 5]
    """
    checked = read_options(options)[0]
    _refuse_what_it_lacks(checked)
    if late := sorted(set(options) & {"samples", "seed", "distribution", "test_errors"}):
        raise TypeError(f"{late[0]} is an option of solve_opf, not of build_opf")
    inputs = read_inputs(case, checked)
    if max(inputs.grid.branch_count, inputs.wind.source_count) * inputs.wind.source_count > MAX_TERMS:
        raise InputError(
            f"branches × farms and uncertain loads is over the Pyomo model's limit of {MAX_TERMS:,}; use ccopf.solve"
        )
    model = pyo.ConcreteModel(inputs.grid.case.name)
    model.origin = _Origin(inputs, checked)
    ambiguity = Box(checked.mean_margin, checked.std_margin, checked.budget) if checked.is_robust else None
    add_opf(model, dc_request(Study(inputs), checked).problem(), ambiguity)
    return model


def _refuse_what_it_lacks(options: Options) -> None:
    is_solvable = options.formulation in ("exact", *CONE_FORMS) and options.solver in ("auto", "highs")
    if options.calibrate or not is_solvable:
        raise InputError(
            f"the Pyomo model takes the formulations exact, {', '.join(CONE_FORMS)}, with HiGHS and without calibrate"
        )
    for name in ("bounded", "contingencies", "system_epsilon"):
        if is_given(options, name):
            raise InputError(f"the Pyomo model does not take {flag(name)}; drop it, or use ccopf.solve")
    if options.is_robust and options.load_std:
        raise InputError(
            "the Pyomo model does not take --load-std with --mean-margin or --std-margin, which are for the farms "
            "alone; drop one, or use ccopf.solve"
        )


@public
def solve_opf(
    model: Any,
    *,
    samples: int | None = None,
    seed: int = 0,
    distribution: str = "gaussian",
    test_errors: Any = None,
    out: Folder | None = None,
) -> Result:
    """Solve a model from `build_opf`, with whatever was added to it, into an ordinary validated result.

    Parameters
    ----------
    model : ConcreteModel
        From `build_opf`.
    samples : count; default: enough to judge epsilon, and at least 10000
        How many errors to draw; 0 skips the test.
    seed : count; default: 0
        The same seed draws the same errors.
    distribution : name; default: gaussian
        Of the drawn errors.
    test_errors : table, in MW; default: none
        Replay these errors instead of drawing any.
    out : folder; default: none
        Write the tables, summary.json and report.html here.

    Examples
    --------
    >>> from ccopf.pyomo import build_opf, solve_opf
    >>> model = build_opf("case5_pjm")
    >>> model.alpha[1].fix(0)
    >>> solve_opf(model, samples=0).status
    'optimal'
    """
    given = {"samples": samples, "seed": seed, "distribution": distribution, "test_errors": test_errors}
    sampling = read_options(given)[1]
    if not isinstance(getattr(model, "origin", None), _Origin):
        raise InputError("solve_opf takes a model from build_opf; for any other, use ccopf.pyomo.solve")
    target = None if out is None else target_folder(out)
    study, options = Study(model.origin.inputs), model.origin.options
    drawn, notes = draw(study.inputs.wind, sampling, on_ac=False)
    clock = Clock(options.time_limit or np.inf)
    try:
        solved = solve(model, options.formulation, options.time_limit)
        if solved.status == "unbounded":
            raise InputError("the model's cost has no lower bound; give its variables bounds")
        outcome = _outcome(model, dc_request(study, options).problem(), solved, clock.elapsed())
    except SolverError as error:
        outcome = Outcome("failed", "pyomo", clock.elapsed(), message=str(error))
    return deliver(finish(study, options, outcome, drawn, clock), notes, target)


def _outcome(model: Any, problem: Problem, solved: Solved, seconds: float) -> Outcome:
    if solved.status == "infeasible":
        message = "The Pyomo model has no solution. ccopf.solve tells whether the case alone has one, and if not, why."
        return Outcome("infeasible", "pyomo", seconds, diagnosis=Diagnosis("pyomo_model", message, (), None, False))

    def values(variables: Iterable[Any]) -> Floats:
        return np.array([entry.value for entry in variables], dtype=float)

    # In the model, α is a decision wherever there is wind.
    has_wind = problem.quantities.exposure.siting.has_wind
    response = replace(problem.response, is_decided=has_wind, fixed_alpha=0 * problem.response.fixed_alpha)
    problem = replace(problem, response=response)
    output, alpha = values(expected_outputs(model, problem)), np.zeros(problem.controls.count)
    alpha[problem.controls.columns("generator")] = values(model.alpha.values())
    solution = Solution(problem, output, alpha, np.zeros(len(problem.rows)), None, "pyomo")
    outcome = describe(solution, prices=_prices(model, solution, solved))
    misses = [outcome.columns["branches"]["flow_mw"] - values(model.flow.values()), problem.imbalance(output)]
    if not np.abs(np.concatenate(misses)).max() <= 100 * problem.grid.tolerance_mw:
        raise InputError(
            "the model's flows are no longer those of the case under p, so it has no result; use ccopf.pyomo.solve"
        )
    assert solved.objective is not None
    figures = replace(outcome.figures, cost=solved.objective - solution.penalty)
    return replace(outcome, seconds=seconds, figures=figures)


def _prices(model: Any, solution: Solution, solved: Solved) -> Prices:
    def duals(rows: Any, keys: Any) -> Floats:
        return np.array([solved.duals.get(rows[key], np.nan) if key in rows else 0.0 for key in keys])

    problem = solution.problem
    grid, siting = problem.grid, problem.quantities.exposure.siting
    is_powered = np.isin(grid.island, problem.quantities.powered_islands)
    price = np.where(is_powered, duals(model.balance, model.buses), np.nan)
    energy = price[grid.reference][grid.island]
    reserve = duals(model.shares, range(grid.island_count))[grid.island] + duals(model.response_balance, model.buses)
    reserve += price * siting.total_mean[grid.island]  # at a fixed p, more α also moves the mean output
    shadow = np.zeros(len(problem.rows))
    for family in problem.families.values():
        limits = [block.component("chance") for block in model.component(f"{family.kind.name}_limit").values()]
        shadow[problem.rows_of(family.kind)[0]] = [getattr(limit, "shadow_price", 0) or 0.0 for limit in limits]
    profit = profit_at(solution, price @ problem.controls.pattern)
    return Prices(
        energy=energy,
        congestion=price - energy,
        shadow=shadow,
        rent=rent_at(solution, profit, problem.response.lower, problem.response.upper),
        reserve=ratio(reserve, siting.total_std[grid.island]),
        uncertainty=np.full(siting.wind.count, np.nan),
    )
