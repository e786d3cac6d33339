"""The benchmark's tables on outages."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

import ccopf
from benchmarks import work
from benchmarks.grids import buses, pglib
from benchmarks.timing import Measured, cell, measure, table, times
from ccopf.dc.network import build_dc
from ccopf.network.contingencies import find_outages
from ccopf.network.grid import build_grid
from ccopf.tables.contingencies import read_contingencies

PRICED = {"contingencies": "branches", "overload_cost": 1000}
PEER_SECONDS, PEER_MEGABYTES = 300, 16_000
PEER_BUSES = 1_951  # beyond it, each grid takes PyPSA minutes


def outages() -> str:
    found = {name: measure(work.solve, name, PRICED, repeats=1) for name in pglib(most=13_659)}
    rows = []
    for name, run in found.items():
        if name in ("case2869_pegase", "case13659_pegase") or run.seconds > 5 or run.value[0] != "optimal":
            intact = measure(work.solve, name)
            rows.append((name, run.value[0], cell(run), intact.value[0], times(run.seconds / intact.seconds)))
    optimal = sum(run.value[0] == "optimal" for run in found.values())
    total = sum(run.seconds for run in found.values())
    return (
        "## Outages\n\n`exact` under the default wind, with every branch outage and `--overload-cost 1000`, run once. "
        f"Of the {len(found)} typical PGLib cases up to 13,659 buses, {optimal} end optimal, in {total:.0f} s in all. "
        "The price widens only emergency ratings, so a case whose intact grid has no dispatch gets a diagnosis. These "
        "are two pegase cases, and all that have no dispatch or take over 5 s:\n\n"
    ) + table(["Case", "Ends", "Seconds (peak MB)", "Intact, it ends", "Against intact"], rows)


def pypsa() -> str:
    rows, version = [], ""
    for name in (name for name in pglib(most=PEER_BUSES) if buses(name) >= 500):
        ours, peer = measure(work.solve, name, PRICED), _run_pypsa(name)
        if peer is None:
            rows.append((name, cell(ours), "does not finish", "", ""))
        else:
            ending, version = peer.value
            ratios = times(peer.seconds / ours.seconds), times(peer.megabytes / ours.megabytes)
            rows.append((name, cell(ours), f"{cell(peer)}, {ending}", *ratios))
    return _beside_pypsa(rows, version)


def _beside_pypsa(rows: list[tuple[str, ...]], version: str) -> str:
    return (
        f"## Outages, beside PyPSA\n\nccopf as above, with wind. PyPSA {version} solves its security-constrained OPF "
        "once in HiGHS, with no wind and linear costs. It has no price for overloads, so it mostly ends by finding "
        f"that no dispatch exists. It is stopped at {PEER_SECONDS} s or {PEER_MEGABYTES:,} MB, and larger grids than "
        "these were not tried. Cells are seconds (peak MB), and each ratio is PyPSA's figure over ccopf's.\n\n"
    ) + table(["Case", "ccopf", "PyPSA", "Time", "Memory"], rows)


def _run_pypsa(name: str) -> Measured | None:
    """In the Python that the variable PYPSA_PYTHON names."""
    with tempfile.TemporaryDirectory() as folder:
        _save_grid(name, arrays := Path(folder, "grid.npz"))
        peer = Path(__file__).with_name("pypsa_peer.py")
        with (log := Path(folder, "log")).open("w") as output:
            command = [os.environ.get("PYPSA_PYTHON", sys.executable), "-I", str(peer), str(arrays)]
            process = psutil.Popen(
                command, stdout=output, stderr=subprocess.STDOUT, env=os.environ | {"TMPDIR": folder}
            )
            deadline = time.monotonic() + PEER_SECONDS
            while process.poll() is None:
                if time.monotonic() > deadline or process.memory_info().rss > PEER_MEGABYTES * 2**20:
                    process.kill()
                    process.wait()
                    return None
                time.sleep(0.1)
        text = log.read_text()
    if process.returncode:
        raise RuntimeError(f"PyPSA failed on {name}; does PYPSA_PYTHON name a Python that has it?\n{text[-2000:]}")
    ending, taken, megabytes, version = json.loads(text.splitlines()[-1])
    return Measured(taken, megabytes, (ending, version))


def _save_grid(name: str, path: Path) -> None:
    case = ccopf.load_case(name)
    grid = build_grid(case)
    listed = find_outages(grid, read_contingencies("branches", case)[0])
    np.savez(
        path,
        demand=grid.buses.load_mw + grid.buses.shunt_mw,
        from_bus=grid.from_bus,
        to_bus=grid.to_bus,
        reactance=case.base_mva / build_dc(grid).susceptance,  # which also gives an ideal link a reactance
        rating=np.minimum(grid.branches.rating_mva, 1e6),
        generator_bus=grid.generator_bus,
        p_min=grid.generators.p_min,
        p_max=grid.generators.p_max,
        price=grid.cost().linear,
        outages=listed.branches[listed.is_held].indices,
    )


def real_study() -> str:
    name = "case9241_pegase"
    plain = measure(work.solve, name)
    rows = [("The default wind alone", cell(plain), "")]
    for title, options in (("`--load-std 0.02`", {"load_std": 0.02}), ("`--shed-cost 1000`", {"shed_cost": 1000})):
        run = measure(work.solve, name, options)
        rows.append((title, cell(run), times(run.seconds / plain.seconds)))
    loads = np.count_nonzero(ccopf.load_case(name).buses.load_mw)
    text = f"## Uncertain loads and shedding\n\nOn {name}, which has {loads:,} loads.\n\n"
    return text + table(["Study", "Seconds (peak MB)", "Against the first"], rows)
