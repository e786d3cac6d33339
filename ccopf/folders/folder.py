"""The folder that a solve, a sweep or a series writes: what may be replaced, how it is written, read and resumed."""

import contextlib
import io
import json
import os
import re
import shutil
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ccopf.arrays import Floats, blocks
from ccopf.errors import InputError
from ccopf.files import decode, read_bytes
from ccopf.folders.staging import STAGE_PREFIX, SUMMARY, locked, staged
from ccopf.results import result, series
from ccopf.results.result import FORMAT_VERSION
from ccopf.tables.headings import LOOKS_LIKE_A_FORMULA, plain_name

Folder = str | os.PathLike[str]

REPORT, MODEL = "report.html", "model.npz"
INPUTS, DISPATCHES = "inputs.npz", "dispatches.npz"  # of a series
PRINTED_AT_ONCE = 200_000  # numbers. As text each takes ten times the memory
# What reading a damaged file raises.
READ_ERRORS = (
    ValueError,
    KeyError,
    TypeError,
    AttributeError,
    RecursionError,
    EOFError,
    OSError,
    BadZipFile,
    zlib.error,
)

# From 3.1 on, pandas reads every digit unasked.
_EXACT = {"float_precision": "round_trip"} if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1) else {}
_USERS_TEXTS = ("name", "fuel", "interface", "contingency", "worst_outage", "worst_counted_outage", "time")
_IDENTIFIERS = ("id", "circuit", "element")
_TEXTS = (*_USERS_TEXTS, *_IDENTIFIERS, "start", "status", "baseline_status", "cause", "message", "kind")


@dataclass(frozen=True)
class FolderKind:
    name: str
    files: tuple[str, ...]  # each run replaces these
    parts: str = ""  # the subfolder in which a run that can resume keeps each part as it ends

    @property
    def mark(self) -> str:
        """The file that says which inputs the parts are of. A solve's folder has none."""
        return f"{self.name}.json"


RESULT = FolderKind("result", (SUMMARY, REPORT, MODEL, *(f"{name}.csv" for name in result.TABLES)))
SWEEP = FolderKind("sweep", (SUMMARY, REPORT, "sweep.csv"), "points")
SERIES = FolderKind(
    "series", (SUMMARY, REPORT, INPUTS, DISPATCHES, *(f"{name}.csv" for name in series.TABLES)), "checkpoints"
)


def kind_of(folder: Path) -> FolderKind:
    return next((kind for kind in (SERIES, SWEEP) if os.path.exists(folder / kind.mark)), RESULT)


def target_folder(out: Folder, kind: FolderKind = RESULT) -> Path:
    """The folder of --out. Refuses, before any work is done, one where writing would fail or destroy something."""
    if not os.fspath(out):
        raise InputError("--out is empty; give the path of a folder")
    folder = Path(out).expanduser()
    found = kind_of(folder)
    if found not in (kind, RESULT):
        raise InputError(f"--out {folder} holds a {found.name}; give another folder")
    try:
        parent = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
        if not parent.is_dir():
            raise InputError(f"--out {folder}: {parent} is a file; give the path of a folder")
        if not os.access(parent, os.W_OK | os.X_OK):
            raise InputError(f"--out {folder}: {parent} cannot be written to; give another folder")
        taken = [name for name in (*kind.files, kind.parts) if name and (folder / name).exists()]
    except OSError as error:
        raise InputError(f"--out {folder} cannot be used ({error.strerror}); give another folder") from None
    if taken and not (found == kind if kind.parts else _is_ours(folder / SUMMARY)):
        raise InputError(f"--out {folder} already holds a {taken[0]} that would be lost; give another folder")
    return folder


def _is_ours(summary: Path) -> bool:
    try:
        return "ccopf" in json.loads(summary.read_bytes())["provenance"]
    except READ_ERRORS:
        return False


@contextlib.contextmanager
def holding(folder: Path, kind: FolderKind) -> Iterator[None]:
    """Keeps other runs out, and clears away what a killed one was writing."""
    with locked(folder):
        target_folder(folder, kind)  # again, as reading the inputs took time
        for leftover in [*folder.glob(f"{STAGE_PREFIX}*"), *folder.glob(f"{kind.parts}/{STAGE_PREFIX}*")]:
            shutil.rmtree(leftover, ignore_errors=True) if leftover.is_dir() else leftover.unlink()
        yield


@contextlib.contextmanager
def resuming(folder: Path, kind: FolderKind, inputs: str, variants: Mapping[str, str]) -> Iterator[dict[str, Any]]:
    """Holds the folder for one run, and gives its mark. A folder with the work of other inputs is refused.

    `inputs` is the digest of what all parts share, and `variants` those of what only some parts have.
    """
    with holding(folder, kind):
        mark: dict[str, Any] = {"format_version": FORMAT_VERSION, "inputs": inputs, "variants": {}}
        if (folder / SUMMARY).exists() or any(folder.glob(f"{kind.parts}/*")):
            mark = read_summary(folder / kind.mark)
            earlier = mark.get("variants")
            is_alike = isinstance(earlier, dict) and all(
                earlier.get(name, key) == key for name, key in variants.items()
            )
            if mark.get("inputs") != inputs or not is_alike:
                raise InputError(
                    f"--out {folder} holds a {kind.name} of other inputs, options or another version of ccopf; "
                    "give a new folder, or delete that one"
                )
        mark["variants"] |= variants
        write_files(folder, {kind.mark: mark})
        yield mark


