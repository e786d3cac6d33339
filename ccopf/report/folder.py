"""The result folder: writing it, and reading it back whole."""

import io
import json
import re
import zipfile
import zlib
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ccopf.arrays import sum_by
from ccopf.errors import InputError
from ccopf.network.grid import Grid, build_grid
from ccopf.readers.files import check_archive, decode, read_bytes
from ccopf.report.archive import read_model, write_model
from ccopf.report.staging import RESULT_FILES, SUMMARY, SWEEP_MARK, staged
from ccopf.study.inputs import fingerprint
from ccopf.study.response import columns_needed
from ccopf.study.result import FORMAT_VERSION, TABLES, Result, from_summary, is_ac
from ccopf.uncertainty.wind import locate

# From 3.1 on, pandas reads every digit unasked.
_EXACT = {"float_precision": "round_trip"} if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1) else {}
_LOOKS_LIKE_A_FORMULA = re.compile(r"'*[-=+@\t\r]")


def write_result(result: Result, folder: Path, report: str | None) -> None:
    with staged(folder, RESULT_FILES) as stage:
        for name in TABLES:
            if len((table := getattr(result, name)).columns):
                write_csv(table, stage / f"{name}.csv")
        write_model(result._model, stage / "model.npz")
        if report is not None:
            (stage / "report.html").write_text(report, encoding="utf-8")
        write_json(result.summary, stage / SUMMARY)


def write_json(content: dict[str, Any], path: Path) -> None:
    path.write_text(json.dumps(content, indent=2, allow_nan=False) + "\n", encoding="utf-8")


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """At full precision. An apostrophe keeps a spreadsheet from running a text as a formula."""

    def guard(text: Any) -> Any:
        return f"'{text}" if isinstance(text, str) and _LOOKS_LIKE_A_FORMULA.match(text) else text

    texts = {name: column.map(guard) for name, column in table.items() if column.dtype.kind not in "biuf"}
    table.assign(**texts).to_csv(path, index=False, encoding="utf-8", errors="replace", lineterminator="\r\n")


def read_summary(path: Path) -> dict[str, Any]:
    try:
        summary = json.loads(decode(read_bytes(path), path))
        is_newer = summary["format_version"] > FORMAT_VERSION
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, RecursionError):
        raise _damaged(path) from None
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
        for name in TABLES if summary["status"] == "optimal" else ("wind",):
            path = folder / f"{name}.csv"
            tables[name] = pd.read_csv(io.StringIO(decode(read_bytes(path), path)), **_EXACT)
        tables["wind"]["name"] = list(model.wind.farms.name)
        path = folder / SUMMARY
        result = from_summary(summary, model, tables)
        if result.provenance["inputs"] != fingerprint(model.case, model.wind):
            raise _damaged(folder / "model.npz")
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, EOFError, OSError, zipfile.BadZipFile, zlib.error):
        raise _damaged(path) from None
    return _checked(result, build_grid(model.case), folder) if result.status == "optimal" else result


def _damaged(path: Path) -> InputError:
    return InputError(f"{path} is damaged or was not written by ccopf; restore it, or solve again")


def _checked(result: Result, grid: Grid, folder: Path) -> Result:
    """The tables may have been through a spreadsheet. Sorted rows are put back; a broken dispatch is refused."""
    tables = {}
    for name, key, wanted in (
        ("generators", "generator", grid.generator_row + 1),
        ("branches", "branch", grid.branch_row + 1),
        ("buses", "bus", grid.buses.number),
    ):
        table = getattr(result, name)
        needed = [key, *columns_needed(result, name)]
        is_whole = set(needed) <= set(table) and (table.empty or all(table[c].dtype.kind in "biuf" for c in needed))
        if not (is_whole and sorted(table[key]) == sorted(wanted) and np.isfinite(table[needed].to_numpy(float)).all()):
            raise _damaged(folder / f"{name}.csv")
        tables[name] = table.set_index(key, drop=False).loc[wanted].reset_index(drop=True)
    result = replace(result, **tables)  # type: ignore[arg-type]

    wind, units, count = result._model.wind, result.generators, grid.island_count
    at = grid.island[locate(wind.farms, grid)]
    demand = sum_by(grid.island, grid.buses.load_mw + grid.buses.shunt_mw, count) - sum_by(
        at, wind.farms.forecast_mw, count
    )
    supply, shares = (sum_by(grid.generator_island, units[name].to_numpy(float), count) for name in ("p_mw", "alpha"))
    is_windy = np.isin(np.arange(count), at) & np.isin(np.arange(count), grid.generator_island)
    if not (np.allclose(shares, is_windy, atol=1e-4) and (is_ac(result) or np.allclose(supply, demand, atol=0.01))):
        raise InputError(
            f"{folder / 'generators.csv'}: p_mw no longer meets the load, or alpha no longer sums to 1; "
            "restore the file, or solve again"
        )
    if result.provenance["dispatch"] != fingerprint(units["p_mw"].to_numpy(), units["alpha"].to_numpy()):
        note = (
            f"{folder / 'generators.csv'} was edited: rates are for its dispatch, but cost and risks are the original's"
        )
        return replace(result, warnings=(*(text for text in result.warnings if text != note), note))
    return result
