"""The formats that ccopf reads and writes, a row each."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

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


def _later(module: str, function: str) -> Any:
    """Imported when it is called, so that a command does not wait for the formats that it does not use."""
    return lambda *given: getattr(import_module(f"ccopf.formats.{module}"), function)(*given)


_ROWS = (
    CaseFormat(Conventions(), (".m", ".mat"), read_matpower, _later("matpower.writer_files", "write_matpower")),
    CaseFormat(
        PANDAPOWER, (".json",), _later("pandapower.json_file", "read_json"), _later("pandapower.writer", "write_json")
    ),
    CaseFormat(PSSE, (".raw", ".rawx"), _later("psse.reader", "read_psse"), _later("psse.writer", "write_psse")),
    CaseFormat(POWSYBL, (".zip", ".uct", ".xiidm"), read_powsybl),
)
FORMATS: Mapping[str, CaseFormat] = {row.conventions.format: row for row in _ROWS}
BY_SUFFIX: Mapping[str, CaseFormat] = {suffix: row for row in FORMATS.values() for suffix in row.suffixes}
