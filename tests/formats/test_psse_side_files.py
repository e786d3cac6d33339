"""PSS/E's .con, .mon and .rop files."""

import random

import pandas as pd
import pytest
from grids import ROOT
from psse_grids import COSTS, WIND
from raw_files import VALLEY_CON

import ccopf
from ccopf.formats.psse.mon import read_mon
from ccopf.formats.psse.rop import apply_rop
from ccopf.tables.contingencies import read_contingencies

VALLEY = ccopf.load_case(ROOT / "cases" / "valley.raw")
MON = """\
MONITOR VOLTAGE RANGE ALL BUSES 0.95 1.05
MONITOR INTERFACE 'INTO METRO' RATING 380 450 MW
101 104
104, 101, '2 '
MONITOR BRANCH FROM BUS 102 TO BUS 104 CKT 1
END
END
"""
ROP = """\
0 / code
0
0
0
0
101, '1', 1, 1
101, 2, 1, 2
102, H1, 1, 3
203, 1, 1, 4
0
1, 450, 100, 2.0, 2, 1, 7
2, 300, 60, 1.0, 1, 1, 7
3, 300, 0, 1.0, 1, 1, 8
4, 220, 40, 1.0, 1, 1, 9
0
0
0
0
7, 'COAL, A', 3
100, 1000
300, 3000
450, 6000
0
0
7, 'GAS', 50, 24, 0.01, 0, 0
8, 'HYDRO', 0, 5
9, 'OIL', 0, 40
0
Q
"""


def file(folder, suffix, text):
    (folder / f"side.{suffix}").write_text(text, encoding="utf-8")
    return folder / f"side.{suffix}"


@pytest.mark.parametrize(
    ("statement", "elements"),
    [
        ("trip line from bus 104 to bus 101 / circuit 1", [(True, 2)]),
        ("DISCONNECT BRANCH FROM BUS 101 TO BUS 104 CKT '2 '", [(True, 3)]),
        ("OPEN BRANCH FROM BUS 103 TO BUS 204", [(True, 13)]),
        ("OPEN BRANCH FROM BUS 201 TO BUS 301 TO BUS 104 CIRCUIT T1", [(True, 10), (True, 11), (True, 12)]),
        ("REMOVE MACHINE 'h1' FROM BUS 102", [(False, 2)]),
        ("DISCONNECT BUS 202", [(True, 6), (True, 8)]),
    ],
)
def test_statements(statement, elements, tmp_path):
    listed = read_contingencies(file(tmp_path, "con", f"COM it's\nCONTINGENCY 'A B'\n{statement}\nEND\nEND"), VALLEY)[0]
    assert (listed.name, sorted(zip(listed.is_branch, listed.row, strict=True))) == (("A B",), elements)


@pytest.mark.parametrize(
    "statement",
    [
        "SET BUS 103 LOAD TO 0 MW",
        "OPEN THREEWINDING AT BUS 104 TO BUS 201 TO BUS 301 CKT T1",
        "OPEN LINE FROM BUS 101 TO BUS 104 CKT 9",
        "REMOVE UNIT 1 FROM BUS 101 DISPATCH\nBUS 102 100\nEND",
    ],
)
def test_what_is_not_modelled_is_named_and_never_secured(statement, tmp_path):
    text = f"CONTINGENCY ODD\nOPEN LINE FROM BUS 101 TO BUS 102\n{statement}\nEND\nSINGLE BRANCH IN SUBSYSTEM 'A'\nEND"
    result = ccopf.solve(VALLEY, redispatch_cost=1, no_wind=True, contingencies=file(tmp_path, "con", text))
    assert result.outages.set_index("contingency")["status"]["ODD"] == "unmodelled"
    assert (result.contingencies, result.splitting_contingencies) == (12, 1)
    assert any(f"line 3, '{statement[:16]}" in warning for warning in result.warnings)


