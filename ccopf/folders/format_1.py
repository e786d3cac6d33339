"""A result of format 1 has rates but no verdict. This works one out from what its folder holds."""

from dataclasses import replace

import numpy as np

from ccopf.results.kinds import BRANCH, kinds_of
from ccopf.results.result import Result, is_ac
from ccopf.validation import judge, replays
from ccopf.validation.judge import Evidence


def judge_stored(result: Result) -> Result:
    validation = result.validation
    if validation is None or validation.verdict:
        return result
    if validation.test_errors is None:
        evidence = judge.weigh_draws(result, validation.samples)
    elif not validation.out_of_sample:
        evidence = Evidence(validation.effective_samples, judge.FITTING_DATA)
    else:
        evidence = Evidence(validation.effective_samples, judge.TOO_CALM if _were_calm(result) else None)
    # A rate that was cut from a table counts as the worst of its kind.
    rates = {
        kind: np.nan_to_num(
            kind.column(result, "violation_rate"), nan=getattr(validation, f"max_{kind.name}_violation_rate")
        )
        for kind in kinds_of(result)
    }
    return replace(result, validation=judge.with_verdict(validation, rates, judge.promises_of(result), evidence))


def _were_calm(result: Result) -> bool:
    """The errors are gone, but the flows that they caused were kept for the plots."""
    traces = result.model.traces
    if traces is None or traces.active.shape[1] < 2 or "std_mw" not in result.branches or is_ac(result):
        is_uncertain = bool(result.model.wind.source_std_mw.any())
        return is_uncertain and result.validation is not None and result.validation.cost_std == 0
    is_traced = np.isin(result.branches["branch"], traces.branch)
    return replays.is_too_calm(traces.active.std(axis=1), BRANCH.column(result, "std_mw")[is_traced])
