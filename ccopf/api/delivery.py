"""Hands a result to its caller: into a folder if one was asked for, and with its warnings."""

import inspect
import logging
import os
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from ccopf.errors import InputError, InputWarning, public
from ccopf.folders import result_folder as folder
from ccopf.folders.series_folder import is_series
from ccopf.folders.staging import check_target
from ccopf.results.result import Result

log = logging.getLogger(__name__)

Folder = str | os.PathLike[str]
Share = float | str  # 0.05 or "5%"


@public
def save_result(result: Result, out: Folder) -> None:
    """Write a result's folder, with its report.

    Parameters
    ----------
    result : Result
        What `solve` or `validate` returned, or one of a sweep's points.
    out : folder
        Where to write. An earlier result there is replaced; files that ccopf did not write never are.

    Examples
    --------
    >>> import os, ccopf
    >>> ccopf.save_result(ccopf.solve("case5_pjm", no_wind=True), "study")
    >>> os.path.exists("study/report.html")
    True
    """
    from ccopf.report.html.reports import report_page

    target = _checked_folder(out)
    log.info("writing the report")
    folder.write_result(result, target, report_page(result))


def deliver(result: Result, notes: Sequence[str], target: Path | None) -> Result:
    """The result with these further warnings, written to `target` if there is one."""
    result = replace(result, warnings=tuple(dict.fromkeys((*result.warnings, *notes))))
    if target:
        save_result(result, target)
    warn(result.warnings)
    return result


def target_folder(out: Folder | None, is_sweep: bool = False) -> Path | None:
    """The folder to write to, checked before any work is done."""
    return None if out is None else _checked_folder(out, is_sweep)


def folder_path(out: Folder) -> Path:
    if not os.fspath(out):
        raise InputError("--out is empty; give the path of a folder")
    return Path(out).expanduser()


def open_result(path: Folder) -> Result:
    found = Path(path).expanduser()
    if is_series(found):
        raise InputError(f"{path} holds a series, which has a dispatch for each period; give a folder that solve wrote")
    return folder.read_result(found)


def _checked_folder(out: Folder, is_sweep: bool = False) -> Path:
    path = folder_path(out)
    if is_series(path):
        raise InputError(f"--out {path} holds a series; give another folder")
    check_target(path, is_sweep)
    return path


def warn(texts: Iterable[str]) -> None:
    """Each warning points at the caller's own line."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("ccopf."):
        frame, level = frame.f_back, level + 1
    for text in texts:
        warnings.warn(InputWarning(text), stacklevel=level)
