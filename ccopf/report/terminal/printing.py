"""The summaries that the commands print. A user's text goes in as plain text, never as markup."""

from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ccopf.errors import printable
from ccopf.report.text import tables, wording
from ccopf.report.text.answers import what_binds
from ccopf.report.text.infeasible import cause_and_cure, largest_first
from ccopf.report.text.verdict import verdict
from ccopf.results.result import Result

SHOWN, FARMS_SHOWN = 8, 30
_STYLES = {"good": "bold green", "bad": "bold red", "open": "bold yellow"}


def print_result(result: Result, out: str | None) -> None:
    console = _open(f"{result.case}: {wording.title(result)}", *verdict(result))
    _notes(console, _facts(result))
    if result.fit:
        _table(console, tables.farm_rows(result, FARMS_SHOWN))
        if len(result.wind) > FARMS_SHOWN:
            console.print(
                f"These are the most uncertain of {len(result.wind):,} farms; wind.csv has all.\n", style="dim"
            )
    if result.diagnosis:
        limits = largest_first(result.diagnosis)
        more = [f"and {len(limits) - SHOWN:,} more; --json lists them all"] if len(limits) > SHOWN else []
        if lines := [limit.description for limit in limits[:SHOWN]] + more:
            console.print("\n".join(f"  {line}" for line in lines), end="\n\n")
    elif wording.is_uncertain(result) or (result.validation and result.validation.failed_limits):
        _table(console, tables.comparison(result))
        if len(rows := tables.limit_rows(result, SHOWN, brief=True)) > 1:
            _table(console, rows)
        flagged = " ▲ marks a rate above ε beyond chance." * bool(result.validation and result.validation.failed_limits)
        console.print(f"A risk is the model's probability of violation; a rate is counted.{flagged}", style="dim")
    _close(console, f"{'Diagnosed' if result.diagnosis else 'Solved'} in {result.solve_seconds:.2f} s.", out)


def _facts(result: Result) -> list[tuple[str, str]]:
    """An infeasible result leads with its cause and cure. One with a dispatch also says what binds."""
    notes = wording.notes(result)
    if result.diagnosis:
        cures = cause_and_cure(result).cures
        return [("Why", result.diagnosis.message), *zip(["Cure", *[""] * len(cures)], cures, strict=False), *notes]
    if result.status != "optimal":
        return notes
    binding = what_binds(result)
    return [*notes, ("Binds", f"{binding.headline}. {binding.detail}")]


def _open(title: str, tone: str, sentence: str) -> Console:
    console = Console(markup=False, highlight=False, emoji=False)
    console.width = min(console.width, 110) if console.is_terminal else 110
    console.print(printable(title), style="bold", end="\n\n")
    console.print(printable(sentence), style=_STYLES[tone], end="\n\n")
    return console


def _notes(console: Console, notes: list[tuple[str, str]]) -> None:
    grid = Table.grid(padding=(0, 2))
    grid.add_column(style="dim", no_wrap=True)
    grid.add_column(overflow="fold")
    for heading, text in notes:
        grid.add_row(heading, Text(printable(text)))
    console.print(grid, "")


def _table(console: Console, rows: tables.Rows) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for column, heading in enumerate(rows[0]):
        table.add_column(Text(heading), justify="right" if column else "left", overflow="fold")
    for row in rows[1:]:
        table.add_row(*(Text(printable(cell)) for cell in row))
    console.print(table, "")


def _close(console: Console, text: str, out: str | None) -> None:
    where = f"Report: {Path(out) / 'report.html'}" if out else "Add --out DIR for the tables and a report."
    console.print(printable(f"{text} {where}".strip()), style="dim", soft_wrap=True)
