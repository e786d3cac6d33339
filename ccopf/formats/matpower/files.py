"""MATPOWER's two file formats, .m and .mat."""

import io
import struct
import warnings
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ccopf.errors import InputError
from ccopf.files import MAX_UNPACKED_BYTES, decode
from ccopf.formats.matpower.matlab.interpreter import interpret
from ccopf.formats.matpower.matlab.parser import parse
from ccopf.formats.matpower.matlab.syntax import ScriptError
from ccopf.formats.matpower.matlab.values import Opaque
from ccopf.formats.matpower.names import names_in_text
from ccopf.formats.matpower.reader import case_from_tables
from ccopf.formats.recognise import HEAD_CHARACTERS, is_mat_file, refuse_other_binary, refuse_other_text
from ccopf.network.case import Case

# The outputs of a version 1 file, by how many there are.
_VERSION_1 = {
    4: ("baseMVA", "bus", "gen", "branch"),
    5: ("baseMVA", "bus", "gen", "branch", "gencost"),
    6: ("baseMVA", "bus", "gen", "branch", "areas", "gencost"),
}
_CHANGE_TABLE_COLUMNS = 7
_COMPRESSED = 15  # the type of a .mat file's element


def m_variables(text: str, path: Path) -> tuple[tuple[str, ...], Mapping[str, Any]]:
    """The names that a .m file returns, and the variables that it leaves behind."""
    try:
        program = parse(text)
        return program.outputs, interpret(program)
    except ScriptError as error:
        line = text.count("\n", 0, error.at) + 1
        raise InputError(f"{path}, line {line}: {error}") from None


def m_tables(text: str, path: Path) -> Mapping[str, Any]:
    """The fields of the struct that a .m file returns."""
    outputs, variables = m_variables(text, path)
    if len(outputs) in _VERSION_1:
        pairs = zip(_VERSION_1[len(outputs)], outputs, strict=True)
        return {"version": "1"} | {key: variables[name] for key, name in pairs if name in variables}
    tables = variables.get(outputs[0]) if outputs else _find_case(variables, path)
    if is_change_table(tables):
        raise _change_table_refusal(path)
    if not isinstance(tables, dict):
        raise InputError(
            f"{path}: the function returns {outputs[0]!r}, which is not a struct that it fills in; "
            "use one name in the first line and for the tables"
        )
    if isinstance(tables.get("version"), Opaque):
        raise InputError(f"{path}: the format's version is computed, and ccopf does not work out text; write '2'")
    return tables


def is_change_table(value: Any) -> bool:
    is_table = isinstance(value, np.ndarray) and value.ndim == 2 and value.dtype.kind in "fiu"
    return is_table and value.shape[1] == _CHANGE_TABLE_COLUMNS


def _change_table_refusal(path: Path) -> InputError:
    return InputError(f"{path} looks like a MATPOWER change table, not a case; give it as the contingencies of one")


def read_matpower(data: bytes, path: Path) -> Case:
    if is_mat_file(data, path):
        return case_from_tables(_find_case(mat_variables(data, path), path), path.stem, str(path))
    refuse_other_binary(data, path)
    text = decode(data, path)
    refuse_other_text(text, path)
    tables = m_tables(text, path)
    names = names_in_text(text, tables)
    return case_from_tables({**tables, **names}, path.stem, str(path))


def mat_variables(data: bytes, path: Path) -> Mapping[str, Any]:
    """The variables of a .mat file, with each struct as a dict."""
    from scipy.io import loadmat

    refuse_other_binary(data, path)
    try:
        _check_unpacked_size(data, path)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return {name: _plain(value) for name, value in loadmat(io.BytesIO(data)).items()}
    except InputError:
        raise
    except Exception as error:  # SciPy reports a damaged file with many types
        if b"\0" not in data[:HEAD_CHARACTERS]:
            refuse_other_text(data[:HEAD_CHARACTERS].decode(errors="replace"), path)
            raise InputError(f"{path} is text, not a .mat file; if it is MATLAB code, end its name in .m") from None
        raise InputError(f"{path} is not a readable .mat file; save it again with save(..., '-v7')") from error


def _check_unpacked_size(data: bytes, path: Path) -> None:
    """Each variable of a .mat file may be compressed. Its first bytes state its size, which it must keep to."""
    order = {b"IM": "<II", b"MI": ">II"}.get(data[126:128])
    if order is None:
        return
    variables = list(_compressed_variables(data, order))
    sizes = [8 + struct.unpack(order, zlib.decompressobj().decompress(packed[:4096], 8))[1] for packed in variables]
    if sum(sizes) > MAX_UNPACKED_BYTES:
        raise InputError(f"{path} unpacks to over the limit of {MAX_UNPACKED_BYTES >> 20} MB; save the case alone")
    for packed, size in zip(variables, sizes, strict=True):
        inflater, unpacked = zlib.decompressobj(), 0
        for start in range(0, len(packed), 2**14):  # in pieces, keeping none
            unpacked += len(inflater.decompress(packed[start : start + 2**14]))
            if unpacked > size + 8:  # it may be padded
                raise ValueError("a variable is longer than it states")


def _compressed_variables(data: bytes, order: str) -> Iterator[memoryview]:
    at = 128  # past the header
    while at + 8 <= len(data):
        kind, size = struct.unpack_from(order, data, at)
        if kind == 0:
            raise ValueError("an element has no type")
        if kind == _COMPRESSED:
            yield memoryview(data)[at + 8 : at + 8 + size]
        at += 8 + size


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
        return {name: _plain(value[name].item()) for name in value.dtype.names}
    return value


def _find_case(variables: Mapping[str, Any], path: Path) -> Mapping[str, Any]:
    """The case among a script's or a .mat file's variables: a struct, or else the loose tables."""
    structs = {name: value for name, value in variables.items() if isinstance(value, dict) and "bus" in value}
    if "mpc" in structs:
        return structs["mpc"]
    if len(structs) > 1:
        raise InputError(f"{path} holds several cases ({', '.join(structs)}); name the one to use 'mpc'")
    has_change_table = any(is_change_table(variables.get(name)) for name in ("chgtab", "contab"))
    if has_change_table and not structs and "bus" not in variables:
        raise _change_table_refusal(path)
    return next(iter(structs.values()), variables)
