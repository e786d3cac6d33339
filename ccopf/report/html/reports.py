"""report.html for a result and for a sweep: which sections each has, and in what order."""

import shlex

from ccopf.report.figures import sweeps, varied
from ccopf.report.html import outage_sections, result_sections, schedule_sections, system_section
from ccopf.report.html.page import render_page
from ccopf.report.text import sweep_text, wording
from ccopf.report.text.section import Section, picture
from ccopf.report.text.summary import result_top, sweep_top
from ccopf.results.result import Result
from ccopf.results.sweep import Sweep

POINTS, REASONS = 500, 100


def result_report(result: Result) -> str:
    sections = result_sections.shortfalls(result)
    if result.status == "optimal":
        sections += [
            *result_sections.limits(result),
            *result_sections.where(result),
            *system_section.sections(result),
            *outage_sections.sections(result),
            *schedule_sections.sections(result),
            *result_sections.evidence(result),
            *result_sections.prices(result),
        ]
    sections += result_sections.farms(result)
    notes, commands = wording.notes(result), _commands(result)
    return render_page(result_top(result), notes, sections, commands, result.options, result.provenance)


def _commands(result: Result) -> str:
    """The solve, and any later test that a solve cannot make."""
    solve, validation = wording.command("solve", result.options), result.validation
    if validation is None:
        return solve
    test = ["--samples", str(validation.samples), "--seed", str(validation.seed)] * (validation.test_errors is None)
    test += ["--distribution", validation.distribution] if validation.distribution else []
    test += ["--test-errors", validation.test_errors] if validation.test_errors else []
    test += ["--correlation", str(validation.correlation)] * (validation.correlation is not None)
    if "status" in result.outages and (result.outages["status"] == "tested").any():
        note = "# Outages were then tested on it. The folder of this report keeps them, with their ratings:"
        return f"{solve}\n{note}\nccopf validate FOLDER {shlex.join(test)}"
    if validation.correlation is not None:
        return f"{solve} --out study\nccopf validate study {shlex.join(test)}"
    return solve


def sweep_report(sweep: Sweep) -> str:
    sections, summary = system_section.sweep_sections(sweep), sweep.summary
    sections += _sweep_pictures(sweep, has_system_costs=bool(sections))
    more = f" The first {POINTS} are shown; sweep.csv has all." * (len(sweep.points) > POINTS)
    text = f"Risks and rates are those of the worst limit. Each point's dispatch is kept under points/.{more}"
    sections.append(Section("Every point", text, table=sweep_text.sweep_rows(sweep)[: POINTS + 1]))
    if reasons := [(row.point, row.message) for row in sweep.table.dropna(subset="message").itertuples()]:
        sections.append(Section("Points with no dispatch", table=[("Point", "Why"), *reasons[:REASONS]]))
    notes, command = sweep_text.sweep_notes(sweep), sweep_text.sweep_command(sweep, summary["options"])
    return render_page(sweep_top(sweep), notes, sections, command, summary["options"], summary["provenance"])


def _sweep_pictures(sweep: Sweep, has_system_costs: bool) -> list[Section]:
    solved = sweep.table[sweep.table["status"] == "optimal"]
    if solved.empty:
        return []
    sections, names = [], varied.varied_options(sweep)
    if names and not (names == ["system_epsilon"] and has_system_costs):
        heading = f"The effect of {' and '.join(map(sweep_text.heading, names))}"
        sections.append(Section(heading, "Each point is solved on its own inputs.", picture(varied.varied(sweep))))
    if not names or solved["epsilon"].nunique() > 1:
        text = "For the same observed rate, the lower curve is the better buy."
        sections.append(Section("What reliability costs", text, picture(sweeps.cost_curves(sweep))))
    mapped = sweep.table.dropna(subset="beta").drop_duplicates(["beta", "epsilon"])
    if mapped["cost"].notna().any() and mapped["beta"].nunique() > 1:
        text = "β splits ε between active and reactive power. Every β keeps the promise, so the cheapest is the best."
        sections.append(Section("Which β", text, picture(sweeps.beta_map(sweep))))
    return sections
