"""The generator, branch and interface tables."""

import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from grids import farms, make

import ccopf
from ccopf import InputError
from ccopf.digests import fingerprint
from ccopf.network.grid import build_grid
from ccopf.tables.branches import apply_branches
from ccopf.tables.farms import read_farms
from ccopf.tables.generators import apply_generators, check_responders
from ccopf.tables.interfaces import read_interfaces
from ccopf.uncertainty.wind import Wind

INF, NAN = np.inf, np.nan


def two_islands():
    """Buses 1 to 3 and 4 to 5, with the tie (branch 5) open. Unit 3 has a piecewise cost, and unit 6 is off."""
    units = [(1, 0, 100, 0.1, 10), (1, 10, 80, 0, 20), (2, 0, 90, 0, 0), (4, 0, 70, 0, 15), (5, 0, 60, 0, 25)]
    lines = [(1, 2, 0.1, 100), (2, 3, 0.1, 100), (1, 3, 0.1, 70), (4, 5, 0.1, 50), (3, 4, 0.1, 40)]
    case = make([0, 40, 110, 20, 50], [*units, (2, 50, 30, 0, 5)], lines)
    case["gencost"] = np.pad(case["gencost"], ((0, 0), (0, 3)))
    case["gencost"][2] = [1, 0, 0, 3, 0, 7, 40, 500, 90, 2000]
    case["gencost"][5, 4] = -1
    case["gen"][5, 7] = case["branch"][4, 10] = 0
    return case


CASE = ccopf.load_case(two_islands())


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "table.csv").write_text(text.replace(" / ", "\n") + "\n", encoding="utf-8")
        return tmp_path / "table.csv"

    return save


def same(found, expected):
    return list(found) == pytest.approx(expected, nan_ok=True)


GENERATORS = (
    "generator,bus,responds,response_group,set_point_min_mw,set_point_max_mw,max_reserve_mw,reserve_cost,epsilon\n"
    ",1,yes,hydro,20,60.5,,,\n"
    "3,,no,,,,,,\n"
    "5,5,,,,,12.5,3,1%\n"
)


def test_a_generator_row_changes_only_what_it_names(saved):
    case, warnings = apply_generators(saved(GENERATORS), CASE)
    units = case.generators
    assert warnings == []
    assert same(units.responds, [True, True, False, True, True, True])
    assert same(units.response_group, [0, 0, -1, -1, -1, -1])
    assert same(units.set_point_min, [20, 20, -INF, -INF, -INF, -INF])
    assert same(units.set_point_max, [60.5, 60.5, INF, INF, INF, INF])
    assert same(units.max_reserve_mw, [INF, INF, INF, INF, 12.5, INF])
    assert same(units.reserve_cost, [0, 0, 0, 0, 3, 0])
    assert same(units.epsilon, [NAN, NAN, NAN, NAN, 0.01, NAN])
    assert fingerprint(case.cost, units.p_max, units.in_service) == fingerprint(
        CASE.cost, CASE.generators.p_max, CASE.generators.in_service
    )
    assert CASE.generators.responds.all()


@pytest.mark.parametrize("form", ["european", "unit row", "headings", "frame", "nullable frame", "workbook"])
def test_generator_tables_in_any_form(saved, tmp_path, form):
    frame = pd.read_csv(io.StringIO(GENERATORS))
    frame.to_excel(tmp_path / "units.xlsx", index=False)
    expected = fingerprint(apply_generators(saved(GENERATORS), CASE)[0])
    headings = GENERATORS.replace("reserve_cost", "Reserve cost ($/MWh)").replace("max_reserve_mw", "Max Reserve [kW]")
    source = {
        "european": lambda: saved("Units\n\n" + GENERATORS.replace(",", ";").replace(".", ",").replace("1%", "1,0 %")),
        "headings": lambda: saved(headings.replace("12.5,3", "12500,$3").replace(",no,", ",FALSE,")),
        "unit row": lambda: saved(GENERATORS.replace("epsilon\n", "epsilon\n-,,,,MW,MW,MW,$/MWh,-\n")),
        "frame": lambda: frame,
        "nullable frame": frame.convert_dtypes,
        "workbook": lambda: tmp_path / "units.xlsx",
    }[form]()
    assert fingerprint(apply_generators(source, CASE)[0]) == expected


