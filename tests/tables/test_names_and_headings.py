"""The case's names in place of its rows, and --column in place of an edit."""

from dataclasses import replace

import pandas as pd
import pytest

import ccopf
from ccopf.errors import InputError
from ccopf.network.case import Place
from ccopf.report.text.commands import commands

UNITS = ("Alta", "Park City", "Solitude", "Sundance", "Brighton")
LINES = ("A-B", "A-D", "A-E", "twin", "twin", "D-E")
CASE = replace(ccopf.load_case("case5_pjm"), place=Place(generator_name=UNITS, branch_name=LINES))
WIND = {"name": ["west"], "bus": [2], "forecast_mw": [80], "std_mw": [15]}


def solve(**options):
    tables = {name: pd.DataFrame(value) for name, value in options.items() if isinstance(value, dict)}
    return ccopf.solve(CASE, samples=0, **options | tables)


@pytest.mark.parametrize(
    ("option", "figures", "column", "names", "rows"),
    [
        ("generators", {"p_max_mw": [100, 150]}, "generator", ["park_city", 4], [2, 4]),
        ("branches", {"limit_mw": [200]}, "branch", ["D-E"], [6]),
        ("interfaces", {"name": ["cut"], "min_mw": [-150]}, "branch", ["A-E"], [3]),
        ("contingencies", {"name": ["a", "b"], "kind": ["branch", "generator"]}, "row", ["A-E", "Alta"], [3, 1]),
        ("wind", {"std_mw": [5]}, "generator", ["Alta"], [1]),
        ("wind", {"std_mw": [5], "bus": [1]}, "generator", ["Alta"], [1]),
    ],
)
def test_a_name_is_its_row(option, figures, column, names, rows):
    named, numbered = (solve(**{option: figures | {column: cells}}) for cells in (names, rows))
    assert named.cost == numbered.cost != solve().cost


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"generators": {"generator": ["Solitud"], "status": [0]}}, "row 1.*did you mean 'Solitude'"),
        ({"branches": {"branch": ["twin"], "status": [0]}}, "name of branch 4, 5"),
    ],
)
def test_a_name_must_fit_one_element(table, message):
    with pytest.raises(InputError, match=message):
        solve(**table)


def test_their_headings_keep_their_units_in_every_command(tmp_path):
    theirs = tmp_path / "farms.csv"
    theirs.write_text("Farms\nPark;Knoten;Prognose [kW];Fehler;bus\nwest;2;80000;15;9\n")
    column = ["Park=name", "Knoten=bus", "Prognose=forecast_mw", "farms.csv:Fehler=std_mw", "bus="]
    expected = solve(wind=WIND)
    found = ccopf.solve(CASE, wind=theirs, column=column, samples=0)
    assert found.cost == expected.cost
    assert "--column Park=name --column Knoten=bus" in commands(found)
    assert ccopf.sweep(CASE, wind=theirs, column=column, epsilon=[0.05], samples=0).table["cost"][0] == expected.cost

    errors = pd.DataFrame({"W1": [-40, 5, 30, -12]})
    tested = ccopf.validate(expected, test_errors=errors, column={"W1": "west"})
    assert tested.validation.samples == 4


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ("forcast_mw=forecast_mw", "no table has the heading 'forcast_mw'; did you mean 'forecast_mw'"),
        ("west=east", "no table has the heading 'west'"),
        ("other.csv:bus=bus", "no table has the heading"),
        ("bus", "their heading and ours"),
        (["bus=a", "bus=b"], "both as 'a' and as 'b'"),
    ],
)
def test_a_rename_is_never_ignored(column, message):
    with pytest.raises(InputError, match=message):
        solve(wind=WIND, column=column)
