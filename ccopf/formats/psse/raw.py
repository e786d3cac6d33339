"""A .raw file's text to its records. Sections go by position, and each is parsed whole."""

import io
import re
from collections.abc import Callable
from functools import cache
from itertools import islice, pairwise

import numpy as np
import pandas as pd

from ccopf.arrays import Ints
from ccopf.errors import InputError, excerpt
from ccopf.formats.psse.layout import TEXT_FIELDS, record_fields, section_order
from ccopf.formats.psse.records import PsseFile, Records, check_version, section_error

MAX_LINES = 5_000_000
MAX_LINE_LENGTH = 2_000
_USUAL_VERSION = 33
_OFTEN_ABSENT = {"gne", "indmach", "sub"}  # other programs' files end before these

# A quoted text ends at the quote before a comma, a comment or a blank, so it may hold quotes: 'O'NEIL'.
_FIELD = re.compile(r"""\s*+(?:(['"])(.*?)\1(?=[\s,/]|$)|([^\s,/'"][^\s,/]*+|))(\s*+,)?""")
_NO_DATA = re.compile(r"\s*+(?:@!|/|$)")
_END = re.compile(r"\s*+(?:0++|([Qq]))(?:[\s,/]|$)")
_THIRD_BUS = re.compile(r"\s*+(?:[^\s,/]++\s*+,?\s*+){2}[-+]?0*+[1-9]")
_STATED_VERSION = re.compile(r"PSS\D{1,12}(\d\d)\b", re.IGNORECASE)


def split_fields(line: str) -> list[tuple[str, int, int]]:
    """Each field's text, start and end. Commas or blanks separate fields, and a slash starts a comment.

    >>> [text for text, _, _ in split_fields("7 'A, B',,1.5 / a comment")]
    ['7', 'A, B', '', '1.5']
    """
    fields, at = [], 0
    while match := _FIELD.match(line, at):
        quote, quoted, bare, comma = match.groups()
        if quote:
            fields.append((quoted, match.start(1), match.end(2) + 1))
        elif bare or comma:
            fields.append((bare, *match.span(3)))
        elif line[match.end() :].startswith(("'", '"')):
            raise ValueError("a quote is not closed")
        else:
            break
        at = match.end()
    return fields


class _Lines:
    """The lines that hold data, from some line of the file on."""

    def __init__(self, source: str, lines: list[str], first: int, stop: int) -> None:
        kept = [at for at in range(first, stop) if not _NO_DATA.match(lines[at])]
        self.source = source
        self.texts = [lines[at] for at in kept]
        self.numbers = np.array(kept, dtype=np.int64) + 1
        self.section = "caseid"  # the one being read

    def error(self, at: int, fault: str) -> InputError:
        return section_error(self.source, f"line {self.numbers[min(at, len(self.texts) - 1)]}", self.section, fault)

    def cut_off(self) -> InputError:
        fault = "the file ends here, so it is cut off; get the whole file, or if it is whole, end it with a line Q"
        return self.error(len(self.texts), fault)

    def fields(self, at: int) -> list[str]:
        if at >= len(self.texts):
            raise self.cut_off()
        try:
            return [text for text, _, _ in split_fields(self.texts[at])]
        except ValueError as error:
            raise self.error(at, f"{error}; close it") from None

    def numbers_on(self, at: int, part: slice) -> list[float]:
        texts = self.fields(at)[part]
        values = np.array(pd.to_numeric([text or "0" for text in texts], errors="coerce"), dtype=float)
        if not np.isfinite(values).all():
            raise self.error(at, f"{excerpt(texts[np.argmin(np.isfinite(values))])} is no number; correct it")
        return list(values.tolist())

    def counts_on(self, at: int, first: int, how_many: int) -> list[int]:
        values = [*self.numbers_on(at, slice(first, first + how_many)), *[0] * how_many][:how_many]
        if any(value < 0 or value % 1 for value in values):
            raise self.error(at, "a count is no whole number from 0; correct it")
        return [int(value) for value in values]


def read_raw(text: str, source: str) -> PsseFile:
    if text.count("\n") > MAX_LINES:
        raise InputError(f"{source} has over {MAX_LINES:,} lines, which is the limit; check that it is the right file")
    every = text.split("\n")
    if max(map(len, every)) > MAX_LINE_LENGTH:
        line = next(at for at, text in enumerate(every, 1) if len(text) > MAX_LINE_LENGTH)
        raise InputError(f"{source}, line {line}: it has over {MAX_LINE_LENGTH:,} characters; check the file")
    first = next((at for at, text in enumerate(every) if not _NO_DATA.match(text)), len(every))
    head, lines = _Lines(source, every, first, min(first + 1, len(every))), _Lines(source, every, first + 3, len(every))
    if not lines.texts:  # two lines of title follow the first, whatever they hold
        raise section_error(source, f"line {len(every)}", "caseid", "the file ends before any bus; get the whole file")
    sections = {"caseid": _records(head, [0, 1], _USUAL_VERSION)}
    version, warnings = _version(sections["caseid"], head.texts[0], lines)

    at, order = 0, section_order(version)
    if order[0] == "system" and re.match(r"\s*+[1-9]", lines.texts[0]):
        order.pop(0)  # early files of version 34 have no system-wide block
    for position, section in enumerate(order):
        lines.section = section
        if at == len(lines.texts) and _OFTEN_ABSENT.issuperset(order[position:]):
            if "BEGIN" in lines.texts[-1].upper():
                warnings.append(f"it ends at line {lines.numbers[-1]} with no Q; check that it is not cut off")
            break
        if section == "sub":  # the last section, of which it only matters whether it is there
            sections[section] = _records(lines, [at] if _END.match(lines.texts[at]) else [at, at + 1], version)
            break
        starts = _record_starts(lines, at, version)
        read = _correction_tables if section == "impcor" else _records
        sections[section] = read(lines, starts, version)
        at = starts[-1] + 1
        if _is_quit(lines.texts[starts[-1]]):
            break
    return PsseFile(source, version, sections, tuple(warnings))


