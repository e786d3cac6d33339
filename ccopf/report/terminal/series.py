"""The summary that `ccopf series` prints."""

from ccopf.report.terminal import printing as terminal
from ccopf.report.text.emergency import Verdict, headline, widening_alerts
from ccopf.report.text.phrases import level, percent, plural
from ccopf.report.text.series_answers import mean_cost_text
from ccopf.report.text.series_limits import season_limits
from ccopf.report.text.tables import Rows, mean_cost_rows
from ccopf.results.series import Series, SeriesBaseline
from ccopf.results.validation import Validation
from ccopf.validation import judge

SHOWN_LIMITS, SHOWN_PERIODS = 6, 5
_RATES = {
    "Worst branch's rate": "max_branch_violation_rate",
    "Worst generator's rate": "max_generator_violation_rate",
    "Worst interface's rate": "max_interface_violation_rate",
    "Worst rate after an outage": "max_outage_violation_rate",
}


def print_series(series: Series, out: str | None) -> None:
    title = f"{series.case}: {plural(len(series.periods), 'period')}, {series.formulation}, ε = {level(series.epsilon)}"
    console = terminal._open(title + ", learning" * series.learn, *series_verdict(series))
    terminal._notes(console, _notes(series))
    if series.optimal_periods:
        terminal._table(console, _comparison(series))
    if len(rows := _worst_limits(series)) > 1:
        terminal._table(console, rows)
    resumed = f", with {plural(series.resumed_periods, 'period')} from an earlier run" * bool(series.resumed_periods)
    terminal._close(console, f"Solved in {series.solve_seconds:.1f} s{resumed}.", out)


def series_verdict(series: Series) -> Verdict:
    """It is good only if the promise held, and every period has a dispatch that sheds and widens nothing."""
    if not series.optimal_periods:
        return "bad", "No period has a dispatch."
    return headline(series, *_promise_kept(series), mean_cost_text(series))


def _promise_kept(series: Series) -> Verdict:
    total, validation = len(series.periods), series.validation
    missing = total - series.optimal_periods
    lead = f"{missing:,} of {plural(total, 'period')} {'has' if missing == 1 else 'have'} no dispatch. " * bool(missing)
    promise = f"ε = {level(series.epsilon)}"
    if series.system_epsilon is not None:
        promise = f"{level(series.system_epsilon)} for the whole system"
    if validation is None:
        return "open", f"{lead}The promise of {promise} is not tested, as no dispatch has its actuals"

    worst = max(getattr(validation, name) or 0 for name in _RATES.values())
    seen = f"the worst limit failed {percent(worst)} of the time"
    if series.system_epsilon is not None:
        seen = f"some limit failed {percent(validation.any_violation_rate)} of the time"
    seen = f"in {plural(validation.samples, 'period')}, {seen}"
    if series.formulation == "deterministic":
        return "open", f"{lead}The deterministic dispatch promises nothing: {seen}"
    if validation.verdict == judge.FAILED:
        return "bad", f"{lead}The promise of {promise} did not hold: {seen}"
    if validation.verdict == judge.HELD:
        return "open" if missing else "good", f"{lead}The promise of {promise} held: {seen}"
    return "open", f"{lead}Inconclusive, as {_why_open(validation, promise)}: {seen}"


def _why_open(validation: Validation, promise: str) -> str:
    if validation.reason == judge.FITTING_DATA:
        return f"{validation.samples_seen_in_fit:,} of the periods' errors are also in --errors"
    if validation.reason == judge.TOO_CALM:
        return "the actuals vary far less than the model's errors"
    return f"it takes about {validation.samples_needed or 0:,} such periods to test {promise}"


def _notes(series: Series) -> list[tuple[str, str]]:
    counts = [f"{series.optimal_periods:,} optimal", f"{series.infeasible_periods:,} infeasible"]
    counts += [f"{series.failed_periods:,} failed"] * bool(series.failed_periods)
    notes = [("Periods", ", ".join(counts))]
    if validation := series.validation:
        worth = f"worth {validation.effective_samples:,.0f} independent ones"
        notes.append(("Tested", f"{plural(validation.samples, 'period')} met their actual wind, {worth}"))
    if series.learn:
        unsafe = f"the margins had to give way in {plural(series.least_unsafe_periods, 'period')}"
        notes.append(("Learning", f"from each actual {plural(series.delay or 0, 'period')} later; {unsafe}"))
    notes += [("Widening", text) for text in widening_alerts(series)]
    unsolved = series.periods[series.periods["status"] != "optimal"]
    for cause, alike in unsolved.groupby("cause", sort=False):
        listed = ", ".join(map(str, alike["period"][:SHOWN_PERIODS])) + ", …" * (len(alike) > SHOWN_PERIODS)
        text = f"{plural(len(alike), 'period')} ({listed}). In the first: {alike['message'].iloc[0]}"
        notes.append((str(cause).replace("_", " ").capitalize(), text))
    return notes


def _comparison(series: Series) -> Rows:
    sides: list[Series | SeriesBaseline] = [series, series.baseline] if series.baseline else [series]
    rows: Rows = [("", "This dispatch", "Deterministic")[: len(sides) + 1]]
    rows.append(("Periods with a dispatch", *(f"{side.optimal_periods:,}" for side in sides)))
    rows += mean_cost_rows(sides)
    if series.validation:
        for heading, name in (_RATES | {"Some limit fails": "any_violation_rate"}).items():
            if getattr(series.validation, name) is not None:
                rows.append((heading, *(percent(getattr(side.validation, name, None)) for side in sides)))
    return rows


def _worst_limits(series: Series) -> Rows:
    """Those that failed most often for their ε."""
    limits = season_limits(series)
    rows: Rows = [("Limit", "ε", "Fails", "Binds", "Deterministic fails")]
    for limit in limits[limits["violation_rate"] > 0].head(SHOWN_LIMITS).itertuples():
        rates = limit.violation_rate, limit.binding_rate, limit.baseline_violation_rate
        rows.append((limit.name, level(limit.epsilon), *map(percent, rates)))
    return rows
