"""A series' folder: its inputs and its dispatches, from which it goes on, and the tables that are made from them."""

import contextlib
import shutil
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from ccopf.digests import bytes_digest, fingerprint
from ccopf.errors import InputError
from ccopf.folders import format_2
from ccopf.folders.folder import (
    DISPATCHES,
    INPUTS,
    READ_ERRORS,
    REPORT,
    SERIES,
    Folder,
    damaged,
    file_bytes,
    finished_summary,
    holding,
    read_summary,
    read_table,
    reading,
    write_files,
)
from ccopf.folders.series_archive import block_bytes, inputs_bytes, read_block, read_inputs
from ccopf.folders.staging import SUMMARY, write_file
from ccopf.results.kinds import table_fields
from ccopf.results.result import FORMAT_VERSION, from_summary
from ccopf.results.series import BY_PERIOD, TABLES, Series
from ccopf.study.series.blocks import block_periods
from ccopf.study.series.changes import OtherInputs, going_on
from ccopf.study.series.inputs import SeasonInputs
from ccopf.study.series.issued import Issued
from ccopf.study.series.records import Block, split


@dataclass(frozen=True, eq=False)
class KeptBlocks:
    """A run keeps each block as it ends. At its own end they all go into one file."""

    folder: Path
    inputs: SeasonInputs
    blocks: dict[int, Block]

    def find(self, start: int) -> Block | None:
        return self.blocks.get(start)

    def keep(self, start: int, block: Block) -> None:
        write_file(self.folder / SERIES.parts / f"{start:07d}.npz", block_bytes(block, self.inputs))


@contextlib.contextmanager
def continuing(folder: Path, inputs: SeasonInputs) -> Iterator[KeptBlocks]:
    """Holds the folder for one run, with what it has kept. Inputs that would change a dispatch are refused."""
    with holding(folder, SERIES):
        if not (folder / SERIES.mark).exists():
            write_files(folder, {SERIES.mark: {"format_version": FORMAT_VERSION}})
        try:
            inputs, blocks = _checked_blocks(folder, inputs)
        except OtherInputs as change:
            raise InputError(
                f"--out {folder} holds a series of other inputs: {change}. A folder goes on only with later periods "
                "and with actuals that were empty; undo the change, or give a new folder"
            ) from None
        write_file(folder / INPUTS, inputs_bytes(inputs))
        yield KeptBlocks(folder, inputs, blocks)


def _checked_blocks(folder: Path, inputs: SeasonInputs) -> tuple[SeasonInputs, dict[int, Block]]:
    """Periods that a stopped run was given but did not decide may still change."""
    mark = read_summary(folder / SERIES.mark)
    if mark["format_version"] < 3 and not (folder / INPUTS).exists():
        blocks = {block.start: block for block in format_2.imported_blocks(folder, mark, inputs)}
        # Under names of their own, which sort first, so that a kill now leaves that release's checkpoints whole.
        for start, block in blocks.items():
            write_file(folder / SERIES.parts / f"0-{start:07d}.npz", block_bytes(block, inputs))
        return inputs, blocks
    if mark["format_version"] >= 3 and (folder / SUMMARY).exists() and not (folder / DISPATCHES).exists():
        raise _lost(folder / DISPATCHES)
    blocks = _kept_blocks(folder, inputs)
    if not blocks:
        return inputs, blocks
    with _irreplaceable(folder / INPUTS):
        old = read_inputs(folder / INPUTS)
    return going_on(old, inputs, max(start + len(block.own) for start, block in blocks.items())), blocks


def _kept_blocks(folder: Path, inputs: SeasonInputs) -> dict[int, Block]:
    """A damaged checkpoint was never part of a table, so its periods are decided again."""
    blocks, size = {}, block_periods(inputs)
    if (folder / DISPATCHES).exists():
        with _irreplaceable(folder / DISPATCHES):
            blocks = split(read_block(folder / DISPATCHES, inputs), size)
    for path in sorted(folder.glob(f"{SERIES.parts}/*.npz")):
        with contextlib.suppress(InputError, *READ_ERRORS):
            block = read_block(path, inputs)
            follows = block.start == 0 or (block.start - size in blocks and len(blocks[block.start - size].own) == size)
            if follows or not inputs.is_sequential:
                blocks[block.start] = block
    return blocks


