"""Lists of outages: keywords, tables and MATPOWER's change tables."""

import numpy as np
import pandas as pd
import pytest
import scipy.io
from grids import awkward_grid

import ccopf
from ccopf.formats.cases import find_case
from ccopf.tables.contingencies import read_contingencies


@pytest.fixture(scope="module")
def case():
    """Of 18 branches, 17 is open and 18 ends at an isolated bus. Of 10 units, 4 is off and 10 is at that bus."""
    return ccopf.load_case(awkward_grid(0)[0])


@pytest.fixture
def read(tmp_path, case):
    def from_file(text, name="outages.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        found, warnings = read_contingencies(tmp_path / name, case)
        return spelled(found), "\n".join(warnings)

    return from_file


def spelled(found):
    assert (np.diff(found.owner) >= 0).all()
    elements = np.array([f"{'b' if b else 'g'}{row + 1}" for b, row in zip(found.is_branch, found.row, strict=True)])
    return {name: " ".join(elements[found.owner == at]) for at, name in enumerate(found.name)}


def test_keywords_take_what_is_in_service(case):
    branches = {f"branch {row}": f"b{row}" for row in range(1, 17)}
    generators = {f"generator {row}": f"g{row}" for row in (1, 2, 3, 5, 6, 7, 8, 9)}
    for keyword, expected in (("branches", branches), ("Generators", generators), ("all", branches | generators)):
        found, warnings = read_contingencies(keyword, case)
        assert (spelled(found), warnings) == (expected, [])


@pytest.mark.parametrize(("typed", "meant"), [("branch", "branches"), ("genrators", "generators"), ("N-1", "all")])
def test_a_mistyped_keyword(case, typed, meant):
    with pytest.raises(ccopf.InputError, match=f"did you mean {meant}"):
        read_contingencies(typed, case)


def test_rows_with_one_name_fail_together(read, case):
    expected = {"tower": "b3 b5", "unit": "g2"}
    assert read("name,kind,row\ntower,branch,3\nunit,generator,2\ntower,branch,5\n") == (expected, "")
    assert read("Outages\n\nRow;Kind;Name\n3,0;Line;tower\n2;GEN;unit\n5;Branch;tower\n") == (expected, "")
    frame = pd.DataFrame(
        {"name": ["tower", "unit", "tower"], "kind": ["branch", "generator", "branch"], "row": [3, 2, 5]}
    )
    assert spelled(read_contingencies(frame, case)[0]) == expected
    assert read("kind,row\nbranch,3\ngenerator,3\n")[0] == {"branch 3": "b3", "generator 3": "g3"}


@pytest.mark.parametrize(
    ("rows", "expected", "warning"),
    [
        ("a,branch,1\na,branch,17", {"a": "b1"}, "already out of service (first: branch 17 in 'a')"),
        ("a,generator,10\nb,branch,10", {"b": "b10"}, "1 contingency(ies) with no other element are left out"),
        ("a,branch,1\na,branch,1", {"a": "b1"}, "listed twice"),
        ("a,branch,1\na,branch,2\nb,branch,2\nb,branch,1", {"a": "b1 b2", "b": "b2 b1"}, "'b' repeats 'a'"),
        ("Òîíî,branch,1", {"Òîíî": "b1"}, "looks garbled"),
        ("North,branch,1\nnorth,branch,2", {"North": "b1", "north": "b2"}, "spell them alike"),
    ],
)
def test_caveats(read, rows, expected, warning):
    found, warnings = read(f"name,kind,row\n{rows}\n")
    assert found == expected
    assert warning in warnings


def test_another_column_is_not_dropped_in_silence(read):
    assert "'status' are not read" in read("name,kind,row,status\na,branch,1,0\n")[1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,kind,row\na,branch,19", "line 2, column 'row': case has no branch 19; .* from 1 to 18"),
        ("name,kind,row\na,generator,11", "no generator 11"),
        ("name,kind,row\na,branch,0", "no branch 0"),
        ("name,kind,row\na,branch,1.5", "no branch 1.5"),
        ("name,kind,row\na,brnch,1", "did you mean branch"),
        ("name,kind,row\na,bus,1", "'bus' is not a kind"),
        ("name,kind,row\na,branch,1\n,branch,2", "line 3, column 'name': the name is empty"),
        ("name,kind,rows\na,branch,1", "no column row.*did you mean 'rows'"),
        ("group,kind,row\na,branch,1", "no column name"),
        ("name,kind,row\n", "lists no outage"),
        ("name,kind,row\na,branch,17", "every element .* already out of service"),
    ],
)
def test_faulty_tables(read, text, message):
    with pytest.raises(ccopf.InputError, match=message):
        read(text)


def contab(*rows):
    return "function chgtab = contab\ndefine_constants;\nchgtab = [\n" + ";\n".join(rows) + "\n];\n"


def test_a_change_table(read, case, tmp_path):
    text = contab(
        "7 0 CT_TBRCH 3 BR_STATUS CT_REP 0", "2 0 CT_TGEN 2 GEN_STATUS CT_REL 0", "7 0 CT_TGEN 1 GEN_STATUS CT_REP -1"
    )
    expected = {"contingency 2": "g2", "contingency 7": "b3 g1"}
    assert read(text, "contab.m") == (expected, "")
    table = [[7, 0, 3, 3, 11, 1, 0], [2, 0, 2, 2, 8, 2, 0], [7, 0, 2, 1, 8, 1, -1]]
    scipy.io.savemat(tmp_path / "contab.mat", {"changes": table})
    assert spelled(read_contingencies(tmp_path / "contab.mat", case)[0]) == expected


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        ("1 0 CT_TBRCH 2 RATE_A CT_REL 0.5", "held with their outages alone (first: change 2"),
        ("2 0 CT_TLOAD 2 CT_LOAD_ALL_PQ CT_REP 0", "1 contingency(ies) are left out"),
        ("2 0 CT_TBRCH 17 BR_STATUS CT_REP 1", "left out"),
        ("2 0 CT_TBRCH 0 BR_STATUS CT_REP 0", "every row"),
        ("2 0 CT_TAREAGEN 1 GEN_STATUS CT_REP 0", "an area's generators"),
        ("2 0.1 CT_TBRCH 17 BR_STATUS CT_REP 0", "probabilities"),
    ],
)
def test_other_changes_are_named(read, change, warning):
    found, warnings = read(contab("1 0 CT_TBRCH 1 BR_STATUS CT_REP 0", change), "contab.m")
    assert found == {"contingency 1": "b1"}
    assert warning in warnings


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (contab("1 0 CT_TBRCH 99 BR_STATUS CT_REP 0"), "change 1: case has no branch 99"),
        (contab("1 0 CT_TBUS 1 PD CT_REP 0"), "takes no single branch or generator out"),
        (contab("1 0 CT_TBRCH 1"), "holds no change table"),
        (contab("1 0 CT_TBRANCH 1 BR_STATUS CT_REP 0"), "line 4: 'CT_TBRANCH'"),
        ("function mpc = grid\nmpc.bus = [1 3];", "is a case"),
    ],
)
def test_faulty_change_tables(read, text, message):
    with pytest.raises(ccopf.InputError, match=message):
        read(text, "contab.m")


def test_a_published_change_table():
    path = find_case("case_ACTIVSg200")
    found, _ = read_contingencies(path.with_name("contab_ACTIVSg200.m"), ccopf.load_case(path))
    assert found.is_branch.all()
    assert found.row.tolist() == list(range(245))