def test_the_three_files_give_what_the_tables_give(tmp_path):
    con = VALLEY_CON + "CONTINGENCY LOAD\nREMOVE LOAD 1 FROM BUS 103\nEND\nEND\n"
    files = {"contingencies": ("con", con), "interfaces": ("mon", MON), "costs": ("rop", ROP)}
    options = {"wind": pd.DataFrame(WIND), "overload_cost": 500}
    given = {name: file(tmp_path, *content) for name, content in files.items()}
    result = ccopf.solve(VALLEY, out=tmp_path / "out", **options, **given)

    units = pd.DataFrame(COSTS).assign(
        cost_linear=[None, 24, 5, 0, 40],
        cost_quadratic=[None, 0.01, 0, 0, 0],
        cost_fixed=[None, 50, 0, 0, 0],
        cost_points=["100:2000 300:6000 450:12000", *[None] * 4],
        responds=[1, 1, 1, 0, 1],
        set_point_min_mw=[None, None, None, 40, None],
        set_point_max_mw=[None, None, None, 40, None],
    )
    outages = pd.DataFrame({"name": list("abbcd"), "kind": ["branch"] * 4 + ["generator"], "row": [3, 3, 4, 11, 3]})
    sums = pd.DataFrame({"name": "x", "branch": [3, 4, 5], "weight": [1, -1, 1], "min_mw": -380, "max_mw": 380})
    other = ccopf.solve(VALLEY, generators=units, contingencies=outages, interfaces=sums, **options)
    assert result.cost == pytest.approx(other.cost)
    assert list(result.interfaces["flow_mw"]) == pytest.approx(list(other.interfaces["flow_mw"]), abs=1e-3)
    assert list(result.outages["status"]) == ["secured"] * 4 + ["unmodelled"]
    assert ccopf.validate(tmp_path / "out").validation == result.validation


READERS = {"con": (VALLEY_CON, read_contingencies), "mon": (MON, read_mon), "rop": (ROP, apply_rop)}


@pytest.mark.parametrize("suffix", READERS)
def test_a_cut_off_file_never_passes_in_silence(suffix, tmp_path):
    text, read = READERS[suffix]
    for length in range(5, len(text) - 5):
        try:
            warnings = read(file(tmp_path, suffix, text[:length]), VALLEY)[1]
        except ccopf.InputError as error:
            warnings = [f"cut off: {error}"]
        assert any("cut off" in warning for warning in warnings), text[:length]


@pytest.mark.parametrize("suffix", READERS)
def test_mutations_give_a_message_or_a_result(suffix, tmp_path):
    text, read = READERS[suffix]
    rng, refused = random.Random(0), 0
    odd = [
        "",
        "\n",
        "'",
        "END",
        "0",
        "-1",
        "1e999",
        "nan",
        "9" * 30,
        "²",
        "Q",
        ",",
        "/",
        "CONTINGENCY",
        "\nEND\n",
        "1e14",
    ]
    for _ in range(400):
        words = text.replace("\n", " \n ").split(" ")
        for _ in range(rng.randint(1, 3)):
            words[rng.randrange(len(words))] = rng.choice(odd + words[:30])
        try:
            read(file(tmp_path, suffix, " ".join(words)), VALLEY)
        except ccopf.InputError as error:
            refused += f"side.{suffix}" in str(error) or pytest.fail(str(error))
    assert 20 < refused < 390


def test_a_commitment_cannot_stop_a_unit_that_the_costs_hold_at_its_pg(tmp_path):
    """Its 40 MW are more than the first period's load."""
    series = ccopf.series(
        VALLEY,
        costs=file(tmp_path, "rop", ROP),
        no_wind=True,
        load_series=pd.DataFrame({"total": [30, 255]}),
        commit=True,
        samples=0,
    )
    assert series.periods["status"].tolist() == ["infeasible", "optimal"]
    assert series.p_mw["4"][1] == pytest.approx(40)
