"""Whole commands, beside the last release. GEFCOM names the folder gefcom/ that `scripts/season.py` takes, and RTS_GMLC
one that has wind.csv, errors_train.csv and errors_test.csv, as `scripts/calibration.py` takes it.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.grids import SET
from benchmarks.release import RELEASE, ROOT, released
from benchmarks.timing import data_folder, geometric_mean, seconds, table, times

IMPORTS = "import numpy, scipy.sparse.linalg, pandas, highspy"
OUTAGES = ("--contingencies", "branches", "--overload-cost", "1000")
COUNTED = ("any_violation_rate", "max_branch_violation_rate", "max_outage_violation_rate")
STARTS, TURNS = 25, 2


def commands() -> str:
    with released() as old:
        for checkout in (old, ROOT):  # so that no command compiles the package
            subprocess.run([sys.executable, "-m", "compileall", "-q", str(checkout / "ccopf")], check=True)
        parts = [_starting(old), _solving(old), _seasons(old)]
    return "\n\n".join(
        [f"## Whole commands\n\nEach is a process from start to exit, in turns with the release {RELEASE}.", *parts]
    )


def _starting(old: Path) -> str:
    solve = ("-m", "ccopf", "solve", "case118_ieee")
    turns = [(_run(ROOT, "-c", IMPORTS)[0], _run(old, *solve)[0], _run(ROOT, *solve)[0]) for _ in range(STARTS)]
    _, then, now = map(statistics.median, zip(*turns, strict=True))
    # A slow spell of the machine falls on a whole turn, so the ratio is taken within each.
    ratio = statistics.median(now / bare for bare, _, now in turns)
    return (
        f"`ccopf solve case118_ieee` takes {seconds(now)} s, and took {seconds(then)} s. That is **{ratio:.2f}×** an "
        f"import of NumPy, SciPy's sparse solvers, pandas and HiGHS. The target is 1.3×. These are medians of {STARTS} "
        "turns."
    )


def _solving(old: Path) -> str:
    rows, ratios = [], []
    for name in SET:
        turns = [[_ccopf(at, "solve", name, "--out", "result")[0] for at in (old, ROOT)] for _ in range(TURNS)]
        then, now = map(min, zip(*turns, strict=True))
        (slow, before), (quick, _) = (_ccopf(at, "solve", name, *OUTAGES) for at in (old, ROOT))
        # An optimum need not be unique, so the counts are compared on one dispatch: the release's.
        _ccopf(old, "solve", name, *OUTAGES, "--samples", "0", "--out", dispatch := str(old / name))
        was, is_now = before["validation"], _ccopf(ROOT, "validate", dispatch)[1]["validation"]
        apart = max(abs(was[rate] - is_now[rate]) for rate in COUNTED) * was["samples"]
        ratios.append((then / now, slow / quick))
        with_out = seconds(then), seconds(now), times(then / now)
        rows.append((name, *with_out, seconds(slow), seconds(quick), times(slow / quick), round(apart)))
    of_out, of_outages = (f"**{geometric_mean(column):.2f}×**" for column in zip(*ratios, strict=True))
    rows += [
        ("**geometric mean**", "", "", of_out, "", "", of_outages, ""),
        ("target", "", "", "1.7×", "", "", "4×", ""),
    ]
    heading = ["Case", "`--out`, then", "Now", "Speed-up", "Outages, then", "Now", "Speed-up", "Counts differ by"]
    return (
        f"`ccopf solve` with `--out`, at best of {TURNS}; and with `{' '.join(OUTAGES)}`, run once. Both validate on "
        "10,000 samples. Times are seconds. The counts are of the samples that break the worst branch, the worst "
        "limit after an outage and any limit, with both versions testing the release's dispatch.\n\n"
    ) + table(heading, rows)


def _seasons(old: Path) -> str:
    gefcom, rts = data_folder("GEFCOM"), data_folder("RTS_GMLC")
    farms, errors = pd.read_csv(rts / "wind.csv", index_col="name"), pd.read_csv(rts / "errors_test.csv", index_col=0)
    forecast = 0 * errors + farms["forecast_mw"]
    at_means = pd.concat([forecast.add_suffix(" forecast"), (forecast + errors).add_suffix(" actual")], axis=1)
    measured = pd.read_csv(gefcom / "season.csv", index_col=0)
    on_gefcom = "case300_ieee", "--wind", gefcom / "wind.csv", "--errors", gefcom / "history.csv"
    on_rts = "case73_ieee_rts", "--wind", rts / "wind.csv", "--errors", rts / "errors_train.csv"
    studies = [
        ("GEFCom", on_gefcom, measured[:2400], "--learn", 2),
        ("GEFCom", on_gefcom, measured[:96], "--system-epsilon 5%", 5),
        ("RTS-GMLC", on_rts, at_means[:24], "--learn --contingencies all", 5),
    ]
    rows = []
    for title, inputs, hours, options, target in studies:
        hours.to_csv(series := old / "hours.csv")
        arguments = "series", *map(str, inputs), "--wind-series", str(series), *options.split(), "--out", "season"
        (then, before), (now, after) = (_ccopf(at, *arguments) for at in (old, ROOT))
        rates = " / ".join(f"{each['validation']['any_violation_rate']:.2%}" for each in (before, after))
        speed = seconds(then), seconds(now), f"**{then / now:.2f}×**", f"{target}×"
        cost = f"{after['mean_cost'] / before['mean_cost'] - 1:+.4%}"
        rows.append((f"{title}, `{options}`", f"{len(hours):,}", after["least_unsafe_periods"], *speed, cost, rates))
    heading = ["Season", "Hours", "Give way", "Then, s", "Now, s", "Speed-up", "Target", "Cost", "Some limit fails"]
    return (
        "`ccopf series`, run once. GEFCom is the start of [that season](season.md) on case300_ieee. RTS-GMLC is "
        "case73_ieee_rts at the farms' mean forecasts, with [its test errors](calibration.md). The last column is "
        f"then and now.\n\n{table(heading, rows)}"
    )


def _ccopf(checkout: Path, *arguments: str) -> tuple[float, Any]:
    """The seconds that a command takes, and its summary."""
    print(checkout.name, *arguments, file=sys.stderr, flush=True)
    taken, output = _run(checkout, "-m", "ccopf", *arguments, "--json")
    return taken, json.loads(output)


def _run(checkout: Path, *arguments: str) -> tuple[float, bytes]:
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        ended = subprocess.run(
            [sys.executable, *arguments], cwd=folder, env=environment, check=True, capture_output=True
        )
        return time.perf_counter() - start, ended.stdout
