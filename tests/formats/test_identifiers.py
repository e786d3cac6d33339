"""Users name their equipment by its own identifiers, and see those in the results."""

import pandas as pd
import pytest
from psse_grids import COSTS, WIND, read
from raw_files import valley

import ccopf

T1 = "transformer 104-201-301 ckt T1"


@pytest.fixture
def case(tmp_path):
    return read(tmp_path, valley())


def solved(case, **options):
    return ccopf.solve(case, **{"generators": COSTS, "wind": WIND, "samples": 0} | options)


def test_results_and_folders_have_the_identifiers(tmp_path):
    grid = valley()
    grid["acline"][0]["ckt"] = "01"
    result = solved(read(tmp_path, grid), contingencies="branches", shed_cost=900, samples=500, out=tmp_path / "out")
    assert result.generators[["bus", "id"]].to_numpy().tolist()[2] == [102, "H1"]
    keys = result.branches[["from_bus", "to_bus", "third_bus", "circuit"]].fillna(0).to_numpy().tolist()
    assert keys[0] == [101, 102, 0, "01"]
    assert keys[10:13] == [[104, 201, 301, "T1"], [201, 301, 104, "T1"], [301, 104, 201, "T1"]]
    assert result.buses[["bus", "name"]].to_numpy().tolist()[-2:] == [[204, "PLAINS"], [301, "METRO TERT"]]
    assert result.outages["contingency"].tolist()[-3:] == ["line 203-204 ckt 1", T1, "transformer 103-204 ckt T2"]
    assert result.contingencies == 12

    opened = ccopf.load_result(tmp_path / "out")
    for name in ("generators", "branches", "buses"):
        pd.testing.assert_frame_equal(getattr(opened, name), getattr(result, name))
    assert opened.model.case.origins == result.model.case.origins
    labels = [text.get_text() for text in ccopf.plots.network(result).axes[0].texts]
    assert "101 NORTH" in labels and not any("1000001" in label for label in labels)
    report = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "unit 1 at bus 203" in report and T1 in report
    assert not any(text in report for text in ("1000001", "generator 5", "branch 11"))


def test_a_season_has_them_too(case):
    wind = {"ridge forecast": [60, 60], "ridge actual": [0, 900], "plains forecast": [40, 40], "plains actual": [0, 0]}
    series = ccopf.series(case, wind=WIND, wind_series=wind, generators=COSTS)
    assert "unit 1 at bus 101" in set(series.violations["element"])
    assert list(series.price)[-1] == str(series.buses["bus"].iloc[-1]) == "301"
    assert series.branches["circuit"].tolist()[2:4] == ["1", "2"]


def test_a_branch_is_named_either_way_round_and_a_winding_by_its_own_bus(case):
    table = {
        "from_bus": [104, 201, 203],
        "to_bus": [101, 104, 201],
        "circuit": [2, "t1", ""],
        "limit_mw": [901, 902, 903],
    }
    limits = solved(case, branches=table).branches.set_index("branch")["limit_mw"]
    assert limits[limits > 900].to_dict() == {4: 901, 12: 902, 8: 903}


def test_a_transformer_is_switched_and_fails_whole(case):
    named = {"from_bus": [301], "to_bus": [201], "third_bus": [104]}
    assert T1 not in set(solved(case, branches=named | {"status": [0]}).branches["element"])
    by_rows = solved(case, contingencies={"name": ["T"] * 3, "kind": ["branch"] * 3, "row": [11, 12, 13]})
    for outages in (named, {"kind": ["transformer"], "row": ["METRO AUTO"]}, {"kind": ["branch"], "row": [T1]}):
        result = solved(case, contingencies=outages)
        assert result.outages["contingency"].tolist() == [T1]
        assert result.cost == pytest.approx(by_rows.cost)
    assert by_rows.cost > solved(case).cost + 1


def test_one_list_of_outages_takes_branches_and_units(case):
    rows = [("both", 101, 104, "2", None, None), ("both", None, None, None, 201, "CT")]
    table = pd.DataFrame(rows, columns=["name", "from_bus", "to_bus", "circuit", "bus", "id"])
    listed = solved(case, contingencies=table).model.contingencies
    assert (listed.name, listed.is_branch.tolist(), listed.row.tolist()) == (("both",), [True, False], [3, 3])


def test_an_interface_counts_from_the_first_bus_to_the_second(case):
    table = {"name": ["in"] * 2, "from_bus": [104, 204], "to_bus": [201, 103], "weight": [1, -1], "max_mw": [300] * 2}
    result = solved(case, interfaces=table)
    flows = result.branches["flow_mw"]
    assert result.interfaces["flow_mw"][0] == pytest.approx(flows[10] + flows[13])
    assert 250 < flows[10] + flows[13] < 300


def test_a_farm_may_be_a_unit(case):
    result = solved(case, wind={"bus": [102, 103], "id": ["h1", ""], "forecast_mw": [150, 20], "std_mw": [9, 9]})
    assert result.wind["id"].tolist() == ["H1", None]
    assert "H1" not in set(result.generators["id"])
    assert solved(case, wind=result.wind).cost == pytest.approx(result.cost)


@pytest.mark.parametrize(
    ("option", "table", "message"),
    [
        (
            "branches",
            {"from_bus": [101], "to_bus": [104]},
            "fits line 101-104 ckt 1, line 101-104 ckt 2; give the circuit",
        ),
        ("branches", {"from_bus": [101], "to_bus": [104], "circuit": [3]}, "circuit '3'; give one of '1', '2'"),
        ("branches", {"from_bus": [101], "to_bus": [204]}, "no branch between bus 101 and bus 204"),
        ("branches", {"from_bus": [101]}, "name the branch by from_bus and to_bus"),
        (
            "branches",
            {"branch": [3], "from_bus": [101], "to_bus": [104], "circuit": [2]},
            "both line 101-104 ckt 1 and",
        ),
        ("generators", {"bus": [101], "id": ["H1"]}, "no unit at bus 101 has the id 'H1'; give one of '1', '2'"),
        ("generators", {"bus": [104], "id": ["1"]}, "no unit at bus 104"),
        ("generators", {"generator": [1], "id": ["2"]}, "both unit 1 at bus 101 and unit 2 at bus 101"),
        ("generators", {"bus": [102, 102], "id": ["H1", ""]}, "two rows are for unit H1 at bus 102"),
        ("generators", {"bus": [102], "id": ["H1"]}, "no cost for unit 1 at bus 101, unit 2 at bus 101"),
        ("contingencies", {"bus": [101]}, "fits unit 1 at bus 101, unit 2 at bus 101; give the id"),
    ],
)
def test_messages_use_them(case, option, table, message):
    change = {"branches": {"status": 0}, "generators": {"cost_linear": 1}}.get(option, {})
    with pytest.raises(ccopf.InputError, match=message):
        solved(case, **{option: pd.DataFrame(table).assign(**change)})


def test_a_matpower_case_counts_its_circuits_and_takes_an_id_for_a_label():
    table = {"from_bus": [49], "to_bus": [42], "circuit": [2], "limit_mw": [77]}
    wind = {"id": ["WF-7"], "bus": [10], "forecast_mw": [20], "std_mw": [2]}
    result = ccopf.solve("case118_ieee", branches=table, wind=wind, samples=0)
    assert result.branches.query("limit_mw == 77")["branch"].tolist() == [67]
    assert "no use for the column 'id'" in " ".join(result.warnings)
