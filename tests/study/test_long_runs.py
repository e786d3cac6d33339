"""Runs that meet each other, are killed, or lose their cluster."""

import os
import subprocess
import sys
import time

import psutil
import pytest

import ccopf
from ccopf.folders.checkpoints import KeptPoints
from ccopf.study.parallel import runners

# Each worker says who it is, and then works for longer than any test.
HOLDER = """
import os, sys, time
from pathlib import Path
from ccopf.folders.staging import locked
from ccopf.study.parallel import runners

def work(folder, task):
    (folder / f"{os.getpid()}.worker").touch()
    time.sleep(600)

with locked(Path(sys.argv[1])):
    list(runners.run(work, Path(sys.argv[1]), [1, 2], jobs=2))
"""


def wait_for(is_done):
    deadline = time.monotonic() + 120
    while not is_done():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def has_ended(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_killed_run_leaves_neither_its_lock_nor_its_workers(tmp_path):
    with subprocess.Popen([sys.executable, "-c", HOLDER, tmp_path], stderr=subprocess.DEVNULL) as holder:
        try:
            wait_for(lambda: len(list(tmp_path.glob("*.worker"))) == 2)
            workers = [psutil.Process(int(path.stem)) for path in tmp_path.glob("*.worker")]
            with pytest.raises(ccopf.InputError, match="in use by another run"):
                ccopf.sweep("case5_pjm", samples=0, out=tmp_path)
            assert not (tmp_path / "sweep.json").exists()
        finally:
            holder.kill()
    wait_for(lambda: all(map(has_ended, workers)))
    assert list(ccopf.sweep("case5_pjm", samples=0, out=tmp_path).table["status"]) == ["optimal"]


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({}, ["3", "3", "3"]),
        ({"OMP_NUM_THREADS": "1"}, ["1", "1", "1"]),
        ({"OMP_NUM_THREADS": "4,2"}, ["4,2", "4", "4"]),
        ({"OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "2"}, ["3", "1", "2"]),
    ],
)
def test_workers_threads_keep_to_the_allowed_cores_and_the_users_settings(monkeypatch, given, expected):
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr("loky.cpu_count", lambda: 6)  # which reads the affinity and the quota
    for name in runners.THREAD_SETTINGS:
        monkeypatch.delenv(name, raising=False)
    for name, value in given.items():
        monkeypatch.setenv(name, value)
    names = ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"]
    found = dict(runners.run(lambda _, name: os.environ[name], None, names, jobs=2))
    assert [found[name] for name in names] == expected


def test_processes_need_no_other_program_and_a_dead_one_loses_only_tasks(monkeypatch):
    monkeypatch.setenv("PATH", "")
    assert sorted(runners.run(pow, 2, [3, 4, 5], jobs=2)) == [(3, 8), (4, 16), (5, 32)]
    answers = dict(runners.run(lambda _, status: os._exit(status), None, [1, 2], jobs=2))
    assert [type(answers[task]) for task in (1, 2)] == [runners.Lost] * 2


@pytest.mark.parametrize(("loss", "message"), [("workers", "lost all its workers"), ("scheduler", "no longer answers")])
def test_a_lost_cluster_ends_in_a_message_and_a_folder_that_resumes(cli, monkeypatch, loss, message):
    import dask
    from distributed import LocalCluster

    arguments = ["sweep", "case5_pjm", "--epsilon", "1%:20%:20", "--samples", "0", "--out", "s", "--json"]
    keep_point = KeptPoints.keep
    settings = {"n_workers": 1, "threads_per_worker": 1, "processes": False, "dashboard_address": None}
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "1s"}),  # or the cluster is slow to close
        LocalCluster(host="127.0.0.1", protocol="tcp://", **settings) as cluster,
        monkeypatch.context() as patch,
    ):

        def keep_and_lose(*point):
            keep_point(*point)
            cluster.sync(cluster.scheduler.close if loss == "scheduler" else cluster.workers[0].close)

        patch.setattr(KeptPoints, "keep", keep_and_lose)
        patch.setattr(runners, "LOST_WORKERS_SECONDS", 0.3)
        patch.setattr(runners, "CONNECT_SECONDS", 2)
        run = cli(*arguments, "--scheduler", cluster.scheduler_address)
    assert (run.status, message in run.err, "again to resume" in run.err) == (4, True, True)
    again = cli(*arguments).json
    assert (again["resumed_points"] > 0, {row["status"] for row in again["points"]}) == (True, {"optimal"})


def change_version(_, task):
    """From here on, the worker stands for one of another version that has joined."""
    ccopf.__version__ = "0.0.1"
    return task


def test_a_dask_worker_of_another_version_solves_nothing(cli, monkeypatch, tmp_path):
    from distributed import LocalCluster

    monkeypatch.setattr(ccopf, "__version__", ccopf.__version__)  # to have it put back
    settings = {"n_workers": 1, "threads_per_worker": 1, "processes": False, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", protocol="tcp://", **settings) as cluster:
        answers = []
        with pytest.raises(runners.ClusterLost, match=r"has ccopf '0\.0\.1'; install"):
            answers.extend(runners.run(change_version, None, [1, 2, 3], scheduler=cluster.scheduler_address))
        assert len(answers) <= 1
        run = cli("sweep", "case5_pjm", "--samples", "0", "--out", "s", "--scheduler", cluster.scheduler_address)
    assert (run.status, "has ccopf '0.0.1'" in run.err) == (2, True)
    assert not list(tmp_path.glob("s/points/*"))


def test_a_release_that_checks_no_version_cannot_run_a_task():
    assert not {"function", "task"} & set(dir(runners.TaskCall(pow, 2)))