def test_tables_give_the_dispatch_of_the_case_edited_by_hand(saved):
    edited = two_islands()
    edited["gen"][0, 8], edited["gen"][4, 7], edited["gen"][5, [7, 9]] = 45, 0, [1, 5]
    edited["gencost"][0, 5], edited["gencost"][5, 4:7] = 12, [0, 6, 100]
    edited["gencost"][2, :7] = [2, 0, 0, 3, 0, 31, 0]
    edited["branch"][2, 5], edited["branch"][4, 10] = 55, 1

    case, _ = apply_branches(saved("branch,limit_mw,status / 3,55, / 5,,1"), CASE)
    table = "generator,p_min_mw,p_max_mw,status,cost_linear,cost_fixed / 1,,45,,12, / 3,,,,31, / 5,,,0,, / 6,5,,1,6,100"
    case, (warning,) = apply_generators(saved(table), case)
    assert "line 3" in warning and "piecewise" in warning
    found, expected = (ccopf.solve(each, wind=farms((3, 20, 3)), samples=0) for each in (case, edited))
    assert found.status == "optimal"
    assert found.cost == pytest.approx(expected.cost)


def test_costs_serve_a_case_without_any(saved):
    bare = make([0, 120], [(1, 0, 100, 0, 0), (2, 0, 100, 0, 0)], [(1, 2, 0.1, 0)])
    del bare["gencost"]
    bare = ccopf.load_case(bare)
    case, _ = apply_generators(saved("generator,cost_linear,cost_fixed / 1,10,7 / 2,30,"), bare)
    assert ccopf.solve(case, no_wind=True).cost == pytest.approx(100 * 10 + 7 + 20 * 30)
    with pytest.raises(InputError, match=r"no cost for generator 2.*no gencost"):
        apply_generators(saved("generator,cost_linear / 1,10"), bare)


def test_a_cost_that_the_reader_kept_is_checked_when_its_unit_is_switched_on(saved):
    def switch_on(quadratic):
        cost = replace(CASE.cost, quadratic=np.append(CASE.cost.quadratic[:5], quadratic))
        return apply_generators(saved("generator,status,p_min_mw / 6,1,0"), replace(CASE, cost=cost))[0]

    assert switch_on(0.2).cost.quadratic[5] == 0.2
    with pytest.raises(InputError, match=r"line 2.*not convex"):
        switch_on(-0.2)


def test_a_farm_stays_out_of_the_dispatch(saved):
    wind = read_farms(pd.DataFrame({"generator": [2], "std_mw": [5]}), case=CASE)
    case, (warning,) = apply_generators(saved("generator,status,cost_linear / 2,1,3"), wind.case, wind.farms)
    assert not case.generators.in_service[1]
    assert "is a farm" in warning


