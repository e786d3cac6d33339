"""A table whose columns have fixed names: finding them, reading their cells, and refusing a bad row."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from ccopf.arrays import Bools, Floats
from ccopf.errors import InputError, excerpt
from ccopf.tables.cells import UNCALCULATED, UNCALCULATED_FAULT, Cell, text_of
from ccopf.tables.headings import closest, mw_per_unit, plain_name, split_unit, words
from ccopf.tables.numbers import read_numbers, why_no_number
from ccopf.tables.sheet import Sheet, TableSource, read_sheet, without_summaries


class Holds(Enum):
    TEXT = auto()
    FLAG = auto()  # yes or no, read as 1 or 0
    WHOLE = auto()  # a bus number, or a row of the case
    NUMBER = auto()
    POWER = auto()  # read in MW
    UPPER_LIMIT = auto()  # a power, or "none" for +inf
    LOWER_LIMIT = auto()
    MONEY = auto()
    EPSILON = auto()
    RAMP = auto()  # read in MW/h, or "none" for +inf
    ENERGY = auto()  # read in MWh
    SHARE = auto()  # 0.9, or 90%


@dataclass(frozen=True)
class Column:
    name: str
    holds: Holds
    other_spellings: str = ""  # in lower case without punctuation or unit, with a space between each
    may_repeat: bool = False  # a second such column is only a label, and is left out


BUS = Column("bus", Holds.WHOLE, "busid busi busno busnr busnum busnumber node")
GENERATOR = Column("generator", Holds.WHOLE, "gen generatorrow genrow")
BRANCH = Column("branch", Holds.WHOLE, "branchrow")
STATUS = Column("status", Holds.FLAG, "inservice online enabled")
EPSILON = Column("epsilon", Holds.EPSILON, "eps ε")

MIN_EPSILON = 1e-12

_LIMITS = (Holds.UPPER_LIMIT, Holds.LOWER_LIMIT, Holds.RAMP)
_MW_PER_H = {"": 1.0, "mw/h": 1.0, "mw/hr": 1.0, "mw/hour": 1.0, "mw/min": 60.0, "kw/h": 1e-3}
_MWH = {"": 1.0, "mwh": 1.0, "kwh": 1e-3, "gwh": 1e3}
_YES = ("1", "yes", "y", "true", "t", "on", "in", "in service", "online", "active", "operating", "operational")
_NO = ("0", "no", "n", "false", "f", "off", "out", "out of service", "offline", "inactive", "retired")
_NO_LIMIT = re.compile(r"([-+]?)(inf|infinity|∞|none|unlimited|no limit)", re.IGNORECASE)
_MONEY_UNIT = re.compile(r"[(\[][^)\]]*([$€£/]|usd|eur)[^)\]]*[)\]]", re.IGNORECASE)
_PLAIN_MONEY_UNIT = re.compile(r"([$€£]|usd|eur)?/?(mw[²2]?)?/?(hr?)?[²2]?")


@dataclass(frozen=True, eq=False)
class Table:
    sheet: Sheet
    columns: Mapping[str, Column]  # all that such a table may have
    at: Mapping[str, int]  # where those that this one has stand
    unknown: tuple[str, ...]  # the headings of its other columns

    def __len__(self) -> int:
        return len(self.sheet.rows)

    def __contains__(self, name: str) -> bool:
        return name in self.at

    def place(self, row: int, name: str = "") -> str:
        return self.sheet.place(row, self.at.get(name))

    def cells(self, name: str) -> list[Cell]:
        """A column that the table lacks is empty."""
        if name not in self.at:
            return [""] * len(self)
        return [row[self.at[name]] for row in self.sheet.rows]

    def only(self, rows: Bools) -> "Table":
        return replace(self, sheet=self.sheet.only(np.flatnonzero(rows).tolist()))

    def without(self, *names: str) -> "Table":
        """With these columns among those that are not read."""
        at = {name: position for name, position in self.at.items() if name not in names}
        headings = [self.sheet.header[self.at[name]] for name in names if name in self]
        columns = {name: column for name, column in self.columns.items() if name not in names}
        return replace(self, columns=columns, at=at, unknown=(*self.unknown, *headings))

    def require(self, *names: str, cure: str) -> None:
        """Refuse a table that has none of these columns."""
        if any(name in self for name in names):
            return
        mistyped = [(heading, meant) for heading in self.unknown if (meant := self._meant(heading)) in names]
        hint = f"did you mean {mistyped[0][1]} for {excerpt(mistyped[0][0])}? " if mistyped else ""
        wanted = names[0] if len(names) == 1 else f"{', '.join(names[:-1])} or {names[-1]}"
        raise self.sheet.lacks(f"column {wanted}", hint + cure)

    def refuse(self, bad: Bools, name: str, fault: str) -> None:
        """Refuse the first bad row. Its cell in this column takes the place of {} in the fault."""
        if bad.any():
            row = int(np.argmax(bad))
            cell = text_of(self.cells(name)[row])
            shown = cell if re.fullmatch(r"[-+\d.,e% ]{1,30}", cell) else excerpt(cell)
            raise InputError(f"{self.place(row, name)}: {fault.replace('{}', shown)}")

    def refuse_empty(self, name: str, rows: Bools | bool = True) -> None:
        is_empty = np.array([cell == "" for cell in self.cells(name)], dtype=bool)
        self.refuse(is_empty & rows, name, why_no_number(""))

    def note(self, rows: Bools, remark: str) -> list[str]:
        """A warning about these rows, if there are any."""
        if not rows.any():
            return []
        return [f"{self.sheet.source}, {self.sheet.places(np.flatnonzero(rows).tolist())}: {remark}"]

    def warnings(self) -> list[str]:
        """All of the source that was not read."""
        slips = {heading: meant for heading in self.unknown if (meant := self._meant(heading))}
        notes = [
            f"the column {excerpt(heading)} is left out; did you mean {meant}?" for heading, meant in slips.items()
        ]
        plain = self.sheet.left_out([heading for heading in self.unknown if heading not in slips])
        return [*self.sheet.warnings, *(f"{self.sheet.source}: {note}" for note in notes), *plain]

    def texts(self, name: str) -> list[str]:
        cells = self.cells(name)
        self.refuse(np.array([cell == UNCALCULATED for cell in cells], dtype=bool), name, UNCALCULATED_FAULT)
        return [plain_name(text_of(cell)) for cell in cells]

    def flags(self, name: str) -> Floats:
        """1 for yes, 0 for no, and NaN for an empty cell."""
        meaning = dict.fromkeys(_YES, 1.0) | dict.fromkeys(_NO, 0.0) | {"": np.nan}
        texts = [re.sub(r"[.,]0+$", "", text.lower().replace("_", " ")) for text in self.texts(name)]
        values = np.array([meaning.get(text, -1.0) for text in texts])
        self.refuse(values == -1, name, "{} is neither yes nor no; write yes or no, or 1 or 0")
        return values

    def numbers(self, names: Sequence[str] | None = None) -> dict[str, Floats]:
        """These columns, or all but the texts. NaN stands for an empty cell, and fills a column that is not there."""
        if names is None:
            names = [name for name, column in self.columns.items() if column.holds is not Holds.TEXT]
        values = {name: np.full(len(self), np.nan) for name in names}
        flags = [name for name in names if self.columns[name].holds is Holds.FLAG]
        values |= {name: self.flags(name) for name in flags}

        # The columns are read together, as one cell may settle the decimal mark of all.
        figures = [name for name in names if name in self and name not in flags]
        rows = [list(row) for row in self.sheet.rows]
        for name in figures:
            bare = {cell: _bare(cell, self.columns[name].holds) for cell in set(self.cells(name))}
            for row in rows:
                row[self.at[name]] = bare[row[self.at[name]]]
        read = read_numbers(replace(self.sheet, rows=rows), [self.at[name] for name in figures], gaps=("",))
        return values | {name: self._convert(name, column) for name, column in zip(figures, read.T, strict=True)}

    def _convert(self, name: str, values: Floats) -> Floats:
        holds, heading = self.columns[name].holds, self.sheet.header[self.at[name]]
        unit = _split(heading)[1]
        if holds is Holds.EPSILON:
            return self._epsilons(name, values, in_percent=unit.startswith(("%", "pct", "percent")))
        if holds is Holds.WHOLE:
            kind = "bus number" if name.endswith("bus") else f"{name}'s number"
            self.refuse(values % 1 > 0, name, f"{{}} is not a {kind}; give a whole number")
        elif holds is Holds.MONEY and not _PLAIN_MONEY_UNIT.fullmatch(re.sub(r"[\s^·*()]|per", "", unit)):
            raise InputError(f"{self.sheet.source}, column {excerpt(heading)}: convert it to $, MW and hours")
        elif holds is Holds.NUMBER and unit:
            raise InputError(f"{self.sheet.source}, column {excerpt(heading)}: {name} has no unit; give plain numbers")
        elif holds is Holds.POWER:
            return values * mw_per_unit(self.sheet, self.at[name], unit)
        elif holds is Holds.ENERGY:
            return values * self._factor(name, _MWH, "MWh")
        elif holds is Holds.SHARE:
            has_sign = np.array([text_of(cell).endswith("%") for cell in self.cells(name)], dtype=bool)
            # Under a heading in percent, a spreadsheet shows 90% and stores 0.9.
            return np.where(has_sign | (unit.startswith(("%", "pct", "percent")) & (values > 1)), values / 100, values)
        elif holds in _LIMITS:
            if holds is Holds.RAMP:
                values = values * self._factor(name, _MW_PER_H, "MW/h")
            else:
                values = values * mw_per_unit(self.sheet, self.at[name], unit.replace("mva", "mw"))
            for row in np.flatnonzero(np.isnan(values)).tolist():
                if found := _NO_LIMIT.fullmatch(text_of(self.sheet.rows[row][self.at[name]])):
                    values[row] = -np.inf if holds is Holds.LOWER_LIMIT or found[1] == "-" else np.inf
        return values

    def _factor(self, name: str, factors: Mapping[str, float], wanted: str) -> float:
        """From the unit in a column's heading to the wanted one."""
        heading = self.sheet.header[self.at[name]]
        unit = _split(heading)[1].replace(" ", "")
        if unit not in factors:
            raise InputError(f"{self.sheet.source}, column {excerpt(heading)}: convert it to {wanted}")
        return factors[unit]

    def _epsilons(self, name: str, values: Floats, in_percent: bool) -> Floats:
        has_sign = np.array([text_of(cell).endswith("%") for cell in self.cells(name)], dtype=bool)
        if in_percent and not (values[~has_sign] > 0.5).any():
            # A spreadsheet shows 5% and stores 0.05.
            fault = "{} under a heading in percent may be a share or a percentage; head it epsilon, and write as in 5%"
            self.refuse(~has_sign & (values > 0), name, fault)
        values = np.where(has_sign | in_percent, values / 100, values)
        fault = "{} is not above 0 and at most 0.5; give a probability such as 0.05, or 5%"
        self.refuse((values <= 0) | (values > 0.5), name, fault)
        self.refuse(values < MIN_EPSILON, name, f"{{}} is too small to compute with; give at least {MIN_EPSILON:g}")
        return values

    def _meant(self, heading: str) -> str:
        lacking = [column for name, column in self.columns.items() if name not in self]
        return closest(_split(heading)[0], _spellings(lacking))


