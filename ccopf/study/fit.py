"""How a dispatch fares on the errors that its model was fitted to. That is a check of the fit, not a test."""

from dataclasses import replace

import numpy as np

from ccopf.results.kinds import BRANCH, GENERATOR, ByKind, summary_figures
from ccopf.results.outcome import worst
from ccopf.results.result import Fit, Result, is_ac
from ccopf.study.inputs import Inputs
from ccopf.study.response import Network, count, observe, respond, with_columns, with_limit_columns
from ccopf.uncertainty.binomial import CONFIDENCE, confidence_below
from ccopf.uncertainty.sampling import fitting_samples
from ccopf.validation.flows import DcResponse
from ccopf.validation.judge import promises_of
from ccopf.validation.tally import Counts


def add_fit(result: Result, network: Network, inputs: Inputs) -> Result:
    """With the rates on the fitting data. For a calibrated dispatch those data are the model, so they are its risks."""
    history, is_calibrated = inputs.history, result.options["calibrate"]
    assert history is not None
    epsilon = promises_of(result).epsilon if result.status == "optimal" else result.epsilon
    fit = Fit(history.source, len(history.errors), history.effective_samples(epsilon), inputs.shrinkage)
    if result.status != "optimal":
        return replace(result, fit=fit)

    response = respond(result, network)
    if isinstance(response, DcResponse) and not is_calibrated:
        response = replace(response, outages=None)  # the intact grid shows the tails, at a fraction of the work
    (counts,) = count([response], fitting_samples(inputs.wind, history))
    rates = {kind: rate for kind, rate in observe(result, counts, response).rates.items() if not kind.ac_only}
    result = with_limit_columns(result, {kind: {"fit_violation_rate": rate} for kind, rate in rates.items()})
    fit = replace(
        fit, max_branch_violation_rate=worst(rates[BRANCH]), max_generator_violation_rate=worst(rates[GENERATOR])
    )
    if is_calibrated:
        return _with_confidence(_with_rates_as_risks(result, rates, counts), fit, rates)
    return _with_tails(result, fit, rates)


def _with_tails(result: Result, fit: Fit, rates: ByKind) -> Result:
    highest = 0.0
    for kind, rate in rates.items():
        expected = np.maximum(kind.column(result, "risk"), kind.epsilons(result))
        error = np.sqrt(expected * (1 - expected) / fit.effective_samples)
        highest = max(highest, worst(rate[rate > expected + 2 * error]))
    result = replace(result, fit=replace(fit, heavy_tails=highest > 0))
    if not highest:
        return result
    cure = "a smaller --epsilon, or --calibrate on the DC model," if is_ac(result) else "--calibrate"
    warning = (
        f"{fit.errors}: the tails are heavier than Gaussian: on these very errors a limit fails {highest:.1%} of the "
        f"time; use {cure} to hold epsilon on them"
    )
    return replace(result, warnings=(*result.warnings, warning))


def _with_rates_as_risks(result: Result, rates: ByKind, counts: Counts) -> Result:
    columns = {kind: {"gaussian_risk": kind.column(result, "risk"), "risk": rate} for kind, rate in rates.items()}
    if counts.pairs:
        is_secured = result.outages["status"] == "secured"
        of_outages = np.where(is_secured, counts.pairs.of_outage / counts.samples, np.nan)
        result = with_columns(result, {"outages": {"risk": of_outages}})
    return replace(with_limit_columns(result, columns), **summary_figures("risk", rates))


def _with_confidence(result: Result, fit: Fit, rates: ByKind) -> Result:
    columns, least, doubtful = {}, 1.0, ""
    for kind, rate in rates.items():
        confidence = confidence_below(rate, fit.effective_samples, kind.epsilons(result))
        columns[kind] = {"confidence": confidence}
        if confidence.min(initial=1) < least:
            least = float(confidence.min())
            doubtful = f"{kind.noun} {kind.rows(result)[kind.noun].iloc[confidence.argmin()]}"
            doubtful += " after its worst outage" * kind.after_outage
    result = replace(with_limit_columns(result, columns), fit=replace(fit, confidence=least))
    if least >= CONFIDENCE:
        return result
    warning = (
        f"{fit.errors}: {doubtful} is below epsilon with only {least:.0%} confidence, as a wider margin there is too "
        "dear or impossible; see the column confidence, and give more errors if you can"
    )
    return replace(result, warnings=(*result.warnings, warning))
