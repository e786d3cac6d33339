"""The sheets of an xlsx workbook, as rows of cells."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from datetime import datetime
from pathlib import Path
from typing import Any

from ccopf.errors import InputError, excerpt
from ccopf.files import check_archive
from ccopf.tables.cells import DAY_OF_1970, DAY_OF_1970_SINCE_1904, UNCALCULATED, Cell, Reading, Row, cell_of

_ASKS_FOR_CALCULATION = re.compile(rb'fullCalcOnLoad="(1|true)"')
# 24:00 in the format h:mm is the number 1, which comes back as the first day of the date system.
_DAY_ONE = (datetime(1900, 1, 1), datetime(1904, 1, 2))


def read_worksheets(data: bytes, path: Path, check_rows: Callable[[int], None]) -> Iterator[Reading]:
    """Every sheet, hidden ones too. The rows are read as they are asked for.

    Opening a large workbook is slow, so `check_rows` is first told how many rows its shortest sheet has at least.
    """
    try:
        check_archive(data, path)
        fewest_rows, has_formulas = _survey(data)
        check_rows(fewest_rows)
        values = _open(data, formulas=False)
        # A workbook gives either its saved values or its formulas, so a second reading tells a blank from a formula.
        formulas = _open(data, formulas=True) if has_formulas else None
        zero_is_placeholder = _was_never_calculated(data)
    except InputError:
        raise
    except Exception as error:  # openpyxl reports a damaged file with many types
        raise _damaged(path) from error

    day_of_1970 = DAY_OF_1970_SINCE_1904 if values.epoch.year == 1904 else DAY_OF_1970
    has_several = sum(sheet.sheet_state == "visible" for sheet in values.worksheets) > 1
    for sheet in values.worksheets:
        twin = formulas[sheet.title] if formulas else None
        rows = _rows(sheet, twin, zero_is_placeholder, path)
        label = f"{path}, sheet {excerpt(sheet.title)}" if has_several else str(path)
        yield Reading(label, "", rows, sheet.title, sheet.sheet_state == "visible", day_of_1970)


def _open(data: bytes, formulas: bool) -> Any:
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=not formulas)


def _survey(data: bytes) -> tuple[int, bool]:
    """From the raw XML: the fewest rows that end in a value, of the sheets with any, and whether there are formulas."""
    rows, has_formulas = [], False
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        for name in archive.namelist():
            if "worksheets/" in name and name.endswith(".xml"):
                xml = archive.read(name)
                is_computed = b"</f>" in xml or b":f>" in xml
                has_formulas |= is_computed
                if b"</c>" in xml or b":c>" in xml:
                    rows.append(0 if is_computed else xml.count(b"</c></row>"))  # formulas may give empty rows
    return min(rows, default=0), has_formulas


def _was_never_calculated(data: bytes) -> bool:
    """Whether a program wrote the file and left its formulas to the spreadsheet. XlsxWriter saves 0 for each."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        books = [name for name in archive.namelist() if name.endswith("workbook.xml")]
        return any(_ASKS_FOR_CALCULATION.search(archive.read(name)) for name in books)


def _rows(sheet: Any, twin: Any, zero_is_placeholder: bool, path: Path) -> Iterator[Row]:
    def saved_value(cell: Any, written: Any) -> Cell:
        is_blank = cell.value is None and cell.data_type != "str"  # a formula may also give an empty text
        is_placeholder = zero_is_placeholder and cell.value == 0
        return UNCALCULATED if written.data_type == "f" and (is_blank or is_placeholder) else _cell(cell.value)

    try:
        sheet.reset_dimensions()  # some writers state a wrong size
        if twin is None:
            for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
                yield line, [_cell(value) for value in values]
            return
        twin.reset_dimensions()
        for line, (cells, written) in enumerate(zip(sheet.iter_rows(), twin.iter_rows(), strict=True), 1):
            yield line, list(map(saved_value, cells, written))
    except Exception as error:
        raise _damaged(path) from error


def _cell(value: object) -> Cell:
    return "24:00" if value in _DAY_ONE else cell_of(value)


def _damaged(path: Path) -> InputError:
    return InputError(f"{path} is not a readable .xlsx workbook; save it again as .xlsx or .csv")
