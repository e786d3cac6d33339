"""Errors that are all but zero take no more work than usual ones, and give the cost of the plain OPF."""

import logging

import numpy as np
import pytest
from grids import PMAX, make

import ccopf


def star(count):
    """Cheap units with piecewise costs, each held back by its own line. The lines point both ways."""
    units = [(1, 0, 99 * count, 0, 50), *((at + 2, 0, 100, 0, 10 + at / count) for at in range(count))]
    lines = [(at + 2, 1, 0.1, 50) if at % 2 else (1, at + 2, 0.1, 50) for at in range(count)]
    case = make([90 * count] + [0] * count, units, lines)
    ends = zip(case["gen"][:, PMAX], case["gencost"][:, 5], strict=True)
    case["gencost"] = np.array([[1, 0, 0, 3, 0, 0, mw / 4, price * mw / 4, mw, 1.1 * price * mw] for mw, price in ends])
    return case


@pytest.mark.parametrize("std", [1e-3, 1e-6])
def test_rounds_do_not_grow_with_the_limits_that_bind(std, caplog):
    with caplog.at_level(logging.INFO, "ccopf.dc.algorithms.cutting_planes"):
        result = ccopf.solve(star(200), wind_std=std, solver="highs", samples=0)
    assert result.status == "optimal"
    assert max(record.args[0] for record in caplog.records if record.msg.startswith("round")) <= 20


@pytest.mark.parametrize("std", [1e-6, 1e-8, 1e-9])
@pytest.mark.parametrize(("name", "rating"), [("case118_ieee", 1), ("case73_ieee_rts", 0.7), ("case_RTS_GMLC", 0.6)])
def test_the_cost_tends_to_that_of_the_plain_opf(name, rating, std):
    result = ccopf.solve(name, farms=5, wind_std=std, rating_scale=rating, shed_cost=1000, samples=0)
    assert result.status == "optimal", result.message
    assert result.generators["alpha"].sum() == pytest.approx(1, abs=1e-6)
    assert result.baseline.premium == pytest.approx(0, abs=1e-6 * result.cost)


def test_the_shares_add_up_to_one_however_the_solver_rounds():
    case = ccopf.load_case("case_RTS_GMLC")
    for std in np.linspace(1e-6, 3e-6, 20):
        result = ccopf.solve(case, farms=5, wind_std=std, rating_scale=0.6, shed_cost=1000, samples=0)
        assert result.status == "optimal", result.message
        assert result.generators["alpha"].sum() == pytest.approx(1, abs=2e-7)
