"""A series' folder. Each block of periods is kept as it ends, until the tables take their place."""

import hashlib
import io
import os
import shutil
import zipfile
import zlib
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ccopf.errors import InputError
from ccopf.files import decode, read_bytes
from ccopf.folders.result_folder import _EXACT, read_summary, write_csv, write_json
from ccopf.folders.staging import STAGE_PREFIX, SUMMARY, check_target, staged, write_file
from ccopf.results.result import FORMAT_VERSION
from ccopf.results.series import TABLES, Series, from_summary
from ccopf.study.series.records import Bindings, Block, PeriodFigures, Record, Violations
from ccopf.tables.headings import plain_name

SERIES_MARK = "series.json"
BLOCKS = "checkpoints"
_FILES = (SUMMARY, "report.html", *(f"{name}.csv" for name in TABLES))
_PARTS = {"figures": PeriodFigures, "violations": Violations, "bindings": Bindings}
_TEXTS = {"time", "status", "baseline_status", "cause", "message", "kind", "contingency", "worst_outage", "interface"}


def is_series(folder: Path) -> bool:
    return os.path.exists(folder / SERIES_MARK)


def check_series_target(folder: Path) -> None:
    """Refuse, before any work is done, a folder where writing would fail or destroy something."""
    if is_series(folder):
        return
    check_target(folder)
    for name in (*_FILES, BLOCKS):
        if os.path.lexists(folder / name):
            raise InputError(f"--out {folder} already holds a {name} that would be lost; give another folder")


class Checkpoints:
    """The blocks of one run. Its caller holds the folder's lock."""

    def __init__(self, folder: Path, key: str) -> None:
        """`key` is the digest of the inputs. A folder with the work of others is refused."""
        self._folder, self._key = folder, key
        for leftover in [*folder.glob(f"{STAGE_PREFIX}*"), *folder.glob(f"{BLOCKS}/{STAGE_PREFIX}*")]:  # of a kill
            shutil.rmtree(leftover) if leftover.is_dir() else leftover.unlink()
        self._written = None
        if (folder / SUMMARY).exists() or any(folder.glob(f"{BLOCKS}/*")):
            mark = read_summary(folder / SERIES_MARK)
            if mark.get("inputs") != key:
                raise InputError(
                    f"--out {folder} holds a series of other inputs, options or another version of ccopf; "
                    "give a new folder, or delete that one"
                )
            self._written = mark.get("files")
        else:
            with staged(folder) as stage:
                write_json({"format_version": FORMAT_VERSION, "inputs": key}, stage / SERIES_MARK)

    def finished(self) -> Series | None:
        """What an earlier run wrote, if it solved every period and its files are as it left them."""
        if (self._folder / BLOCKS).exists() or self._written != _digests(self._folder):
            return None
        return read_series(self._folder)

    def keep(self, block: Block) -> None:
        arrays: dict[str, Any] = {}
        for side, record in (("own", block.own), ("baseline", block.baseline)):
            for part in _PARTS if record else ():
                arrays |= {f"{side}.{part}.{name}": values for name, values in vars(getattr(record, part)).items()}
        data = io.BytesIO()
        np.savez(data, **arrays)
        write_file(self._path(block.start), data.getvalue())

    def find(self, start: int) -> Block | None:
        """None if the block is missing or damaged."""
        try:
            with open(self._path(start), "rb") as file, np.load(file, allow_pickle=False) as arrays:

                def record(side: str) -> Record:
                    return Record(
                        *(
                            kind(**{column.name: arrays[f"{side}.{part}.{column.name}"] for column in fields(kind)})
                            for part, kind in _PARTS.items()
                        )
                    )

                return Block(start, record("own"), record("baseline") if "baseline.figures.status" in arrays else None)
        except (OSError, ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile, zlib.error):
            return None

    def finish(self, series: Series, report: str) -> None:
        """Write the tables. The blocks stay only if some period is worth solving again."""
        tables = {f"{name}.csv": table for name in TABLES if len((table := getattr(series, name)).columns)}
        with staged(self._folder, (SUMMARY, "report.html", *tables)) as stage:
            for name, table in tables.items():
                write_csv(table, stage / name)
            (stage / "report.html").write_text(report, encoding="utf-8")
            write_json(series.summary, stage / SUMMARY)
            mark = {"format_version": FORMAT_VERSION, "inputs": self._key, "files": _digests(stage)}
            write_json(mark, stage / SERIES_MARK)
        if not (series.periods.filter(like="status") == "failed").to_numpy().any():
            shutil.rmtree(self._folder / BLOCKS, ignore_errors=True)

    def _path(self, start: int) -> Path:
        return self._folder / BLOCKS / f"{start:07d}.npz"


def _digests(folder: Path) -> dict[str, str]:
    present = [name for name in _FILES if (folder / name).is_file()]
    return {name: hashlib.sha256((folder / name).read_bytes()).hexdigest()[:16] for name in present}


def read_series(folder: Path) -> Series:
    if not is_series(folder):
        raise InputError(f"{folder} holds no series; give a folder written by ccopf series --out")
    if not (folder / SUMMARY).exists():
        raise InputError(f"{folder} holds a series that did not finish; run the same series again to resume it")
    path = folder / SUMMARY
    try:
        summary, tables = read_summary(path), {}
        written = read_summary(folder / SERIES_MARK)["files"]
        for name in TABLES:
            if f"{name}.csv" in written:
                path = folder / f"{name}.csv"
                tables[name] = _read_table(path)
                if name in ("periods", "p_mw", "alpha") and len(tables[name]["period"]) != summary["periods"]:
                    raise ValueError
        path = folder / SUMMARY
        series = from_summary(summary, tables)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged; run the same series again to rebuild it") from None
    now = _digests(folder)
    edited = [name for name in tables if now.get(f"{name}.csv") != written[f"{name}.csv"]]
    notes = [f"{folder / name}.csv was edited, but the summary is still the original's" for name in edited]
    return replace(series, warnings=(*series.warnings, *notes))


def _read_table(path: Path) -> pd.DataFrame:
    """Text stays text, even 007 or NA."""
    text = io.StringIO(decode(read_bytes(path), path))
    table = pd.read_csv(text, converters=dict.fromkeys(_TEXTS, str), **_EXACT)
    for column in _TEXTS & set(table):
        table[column] = pd.Series([plain_name(cell) or None for cell in table[column]], dtype=object)
    return table
