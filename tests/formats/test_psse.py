"""Reading PSS/E files: every version, the physics of what they hold, and files that are broken."""

import re

import numpy as np
import pytest
from grids import ROOT
from psse_grids import COSTS, own_flows, read, with_everything, with_links, written
from raw_files import grid_of, raw_text, rawx_text, valley

import ccopf
from ccopf.ac.physics.network import build_ac
from ccopf.formats.psse import raw
from ccopf.network.changes import hold_links
from ccopf.network.grid import build_grid

VERSIONS = [30, 31, 32, 33, 34, 35, "x"]


def from_text(folder, text, name="grid.raw"):
    (folder / name).write_text(text, encoding="utf-8")
    return ccopf.load_case(folder / name)


def figures(case):
    tables = (case.buses, case.generators, case.branches, case.dc_lines)
    return np.nan_to_num(
        np.concatenate([column for table in tables for column in vars(table).values()]), posinf=1e9, neginf=-1e9
    )


def admittances(case):
    """The bus admittance matrix, with any star point eliminated."""
    matrix, own = build_ac(build_grid(case)).buses.admittance.toarray(), ~case.buses.is_inner
    inner = np.linalg.solve(matrix[~own][:, ~own], matrix[~own][:, own])
    return matrix[own][:, own] - matrix[own][:, ~own] @ inner


def transformer_alone(record, **sections):
    buses = [{"ibus": 1, "baskv": 400.0, "ide": 3}, {"ibus": 2, "baskv": 100.0}, {"ibus": 3, "baskv": 20.0}]
    transformer = {"ibus": 1, "jbus": 2} | record
    count = 3 if "kbus" in record else 2
    return {"bus": buses[:count], "generator": [{"ibus": 1}], "transformer": [transformer], **sections}


def test_the_bundled_example_is_what_its_script_writes():
    assert (ROOT / "cases/valley.raw").read_text(encoding="utf-8").split("\n")[3:] == raw_text(valley()).split("\n")[3:]


@pytest.mark.parametrize("version", VERSIONS)
def test_every_version_gives_the_same_case(tmp_path, version):
    case = read(tmp_path, with_everything(), version)
    assert figures(case) == pytest.approx(figures(read(tmp_path, with_everything(), 33)))
    assert case.base_mva == 50
    assert case.buses.area[:3].tolist() == [1, 2, 1]
    assert case.buses.shunt_mvar[5] == 12
    assert case.buses.load_mw[2] == pytest.approx(120 + 10 * 1.02 + 20 * 1.02**2)
    assert case.buses.load_mvar[2] == pytest.approx(24 + 2 * 1.02 + 4 * 1.02**2)
    units, branches = case.generators, case.branches
    assert (units.in_service[-1], units.p_min[-1], units.own_mw[-1], units.p_max[-1]) == (False, 1, 5, 9)
    assert (branches.rating_mva[0], branches.rate_b_mva[0], branches.rate_c_mva[0]) == (400, 460, 520)
    assert (branches.from_shunt[0], branches.to_shunt[0]) == (0.01 - 0.2j, 0.02 - 0.3j)
    assert (branches.to_bus[10], branches.in_service[10], branches.rating_mva[10]) == (103, False, np.inf)
    assert branches.reactance[-1] == pytest.approx(0.04 * 1.06 * 0.98**2)
    assert case.origins.branches[11:14] == ("transformer 104-201-301 ckt T1",) * 3
    assert case.place.bus_name[:2] == ("NORTH", "LAKE")


@pytest.mark.parametrize("version", [30, 33, 35, "x"])
def test_a_matpower_grid_keeps_its_flows(tmp_path, version):
    source = ccopf.load_case("case39_epri")
    case = read(tmp_path, grid_of(source), version)
    assert admittances(case) == pytest.approx(admittances(source))
    assert sorted(own_flows(case)[0].values()) == pytest.approx(sorted(own_flows(source)[0].values()))


@pytest.mark.parametrize(
    "respell",
    [
        lambda text: re.sub(" */.*", "", text),
        lambda text: text.replace(",", " "),
        lambda text: text.replace(",", "\t,\t").replace("'", '"'),
        lambda text: text.replace("\n", " / it's a comment, 'really\r\n"),
        lambda text: re.sub(r"(?<=,) +0,(?= +0,)", ",", text),
        lambda text: text.replace("0.025,", "2.5D-2,").replace("\n0 /", "\n\n@! a remark\n0 /"),
        lambda text: text.replace("\nQ\n", ""),
        lambda text: text.replace("END OF LOAD DATA", "END OF BRANCH DATA, BEGIN TRANSFORMER DATA"),
    ],
)
def test_free_format(tmp_path, respell):
    text = raw_text(with_everything())
    assert figures(from_text(tmp_path, respell(text))) == pytest.approx(figures(from_text(tmp_path, text)))


