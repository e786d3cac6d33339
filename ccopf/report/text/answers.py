"""The four questions that a reader brings to a result, each answered with one figure and one line."""

from collections import Counter
from dataclasses import dataclass, replace

import pandas as pd

from ccopf.report.text.emergency import Measures, measures_of
from ccopf.report.text.infeasible import cause_and_cure
from ccopf.report.text.notes import branch_names, interface_names
from ccopf.report.text.ranking import LEAST_PRICE, ranked_limits
from ccopf.report.text.tables import riskiest
from ccopf.report.text.verdict import promise_kept, sweep_verdict
from ccopf.report.text.wording import is_uncertain, level, money, percent, plural
from ccopf.results.result import Result, is_ac, with_penalties
from ccopf.results.sweep import Sweep, has_penalties

HOLD, COST, FAIL, BIND = "Did it hold?", "What does it cost?", "How often does anything fail?", "What binds?"
SIGNS = {"good": "✓", "bad": "✗", "open": "?"}
WORDS = {"good": "Yes", "bad": "No", "open": "Inconclusive"}


@dataclass(frozen=True)
class Answer:
    question: str
    headline: str
    detail: str
    tone: str = ""  # good, bad or open


def result_answers(result: Result) -> list[Answer]:
    """Without a dispatch, the questions are why, and what would give one."""
    if result.status == "optimal":
        return [_held(result), _cost(result), _failures(result), what_binds(result)]
    if result.diagnosis is None:
        return []
    found = cause_and_cure(result)
    return [
        Answer("Why is there no dispatch?", found.cause_in_brief, found.cause, "bad"),
        Answer("What would give one?", found.cure_in_brief, " ".join(found.cures), "open"),
    ]


def sweep_answers(sweep: Sweep) -> list[Answer]:
    solved = [point for point in sweep.points if point.status == "optimal"]
    if not solved:
        return []
    promising = [point for point in solved if point.formulation != "deterministic"] or solved
    answers = [_points_held(sweep, promising, len(sweep.points) - len(solved))]

    costs = list(map(with_penalties, promising))
    penalties = ", penalties included" * has_penalties(sweep)
    detail = f"$/h, from the cheapest point to the dearest{penalties}."
    answers.append(Answer(COST, _span(money(min(costs)), money(max(costs))), detail))
    if rates := [point.validation.any_violation_rate for point in promising if point.validation]:
        span = _span(percent(min(rates)), percent(max(rates)))
        answers.append(Answer(FAIL, span, "of samples, from the safest point to the riskiest."))
    return [*answers, _binds_most_often(promising)]


def _points_held(sweep: Sweep, promising: list[Result], lacking: int) -> Answer:
    tone = sweep_verdict(sweep)[0]
    held = [point for point in promising if promise_kept(point)[0] == "good"]
    count = f"{len(held):,} of {len(promising):,}"
    headline, detail = f"{SIGNS[tone]} {count}", "dispatches kept their promise"
    if helped := tuple(point for point in held if measures_of(point)):
        means = measures_of(replace(sweep, points=helped)).means()
        detail += f", {len(helped):,} of them {means}"
        headline = f"! {count}" if tone == "open" else headline
    return Answer(HOLD, headline, f"{detail}." + f" {plural(lacking, 'more point')} had none." * bool(lacking), tone)


def _binds_most_often(points: list[Result]) -> Answer:
    counts = Counter[str]()
    for point in points:
        for table, naming in ((point.branches, branch_names), (point.interfaces, interface_names)):
            if len(table):
                prices = table.reindex(columns=["shadow_price", "outage_shadow_price"])
                counts.update(naming(table[(prices >= LEAST_PRICE).any(axis=1)]))
    if not counts:
        return Answer(BIND, "No network limit", "No branch or interface adds to the cost at any point.")
    name, count = counts.most_common(1)[0]
    detail = f"Most often {name}, at {count:,} of {plural(len(points), 'point')}."
    return Answer(BIND, plural(len(counts), "network limit"), detail)


def _span(low: str, high: str) -> str:
    return low if low == high else f"{low} to {high}"


