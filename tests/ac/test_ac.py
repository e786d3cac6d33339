"""The AC model against PYPOWER, finite differences and sampling."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from grids import PD, farms, make, slow_if, tables
from pypower.api import ppoption, runpf

import ccopf
from ccopf.ac.answer import response_of
from ccopf.ac.model.linearisation import linearise
from ccopf.ac.search import ac_problem, at_one_linearisation, first_solution
from ccopf.choices import AC_FORMULATIONS
from ccopf.options.declared import Options
from ccopf.solvers.clock import Clock
from ccopf.study.ac import ac_site
from ccopf.study.inputs import read_inputs
from ccopf.study.solve import Study

SIX = ["case5_pjm", "case14_ieee", "case30_ieee", "case39_epri", "case73_ieee_rts", "case118_ieee"]


def pypower_flow(case, result, error, reactive_ratio=0.0):
    """The result's p_mw, alpha and vm_pu in another tool."""
    case, units = (
        {key: np.copy(value) for key, value in case.items()} | {"version": "2", "baseMVA": case["baseMVA"]},
        result.generators,
    )
    wind = (case["bus"][:, :1] == result.wind["bus"].to_numpy()) @ (result.wind["forecast_mw"].to_numpy() + error)
    case["bus"][:, PD : PD + 2] -= np.outer(wind, [1, reactive_ratio])
    rows = units["generator"] - 1
    case["gen"][rows, 1], case["gen"][rows, 2], case["gen"][rows, 5] = (
        units["p_mw"] - units["alpha"] * error.sum(),
        units["q_mvar"],
        units["vm_pu"],
    )
    case["bus"][:, 1] = 1 + np.isin(case["bus"][:, 0], units["bus"][units["holds_voltage"]])
    case["bus"][np.isin(case["bus"][:, 0], units["bus"][units["takes_losses"]]), 1] = 3
    case["bus"][:, 7], case["bus"][:, 8] = result.buses["vm_pu"], result.buses["va_deg"]
    solved, converged = runpf(case, ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-10))
    assert converged
    return solved


@pytest.mark.parametrize(
    ("name", "cost"),
    [
        ("case5_pjm", 17552),
        ("case30_ieee", 8208.5),
        ("case118_ieee", 97214),
        ("case200_activ", 27558),
        ("case300_ieee", 565220),
    ],
)
def test_with_no_wind_it_is_pglibs_ac_optimum(name, cost):
    assert ccopf.solve(name, formulation="quadratic", no_wind=True, samples=0).cost == pytest.approx(cost, rel=5e-5)


@pytest.mark.parametrize(
    ("name", "power_factor", "bias"), [("case89_pegase", 1, 0), ("case39_epri", -0.95, 0.2), ("case14_ieee", 0.9, 0)]
)
def test_another_tool_reproduces_the_flows(name, power_factor, bias):
    case, wind = tables(name), ccopf.solve(name, samples=0).wind
    result = ccopf.solve(
        case,
        formulation="quadratic",
        wind=wind.assign(bias_mw=bias * wind["std_mw"]),
        power_factor=power_factor,
        samples=0,
    )
    solved = pypower_flow(
        case, result, np.zeros(len(wind)), np.sign(power_factor) * np.tan(np.arccos(abs(power_factor)))
    )
    flows = result.branches[["flow_mw", "flow_mvar", "to_flow_mw", "to_flow_mvar"]].to_numpy()
    assert flows == pytest.approx(solved["branch"][:, 13:17], abs=1e-4)
    assert list(result.buses["vm_pu"]) == pytest.approx(solved["bus"][:, 7], abs=1e-6)
    assert result.generators[["p_mw", "q_mvar"]].to_numpy() == pytest.approx(solved["gen"][:, 1:3], abs=1e-4)


def test_rates_are_those_of_another_tools_power_flow_for_each_sample():
    case = tables("case39_epri")
    result = ccopf.solve(case, formulation="quadratic-exact", epsilon=0.2, samples=0)
    errors = np.random.default_rng(0).normal(size=(40, 3)) * 2 * result.wind["std_mw"].to_numpy()
    tested = ccopf.validate(result, test_errors=pd.DataFrame(errors, columns=result.wind["name"]))
    bus, gen, line = (
        np.array([pypower_flow(case, result, error)[key] for error in errors]) for key in ("bus", "gen", "branch")
    )
    over = np.maximum(np.hypot(line[..., 13], line[..., 14]), np.hypot(line[..., 15], line[..., 16])) - line[..., 5]
    assert list(tested.branches["max_overload_mw"]) == pytest.approx(over.max(axis=0).clip(0), abs=1e-4)
    for found, beyond in (
        (tested.branches["violation_rate"], over),
        (tested.generators["violation_rate"], np.maximum(gen[..., 1] - gen[..., 8], gen[..., 9] - gen[..., 1])),
        (
            tested.generators["reactive_violation_rate"],
            np.maximum(gen[..., 2] - gen[..., 3], gen[..., 4] - gen[..., 2]),
        ),
        (tested.buses["violation_rate"], 100 * np.maximum(bus[..., 7] - bus[..., 11], bus[..., 12] - bus[..., 7])),
    ):
        assert found.max() > 0
        assert list(found) == pytest.approx((beyond > 1e-4).mean(axis=0))


def solution_of(name, **options):
    checked = Options(**{"formulation": "quadratic-exact"} | options)
    site = ac_site(Study(read_inputs(name, checked)).exposure)
    return site, checked, first_solution(site, ac_problem(site, checked), Clock())


