"""What is timed. Each function prepares its inputs and returns the work itself."""

import contextlib
import math
import subprocess
import sys
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

import ccopf
from benchmarks import peers
from benchmarks.timing import Work
from ccopf.dc.answer import describe
from ccopf.dc.model.solution import Solution
from ccopf.dc.network import build_dc
from ccopf.dc.solve import attempt
from ccopf.errors import SolverError
from ccopf.formats.cases import find_case
from ccopf.options.declared import Options
from ccopf.options.reading import read_options
from ccopf.solvers.clock import Clock
from ccopf.study.inputs import read_inputs
from ccopf.study.response import count, respond
from ccopf.study.solve import Study, dc_request, optimise
from ccopf.uncertainty.sampling import Samples

PEER_LIMIT = 20.0


def solve(case: str | ccopf.Case, options: dict[str, Any] | None = None) -> Work:
    """From the parsed case to the dispatch with its risks, the system's too, and its prices, or to the diagnosis."""
    case, checked = ccopf.load_case(case) if isinstance(case, str) else case, read_options(options or {})[0]

    def work() -> Any:
        outcome = optimise(Study(read_inputs(case, checked)), checked, Clock())
        diagnosis, figures = outcome.diagnosis, outcome.figures
        risk = max(figures.max_branch_risk or 0, figures.max_generator_risk or 0)
        return diagnosis.cause if diagnosis else outcome.status, figures.cost, outcome.solver, risk

    return work


def dispatch(case: str | ccopf.Case, options: dict[str, Any] | None = None) -> Work:
    """What the peers do: up to the dispatch with each limit's risk and price, or to the proof that there is none."""
    case, checked = ccopf.load_case(case) if isinstance(case, str) else case, read_options(options or {})[0]

    def work() -> str:
        clock = Clock(checked.time_limit or math.inf)
        try:
            answer = attempt(dc_request(Study(read_inputs(case, checked)), checked), clock)
        except SolverError:
            return "failed"
        return describe(answer).solver if isinstance(answer, Solution) else "infeasible"

    return work


def calibrate(name: str, samples: int) -> Work:
    wind = read_inputs(name, Options()).wind
    errors = next(Samples(wind, samples, distribution="student-t").blocks(samples))
    return solve(name, {"errors": pd.DataFrame(errors, columns=list(wind.farms.name)), "calibrate": True})


def sweep(name: str, epsilons: list[float], together: bool) -> Work:
    case = ccopf.load_case(name)
    if together:
        return lambda: list(ccopf.sweep(case, epsilon=epsilons, samples=0).table["cost"])
    return lambda: [ccopf.solve(case, epsilon=epsilon, samples=0).cost for epsilon in epsilons]


def validate(name: str, samples: int, formulation: str = "exact") -> Work:
    result = ccopf.solve(name, formulation=formulation, samples=0)
    inputs = read_inputs(name, Options())
    response, drawn = respond(result, build_dc(inputs.grid)), Samples(inputs.wind, samples)
    return lambda: count([replace(response)], drawn)[0].tallies["branch"].count


def validate_every_branch(name: str, samples: int) -> Work:
    inputs = read_inputs(name, Options())
    network = build_dc(inputs.grid)
    response: Any = respond(ccopf.solve(name, samples=0), network)
    upper, lower = network.upper + inputs.grid.tolerance_mw, network.lower - inputs.grid.tolerance_mw

    def work() -> Any:
        rows, counts = response.sensitivity(np.arange(len(upper))), np.zeros(len(upper), dtype=np.int64)
        for errors in Samples(inputs.wind, samples).blocks(500):
            flows = response.forecast_flows + errors @ rows.T
            counts += ((flows > upper) | (flows < lower)).sum(axis=0)
        return counts

    return work


def textbook(name: str) -> Work:
    case = ccopf.load_case(name)
    wind = read_inputs(case, Options()).wind

    def work() -> float | None:
        import cvxpy

        with contextlib.suppress(cvxpy.SolverError):
            return peers.textbook(case, wind)
        return None

    __import__("cvxpy")
    return work


def plain(name: str, solver: str) -> Work:
    case = ccopf.load_case(name)
    return lambda: peers.plain_dc_opf(case, solver, PEER_LIMIT)


def rundcopp(name: str) -> Work:
    import pandapower

    net = peers.pandapower_net(name)

    def work() -> float | None:
        with contextlib.suppress(pandapower.OPFNotConverged, UserWarning):  # the second: no unit at the reference
            pandapower.rundcopp(net)
            return float(net.res_cost)
        return None

    return work


def runpp(name: str, samples: int) -> Work:
    """A power flow for each of some changes in the loads at the farms' buses, each started from the last."""
    import pandapower

    net, wind = peers.pandapower_net(name), read_inputs(name, Options()).wind
    loads, errors = net.load["p_mw"].nlargest(wind.count), next(Samples(wind, samples).blocks(samples))
    pandapower.runpp(net)

    def work() -> None:
        for error in errors:
            net.load.loc[loads.index, "p_mw"] = loads - error
            pandapower.runpp(net, init="results")

    return work


def pypower_opf(name: str) -> Work:
    from pypower.api import ppoption, runopf

    case = peers.pypower_case(name)
    return lambda: (found := runopf(case, ppoption(VERBOSE=0, OUT_ALL=0)))["success"] and found["f"]


def read(name: str, is_ours: bool) -> Work:
    from matpowercaseframes import CaseFrames

    path = str(find_case(name))
    return lambda: (ccopf.load_case if is_ours else CaseFrames)(path) and None


def command(*arguments: str) -> Work:
    return lambda: subprocess.run([sys.executable, *arguments], check=True, capture_output=True).returncode
