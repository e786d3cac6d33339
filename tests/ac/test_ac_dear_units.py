"""A very dear unit that is not needed changes nothing."""

import numpy as np
import pytest
from grids import farms, make

import ccopf


def solved(dear, load):
    """The line has no losses, so the costs are those of the merit order. The third unit must give 5 MW."""
    case = make([0, load], [(1, 0, 100, 0, 10), (2, 0, 80, 0, 30), (2, 5, 50, 0, dear)], [(1, 2, 0.1, 0)])
    return ccopf.solve(case, formulation="quadratic", wind=farms((2, 20, 2)), samples=0)


@pytest.mark.parametrize("dear", [5e4, 1e9])
def test_an_idle_dear_unit_adds_only_the_cost_of_its_minimum(dear):
    result = solved(dear, 170)
    assert result.cost - 5 * dear == pytest.approx(100 * 10 + 45 * 30, abs=0.1)
    assert result.buses["price"].to_numpy() == pytest.approx(30, rel=1e-3)
    assert result.generators["shadow_price"].iloc[2] == pytest.approx(dear - 30, abs=1)


def test_a_dear_unit_that_is_needed_sets_the_price():
    result = solved(1e7, 220)
    assert result.cost == pytest.approx(100 * 10 + 80 * 30 + 20e7, rel=1e-4)
    assert np.allclose(result.buses["price"], 1e7, rtol=1e-3)
