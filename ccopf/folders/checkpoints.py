"""Keeps each point of a sweep as it ends. Damaged and failed ones are solved again."""

from dataclasses import dataclass
from pathlib import Path

from ccopf.errors import InputError
from ccopf.folders.contents import read_result, write_result
from ccopf.folders.folder import SWEEP
from ccopf.options.lists import SweepPoint
from ccopf.results.result import Result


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
