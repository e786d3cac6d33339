"""A season in a few words: its verdict, the four answers, and the periods that those leave out."""

from ccopf.report.text.answers import BIND, COST, FAIL, HOLD, SIGNS, WORDS, Answer, held_by, premium_text
from ccopf.report.text.emergency import Verdict, headline, measures_of, widening_alerts
from ccopf.report.text.phrases import hourly_cost
from ccopf.report.text.series_limits import season_limits
from ccopf.report.text.wording import level, money, percent, plural
from ccopf.results.series import Series
from ccopf.validation import judge


def series_title(series: Series) -> str:
    parts = [plural(len(series.periods), "period"), series.formulation, f"ε = {level(series.epsilon)}"]
    if series.epsilon_gen != series.epsilon:
        parts[-1] += f" (generators {level(series.epsilon_gen)})"
    if series.system_epsilon is not None:
        parts.append(f"system ε = {level(series.system_epsilon)}")
    parts += ["calibrated"] * bool(series.options.get("calibrate")) + ["learning"] * series.learn
    return f"{series.case}: {', '.join(parts)}"


def series_verdict(series: Series) -> Verdict:
    """It is good only if the promise held, and every period has a dispatch that sheds and widens nothing."""
    if not series.optimal_periods:
        return "bad", f"None of the {plural(len(series.periods), 'period')} has a dispatch."
    return headline(series, *_promise_kept(series), mean_cost_text(series) if measures_of(series) else "")


def mean_cost_text(series: Series) -> str:
    return f", at a mean cost of {hourly_cost(series.mean_cost, series.mean_penalty_cost)}"


def _promise_kept(series: Series) -> Verdict:
    validation, count = series.validation, len(series.periods)
    promise = f"The promise of ε = {level(series.epsilon)}"
    if series.system_epsilon is not None:
        promise = f"The promise of {level(series.system_epsilon)} for the whole system"
    if validation is None:
        return "open", f"{promise} is made but not tested, as no dispatched period has an actual for every farm"

    over = f"over {plural(series.tested_periods, 'tested period')} of {count:,}"
    if validation.verdict == judge.HELD:
        return "good" if series.optimal_periods == count else "open", f"{promise} held {over}"
    if validation.verdict == judge.FAILED:
        who = plural(validation.failed_limits, "limit") if validation.failed_limits else "the system"
        return "bad", f"{promise} did not hold {over}: {who} failed more often than chance explains"
    text = f"{promise} is neither proven nor disproven {over}"
    if validation.reason == judge.TOO_FEW:
        text += f", which are worth {validation.effective_samples:,.0f} independent ones"
        text += f"; about {validation.samples_needed:,} periods would settle it" if validation.samples_needed else ""
    elif validation.reason == judge.FITTING_DATA:
        text += ", as their errors are the fitting data"
    elif validation.reason == judge.TOO_CALM:
        text += ", as their errors vary far less than the model's"
    return "open", text


def series_alerts(series: Series) -> list[str]:
    count, found = len(series.periods), []
    if lacking := count - series.optimal_periods:
        kinds = {"infeasible": series.infeasible_periods, "where the solver failed": series.failed_periods}
        split = " and ".join(f"{number:,} {kind}" for kind, number in kinds.items() if number)
        found.append(
            f"No dispatch in {lacking:,} of {plural(count, 'period')} ({percent(lacking / count)}): {split}. "
            "The costs and rates leave them out."
        )
    if series.least_unsafe_periods:
        found.append(
            f"In {plural(series.least_unsafe_periods, 'period')}, no dispatch kept the learned margins, so the least "
            "unsafe one was taken. The costs and rates count them."
        )
    return found + widening_alerts(series)


def series_answers(series: Series) -> list[Answer]:
    if not series.optimal_periods:
        return []
    return [_held(series), _cost(series), _failures(series), _binding(series)]


def _held(series: Series) -> Answer:
    tone, validation, limits = series_verdict(series)[0], series.validation, season_limits(series)
    if validation is None:
        return Answer(HOLD, "? Not tested", "Give each farm a column of actuals in the wind series.", tone)
    detail = "No limit failed in any tested period."
    if series.system_epsilon is not None:
        detail = f"The promise is that any limit at all fails in at most {level(series.system_epsilon)} of periods."
    elif len(limits) and limits["score"].iloc[0] > 0:
        worst = limits.iloc[0]
        rate, epsilon = percent(worst["violation_rate"]), level(worst["epsilon"])
        detail = f"The worst limit, {worst['name']}, failed in {rate} of periods; its ε is {epsilon}."
    if validation.held and (measures := measures_of(series)):
        return held_by(measures, detail)
    if validation.held and tone == "open":
        return Answer(HOLD, "Only where dispatched", detail, tone)
    return Answer(HOLD, f"{SIGNS[tone]} {WORDS[tone]}", detail, tone)


def _cost(series: Series) -> Answer:
    total = (series.mean_cost or 0) + (series.mean_penalty_cost or 0)
    sentences = ["Expected, in the mean period."]
    if round(series.mean_penalty_cost or 0, 2):
        sentences.append(f"{money(series.mean_penalty_cost)} of it is penalties.")
    if series.baseline and series.baseline.premium is not None:
        sentences.append(premium_text(series.baseline.premium))
    return Answer(COST, f"{money(total)} $/h", " ".join(sentences))


def _failures(series: Series) -> Answer:
    if series.validation is None:
        return Answer(FAIL, "Not counted", "No period was tested.")
    detail = "of tested periods break some limit."
    if series.baseline and series.baseline.validation:
        detail += f" Under the deterministic dispatch, {percent(series.baseline.validation.any_violation_rate)} do."
    return Answer(FAIL, percent(series.validation.any_violation_rate), detail)


def _binding(series: Series) -> Answer:
    limits = season_limits(series)
    network = limits[~limits["kind"].str.startswith("generator") & (limits["binding_rate"] > 0)]
    if network.empty:
        return Answer(BIND, "No network limit", "The network is never congested.")
    most = network.loc[network["binding_rate"].idxmax()]
    detail = f"Most often {most['name']}, in {percent(most['binding_rate'])} of periods."
    return Answer(BIND, plural(len(network), "network limit"), detail)
