"""Tests a result's dispatch, and the deterministic one beside it, on drawn or replayed errors."""

import logging
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ccopf.digests import fingerprint
from ccopf.errors import InputError
from ccopf.network.grid import build_grid
from ccopf.options.declared import Sampling
from ccopf.results.kinds import BRANCH
from ccopf.results.result import Result, is_ac
from ccopf.study import what_if
from ccopf.study.counted import with_baseline_rates, with_validation
from ccopf.study.draws import TOO_MANY, draw, sized_for
from ccopf.study.response import BASELINE, Network, Response, count, has_baseline, observe, prepare, respond_to
from ccopf.study.traces import recording, trace
from ccopf.tables.sheet import TableSource
from ccopf.uncertainty.sampling import Samples
from ccopf.validation.flows import DcResponse
from ccopf.validation.tally import Counts

log = logging.getLogger(__name__)

KEPT_BASELINES = 16
BaselineCounts = dict[str, Counts]  # for deterministic dispatches, by a digest of all that the counts depend on


def validate(result: Result, network: Network, samples: Samples, baselines: BaselineCounts | None = None) -> Result:
    """The result with this validation in place of any earlier one.

    Args:
        result: a dispatch, or a result without one, which only records the sampling options.
        network: the DC network or the grid, or None to build what is needed.
        samples: from `draw`.
        baselines: give the same one to several calls, and a baseline that they share is counted once.
    """
    samples, warnings = sized_for(result, samples)
    result = _with_sampling(result, samples, warnings)
    if result.status != "optimal" or not samples.count:
        return result

    log.info("validating on %d samples", samples.count)
    network, risk = prepare(result, network), BRANCH.column(result, "risk")
    response = recording(respond_to(result, network, samples), risk)
    if has_baseline(result):
        other = respond_to(result, network, samples, BASELINE)
        counts, other_counts = _count_both(result, response, other, samples, {} if baselines is None else baselines)
        result = with_baseline_rates(result, other_counts, observe(result, other_counts, other))
    else:
        (counts,) = count([response], samples)
    observed = observe(result, counts, response)
    result = with_validation(result, counts, observed, samples)

    traces = trace(response, samples, np.maximum(observed.rates[BRANCH], risk), result.epsilon / 1000)
    return replace(result, model=replace(result.model, traces=traces))


def retest(
    result: Result,
    sampling: Sampling,
    *,
    correlation: "float | TableSource | ArrayLike | None" = None,
    contingencies: "TableSource | None" = None,
    emergency_rating: str | float | None = None,
    epsilon_outage: float | None = None,
) -> tuple[Result, list[str]]:
    """Validate a stored dispatch again. Returns the new result, and warnings that are not yet among its own.

    The options come as `read_options` leaves them: checked, and with numbers as numbers.

    Args:
        result: an optimal one.
        sampling: how many samples, and from where.
        correlation: a number or a matrix to draw under. The stored model keeps its own.
        contingencies: `branches`, `generators`, `all` or a table; by default the result's own, if any.
        emergency_rating: A, B, C or a factor on rateA; by default the result's own limits, or else C.
        epsilon_outage: for each limit after each outage; by default the result's own, or else its ε.
    """
    wind, recorded, warnings = result.model.wind, None, list[str]()
    if correlation is not None:
        if sampling.test_errors is not None:
            raise InputError(
                "--test-errors replays errors and --correlation shapes drawn ones; give only one of the two"
            )
        wind, recorded, warnings = what_if.correlated(wind, correlation)

    grid = build_grid(result.model.case)
    result, outage_warnings = what_if.with_outages(result, grid, contingencies, emergency_rating, epsilon_outage)
    samples, sample_warnings = draw(wind, sampling, is_ac(result), "period" in result.options)
    result = validate(result, grid, samples)
    if result.validation is not None:
        result = replace(result, validation=replace(result.validation, correlation=recorded))
    return result, warnings + outage_warnings + sample_warnings


def _with_sampling(result: Result, samples: Samples, warnings: list[str]) -> Result:
    history = samples.history
    is_seeded = history is None or samples.wind.loads is not None  # the loads' errors are always drawn
    used = {
        "samples": samples.count,
        "seed": samples.seed if is_seeded else None,
        "distribution": None if history else samples.distribution,
        "test_errors": history.source if history else None,
    }
    still_true = [text for text in result.warnings if not text.startswith(TOO_MANY)]
    return replace(result, options=result.options | used, warnings=(*still_true, *warnings))


def _count_both(
    result: Result, response: Response, baseline: Response, samples: Samples, baselines: BaselineCounts
) -> tuple[Counts, Counts]:
    key = _baseline_key(result, baseline, samples)
    if key in baselines:
        return count([response], samples)[0], baselines[key]
    counts, baselines[key] = count([response, baseline], samples)
    if len(baselines) > KEPT_BASELINES:
        del baselines[next(iter(baselines))]
    return counts, baselines[key]


def _baseline_key(result: Result, baseline: Response, samples: Samples) -> str:
    model = result.model
    shared = (model.case, samples, baseline.p_mw, baseline.alpha)
    if isinstance(baseline, DcResponse):
        limits, wind = baseline.emergency_mw, (baseline.error_range, baseline.cap_mw)
        return fingerprint(*shared, baseline.scheduled_mw, *wind, model.contingencies, limits)
    q_mvar = result.generators[f"{BASELINE}q_mvar"].to_numpy(float)
    return fingerprint(*shared, result.options["power_factor"], q_mvar, baseline.start)
