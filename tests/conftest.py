import json
import os
from pathlib import Path
from types import SimpleNamespace

import pytest

from ccopf.cli.main import run

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for the processes that tests start, which run side by side


def pytest_addoption(parser):
    parser.addoption("--rts-gmlc", metavar="DIR", help="folder with wind.csv, errors_train.csv and errors_test.csv")


@pytest.fixture
def rts_gmlc(request):
    if not (folder := request.config.getoption("--rts-gmlc")):
        pytest.skip("needs --rts-gmlc DIR")
    return Path(request.config.invocation_params.dir) / folder


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command line in a folder of its own."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        status = run([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err, json=json.loads(out) if out[:1] == "{" else None)

    return call


@pytest.fixture
def no_report(monkeypatch):
    monkeypatch.setattr("ccopf.report.html.reports.report_page", lambda run: "")
