"""What users read of a system-wide ε."""

import pytest

import ccopf
from ccopf.report.figures.system import system_costs
from ccopf.report.html.reports import report_page
from ccopf.report.html.result_sections import risk_sharing


def test_the_report_names_the_riskiest_limits_first():
    result = ccopf.solve("case5_pjm", system_epsilon=0.05, contingencies="branches", overload_cost=100, samples=0)
    section = risk_sharing(result)
    risks = [float(row[2].rstrip("%")) for row in section.table[1:]]
    worst = max(result.max_branch_risk, result.max_generator_risk, result.max_outage_risk)
    assert risks == sorted(risks, reverse=True)
    assert risks[0] == pytest.approx(100 * worst, abs=0.01)
    assert any("without branch" in row[0] for row in section.table)
    assert risk_sharing(ccopf.solve("case5_pjm", samples=0)) is None


def test_a_sweep_draws_its_cost_between_the_bound_and_bonferronis():
    sweep = ccopf.sweep("case5_pjm", system_epsilon=[0.05, 0.001], samples=0)
    ours, bonferroni, bound = (line.get_ydata() for line in system_costs(sweep).axes[0].lines[:3])
    assert list(ours) == list(sweep.table["cost"][::-1])
    assert (bound < ours).all() and (ours < bonferroni).all()
    assert "What the system's promise costs" in report_page(sweep).replace("&#39;", "'")
    assert "promise costs" not in report_page(ccopf.sweep("case5_pjm", epsilon=[0.01, 0.05], samples=0))


def test_a_folder_keeps_the_figures(cli):
    assert cli("solve", "case5_pjm", "--system-epsilon", "2%", "--samples", "0", "--out", "held").status == 0
    result = ccopf.load_result("held")
    assert result.cost_lower_bound < result.cost < result.bonferroni_cost
    assert result.branches["allowed_risk"].max() <= 0.02
