"""A sweep in words and rows, for the terminal and the report."""

from typing import Any

import pandas as pd

from ccopf.report.text.phrases import level, money, percent, samples_text, wind_text
from ccopf.report.text.rows import Notes, Rows, as_rows
from ccopf.report.text.verdict import point_state
from ccopf.results.result import Result
from ccopf.results.sweep import Sweep, has_penalties, table_with_penalties

_HEADINGS = {"formulation": "Formulation", "epsilon": "ε", "beta": "β", "system_epsilon": "System ε"}
_PROBABILITIES = ("epsilon", "system_epsilon", "epsilon_gen", "epsilon_outage")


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
    columns["Promise"] = list(map(point_state, sweep.points))
    for title, name, text in (
        ("Total, $/h" if has_penalties(sweep) else "Cost, $/h", "cost", money),
        ("Penalties", "penalty_cost", money),
        ("Shed, MW", "shed_mw", money),
        ("Widened, MW", "total_widening_mw", money),
        ("Curtailed, MW", "curtailed_mw", money),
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
    return as_rows(columns)


def sweep_notes(sweep: Sweep) -> Notes:
    """The facts under the verdict, each with its heading."""
    winds = list(dict.fromkeys(map(wind_text, _one_of_each_variant(sweep))))
    notes = [("Wind", f"At the first point: {winds[0]}" if len(winds) > 1 else winds[0])]
    tests = sorted((point.validation for point in sweep.points if point.validation), key=lambda test: test.samples)
    if tests:
        fewest, most = tests[0], tests[-1]
        text = f"{samples_text(most)}."
        if fewest.samples < most.samples and "samples" not in sweep.varied:
            text += (
                f" Some points use only the first {fewest.samples:,}: each takes as many as a solve of its own would, "
                "which is fewer at a larger ε and on the AC equations. --samples gives all the same number."
            )
        if not most.out_of_sample:
            text += " They are the fitting data, so they test nothing."
        notes.append(("Samples", text))
    if has_penalties(sweep):
        notes.append(("Total", "The expected cost with its penalties."))
    return notes


def _one_of_each_variant(sweep: Sweep) -> list[Result]:
    rows = sweep.table.drop_duplicates(list(sweep.varied)).index if sweep.varied else [0]
    return [sweep.points[row] for row in rows]
