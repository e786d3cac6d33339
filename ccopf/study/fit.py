"""How a dispatch fares on the errors that its model was fitted to. That is a check of the fit, not a test."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from ccopf.arrays import Floats
from ccopf.results.kinds import BRANCH, GENERATOR, INTERFACE, LimitKind
from ccopf.results.outcome import Columns, worst
from ccopf.results.result import Fit, Result, is_ac
from ccopf.study.inputs import Inputs
from ccopf.study.judging import promises_of
from ccopf.study.response import Network, count, rates_of, respond, with_columns
from ccopf.uncertainty.binomial import CONFIDENCE
from ccopf.uncertainty.sampling import fitting_samples
from ccopf.validation.binomial import confidence_below
from ccopf.validation.flows import DcResponse
from ccopf.validation.tally import Counts

Rates = dict[LimitKind, Floats]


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
        response = replace(response, security=None)  # the intact grid shows the tails, at a fraction of the work
    counts = count(response, fitting_samples(inputs.wind, history))
    rates = {
        kind: rate
        for kind, rate in rates_of(result, counts, response).items()
        if kind in (BRANCH, GENERATOR, INTERFACE) or kind.after_outage
    }
    columns: dict[str, Columns] = defaultdict(dict)
    for kind, rate in rates.items():
        columns[kind.table][f"{kind.prefix}fit_violation_rate"] = rate
    result = with_columns(result, columns)
    fit = replace(
        fit, max_branch_violation_rate=worst(rates[BRANCH]), max_generator_violation_rate=worst(rates[GENERATOR])
    )
    if is_calibrated:
        return _with_confidence(_with_rates_as_risks(result, rates, counts), fit, rates)
    return _with_tails(result, fit, rates)


def _with_tails(result: Result, fit: Fit, rates: Rates) -> Result:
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


def _with_rates_as_risks(result: Result, rates: Rates, counts: Counts) -> Result:
    columns: dict[str, Columns] = defaultdict(dict)
    figures: dict[str, float] = {}
    for kind, rate in rates.items():
        columns[kind.table][f"{kind.prefix}gaussian_risk"] = kind.column(result, "risk")
        columns[kind.table][f"{kind.prefix}risk"] = rate
        name = f"max_{'outage' if kind.after_outage else kind.name}_risk"
        figures[name] = max(figures.get(name, 0.0), worst(rate))
    if counts.pairs:
        is_secured = result.outages["status"] == "secured"
        columns["outages"]["risk"] = np.where(is_secured, counts.pairs.of_outage / counts.samples, np.nan)
    return replace(with_columns(result, columns), **figures)  # type: ignore[arg-type]


def _with_confidence(result: Result, fit: Fit, rates: Rates) -> Result:
    columns: dict[str, Columns] = defaultdict(dict)
    least, doubtful = 1.0, ""
    for kind, rate in rates.items():
        confidence = confidence_below(rate, fit.effective_samples, kind.epsilons(result))
        columns[kind.table][f"{kind.prefix}confidence"] = confidence
        if confidence.min(initial=1) < least:
            noun = kind.noun
            least = float(confidence.min())
            doubtful = f"{noun} {kind.rows(result)[noun].iloc[confidence.argmin()]}"
            doubtful += " after its worst outage" * kind.after_outage
    result = replace(with_columns(result, columns), fit=replace(fit, confidence=least))
    if least >= CONFIDENCE:
        return result
    warning = (
        f"{fit.errors}: {doubtful} is below epsilon with only {least:.0%} confidence, as a wider margin there is too "
        "dear or impossible; see the column confidence, and give more errors if you can"
    )
    return replace(result, warnings=(*result.warnings, warning))
