"""Which files hold a result and a sweep, and how each is put together from them again."""

from pathlib import Path
from typing import Any

from ccopf.digests import fingerprint
from ccopf.errors import InputError
from ccopf.files import check_archive, read_bytes
from ccopf.folders.archive import model_bytes, read_model
from ccopf.folders.checks import FILES, checked
from ccopf.folders.folder import (
    MODEL,
    REPORT,
    RESULT,
    SWEEP,
    Folder,
    damaged,
    finished_summary,
    read_summary,
    read_table,
    reading,
    write_files,
)
from ccopf.folders.format_1 import judge_stored
from ccopf.folders.staging import SUMMARY
from ccopf.results.result import OPTIONAL_TABLES, TABLES, Result, from_summary
from ccopf.results.sweep import Sweep, tabulate


def write_result(result: Result, folder: Path, report: str | None) -> None:
    files = {file: getattr(result, name) for name, file in FILES.items() if len(getattr(result, name).columns)}
    files = {file: table for file, table in files.items() if len(table) or file not in OPTIONAL_TABLES.values()}
    files |= {f"{name}.csv": table for name, table in result.more_tables.items()}
    # A user's own input may well be called interfaces.csv, so only those that an earlier result wrote are replaced.
    try:
        summary = read_summary(folder / SUMMARY)
        earlier = [FILES[name] for name in _optional_tables(summary)] + list(_more_tables(summary).values())
    except (InputError, KeyError, AttributeError, TypeError):
        earlier = []
    for file in sorted(set(files) - {*RESULT.files, *earlier}):
        if (folder / file).exists():
            raise InputError(f"--out {folder} already holds a {file} that would be lost; give another folder")
    files |= {MODEL: model_bytes(result.model), SUMMARY: result.summary} | ({REPORT: report} if report else {})
    write_files(folder, files, (*RESULT.files, *earlier))


def _more_tables(summary: dict[str, Any]) -> dict[str, str]:
    """Each one's file."""
    return {name: f"{Path(name).name}.csv" for name in summary.get("more_tables", ())}


def _optional_tables(summary: dict[str, Any]) -> list[str]:
    """Those that the result with this summary asked for."""
    is_used = {
        "interfaces": summary.get("max_interface_risk") is not None,
        "dc_lines": summary["options"].get("dc_lines"),
        "outages": summary.get("contingencies") is not None,
    }
    return [name for name in OPTIONAL_TABLES if is_used[name] and summary["status"] == "optimal"]


def read_result(path: Folder) -> Result:
    folder, summary = finished_summary(path, RESULT)
    with reading(folder / MODEL):
        check_archive(read_bytes(folder / MODEL), folder / MODEL)
        model = read_model(folder / MODEL)
    case = model.case
    with reading(folder / SUMMARY):
        asked = _optional_tables(summary)
        is_stored = {
            "interfaces": "interfaces" in asked and case.interfaces and case.interfaces.name,
            "dc_lines": "dc_lines" in asked and len(case.live_links),
            "outages": model.contingencies is not None,
        }
        names = [*TABLES, *filter(is_stored.get, OPTIONAL_TABLES)] if summary["status"] == "optimal" else ["wind"]
        tables = {name: read_table(folder / FILES[name]).infer_objects() for name in names}
        more = {name: read_table(folder / file).infer_objects() for name, file in _more_tables(summary).items()}
        result = from_summary(Result, summary, model=model, more_tables=more, **tables)
        if result.provenance["inputs"] != fingerprint(case, model.wind):
            raise damaged(folder / MODEL)
    return judge_stored(checked(result, folder))


def write_sweep(sweep: Sweep, folder: Path, report: str) -> None:
    """Each point is already a result folder of its own."""
    write_files(folder, {"sweep.csv": sweep.table, REPORT: report, SUMMARY: sweep.summary}, SWEEP.files)


def read_sweep(path: Folder) -> Sweep:
    folder, summary = finished_summary(path, SWEEP)
    with reading(folder / SUMMARY, SWEEP):
        labels = [Path(row["point"]).name for row in summary["points"]]
        results = [read_result(folder / SWEEP.parts / label) for label in labels]
        return tabulate(labels, results, summary["resumed_points"], summary.get("varied", ()))