def read_table(source: TableSource, what: str, columns: Sequence[Column], max_rows: int | None = None) -> Table:
    """A table with some of these columns, in any order and spelling."""
    spellings = _spellings(columns)

    def score(cells: list[str]) -> float:
        return len({spellings.get(_split(cell)[0]) for cell in cells} - {None})

    sheet = read_sheet(source, what, score, max_rows)
    by_name = {column.name: column for column in columns}
    at: dict[str, int] = {}
    unknown = []
    for position, heading in enumerate(sheet.header):
        label, unit = _split(heading)
        name = spellings.get(label, "")
        if name and unit == "mw" and by_name[name].holds is Holds.TEXT:  # outage_mw is no outage's name
            name = ""
        if name and name not in at:
            at[name] = position
        elif name and not by_name[name].may_repeat:
            both = f"{excerpt(sheet.header[at[name]])} and {excerpt(heading)}"
            raise InputError(f"{sheet.source}: the columns {both} both give {name}; remove one")
        elif not sheet.is_filler(position):
            unknown.append(position)
    return Table(sheet, by_name, at, tuple(sheet.names(unknown)))


def without_totals(table: Table, keys: Sequence[str], what: str, cure: str) -> Table:
    """Drop rows such as "Total", unless one of the `keys` says what they are about. Refuse a table with no others."""
    key_columns = [table.at[key] for key in keys if key in table]
    sheet = without_summaries(table.sheet, range(len(table.sheet.header)), key_columns)
    if not sheet.rows:
        raise InputError(f"{sheet.source} lists no {what}; {cure}")
    return replace(table, sheet=sheet)


def _spellings(columns: Sequence[Column]) -> dict[str, str]:
    return {
        spelling: column.name
        for column in columns
        for spelling in (_split(column.name)[0], *column.other_spellings.split())
    }


def _split(heading: str) -> tuple[str, str]:
    """A heading's letters and its unit."""
    heading = heading[:500]
    if money := _MONEY_UNIT.search(heading):
        return words(heading[: money.start()]).replace(" ", ""), money[0][1:-1].lower()
    label, unit = split_unit(heading)
    label = label.replace(" ", "")
    if unit in ("", "mw") and label.endswith("mw"):  # forecastMW, or forecast_mw (MW)
        return label[:-2], "mw"
    return label, unit


def _bare(cell: Cell, holds: Holds) -> Cell:
    """A cell without the sign or word that a column of this kind may carry."""
    if holds in _LIMITS and _NO_LIMIT.fullmatch(text_of(cell)):
        return ""
    if isinstance(cell, str) and holds in (Holds.EPSILON, Holds.SHARE):
        return cell.removesuffix("%").rstrip() or cell
    if isinstance(cell, str) and holds is Holds.MONEY:
        return re.sub(r"\s*[$€£]\s*", "", cell) or cell
    return cell