def write_files(folder: Path, files: Mapping[str, Any], replaces: tuple[str, ...] = ()) -> None:
    """All of them, or none. `file_bytes` says what each may be given as."""
    with staged(folder, replaces) as stage:
        for name, value in files.items():
            (stage / name).write_bytes(file_bytes(value))


def file_bytes(value: pd.DataFrame | dict[str, Any] | str | bytes) -> bytes:
    """A table as CSV at full precision, a dict as JSON, a text in UTF-8."""
    if isinstance(value, pd.DataFrame):
        headings = [_guarded(name) for name in value.columns]
        if re.fullmatch("if+", "".join(dtype.kind for dtype in value.dtypes)):  # a key, and floats
            parts = blocks(len(value), PRINTED_AT_ONCE // len(headings))
            rows = [_rows_of_numbers(value.iloc[part]) for part in parts]
            value = value[:0].to_csv(index=False, header=headings, lineterminator="\r\n") + "".join(rows)
        else:
            cells = pd.DataFrame({at: _cells(column) for at, (_, column) in enumerate(value.items())})
            value = cells.to_csv(index=False, header=headings, lineterminator="\r\n")
    elif isinstance(value, dict):
        value = json.dumps(value, indent=2, allow_nan=False) + "\n"
    return value if isinstance(value, bytes) else value.encode(errors="replace")


def _rows_of_numbers(table: pd.DataFrame) -> str:
    keys, cells = table.iloc[:, 0].tolist(), _printed(table.iloc[:, 1:].to_numpy())
    return "".join(f"{key},{','.join(row)}\r\n" for key, row in zip(keys, cells.tolist(), strict=True))


def _cells(column: pd.Series) -> pd.Series:
    if column.dtype == float:
        return pd.Series(_printed(column.to_numpy()), column.index, dtype=object)
    return column if column.dtype.kind in "biuf" else column.map(_guarded)


def _printed(numbers: Floats) -> NDArray[np.object_]:
    """As pandas prints floats, in a fraction of the time: many of them repeat."""
    codes, distinct = pd.factorize(numbers.ravel() + 0.0)  # the sum makes −0 a 0
    return np.array([*map(repr, distinct.tolist()), ""], dtype=object)[codes].reshape(numbers.shape)


def _guarded(cell: Any) -> Any:
    """An apostrophe keeps a spreadsheet from running a text as a formula."""
    return f"'{cell}" if isinstance(cell, str) and LOOKS_LIKE_A_FORMULA.match(cell) else cell


def finished_summary(path: Folder, kind: FolderKind) -> tuple[Path, dict[str, Any]]:
    """The folder and its summary, if a run of this kind came to its end there."""
    folder = Path(path).expanduser()
    found, name = kind_of(folder), kind.name
    if kind.parts and found != kind:
        raise InputError(f"{path} holds no {name}; give a folder written by ccopf {name} --out")
    if found == SERIES != kind:
        raise InputError(f"{path} holds a series, which has a dispatch for each period; choose one with --period N")
    if found == SWEEP != kind:
        raise InputError(f"{folder} holds a sweep; give one of the folders in {folder / 'points'}")
    if (folder / SUMMARY).is_file():
        return folder, read_summary(folder / SUMMARY)
    if kind.parts:
        raise InputError(f"{folder} holds a {name} that did not finish; run the same {name} again to resume it")
    raise InputError(f"{folder} is no result folder, as it has no {SUMMARY}; give one written by ccopf solve --out")


def read_summary(path: Path) -> dict[str, Any]:
    with reading(path):
        summary = json.loads(decode(read_bytes(path), path))
        is_newer = summary["format_version"] > FORMAT_VERSION
    if is_newer:
        raise InputError(f"{path} has format version {summary['format_version']}, from a newer ccopf; upgrade ccopf")
    return summary


def read_table(path: Path, kind: FolderKind = RESULT, has_texts: bool = True) -> pd.DataFrame:
    """Text stays text, even 007 or NA. A table without texts may have the user's names as its headings."""
    with reading(path, kind):
        text = io.StringIO(decode(read_bytes(path), path))
        if not has_texts:
            return pd.read_csv(text, **_EXACT).rename(columns=plain_name)
        table = pd.read_csv(text, converters=dict.fromkeys(_TEXTS, str), **_EXACT)
        for column in set(_TEXTS) & set(table):
            table[column] = pd.Series([plain_name(cell) or None for cell in table[column]], dtype=object)
        if "third_bus" in table:
            table["third_bus"] = table["third_bus"].astype("Int64")
    return table


@contextlib.contextmanager
def reading(path: Path, kind: FolderKind = RESULT) -> Iterator[None]:
    """Blames this file for whatever goes wrong in the block."""
    try:
        yield
    except InputError:
        raise
    except READ_ERRORS:
        raise damaged(path, kind) from None


def damaged(path: Path, kind: FolderKind = RESULT) -> InputError:
    if kind.parts:
        return InputError(f"{path} is damaged; run the same {kind.name} again to rebuild it")
    return InputError(f"{path} is damaged or was not written by ccopf; restore it, or solve again")
