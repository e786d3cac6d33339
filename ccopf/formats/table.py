"""The formats that ccopf reads and writes, a row each."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

from ccopf.formats.exports import DispatchTables
from ccopf.formats.matpower.files import read_matpower
from ccopf.formats.pandapower.network import PANDAPOWER
from ccopf.formats.powsybl.files import read_powsybl
from ccopf.formats.powsybl.reader import POWSYBL
from ccopf.formats.psse import PSSE
from ccopf.network.case import Case, Conventions

# Gives a file's contents, with a blank seal, and a warning for each thing that the format cannot hold.
Writer = Callable[[DispatchTables, Path], tuple[bytes, list[str]]]


@dataclass(frozen=True)
class CaseFormat:
    conventions: Conventions  # its reader puts these on each case
    suffixes: tuple[str, ...]
    read: Callable[[bytes, Path], Case]
    write: Writer | None = None


# These import their formats when they are called, so that other commands start sooner.
def _read_json(data: bytes, path: Path) -> Case:
    from ccopf.formats.pandapower.json_file import read_json

    return read_json(data, path)


def _write_matpower(dispatch: DispatchTables, path: Path) -> tuple[bytes, list[str]]:
    from ccopf.formats.matpower.writer_files import write_matpower

    return write_matpower(dispatch, path)


def _write_json(dispatch: DispatchTables, path: Path) -> tuple[bytes, list[str]]:
    from ccopf.formats.pandapower.writer import write_json

    return write_json(dispatch, path)


def _read_psse(data: bytes, path: Path) -> Case:
    from ccopf.formats.psse.reader import read_psse

    return read_psse(data, path)


def _write_psse(dispatch: DispatchTables, path: Path) -> tuple[bytes, list[str]]:
    from ccopf.formats.psse.writer import write_psse

    return write_psse(dispatch, path)


_ROWS = (
    CaseFormat(Conventions(), (".m", ".mat"), read_matpower, _write_matpower),
    CaseFormat(PANDAPOWER, (".json",), _read_json, _write_json),
    CaseFormat(PSSE, (".raw", ".rawx"), _read_psse, _write_psse),
    CaseFormat(POWSYBL, (".zip", ".uct", ".xiidm"), read_powsybl),
)
FORMATS: Mapping[str, CaseFormat] = {row.conventions.format: row for row in _ROWS}
BY_SUFFIX: Mapping[str, CaseFormat] = {suffix: row for row in FORMATS.values() for suffix in row.suffixes}