READERS = {"generator": apply_generators, "bus": apply_generators, "branch": apply_branches, "name": read_interfaces}
BAD_TABLES = {
    "generator,responds / 7,no": "line 2.*has no generator 7.*from 1 to 6",
    "generator,responds / 1.5,no": "line 2.*whole number",
    "generator,responds / 1,no / 1,yes": "lines 2, 3: two rows are for generator 1",
    "generator,bus,responds / 2,,no / ,1,yes": "lines 2, 3: two rows are for generator 2",
    "generator,bus,responds / 3,1,no": "line 2: generator 3 is at bus 2, not 1",
    "generator,responds / ,no": "line 2, column 'generator': the cell is empty",
    "bus,responds / 3,no": "line 2.*no generator at bus 3",
    "bus,responds / 9,no": "line 2.*has no bus 9",
    "generator,responds / 1,maybe": "line 2.*neither yes nor no",
    "generator,respnods / 1,no": "did you mean responds for 'respnods'",
    "generator,responds": "lists no generator",
    "generator,max_reserve_mw / 1,-5": "line 2.*-5 is a cap below zero",
    "generator,reserve_cost / 1,-5": "line 2.*negative price",
    "generator,p_max_mw / 2,5": "line 2: generator 2 has Pmin 10 and Pmax 5",
    "generator,status / 6,1": "line 2: generator 6 has Pmin 50 and Pmax 30",
    "generator,status,p_min_mw / 6,1,0": "line 2, column 'status'.*would run for free",
    "generator,set_point_min_mw,set_point_max_mw / 1,50,40": "line 2.*set_point_min_mw 50 and set_point_max_mw 40",
    "generator,set_point_min_mw / 1,101": "line 2.*set_point_min_mw 101 and Pmax 100",
    "generator,set_point_max_mw / 2,9": "line 2.*Pmin 10 and set_point_max_mw 9",
    "generator,cost_quadratic / 1,-0.1": "line 2.*nonconvex",
    "generator,cost_fixed / 3,5": "line 2.*piecewise linear",
    "generator,cost_linear ($/kWh) / 1,0.02": "convert it",
    "generator,epsilon / 1,5": "line 2.*such as 0.05, or 5%",
    "generator,epsilon / 1,0": "line 2.*not above 0",
    "generator,epsilon (%) / 1,0.05": "line 2.*a share or a percentage",
    "generator,response_group / 1,a / 4,A": "line 3.*generators 1 and 4.*different islands",
    "generator,response_group,responds / 1,a, / 2,a,no": "line 3.*do not both respond",
    "branch,limit_mw / 6,10": "line 2.*has no branch 6",
    "branch,limit_mw / 2,10 / 2,20": "lines 2, 3: two rows are for branch 2",
    "branch,limit_mw / 2,-10": "line 2.*below zero",
    "branch,emergency_limit_mw / 2,-inf": "line 2.*below zero",
    "branch,limit (%) / 2,80": "not one of power",
    "branch,from_bus,to_bus,limit_mw / 2,1,3,10": "line 2: branch 2 runs from bus 2 to bus 3",
    "name,branch,max_mw / a,1,10 / a,4,": "lines 2, 3: the branches of 'a' lie in different islands",
    "name,branch,max_mw / a,1,10 / b,1,5 / a,3,20": "lines 2, 4: 'a' has max_mw 10 and 20",
    "name,branch,max_mw,epsilon / a,1,10,1% / a,3,10,2%": "lines 2, 3: 'a' has epsilon",
    "name,branch,max_mw / a,1,10 / a,1,10": "lines 2, 3: two rows are for branch 1",
    "name,branch,max_mw / a,1,10 / ,3,": "line 3, column 'name': the cell is empty",
    "name,branch,max_mw / a,-1,10": "line 2.*weight -1",
    "name,branch,max_mw / a,1,": "line 2: 'a' has no limit",
    "name,branch,max_mw / a,5,10": "line 2: every branch of 'a' is out of service",
    "name,branch,min_mw,max_mw / a,1,20,10": "line 2.*leave no flow",
    "name,branch,from_bus,max_mw / a,1,2,10": "line 2.*negative weight",
    "name,brnach,max_mw / a,1,10": "did you mean branch",
}


@pytest.mark.parametrize("text", BAD_TABLES)
def test_bad_rows_name_the_file_and_the_row(saved, text):
    with pytest.raises(InputError, match=f"table.csv.*{BAD_TABLES[text]}"):
        READERS[text.split(",")[0]](saved(text), CASE)


DOUBTFUL_TABLES = {
    "generator,responds,fuel / 1,no,uranium": "no use for the column 'fuel'",
    "generator,responds,reserv_cost / 1,no,3": "did you mean reserve_cost?",
    "generator,p_max_mw / 6,90": "line 2: the unit is out of service",
    "generator,response_group,max_reserve_mw / 1,a, / 2,a,0": "line 3: the unit has no room to respond",
    "generator,response_group / 1,hydro  A / 2,Hydro A / 3,hydor A": "line 4: no other unit has this response_group",
    "branch,limit_mw / 1,0": "line 2: limit_mw 0 means no limit",
    "branch,limit_mw / 5,10": "line 2: the branch is out of service",
    "branch,emergency_limit_mw / 1,90": "line 2: emergency_limit_mw is under the normal limit",
    "name,branch,max_mw / a,1,10 / a,5,": "line 3: the branch is out of service",
}