@pytest.mark.parametrize("name", ["O'NEIL", "A, B / C", 'THE "X"', "O'NEIL'S, 2", "0", "NA"])
def test_a_name_may_hold_anything(tmp_path, name):
    grid = valley()
    grid["bus"][1]["name"] = name
    case = read(tmp_path, grid)
    assert (case.place.bus_name[1], case.buses.base_kv[1]) == (name, 345)


def test_version_30_has_its_fixed_shunts_in_the_bus_data(tmp_path):
    grid = valley()
    grid["bus"][8] |= {"gl": 2.0, "bl": 30.0}
    buses = read(tmp_path, grid, 30).buses
    assert (buses.shunt_mw[8], buses.shunt_mvar[8]) == (2, 30)


def test_a_line_within_a_record_may_start_with_zero(tmp_path):
    grid = valley()  # its transformers have no resistance
    grid["gne"] = ["'G', 'MODEL', 1, 101, 2, 1, 0", "0, 1, 101", "0, 0.5", "0"]
    grid["ntermdc"] = ["'M', 1, 1, 1, 1", "101, 2", "1, 101", "0, 1, '1'"]
    grid["indmach"] = [{"ibus": 301, "pset": 7.0}, {"ibus": 301, "imid": "2", "pset": -2.0}]
    case = read(tmp_path, grid)
    assert (case.buses.load_mw[8], case.buses.consumed_mw[8]) == (5, 7)
    assert re.search("1 multi-terminal DC line.*1 GNE device.*2 induction machine", " ".join(case.warnings))


@pytest.mark.parametrize(("version", "stated"), [(30, " / PSS(tm)E-30 RAW"), (30, ""), (33, "")])
def test_a_file_that_has_no_rev(tmp_path, version, stated):
    grid = with_everything()
    grid["bus"][0]["bl"] = 1e-9
    text = raw_text(grid, version).replace("1e-09", "0.000")
    case = from_text(tmp_path, f"0, 50.0{stated}\n" + text.partition("\n")[2])
    assert figures(case) == pytest.approx(figures(from_text(tmp_path, text)))
    assert any(f"read as {version}" in warning for warning in case.warnings) == (not stated)


@pytest.mark.parametrize(
    "units",
    [
        {"windv1": 1.05, "windv2": 0.96, "r1_2": 0.002, "x1_2": 0.05, "mag1": 0.001, "mag2": -0.002},
        {"cw": 0, "cz": 0, "windv1": 1.05, "windv2": 0.96, "r1_2": 0.002, "x1_2": 0.05, "mag1": 0.001, "mag2": -0.002},
        {"cw": 2, "cz": 2, "windv1": 420.0, "windv2": 96.0, "r1_2": 0.005, "x1_2": 0.125, "sbase1_2": 250.0}
        | {"mag1": 0.001, "mag2": -0.002},
        {"cw": 3, "nomv1": 440.0, "windv1": 420 / 440, "windv2": 0.96, "sbase1_2": 250.0}
        | {"cz": 3, "r1_2": 0.005 * 250e6, "x1_2": abs(0.005 + 0.125j)}
        | {"cm": 2, "mag1": 0.001 * 100e6 * 1.1**2, "mag2": abs(0.001 - 0.002j) * 1.1**2 / 2.5},
    ],
)
def test_two_windings_in_any_units(tmp_path, units):
    """PSS/E's circuit: an ideal ratio at each bus, the impedance between them, and the magnetising at the first bus."""
    ratios = np.array([1.05 * np.exp(1j * np.radians(10)), 0.96])
    expected = np.array([[1, -1], [-1, 1]]) / (0.002 + 0.05j) / np.outer(ratios.conj(), ratios)
    expected[0, 0] += 0.001 - 0.002j
    assert admittances(read(tmp_path, transformer_alone(units | {"ang1": 10.0}))) == pytest.approx(expected)


@pytest.mark.parametrize(("status", "pair", "reactance"), [(2, (0, 2), 0.3), (3, (0, 1), 0.1), (4, (1, 2), 0.25)])
def test_three_windings_with_one_open(tmp_path, status, pair, reactance):
    record = {"kbus": 3, "stat": status, "x1_2": 0.1, "x2_3": 0.25, "x3_1": 0.3, "windv1": 1.1, "windv3": 0.9}
    grid = transformer_alone(record) | {"generator": [{"ibus": bus} for bus in (1, 2, 3)]}
    matrix, ratios = admittances(read(tmp_path, grid)), (1.1, 1, 0.9)
    assert matrix[pair] == pytest.approx(-1 / (1j * reactance * ratios[pair[0]] * ratios[pair[1]]))
    assert np.count_nonzero(matrix.round(9)) == 4


