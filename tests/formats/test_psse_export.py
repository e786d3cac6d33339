"""A dispatch put back into the user's PSS/E file."""

import numpy as np
import pytest
from psse_grids import COSTS, WIND, own_flows, with_everything, with_links, written
from raw_files import grid_of, raw_text, valley

import ccopf
from ccopf.ac.physics.network import build_ac
from ccopf.formats.psse.raw import split_fields
from ccopf.network.grid import build_grid


def solved(path, **options):
    return ccopf.solve(path, **{"generators": COSTS, "wind": WIND, "samples": 0} | options)


def assert_same_flows(result, path, tolerance=1e-4):
    flows, mismatch = own_flows(ccopf.load_case(path))
    assert flows == pytest.approx(result.branches.set_index("branch")["flow_mw"].to_dict(), abs=tolerance)
    assert mismatch == pytest.approx(0, abs=tolerance)


@pytest.mark.parametrize("version", [30, 33, 34, 35, "x"])
def test_the_export_of_a_folder_gives_its_flows(tmp_path, version):
    source = written(tmp_path, with_everything(), version)
    opened = {"from_bus": [101, 201], "to_bus": [104, 104], "circuit": ["2", "T1"], "status": [0, 0]}
    result = solved(source, branches=opened, load_scale=1.6, shed_cost=60, out=tmp_path / "out")
    assert result.shed_mw > 1
    source.unlink()
    assert_same_flows(result, ccopf.export(tmp_path / "out", source))


def test_nothing_but_the_dispatch_changes(tmp_path):
    source = tmp_path / "grid.raw"
    text = raw_text(valley()).replace("LAKE", "LAC LÉMAN").replace("\n   102,'H1'", " / a remark\n   102,'H1'")
    source.write_bytes(text.replace("\n", "\r\n").encode("cp1252"))
    result = solved(source, wind={"bus": [102], "id": ["H1"], "forecast_mw": [200], "std_mw": [20]})
    path = ccopf.export(result, tmp_path / "new.raw")
    assert_same_flows(result, path)
    old, new = (file.read_bytes().decode("cp1252").split("\n") for file in (source, path))
    changed = [pair for pair in zip(old, new, strict=True) if pair[0] != pair[1]]
    assert len(changed) == 5
    for pair in changed:
        before, after = (line[: split_fields(line)[2][1]] + line[split_fields(line)[2][2] :] for line in pair)
        assert before == after
    with pytest.raises(ccopf.InputError, match="exists, so it would be lost"):
        ccopf.export(result, source)


def test_a_short_record_gets_the_fields_that_it_lacks(tmp_path):
    grid = valley()
    grid["generator"] += ["203 '7' / no figures", "203,'8',"]
    units = {"bus": [*COSTS["bus"], 203, 203], "id": [*COSTS["id"], "7", "8"], "cost_linear": [20, 24, 5, 70, 40, 1, 1]}
    units |= {"status": [1] * 6 + [0], "p_min_mw": [0] * 7, "p_max_mw": [300] * 5 + [50] * 2}
    result = solved(written(tmp_path, grid), generators=units)
    with pytest.warns(ccopf.InputWarning, match="limits and ratings stay the file's own"):
        path = ccopf.export(result, tmp_path / "new.raw")
    assert_same_flows(result, path)
    assert ccopf.load_case(path).generators.in_service[5:7].tolist() == [True, False]


def test_dispatched_links(tmp_path):
    result = solved(written(tmp_path, with_links()), dc_lines=True, rating_scale=0.6)
    assert result.dc_lines["element"].tolist() == ["DC line POLE 1", "VSC line CABLE"]
    assert abs(result.dc_lines["flow_mw"][1] - 40.3) > 1
    assert_same_flows(result, ccopf.export(result, tmp_path / "new.raw"), tolerance=0.03)