def _is_quit(line: str) -> bool:
    return bool((end := _END.match(line)) and end[1])


def _version(head: Records, first_line: str, lines: _Lines) -> tuple[int, list[str]]:
    """Before version 31, only a comment may say it."""
    version, warnings = int(head.whole("rev")[0]), []
    if not version and (stated := _STATED_VERSION.search(first_line)):
        version = int(stated[1])
    if not version:
        lines.section = "bus"
        has_shunts = "." in "".join(lines.fields(0)[4:6])  # where later versions have the area and the zone
        version = 30 if has_shunts else _USUAL_VERSION
        warnings.append(f"it states no version, so it is read as {version}; give REV, the first line's third field")
    check_version(version, head.source)
    return version, warnings


def _record_starts(lines: _Lines, at: int, version: int) -> list[int]:
    """The first line of each record, and then the line that ends the section."""
    length = _LENGTHS.get(lines.section)
    starts, texts = [], lines.texts
    while at < len(texts):
        starts.append(at)
        if _END.match(texts[at]):
            return starts
        at += length(lines, at, version) if length else 1
    raise lines.cut_off()


def _gne_length(lines: _Lines, at: int, version: int) -> int:
    """Nine fields, its buses, and its reals, integers and texts. Programs differ in where they break the lines."""
    (terminals,) = lines.counts_on(at, 2, 1)
    left, end = 9 + terminals + sum(lines.counts_on(at, 3 + terminals, 3)), at
    while left > 0 or (len(lines.fields(end)) < 7 and not _END.match(lines.texts[end])):
        left -= len(lines.fields(end))
        end += 1
    return end - at


def _table_length(lines: _Lines, at: int, version: int) -> int:
    """From version 34, a correction table goes on, six points a line, until a point of zeros."""
    length, values = 1, lines.numbers_on(at, slice(1, None))
    while version >= 34 and len(values) == 18 and any(values[-3:]):
        values = lines.numbers_on(at + length, slice(None))
        if len(values) < 3:  # the section's end
            break
        length += 1
    return length


# The lines that a record takes, where that is not one. Only its first line can be taken for the section's end.
_LENGTHS: dict[str, Callable[[_Lines, int, int], int]] = {
    "transformer": lambda lines, at, _: 5 if _THIRD_BUS.match(lines.texts[at]) else 4,
    "twotermdc": lambda *_: 3,
    "vscdc": lambda *_: 3,
    "impcor": _table_length,
    "ntermdc": lambda lines, at, _: 1 + sum(lines.counts_on(at, 1, 3)),
    "gne": _gne_length,
}


def _records(lines: _Lines, starts: list[int], version: int) -> Records:
    begins, lengths = np.array(starts[:-1], dtype=np.int64), np.diff(starts)
    columns: dict[str, pd.Series] = {}
    numbers: dict[str, Ints] = {}
    for offset, names in enumerate(record_fields(lines.section, version) if len(begins) else ()):
        rows = begins + np.minimum(offset, lengths - 1)
        has_line = np.flatnonzero(lengths > offset)
        table = _table(lines, rows[has_line].tolist(), names).set_axis(has_line).reindex(range(len(rows)))
        columns |= {name: table[name] for name in table}
        numbers |= dict.fromkeys(table, lines.numbers[rows])
    last_line = int(lines.numbers[min(starts[-1], len(lines.texts) - 1)])
    return Records(lines.source, lines.section, len(begins), columns, numbers, last_line)


@cache
def _plain_fields(count: int) -> re.Pattern[str]:
    """Up to `count` fields as PSS/E itself writes them, which is as CSV."""
    field = r""" *+(?:'[^']*+'|[^\s,/'"]*+) *+"""
    return re.compile(f"(?:{field},){{0,{count - 1}}}+{field}(?![^,/])")


def _table(lines: _Lines, rows: list[int], names: list[str]) -> pd.DataFrame:
    """These lines' fields. The lines that are not plain CSV are rewritten as that."""

    def rewritten(at: int) -> str:
        return ",".join("'" + text.replace("'", "''") + "'" for text in islice(lines.fields(at), len(names)))

    plain, texts = _plain_fields(len(names)).match, lines.texts
    body = [match[0] if (match := plain(texts[at])) else rewritten(at) for at in rows]
    return pd.read_csv(
        io.StringIO("\n".join([",".join(names), *body, ""])),
        usecols=[at for at, name in enumerate(names) if name != "_"],
        dtype={name: object for name in names if name in TEXT_FIELDS},
        quotechar="'",
        skipinitialspace=True,
        skip_blank_lines=False,
        keep_default_na=False,
        na_values=[""],
        low_memory=False,
    )


def _correction_tables(lines: _Lines, starts: list[int], version: int) -> Records:
    """A row a point, as in a .rawx file."""
    points, numbers = [], []
    for start, stop in pairwise(starts):
        table, *values = [value for at in range(start, stop) for value in lines.numbers_on(at, slice(None))] or [0]
        size = 3 if version >= 34 else 2
        for at in range(0, len(values), size):
            tap, real, imaginary = [*values[at : at + size], 0, 0][:3]
            points.append((table, tap, real, imaginary))
            numbers.append(lines.numbers[start])
    frame = pd.DataFrame(points, columns=["itable", "tap", "refact", "imfact"], dtype=float)
    columns = {name: frame[name] for name in frame}
    return Records(lines.source, lines.section, len(frame), columns, dict.fromkeys(columns, np.array(numbers)))
