"""Changes some fields of a PSS/E file and adds some records, and leaves the rest as it is."""

import json
import re
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from ccopf.arrays import Floats, Ints
from ccopf.formats.psse.layout import record_fields
from ccopf.formats.psse.raw import split_fields
from ccopf.formats.psse.rawx import field_names, load_json, table_rows
from ccopf.formats.psse.records import PsseFile

DECIMALS = 6
Value = float | int | str
_LINE = re.compile(r"([^\r\n]*+)(\r\r\n|\r\n|\r|\n|\Z)")


@dataclass(frozen=True, eq=False)
class Edits:
    file: PsseFile
    fields: list[tuple[str, int, str, Value]] = field(default_factory=list)  # section, record, field and value
    records: list[tuple[str, dict[str, Value]]] = field(default_factory=list)

    def change(self, section: str, name: str, rows: Ints, values: Floats | Ints, default: float = 0.0) -> None:
        """A field that has the value already stays as it is written."""
        values = np.round(values, DECIMALS) + 0
        differs = values != self.file[section].limit(name, default)[rows]
        changed = zip(rows[differs].tolist(), values[differs].tolist(), strict=True)
        self.fields.extend((section, row, name, value) for row, value in changed)

    def add(self, section: str, **record: Value) -> None:
        rounded = {
            name: round(value, DECIMALS) if isinstance(value, float) else value for name, value in record.items()
        }
        self.records.append((section, rounded))


def edited_raw(text: str, edits: Edits) -> str:
    file, found = edits.file, _LINE.findall(text)
    lines, line_end = [line for line, _ in found], found[0][1]
    for section, row, name, value in edits.fields:
        at = file[section].lines[name][row] - 1
        position = next(names.index(name) for names in record_fields(section, file.version) if name in names)
        lines[at] = _with_field(lines[at], position, _spelled(value))

    added = defaultdict[int, list[str]](list)
    for section, record in edits.records:
        names = record_fields(section, file.version)[0]
        cells = [_spelled(record[name]) if name in record else "" for name in names]
        added[file[section].last_line - 1].append(",".join(cells).rstrip(",") + line_end)
    return "".join("".join(added.get(at, ())) + line + found[at][1] for at, line in enumerate(lines))


def _spelled(value: Value) -> str:
    if isinstance(value, str):
        return f"'{value}'"
    return str(value) if isinstance(value, int) else np.format_float_positional(value, trim="0")


def _with_field(line: str, position: int, text: str) -> str:
    """The fields that a short line leaves out before this one stay empty."""
    fields = split_fields(line)
    if position < len(fields):
        _, start, end = fields[position]
        return line[:start] + text + line[end:]
    end = fields[-1][2]
    return line[:end] + "," * (position + 1 - len(fields)) + text + re.sub(r"^\s*+,", "", line[end:])


def edited_rawx(text: str, edits: Edits) -> str:
    document = load_json(text, edits.file.source)
    network, changes = document["network"], list(edits.fields)
    for section in {section for section, *_ in (*edits.fields, *edits.records)}:
        table = network.setdefault(section, {"fields": [], "data": []})
        table["data"] = table_rows(table)
    for section, record in edits.records:
        network[section]["data"].append([])
        changes += [(section, len(network[section]["data"]) - 1, *item) for item in record.items()]
    for section, row, name, value in changes:
        table = network[section]
        if name not in field_names(table):
            table["fields"].append(name)
        cells = table["data"][row]
        cells += [None] * (len(table["fields"]) - len(cells))
        cells[field_names(table).index(name)] = value
    return json.dumps(document, indent=1, ensure_ascii=False) + "\n"
