"""A sweep from start to end: what its points share, and the solving of each."""

import os
from dataclasses import dataclass, replace
from typing import Any

from ccopf.digests import fingerprint
from ccopf.errors import InputError
from ccopf.formats.cases import CaseSource, read_case
from ccopf.options.declared import DECLARED, Running
from ccopf.options.lists import LISTED, Plan, SweepPoint
from ccopf.results.outcome import Outcome
from ccopf.results.result import Result
from ccopf.results.sweep import Sweep, tabulate
from ccopf.study.assembly import build_result
from ccopf.study.inputs import Inputs, read_inputs
from ccopf.study.parallel.resuming import Store, Work, run_resumable
from ccopf.study.solve import Study, solve
from ccopf.study.validate import draw
from ccopf.uncertainty.sampling import Samples
from ccopf.version import __version__

# The wind stands for the options that made it, and a time limit changes no answer.
_NOT_IN_KEY = ("correlation", "farms", "wind_share", "wind_std", "time_limit", "column", *LISTED)


@dataclass(frozen=True, eq=False)
class Variant:
    """The inputs at one combination of the varied options."""

    inputs: Inputs
    dc_samples: Samples
    ac_samples: Samples  # of the same stream; by default fewer, as each costs a power flow


@dataclass(eq=False)
class SweepJob:
    variants: dict[str, Variant]
    study: Study | None = None  # a worker's last, with its factorisation and its monitored branches


def prepare(source: CaseSource, plan: Plan) -> tuple[SweepJob, str, dict[str, str]]:
    """Reads the inputs of every variant, so that bad input stops a sweep before it starts.

    Also gives the digest of what all points share, and of each variant. Where both agree, a point can be resumed.
    """
    case = read_case(source)
    name = os.fspath(source) if isinstance(source, str | os.PathLike) else case.name
    variants = {}
    for point in plan.points:
        if point.variant not in variants:
            inputs = read_inputs(case, point.options)
            variants[point.variant] = _variant(replace(inputs, record=inputs.record | {"case": name}), point)
    shared = fingerprint((__version__, case, plan.varied, _fixed_options(plan)), with_names=True)
    keys = {label: fingerprint(variant, with_names=True) for label, variant in variants.items()}
    return SweepJob(variants), shared, keys


def run_sweep(job: SweepJob, plan: Plan, running: Running, store: Store | None) -> Sweep:
    done: dict[SweepPoint, Result] = {}

    def take(point: SweepPoint, result: Result, is_resumed: bool) -> None:
        done[point] = result

    work = Work("sweep", "points", dict.fromkeys(plan.points, 1), job, solve_point, take, failed_point)
    resumed = run_resumable(work, running, store)
    labels = [point.label for point in plan.points]
    return tabulate(labels, [done[point] for point in plan.points], resumed, plan.varied)


def solve_point(job: SweepJob, point: SweepPoint) -> Result:
    variant = job.variants[point.variant]
    if job.study is None or job.study.inputs is not variant.inputs:
        job.study = Study(variant.inputs)
    try:
        return solve(job.study, point.options, variant.ac_samples if point.options.is_ac else variant.dc_samples)
    except InputError as error:
        if not point.options.calibrate:
            raise
        return failed_point(job, point, str(error))  # too few errors for this ε need not be too few for the next


def failed_point(job: SweepJob, point: SweepPoint, message: str) -> Result:
    outcome = Outcome("failed", point.options.solver, 0.0, message=message)
    return build_result(job.variants[point.variant].inputs, point.options, outcome)


def _variant(inputs: Inputs, point: SweepPoint) -> Variant:
    dc_samples, warnings = draw(inputs.wind, point.sampling, on_ac=False)
    ac_samples = dc_samples if dc_samples.history else draw(inputs.wind, point.sampling, on_ac=True)[0]
    return Variant(replace(inputs, warnings=(*inputs.warnings, *warnings)), dc_samples, ac_samples)


def _fixed_options(plan: Plan) -> list[tuple[str, Any]]:
    """The options that all points have. A table counts by its figures, which are among the inputs."""
    radii = (point.options.robust_radius for point in plan.points)  # only some formulations have one
    values = vars(plan.points[0].options) | {"robust_radius": next(filter(None, radii), "2")}
    left_out = (*_NOT_IN_KEY, *plan.varied)
    return [
        (name, value is not None if "FILE" in DECLARED[name].kind.placeholder else value)
        for name, value in values.items()
        if name not in left_out
    ]
