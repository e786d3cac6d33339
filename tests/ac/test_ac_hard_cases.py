"""Inputs on which a search once crawled, ran away or broke its promise."""

import logging

import numpy as np
import pytest
from grids import farms, make

import ccopf
from ccopf.ac.correction import linearisation_error
from ccopf.ac.model.linearisation import with_fixed_alpha
from ccopf.ac.search import ac_problem, first_solution
from ccopf.options.declared import Options
from ccopf.solvers.clock import Clock
from ccopf.study.ac import ac_site
from ccopf.study.inputs import read_inputs
from ccopf.study.solve import Study


def logged(caplog, start):
    return sum(message.startswith(start) for message in caplog.messages)


@pytest.mark.parametrize(
    ("wind", "epsilon", "kind"),
    [
        (farms((1201, 587.2, 152.7), (145, 653.1, 199.2)), 0.01, "balance"),  # no power flow exists
        (farms((13, 1258.5, 421.2), (114, 601.8, 222.3)), 0.01, "branch"),  # the least violation is at the nose
    ],
)
def test_far_too_much_wind_for_its_bus_is_diagnosed_in_few_rounds(wind, epsilon, kind, caplog):
    with caplog.at_level(logging.INFO, "ccopf"):
        result = ccopf.solve("case300_ieee", formulation="quadratic", wind=wind, epsilon=epsilon, samples=0)
    assert (result.status, result.diagnosis.cause) == ("infeasible", "ac_limits")
    assert kind in {limit.kind for limit in result.diagnosis.limits}
    assert "at the expected wind already" in result.diagnosis.message
    assert 0 < logged(caplog, "AC round") < 40


@pytest.mark.parametrize(
    ("wind", "epsilon", "correlation"),
    [
        (farms((1037, 79.2, 32.5), (317, 147.1, 45.9)), 0.01, -1 + 1e-7),
        (farms((1676, 388.1, 169.4), (1037, 237.7, 86.5)), 0.2, -1 + 1e-10),
        (farms((1676, 388.1, 169.4), (1037, 237.7, 86.5)), 0.2, -1),
    ],
)
def test_ipopt_agrees_with_highs_where_two_farms_all_but_mirror_each_other(wind, epsilon, correlation):
    pytest.importorskip("cyipopt")
    given = {"wind": wind, "epsilon": epsilon, "correlation": correlation, "samples": 0}
    found, expected = (ccopf.solve("case89_pegase", solver=solver, **given) for solver in ("ipopt", "highs"))
    assert found.status == "optimal"
    assert found.cost == pytest.approx(expected.cost, rel=1e-6)


def export_line():
    """A cheap unit fills branch 1. The farm's Q moves the far voltage, so the branch's two ends fail by turns."""
    return make([0, 0, 300], [(2, 0, 400, 0, 10), (1, 0, 900, 0, 40)], [(2, 3, 0.1, 100), (1, 3, 0.1, 0)])


@pytest.mark.parametrize("formulation", ["quadratic", "quadratic-exact"])
def test_a_branch_whose_ends_fail_by_turns_holds_with_the_few_samples_of_a_large_grid(formulation, monkeypatch):
    monkeypatch.setattr(linearisation_error, "CHEAP_BUS_SAMPLES", 0)
    given = {"wind": farms((3, 60, 15)), "power_factor": 0.8, "samples": 200_000}
    branch = ccopf.solve(export_line(), formulation=formulation, **given).branches.iloc[0]
    assert branch["linear_violation_rate"] > 1.3 * branch["risk"]  # which is that of the worse end alone
    assert 0.04 < branch["violation_rate"] < 0.05 + 3 * np.sqrt(0.05 * 0.95 / 200_000)


def solution_of(name):
    site = ac_site(Study(read_inputs(name, Options())).exposure)
    return first_solution(site, ac_problem(site, Options("quadratic")), Clock())


def test_holding_alpha_changes_no_risk():
    model = solution_of("case39_epri").model
    held = with_fixed_alpha(model)
    risks = model.risks(*model.moments(model.point))
    assert risks.max() > 0.04
    assert held.risks(*held.moments(model.point)) == pytest.approx(risks, abs=1e-9)


def test_the_linearisation_error_is_carried_over_only_while_it_holds(caplog):
    model = solution_of("case118_ieee").model
    fresh = linearisation_error.sample(model, None, Clock())

    def again(factor):
        earlier = linearisation_error.ErrorSamples(
            fresh.limits, 0 * fresh.linear, factor * fresh.error, fresh.converged
        )
        caplog.clear()
        with caplog.at_level(logging.INFO, "ccopf"):
            found = linearisation_error.sample(model, earlier, Clock())
        assert np.abs(found.linear + found.error - fresh.linear - fresh.error).max() < 1e-9
        return logged(caplog, "AC power flow")

    assert again(1) < again(10)


def test_a_study_solves_the_plain_opf_once_for_its_start_and_its_baseline(caplog):
    with caplog.at_level(logging.INFO, "ccopf"):
        result = ccopf.solve("case30_ieee", formulation="quadratic", samples=0)
    after = caplog.messages[caplog.messages.index("solving the deterministic dispatch") :]
    assert not any(message.startswith("AC round") for message in after)
    assert result.generators["baseline_p_mw"].sum() == pytest.approx(result.generators["p_mw"].sum(), rel=0.01)


@pytest.mark.slow
def test_the_promise_holds_on_a_grid_with_many_branches_that_fail_at_both_ends():
    result = ccopf.solve("case2312_goc", formulation="quadratic", samples=10_000)
    assert result.validation.held
    assert result.validation.max_branch_violation_rate < 0.05 + 3.3 * np.sqrt(0.05 * 0.95 / 10_000)


@pytest.mark.slow
def test_the_dispatch_is_not_bent_so_that_a_few_mvar_can_hold_a_voltage():
    """Bus 1432 has 4 MVAr of range. Holding its voltage would cost 0.2% of the whole, far more than all other risk."""
    with pytest.warns(ccopf.InputWarning, match="1432.* is too narrow"):
        result = ccopf.solve("case2736sp_k", formulation="quadratic", samples=0)
    assert result.cost < 1.0005 * result.baseline.cost
