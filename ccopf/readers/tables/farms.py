"""The wind table: a row a farm."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from ccopf.arrays import Floats
from ccopf.errors import InputError, excerpt
from ccopf.readers.tables.headings import mw_per_unit, plain_name, split_unit
from ccopf.readers.tables.numbers import read_numbers
from ccopf.readers.tables.sheet import Sheet, TableSource, read_sheet, text_of, without_summaries
from ccopf.uncertainty.wind import MAX_FARMS, Farms

_SPELLINGS = {
    "name": "name, farm, farmname, windfarm, windfarmname",
    "bus": "bus, busid, busi, busno, busnr, busnum, busnumber, node",
    "forecast_mw": "forecast, forecastpower, windforecast",
    "std_mw": "std, stddev, stdev, sd, sigma, σ, standarddeviation, stddeviation, errorstd",
    "bias_mw": "bias",
}
_COLUMN_OF = {spelling: column for column, text in _SPELLINGS.items() for spelling in text.split(", ")}


@dataclass(frozen=True, eq=False)
class FarmTable:
    farms: Farms
    std_mw: Floats
    bias_mw: Floats
    warnings: tuple[str, ...]


def read_farms(source: TableSource, needs_std: bool = True) -> FarmTable:
    """Without `needs_std`, the errors' mean and deviation come from elsewhere, and are 0 here."""
    sheet = read_sheet(source, "wind", lambda cells: len({_identify(cell)[0] for cell in cells} - {""}))
    at = _find_columns(sheet, ["bus", "forecast_mw", "std_mw"][: 2 + needs_std])
    sheet = without_summaries(sheet, range(len(sheet.header)), key=at["bus"])
    if not sheet.rows:
        raise InputError(f"{sheet.source} lists no farm; add a row for each, or use --no-wind")
    if len(sheet.rows) > MAX_FARMS:
        raise InputError(f"{sheet.source} has {len(sheet.rows):,} farms, over the limit of {MAX_FARMS:,}; merge some")

    wanted = [key for key in ("bus", "forecast_mw", "std_mw", "bias_mw")[: 4 if needs_std else 2] if key in at]
    values = dict(zip(wanted, read_numbers(sheet, [at[key] for key in wanted]).T, strict=True))
    for key in wanted[1:]:
        values[key] = values[key] * mw_per_unit(sheet, at[key], _identify(sheet.header[at[key]])[1])
    none = np.zeros(len(sheet.rows))
    bus, forecast, std = values["bus"], values["forecast_mw"], values.get("std_mw", none)
    is_total = "name" in at and re.fullmatch(r"(grand )?totals?:?|sum(me)?:?", str(sheet.rows[-1][at["name"]]), re.I)
    if is_total and len(bus) > 1 and np.isclose(forecast[-1], forecast[:-1].sum(), rtol=1e-3):
        raise InputError(f"{sheet.place(len(bus) - 1)}: this row sums the others, but has a bus; remove it")
    for key, bad, fault in (
        ("bus", bus != np.round(bus), "is not a bus number; give a whole number"),
        ("forecast_mw", forecast < 0, "is a negative forecast; give 0 or more"),
        ("std_mw", std < 0, "is a negative standard deviation; give 0 or more"),
    ):
        if bad.any():
            row = int(np.argmax(bad))
            raise InputError(f"{sheet.place(row, at[key])}: {text_of(sheet.rows[row][at[key]])} {fault}")

    numbers, seen = bus.astype(np.int64), Counter[int]()
    names = []
    for cells, number in zip(sheet.rows, numbers.tolist(), strict=True):
        seen[number] += 1
        given = plain_name(text_of(cells[at["name"]])) if "name" in at else ""
        names.append(given or f"wind_{number}" + (f"_{seen[number]}" if seen[number] > 1 else ""))
    farms = Farms(tuple(names), numbers, forecast, tuple(sheet.place(row) for row in range(len(names))))
    # Latin text has its accents one at a time; a run of them is another code page's text.
    garbled = [name for name in names if re.search(r"[\xa1-\xff\u0192\ufffd]{3}|\u0192|\ufffd", name)][:1]
    notes = [f"{sheet.source}: the name {excerpt(name)} looks garbled; save the file as UTF-8" for name in garbled]
    return FarmTable(farms, std, values.get("bias_mw", none), (*sheet.warnings, *notes))


def _identify(heading: str) -> tuple[str, str]:
    label, unit = split_unit(heading)
    label = label.replace(" ", "")
    if not unit and label.endswith("mw"):  # forecastMW
        label, unit = label[:-2], "mw"
    return _COLUMN_OF.get(label, ""), unit


def _find_columns(sheet: Sheet, required: list[str]) -> dict[str, int]:
    at: dict[str, int] = {}
    for column, heading in enumerate(sheet.header):
        key = _identify(heading)[0]
        if key in at and key != "name":
            both = f"{excerpt(sheet.header[at[key]])} and {excerpt(heading)}"
            raise InputError(f"{sheet.source}: the columns {both} both give {key}; remove one")
        if key:
            at.setdefault(key, column)
    if missing := [key for key in required if key not in at]:
        other = ", or give --errors" if missing == ["std_mw"] else ""
        raise InputError(
            f"{sheet.source} has no column {missing[0]}: its header reads {excerpt(', '.join(sheet.header), 70)}; "
            f"head the columns {', '.join(required)}{other}"
        )
    return at
