"""The top of each kind of report, which is also what a notebook shows."""

from ccopf.report.html.page import Top, render_summary
from ccopf.report.text import wording
from ccopf.report.text.answers import result_answers, sweep_answers
from ccopf.report.text.emergency import widening_alerts
from ccopf.report.text.notes import NEGLIGIBLE_MW
from ccopf.report.text.series_answers import series_alerts, series_answers, series_title, series_verdict
from ccopf.report.text.verdict import sweep_verdict, verdict
from ccopf.results.result import Result
from ccopf.results.series import Series
from ccopf.results.sweep import Sweep


def result_top(result: Result) -> Top:
    title = f"{result.case}: {wording.title(result)}"
    return Top(title, result_answers(result), verdict(result), result.warnings, _alerts(result))


def sweep_top(sweep: Sweep) -> Top:
    title = f"{sweep.points[0].case}: sweep"
    return Top(title, sweep_answers(sweep), sweep_verdict(sweep), sweep.warnings, widening_alerts(sweep))


def series_top(series: Series) -> Top:
    answers, alerts = series_answers(series), series_alerts(series)
    return Top(series_title(series), answers, series_verdict(series), series.warnings, alerts)


def result_summary(result: Result) -> str:
    return render_summary(result_top(result))


def sweep_summary(sweep: Sweep) -> str:
    return render_summary(sweep_top(sweep))


def series_summary(series: Series) -> str:
    return render_summary(series_top(series))


def _alerts(result: Result) -> list[str]:
    curtailed = result.curtailed_mw or 0
    text = f"In this dispatch, {wording.megawatts(curtailed)} of wind is curtailed."
    return [text] * bool(curtailed > NEGLIGIBLE_MW) + widening_alerts(result)
