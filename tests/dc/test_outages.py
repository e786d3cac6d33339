"""Outages, against reference costs and against a model with one rebuilt network an outage."""

import brute_force
import numpy as np
import pandas as pd
import pytest
from grids import PD, changed, dense_network, farms, make, slow_if, tables
from studies import FEATURES, assert_rates_match_risks, grid, options_for, outage_table

import ccopf
from ccopf.dc.outages import answer, screen

# Case, emergency rating, outages held and splitting, cost, widening in MW, and their total at 1,000 $/h a MW.
REFERENCE = [
    ("case5_pjm", 1.0, 6, 0, 15008.081, 0.0, 15008.08),
    ("case5_pjm", 1.3, 6, 0, 13070.0, 0.0, 13070.0),
    ("case14_ieee", 1.0, 19, 1, 2368.829, 45.3253, 47694.11),
    ("case14_ieee", 1.3, 19, 1, 2368.829, 6.9253, 9294.11),
    ("case24_ieee_rts", 1.0, 37, 1, 55439.854, 0.0, 55439.85),
    ("case24_ieee_rts", 1.3, 37, 1, 53336.642, 0.0, 53336.64),
    ("case30_ieee", 1.0, 38, 3, 7162.384, 79.8494, 87011.79),
    ("case30_ieee", 1.3, 38, 3, 6864.72, 0.0, 6864.72),
    ("case39_epri", 1.0, 35, 11, 126897.891, 271.6213, 398519.2),
    ("case39_epri", 1.3, 35, 11, 122390.485, 0.0, 122390.48),
    ("case57_ieee", 1.0, 79, 1, 31826.215, 0.0, 31826.22),
    ("case57_ieee", 1.3, 79, 1, 30999.572, 0.0, 30999.57),
    ("case73_ieee_rts", 1.0, 118, 2, 171962.195, 0.0, 171962.19),
    ("case73_ieee_rts", 1.3, 118, 2, 170817.62, 0.0, 170817.62),
    ("case118_ieee", 1.0, 177, 9, 107258.571, 111.4551, 218713.63),
    ("case118_ieee", 1.3, 177, 9, 100425.0, 10.2792, 110704.23),
    ("case240_pserc", 1.0, 390, 58, 3530710.832, 53986.2665, 57516977.29),
    ("case240_pserc", 1.3, 390, 58, 3514175.82, 32113.8592, 35628035.05),
    ("case300_ieee", 1.0, 322, 89, 551522.15, 1990.1267, 2541648.81),
    ("case300_ieee", 1.3, 322, 89, 523361.254, 982.5235, 1505884.79),
    ("case500_goc", 1.0, 582, 146, 442933.237, 33.7584, 476691.64),
    ("case500_goc", 1.3, 582, 146, 427011.049, 0.0, 427011.05),
    ("case588_sdet", 1.0, 457, 229, 310614.096, 4619.5569, 4930171.04),
    ("case588_sdet", 1.3, 457, 229, 298008.88, 3274.091, 3572099.91),
    ("case793_goc", 1.0, 623, 290, 329494.247, 982.6556, 1312149.88),
    ("case793_goc", 1.3, 623, 290, 309179.953, 288.9379, 598117.8),
    ("case1354_pegase", 1.0, 1430, 561, 1448464.027, 5693.7995, 7142263.48),
    ("case1354_pegase", 1.3, 1430, 561, 1199193.258, 1423.3457, 2622538.97),
]


def total(result):
    return result.cost + result.penalty_cost


def every_outage(case, seed=0):
    """Each branch, each generator, and some of them together."""
    bus, gen, *_ = dense_network(case)
    lines = np.flatnonzero((case["branch"][:, 10] > 0) & np.isin(case["branch"][:, :2], bus[:, 0]).all(axis=1))
    rng, sizes = np.random.default_rng(seed), [(2, 0), (2, 0), (2, 0), (3, 0), (1, 1), (1, 1), (0, 2), (2, 2)]
    several = [(list(rng.choice(lines, b, False)), list(rng.choice(gen, g, False))) for b, g in sizes]
    return [([line], []) for line in lines] + [([], [unit]) for unit in gen] + several


def parallel_grid(seed):
    """Two islands, with phase shifters, a branch doubled, and a spur."""
    case, wind, correlation = grid("awkward", seed)
    case["branch"] = np.vstack([case["branch"], case["branch"][2]])
    case["branch"][-1, [3, 9]], case["branch"][[11, 15], 10] = (0.4, 0), 0
    case["branch"][:, 7] = case["branch"][:, 5] * np.random.default_rng(seed).choice([0, 1.1, 1.4], len(case["branch"]))
    case["gen"][:, 8] *= 2
    return case, wind, correlation


