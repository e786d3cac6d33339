"""MATPOWER's tables as the content of a .m or a .mat file."""

import io
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ccopf.arrays import Floats
from ccopf.formats.exports import BLANK_SEAL, DispatchTables
from ccopf.formats.matpower.writer import matpower_tables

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
# MATLAB's and Octave's keywords, and the names that the file itself uses.
_RESERVED = re.compile(
    r"break|case|catch|classdef|continue|do|else|elseif|end\w*|for|function|global|if|otherwise|parfor|persistent"
    r"|return|spmd|switch|try|until|unwind_protect\w*|while|mpc|zeros|Inf|NaN"
)
_LONGEST_NAME = 63
_MAT_TEXT_BYTES = 116  # a .mat file begins with this much free text


def write_matpower(dispatch: DispatchTables, path: Path) -> tuple[bytes, list[str]]:
    tables, warnings = matpower_tables(*dispatch)
    if path.suffix.lower() == ".m":
        return m_text(path.stem, tables).encode() + b"\n% " + BLANK_SEAL + b"\n", warnings
    header = (b"MATLAB 5.0 MAT-file, " + BLANK_SEAL).ljust(_MAT_TEXT_BYTES)
    return header + mat_bytes(tables)[_MAT_TEXT_BYTES:], warnings


def function_name(name: str) -> str:
    """A MATLAB identifier from any text. Nothing else of a user's text enters the file, so none can be code."""
    plain = re.sub(r"[^A-Za-z0-9_]+", "_", name)
    if not plain[:1].isalpha() or _RESERVED.fullmatch(plain):
        plain = f"case_{plain}"
    return plain[:_LONGEST_NAME]


def m_text(name: str, tables: Mapping[str, Floats]) -> str:
    """A case file in format 2, with every number in full. MATLAB expects `name` to be the file's stem."""
    lines = [f"function mpc = {function_name(name)}", *_ABOUT, ""]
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


def mat_bytes(tables: Mapping[str, Floats]) -> bytes:
    """A .mat file that holds the struct `mpc`."""
    from scipy.io import savemat

    mpc: dict[str, Any] = {"version": "2"}
    for field, table in tables.items():
        outer, _, inner = field.rpartition(".")
        struct = mpc.setdefault(outer, {}) if outer else mpc
        struct[inner] = np.asarray(table, dtype=float)
    file = io.BytesIO()
    savemat(file, {"mpc": mpc}, do_compression=True)
    return file.getvalue()
