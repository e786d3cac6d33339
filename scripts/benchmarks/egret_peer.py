"""Egret's deterministic unit commitment in HiGHS, on a day in Egret's JSON. It prints its cost, seconds and peak MB.

It imports nothing of ccopf, so that Egret can have an environment of its own.
"""

import json
import logging
import re
import sys
import time
from importlib import metadata
from pathlib import Path

from egret.data.model_data import ModelData
from egret.models.unit_commitment import solve_unit_commitment
from pyomo.contrib.appsi.base import LegacySolverInterface

# Egret expects these of a solver, and Pyomo's link to HiGHS lacks them.
LegacySolverInterface.name, LegacySolverInterface.reset = "highs", lambda solver: None
logging.disable(logging.CRITICAL)
day = ModelData(json.loads(Path(sys.argv[1]).read_text()))
start = time.perf_counter()
options = {"mip_rel_gap": float(sys.argv[2])}
solved = solve_unit_commitment(day, "appsi_highs", solver_tee=False, solver_options=options)
seconds = time.perf_counter() - start
peak = int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 2**10
versions = [metadata.version(name) for name in ("gridx-egret", "highspy")]
print("\n" + json.dumps([solved.data["system"]["total_cost"], seconds, peak, *versions]))
