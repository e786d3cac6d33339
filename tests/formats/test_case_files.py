"""Case files as people write and save them."""

import re

import numpy as np
import pytest
import scipy.io
from grids import tables

import ccopf
from ccopf import files
from ccopf.digests import fingerprint

CLEAN = """function mpc = tiny
% Zürich, 50% of it
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
 1 3 0 0 0 0 1 1 0 230 1 1.1 0.9;
 2 1 90 30 0 0 1 1 0 230 1 1.1 0.9;
];
mpc.gen = [
 1 0 0 50 -50 1 100 1 200 0;
 2 0 0 50 -50 1 100 1 80 0;
];
mpc.branch = [
 1 2 0.01 0.1 0 60 0 0 0 0 1 -360 360;
];
mpc.gencost = [
 2 0 0 3 0.01 10 5;
 2 0 0 3 0 30 0;
];
"""
COST = 0.01 * 60**2 + 10 * 60 + 5 + 30 * 30


@pytest.fixture
def load(tmp_path):
    def read(content, name="tiny.m"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return ccopf.load_case(tmp_path / name)

    return read


def figures(case):
    return fingerprint(case.base_mva, case.buses, case.generators, case.branches, case.cost)


VARIANTS = {
    "commas": re.sub(r"(?<=\d) (?=[-\d])", ", ", CLEAN),
    "no semicolons": CLEAN.replace(";", ""),
    "one line": CLEAN.replace(";\n ", "; ").replace("[\n", "["),
    "continuation": CLEAN.replace("2 1 90 30", "2 1 ... the load\n 90 30"),
    "block comment": CLEAN + "%{\nmpc.baseMVA = 1;\n%{\nnested\n%}\nmpc.bus = [];\n%}\n",
    "percent in a string": CLEAN.replace("mpc.baseMVA", "mpc.note = '50% ''of'' it ];'; mpc.baseMVA"),
    "names": CLEAN + "mpc.bus_name = {\n 'One; }';\n \"Two % \";\n};\nmpc.areas = [1 1];\n",
    "extra columns": CLEAN.replace("1.1 0.9;", "1.1 0.9 12 0 0 0;"),
    "another name": CLEAN.replace("mpc", "net"),
    "a script": CLEAN.split("\n", 1)[1],
    "a closing end": CLEAN + "end\n",
    "expressions": CLEAN.replace(" 90 30 0 0", " 270/3 60*sin(acos(sqrt(3)/2))*0+30 zeros(1,2)").replace(
        "= 100", "= 1e2"
    ),
    "signs": CLEAN.replace("50 -50", "50 - 0 -50").replace("-360 360", "-Inf +Inf"),
    "unit conversion": CLEAN.replace("90 30", "90000 30000")
    + "[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD] = idx_bus;\n"
    + "k = 1e3;\nmpc.bus(:, [PD QD]) = mpc.bus(:, [PD, QD]) / k;\n",
    "if block": CLEAN + "fixed = 0;\nif fixed\n mpc.gen(:, 9) = 0;\nelse\n mpc.gen(end, 9) = 80;\nend\n",
    "reactive costs": CLEAN.replace("0 30 0;", "0 30 0;\n 2 0 0 3 9 9 9;\n 2 0 0 3 9 9 9;"),
    "padded costs": CLEAN.replace("3 0.01 10 5;", "4 0 0.01 10 5;").replace("3 0 30 0;", "2 30 0 0 0;"),
    "one segment": CLEAN.replace("3 0.01 10 5;", "3 0.01 10 5 0;").replace("2 0 0 3 0 30 0;", "1 0 0 2 0 0 80 2400;"),
    "version 1": CLEAN.replace("function mpc", "function [baseMVA, bus, gen, branch, areas, gencost]")
    .replace("mpc.version = '2';", "areas = [1 1];")
    .replace("mpc.", "")
    .replace(" -360 360", ""),
    "windows": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "old mac": CLEAN.replace("\n", "\r").encode("mac-roman"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "latin-1": CLEAN.encode("latin-1"),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_variants_are_the_same_case(load, variant):
    assert figures(load(VARIANTS[variant])) == figures(load(CLEAN))
    assert ccopf.solve(load(VARIANTS[variant]), no_wind=True).cost == pytest.approx(COST)


@pytest.mark.parametrize(
    "statement",
    [
        "mpc = scale_load(2, mpc);",
        "system('touch executed');",
        "eval('mpc.baseMVA = 1');",
        "!touch executed",
        "for i = 1:2, mpc.bus(i, 3) = 0; end",
        "while 1, end",
        "load other.mat",
        "mpc.bus(:, 3) = undefined;",
        "mpc.bus(:, 3) = [1 2 3];",
        "mpc.extra = zeros(1e6, 1e6);",
        "mpc.bus(1e9, 1) = 1;",
        "mpc.extra = " + "(" * 1000 + "1" + ")" * 1000,
        "mpc.branch = [1 2 0.01; 1 2];",
    ],
    ids=lambda text: text[:30],
)
def test_what_is_not_understood_is_an_error_with_its_line(load, statement, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ccopf.InputError, match=r"tiny\.m, line 20: "):
        load(CLEAN + statement + "\n")
    assert not (tmp_path / "executed").exists()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\n 2 1 90", "\n 1 1 90", "bus row 2: bus 1 appears twice"),
        ("1 2 0.01", "1 7 0.01", "branch row 1: the to bus 7 is not in the bus table"),
        ("90 30", "NaN 30", "bus row 2: Pd is nan"),
        ("80 0;", "80 81;", "gen row 2: Pmin is 81"),
        ("mpc.branch", "mpc.lines", "has no 'branch'"),
        ("0.01 10 5", "-0.01 10 5", "gencost row 1: the quadratic coefficient is negative"),
        ("mpc.gencost", "mpc.other", "no gencost table"),
    ],
)
def test_faulty_tables_name_the_row(load, old, new, message):
    with pytest.raises(ccopf.InputError, match=message):
        ccopf.solve(load(CLEAN.replace(old, new)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("0 60 0", "0 0 0"), "no line can be at risk"),
        (CLEAN + "mpc.dcline = [1 2 1 10 9];", "DC lines are left out"),
        (CLEAN + "mpc.storage = [1 0 0];", "storage units are left out"),
        (CLEAN.replace(" 1 3 0", " 1 2 0"), "no reference bus"),
    ],
    ids=["ratings", "dcline", "storage", "reference"],
)
def test_caveats_are_warned_of(load, text, message):
    with pytest.warns(ccopf.InputWarning, match=message):
        assert ccopf.solve(load(text)).status == "optimal"


