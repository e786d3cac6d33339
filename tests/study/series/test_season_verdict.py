"""A season is judged by the rules of a replayed history."""

import pandas as pd
import pytest
from seasons import FARMS, hours, of_kind, ring

import ccopf


@pytest.mark.parametrize(("fitted_seed", "is_test"), [(0, False), (1, True)])
def test_its_own_errors_are_no_test_of_it_even_when_rounded(fitted_seed, is_test):
    past = hours(60, seed=fitted_seed)
    errors = pd.DataFrame(of_kind(past, "actual") - of_kind(past, "forecast"), columns=FARMS["name"]).round(1)
    series = ccopf.series(ring(), wind=FARMS.drop(columns="std_mw"), errors=errors, wind_series=hours(60))
    assert series.validation.out_of_sample == is_test
    assert (series.validation.reason == "fitting_data") != is_test
