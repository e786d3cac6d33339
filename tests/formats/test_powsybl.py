"""CGMES, UCTE and XIIDM, against pypowsybl's own power flows on the networks that it makes."""

import io
import random
import re
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
from powsybl_flows import their_flows
from test_convert import converted_flows

import ccopf
from ccopf.network.changes import hold_links
from ccopf.network.grid import build_grid
from ccopf.network.names import branch_name
from ccopf.report.text.names import branch_names, generator_names
from ccopf.report.text.totals import supply

pypowsybl = pytest.importorskip("pypowsybl")
make = pypowsybl.network
pytestmark = pytest.mark.filterwarnings("ignore:Column:DeprecationWarning")


def zipped(files):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return data.getvalue()


@pytest.fixture(scope="module")
def profiles():
    with zipfile.ZipFile(make.create_ieee14().save_to_binary_buffer("CGMES")) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def ucte():
    """Two countries, with a tie line, an X-node that generates, and a phase shifter in the loop."""

    def node(code, kind, load, generation):
        figures = "".join(f" {value:7.1f}" for value in (load, 0, -generation, 0, 9999, -9999, 9999, -9999))
        return f"{code} {'':12} 0 {kind} 400.00" + (figures if generation else figures[:32])

    lines = [("FAAAAA11", "FBBBBB11"), ("FAAAAA12", "XTIE__11"), ("BCCCCC11", "XTIE__11"), ("FBBBBB11", "BCCCCC11")]
    return "\n".join([
        "##C 2007.05.01", "##N",
        "##ZFR", node("FAAAAA11", 3, 0, 300), node("FAAAAA12", 0, 0, 0), node("FBBBBB11", 0, 250, 0),
        "##ZBE", node("BCCCCC11", 2, 200, 100),
        "##ZXX", node("XTIE__11", 0, 0, 0), node("XOUT__11", 2, 20, 70),
        "##L", *(f"{a} {b} 1 0 0.5000 10.000 10.00000   1000" for a, b in [*lines, ("BCCCCC11", "XOUT__11")]),
        "##T", "FAAAAA11 FAAAAA12 1 0 400.0 400.0 1000. 0.1000 12.000 0.000000 0.0000   2000",
        "##R", "FAAAAA11 FAAAAA12 1" + " " * 20 + "0.500 90.00 16   3       SYMM", "",
    ])  # fmt: skip


def with_more(network):
    """A line between two nominal voltages, a battery, an open winding, and a load that nothing feeds."""
    buses = network.get_bus_breaker_view_buses()
    (one, first), (two, second) = buses["voltage_level_id"].drop_duplicates().iloc[:2].items()
    ends = {"voltage_level1_id": first, "bus1_id": one, "voltage_level2_id": second, "bus2_id": two}
    network.create_lines(id="across", r=1, x=9000, g1=0, b1=1e-5, g2=1e-6, b2=3e-5, **ends)
    network.create_batteries(id="cell", voltage_level_id=first, bus_id=one, min_p=-9, max_p=9, target_p=7, target_q=0)
    network.update_3_windings_transformers(id=network.get_3_windings_transformers().index[0], connected3=False)
    network.create_buses(id="far", voltage_level_id=first)
    network.create_loads(id="unfed", voltage_level_id=first, bus_id="far", p0=12, q0=0)
    return network


@pytest.mark.parametrize(
    "create",
    [
        make.create_micro_grid_be_network,
        lambda: with_more(make.create_micro_grid_be_network()),
        make.create_four_substations_node_breaker_network,
        make.create_eurostag_tutorial_example1_with_tie_lines_and_areas,
        make.create_metrix_tutorial_six_buses_network,
    ],
)
def test_the_dc_flows_are_pypowsybls(create, tmp_path):
    network = create()
    network.per_unit = True
    case = ccopf.load_case(network)
    assert network.per_unit
    network.per_unit = False
    ours = converted_flows(hold_links(case) if case.dc_lines else case, tmp_path)
    assert ours == pytest.approx(their_flows(network, case), abs=1e-4)


