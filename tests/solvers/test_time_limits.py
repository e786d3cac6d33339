"""Each solver is given the time that is left, in the way that it counts time."""

import signal
import threading
import time
from types import SimpleNamespace

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest

import ccopf
from ccopf.pyomo import solve
from ccopf.solvers import ipopt
from ccopf.solvers.highs import IntegerSearch, LinearProgram


def test_highs_gets_the_time_left_and_no_solution_to_complete(monkeypatch):
    runs = []

    class Watched(highspy.Highs):
        def getRunTime(self):
            return 100.0

        def run(self):
            runs.append((self.getOptions().time_limit, self.getSolution().value_valid))
            return super().run()

    monkeypatch.setattr(highspy, "Highs", Watched)
    program, clock = LinearProgram(1e-9, is_scaled=False), SimpleNamespace(remaining=lambda: 15.0)
    columns = program.add_columns(np.array([-3.0, -2.0]), 0, 1)
    program.add_rows(-np.inf, 3, columns[None], np.array([[2.0, 2.0]]))
    found = []
    for is_integer in (False, True, False):
        program.set_integer(columns, is_integer)
        found.append(program.solve(clock).value[1])
    assert found == pytest.approx([0.5, 0, 0.5])
    assert [limit for limit, _ in runs] == [115, 15, 115]
    assert not runs[1][1]


@pytest.mark.parametrize(("version", "option"), [((3, 14, 0), "max_wall_time"), ((3, 11, 9), "max_cpu_time")])
def test_ipopt_counts_wall_time_where_it_can(monkeypatch, version, option):
    cyipopt, limits = pytest.importorskip("cyipopt"), {}
    if version > cyipopt.IPOPT_VERSION:
        pytest.skip("this Ipopt counts no wall time")

    class Hurried(cyipopt.Problem):
        def add_option(self, name, value):
            if name.endswith("_time"):
                limits[name], value = value, 1e-12
            super().add_option(name, value)

    monkeypatch.setattr(ipopt, "load_ipopt", lambda: SimpleNamespace(Problem=Hurried, IPOPT_VERSION=version))
    result = ccopf.solve("case5_pjm", solver="ipopt", time_limit=1000, samples=0)
    assert list(limits) == [option]
    assert limits[option] < 1000
    assert (result.status, "time limit of 1000 s" in result.message) == ("failed", True)


@pytest.mark.parametrize("limit", [0, -1, "soon"])
def test_a_pyomo_solve_refuses_a_limit_that_is_no_time(limit):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 1))
    model.goal = pyo.Objective(expr=model.x)
    with pytest.raises(ccopf.InputError, match="time_limit"):
        solve(model, time_limit=limit)


@pytest.fixture
def taking_ctrl_c():
    """A process that was started in the background ignores it."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def test_a_signal_ends_branch_and_bound(taking_ctrl_c):
    """A market split problem, which would run for the whole of its time limit."""
    weights, program = np.random.default_rng(0).integers(0, 100, (6, 50)) * 1.0, LinearProgram(1e-7, is_scaled=False)
    columns = program.add_columns(np.zeros(50), 0, 1)
    program.add_rows(weights.sum(axis=1) // 2, weights.sum(axis=1) // 2, columns, weights)
    search, threads = IntegerSearch(columns, columns[:0], np.zeros(0), np.zeros(0), 0.0), threading.active_count()
    start, timer = time.monotonic(), threading.Timer(0.5, signal.raise_signal, [signal.SIGINT])
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        program.branch_and_bound(search, 120, lambda objective, bound: None)
    timer.join()
    assert time.monotonic() - start < 60
    assert threading.active_count() == threads
