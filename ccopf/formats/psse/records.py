"""The records of one section of a PSS/E file, as columns, with the place of each for messages."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ccopf.arrays import Bools, Floats, Ints
from ccopf.errors import InputError, excerpt, printable
from ccopf.formats.psse.layout import TITLES, VERSIONS
from ccopf.network.grid import positions

MAX_MAGNITUDE = 1e12  # a limit beyond it is no limit; any other figure beyond it is a mistake


@dataclass(frozen=True, eq=False)
class Records:
    source: str
    section: str
    count: int = 0
    columns: Mapping[str, pd.Series] = field(default_factory=dict)  # NaN where a field is left out
    lines: Mapping[str, Ints] = field(default_factory=dict)  # of each field, from 1. A .rawx file has rows instead
    last_line: int = 0  # which ends the section

    def refuse(self, bad: Bools, name: str, fault: str) -> None:
        """Raise for the first bad record. The message gives its field `name`, and then the `fault`."""
        if not bad.any():
            return
        row = int(np.argmax(bad))
        value = self.columns[name].iloc[row] if name in self.columns else None
        if value is None or value != value:
            shown = "left out"
        else:
            shown = f"{value:.12g}" if isinstance(value, float | np.number) else excerpt(str(value).strip())
        place = f"line {self.lines[name][row]}" if name in self.lines else f"row {row + 1}"
        raise section_error(self.source, place, self.section, f"{name.upper()} is {shown}{fault}")

    def limit(self, name: str, default: float | Floats = 0.0) -> Floats:
        """A column of numbers, of which the huge ones are infinite."""
        if name not in self.columns or self.columns[name].isna().all():
            return np.zeros(self.count) + default
        cells = self.columns[name]
        if cells.dtype.kind not in "if":
            texts = pd.Series(self.text(name), dtype=object)
            cells = pd.to_numeric(texts.str.upper().str.replace("D", "E"), errors="coerce")  # Fortran's 1.0D-3
            self.refuse((cells.isna() & (texts != "")).to_numpy(), name, "; give a number")
        values = cells.to_numpy(dtype=float)
        values = np.where(np.abs(values) >= MAX_MAGNITUDE, np.copysign(np.inf, values), values)
        return np.where(np.isnan(values), default, values)

    def number(self, name: str, default: float | Floats = 0.0) -> Floats:
        """A default of NaN means that the field may not be left out."""
        values = self.limit(name, default)
        self.refuse(~np.isfinite(values), name, "; give a finite number")
        return values

    def whole(self, name: str, default: float = 0, among: range | None = None) -> Ints:
        values = self.number(name, default)
        self.refuse(values != np.round(values), name, "; give a whole number")
        if among:
            self.refuse((values < among[0]) | (values > among[-1]), name, f"; give {among[0]} to {among[-1]}")
        return values.astype(np.int64)

    def text(self, name: str, default: str = "") -> list[str]:
        if name not in self.columns:
            return [default] * self.count
        cells = self.columns[name].to_numpy(dtype=object, na_value="")
        texts = [str(cell).strip() or default for cell in cells.tolist()]
        return texts if "".join(texts).isprintable() else list(map(printable, texts))

    def is_on(self, name: str = "stat") -> Bools:
        return self.whole(name, 1) != 0

    def bus_rows(self, name: str, numbers: Ints, needed: Bools | bool = True) -> Ints:
        """Where each record's bus stands among the `numbers`. A minus sign only marks a metered end."""
        rows = positions(numbers, np.abs(self.whole(name)))
        self.refuse((rows < 0) & needed, name, ", which is no bus of the bus data; correct it, or add the bus")
        return rows


@dataclass(frozen=True, eq=False)
class PsseFile:
    source: str
    version: int
    sections: Mapping[str, Records]
    warnings: tuple[str, ...] = ()

    def __getitem__(self, section: str) -> Records:
        """A section that the file lacks is empty."""
        return self.sections.get(section) or Records(self.source, section)


def section_error(source: str, place: str, section: str, fault: str) -> InputError:
    return InputError(f"{source}, {place}, in the {TITLES[section]} data: {fault}")


def check_version(version: int, source: str) -> None:
    if version not in VERSIONS:
        raise InputError(
            f"{source} is of PSS/E version {version}, and ccopf reads {VERSIONS[0]} to {VERSIONS[-1]}; "
            "save it as one of those"
        )