@pytest.mark.parametrize("name", ["mpc", "grid", None])
def test_mat_files_and_dicts(tmp_path, name):
    case = tables("case5_pjm")
    scipy.io.savemat(tmp_path / "five.mat", {name: case} if name else case, do_compression=True)
    assert (
        figures(ccopf.load_case(tmp_path / "five.mat"))
        == figures(ccopf.load_case(case))
        == figures(ccopf.load_case("case5_pjm"))
    )


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (b"", "a.m"),
        (bytes(range(256)) * 9, "a.m"),
        (b"MATLAB 5.0" + bytes(300), "a.mat"),
        (b"[1", "a.json"),
        (b"[" * 10**5, "a.json"),
    ],
)
def test_files_that_are_no_case(load, content, name):
    with pytest.raises(ccopf.InputError, match=name):
        load(content, name)


def test_a_file_over_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.m").open("wb") as file:
        file.truncate(files.MAX_FILE_BYTES + 1)
    with pytest.raises(ccopf.InputError, match="over the limit"):
        ccopf.load_case(tmp_path / "huge.m")


PIECES = [
    *"[](){};,'\"%:=+-*/^.~&|<>\n \\@!",
    "...",
    "%{\n",
    "end",
    "if ",
    "else",
    "mpc",
    "mpc.bus",
    "1e308",
    "-1",
    "0",
    "Inf",
    "NaN",
    "zeros(",
    "(:,",
    "[]",
    "function ",
    "1:1e7",
    "é",
]


@pytest.mark.parametrize("rounds", [400, pytest.param(60_000, marks=pytest.mark.slow)])
def test_mutated_files_load_or_raise_an_input_error(load, rounds):
    rng, texts, loaded = np.random.default_rng(rounds), [text for text in VARIANTS.values() if isinstance(text, str)], 0
    for _ in range(rounds):
        text = texts[rng.integers(len(texts))]
        for _ in range(rng.integers(1, 4)):
            at, other = rng.integers(len(text), size=2)
            piece = PIECES[rng.integers(len(PIECES))] if rng.random() < 0.7 else text[other : other + rng.integers(20)]
            text = text[:at] + piece + text[at + rng.integers(4) :]
        try:
            case = load(text)
            loaded += 1
            assert ccopf.solve(case, samples=10).status in ("optimal", "infeasible", "failed")
        except ccopf.InputError as error:
            assert "tiny" in str(error)
            assert "\n" not in str(error)
    assert 0.02 * rounds < loaded < 0.9 * rounds
