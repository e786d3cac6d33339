"""Files of another kind, and mistyped names, given as a case."""

import gzip
import io
import pickle
import struct
import zipfile
import zlib

import numpy as np
import pytest

import ccopf
from ccopf.formats import cases


def zipped(name):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(name, "text")
    return file.getvalue()


RAW = "0,   100.00, 33, 0, 1, 60.00     / PSS(R)E-33.0\nA title\n\n1,'ONE', 230.0,3\n0 / END OF BUS DATA\n"
NOISE = np.random.default_rng(0).bytes(3000)
FILES = [
    ("grid.m", RAW, "PSS/E"),
    ("grid.mat", RAW, "PSS/E"),
    ("grid.txt", "@!IC,SBASE,REV\n0, 100.00, 35\n", "PSS/E"),
    ("grid.txt", " 0  100.00\nTitle\n\n1 'ONE' 230\n0 / end of bus data\n", "PSS/E"),
    ("grid.json", '{"network": {"caseid": {}}}', "PSS/E"),
    ("grid.sav", NOISE, "PSS/E"),
    ("case9.py", "ppc = {'baseMVA': 100}\n", "Python"),
    ("case9.m", '"""Data."""\nfrom numpy import array\n\ndef case9():\n    return {}\n', "Python"),
    ("net.p", pickle.dumps({}), "pickle"),
    ("grid.pwb", NOISE, "PowerWorld"),
    ("grid.txt", "// Saved\nDATA (Bus, [BusNum, BusName])\n{\n1 One\n}\n", "PowerWorld"),
    ("grid.dgs", "$$General;ID(a:40)\n1;Version;5.0\n", "PowerFactory"),
    ("eq.xml", '<?xml version="1.0"?>\n<rdf:RDF xmlns:cim="http://iec.ch/TC57/2013">', "CIM/XML"),
    ("grid.xml", '<?xml version="1.0"?>\n<network/>'.encode("utf-16"), "XML"),
    ("case9.m", "\n<!DOCTYPE html>\n<html>", "web page"),
    ("grid.xlsx", zipped("xl/workbook.xml"), "spreadsheet"),
    ("grid.zip", zipped("case9.m"), "zip archive"),
    ("case9.m.gz", gzip.compress(b"mpc = 1"), "gzip"),
    ("farms.csv", "bus,forecast_mw\n1,20\n2,30\n", "CSV"),
    ("bus.m", "1\t3\t0\n2\t1\t90\n", "CSV"),
    ("grid.mat", b"MATLAB 7.3 MAT-file" + bytes(600), "v7.3"),
    ("grid.mat", "# Created by Octave 7.3.0\n# name: mpc\n# type: scalar struct\n", "Octave"),
    ("grid.mat", "mpc.baseMVA = 100;\n", "is text"),
    ("grid.json", '{"bus": {"1": {"bus_i": 1}}, "per_unit": true}', "PowerModels"),
    ("ieee14.txt", " 08/19/93 ARCHIVE 100.0\nBUS DATA FOLLOWS   14 ITEMS\n", "IEEE Common"),
    ("grid.m", NOISE, "binary"),
    ("contab.m", "function t = contab\nt = [1 0 3 1 11 1 0];\n", "change table"),
]


@pytest.mark.parametrize(("name", "content", "kind"), FILES, ids=[f"{name}-{kind}" for name, _, kind in FILES])
def test_another_format_is_named(tmp_path, monkeypatch, name, content, kind):
    monkeypatch.chdir(tmp_path)
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    with pytest.raises(ccopf.InputError, match=f"^{name} .*{kind}"):
        ccopf.load_case(name)


@pytest.mark.parametrize("name", ["five.m", "five.txt", "five.raw"])
def test_a_case_that_mentions_other_formats_is_still_a_case(tmp_path, name):
    preface = "% From PSS(R)E: 0 / END OF BUS DATA\n%{\nimport numpy\ndef convert(raw):\n%}\n"
    (tmp_path / name).write_bytes(preface.encode() + cases.find_case("case5_pjm").read_bytes())
    assert ccopf.load_case(tmp_path / name).buses.load_mw.sum() == 1000


def test_a_mat_file_is_refused_on_the_size_that_it_states(tmp_path):
    packed = zlib.compress(struct.pack("<II", 14, 2**31) + bytes(100))
    header = b"MATLAB 5.0".ljust(124) + b"\0\1IM"
    (tmp_path / "big.mat").write_bytes(header + struct.pack("<II", 15, len(packed)) + packed)
    with pytest.raises(ccopf.InputError, match="unpacks to over the limit"):
        ccopf.load_case(tmp_path / "big.mat")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A folder with two files, on a machine that has only the bundled cases."""
    monkeypatch.setattr(cases, "find_spec", lambda package: None)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "grids").mkdir()
    for name in ("Northern.m", "grids/winter_peak.mat"):
        (tmp_path / name).write_text("text")
    if (tmp_path / "NORTHERN.M").exists():
        pytest.skip("this file system ignores letter case")


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("case118", "case118_ieee"),
        ("ieee118", "case118_ieee"),
        ("118", "case118_ieee"),
        ("CASE118_IEEE", "case118_ieee"),
        ("case118-ieee", "case118_ieee"),
        ("case181_ieee", "case118_ieee"),
        ("case118_ieee.m", "case118_ieee"),
        ("northern.m", "Northern.m"),
        ("northern", "Northern.m"),
        ("Nothern.m", "Northern.m"),
        ("grids/winter_peak.m", "grids/winter_peak.mat"),
        ("grids/winter.mat", "grids/winter_peak.mat"),
        ("Grid/wintr_peak.mat", "grids/winter_peak.mat"),
    ],
)
def test_did_you_mean(folder, typed, meant):
    with pytest.raises(ccopf.InputError) as refusal:
        ccopf.load_case(typed)
    assert f"did you mean {meant}?" in str(refusal.value)


@pytest.mark.parametrize("typed", ["zebra", "zebra.m", "nowhere/zebra.m", "", "~nobody_here/a.m", "x" * 300])
def test_no_guess_is_made_from_nothing(folder, typed):
    with pytest.raises(ccopf.InputError) as refusal:
        ccopf.load_case(typed)
    assert "did you mean" not in str(refusal.value)
