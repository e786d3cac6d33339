"""Writes results/season.md: learning beside three fixed policies, and with bounded wind, on measured errors."""

import argparse
import itertools
import json
import math
import sys
import textwrap
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from benchmarks.timing import table

import ccopf
from ccopf.dc.algorithms.warm import WarmSolver
from ccopf.dc.model.solution import Solution
from ccopf.dc.solve import attempt
from ccopf.options.reading import read_series_options
from ccopf.report.text.phrases import level, money, percent
from ccopf.results.kinds import BRANCH, GENERATOR
from ccopf.solvers.clock import Clock
from ccopf.study.series import outcome
from ccopf.study.series.blocks import BLOCK_PERIODS, SeriesJob, solve_block
from ccopf.study.series.inputs import SeasonInputs, read_season_inputs
from ccopf.study.series.records import Record, join
from ccopf.study.series.scoring import scored

REGIONS = {"gefcom": "GEFCom2014 wind", "ercot": "ERCOT load"}
TARGETS = {0.05: 1.1, 0.01: 1.3}  # for each ε, the most that the worst learned rate may be, in multiples of it
POLICIES = ("learned", "gaussian", "widened", "calibrated")
BOUNDS = ("unbounded", "bounded")  # both learn, and may curtail for free; on the wind alone
PAGE = Path(__file__).parents[1] / "results" / "season.md"
FACTOR_STEP = 0.01
WEEK = 168

TEXT = """# A season on measured errors

Written by `python scripts/season.py DIR`, on case300_ieee. Each policy starts from `history.csv` and dispatches every
hour of the later `season.csv`. The data are not in this repository.

- **GEFCom2014 wind**: the measured output of ten Australian farms, from the Global Energy Forecasting Competition
  2014 (Hong, Pinson, Fan, Zareipour, Troccoli and Hyndman, 2016), against a power curve on its forecast wind speeds.
  **This season guided the design of `--learn`**, with made-up errors, so it is no independent test.
- **ERCOT load**: the day-ahead errors of eight weather zones, from PGscen (Xinshuo Yang, 2021), each written as a
  farm. The constants of `--learn` were fixed before any learning run on this season, in the commit "Learn the errors
  and the margins from the actuals", and have not changed since.

The policies are:

- **Learned**: `ccopf series --errors history.csv --learn`, with its delay of 24 hours.
- **Gaussian**: the same without `--learn`.
- **Widened**: that, with every σ multiplied by the least factor, to 0.01, that keeps the worst rate within ε. The
  factor is found on the season itself, so no operator could know it.
- **Calibrated**: `--calibrate` in each week's first hour, and again whenever those margins admit no dispatch.
- **Unbounded** and **Bounded**: Learned with `--curtail-cost 0`, without and with `--bounded`. What `--bounded` adds to
  `--learn` was chosen on `history.csv` alone.

Costs are mean realised $/h, over the hours in which all in the table have a dispatch. Rates are the worst
limit's, over the hours in which the policy has one.
"""


@dataclass(frozen=True)
class Run:
    realised_cost: list[float]  # of each period; NaN where there is no dispatch
    branch_rate: float
    generator_rate: float
    any_rate: float
    least_unsafe: int
    near_misses: list[int]  # the periods in which a limit fails whose rate is above ε
    factor: float = 1.0
    reserve_mw: tuple[float, float] | None = None  # the mean up, and down

    @property
    def worst_rate(self) -> float:
        return max(self.branch_rate, self.generator_rate)

    @property
    def dispatched(self) -> int:
        return int(np.isfinite(self.realised_cost).sum())


class Alone(SeriesJob):
    """The deterministic dispatch plays no part here."""

    has_baseline = False


def files(folder: Path) -> dict[str, Any]:
    return {"wind": folder / "wind.csv", "errors": folder / "history.csv", "wind_series": folder / "season.csv"}


def read(folder: Path, epsilon: float, **more: bool) -> SeasonInputs:
    options, seasonal, _, seed = read_series_options(files(folder) | {"epsilon": epsilon} | more)
    return read_season_inputs("case300_ieee", options, seasonal, seed)


