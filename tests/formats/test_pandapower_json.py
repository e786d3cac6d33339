"""pandapower's JSON files: their objects, their versions, and what is damaged."""

import json

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl, SplineCharacteristic
from pandapower.control.util.auxiliary import create_q_capability_characteristics_object
from pandapower_grids import substation, two_buses

import ccopf
from ccopf.formats.cases import read_case

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


@pytest.fixture
def read(tmp_path):
    """Reads a network, or the entries of one, from a file."""

    def call(net, **changes):
        content = json.loads(pp.to_json(net))
        content["_object"] |= changes
        (tmp_path / "net.json").write_text(json.dumps(content))
        return read_case(tmp_path / "net.json")

    return call


def test_json_never_imports_or_calls_what_it_names(read, tmp_path, monkeypatch):
    (tmp_path / "named_module.py").write_text("open('executed', 'w')\nclass Thing: pass\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)
    thing = {"_module": "named_module", "_class": "Thing", "_object": "{}"}
    net = two_buses()
    net.bus["note"] = [thing, [thing]]
    case = read(net, extra=thing, std_types={"line": {"mine": thing}})
    assert len(case.buses.number) == 2
    assert not (tmp_path / "executed").exists()
    assert "named_module" not in case.origins.network_json


def test_a_capability_curve_bounds_the_reactive_output_as_in_runopp(read):
    net = two_buses()
    points = {"p_mw": [0.0, 100.0], "q_min_mvar": [-8.0, -4.0], "q_max_mvar": [8.0, 4.0]}
    net["q_capability_curve_table"] = pd.DataFrame({"id_q_capability_curve": 0} | points)
    net.gen["id_q_capability_characteristic"] = pd.array([0], dtype="Int64")
    net.gen[["p_mw", "curve_style"]] = 25.0, "straightLineYValues"
    create_q_capability_characteristics_object(net)
    for case in (read_case(net), read(net)):
        assert (case.generators.q_min[1], case.generators.q_max[1]) == pytest.approx((-7, 7))
        assert "gen 0: as in pandapower's OPF, the reactive limits are the capability curve's" in case.warnings[0]
    pp.runopp(net, numba=False)
    assert net.res_gen.at[0, "q_mvar"] == pytest.approx(7, abs=0.01)
    cost = ccopf.solve(case, no_wind=True, formulation="quadratic", samples=0).cost
    assert cost == pytest.approx(net.res_cost, rel=1e-5)


@pytest.mark.slow
def test_version_2s_tap_dependent_impedance_and_controllers(read):
    net = substation()
    net.trafo = net.trafo.drop(columns="tap_dependency_table")
    curve = SplineCharacteristic(net, [-9, 0, 9], [10, 16, 31])
    net.trafo[["tap_dependent_impedance", "vk_percent_characteristic"]] = True, curve.index
    ConstControl(net, "load", "p_mw", 0)
    cases = read_case(net), read(net), read(net, version="2.14.11", format_version="2.14.0")

    plain = substation()
    plain.trafo["vk_percent"] = float(curve(2))
    for case in cases:
        assert case.branches.reactance == pytest.approx(read_case(plain).branches.reactance, rel=1e-9)
        assert [text.partition(", ")[2][:13] for text in case.warnings] == ["controller 0:"]


def test_a_newer_format_is_read_with_a_warning(read):
    net = two_buses()
    net["electrolyser"] = pd.DataFrame({"bus": [1], "p_mw": [5.0], "in_service": [True]})
    case = read(net, version="9.0.0", format_version="9.0.0")
    assert list(case.buses.load_mw) == [0, 120]
    assert "'9.0.0', is newer" in case.warnings[0]
    assert "electrolyser 0: ccopf does not model" in case.warnings[1]


@pytest.mark.slow
def test_version_1s_columns_in_kilowatts(tmp_path):
    def table(**columns):
        return {name: {str(row): value for row, value in enumerate(values)} for name, values in columns.items()}

    cable = {"length_km": [2], "r_ohm_per_km": [0.1], "x_ohm_per_km": [0.4], "c_nf_per_km": [0], "parallel": [1]}
    content = {
        "version": 1.4,
        "sn_kva": 2000,
        "bus": table(vn_kv=[20, 20], in_service=[True, True]),
        "ext_grid": table(bus=[0], vm_pu=[1], va_degree=[0], in_service=[True]),
        "load": table(bus=[1], p_kw=[1500], q_kvar=[0], scaling=[1], in_service=[True]),
        "line": table(from_bus=[0], to_bus=[1], max_i_ka=[0.2], in_service=[True], **cable),
    }
    (tmp_path / "old.json").write_text(json.dumps(content))
    case = read_case(tmp_path / "old.json")
    assert list(case.buses.load_mw) == [0, 1.5]
    assert case.branches.reactance / case.base_mva == pytest.approx([0.8 / 20**2])


def test_a_damaged_table_is_named(read):
    with pytest.raises(ccopf.InputError, match=r"net\.json: its entry 'load' is not as pandapower writes it"):
        read(two_buses(), load={"_module": "pandas.core.frame", "_class": "DataFrame", "_object": "{cut off"})


def test_the_stored_tables_give_the_same_case_through_pandapowers_own_loader():
    net = substation()
    net.bus["zone"] = [1, 2, 2, 3, None, 3, 3]
    case = read_case(net)
    again = read_case(pp.from_json_string(case.origins.network_json))
    assert dict(zip(case.buses.number, case.buses.zone, strict=True)).items() >= {50: 1, 7: 2, 3: 0}.items()
    for part in ("buses", "generators", "branches", "cost"):
        for name, values in vars(getattr(case, part)).items():
            np.testing.assert_allclose(getattr(getattr(again, part), name), values, rtol=1e-9, err_msg=name)
