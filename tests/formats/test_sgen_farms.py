"""Farms that are static generators of a pandapower network."""

import pandas as pd
import pytest

import ccopf
from ccopf import InputError
from ccopf.formats.pandapower.stored import demand_that_is_no_load
from ccopf.network.changes import scale_load
from ccopf.tables.farms import read_farms

pp = pytest.importorskip("pandapower")


@pytest.fixture(scope="module")
def case():
    """100 MW of load, with sgens 7 (fixed at 30 MW), 8 (controllable, up to 20), 9 (fixed at 5) and 10 (off)."""
    net = pp.create_empty_network()
    near, far = pp.create_bus(net, 110), pp.create_bus(net, 110)
    pp.create_ext_grid(net, near, min_p_mw=0, max_p_mw=500)
    pp.create_poly_cost(net, 0, "ext_grid", 10)
    pp.create_line_from_parameters(net, near, far, 10, 0.05, 0.3, 0, 2, max_loading_percent=100)
    pp.create_load(net, far, 100, 20)
    pp.create_sgen(net, far, 30, sn_mva=60, index=7)
    pp.create_sgen(net, far, 10, min_p_mw=0, max_p_mw=20, controllable=True, index=8)
    pp.create_sgen(net, far, 5, 1, index=9)
    pp.create_sgen(net, far, 3, in_service=False, index=10)
    return ccopf.load_case(net)


def test_an_sgen_that_is_a_farm_counts_once(case):
    wind = pd.DataFrame({"sgen": [7, 8], "forecast_mw": [40, None], "std_mw": 2})
    table = read_farms(wind, case=case)
    assert (list(table.farms.forecast_mw), table.farms.capacity_mw[0], table.warnings) == ([40, 20], 60, ())
    assert list(table.farms.generator) == [-1, case.origins.generators.index("sgen 8")]
    assert ccopf.solve(case, wind=wind, samples=0).cost == pytest.approx(10 * (100 - 40 - 20 - 5))


def test_a_folders_wind_table_names_its_sgens_for_the_next_solve(case, tmp_path):
    wind = pd.DataFrame({"sgen": [7, 8, None], "bus": [None, None, 1], "forecast_mw": [40, 15, 6], "std_mw": 2})
    ccopf.solve(case, wind=wind, samples=0, out=tmp_path)
    assert ccopf.load_result(tmp_path).wind["sgen"].fillna(-1).tolist() == [7, 8, -1]
    again = ccopf.solve(case, wind=tmp_path / "wind.csv", samples=0)
    assert again.cost == pytest.approx(10 * (100 - 40 - 15 - 6 - 5))


def test_an_sgen_out_of_service_is_announced(case):
    (warning,) = read_farms(pd.DataFrame({"sgen": [10], "std_mw": 1}), case=case).warnings
    assert "out of service" in warning


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"sgen": [0]}, "row 1.*has no sgen 0"),
        ({"sgen": [7, 7]}, "rows 1, 2: two rows are for sgen 7"),
        ({"sgen": [7], "bus": [0]}, "not at bus 0"),
        ({"sgen": [7], "generator": [1]}, "not this sgen"),
        ({"sgen": [8, None], "generator": [None, 2]}, "two rows are for generator 2"),
    ],
)
def test_bad_sgen_rows_name_the_place(case, columns, message):
    with pytest.raises(InputError, match=message):
        read_farms(pd.DataFrame(columns).assign(std_mw=1), case=case)


def test_only_a_pandapower_network_has_sgens():
    with pytest.raises(InputError, match="no pandapower network"):
        read_farms(pd.DataFrame({"sgen": [0], "std_mw": 1}), case=ccopf.load_case("case5_pjm"))


def test_scaling_the_load_leaves_fixed_generation(case):
    buses = scale_load(case, 2, demand_that_is_no_load(case)).buses
    assert (buses.load_mw.sum(), buses.load_mvar.sum()) == pytest.approx((200 - 35, 40 - 1))