def summarise(job: SeriesJob, record: Record) -> Run:
    decision, score, violations, limits = record.decision, record.score, record.violations, job.inputs.limits
    tested = int((decision.status == "optimal").sum())
    rates = np.bincount(violations.limit, minlength=limits.count) / tested
    return Run(
        realised_cost=score.realised_cost.tolist(),
        branch_rate=float(rates[limits.of_kind[BRANCH]].max()),
        generator_rate=float(rates[limits.of_kind[GENERATOR]].max()),
        any_rate=float((score.violated_limits > 0).sum() / tested),
        least_unsafe=int((decision.margin_share < 1).sum()),
        near_misses=np.unique(violations.index[(rates > limits.epsilon)[violations.limit]]).tolist(),
    )


def dispatch(inputs: SeasonInputs) -> Run:
    """What `ccopf series` does."""
    job = Alone(inputs)
    starts = range(0, len(inputs.season), BLOCK_PERIODS)
    return summarise(job, join([solve_block(job, start).own for start in starts]))


def with_curtailment(folder: Path, epsilon: float, is_bounded: bool, out: Path | None) -> Run:
    """These runs are long, so they keep their periods in `out`, and go on from there."""
    options = files(folder) | {"epsilon": epsilon, "learn": True, "curtail_cost": 0, "bounded": is_bounded}
    season = ccopf.series("case300_ieee", out=out, **options)
    found, periods = season.validation, season.periods
    assert found is not None
    return Run(
        realised_cost=periods["realised_cost"].tolist(),
        branch_rate=found.max_branch_violation_rate,
        generator_rate=found.max_generator_violation_rate,
        any_rate=found.any_violation_rate,
        least_unsafe=season.least_unsafe_periods,
        near_misses=[],
        reserve_mw=(periods["reserve_up_mw"].mean(), periods["reserve_down_mw"].mean()),
    )


def by_weeks(inputs: SeasonInputs) -> Run:
    """A quicker way for a fixed policy: a week's first margins serve all of it, and no infeasible hour is diagnosed."""
    job, records = Alone(inputs), []
    for index in range(len(inputs.season)):
        if index % WEEK == 0:
            solver, rule = WarmSolver(), None
        period = job.periods.at(index)
        answer = rule and solver.attempt(replace(period.problem, rule=rule), "auto", Clock())
        if answer is None or (inputs.options.calibrate and not isinstance(answer, Solution)):
            answer = attempt(period.request, Clock())
        if isinstance(answer, Solution):
            rule = answer.problem.rule
            records.append(scored(outcome.record_of(answer, period), period, inputs, job.actuals[index]))
        else:
            records.append(outcome.no_dispatch(period, "infeasible"))
    return summarise(job, join(records))


def widened(inputs: SeasonInputs, plain: Run) -> Run:
    """Search on the periods that have failed with less widening, which is quick. Then try the whole season.

    Those periods hold a part of a wider margin's violations, so a factor that fails on them fails on the whole.
    """
    epsilon, wind = inputs.options.epsilon, inputs.base.wind

    def with_steps(steps: int, rows: list[int] | None = None) -> Run:
        factor = 1 + steps * FACTOR_STEP
        base = replace(inputs.base, wind=replace(wind, std_mw=factor * wind.std_mw))
        season = inputs.season.only(np.array(rows)) if rows else inputs.season
        return replace(by_weeks(replace(inputs, base=base, season=season)), factor=factor)

    def may_hold(steps: int, last: Run) -> bool:
        part = with_steps(steps, last.near_misses)
        lost = len(last.near_misses) - part.dispatched
        return part.worst_rate * part.dispatched <= epsilon * (last.dispatched - lost)

    run, steps, stride = plain, 0, 16
    while run.worst_rate > epsilon:
        fails = steps
        while not may_hold(fails + stride, run):
            fails += stride
        steps = fails + stride
        while steps - fails > 1:
            middle = (fails + steps) // 2
            fails, steps = (fails, middle) if may_hold(middle, run) else (middle, steps)
        run, stride = with_steps(steps), 2
        print(f"  × {run.factor:.2f}: {run.worst_rate:.3%}", file=sys.stderr, flush=True)
    return run


def kept_path(keep: Path, region: str, epsilon: float, policy: str) -> Path:
    return keep / f"{region}_{epsilon}_{policy}.json"


