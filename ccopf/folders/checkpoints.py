"""Keeps each point of a sweep, and each block of a series, as it ends. Damaged and failed ones are solved again."""

import io
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from ccopf.errors import InputError
from ccopf.folders.archive import arrays_of
from ccopf.folders.contents import read_result, write_result
from ccopf.folders.folder import READ_ERRORS, SERIES, SWEEP
from ccopf.folders.staging import write_file
from ccopf.options.lists import SweepPoint
from ccopf.results.result import Result
from ccopf.study.series.records import Bindings, Block, PeriodFigures, Record, Violations

_PARTS = {"figures": PeriodFigures, "violations": Violations, "bindings": Bindings}


@dataclass(frozen=True)
class KeptPoints:
    folder: Path

    def keep(self, point: SweepPoint, result: Result) -> None:
        write_result(result, self.folder / SWEEP.parts / point.label, report=None)

    def find(self, point: SweepPoint) -> Result | None:
        try:
            result = read_result(self.folder / SWEEP.parts / point.label)
        except InputError:
            return None
        is_edited = any("was edited" in text for text in result.warnings)
        return None if is_edited or result.status == "failed" else result


@dataclass(frozen=True)
class KeptBlocks:
    folder: Path

    def keep(self, start: int, block: Block) -> None:
        arrays: dict[str, Any] = {}
        for side, record in (("own", block.own), ("baseline", block.baseline)):
            for part in _PARTS if record else ():
                arrays |= arrays_of(f"{side}.{part}", getattr(record, part))
        data = io.BytesIO()
        np.savez(data, **arrays)
        write_file(self._path(start), data.getvalue())

    def find(self, start: int) -> Block | None:
        def record(side: str) -> Record:
            return Record(*(_part(kind, f"{side}.{part}", arrays) for part, kind in _PARTS.items()))

        try:
            with open(self._path(start), "rb") as file, np.load(file, allow_pickle=False) as arrays:
                block = Block(start, record("own"), record("baseline") if "baseline.figures.status" in arrays else None)
        except READ_ERRORS:
            return None
        return None if block.has_failed else block

    def _path(self, start: int) -> Path:
        return self.folder / SERIES.parts / f"{start:07d}.npz"


def _part(kind: Any, name: str, arrays: Any) -> Any:
    return kind(*(arrays[f"{name}.{column.name}"] for column in fields(kind)))