@pytest.mark.parametrize(("zcod", "expected"), [(0, [0.075 * 2, 0.025, 0.225]), (1, [0.125, 0.075, 0.175])])
def test_a_correction_is_of_the_winding_or_of_the_pair(tmp_path, zcod, expected):
    record = {"kbus": 3, "zcod": zcod, "x1_2": 0.1, "x2_3": 0.25, "x3_1": 0.3, "tab1": 4}
    table = [{"itable": 4, "tap": 0.9, "refact": 1.5}, {"itable": 4, "tap": 1.1, "refact": 2.5}]
    assert read(tmp_path, transformer_alone(record, impcor=table), 35).branches.reactance == pytest.approx(expected)


@pytest.mark.parametrize("version", [34, 35, "x"])
def test_what_later_versions_add(tmp_path, version):
    grid = valley() | {"caseid": {"xfrrat": 0, "nxfrat": 1}, "sub": [{"isub": 1}]}
    grid["load"][0] |= {"dgenp": 30.0, "dgenm": 1}
    grid["load"][1] |= {"dgenp": 30.0, "dgenm": 0}
    grid["sysswd"] = [{"ibus": 202, "jbus": 203, "ckt": "@1", "xpu": 1e-4, "rate1": 70.0, "stat": 2, "name": "TIE"}]
    grid["generator"][2] |= {"wmod": 2, "wpf": 0.8}
    grid["generator"][3] |= {"wmod": 3, "wpf": -0.8}
    case = read(tmp_path, grid, version)
    assert case.buses.load_mw[2:4].tolist() == [90, 260]
    assert case.buses.consumed_mw[2:4].tolist() == [120, 260]
    assert case.origins.branches[10] == "switch 202-203 ckt @1"
    assert (case.branches.in_service[10], case.branches.rating_mva[10], case.place.branch_name[10]) == (True, 70, "TIE")
    assert case.branches.limits_current.tolist() == [True] * 11 + [False] * 4
    assert (case.generators.q_max[2], case.generators.q_per_p[3]) == pytest.approx((230 * 0.75, -0.75))
    assert "substations' nodes and switches are left out" in " ".join(case.warnings)


@pytest.mark.parametrize(
    ("setting", "sent", "received"),
    [({"setvl": 50.1}, 50.1, 50), ({"setvl": -50.0}, 50.1, 50), ({"mdc": 2, "setvl": 200.0, "rcomp": 10.0}, 100, 99.6)],
)
def test_links_keep_their_schedule(tmp_path, setting, sent, received):
    grid = with_links()
    grid["twotermdc"][0] |= setting
    case = read(tmp_path, grid)
    held = hold_links(case).buses
    assert held.netted_mw[[0, 6, 1, 5]] == pytest.approx([sent, -received, 40.3, -40])
    assert held.netted_mvar[5] == pytest.approx(-30)
    assert 0 < held.netted_mvar[0] < sent
    result = ccopf.solve(case, generators=COSTS, no_wind=True, samples=0)
    assert result.generators["p_mw"].sum() == pytest.approx(850 + sent - received + 0.3)
    assert "keep their schedule" in " ".join(result.warnings)


@pytest.mark.parametrize(
    ("section", "record", "warning"),
    [
        ("facts", {"name": "F", "ibus": 101, "jbus": 102, "mode": 1}, "1 series FACTS"),
        ("msline", "101, 104, '&1', 1, 103", "1 multi-section"),
        ("acline", {"ibus": 101, "jbus": 101, "xpu": 0.1}, "1 branch(es) from a bus to itself"),
        ("acline", {"ibus": 101, "jbus": 102, "xpu": 0.1}, "line 101-102 ckt 1 (#2)"),
        ("transformer", {"ibus": 101, "jbus": 102, "x1_2": 0.1, "tab1": 8}, "lacks 1 impedance correction"),
        ("transformer", {"ibus": 101, "jbus": 102, "x1_2": 0.1, "cod1": 3}, "1 phase shifter"),
        ("generator", "102, '7', 12.0", "9999 MW or more"),
        ("generator", {"ibus": 102, "machid": "7", "pb": 5.0}, "PB above PT, so they are held at PG (first: unit 7 at"),
        ("generator", {"ibus": 103}, "bus of type 1"),
    ],
)
def test_what_could_change_the_answer_is_named(tmp_path, section, record, warning):
    grid = valley()
    assert read(tmp_path, grid).warnings == ()
    grid.setdefault(section, []).append(record)
    assert warning in " ".join(read(tmp_path, grid).warnings)


