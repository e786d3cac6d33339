"""The four questions that a reader brings to a result, each answered with one figure and one line."""

from collections import Counter
from dataclasses import dataclass, replace

import pandas as pd

from ccopf.report.text.comparison import baseline_any_rate
from ccopf.report.text.emergency import measures_of
from ccopf.report.text.infeasible import cause_and_cure
from ccopf.report.text.limits import flow_unit, riskiest
from ccopf.report.text.names import limit_names
from ccopf.report.text.phrases import (
    cost_and_penalty,
    has_dispatch,
    is_uncertain,
    level,
    money,
    percent,
    plural,
    premium_text,
)
from ccopf.report.text.ranking import LEAST_PRICE, ranked_limits
from ccopf.report.text.season import congested, season_limits
from ccopf.report.text.verdict import judged_points, promise_kept, verdict
from ccopf.results.kinds import kinds_of
from ccopf.results.result import Result, with_penalties
from ccopf.results.series import Series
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


def answers(run: Result | Sweep | Series) -> list[Answer]:
    """Without a dispatch, the questions are why, and what would give one."""
    if isinstance(run, Sweep):
        return _of_sweep(run)
    if has_dispatch(run):
        binds = _binds_in_season(run) if isinstance(run, Series) else _binds(run)
        return [_held(run), _cost(run), _failures(run), binds]
    if isinstance(run, Series) or run.diagnosis is None:
        return []
    found = cause_and_cure(run)
    return [
        Answer("Why is there no dispatch?", found.cause_in_brief, found.cause, "bad"),
        Answer("What would give one?", found.cure_in_brief, " ".join(found.cures), "open"),
    ]


def _held(run: Result | Series) -> Answer:
    tone = promise_kept(run).tone
    detail = _worst_limit(run, has_held=tone == "good")
    if tone == "good" and (measures := measures_of(run)):
        return Answer(HOLD, f"! {measures.means().capitalize()}", detail, "open")
    if tone == "good" and isinstance(run, Series) and run.optimal_periods < len(run.periods):
        return Answer(HOLD, "Only where dispatched", detail, "open")
    word = "Not tested" if tone == "open" and run.validation is None else WORDS[tone]
    return Answer(HOLD, f"{SIGNS[tone]} {word}", detail, tone)


def _worst_limit(run: Result | Series, has_held: bool) -> str:
    if isinstance(run, Series) and run.validation is None:
        return "Give each farm a column of actuals in the wind series."
    if isinstance(run, Result) and not is_uncertain(run) and has_held:
        return "With no wind there is no risk."
    if run.system_epsilon is not None:
        return f"The promise is that any limit at all fails at most {level(run.system_epsilon)} of the time."
    limits = riskiest(run, 1)
    if limits.empty:
        return f"No limit comes near its ε of {level(run.epsilon)}."
    worst = limits.iloc[0]
    seen = f"failed in {percent(worst['rate'])} of {_trials(run)}"
    if pd.isna(worst["rate"]):
        seen = f"has a risk of {percent(worst['risk'])}"
    text = f"The worst limit, {worst['name']}, {seen}; its ε is {level(worst['epsilon'])}."
    return text + " That is within sampling error." * bool(has_held and worst["rate"] > worst["epsilon"])


def _trials(run: Result | Series) -> str:
    return "tested periods" if isinstance(run, Series) else "samples"


def _cost(run: Result | Series) -> Answer:
    cost, penalty = cost_and_penalty(run)
    sentences = []
    if penalty:
        sentences.append(f"{money(penalty)} of it is penalties.")
    if premium := premium_text(run):
        sentences.append(f"{premium}.")
    if isinstance(run, Series):
        sentences.insert(0, "Expected, in the mean period.")
    elif run.security_premium is not None:
        sentences.append(f"Withstanding the outages costs {money(run.security_premium)} $/h.")
    elif not sentences:
        sentences.append("Expected, over the errors." if is_uncertain(run) else "At the least-cost dispatch.")
    return Answer(COST, f"{money((cost or 0) + penalty)} $/h", " ".join(sentences))


