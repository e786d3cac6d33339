"""This checkout against the last release, through the public API that both have."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

import ccopf
from benchmarks.grids import SET
from benchmarks.season import SEASONS, season_tables
from benchmarks.timing import geometric_mean, seconds, table
from ccopf.uncertainty.wind import DEFAULT_CORRELATION

RELEASE = "dc26f55"
ROOT = Path(__file__).parents[2]
TURNS, SOLVES = 3, 5
SOLVE = f"""
import sys, warnings, ccopf
warnings.simplefilter("ignore")
case = ccopf.load_case(sys.argv[1])
print(min(ccopf.solve(case, samples=0).solve_seconds for _ in range({SOLVES})))
"""
SEASON = f"""
import sys, tempfile, time, warnings, ccopf, pandas
warnings.simplefilter("ignore")
case, (wind, hours, load) = ccopf.load_case(sys.argv[1]), pandas.read_pickle(sys.argv[2])
with tempfile.TemporaryDirectory() as out:
    start = time.perf_counter()
    ccopf.series(case, wind=wind, wind_series=hours, load_series=load, correlation={DEFAULT_CORRELATION}, out=out)
    print(time.perf_counter() - start)
"""


@contextmanager
def released() -> Iterator[Path]:
    """A checkout of the last release."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, check=True, capture_output=True).stdout
        subprocess.run(["tar", "-x"], cwd=folder, input=archive, check=True)
        yield Path(folder)


def release() -> str:
    times = {}
    with released() as old:
        for name in SET:
            turns = [(_time(old, SOLVE, name), _time(ROOT, SOLVE, name)) for _ in range(TURNS)]
            times[name] = tuple(map(min, zip(*turns, strict=True)))
        for name, periods, _ in SEASONS:
            tables = str(old / "season.pickle")
            pd.to_pickle(season_tables(ccopf.load_case(name), periods), tables)
            times[f"{name}, {periods:,} periods"] = _time(old, SEASON, name, tables), _time(ROOT, SEASON, name, tables)
    rows = [(name, seconds(before), seconds(now), f"{now / before:.2f}×") for name, (before, now) in times.items()]
    mean = geometric_mean(now / before for before, now in times.values())
    rows.append(("**geometric mean**", "", "", f"**{mean:.2f}×**"))
    return (
        "## Against the last release\n\n`exact` under the default wind, with the two versions taking turns. A solve's "
        f"time is the best `solve_seconds` of {TURNS * SOLVES}. A season is that of [the table below](#a-season), run "
        "once, with its folder and report.\n\n"
    ) + table(["Case", f"{RELEASE}, s", "Now, s", "Now over then"], rows)


def _time(checkout: Path, program: str, *arguments: str) -> float:
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    command = [sys.executable, "-c", program, *arguments]
    return float(subprocess.run(command, cwd=checkout, env=environment, check=True, capture_output=True).stdout)
