"""Smooth nonlinear programs, in Ipopt."""

from types import ModuleType

import numpy as np

from ccopf.arrays import Floats
from ccopf.errors import SolverError, require
from ccopf.solvers.clock import Clock

_SUCCESS, _INFEASIBLE = 0, 2
_OUT_OF_TIME = (-4, -5)  # of CPU time, and of wall time


def load_ipopt() -> ModuleType:
    return require("cyipopt", "ipopt", "--solver ipopt")


def solve_nlp(
    callbacks: object, start: Floats, box: Floats, lower: Floats, upper: Floats, clock: Clock
) -> tuple[Floats, Floats] | None:
    """The optimum and its multipliers, or None if Ipopt finds the constraints infeasible."""
    cyipopt = load_ipopt()
    # CPU time runs slow on a busy machine, and fast beside other threads. Older releases of Ipopt know no other.
    time_limit = "max_wall_time" if cyipopt.IPOPT_VERSION >= (3, 14) else "max_cpu_time"
    for strategy in ("adaptive", "monotone"):
        program = cyipopt.Problem(len(start), len(lower), callbacks, box[0], box[1], lower, upper)
        options = {
            "sb": "yes",
            "print_level": 0,
            "option_file_name": "",  # or an ipopt.opt in the working folder would change the result
            "mu_strategy": strategy,
            "tol": 1e-8,
            "constr_viol_tol": 1e-8,
            "compl_inf_tol": 1e-8,
            "bound_relax_factor": 0.0,
            "acceptable_iter": 0,
            "max_iter": 500,
            time_limit: min(clock.remaining(), 1e9),
        }
        for name, value in options.items():
            program.add_option(name, value)
        point, info = program.solve(start)
        if info["status"] == _SUCCESS:
            return point, np.asarray(info["mult_g"])
        if info["status"] == _INFEASIBLE:
            return None
        if info["status"] in _OUT_OF_TIME:
            raise clock.expired()
    raise SolverError(f"Ipopt stopped: {info['status_msg'].decode().partition('.')[0]}")