def _held(result: Result) -> Answer:
    tone, validation = promise_kept(result)[0], result.validation
    word = "Not tested" if tone == "open" and validation is None else WORDS[tone]
    limits = riskiest(result, 1)
    if not is_uncertain(result) and tone == "good":
        detail = "With no wind there is no risk."
    elif result.system_epsilon is not None:
        detail = f"The promise is that any limit at all fails at most {level(result.system_epsilon)} of the time."
    elif limits.empty:
        detail = f"No limit comes near its ε of {level(result.epsilon)}."
    else:
        worst = limits.iloc[0]
        seen = f"failed in {percent(worst['rate'])} of samples"
        if pd.isna(worst["rate"]):
            seen = f"has a risk of {percent(worst['risk'])}"
        detail = f"The worst limit, {worst['name']}, {seen}; its ε is {level(worst['epsilon'])}."
        detail += " That is within sampling error." * bool(tone == "good" and worst["rate"] > worst["epsilon"])
    if tone == "good" and (measures := measures_of(result)):
        return held_by(measures, detail)
    return Answer(HOLD, f"{SIGNS[tone]} {word}", detail, tone)


def held_by(measures: Measures, detail: str) -> Answer:
    """In place of a plain yes."""
    return Answer(HOLD, f"! {measures.means().capitalize()}", detail, "open")


def _cost(result: Result) -> Answer:
    total, sentences = with_penalties(result), []
    if round(result.penalty_cost or 0, 2):
        sentences.append(f"{money(result.penalty_cost)} of it is penalties.")
    if result.baseline and result.baseline.premium is not None:
        sentences.append(premium_text(result.baseline.premium, total))
    if result.security_premium is not None:
        sentences.append(f"Withstanding the outages costs {money(result.security_premium)} $/h.")
    plain = "Expected, over the errors." if is_uncertain(result) else "At the least-cost dispatch."
    return Answer(COST, f"{money(total)} $/h", " ".join(sentences) or plain)


def premium_text(premium: float, total: float | None = None) -> str:
    """`total` is the cost that includes the premium."""
    share = f" ({percent(abs(premium / (total - premium)))})" if total and round(total - premium, 6) else ""
    side = "above" if round(premium, 2) >= 0 else "below"
    return f"{money(abs(premium))} $/h{share} {side} the deterministic dispatch."


def _failures(result: Result) -> Answer:
    validation, baseline = result.validation, result.baseline
    if validation is None and result.system_risk is not None:
        return Answer(FAIL, percent(result.system_risk), "is the model's chance that some limit fails.")
    if validation is None and not is_uncertain(result):
        return Answer(FAIL, "Never", "Nothing is uncertain here.")
    if validation is None:
        return Answer(FAIL, "Not counted", "ccopf validate counts it on fresh samples.")
    when = ", as the grid stands or after an outage" * (validation.max_outage_violation_rate is not None)
    detail = f"of samples break some limit{when}."
    if baseline and baseline.any_violation_rate is not None:
        detail += f" Under the deterministic dispatch, {percent(baseline.any_violation_rate)} do."
    return Answer(FAIL, percent(validation.any_violation_rate), detail)


def what_binds(result: Result) -> Answer:
    """The network's limits lead, as some generators stand at theirs in any dispatch."""
    limits = ranked_limits(result)
    binding = limits[limits["binds"]]
    network, units = binding[~binding["of_generator"]], binding[binding["of_generator"]]
    prices = result.outages.get("shadow_price", pd.Series(dtype=float))
    outages = prices[prices >= LEAST_PRICE]
    counts = {"network limit": len(network), "outage": len(outages), "generator limit": len(units)}
    found = [plural(count, noun) for noun, count in counts.items() if count]
    if not found:
        return Answer(BIND, "Nothing", "No limit adds to the cost.")

    if len(outages) and network.empty:
        name, price = f"the loss of {result.outages['contingency'][outages.idxmax()]}", outages.max()
    else:
        name, price = (network if len(network) else units).iloc[0][["name", "price"]]
    unit = "MVA" if is_ac(result) and len(network) else "MW"
    which = "It" if next(filter(None, counts.values())) == 1 else "The dearest of them"
    detail = f"{which} is {name}, at {money(price)} $/h a {unit}."
    return Answer(BIND, found[0], detail + f" Also {' and '.join(found[1:])}." * (len(found) > 1))
