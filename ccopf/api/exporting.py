"""A dispatch as a case file, for the user's own tools."""

import os
from pathlib import Path

import pandas as pd

from ccopf.ac.physics.network import reactive_ratio
from ccopf.api.delivery import Folder, warn
from ccopf.api.solving import solved_result
from ccopf.errors import InputError, public
from ccopf.folders.staging import write_file
from ccopf.formats.seal import is_exported, sealed
from ccopf.options.declared import Running
from ccopf.options.describing import documented
from ccopf.options.reading import read_values
from ccopf.results.result import Result

SUFFIXES = (".m", ".mat", ".json")


@public
@documented("export")
def export(result: Result | Folder, file: Folder, *, force: bool = False) -> Path:
    """Write a dispatch as a case on which a power flow gives its flows. Returns the file's path.

    Pg is each unit's set point, α is in the APF column, and the farms are fixed units. What the format cannot hold
    is named in an `InputWarning`.

    Parameters
    ----------
    result : Result or folder
        The dispatch.
    file : path
        A MATPOWER case if it ends in .m or .mat. A pandapower network if it ends in .json, and the case was one.
    {options}

    Examples
    --------
    >>> import ccopf
    >>> path = ccopf.export(ccopf.solve("case5_pjm", samples=0), "dispatch.m")
    >>> ccopf.load_case(path).name
    'dispatch'
    """
    path = Path(file).expanduser()
    _check_file(path, read_values(Running, {"force": force}).force)
    data, warnings = _contents(solved_result(result, "export"), path)
    write_file(path, sealed(data, path.suffix.lower()))
    warn(warnings)
    return path


def _check_file(path: Path, force: bool) -> None:
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"{path} names no format; end it in .m or .mat for MATPOWER, or .json for pandapower")
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder; give the path of a file")
    if os.path.lexists(path) and not force and not is_exported(path):
        raise InputError(
            f"{path} exists, and is not as ccopf exported it, so it would be lost; give another file, or use --force"
        )


def _contents(result: Result, path: Path) -> tuple[bytes, list[str]]:
    dispatch = (result.model.case, result.generators, result.buses, _farms(result), result.dc_lines)
    if path.suffix.lower() == ".json":
        from ccopf.formats.pandapower.writer import pandapower_json

        return pandapower_json(*dispatch).encode(), []
    from ccopf.formats.matpower.writer import m_text, mat_bytes, matpower_tables

    tables, warnings = matpower_tables(*dispatch)
    data = m_text(path.stem, tables).encode() if path.suffix.lower() == ".m" else mat_bytes(tables)
    return data, warnings


def _farms(result: Result) -> pd.DataFrame:
    """With the reactive power that goes with what each is scheduled to give."""
    wind = result.wind
    output_mw = wind["forecast_mw"] - wind.get("curtailed_mw", 0.0)
    return wind.assign(q_mvar=reactive_ratio(result.options["power_factor"]) * output_mw)