def run_policy(folder: Path, epsilon: float, policy: str, keep: Path | None) -> Run:
    """With `keep`, each run is stored there, and is not done again."""
    path = keep and kept_path(keep, folder.name, epsilon, policy)
    if path and path.exists():
        return Run(**json.loads(path.read_text()))
    print(folder.name, epsilon, policy, file=sys.stderr, flush=True)
    policies: dict[str, Callable[[], Run]] = {
        "learned": lambda: dispatch(read(folder, epsilon, learn=True)),
        "gaussian": lambda: dispatch(read(folder, epsilon)),
        "widened": lambda: widened(read(folder, epsilon), run_policy(folder, epsilon, "gaussian", keep)),
        "calibrated": lambda: by_weeks(read(folder, epsilon, calibrate=True)),
        "unbounded": lambda: with_curtailment(folder, epsilon, False, path and path.with_suffix("")),
        "bounded": lambda: with_curtailment(folder, epsilon, True, path and path.with_suffix("")),
    }
    run = policies[policy]()
    if path:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(asdict(run)))
    return run


def section(title: str, epsilon: float, runs: dict[str, Run]) -> str:
    costs = np.array([run.realised_cost for run in runs.values()])
    is_common = np.isfinite(costs).all(axis=0)
    cost = dict(zip(runs, costs[:, is_common].mean(axis=1).tolist(), strict=True))
    rows = [
        [
            policy.capitalize() + f", × {run.factor:.2f}" * (policy == "widened"),
            money(cost[policy]),
            *map(percent, (run.branch_rate, run.generator_rate, run.any_rate)),
            sum(map(math.isnan, run.realised_cost)),
            *(f"{mw:.0f}" for mw in run.reserve_mw or ()),
        ]
        for policy, run in runs.items()
    ]
    learned = runs["bounded" if "bounded" in runs else "learned"]
    multiple = learned.worst_rate / epsilon
    verdict = (
        f"Over {len(is_common):,} hours the worst {'bounded' if 'bounded' in runs else 'learned'} rate is "
        f"{multiple:.2f}ε, which {'meets' if multiple <= TARGETS[epsilon] else '**misses**'} the target of "
        f"{TARGETS[epsilon]}ε. Its margins had to give way in {learned.least_unsafe:,} hours."
    )
    for own, other, name in (("learned", "widened", "widened margin"), ("bounded", "unbounded", "unbounded run")):
        if other in runs:
            saving = cost[other] - cost[own]
            verdict += f" It costs {abs(saving):,.0f} $/h {'less' if saving > 0 else '**more**'} than the {name}."
    heading = ["Policy", "Cost, $/h", "Branch rate", "Generator rate", "Some limit fails", "Hours with no dispatch"]
    if "bounded" in runs:
        heading += ["Mean reserve up, MW", "Down"]
    elif missing := [policy for policy in POLICIES if policy not in runs]:
        verdict += f" **Not run: {' and '.join(missing)}.**"
    return f"## {title}\n\n{table(heading, rows)}\n\n{textwrap.fill(verdict, 120)}\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds gefcom/ and ercot/, each with wind, history and season.csv")
    parser.add_argument("--keep", type=Path, help="a folder that keeps each run, so that a second call resumes")
    parser.add_argument("--so-far", action="store_true", help="after learning, run only what --keep holds already")
    parser.add_argument("--only", choices=("policies", "bounded"), help="leave the other tables as the page has them")
    arguments = parser.parse_args()
    if arguments.so_far and not arguments.keep:
        parser.error("--so-far needs --keep")
    studies = [("policies", region, title, POLICIES) for region, title in REGIONS.items()]
    studies.append(("bounded", "gefcom", f"{REGIONS['gefcom']} with bounds and caps", BOUNDS))
    written = PAGE.read_text(encoding="utf-8").split("\n## ")[1:]
    sections = {text.partition("\n")[0]: f"## {text}" for text in written}
    for (study, region, subject, policies), epsilon in itertools.product(studies, TARGETS):
        if arguments.only not in (None, study):
            continue
        names, title = list(policies), f"{subject}, ε = {level(epsilon)}"
        if arguments.so_far:
            names[1:] = [name for name in names[1:] if kept_path(arguments.keep, region, epsilon, name).exists()]
        if study == "bounded" and names != list(BOUNDS):
            continue
        runs = {name: run_policy(arguments.folder / region, epsilon, name, arguments.keep) for name in names}
        sections[title] = section(title, epsilon, runs)
        PAGE.write_text("\n".join([TEXT, *sections.values()]), encoding="utf-8")


if __name__ == "__main__":
    main()
