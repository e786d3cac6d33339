"""A sweep's folder. Each point is a result folder of its own, written as soon as it is done."""

import shutil
from collections.abc import Sequence
from pathlib import Path

from ccopf.errors import InputError
from ccopf.report.folder import read_result, read_summary, write_csv, write_json, write_result
from ccopf.report.staging import STAGE_PREFIX, SUMMARY, SWEEP_MARK, staged
from ccopf.study.result import FORMAT_VERSION, Result
from ccopf.study.sweep import Sweep, tabulate

_FINAL_FILES = (SUMMARY, "sweep.csv", "report.html")


def open_sweep(folder: Path, key: str, labels: Sequence[str]) -> dict[str, Result]:
    """The points that an earlier run of the same inputs finished. Failed and damaged ones are solved again."""
    if not (folder / SWEEP_MARK).exists():
        return {}
    if read_summary(folder / SWEEP_MARK).get("inputs") != key:
        raise InputError(
            f"--out {folder} holds a sweep of other inputs, options or another version of ccopf; "
            "give a new folder, or delete that one"
        )
    for leftover in (folder / "points").glob(f"{STAGE_PREFIX}*"):  # of a run that was killed
        shutil.rmtree(leftover, ignore_errors=True)
    found = {}
    for label in labels:
        try:
            result = read_result(folder / "points" / label)
        except InputError:
            continue
        if result.status != "failed" and not any("was edited" in text for text in result.warnings):
            found[label] = result
    return found


def keep_point(folder: Path, key: str, label: str, result: Result) -> None:
    if not (folder / SWEEP_MARK).exists():
        with staged(folder) as stage:
            write_json({"format_version": FORMAT_VERSION, "inputs": key}, stage / SWEEP_MARK)
    write_result(result, folder / "points" / label, report=None)


def write_sweep(sweep: Sweep, folder: Path, report: str) -> None:
    with staged(folder, _FINAL_FILES) as stage:
        write_csv(sweep.table, stage / "sweep.csv")
        (stage / "report.html").write_text(report, encoding="utf-8")
        write_json(sweep.summary, stage / SUMMARY)


def read_sweep(folder: Path) -> Sweep:
    if not (folder / SUMMARY).exists():
        raise InputError(f"{folder} holds a sweep that did not finish; run the same sweep again to resume it")
    summary = read_summary(folder / SUMMARY)
    try:
        labels, resumed = [Path(row["point"]).name for row in summary["points"]], summary["resumed_points"]
    except (KeyError, TypeError):
        raise InputError(f"{folder / SUMMARY} is damaged; run the same sweep again to rebuild it") from None
    return tabulate(labels, [read_result(folder / "points" / label) for label in labels], resumed)
