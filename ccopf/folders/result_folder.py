"""The result folder: writing it, and reading it back whole."""

import io
import json
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ccopf.digests import fingerprint
from ccopf.errors import InputError
from ccopf.files import check_archive, decode, read_bytes
from ccopf.folders.archive import read_model, write_model
from ccopf.folders.checks import FILES, checked, damaged
from ccopf.folders.staging import RESULT_FILES, SUMMARY, SWEEP_MARK, staged
from ccopf.results.result import FORMAT_VERSION, OPTIONAL_TABLES, TABLES, Model, Result, from_summary
from ccopf.study.judging import judge_stored
from ccopf.tables.headings import LOOKS_LIKE_A_FORMULA, plain_name

# From 3.1 on, pandas reads every digit unasked.
_EXACT = {"float_precision": "round_trip"} if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1) else {}
_NAMES = ("name", "interface", "contingency", "worst_outage", "worst_counted_outage")  # columns of a user's text


def write_result(result: Result, folder: Path, report: str | None) -> None:
    tables = {file: getattr(result, name) for name, file in FILES.items() if len(getattr(result, name).columns)}
    tables = {file: table for file, table in tables.items() if len(table) or file not in OPTIONAL_TABLES.values()}
    # A user's own input may well be called interfaces.csv, so only those that an earlier result wrote are replaced.
    foreign = set(OPTIONAL_TABLES.values()) - _optional_files(folder)
    if lost := sorted(file for file in foreign & set(tables) if (folder / file).exists()):
        raise InputError(f"--out {folder} already holds a {lost[0]} that would be lost; give another folder")
    replaced = tuple(file for file in (*RESULT_FILES, *OPTIONAL_TABLES.values()) if file not in foreign)
    with staged(folder, replaced) as stage:
        for file, table in tables.items():
            write_csv(table, stage / file)
        write_model(result.model, stage / "model.npz")
        if report is not None:
            (stage / "report.html").write_text(report, encoding="utf-8")
        write_json(result.summary, stage / SUMMARY)


def _optional_files(folder: Path) -> set[str]:
    """Those that the result now in this folder wrote."""
    try:
        summary = read_summary(folder / SUMMARY)
        is_used = {
            "interfaces": summary.get("max_interface_risk") is not None,
            "dc_lines": summary["options"].get("dc_lines"),
            "outages": summary.get("contingencies") is not None,
        }
        return {file for name, file in OPTIONAL_TABLES.items() if is_used[name] and summary["status"] == "optimal"}
    except (InputError, KeyError, AttributeError):
        return set()


def write_json(content: dict[str, Any], path: Path) -> None:
    path.write_text(json.dumps(content, indent=2, allow_nan=False) + "\n", encoding="utf-8")


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """At full precision. An apostrophe keeps a spreadsheet from running a text as a formula."""

    def guard(text: Any) -> Any:
        return f"'{text}" if isinstance(text, str) and LOOKS_LIKE_A_FORMULA.match(text) else text

    texts = {name: column.map(guard) for name, column in table.items() if column.dtype.kind not in "biuf"}
    table.assign(**texts).to_csv(path, index=False, encoding="utf-8", errors="replace", lineterminator="\r\n")


def read_summary(path: Path) -> dict[str, Any]:
    try:
        summary = json.loads(decode(read_bytes(path), path))
        is_newer = summary["format_version"] > FORMAT_VERSION
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, RecursionError):
        raise damaged(path) from None
    if is_newer:
        raise InputError(f"{path} has format version {summary['format_version']}, from a newer ccopf; upgrade ccopf")
    return summary


def read_result(folder: Path) -> Result:
    if (folder / SWEEP_MARK).exists():
        raise InputError(f"{folder} holds a sweep; give one of the folders in {folder / 'points'}")
    if not (folder / SUMMARY).is_file():
        raise InputError(f"{folder} is no result folder, as it has no {SUMMARY}; give one written by ccopf solve --out")
    summary, path = read_summary(folder / SUMMARY), folder / "model.npz"
    try:
        check_archive(read_bytes(path), path)
        model, tables = read_model(path), {}
        path = folder / SUMMARY
        for name in _stored_tables(summary, model):
            path = folder / FILES[name]
            tables[name] = _read_table(path)
        path = folder / SUMMARY
        result = from_summary(summary, model, tables)
        if result.provenance["inputs"] != fingerprint(model.case, model.wind):
            raise damaged(folder / "model.npz")
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, EOFError, OSError, zipfile.BadZipFile, zlib.error):
        raise damaged(path) from None
    return judge_stored(checked(result, folder))


def _stored_tables(summary: dict[str, Any], model: Model) -> list[str]:
    if summary["status"] != "optimal":
        return ["wind"]
    case = model.case
    is_used = {
        "interfaces": summary.get("max_interface_risk") is not None and bool(case.interfaces and case.interfaces.name),
        "dc_lines": bool(summary["options"].get("dc_lines")) and len(case.live_links) > 0,
        "outages": model.contingencies is not None,
    }
    return [*TABLES, *(name for name in OPTIONAL_TABLES if is_used[name])]


def _read_table(path: Path) -> pd.DataFrame:
    """Names stay text, even 007 or NA."""
    text = io.StringIO(decode(read_bytes(path), path))
    table = pd.read_csv(text, converters=dict.fromkeys(_NAMES, str), **_EXACT)
    names = {column: [plain_name(name) or None for name in table[column]] for column in _NAMES if column in table}
    return table.assign(**{column: np.array(values, dtype=object) for column, values in names.items()})