def test_the_branches_give_pypowsybls_ac_flows():
    network = with_more(make.create_micro_grid_be_network())
    assert pypowsybl.loadflow.run_ac(network, pypowsybl.loadflow.Parameters(distributed_slack=False))[0]
    case = ccopf.load_case(network)
    theirs = pd.concat([network.get_lines(), network.get_2_windings_transformers()])
    rows, branches = [case.origins.circuit.index(name) for name in theirs.index], case.branches
    voltage = pd.Series(case.buses.own_vm * np.exp(1j * np.radians(case.buses.own_va_deg)), case.buses.number)
    start, end = voltage[branches.from_bus].to_numpy(), voltage[branches.to_bus].to_numpy()
    inner = start / (branches.tap * np.exp(1j * np.radians(branches.shift_deg)))
    current = (inner - end) * (1 / (branches.resistance + 1j * branches.reactance)) + 0.5j * branches.charging * inner
    power = case.base_mva * (inner * current.conj() + abs(start) ** 2 * branches.from_shunt.conj())
    assert power[rows] == pytest.approx((theirs["p1"] + 1j * theirs["q1"]).to_numpy(), abs=1e-3)


def test_the_ratings_are_the_least_at_either_end():
    network = make.create_ieee14()
    kv = network.get_voltage_levels()["nominal_v"]["VL1"]
    limits = [("ONE", "CURRENT", 500, -1), ("ONE", "CURRENT", 600, 1200), ("ONE", "CURRENT", 900, 10)]
    limits = [("L1-2-1", *limit) for limit in [*limits, ("TWO", "CURRENT", 800, -1)]]
    limits += [("L1-5-1", "ONE", "CURRENT", 500, -1), ("L1-5-1", "TWO", "ACTIVE_POWER", 70, -1)]
    table = pd.DataFrame(limits, columns=["element_id", "side", "type", "value", "acceptable_duration"])
    network.create_loading_limits(table.assign(name=list("abcdef")).set_index("element_id"))
    branches = ccopf.load_case(network).branches
    assert branches.rating_mva[:3] == pytest.approx([3**0.5 * kv * 0.5, 70, np.inf])
    assert branches.rate_c_mva[:3] == pytest.approx([3**0.5 * kv * 0.6, 0, 0])
    assert branches.limits_current[:3].tolist() == [True, False, False]


def test_every_kind_of_file_gives_the_same_flows(profiles, tmp_path):
    network = make.create_ieee14()
    network.save(tmp_path / "grid.xiidm")
    (tmp_path / "folder").mkdir()
    for name, data in profiles.items():
        (tmp_path / "folder" / name).write_bytes(data)
    nested = {f"model/{name}.zip": zipped({name: data}) for name, data in profiles.items()}
    (tmp_path / "grid.zip").write_bytes(zipped(nested))
    expected = np.sort(abs(their_flows(network, ccopf.load_case(network))))
    for name in ("grid.xiidm", "folder", "grid.zip"):
        assert np.sort(abs(converted_flows(tmp_path / name, tmp_path))) == pytest.approx(expected, abs=1e-4)


def test_a_ucte_study_speaks_in_the_files_identifiers(tmp_path):
    file = tmp_path / "grid.uct"
    file.write_text(ucte())
    case = ccopf.load_case(file)
    assert converted_flows(case, tmp_path) == pytest.approx(their_flows(make.load(file), case), abs=1e-4)
    assert any("2 unit(s) have a limit of 9,000 MW or more" in text for text in case.warnings)

    study = {
        "generators": pd.DataFrame({"generator": ["FAAAAA11_generator"], "p_max_mw": [200]}),
        "contingencies": pd.DataFrame({"kind": ["branch"], "row": ["FAAAAA11 FBBBBB11 1"]}),
        "branches": pd.DataFrame({"from_bus": ["FBBBBB11"], "to_bus": ["BCCCCC11"], "limit_mw": [600]}),
        "wind": pd.DataFrame({"bus": ["FBBBBB11"], "forecast_mw": [30], "std_mw": [3]}),
    }
    ccopf.solve(file, redispatch_cost=10, samples=0, out=tmp_path / "out", **study)
    result = ccopf.load_result(tmp_path / "out")
    assert result.generators.set_index("id")["p_mw"]["FAAAAA11_generator"] <= 200 + 1e-6
    assert result.buses.set_index("bus")["id"][result.wind["bus"]].tolist() == ["FBBBBB11"]
    assert result.branches.set_index("from_name")["limit_mw"]["FBBBBB11"] == 600
    with pytest.raises(ccopf.InputError, match="did you mean FBBBBB11"):
        ccopf.solve(file, redispatch_cost=10, wind=study["wind"].assign(bus="FBBBB11"))


