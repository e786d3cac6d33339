"""--load-scale in a season, where it also changes the units that are dispatchable loads."""

import pandas as pd
import pytest
from grids import farms, make

import ccopf


def test_a_dispatchable_load_grows_in_each_period_as_in_a_solve():
    case = make([0, 100], [(1, 0, 400, 0, 10), (2, -50, 0, 0, 30)], [(1, 2, 0.1, 500)])
    wind = farms((2, 40, 5)).assign(name="w")
    season = ccopf.series(case, wind=wind, wind_series=pd.DataFrame({"w forecast": [40, 40]}), load_scale=1.5)
    alone = ccopf.solve(case, wind=wind, load_scale=1.5, samples=0)
    assert alone.generators["p_mw"][1] == pytest.approx(-75)
    assert season.periods["cost"].tolist() == pytest.approx([alone.cost] * 2)
