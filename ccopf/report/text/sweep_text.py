"""A sweep in words and rows, for the terminal and the report."""

import shlex
from typing import Any

import pandas as pd

from ccopf.options.option import flag
from ccopf.report.terminal import printing as terminal
from ccopf.report.text import wording
from ccopf.report.text.tables import Rows
from ccopf.report.text.verdict import point_state, sweep_verdict
from ccopf.report.text.wording import level, money, percent
from ccopf.results.result import Result
from ccopf.results.sweep import Sweep, has_penalties, table_with_penalties

_HEADINGS = {"formulation": "Formulation", "epsilon": "ε", "beta": "β", "system_epsilon": "System ε"}
_PROBABILITIES = ("epsilon", "system_epsilon", "epsilon_gen", "epsilon_outage")
_LEFT_OUT_IF_NARROW = ("Penalties", "Branch risk", "Any rate", "Premium")  # in this order


def heading(name: str) -> str:
    """Of the column for an option that is swept."""
    return _HEADINGS.get(name, name.replace("_", "-"))


def value_text(name: str, value: Any) -> str:
    if pd.isna(value):
        return ""
    if name in _PROBABILITIES:
        return level(value)
    return f"{value:g}" if isinstance(value, float) else str(value)


def sweep_rows(sweep: Sweep) -> Rows:
    table = table_with_penalties(sweep)
    swept = [name for name in (*sweep.varied, *_HEADINGS) if name in table and table[name].notna().any()]
    columns = {heading(name): [value_text(name, value) for value in table[name]] for name in swept}
    for title, name, text in (
        ("Total, $/h" if has_penalties(sweep) else "Cost, $/h", "cost", money),
        ("Penalties", "penalty_cost", money),
        ("Shed, MW", "shed_mw", money),
        ("Widened, MW", "total_widening_mw", money),
        ("Premium", "premium", money),
        ("Branch risk", "max_branch_risk", percent),
        ("Branch rate", "max_branch_violation_rate", percent),
        ("Gen. rate", "max_generator_violation_rate", percent),
        ("Any rate", "any_violation_rate", percent),
    ):
        if name in table:
            columns[title] = list(map(text, table[name]))
    if "system_epsilon" in table and "system_risk" in table:
        columns["System risk"] = list(map(percent, table["system_risk"]))
    columns["Promise"] = list(map(point_state, sweep.points))
    return [tuple(columns), *zip(*columns.values(), strict=True)]


def sweep_notes(sweep: Sweep) -> list[tuple[str, str]]:
    """The facts under the verdict, each with its heading."""
    winds = list(dict.fromkeys(map(wording.wind_text, _one_of_each_variant(sweep))))
    notes = [("Wind", "At the first point: " * (len(winds) > 1) + winds[0])]
    tests = sorted((point.validation for point in sweep.points if point.validation), key=lambda test: test.samples)
    if tests:
        fewest, most = tests[0], tests[-1]
        text = f"{wording.samples_text(most)}."
        if fewest.samples < most.samples and "samples" not in sweep.varied:
            text += (
                f" Some points use only the first {fewest.samples:,}: each takes as many as a solve of its own would, "
                "which is fewer at a larger ε and on the AC equations. --samples gives all the same number."
            )
        if not most.out_of_sample:
            text += " They are the fitting data, so they test nothing."
        notes.append(("Samples", text))
    return notes + [("Total", "The expected cost with its penalties.")] * has_penalties(sweep)


def _one_of_each_variant(sweep: Sweep) -> list[Result]:
    rows = sweep.table.drop_duplicates(list(sweep.varied)).index if sweep.varied else [0]
    return [sweep.points[row] for row in rows]


def sweep_command(sweep: Sweep, options: dict[str, Any]) -> str:
    """The command line that gives this sweep again."""
    fixed = options | dict.fromkeys(sweep.varied)
    lists = [f"{flag(name)[2:]}={','.join(map(str, options[name]))}" for name in sweep.varied]
    words = [word for entry in lists for word in ("--vary", entry)]
    return f"{wording.command('sweep', fixed)} {shlex.join([*words, '--out', 'sweep'])}"


def _narrowed(rows: Rows, width: int) -> Rows:
    columns = {cells[0]: cells for cells in zip(*rows, strict=True)}
    for title in _LEFT_OUT_IF_NARROW:
        if sum(max(map(len, cells)) + 2 for cells in columns.values()) - 2 > width:
            columns.pop(title, None)
    return list(zip(*columns.values(), strict=True))


def print_sweep(sweep: Sweep, out: str) -> None:
    console = terminal._open(f"{sweep.points[0].case}: sweep", *sweep_verdict(sweep))
    terminal._notes(console, sweep_notes(sweep))
    terminal._table(console, _narrowed(sweep_rows(sweep), console.width))
    resumed = f"Resumed with {wording.plural(sweep.resumed, 'point')} already done." if sweep.resumed else ""
    terminal._close(console, resumed, out)
