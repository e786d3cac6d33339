"""The one summary of a solve, a sweep or a season. The terminal, the report and a notebook only lay it out.

A new line for all three goes into `notes`, `sweep_notes` or `season_notes`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from ccopf.report.text.answers import AHEAD, BIND, Answer, answers
from ccopf.report.text.caps import caps_text
from ccopf.report.text.comparison import comparison
from ccopf.report.text.emergency import measures_of
from ccopf.report.text.infeasible import cause_and_cure, largest_first
from ccopf.report.text.inputs import read_notes
from ccopf.report.text.limits import limit_rows
from ccopf.report.text.moves import is_redispatch, move_rows, moves_text
from ccopf.report.text.notes import notes
from ccopf.report.text.phrases import has_dispatch, is_uncertain, megawatts, money, plural, settings_text
from ccopf.report.text.rows import NEGLIGIBLE_MW, Notes, Rows
from ccopf.report.text.season import season_alerts, season_limit_rows, season_limits, season_notes
from ccopf.report.text.sweeps import sweep_notes, sweep_rows
from ccopf.report.text.verdict import Verdict, verdict
from ccopf.results.result import Result, is_own_dispatch
from ccopf.results.series import Series
from ccopf.results.sweep import Sweep

LIMITS, SEASON_LIMITS, FARMS = 8, 6, 30  # rows of each table
# These notes only add detail to an answer, an alert or a section.
_OF_THE_TEST = ("Any limit", "Tested", "Samples", "Drawn days")
_OF_THE_COST = ("Total", "Totals", "Penalties", "Caps", "Shed load", "Curtailed", "Widening")


@dataclass(frozen=True)
class ShortTable:
    rows: Rows
    footnote: str = ""
    optional: Sequence[str] = ()  # the columns to leave out, in this order, where there is no room


@dataclass(frozen=True)
class Summary:
    title: str
    verdict: Verdict
    answers: Sequence[Answer]
    alerts: Sequence[str]  # facts without which the answers would mislead
    notes: Notes
    warnings: Sequence[str]
    folded: Sequence[str] = (*_OF_THE_TEST, *_OF_THE_COST)  # the headings of the notes that a report folds

    # The terminal shows these with the verdict, in place of the answers, the alerts and the report's sections.
    lead: Verdict | None = None  # before the verdict
    first_notes: Notes = field(default_factory=list)
    last_notes: Notes = field(default_factory=list)
    tables: Sequence[ShortTable] = ()
    shortfalls: Sequence[str] = ()
    footer: str = ""


def summarise(run: Result | Sweep | Series) -> Summary:
    if isinstance(run, Sweep):
        return _of_sweep(run)
    return _of_season(run) if isinstance(run, Series) else _of_solve(run)


def _shared(run: Result | Sweep | Series, title: str, notes: Notes, alerts: list[str]) -> Summary:
    measures, last_notes = measures_of(run), []
    if measures:
        alerts = [f"{measures.amounts()}.", *alerts]
    if len(measures.widening_mw):
        widened = "Risks and rates after outages are against the widened ratings."
        alerts[0] += f" {widened}"
        last_notes.append(("Widening", widened))
    return Summary(title, verdict(run), answers(run), alerts, notes, run.warnings, last_notes=last_notes)


def _of_solve(result: Result) -> Summary:
    curtailed = result.curtailed_mw or 0
    alerts = []
    if curtailed > NEGLIGIBLE_MW:
        alerts.append(caps_text(result) or f"In this dispatch, {megawatts(curtailed)} of wind is curtailed.")
    name = result.case
    if period := result.options.get("period"):
        name += f", period {period} ({time})" if (time := result.options.get("time")) else f", period {period}"
    summary = _shared(result, f"{name}: {settings_text(result)}", notes(result), alerts)
    tables = [_fitted_farms(result)] if result.fit else []
    verb = "Evaluated" if is_own_dispatch(result) else "Solved"
    footer = f"{'Diagnosed' if result.diagnosis else verb} in {result.solve_seconds:.2f} s."
    if is_redispatch(result):
        summary = replace(summary, lead=Verdict("open", ". ".join(moves_text(result))))
        tables.insert(0, ShortTable(move_rows(result, LIMITS), optional=("Name",)))

    if result.diagnosis:
        cures = [("" if at else "Cure", cure) for at, cure in enumerate(cause_and_cure(result).cures)]
        short = [limit.description for limit in largest_first(result.diagnosis)]
        more = [f"and {len(short) - LIMITS:,} more; --json lists them all"] if len(short) > LIMITS else []
        why = [("Why", result.diagnosis.message), *cures]
        return replace(summary, first_notes=why, tables=tables, shortfalls=short[:LIMITS] + more, footer=footer)

    has_failed = bool(result.validation and result.validation.failed_limits)
    if has_dispatch(result) and (is_uncertain(result) or has_failed):
        tables += [ShortTable(comparison(result)), ShortTable(limit_rows(result, LIMITS))]
        flagged = " ▲ marks a rate above ε beyond chance." if has_failed else ""
        footer = f"A risk is the model's probability of violation; a rate is counted.{flagged}\n{footer}"
    binds = [("Binds", f"{answer.headline}. {answer.detail}") for answer in summary.answers if answer.question == BIND]
    return replace(summary, last_notes=binds, tables=tables, footer=footer)


def _fitted_farms(result: Result) -> ShortTable:
    """What was fitted to each farm's past errors, for the most uncertain."""
    farms = result.wind.loc[sorted(result.wind["std_mw"].nlargest(FARMS).index)]
    rows: Rows = [("Farm", "Bus", "Forecast, MW", "Fitted bias, MW", "Fitted σ, MW")]
    for farm in farms.itertuples():
        rows.append((str(farm.name), str(farm.bus), *map(money, (farm.forecast_mw, farm.bias_mw, farm.std_mw))))
    count = len(result.wind)
    return ShortTable(
        rows, f"These are the most uncertain of {count:,} farms; wind.csv has all." if count > FARMS else ""
    )


def _of_sweep(sweep: Sweep) -> Summary:
    summary = _shared(sweep, f"{sweep.points[0].case}: sweep", sweep_notes(sweep), [])
    table = ShortTable(sweep_rows(sweep), optional=("Penalties", "Curtailed, MW", "Branch risk", "Any rate", "Premium"))
    footer = f"Resumed with {plural(sweep.resumed, 'point')} already done." if sweep.resumed else ""
    return replace(summary, tables=[table], footer=footer)


def _of_season(series: Series) -> Summary:
    title = f"{series.case}: {plural(len(series.periods), 'period')}, {settings_text(series)}"
    summary = _shared(series, title, season_notes(series), season_alerts(series))
    tables = []
    if has_dispatch(series):
        failing = season_limits(series).query("rate > 0").head(SEASON_LIMITS)
        tables = [
            ShortTable(comparison(series)),
            ShortTable(season_limit_rows(series, failing), optional=("Rate ÷ ε", "Drawn days")),
        ]
    footer = f"Solved in {series.solve_seconds:.1f} s"
    if series.resumed_periods:
        footer += f", with {plural(series.resumed_periods, 'period')} from an earlier run"
    ahead = next((answer for answer in summary.answers if answer.question == AHEAD), None)
    lead = Verdict(ahead.tone, f"Scheduled: {ahead.headline.lstrip('✗! ')}. {ahead.detail}") if ahead else None
    last_notes = [*summary.last_notes, *read_notes(series)]
    return replace(summary, lead=lead, last_notes=last_notes, tables=tables, footer=f"{footer}.")