@pytest.mark.parametrize(
    ("name", "rating", "held", "splitting", "cost", "widening", "penalised"),
    [pytest.param(*row, marks=slow_if(row[2] > 400)) for row in REFERENCE],
)
def test_reference_costs(name, rating, held, splitting, cost, widening, penalised):
    result = ccopf.solve(name, contingencies="branches", emergency_rating=rating, overload_cost=1000, samples=0)
    assert (result.contingencies, result.splitting_contingencies) == (held, splitting)
    assert total(result) == pytest.approx(penalised, rel=1e-6)
    # Only the total is unique: on case588_sdet, optima that agree on it to 1e-8 split it 3 $/h apart.
    assert result.cost == pytest.approx(cost, rel=1e-5, abs=1e-6 * penalised)
    assert result.total_widening_mw == pytest.approx(widening, rel=1e-5, abs=max(1e-5 * cost / 1000, 1e-3))
    assert result.max_outage_risk <= 0.05


@pytest.mark.parametrize(("name", "cost"), [("case5_pjm", 22869.596), ("case57_ieee", 37492.657)])
def test_reference_costs_with_no_wind(name, cost):
    result = ccopf.solve(name, no_wind=True, contingencies="branches", emergency_rating="A")
    assert (result.cost, result.total_widening_mw) == (pytest.approx(cost, rel=1e-7), 0)


@pytest.mark.parametrize("seed", [0, 1, 3, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(4, 30))])
def test_every_solver_finds_the_optimum_of_brute_force(seed):
    case, wind, correlation = parallel_grid(seed)
    outages, rng = every_outage(case, seed), np.random.default_rng(seed)
    options = {"overload_cost": float(rng.choice([15, 300])), "epsilon_outage": 0.1, "shed_cost": 2000.0}
    if seed and ccopf.solve(case, wind=wind, correlation=correlation, samples=0).status == "optimal":
        options = options_for([f for f in FEATURES if rng.random() < 0.4], case, wind, correlation, seed) | options
    expected, held = brute_force.solve(case, wind, correlation, outages, **options)
    for solver in ("highs", "clarabel", "ipopt"):
        given = {"wind": wind, "correlation": correlation, "contingencies": outage_table(outages), "solver": solver}
        result = ccopf.solve(case, **given | options)
        assert result.status == ("infeasible" if expected is None else "optimal")
        if expected:
            assert total(result) == pytest.approx(expected, rel=1e-6)
            assert list(np.flatnonzero(result.outages["status"] == "secured")) == held
            assert result.max_outage_risk <= 0.1
            assert_rates_match_risks(result)


@pytest.mark.parametrize("formulation", ["exact", "soc", "soc-safe", "split", "deterministic"])
def test_hard_limits_in_each_formulation(formulation):
    given = {"contingencies": "all", "emergency_rating": 1.2, "formulation": formulation, "samples": 0}
    results = [ccopf.solve("case24_ieee_rts", solver=solver, **given) for solver in ("highs", "clarabel")]
    assert results[0].cost == pytest.approx(results[1].cost, rel=1e-6)
    assert results[0].security_premium == pytest.approx(results[0].cost - results[0].intact_cost)
    assert results[0].intact_cost == pytest.approx(ccopf.solve("case24_ieee_rts", formulation=formulation).cost)
    allowed = {"soc": 0.0625, "split": 0.1, "deterministic": 1}.get(formulation, 0.05)
    assert 0.035 < results[0].max_outage_risk <= allowed


def test_screening_misses_no_pair(monkeypatch):
    given = {"contingencies": "all", "overload_cost": 500, "emergency_rating": 1.1, "shed_cost": 1e4, "samples": 0}
    monkeypatch.setattr(answer, "EVERY_PAIR", 0)
    screened = ccopf.solve("case118_ieee", **given)
    monkeypatch.setattr(screen, "STRONG", 1e3)  # no pair is kept, so the last check must find them all
    checked = ccopf.solve("case118_ieee", **given)
    monkeypatch.setattr(answer, "EVERY_PAIR", 10**9)
    whole = ccopf.solve("case118_ieee", **given)
    assert [total(screened), total(checked)] == pytest.approx([total(whole)] * 2, rel=1e-7)
    assert list(checked.outages["risk"]) == pytest.approx(list(whole.outages["risk"]), abs=1e-7, nan_ok=True)


def test_large_tables_of_sources_give_the_same_answer_without_being_formed(monkeypatch):
    given = {"contingencies": "branches", "overload_cost": 500, "load_std": 0.03, "samples": 0}
    kept = ccopf.solve("case39_epri", **given)
    monkeypatch.setattr("ccopf.dc.model.exposure.KEPT_NUMBERS", 0)
    assert total(ccopf.solve("case39_epri", **given)) == pytest.approx(total(kept), rel=1e-8)


def test_prices_include_the_outages():
    case = tables("case5_pjm")
    case["gencost"][:, 4] = 0.005

    def solve(case=case, wider=0.0):
        limits = pd.DataFrame({"branch": range(1, 7), "emergency_limit_mw": case["branch"][:, 5] + wider})
        return ccopf.solve(
            case, wind=farms((2, 60, 25), (4, 50, 20)), contingencies="branches", branches=limits, samples=0
        )

    result = solve()
    for row, price in enumerate(result.buses["price"]):
        ends = [solve(changed(case, "bus", row, PD, h)).cost for h in (0.2, -0.2)]
        assert price == pytest.approx((ends[0] - ends[1]) / 0.4, rel=5e-3)
    saving = (solve(wider=-0.2).cost - solve(wider=0.2).cost) / 0.4
    assert saving > 1
    assert [result.outages["shadow_price"].sum(), result.branches["outage_shadow_price"].sum()] == pytest.approx(
        [saving] * 2, rel=5e-3
    )


