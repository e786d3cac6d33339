"""MATPOWER's two file formats, .m and .mat."""

import io
import struct
import warnings
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ccopf.errors import InputError
from ccopf.network.case import Case
from ccopf.readers.files import MAX_UNPACKED_BYTES
from ccopf.readers.matlab.interpreter import interpret
from ccopf.readers.matlab.parser import parse
from ccopf.readers.matlab.syntax import ScriptError
from ccopf.readers.matpower import case_from_tables

# The outputs of a version 1 file, by how many there are.
_VERSION_1 = {
    4: ("baseMVA", "bus", "gen", "branch"),
    5: ("baseMVA", "bus", "gen", "branch", "gencost"),
    6: ("baseMVA", "bus", "gen", "branch", "areas", "gencost"),
}


def m_tables(text: str, path: Path) -> Mapping[str, Any]:
    """The fields of the struct that a .m file returns."""
    try:
        program = parse(text)
        variables = interpret(program)
    except ScriptError as error:
        line = text.count("\n", 0, error.at) + 1
        raise InputError(f"{path}, line {line}: {error}") from None
    if len(program.outputs) in _VERSION_1:
        pairs = zip(_VERSION_1[len(program.outputs)], program.outputs, strict=True)
        return {"version": "1"} | {key: variables[name] for key, name in pairs if name in variables}
    if not program.outputs:
        return _find_case(variables, path)
    returned = variables.get(program.outputs[0])
    if not isinstance(returned, dict):
        raise InputError(
            f"{path}: the function returns {program.outputs[0]!r}, which is not a struct that it fills in; "
            "use one name in the first line and for the tables"
        )
    return returned


def read_m(text: str, path: Path) -> Case:
    return case_from_tables(m_tables(text, path), path.stem, str(path))


def read_mat(data: bytes, path: Path) -> Case:
    from scipy.io import loadmat

    if data.startswith(b"MATLAB 7.3"):
        raise InputError(f"{path} is in MATLAB's HDF5 format; save it again with save(..., '-v7')")
    try:
        _check_unpacked_size(data, path)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            variables = {name: _plain(value) for name, value in loadmat(io.BytesIO(data)).items()}
    except InputError:
        raise
    except Exception as error:  # SciPy reports a damaged file with many types
        raise InputError(f"{path} is not a readable .mat file; save it again with save(..., '-v7')") from error
    return case_from_tables(_find_case(variables, path), path.stem, str(path))


def _check_unpacked_size(data: bytes, path: Path) -> None:
    """Each variable of a .mat file may be compressed; inflate them in pieces, keeping none."""
    order = {b"IM": "<II", b"MI": ">II"}.get(data[126:128])
    at, total = 128, 0
    while order and at + 8 <= len(data):
        kind, size = struct.unpack_from(order, data, at)
        inflater, rest = zlib.decompressobj(), data[at + 8 : at + 8 + size] if kind == 15 else b""
        while rest and not inflater.eof:
            total += len(inflater.decompress(rest, 2**24))
            rest = inflater.unconsumed_tail
            if total > MAX_UNPACKED_BYTES:
                raise InputError(
                    f"{path} unpacks to over the limit of {MAX_UNPACKED_BYTES >> 20} MB; save the case alone"
                )
        at += 8 + size


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
        return {name: value[name].item() for name in value.dtype.names}
    return value


def _find_case(variables: Mapping[str, Any], path: Path) -> Mapping[str, Any]:
    """The case among a script's or a .mat file's variables: a struct, or else the loose tables."""
    structs = {name: value for name, value in variables.items() if isinstance(value, dict) and "bus" in value}
    if "mpc" in structs:
        return structs["mpc"]
    if len(structs) > 1:
        raise InputError(f"{path} holds several cases ({', '.join(structs)}); name the one to use 'mpc'")
    return next(iter(structs.values()), variables)