def _failures(run: Result | Series) -> Answer:
    if validation := run.validation:
        when = ", as the grid stands or after an outage" * (validation.max_outage_violation_rate is not None)
        detail = f"of {_trials(run)} break some limit{when}."
        if (other := baseline_any_rate(run)) is not None:
            detail += f" Under the deterministic dispatch, {percent(other)} do."
        return Answer(FAIL, percent(validation.any_violation_rate), detail)
    if isinstance(run, Series):
        return Answer(FAIL, "Not counted", "No period was tested.")
    if run.system_risk is not None:
        return Answer(FAIL, percent(run.system_risk), "is the model's chance that some limit fails.")
    if not is_uncertain(run):
        return Answer(FAIL, "Never", "Nothing is uncertain here.")
    return Answer(FAIL, "Not counted", "ccopf validate counts it on fresh samples.")


def _binds(result: Result) -> Answer:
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
    unit = flow_unit(result) if len(network) else "MW"
    which = "It" if next(filter(None, counts.values())) == 1 else "The dearest of them"
    detail = f"{which} is {name}, at {money(price)} $/h a {unit}."
    return Answer(BIND, found[0], detail + f" Also {' and '.join(found[1:])}." * (len(found) > 1))


def _binds_in_season(series: Series) -> Answer:
    network = congested(season_limits(series))
    if network.empty:
        return Answer(BIND, "No network limit", "The network is never congested.")
    most = network.loc[network["binding_rate"].idxmax()]
    detail = f"Most often {most['name']}, in {percent(most['binding_rate'])} of periods."
    return Answer(BIND, plural(len(network), "network limit"), detail)


def _of_sweep(sweep: Sweep) -> list[Answer]:
    points = judged_points(sweep)
    if not points:
        return []
    found = [_points_held(sweep, points)]

    costs = list(map(with_penalties, points))
    penalties = ", penalties included" * has_penalties(sweep)
    detail = f"$/h, from the cheapest point to the dearest{penalties}."
    found.append(Answer(COST, _span(money(min(costs)), money(max(costs))), detail))
    if rates := [point.validation.any_violation_rate for point in points if point.validation]:
        span = _span(percent(min(rates)), percent(max(rates)))
        found.append(Answer(FAIL, span, "of samples, from the safest point to the riskiest."))
    return [*found, _binds_in_sweep(points)]


def _points_held(sweep: Sweep, points: list[Result]) -> Answer:
    tone = verdict(sweep).tone
    lacking = sum(point.status != "optimal" for point in sweep.points)
    held = [point for point in points if promise_kept(point).tone == "good"]
    count = f"{len(held):,} of {len(points):,}"
    headline, detail = f"{SIGNS[tone]} {count}", "dispatches kept their promise"
    if helped := tuple(point for point in held if measures_of(point)):
        means = measures_of(replace(sweep, points=helped)).means()
        detail += f", {len(helped):,} of them {means}"
        headline = f"! {count}" if tone == "open" else headline
    return Answer(HOLD, headline, f"{detail}." + f" {plural(lacking, 'more point')} had none." * bool(lacking), tone)


def _binds_in_sweep(points: list[Result]) -> Answer:
    counts = Counter[str]()
    for point in points:
        for kind in kinds_of(point):
            if kind.in_mw and not kind.of_generator:
                table = kind.rows(point)
                prices = table.reindex(columns=[f"{kind.prefix}shadow_price", "outage_shadow_price"])
                counts.update(limit_names(kind, table[(prices >= LEAST_PRICE).any(axis=1)]))
    if not counts:
        return Answer(BIND, "No network limit", "No branch or interface adds to the cost at any point.")
    name, count = counts.most_common(1)[0]
    detail = f"Most often {name}, at {count:,} of {plural(len(points), 'point')}."
    return Answer(BIND, plural(len(counts), "network limit"), detail)


def _span(low: str, high: str) -> str:
    return low if low == high else f"{low} to {high}"
