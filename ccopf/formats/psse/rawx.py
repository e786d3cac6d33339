"""A .rawx file, which is JSON, to its records. Each table names its own fields."""

import json
import re
from contextlib import suppress
from typing import Any

import pandas as pd
from pandas.api.types import infer_dtype

from ccopf.errors import InputError, excerpt
from ccopf.formats.psse.layout import TEXT_FIELDS, TITLES
from ccopf.formats.psse.records import PsseFile, Records, check_version, section_error

_SPELLINGS = {"iatrans": "iatransfer"}
# Tables that only set up PSS/E's solver, or that belong to a section which is named in a warning.
_UNUSED = re.compile(r"general|gauss|newton|adjust|tysl|solver|rating|ntermdc\w+|sub\w+")


def read_rawx(text: str, source: str) -> PsseFile:
    sections, warnings = {}, []
    for key, table in load_json(text, source)["network"].items():
        section = _SPELLINGS.get(key, key)
        if section in TITLES:
            sections[section] = _records(table, section, source)
        elif not _UNUSED.fullmatch(key) and isinstance(table, dict) and table.get("data"):
            warnings.append(f"its table {excerpt(key)} is left out, as ccopf does not know it")
    if "caseid" not in sections or sections["caseid"].count != 1:
        raise InputError(f"{source} has no table caseid of one row; check that PSS/E wrote it")
    version = int(sections["caseid"].whole("rev", 35)[0])
    check_version(version, source)
    return PsseFile(source, version, sections, tuple(warnings))


def load_json(text: str, source: str) -> dict[str, Any]:
    try:
        document = json.loads(text, strict=False)
    except json.JSONDecodeError as error:
        opened = re.findall(r'"(\w{1,20})"\s*+:\s*+\{', text[: error.pos])
        section = next((key for key in reversed(opened) if key in TITLES), "caseid")
        fault = f"it is cut off or is not JSON ({error.msg}); save it again from PSS/E"
        raise section_error(source, f"line {error.lineno}", section, fault) from None
    except (RecursionError, ValueError):
        document = None
    if not isinstance(document, dict) or not isinstance(document.get("network"), dict):
        raise InputError(f'{source} has no object "network", so it is no .rawx file; check that it is the right file')
    return document


def table_rows(table: dict[str, Any]) -> list[Any]:
    """A table of one row, such as caseid, may give it bare."""
    data = table["data"]
    return [data] if data and not isinstance(data[0], list) else list(data)


def field_names(table: dict[str, Any]) -> list[str]:
    return [str(name).lower().replace("-", "_") for name in table["fields"]]


def _records(table: Any, section: str, source: str) -> Records:
    if not isinstance(table, dict) or not all(isinstance(table.get(key), list) for key in ("fields", "data")):
        raise section_error(source, f'"{section}"', section, 'it needs the lists "fields" and "data"; add them')
    names, rows = field_names(table), table_rows(table)
    for number, row in enumerate(rows, 1):
        if not isinstance(row, list) or len(row) > len(names) or not {list, dict}.isdisjoint(map(type, row)):
            raise section_error(source, f"row {number}", section, f"give a list of up to {len(names)} plain values")
    frame = pd.DataFrame(rows, dtype=object)
    columns = {name: _typed(frame[at], name) for at, name in enumerate(names[: frame.shape[1]])}
    return Records(source, section, len(rows), columns)


def _typed(cells: pd.Series, name: str) -> pd.Series:
    """As numbers if all are. Any other column is checked cell by cell when it is used."""
    if name not in TEXT_FIELDS and infer_dtype(cells) in ("integer", "floating", "mixed-integer-float"):
        with suppress(OverflowError):
            return cells.astype(float)
    return cells
