"""A sweep's folder. Each point is a result folder of its own, written as soon as it is done."""

import shutil
from collections.abc import Sequence
from pathlib import Path

from ccopf.errors import InputError
from ccopf.folders.result_folder import read_result, read_summary, write_csv, write_json, write_result
from ccopf.folders.staging import STAGE_PREFIX, SUMMARY, SWEEP_MARK, staged
from ccopf.results.result import FORMAT_VERSION, Result
from ccopf.results.sweep import Sweep, tabulate
from ccopf.study.sweep_job import Keys

_FINAL_FILES = (SUMMARY, "sweep.csv", "report.html")


def open_sweep(folder: Path, keys: Keys, labels: Sequence[str]) -> dict[str, Result]:
    """The points that an earlier run of the same inputs finished. Failed and damaged ones are solved again.

    The caller holds the folder's lock.
    """
    for leftover in [*folder.glob(f"{STAGE_PREFIX}*"), *folder.glob(f"points/{STAGE_PREFIX}*")]:  # of a killed run
        shutil.rmtree(leftover, ignore_errors=True)
    _mark(folder, keys)
    found = {}
    for label in labels:
        try:
            result = read_result(folder / "points" / label)
        except InputError:
            continue
        if result.status != "failed" and not any("was edited" in text for text in result.warnings):
            found[label] = result
    return found


def _mark(folder: Path, keys: Keys) -> None:
    """Record which inputs the folder's points are of, and refuse it if it has points of others."""
    earlier: dict[str, str] = {}
    if any(folder.glob("points/*")):
        mark = read_summary(folder / SWEEP_MARK)
        earlier = mark["variants"] if isinstance(mark.get("variants"), dict) else {}
        is_alike = all(keys.variants.get(variant, key) == key for variant, key in earlier.items())
        if mark.get("inputs") != keys.shared or not earlier or not is_alike:
            raise InputError(
                f"--out {folder} holds a sweep of other inputs, options or another version of ccopf; "
                "give a new folder, or delete that one"
            )
    with staged(folder) as stage:
        mark = {"format_version": FORMAT_VERSION, "inputs": keys.shared, "variants": earlier | keys.variants}
        write_json(mark, stage / SWEEP_MARK)


def keep_point(folder: Path, label: str, result: Result) -> None:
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
        labels = [Path(row["point"]).name for row in summary["points"]]
        results = [read_result(folder / "points" / label) for label in labels]
        return tabulate(labels, results, summary["resumed_points"], summary.get("varied", ()))
    except (KeyError, TypeError):
        raise InputError(f"{folder / SUMMARY} is damaged; run the same sweep again to rebuild it") from None