@contextlib.contextmanager
def _irreplaceable(path: Path) -> Iterator[None]:
    try:
        yield
    except (InputError, *READ_ERRORS):
        raise _lost(path) from None


def _lost(path: Path) -> InputError:
    return InputError(f"{path} is missing or damaged, and the series rests on it; restore it, or give a new folder")


def write_series(series: Series, folder: Path, report: str) -> None:
    """The dispatches take the place of the checkpoints, all at once with the tables."""
    assert isinstance(series.issued, Issued)
    mark = read_summary(folder / SERIES.mark)
    tables = {name: getattr(series, name) for name in TABLES} | series.more_tables
    files, rows = {}, {}
    for name, table in tables.items():
        if len(table.columns):
            file = f"{name}.csv"
            files[file] = _appended(table, folder / file, mark) if name in BY_PERIOD else file_bytes(table)
            if name in BY_PERIOD:
                rows[file] = [len(table), _digest(table)]
    files |= {REPORT: file_bytes(report), SUMMARY: file_bytes(series.summary)}
    digests = {file: bytes_digest(data) for file, data in files.items()}
    mark = {"format_version": FORMAT_VERSION, "files": digests, "rows": rows}
    files[DISPATCHES] = block_bytes(series.issued.whole, series.issued.inputs)
    write_files(folder, {**files, SERIES.mark: mark}, (SUMMARY,))
    shutil.rmtree(folder / SERIES.parts, ignore_errors=True)


def _appended(table: pd.DataFrame, path: Path, mark: dict[str, Any]) -> bytes:
    """Printing a year's numbers takes longer than solving a day, so rows that the file holds are not printed again."""
    with contextlib.suppress(*READ_ERRORS):
        (count, digest), data = mark["rows"][path.name], path.read_bytes()
        if _digest(table[:count]) == digest and bytes_digest(data) == mark["files"][path.name]:
            return data + file_bytes(table[count:])[len(file_bytes(table[:0])) :]
    return file_bytes(table)


def _digest(table: pd.DataFrame) -> str:
    return fingerprint(list(table.columns), table.to_numpy(float))


def read_issued(path: Folder) -> Issued:
    """Without the tables, which are long to read."""
    folder, summary = finished_summary(path, SERIES)
    if summary["format_version"] < 3:
        raise InputError(format_2.lacks(folder))
    with _irreplaceable(folder / INPUTS):
        inputs = read_inputs(folder / INPUTS)
    with _irreplaceable(folder / DISPATCHES):
        return Issued(inputs, read_block(folder / DISPATCHES, inputs))


def read_series(path: Folder) -> tuple[Series, list[str]]:
    """With what is to be said on opening it."""
    folder, summary = finished_summary(path, SERIES)
    with reading(folder / SUMMARY, SERIES):
        written = read_summary(folder / SERIES.mark)["files"]
        files = [folder / Path(file).name for file in written if file.endswith(".csv")]
        tables = {file.stem: read_table(file, SERIES, has_texts=file.stem not in BY_PERIOD) for file in files}
        for name in ("periods", *BY_PERIOD):
            if name in tables and len(tables[name].get("period", ())) != summary["periods"]:
                raise damaged(folder / f"{name}.csv", SERIES)
        series = from_summary(Series, summary, **table_fields(Series, tables))
        edited = [file for file in files if bytes_digest(file.read_bytes()) != written[file.name]]
    notes = [f"{file} was edited, but the summary is still the original's" for file in edited]
    series = replace(series, warnings=(*series.warnings, *notes))
    if summary["format_version"] < 3:
        return series, [format_2.lacks(folder)]
    issued = read_issued(folder)
    return replace(series, issued=issued, model=issued.inputs.model), []
