"""A dispatch or a case as a file, for the user's own tools."""

import os
from pathlib import Path
from typing import Any

import pandas as pd

from ccopf.ac.physics.network import reactive_ratio
from ccopf.api.delivery import warn
from ccopf.api.solving import solved_result
from ccopf.errors import InputError, public
from ccopf.folders.folder import Folder
from ccopf.folders.staging import write_file
from ccopf.formats.cases import CaseSource, read_case
from ccopf.formats.exports import DispatchTables, farm_outputs, is_exported, sealed
from ccopf.formats.matpower.writer_files import convert_to_matpower
from ccopf.formats.table import BY_SUFFIX, FORMATS, Writer
from ccopf.options.declared import Running
from ccopf.options.describing import documented
from ccopf.options.reading import read_values
from ccopf.results.result import Result
from ccopf.results.series import Series


@public
@documented("export")
def export(result: Result | Series | Folder, file: Folder, *, period: Any = None, force: bool = False) -> Path:
    """Write a dispatch as a case on which a power flow gives its flows. Returns the file's path.

    Pg is each unit's set point, α is in the APF column, and the farms are fixed units. A bounded farm has its
    cap as its Pmax. What the format cannot hold is named in an `InputWarning`.

    Parameters
    ----------
    result : Result, Series or folder
        The dispatch.
    file : path
        A MATPOWER case if it ends in .m or .mat. A pandapower network if it ends in .json, and the case was one.
        The case's own PSS/E file, with only the dispatch changed, if it ends in .raw or .rawx.
    {options}

    Examples
    --------
    >>> import ccopf
    >>> path = ccopf.export(ccopf.solve("case5_pjm", samples=0), "dispatch.m")
    >>> ccopf.load_case(path).name
    'dispatch'
    """
    path = Path(file).expanduser()
    write = _writer(path)
    # A PSS/E file gets no seal, which would be a change to more than the dispatch.
    has_seal = path.suffix.lower() not in (".raw", ".rawx")
    _check_file(path, read_values(Running, {"force": force}).force, has_seal)
    found = solved_result(result, "export", period)
    dispatch = DispatchTables(found.model.case, found.generators, found.buses, _farms(found), found.dc_lines)
    data, warnings = write(dispatch, path)
    write_file(path, sealed(data))
    warn(warnings)
    return path


@public
@documented("convert")
def convert(case: CaseSource, file: Folder, *, force: bool = False) -> Path:
    """Write any case as a MATPOWER case, with its own Pg and its names. Returns the file's path.

    What the format cannot hold is named in an `InputWarning`.

    Parameters
    ----------
    case : path, name, Case, PYPOWER dict, or pandapower or pypowsybl network
        The grid.
    file : path
        It ends in .m or .mat.
    {options}

    Examples
    --------
    >>> import ccopf
    >>> ccopf.load_case(ccopf.convert("case5_pjm", "five.mat"))
    Case('five': 5 buses, 5 generators, 6 branches)
    """
    path = Path(file).expanduser()
    if path.suffix.lower() not in (".m", ".mat"):
        raise InputError(f"{path} is not the name of a MATPOWER case; end it in .m or .mat")
    _check_file(path, read_values(Running, {"force": force}).force, has_seal=False)
    loaded = read_case(case)
    data, warnings = convert_to_matpower(loaded, path)
    write_file(path, data)
    warn([*loaded.warnings, *warnings])
    return path


def _writer(path: Path) -> Writer:
    if (row := BY_SUFFIX.get(path.suffix.lower())) and row.write:
        return row.write
    known = ", or ".join(f"{' or '.join(row.suffixes)} for {name}" for name, row in FORMATS.items() if row.write)
    raise InputError(f"{path} names no format; end it in {known}")


def _check_file(path: Path, force: bool, has_seal: bool) -> None:
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder; give the path of a file")
    if os.path.lexists(path) and not force and not (has_seal and is_exported(path)):
        why = ", and is not as ccopf exported it" if has_seal else ""
        raise InputError(f"{path} exists{why}, so it would be lost; give another file, or use --force")


def _farms(result: Result) -> pd.DataFrame:
    """With the reactive power that goes with what each is scheduled to give."""
    _, output_mw = farm_outputs(result.wind)
    return result.wind.assign(q_mvar=reactive_ratio(result.options["power_factor"]) * output_mw)