def test_a_period_of_a_series(tmp_path):
    wind = {"ridge forecast": [60, 10], "plains forecast": [40, 90]}
    loads, units = {"202": [110, 60], "301": [0, 15]}, {"101 2 status": [1, 0], "unit H1 at bus 102 p_max": [300, 250]}
    source, given = written(tmp_path, with_links()), {"wind_series": wind, "load_series": loads, "generators": COSTS}
    series = ccopf.series(source, wind=WIND, generator_series=units, out=tmp_path / "out", **given)
    result = series.period(2)
    assert result.generators.set_index("id")["p_mw"]["H1"] == pytest.approx(250)
    assert len(result.generators) == 4
    assert_same_flows(result, ccopf.export(tmp_path / "out", tmp_path / "new.raw", period=2))


def test_a_committed_period_with_a_store(tmp_path):
    wind = {"ridge forecast": [60, 10], "plains forecast": [40, 70]}
    store = {"name": ["B"], "bus": [202], "power_mw": [20], "energy_mwh": [40]}
    source = written(tmp_path, valley())
    series = ccopf.series(source, wind=WIND, wind_series=wind, generators=COSTS, commit=True, storage=store)
    path = ccopf.export(series, tmp_path / "new.raw", period=2)
    assert_same_flows(series.period(2), path)
    case = ccopf.load_case(path)
    assert case.origins.generators[-1] == "unit W1 at bus 202"
    assert not case.generators.in_service[3]


def test_an_ac_dispatch_balances_with_its_voltages(tmp_path):
    grid = valley()
    grid["acline"][0] |= {"gi": 0.01, "bj": -0.3}
    result = solved(written(tmp_path, grid), formulation="quadratic", out=tmp_path / "out")
    grid = build_grid(ccopf.load_case(ccopf.export(tmp_path / "out", tmp_path / "new.raw")))
    network, units = build_ac(grid), grid.generators
    voltage = (result.buses["vm_pu"] * np.exp(1j * np.radians(result.buses["va_deg"]))).to_numpy()
    generation = grid.placement(grid.generator_bus) @ (units.own_mw + 1j * units.own_mvar)
    assert 100 * (network.buses.power(voltage) + network.load) == pytest.approx(generation, abs=1e-3)
    assert units.own_vm[:5] == pytest.approx(np.abs(voltage[grid.generator_bus[:5]]), abs=1e-6)


def test_pypowsybl_finds_the_same_flows(tmp_path):
    pypowsybl = pytest.importorskip("pypowsybl")
    grid = valley()
    grid["transformer"][0] |= {"windv1": 1.03, "windv2": 0.98}
    grid["transformer"][1] |= {"ang1": 2.0, "windv1": 0.97}
    result = solved(written(tmp_path, grid), contingencies="branches", load_scale=1.05)
    network = pypowsybl.network.load(ccopf.export(result, tmp_path / "new.raw"))
    pypowsybl.loadflow.run_dc(network, pypowsybl.loadflow.Parameters(distributed_slack=False))
    three, two = network.get_3_windings_transformers(), network.get_2_windings_transformers()
    flows = [*network.get_lines()["p1"], *three[["p1", "p2", "p3"]].iloc[0], *two["p1"]]
    assert flows == pytest.approx(result.branches["flow_mw"].tolist(), abs=0.01)


@pytest.mark.parametrize(
    ("version", "name", "message"), [(None, "a.raw", "came as MATPOWER"), (33, "a.rawx", "in .raw$")]
)
def test_the_export_needs_the_case_in_that_format(tmp_path, version, name, message):
    costs = {"generator": [1, 2, 3, 4, 5], "cost_linear": [1, 2, 3, 4, 5]}
    case = written(tmp_path, grid_of(ccopf.load_case("case5_pjm")), version) if version else "case5_pjm"
    with pytest.raises(ccopf.InputError, match=message):
        ccopf.export(ccopf.solve(case, generators=costs, samples=0), tmp_path / name)
    assert not (tmp_path / name).exists()
