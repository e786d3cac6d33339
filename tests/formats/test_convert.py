"""`ccopf convert`, judged by other programs' power flows."""

import numpy as np
import pytest
from pypower.api import ppoption, rundcpf
from scipy.io import loadmat

import ccopf
from ccopf.cli.main import run
from ccopf.formats.cases import bundled_folder

VALLEY = bundled_folder() / "valley.raw"


def converted_flows(case, folder):
    """PYPOWER's DC power flow on the converted case: the MW into each branch."""
    mpc = loadmat(ccopf.convert(case, folder / "converted.mat", force=True), simplify_cells=True)["mpc"]
    tables = {name: np.atleast_2d(mpc[name]).astype(float) for name in ("bus", "gen", "branch")}
    solved, success = rundcpf({"version": "2", "baseMVA": mpc["baseMVA"], **tables}, ppoption(VERBOSE=0, OUT_ALL=0))
    assert success
    return solved["branch"][:, 13]


@pytest.mark.parametrize("suffix", [".m", ".mat"])
def test_the_dispatch_voltages_and_names_are_kept(tmp_path, suffix):
    source = ccopf.load_case(VALLEY)
    case = ccopf.load_case(ccopf.convert(VALLEY, tmp_path / f"valley{suffix}"))
    for name in ("own_mw", "own_mvar", "own_vm", "p_max", "in_service"):
        assert getattr(case.generators, name).tolist() == getattr(source.generators, name).tolist()
    assert case.buses.own_va_deg[:9].tolist() == source.buses.own_va_deg[:9].tolist()
    assert case.place.bus_name == source.place.bus_name
    assert case.place.generator_name == source.origins.generators


@pytest.mark.parametrize("suffix", [".m", ".mat"])
def test_a_pandapower_network_keeps_its_flows_and_any_name(tmp_path, suffix):
    pp = pytest.importorskip("pandapower")
    net = pytest.importorskip("pandapower.networks").case9()
    net.gen["scaling"] = 0.5
    pp.create_load(net, 4, 20, controllable=True, min_p_mw=0, max_p_mw=30)
    net.bus["name"] = ["O'Hare'}; mpc.baseMVA = 1; % Zürich", *"bcdefghi"]
    pp.rundcpp(net)
    assert converted_flows(net, tmp_path) == pytest.approx(net.res_line["p_from_mw"].to_numpy(), abs=1e-6)
    case = ccopf.load_case(ccopf.convert(net, tmp_path / f"nine{suffix}"))
    assert case.place.bus_name == tuple(net.bus["name"])
    assert case.base_mva == net.sn_mva


def test_a_file_is_replaced_only_by_force(tmp_path, capsys):
    file = tmp_path / "mine.m"
    file.write_text("mine")
    assert run(["convert", str(VALLEY), str(file)]) == 2
    assert file.read_text() == "mine"
    assert run(["convert", str(VALLEY), str(file), "--force"]) == 0
    assert "a three-winding transformer is three rows" in capsys.readouterr().err
    with pytest.raises(ccopf.InputError, match="would be lost"):
        ccopf.export(ccopf.solve("case5_pjm", samples=0), file)
    with pytest.raises(ccopf.InputError, match=r"end it in \.m or \.mat"):
        ccopf.convert(VALLEY, tmp_path / "valley.json")
