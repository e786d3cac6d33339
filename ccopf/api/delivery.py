"""Hands a result to its caller: into a folder if one was asked for, and with its warnings."""

import inspect
import logging
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from ccopf.errors import InputWarning, public
from ccopf.folders.contents import write_result
from ccopf.folders.folder import Folder, target_folder
from ccopf.results.result import Result

log = logging.getLogger(__name__)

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

    target = target_folder(out)
    log.info("writing the report")
    write_result(result, target, report_page(result))


def deliver(result: Result, notes: Sequence[str], target: Path | None) -> Result:
    """The result with these further warnings, written to `target` if there is one."""
    result = replace(result, warnings=tuple(dict.fromkeys((*result.warnings, *notes))))
    if target:
        save_result(result, target)
    warn(result.warnings)
    return result


def warn(texts: Iterable[str]) -> None:
    """Each warning points at the caller's own line."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("ccopf."):
        frame, level = frame.f_back, level + 1
    for text in texts:
        warnings.warn(InputWarning(text), stacklevel=level)
