"""The four questions that a reader brings to a result, each answered with one figure and one line."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ccopf.report.text.comparison import baseline_any_rate
from ccopf.report.text.emergency import measures_of
from ccopf.report.text.infeasible import cause_and_cure
from ccopf.report.text.limits import flow_unit, riskiest
from ccopf.report.text.moves import is_redispatch, moves_text
from ccopf.report.text.names import limit_names
from ccopf.report.text.periods import awaiting_actuals, last_periods, least_unsafe, span_text
from ccopf.report.text.phrases import (
    cost_and_penalty,
    has_dispatch,
    is_judged_on_drawn_days,
    is_uncertain,
    level,
    money,
    percent,
    plural,
    premium_text,
)
from ccopf.report.text.ranking import LEAST_PRICE, ranked_limits
from ccopf.report.text.season import congested, season_limits
from ccopf.report.text.totals import amounts_text, total_cost
from ccopf.report.text.verdict import judged_points, promise_at_points, promise_kept, verdict
from ccopf.results.kinds import ENERGY, RAMP, kinds_of
from ccopf.results.result import Result, is_own_dispatch, with_penalties
from ccopf.results.series import Series
from ccopf.results.sweep import Sweep, has_penalties

AHEAD, MOVES = "What is scheduled?", "What moves?"
HOLD, COST, FAIL, BIND = "Did it hold?", "What does it cost?", "How often does anything fail?", "What binds?"
SIGNS = {"good": "✓", "bad": "✗", "open": "?"}
WORDS = {"good": "Yes", "bad": "No", "open": "Inconclusive"}


@dataclass(frozen=True)
class Answer:
    question: str
    headline: str
    detail: str
    tone: str = ""  # good, bad or open
    is_wide: bool = False  # it has a row to itself


def answers(run: Result | Sweep | Series) -> list[Answer]:
    """Without a dispatch, the questions are why, and what would give one."""
    if isinstance(run, Sweep):
        return _of_sweep(run)
    if isinstance(run, Series):
        return _of_season(run) if has_dispatch(run) else []
    if is_own_dispatch(run):  # nothing binds where nothing was optimised
        return [_held(run), _failures(run), *([] if run.cost is None else [_cost(run)])]
    if has_dispatch(run):
        moves = [Answer(MOVES, *moves_text(run), is_wide=True)] if is_redispatch(run) else []
        return [*moves, _held(run), _cost(run), _failures(run), _binds(run)]
    if run.diagnosis is None:
        return []
    found = cause_and_cure(run)
    return [
        Answer("Why is there no dispatch?", found.cause_in_brief, found.cause, "bad", is_wide=True),
        Answer("What would give one?", found.cure_in_brief, " ".join(found.cures), "open", is_wide=True),
    ]


def _of_season(series: Series) -> list[Answer]:
    """The periods that await their actuals lead: they are the schedule to issue."""
    count = awaiting_actuals(series)
    found = [_ahead(last_periods(series, count))] if count else []
    found += [_held(series), _season_cost(series, is_all_ahead=count == len(series.periods))]
    if series.validation:
        found.append(_failures(series))
    elif series.sampled and is_judged_on_drawn_days(series):
        detail = "of the drawn days break some limit in the worst period."
        found.append(Answer(FAIL, percent(series.sampled.any_violation_rate), detail))
    return [*found, _binds_in_season(series)]


def _ahead(part: Series) -> Answer:
    periods, sentences = part.periods, []
    if lacking := len(periods) - part.optimal_periods:
        sentences.append(f"There is no dispatch in {lacking:,} of them.")
    if unsafe := int(least_unsafe(part).sum()):
        sentences.append(f"In {unsafe:,} the dispatch is the least unsafe one, as none was found at ε.")
    if widening := len(measures_of(part).widening_mw):
        sentences.append(f"Emergency ratings are widened in {widening:,}.")
    if part.optimal_periods:
        sentences.append(amounts_text(part))
    if np.isfinite(cost := total_cost(part)):
        starts = f", with {plural(int(periods['starts'].sum()), 'start')}" if part.options.get("commit") else ""
        sentences.append(f"The expected cost is {money(cost)} ${starts}.")

    tone = "good"
    span = span_text(periods)
    headline = span[0].upper() + span[1:]
    if lacking:
        headline, tone = f"✗ {headline}, not all dispatched", "bad"
    elif measures := measures_of(part):
        headline, tone = f"! {headline}, {measures.means()}", "open"
    elif unsafe:
        headline, tone = f"! {headline}, not all at ε", "open"
    detail = f"{plural(len(periods), 'period')} with no actuals yet. {' '.join(sentences)}"
    return Answer(AHEAD, headline, detail, tone, is_wide=True)


def _held(run: Result | Series) -> Answer:
    tone, finding = promise_kept(run)
    headline = f"{SIGNS[tone]} {'Not tested' if tone == 'open' and run.validation is None else WORDS[tone]}"
    if tone == "good" and (measures := measures_of(run)):
        headline, tone = f"! {measures.means().capitalize()}", "open"
    elif tone == "good" and isinstance(run, Series) and run.optimal_periods < len(run.periods):
        headline, tone = "Only where dispatched", "open"
    finding = finding.removeprefix("Inconclusive: ")
    return Answer(HOLD, headline, f"{finding[0].upper()}{finding[1:]}. {_worst_limit(run)}".strip(), tone, is_wide=True)


def _worst_limit(run: Result | Series) -> str:
    if run.system_epsilon is not None or (limits := riskiest(run, 1)).empty:
        return ""
    worst = limits.iloc[0]
    figure = f"a risk of {percent(worst['risk'])}" if pd.isna(worst["rate"]) else percent(worst["rate"])
    if pd.isna(worst["rate"]) or worst["epsilon"] != run.epsilon or run.epsilon_gen != run.epsilon:
        return f"The worst for its ε of {level(worst['epsilon'])} is {worst['name']}, at {figure}."
    return f"The worst is {worst['name']}."


def _trials(run: Result | Series) -> str:
    return "tested periods" if isinstance(run, Series) else "samples"


def _cost(run: Result) -> Answer:
    cost, penalty = cost_and_penalty(run)
    sentences = []
    if penalty:
        sentences.append(f"{money(penalty)} of it is penalties.")
    if premium := premium_text(run):
        sentences.append(f"{premium}.")
    if run.security_premium is not None:
        sentences.append(f"Withstanding the outages costs {money(run.security_premium)} $/h.")
    elif is_own_dispatch(run) and not is_uncertain(run):
        sentences.append("At the case's own dispatch.")
    elif not sentences:
        sentences.append("Expected, over the errors." if is_uncertain(run) else "At the least-cost dispatch.")
    return Answer(COST, f"{money((cost or 0) + penalty)} $/h", " ".join(sentences))


def _season_cost(series: Series, is_all_ahead: bool) -> Answer:
    cost, penalty = cost_and_penalty(series)
    mean = f"{money((cost or 0) + penalty)} $/h"
    sentences = [f"Of that, {money(penalty)} $/h is penalties."] if penalty else []
    has_starts = series.options.get("commit")
    if has_starts:
        sentences.append(f"Starts and stops add {money(series.periods['startup_cost'].sum())} $ in all.")
    if premium := premium_text(series):
        sentences.append(f"With them, it is {premium}." if has_starts else f"It is {premium}.")
    total = total_cost(series)
    if is_all_ahead or np.isnan(total):  # the schedule's answer has the total
        return Answer(COST, mean, " ".join(["Expected, in the mean period.", *sentences]))
    lead = f"Expected, over {plural(series.optimal_periods, 'period')}; {mean} in the mean one."
    return Answer(COST, f"{money(total)} $", " ".join([lead, *sentences]))


def _failures(run: Result | Series) -> Answer:
    if validation := run.validation:
        when = ", as the grid stands or after an outage" if validation.max_outage_violation_rate is not None else ""
        detail = f"of {_trials(run)} break some limit{when}."
        if (other := baseline_any_rate(run)) is not None:
            detail += f" Under the deterministic dispatch, {percent(other)} do."
        return Answer(FAIL, percent(validation.any_violation_rate), detail)
    assert isinstance(run, Result)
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
    if not found and result.options.get("period"):
        text = "No limit of this period alone adds to the cost. The series shows any ramps and stores that bind."
        return Answer(BIND, "Nothing", text)
    if not found:
        return Answer(BIND, "Nothing", "No limit adds to the cost.")

    if len(outages) and network.empty:
        name, price = f"the loss of {result.outages['contingency'][outages.idxmax()]}", outages.max()
    else:
        name, price = (network if len(network) else units).iloc[0][["name", "price"]]
    unit = flow_unit(result) if len(network) else "MW"
    which = "It" if next(filter(None, counts.values())) == 1 else "The dearest of them"
    detail = f"{which} is {name}, at {money(price)} $/h a {unit}."
    if len(found) > 1:
        detail += f" Also {' and '.join(found[1:])}."
    return Answer(BIND, found[0], detail)


def _binds_in_season(series: Series) -> Answer:
    limits = season_limits(series)
    network, headline, detail = congested(limits), "No network limit", "The network is never congested."
    if len(network):
        most = network.loc[network["binding_rate"].idxmax()]
        headline = plural(len(network), "network limit")
        detail = f"Most often {most['name']}, in {percent(most['binding_rate'])} of periods."
    counts = limits["kind"][limits["binding_rate"] > 0].value_counts()
    spanning = {RAMP.name: ("the ramp of", "unit"), ENERGY.name: ("the energy of", "store")}
    if also := [f"{lead} {plural(counts[kind], noun)}" for kind, (lead, noun) in spanning.items() if kind in counts]:
        detail += f" Also binding: {' and '.join(also)}."
    return Answer(BIND, headline, detail)


def _of_sweep(sweep: Sweep) -> list[Answer]:
    points = judged_points(sweep)
    if not points:
        return []
    found = [_points_held(sweep, points)]

    costs = list(map(with_penalties, points))
    penalties = ", penalties included" if has_penalties(sweep) else ""
    detail = f"$/h, from the cheapest point to the dearest{penalties}."
    found.append(Answer(COST, _span(money(min(costs)), money(max(costs))), detail))
    if rates := [point.validation.any_violation_rate for point in points if point.validation]:
        span = _span(percent(min(rates)), percent(max(rates)))
        found.append(Answer(FAIL, span, "of samples, from the safest point to the riskiest."))
    return [*found, _binds_in_sweep(points)]


def _points_held(sweep: Sweep, points: list[Result]) -> Answer:
    tone = verdict(sweep).tone
    held = [point for point in points if promise_kept(point).tone == "good"]
    sign, detail = SIGNS[tone], f"{promise_at_points(sweep)}."
    if helped := tuple(point for point in held if measures_of(point)):
        detail += f" At {len(helped):,} it held {measures_of(replace(sweep, points=helped)).means()}."
        sign = "!" if tone == "open" else sign
    return Answer(HOLD, f"{sign} {len(held):,} of {len(points):,}", detail, tone, is_wide=True)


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