@pytest.mark.parametrize("text", DOUBTFUL_TABLES)
def test_doubtful_rows_are_announced(saved, text):
    (warning,) = READERS[text.split(",")[0]](saved(text), CASE)[1]
    assert DOUBTFUL_TABLES[text] in warning


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("generator,responds / 1,no / 4,no / 5,no", "line 3, column 'responds'.*bus 5; for generator 4.*set it to yes"),
        ("bus,max_reserve_mw / 4,0 / 5,0", "line 2.*allow it some reserve"),
        ("generator,status / 5,0 / 4,0", "line 2.*generator 5.*switch it on"),
        ("generator,responds / 1,no / 2,no / 3,no / 4,no", None),
    ],
)
def test_an_island_with_wind_needs_a_responder(saved, text, message):
    source = saved(text)
    grid = build_grid(apply_generators(source, CASE)[0])
    wind = Wind(read_farms(farms((5, 10, 2))).farms, np.zeros(1), np.array([2.0]), np.eye(1))
    if message is None:
        assert check_responders(source, grid, wind) is None
    else:
        with pytest.raises(InputError, match=f"table.csv, {message}"):
            check_responders(source, grid, wind)


def test_a_branch_row_changes_only_what_it_names(saved):
    text = "branch,Limit (MVA),emergency_limit_mw,epsilon (%),status / 3,60,75,2, / 1,none,,, / 2,,,,off"
    case, warnings = apply_branches(saved(text), CASE)
    assert warnings == []
    assert same(case.branches.rating_mva, [INF, 100, 60, 50, 40])
    assert same(case.branches.emergency_mw, [NAN, NAN, 75, NAN, NAN])
    assert same(case.branches.epsilon, [NAN, NAN, 0.02, NAN, NAN])
    assert same(case.branches.in_service, [True, False, True, True, False])


def test_rows_with_one_name_are_one_interface(saved):
    text = "name,branch,weight,min_mw,max_mw,epsilon / West,1,,,120,1% / East,4,0.5,-30,, / West,3,-1,-80,120,"
    found, warnings = read_interfaces(saved(text), CASE)
    assert (found.name, warnings) == (("West", "East"), [])
    assert same(found.min_mw, [-80, -30]) and same(found.max_mw, [120, INF]) and same(found.epsilon, [0.01, NAN])
    assert same(found.owner, [0, 0, 1]) and same(found.branch, [0, 2, 3]) and same(found.weight, [1, -1, 0.5])


def test_mutated_study_tables_are_read_or_raise_an_input_error(saved):
    rng, read = np.random.default_rng(0), 0
    samples = [
        (apply_generators, GENERATORS),
        (apply_generators, "generator,p_min_mw,status,cost_linear,cost_fixed\n3,1,1,2,3\n6,1,1,4,\n"),
        (apply_branches, "branch,limit_mw,epsilon,status\n3,60,2%,\n5,inf,,1\n"),
        (read_interfaces, "name,branch,weight,min_mw,max_mw\na,1,,-5,120\na,3,-1,,\nb,4,1,,9\n"),
        (lambda path, case: read_farms(path, case=case), "generator,bus,forecast,std,status\n2,,,1,1\n,3,5,1,\n"),
    ]
    for _ in range(1000):
        reader, text = samples[rng.integers(len(samples))]
        for _ in range(rng.integers(1, 3)):
            at = rng.integers(len(text) + 1)
            text = text[:at] + rng.choice([*',;\n" .-%$e190', "", "inf"]) + text[at + rng.integers(3) :]
        try:
            read += reader(saved(text), CASE) is not None
        except InputError as error:
            assert "table.csv" in str(error)
    assert read > 100
