"""The morning's run: a day added to a year's folder, against that day alone."""

import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import ccopf
from benchmarks.season import season_tables
from benchmarks.timing import seconds, table

CASES, DAYS, HISTORY_DAYS, TARGET, REPEATS = ("case118_ieee", "case300_ieee"), 365, 120, 3.0, 3


def _timed(name: str, folder: Path, hours: pd.DataFrame, load: pd.DataFrame, out: str) -> float:
    """A whole process. The last day has no actuals yet."""
    hours = hours.copy()
    hours.iloc[-24:, hours.columns.str.endswith(" actual")] = np.nan
    hours.to_csv(folder / "hours.csv", index=False)
    load.to_csv(folder / "load.csv", index=False)
    options = "--wind wind.csv --errors history.csv --wind-series hours.csv --load-series load.csv --learn --out"
    command = [sys.executable, "-m", "ccopf", "series", name, *options.split(), out]
    start = time.perf_counter()
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return time.perf_counter() - start


def _row(name: str, folder: Path, days: int) -> list[str]:
    past, count = 24 * HISTORY_DAYS, 24 * (days + 1)
    wind, hours, load = season_tables(ccopf.load_case(name), past + count)
    times = pd.date_range("2030-01-01", periods=past + count, freq="h")
    hours, load = hours.filter(regex="forecast|actual").round(2).assign(time=times), load.assign(time=times)[past:]
    wind.drop(columns="std_mw").to_csv(folder / "wind.csv", index=False)
    hours[:past].to_csv(folder / "history.csv", index=False)
    hours = hours[past:]

    year, added, alone = _timed(name, folder, hours[:-24], load[:-24], "year"), [], []
    for _ in range(REPEATS):
        for out in ("longer", "day"):
            shutil.rmtree(folder / out, ignore_errors=True)
        shutil.copytree(folder / "year", folder / "longer")
        added.append(_timed(name, folder, hours, load, "longer"))
        alone.append(_timed(name, folder, hours[-24:], load[-24:], "day"))
    longer, ratio = ccopf.load_series(folder / "longer"), min(added) / min(alone)
    kept, verdict = f"{longer.resumed_periods:,} of {len(longer.periods):,}", "met" if ratio <= TARGET else "**missed**"
    return [name, kept, *map(seconds, (year, min(added), min(alone))), f"{ratio:.2f}", f"{TARGET:g}, {verdict}"]


def daily(cases: tuple[str, ...] = CASES, days: int = DAYS) -> str:
    rows = []
    for name in cases:
        with tempfile.TemporaryDirectory() as folder:
            rows.append(_row(name, Path(folder), days))
    heading = ["Case", "Periods kept", "The year", "Adding a day", "That day alone", "Ratio", "Target"]
    return (
        "## Every morning\n\n"
        f"`ccopf series --learn` from {HISTORY_DAYS} days of history, as whole processes that read the files and write "
        "the folder with its flows, prices and report. The morning's files add a day of forecasts, and the actuals of "
        f"the day before. Cells are seconds, the best of {REPEATS} but for the year.\n\n"
    ) + table(heading, rows)