def test_a_three_winding_transformer_fails_whole():
    case = ccopf.load_case(make.create_micro_grid_be_network())
    outage = pd.DataFrame({"kind": ["branch"], "row": ["BE-TR3_1"]})
    result = ccopf.solve(case, redispatch_cost=1, no_wind=True, contingencies=outage, samples=0)
    assert [case.origins.branches[row] for row in result.model.contingencies.row] == ["transformer BE-TR3_1"] * 3


def test_bad_files_get_one_message(profiles, tmp_path, monkeypatch, capfd):
    equipment = next(name for name in profiles if "_EQ" in name)
    (tmp_path / "secret").write_text("secret")
    entity = f'<!DOCTYPE a [<!ENTITY b SYSTEM "{(tmp_path / "secret").as_uri()}">]><a x="iec.ch/TC57">&b;</a>'
    monkeypatch.setattr("ccopf.files.MAX_UNPACKED_BYTES", 2**20)
    half = zipped({"a.xml": bytes(600_000)})
    for name, data, message in [
        ("a.zip", zipped(profiles)[:-99], "cut off"),
        ("a.zip", zipped(profiles | {equipment: profiles[equipment][:9000]}), r"_EQ.xml is cut off .* line \d+"),
        ("a.zip", zipped({equipment: profiles[equipment]}), "no SSH file"),
        ("a.zip", zipped(profiles | {"more.xml": entity}), "DOCTYPE"),
        ("a.zip", zipped({"one.zip": half, "two.zip": half}), "unpacks to over the limit"),
        ("a.xiidm", entity.encode("utf-16"), "DOCTYPE"),
        ("a.xiidm", b"<a/>", "pypowsybl cannot read it"),
        ("a.uct", ucte().partition(" 10.000 10.0")[0].encode(), "line 13: the file is cut off in its ##L block"),
    ]:
        (tmp_path / name).write_bytes(data)
        with pytest.raises(ccopf.InputError, match=message):
            ccopf.load_case(tmp_path / name)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("suffix", [".uct", ".xiidm"])
def test_a_damaged_file_is_read_or_refused(suffix, tmp_path):
    text = ucte() if suffix == ".uct" else make.create_eurostag_tutorial_example1_network().save_to_string()
    draw, refused = random.Random(1), 0
    for _ in range(25):
        at = draw.randrange(len(text))
        (tmp_path / f"a{suffix}").write_text(text[:at] + draw.choice(["", "0", " ", "-", "x"]) + text[at + 1 :])
        try:
            case = ccopf.load_case(tmp_path / f"a{suffix}")
            assert np.isfinite([case.branches.tap, case.branches.reactance]).all()
        except ccopf.InputError as error:
            refused += 1
            assert "\n" not in str(error)
    assert refused


def test_pypowsybl_is_only_imported_for_its_files(tmp_path):
    (tmp_path / "a.uct").write_text(ucte())
    code = "import sys, ccopf; ccopf.load_case('case5_pjm'); assert 'pypowsybl' not in sys.modules; "
    code += f"sys.modules['pypowsybl'] = None; ccopf.load_case({str(tmp_path / 'a.uct')!r})"
    assert (
        'pip install ".[powsybl]"' in subprocess.run([sys.executable, "-c", code], capture_output=True).stderr.decode()
    )


def test_messages_and_a_series_report_name_the_files_buses_and_units():
    case = ccopf.load_case(make.create_micro_grid_be_network())
    grid = build_grid(case)
    names = [branch_name(grid, at) for at in range(grid.branch_count)]
    assert sum(bool(re.fullmatch(r"transformer BE-TR3_1 \(winding at bus \d+ BE.+\)", name)) for name in names) == 3
    wind = pd.DataFrame({"name": ["w"], "bus": ["BE-Busbar_6"], "forecast_mw": [20], "std_mw": [5]})
    own = ccopf.validate(case, wind=wind, samples=100)
    assert branch_names(own.branches) == names
    assert any(re.search(r"swing bus \d+ BE", text) for text in own.warnings)

    store = pd.DataFrame([{"name": "cell", "bus": "BE-Busbar_6", "power_mw": 5, "energy_mwh": 10}])
    forecasts = pd.DataFrame({"w forecast": [20, 30]})
    series = ccopf.series(case, wind=wind, wind_series=forecasts, storage=store, redispatch_cost=10, samples=0)
    assert {"unit BE-G1", "unit BE-G2"} <= set(supply(series))
    assert generator_names(series.period(1).generators) == ["unit BE-G1", "unit BE-G2", "store cell"]