def test_a_case_with_no_costs_is_told_what_it_can_do(tmp_path):
    with pytest.raises(ccopf.InputError, match=r"no costs.*ccopf validate.*redispatch.cost"):
        ccopf.solve(written(tmp_path, valley()))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("'LAKE',   345", "'LAKE',   3x5", "line 5, in the bus data: BASKV is '3x5'; give a number"),
        ("'LAKE'", "'LAKE", "line 5, in the bus data: a quote is not closed"),
        ("   102,'LAKE'", "   101,'LAKE'", "line 5, in the bus data: IBUS is 101 again"),
        ("   102,'H1'", "   109,'H1'", "line 25, in the generator data: IBUS is 109, which is no bus"),
        ("0.04,       100\n     1,", "0.04,       100\n  -1.5,", "line 47, in the transformer data: WINDV1 is -1.5"),
        ("100.0, 33", "100.0, 36", "version 36, and ccopf reads 30 to 35"),
        ("100.0, 33", "100.0, 35", "line 40, in the switching device data"),
        ("'LAKE'", "'LAKE'" + " " * 3000, "line 5: it has over 2,000 characters"),
    ],
)
def test_a_malformed_file_names_the_line_and_the_section(tmp_path, old, new, message):
    text = raw_text(valley())
    assert old in text
    with pytest.raises(ccopf.InputError, match=message):
        from_text(tmp_path, text.replace(old, new))


@pytest.mark.parametrize("version", [30, 35])
def test_a_file_cut_off_at_any_line_is_refused(tmp_path, version):
    lines = raw_text(with_everything(), version).split("\n")
    last_needed = lines.index(f"0 / END OF {'FACTS' if version == 30 else 'SWSHUNT'} DATA")
    for count in range(2, last_needed + 1):
        with pytest.raises(ccopf.InputError, match=r"line \d+, in the [\w -]+ data: the file ends"):
            from_text(tmp_path, "\n".join(lines[:count]))


def test_a_cut_off_rawx_file_names_the_line_and_the_section(tmp_path):
    text = rawx_text(valley()).partition('"CT"')[0]
    with pytest.raises(ccopf.InputError, match=f"line {len(text.splitlines())}, in the generator data: it is cut off"):
        from_text(tmp_path, text, "grid.rawx")


def test_too_many_lines_are_refused_at_once(tmp_path):
    with pytest.raises(ccopf.InputError, match="lines, which is the limit"):
        from_text(tmp_path, raw_text(valley()) + "\n" * raw.MAX_LINES)


PIECES = [
    "",
    "0",
    "-1",
    "1e308",
    "1e-300",
    "9" * 400,
    "1e11",
    "nan",
    "inf",
    "True",
    "'",
    '"',
    "/",
    ",",
    "\n",
    "Q",
    "\n0\n",
]
PIECES += ["null", "[]", "{}", "true", '"x"', "2", "3", "0.5", "\x1b", "\x0c", "é"]


@pytest.mark.filterwarnings("error::RuntimeWarning", "error::FutureWarning")
@pytest.mark.parametrize("count", [25, pytest.param(1500, marks=pytest.mark.slow)])
@pytest.mark.parametrize("version", [30, 33, 35, "x"])
def test_a_mutated_file_is_read_or_refused(tmp_path, version, count):
    grid = with_everything() | {"indmach": [{"ibus": 301, "pset": 7.0}]}
    path, random, taken = written(tmp_path, grid, version), np.random.default_rng(count), 0
    words = re.split(r"([^\s,]+)", path.read_text(encoding="utf-8"))
    for _ in range(count):
        changed = list(words)
        for at in random.integers(len(words), size=random.integers(1, 4)):
            at |= random.random() < 0.8  # mostly a word, and not what separates two
            changed[at : at + random.choice([1, 1, 1, 1, 0, 30])] = [PIECES[random.integers(len(PIECES))]]
        try:
            case = from_text(tmp_path, "".join(changed), path.name)
        except ccopf.InputError as error:
            assert path.name in str(error) and str(error).isprintable()
            continue
        taken += 1
        buses, branches = hold_links(case).buses if case.dc_lines else case.buses, case.branches
        assert np.isfinite([*buses.load_mw, *buses.load_mvar, *branches.reactance, *branches.tap]).all()
    assert 0 < taken < count
