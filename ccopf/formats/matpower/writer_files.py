"""MATPOWER's tables as the content of a .m or a .mat file."""

import io
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ccopf.arrays import Floats
from ccopf.errors import printable
from ccopf.formats.exports import BLANK_SEAL, DispatchTables
from ccopf.formats.matpower.converter import case_names, converted_tables
from ccopf.formats.matpower.writer import matpower_tables
from ccopf.network.case import Case, Origins

_HEADINGS = {
    "bus": "bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin",
    "gen": "bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin Pc1 Pc2 Qc1min Qc1max Qc2min Qc2max "
    "ramp_agc ramp_10 ramp_30 ramp_q apf",
    "branch": "fbus tbus r x b rateA rateB rateC ratio angle status angmin angmax",
    "gencost": "model startup shutdown n values...",
    "dcline": "fbus tbus status Pf Pt Qf Qt Vf Vt Pmin Pmax QminF QmaxF QminT QmaxT loss0 loss1",
    "dclinecost": "model startup shutdown n values...",
    "if.map": "interface branch",
    "if.lims": "interface lower upper",
}
_ABOUT = (
    "% A dispatch from ccopf. Pg is each unit's set point, and apf its share of the response to forecast errors.",
    "% Any farms, and the ends of dispatched DC lines, are fixed units that follow the case's own generators.",
)
_ABOUT_A_CASE = ("% A case that ccopf converted. Pg and the voltages are those of its source.",)
# MATLAB's and Octave's keywords, and the names that the file itself uses.
_RESERVED = re.compile(
    r"break|case|catch|classdef|continue|do|else|elseif|end\w*|for|function|global|if|otherwise|parfor|persistent"
    r"|return|spmd|switch|try|until|unwind_protect\w*|while|mpc|zeros|Inf|NaN"
)
_LONGEST_NAME = 63
_MAT_TEXT_BYTES = 116  # a .mat file begins with this much free text


def write_matpower(dispatch: DispatchTables, path: Path) -> tuple[bytes, list[str]]:
    tables, warnings = matpower_tables(*dispatch)
    if dispatch.case.origins != Origins():
        names = f"the {dispatch.case.conventions.format} elements' names"
        warnings.append(f"{names} are left out; the result's tables give the element of each row")
    if path.suffix.lower() == ".m":
        return m_text(path.stem, tables).encode() + b"\n% " + BLANK_SEAL + b"\n", warnings
    header = (b"MATLAB 5.0 MAT-file, " + BLANK_SEAL).ljust(_MAT_TEXT_BYTES)
    return header + mat_bytes(tables)[_MAT_TEXT_BYTES:], warnings


def convert_to_matpower(case: Case, path: Path) -> tuple[bytes, list[str]]:
    """It has no seal: the file is the user's case from now on, which no export may replace."""
    tables, warnings = converted_tables(case)
    names = case_names(case, len(tables["gen"]))
    if path.suffix.lower() == ".m":
        return m_text(path.stem, tables, _ABOUT_A_CASE).encode() + _names_text(names).encode(), warnings
    return mat_bytes(tables, names), warnings


def _names_text(names: Mapping[str, list[str]]) -> str:
    lines = []
    for field, texts in names.items():
        # With its quotes doubled and no line end in it, a name cannot become code.
        quoted = [printable(text).replace("'", "''") for text in texts]
        lines += ["", f"mpc.{field} = {{", *(f"\t'{text}';" for text in quoted), "};"]
    return "\n".join(lines) + "\n"


def function_name(name: str) -> str:
    """A MATLAB identifier from any text."""
    plain = re.sub(r"[^A-Za-z0-9_]+", "_", name)
    if not plain[:1].isalpha() or _RESERVED.fullmatch(plain):
        plain = f"case_{plain}"
    return plain[:_LONGEST_NAME]


def m_text(name: str, tables: Mapping[str, Floats], about: tuple[str, ...] = _ABOUT) -> str:
    """A case file in format 2, with every number in full. MATLAB expects `name` to be the file's stem."""
    lines = [f"function mpc = {function_name(name)}", *about, ""]
    lines += ["mpc.version = '2';", f"mpc.baseMVA = {_number(tables['baseMVA'].item())};"]
    for field, table in tables.items():
        if field == "baseMVA":
            continue
        lines += ["", "%\t" + _HEADINGS[field].replace(" ", "\t")]
        if len(table):
            rows = ["\t" + "\t".join(map(_number, row)) + ";" for row in table.tolist()]
            lines += [f"mpc.{field} = [", *rows, "];"]
        else:
            lines.append(f"mpc.{field} = zeros(0, {table.shape[1]});")
    return "\n".join(lines) + "\n"


def _number(value: float) -> str:
    text = repr(value + 0.0)  # the sum turns −0 into 0
    return text.removesuffix(".0").replace("inf", "Inf").replace("nan", "NaN")


def mat_bytes(tables: Mapping[str, Floats], names: Mapping[str, list[str]] | None = None) -> bytes:
    """A .mat file that holds the struct `mpc`."""
    from scipy.io import savemat

    mpc: dict[str, Any] = {"version": "2"}
    for field, table in tables.items():
        outer, _, inner = field.rpartition(".")
        struct = mpc.setdefault(outer, {}) if outer else mpc
        struct[inner] = np.asarray(table, dtype=float)
    for field, texts in (names or {}).items():
        mpc[field] = np.array(texts, dtype=object)[:, None]  # a cell array
    file = io.BytesIO()
    savemat(file, {"mpc": mpc}, do_compression=True)
    return file.getvalue()
