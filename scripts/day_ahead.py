"""Writes results/day-ahead.md: four weeks of RTS-GMLC, each day committed ahead and tested on its real wind."""

import argparse
import datetime
import warnings
from pathlib import Path
from typing import Any

import pandas as pd
from benchmarks.timing import table

import ccopf
from ccopf.cli.progress import showing_progress
from ccopf.errors import InputError
from ccopf.results.series import Series, SeriesBaseline

ROOT = Path(__file__).parents[1]
WEEKS = ("04-05", "07-05", "10-05", "12-05")  # their first days, in 2020
EPSILON, MOST_SHED_MWH = 0.05, 100
CHANCE, RESERVE_RULE = "chance-constrained", "reserve-rule"
# At an ε of 50% a line keeps no margin: only its median flow is within its rating.
POLICIES: dict[str, dict[str, Any]] = {CHANCE: {}, RESERVE_RULE: {"epsilon": 0.5, "epsilon_gen": EPSILON}}
HEADING = ["Schedule", "Cost, $", "Starts", "Curtailed, MWh", "Shed, MWh", "Hours with no dispatch"]
HEADING += ["Hours in which a limit fails", "Worst line", "Worst unit or store", "Worst ramp", "Worst energy"]

TEXT = """# The day ahead on RTS-GMLC

Written by `python scripts/day_ahead.py DIR`. The data are those of the Reliability Test System of the Grid
Modernization Laboratory Consortium (DOE/NREL/Alliance), and are not in this repository. `DIR/published/` has its case
and its series unchanged. `DIR/operation/` restates its `gen.csv` and `storage.csv` as ccopf's tables: the solar thermal
plant and the condensers are off, and hydro and solar may give anything up to their series.

Each week is one `ccopf series` with `--commit --storage --bounded --learn --curtail-cost 0 --shed-cost 10000`, at
ε = 5%. It learns from the year before its first day, plans 36 hours and keeps 24.

- **Chance-constrained** is that schedule.
- **Reserve rule** keeps the same margins on units, ramps and the store, but none on the lines (`--epsilon 50%
  --epsilon-gen 5%`).
- **Deterministic** keeps no margins. The units that run respond in proportion to their ranges.

Costs are the expected ones, with starts and shedding, over the hours with a dispatch. Curtailment is expected too.
The worst limit of each kind is given by the share of the hours in which the real wind broke it.
"""


def run_week(data: Path, folder: Path, week: str, days: int, options: dict[str, Any]) -> None:
    first = datetime.date.fromisoformat(f"2020-{week}")
    published, operation = data / "published", data / "operation"
    ccopf.series(
        published / "RTS_GMLC.m",
        wind=operation / "wind.csv",
        generators=operation / "generators.csv",
        storage=operation / "storage.csv",
        wind_series=published / "DAY_AHEAD_wind.csv",
        wind_actuals=published / "REAL_TIME_wind.csv",
        load_series=published / "DAY_AHEAD_regional_Load.csv",
        generator_series=[published / f"DAY_AHEAD_{kind}.csv" for kind in ("pv", "rtpv", "hydro")],
        periods=f"{first}:{first + datetime.timedelta(days=days - 1)}",
        commit=True,
        bounded=True,
        learn=True,
        curtail_cost=0,
        shed_cost=10_000,
        out=folder,
        **options,
    )


def row(name: str, run: Series | SeriesBaseline, hours: int) -> list[str]:
    found = run.validation
    cells = [f"{figure or 0:,.0f}" for figure in (run.total_cost, run.starts, run.curtailed_mwh, run.shed_mwh)]
    rates = [getattr(found, f"max_{kind}_violation_rate", None) for kind in ("branch", "generator", "ramp", "energy")]
    failures = round(found.any_violation_rate * found.samples) if found else "–"
    shown = ["–" if rate is None else f"{rate:.1%}" for rate in rates]
    return [name, *cells, str(hours - run.optimal_periods), str(failures), *shown]


def section(week: str, runs: dict[str, Series]) -> str:
    title = f"## From {pd.Timestamp(f'2020-{week}'):%-d %B}"
    if CHANCE not in runs:
        return f"{title}\n\n**Not run.**\n"
    own = runs[CHANCE]
    hours, verdict = len(own.periods), own.validation.verdict if own.validation else "not tested"
    rows = [row("Chance-constrained", own, hours)]
    if RESERVE_RULE in runs and len(runs[RESERVE_RULE].periods) == hours:
        rows.append(row("Reserve rule", runs[RESERVE_RULE], hours))
    else:
        rows.append(["Reserve rule (**not run**)", *["–"] * (len(HEADING) - 1)])
    if own.baseline:
        rows.append(row("Deterministic", own.baseline, hours))
    checks = {
        "every hour has a dispatch": own.optimal_periods == hours,
        f"under {MOST_SHED_MWH} MWh is shed": (own.shed_mwh or 0) < MOST_SHED_MWH,
        "the verdict is not `failed`": verdict != "failed",
    }
    missed = [target for target, is_met in checks.items() if not is_met]
    stopped = [f"{name} {_stopping(runs[name])}" for name in POLICIES if name in runs]
    lines = [
        f"Over {hours} hours the verdict is `{verdict}`. {own.least_unsafe_periods} have the least unsafe schedule.",
        f"The worst gaps are: {'; '.join(stopped)}.",
        f"**It misses the target that {' and that '.join(missed)}.**" if missed else f"Met: {'; '.join(checks)}.",
    ]
    return f"{title}\n\n{table(HEADING, rows)}\n\n" + "\n".join(lines) + "\n"


def _stopping(run: Series) -> str:
    time_limit = f" --time-limit {run.options['time_limit']:g}" if run.options["time_limit"] else ""
    return f"{run.gap or 0:.2%}, with `--mip-gap {run.options['mip_gap']:.1%}{time_limit}`"


def finished_runs(keep: Path, week: str) -> dict[str, Series]:
    runs = {}
    for policy in POLICIES:
        try:
            runs[policy] = ccopf.load_series(keep / f"{week}-{policy}")
        except InputError:
            continue
    return runs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds published/ and operation/")
    parser.add_argument("--keep", type=Path, default=ROOT / "build/day-ahead", help="a second call resumes from here")
    parser.add_argument("--week", action="append", choices=WEEKS, help="run only this one; may be repeated")
    parser.add_argument("--policy", action="append", choices=POLICIES, help="run only this one")
    parser.add_argument("--days", type=int, default=7, help="of each week; a later call may ask for more")
    parser.add_argument("--mip-gap", help="as for ccopf series")
    parser.add_argument("--time-limit", help="seconds for each plan")
    parser.add_argument("--so-far", action="store_true", help="run nothing, and write the page from what is kept")
    parser.add_argument("--page", type=Path, default=ROOT / "results/day-ahead.md")
    given = parser.parse_args()
    warnings.simplefilter("ignore", ccopf.InputWarning)  # each folder's report has them
    given.keep.mkdir(parents=True, exist_ok=True)
    stopping = {"mip_gap": given.mip_gap, "time_limit": given.time_limit}
    for policy in () if given.so_far else given.policy or POLICIES:
        for week in given.week or WEEKS:
            with showing_progress():
                run_week(given.folder, given.keep / f"{week}-{policy}", week, given.days, POLICIES[policy] | stopping)
    sections = [section(week, finished_runs(given.keep, week)) for week in WEEKS]
    given.page.write_text("\n".join([TEXT, *sections]), encoding="utf-8")


if __name__ == "__main__":
    main()