def test_sensitivities_equal_finite_differences():
    model = solution_of("case89_pegase", power_factor=0.9)[2].model
    alpha = np.random.default_rng(0).dirichlet(np.ones(len(model.point.alpha)))
    model = linearise(model.problem, replace(model.point, alpha=alpha))
    response, root, limits = response_of(model), model.problem.siting.wind.root, model.problem.limits
    moves = (
        np.column_stack([response.power_flow(1e-3 * way)[1] - response.power_flow(-1e-3 * way)[1] for way in root.T])
        / 2e-3
    )
    share = model.moments(model.point)[1]
    assert model.spread.std(share) == pytest.approx(np.linalg.norm(moves, axis=1), abs=2e-6)
    roots, ends = model.roots(np.arange(len(limits.rating)), limits.discs(share).T), limits.discs(moves)
    assert roots @ roots.transpose(0, 2, 1) == pytest.approx(np.einsum("iek,jek->eij", ends, ends), abs=2e-6)
    linear = response.quantities(root.T)[1] - response.power_flow(np.zeros(len(root)))[1][:, None]
    assert linear == pytest.approx(moves, abs=2e-6)


@pytest.mark.parametrize("formulation", ["quadratic", "quadratic-exact"])
@pytest.mark.parametrize("name", [pytest.param(name, marks=slow_if(name in SIX[3:5])) for name in SIX])
def test_the_promise_holds_on_the_ac_equations(name, formulation):
    result = ccopf.solve(name, formulation=formulation, samples=5000)
    validation = result.validation
    assert (
        max(result.max_branch_risk, result.max_generator_risk, result.max_voltage_risk, result.max_reactive_risk)
        <= 0.05
    )
    assert validation.max_branch_violation_rate <= 0.065
    assert (validation.held, validation.unconverged_samples, result.warnings) == (True, 0, ())
    assert list(result.branches["linear_violation_rate"]) == pytest.approx(list(result.branches["risk"]), abs=0.012)
    assert formulation == "quadratic" or 0 <= result.gap < 1e-3


@pytest.mark.parametrize("name", ["case5_pjm", "case30_ieee", "case118_ieee"])
def test_at_one_linearisation_the_exact_set_is_the_cheapest_and_all_are_safe(name):
    site, options, solution = solution_of(name)
    found = {form: at_one_linearisation(site, Options(form), solution) for form in AC_FORMULATIONS}
    cost, risk = found.pop("quadratic-exact")
    assert risk == pytest.approx(options.epsilon, rel=0.01)
    assert all(cost < other and 0 < own < risk for other, own in found.values())


def test_beta_auto_beats_the_usual_choices():
    best = ccopf.solve("case5_pjm", formulation="quadratic", beta="auto", samples=0)
    assert 0.9 < best.beta < 1
    for beta in (0.2, 0.5, 0.9):
        assert best.cost < ccopf.solve("case5_pjm", formulation="quadratic", beta=beta, samples=0).cost


def test_the_papers_radius_costs_more_than_two_degrees():
    two, many = (
        ccopf.solve("case5_pjm", formulation="quadratic-robust", robust_radius=r, samples=0) for r in (None, "n")
    )
    assert many.cost > two.cost + 10
    assert many.max_branch_risk < two.max_branch_risk < 0.05


def test_a_sample_with_no_power_flow_is_counted():
    result = ccopf.solve("case14_ieee", formulation="quadratic", samples=0)
    errors = pd.DataFrame([[0.1, 0, 0]] * 9 + [[-1e4, -1e4, -1e4]], columns=result.wind["name"])
    validation = ccopf.validate(result, test_errors=errors).validation
    assert (validation.samples, validation.unconverged_samples) == (10, 1)
    assert validation.any_violation_rate == validation.max_branch_violation_rate == 0.1


def test_a_bus_with_too_little_reactive_range_holds_its_output_instead():
    case = make([0, 150, 0], [(1, 0, 300, 0, 10), (3, 0, 5, 0, 5)], [(1, 2, 0.2, 0), (2, 3, 0.05, 0)])
    case["gen"][1, 3:5] = 0.2, -0.2
    with pytest.warns(ccopf.InputWarning, match="bus 3 is too narrow"):
        result = ccopf.solve(case, formulation="quadratic", wind=farms((2, 30, 15)))
    assert list(result.generators["holds_voltage"]) == [True, False]
    assert (result.validation.held, result.validation.max_reactive_violation_rate) == (True, 0)


def test_ac_prices_are_derivatives_of_the_cost():
    def solve(step):
        case = tables("case30_ieee")
        case["bus"][20, PD] += step
        return ccopf.solve(case, formulation="quadratic", no_wind=True, samples=0)

    assert solve(0).buses["price"][20] == pytest.approx(solve(0.5).cost - solve(-0.5).cost, rel=2e-3)


@pytest.mark.parametrize(("reactance", "rating", "kinds"), [(3.0, 0, {"voltage", "balance"}), (0.1, 60, {"branch"})])
def test_a_case_with_no_ac_solution_names_what_falls_short(reactance, rating, kinds):
    case = make([0, 100], [(1, 0, 300, 0, 10)], [(1, 2, reactance, rating)])
    result = ccopf.solve(case, formulation="quadratic", wind=farms((2, 10, 2)))
    assert (result.status, result.diagnosis.min_feasible_epsilon) == ("infeasible", None)
    assert kinds & {limit.kind for limit in result.diagnosis.limits}
    assert "No AC solution" in result.diagnosis.message


@pytest.mark.slow
@pytest.mark.parametrize("name", ["case1354_pegase", "case2383wp_k"])
def test_large_cases(name):
    result = ccopf.solve(name, formulation="quadratic")
    assert (result.status, result.validation.held) == ("optimal", True)
