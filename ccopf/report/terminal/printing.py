"""A summary, as the commands print it. A user's text goes in as plain text, never as markup."""

from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ccopf.errors import printable
from ccopf.report.text.rows import Notes
from ccopf.report.text.summary import ShortTable, Summary

WIDTH = 110
_STYLES = {"good": "bold green", "bad": "bold red", "open": "bold yellow"}


def print_summary(summary: Summary, out: str | None) -> None:
    """`out` is the folder that was written, if any."""
    console = Console(markup=False, highlight=False, emoji=False)
    console.width = min(console.width, WIDTH) if console.is_terminal else WIDTH
    console.print(printable(summary.title), style="bold", end="\n\n")
    for tone, sentence in filter(None, (summary.lead, summary.verdict)):
        console.print(printable(sentence), style=_STYLES[tone], end="\n\n")
    console.print(_grid([*summary.first_notes, *summary.notes, *summary.last_notes]), "")
    for table in summary.tables:
        if len(table.rows) > 1:
            console.print(_table(table, console.width), "")
        if table.footnote:
            console.print(table.footnote, style="dim", end="\n\n")
    if summary.shortfalls:
        console.print("\n".join(f"  {printable(line)}" for line in summary.shortfalls), end="\n\n")
    where = f"Report: {Path(out) / 'report.html'}" if out else "Add --out DIR for the tables and a report."
    console.print(f"{summary.footer} {printable(where)}".strip(), style="dim", soft_wrap=True)


def _grid(notes: Notes) -> Table:
    grid = Table.grid(padding=(0, 2))
    grid.add_column(style="dim", no_wrap=True)
    grid.add_column(overflow="fold")
    for heading, text in notes:
        grid.add_row(heading, Text(printable(text)))
    return grid


def _table(source: ShortTable, width: int) -> Table:
    columns = {cells[0]: cells for cells in zip(*source.rows, strict=True)}
    for heading in source.optional:
        if sum(max(map(len, cells)) + 2 for cells in columns.values()) - 2 > width:
            columns.pop(heading, None)
    headings, *rows = zip(*columns.values(), strict=True)

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for column, heading in enumerate(headings):
        table.add_column(Text(heading), justify="right" if column else "left", overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    return table
