"""`ccopf export` and `ccopf cases`."""

import errno
from pathlib import Path

import pytest

import ccopf
from ccopf.folders.contents import write_result


@pytest.fixture
def study(cli):
    result = ccopf.solve("case5_pjm", samples=0)
    write_result(result, Path("study"), report=None)
    return result


@pytest.mark.parametrize("name", ["dispatch.m", "new/dispatch.MAT"])
def test_an_export_replaces_only_what_it_wrote(cli, study, name):
    file = Path(name)
    assert [cli("export", "study", file).status for _ in range(2)] == [0, 0]
    units = ccopf.load_case(file).generators
    assert list(units.p_max[5:]) == list(study.wind["forecast_mw"])

    file.write_bytes(edited := file.read_bytes() + b"\n% mine")
    run = cli("export", "study", file)
    assert (run.status, "--force" in run.err, file.read_bytes()) == (2, True, edited)
    assert cli("export", "study", file, "--force").status == 0
    assert file.read_bytes() != edited


def test_a_pandapower_export_opens_in_pandapower_and_in_ccopf(tmp_path):
    import pandapower
    from pandapower.networks import case9

    result, file = ccopf.solve(case9(), samples=0), tmp_path / "dispatch.json"
    ccopf.export(result, file)
    net = pandapower.from_json(str(ccopf.export(result, file)))
    pandapower.rundcpp(net, numba=False)
    assert list(net.res_line["p_from_mw"]) == pytest.approx(list(result.branches["flow_mw"]), abs=1e-5)
    assert not [text for text in ccopf.load_case(file).warnings if "ccopf" in text.replace(str(file), "")]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("study dispatch.txt", "end it in .m or .mat"),
        ("study dispatch.json", "holds no pandapower network"),
        ("study study/summary.json", "would be lost"),
        (". dispatch.m", "no result folder"),
    ],
)
def test_a_refused_export_writes_nothing(cli, study, arguments, message):
    run = cli("export", *arguments.split())
    assert (run.status, message in run.err, [path.name for path in Path().iterdir()]) == (2, True, ["study"])


def test_a_full_disk_leaves_the_earlier_export(cli, study, monkeypatch):
    earlier, write_bytes = ccopf.export(study, "dispatch.m").read_bytes(), Path.write_bytes

    def write_half(path, data):
        write_bytes(path, data[:100])
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", write_half)
    assert "No space left" in cli("export", "study", "dispatch.m").err
    assert (Path("dispatch.m").read_bytes(), len(list(Path().iterdir()))) == (earlier, 2)


def test_cases_lists_each_name_once_and_they_load(cli):
    listed = cli("cases", "--json").json["cases"]
    names = [case["name"] for case in listed]
    assert names == ccopf.cases() == list(dict.fromkeys(names))
    assert set(names) <= set(cli("cases").out.split())
    for source, name in {case["source"]: case["name"] for case in reversed(listed)}.items():
        assert name in ccopf.load_case(name).name, source