def test_a_spur_is_listed_with_what_it_cuts_off():
    lines = [(1, 2, 0.1, 0), (2, 3, 0.1, 0), (1, 3, 0.1, 0), (3, 4, 0.1, 0), (4, 5, 0.1, 0), (4, 5, 0.1, 0)]
    case = make([0, 50, 0, 30, 12], [(1, 0, 200, 0, 10), (5, 7, 20, 0, 50)], lines)
    listed = outage_table([([3], []), ([4], []), ([4, 5], []), ([], [0, 1])])
    table = ccopf.solve(case, no_wind=True, contingencies=listed).outages
    assert list(table["status"]) == ["splitting", "secured", "splitting", "uncovered"]
    assert list(table["cut_off_load_mw"]) == pytest.approx([42, 0, 12, 0])
    assert list(table["cut_off_generation_mw"]) == pytest.approx([7, 0, 7, 0])


def test_a_robust_model_holds_its_worst_case_after_outages():
    given = {"contingencies": "branches", "emergency_rating": 1.1, "samples": 0}
    result = ccopf.solve("case5_pjm", mean_margin=0.2, std_margin=0.2, **given)
    assert result.max_worst_case_outage_risk == pytest.approx(0.05, rel=1e-3)
    assert result.max_outage_risk < 0.03


def test_a_calibrated_model_holds_its_history_after_outages():
    rng, wind = np.random.default_rng(0), farms((3, 90, 30), (8, 120, 40), (21, 100, 30))
    history, later = (pd.DataFrame(50 - rng.gamma(2, 25, (count, 3)), columns=[3, 8, 21]) for count in (4000, 20000))
    given = {"wind": wind, "errors": history, "test_errors": later, "contingencies": "branches", "overload_cost": 1000}
    assert ccopf.solve("case39_epri", epsilon=0.02, **given).validation.max_outage_violation_rate > 0.03
    result = ccopf.solve("case39_epri", epsilon=0.02, calibrate=True, **given)
    assert 0.005 < result.validation.max_outage_violation_rate <= 0.022
    assert result.max_outage_risk <= 0.02


class TestDiagnosis:
    @staticmethod
    def solve(rating, units=((1, 0, 300, 0, 10),), **options):
        case = make([0, 100], units, [(1, 2, 0.1, rating), (1, 2, 0.1, 200)])
        return ccopf.solve(case, wind=farms((2, 20, 10)), samples=0, **{"contingencies": "branches"} | options)

    @pytest.mark.parametrize(("rating", "cause", "epsilon"), [(70, "outage", None), (90, "outage_margin", 0.1587)])
    def test_the_outage_and_the_branch_are_named(self, rating, cause, epsilon):
        diagnosis = self.solve(rating).diagnosis
        (limit,) = diagnosis.limits
        assert (diagnosis.cause, diagnosis.wind_is_cause) == (cause, epsilon is not None)
        assert (limit.kind, limit.row, limit.contingency) == ("branch_outage", 1, "branch 2")
        assert limit.shortfall_mw == pytest.approx(96.449 - rating, rel=2e-3)
        assert diagnosis.min_feasible_epsilon == (epsilon and pytest.approx(epsilon, rel=0.01))
        assert "overload" in diagnosis.cure
        assert self.solve(rating, overload_cost=1000).total_widening_mw == pytest.approx(96.449 - rating, rel=1e-4)

    def test_what_the_intact_grid_lacks_comes_first(self):
        diagnosis = self.solve(30).diagnosis
        assert diagnosis.cause == "network"
        assert [limit.kind for limit in diagnosis.limits] == ["branch", "branch_outage"]
        assert [limit.shortfall_mw for limit in diagnosis.limits] == pytest.approx([18.224, 66.449], rel=2e-3)

    def test_a_unit_too_small_to_pick_up_is_named(self):
        units = ((1, 0, 300, 0, 10), (1, 0, 60, 0, 20))
        diagnosis = self.solve(200, units, contingencies="generators", overload_cost=1000).diagnosis
        (limit,) = diagnosis.limits
        assert (diagnosis.cause, limit.kind, limit.row, limit.contingency) == (
            "pick_up",
            "generator_outage",
            2,
            "generator 1",
        )
        assert limit.shortfall_mw == pytest.approx(36.449, rel=2e-3)

    def test_the_cure_works_on_a_public_grid(self):
        case = tables("case118_ieee")
        diagnosis = ccopf.solve(case, contingencies="branches").diagnosis
        rows, lacking = (
            np.array([getattr(limit, name) for limit in diagnosis.limits]) for name in ("row", "shortfall_mw")
        )
        for part, status in ((1, "optimal"), (0.9, "infeasible")):
            wider = pd.DataFrame({"branch": rows, "emergency_limit_mw": case["branch"][rows - 1, 7] + part * lacking})
            assert ccopf.solve(case, contingencies="branches", branches=wider, samples=0).status == status
