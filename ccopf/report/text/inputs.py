"""How a season's files were understood."""

from pathlib import PurePath

from ccopf.options.option import flag
from ccopf.report.text.phrases import plural
from ccopf.report.text.rows import Notes, Rows, without_empty
from ccopf.results.series import Series
from ccopf.uncertainty.season import TableRead


def read_notes(series: Series) -> Notes:
    """For the terminal: each file's columns in brief, and its times unless they are those of the file before."""
    notes: Notes = []
    before = ""
    for table in series.tables_read:
        times = ", ".join(filter(None, [_span(table) or plural(table.rows, "row"), _step(table), table.zone]))
        text = f"{_file(table)}: {'likewise' if times == before else times}; {_columns(table)}."
        notes.append(("" if notes else "Read", text))
        before = times
    return notes


def _columns(table: TableRead) -> str:
    figures = {heading: meaning for heading, meaning in table.columns.items() if meaning != "time"}
    text = plural(len(figures), "column")
    if renamed := next(((heading, meaning) for heading, meaning in figures.items() if heading != meaning), None):
        text += f" ('{renamed[0]}' is {renamed[1]}{', …' if len(figures) > 1 else ''})"
    return f"{text}, and {len(table.left_out):,} left out" if table.left_out else text


def _file(table: TableRead) -> str:
    return PurePath(table.source).name


def _span(table: TableRead) -> str:
    return f"{table.first} to {table.last}" if table.first else ""


def _step(table: TableRead) -> str:
    facts = [table.resampled, "times end their periods" if table.marks_ends else ""]
    if minutes := table.step_minutes:
        facts.insert(0, f"every {minutes:g} min" if minutes % 60 else f"every {minutes / 60:g} h")
    return ", ".join(filter(None, facts))


def file_rows(series: Series) -> Rows:
    tables = series.tables_read
    columns = {
        "File": list(map(_file, tables)),
        "As": [flag(table.option) for table in tables],
        "Times": [f"{table.rows:,}" for table in tables],
        "Span": list(map(_span, tables)),
        "Step": list(map(_step, tables)),
        "Zone": [table.zone or "none named" for table in tables],
    }
    return without_empty(columns)


def column_rows(series: Series) -> Rows:
    rows: Rows = [("Heading", "Read as", "File")]
    for table in series.tables_read:
        meanings = table.columns | dict.fromkeys(table.left_out, "left out")
        rows += [(heading, meaning, _file(table)) for heading, meaning in meanings.items()]
    return rows
