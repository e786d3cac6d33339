"""The constants and functions that a case file may use."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ccopf.formats.matpower.matlab.indexing import find
from ccopf.formats.matpower.matlab.syntax import ScriptError
from ccopf.formats.matpower.matlab.values import (
    Array,
    Opaque,
    Value,
    check_size,
    complex_result,
    is_bare_empty,
    numeric,
    operate,
    real,
    scalar,
    single,
    truth,
    unsure,
)


def _numbered(names: str, numbers: list[int]) -> dict[str, int]:
    return dict(zip(names.split(), numbers, strict=True))


# MATPOWER's names for its columns, in the order in which each function returns them.
INDEX_FUNCTIONS = {
    "idx_bus": _numbered(
        "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN",
        [*range(1, 5), *range(1, 18)],
    ),
    "idx_brch": _numbered(
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS PF QF PT QT MU_SF MU_ST "
        "ANGMIN ANGMAX MU_ANGMIN MU_ANGMAX",
        [*range(1, 12), *range(14, 20), 12, 13, 20, 21],
    ),
    "idx_gen": _numbered(
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN MU_PMAX MU_PMIN MU_QMAX MU_QMIN "
        "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
        [*range(1, 11), *range(22, 26), *range(11, 22)],
    ),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL MODEL STARTUP SHUTDOWN NCOST COST", [1, 2, *range(1, 6)]),
    "idx_ct": _numbered(
        "CT_LABEL CT_PROB CT_TABLE CT_TBUS CT_TGEN CT_TBRCH CT_TAREABUS CT_TAREAGEN CT_TAREABRCH CT_ROW CT_COL "
        "CT_CHGTYPE CT_REP CT_REL CT_ADD CT_NEWVAL CT_TLOAD CT_TAREALOAD CT_LOAD_ALL_PQ CT_LOAD_FIX_PQ "
        "CT_LOAD_DIS_PQ CT_LOAD_ALL_P CT_LOAD_FIX_P CT_LOAD_DIS_P CT_TGENCOST CT_TAREAGENCOST CT_MODCOST_F "
        "CT_MODCOST_X",
        [1, 2, 3, *range(1, 7), 4, 5, 6, 1, 2, 3, 7, 7, 8, *range(1, 7), 9, 10, -1, -2],
    ),
}
_DC_LINE_COLUMNS = _numbered(
    "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1 "
    "MU_PMIN MU_PMAX MU_QMINF MU_QMAXF MU_QMINT MU_QMAXT",
    [*range(1, 24)],
)


def _shape(sizes: tuple[Value, ...]) -> tuple[int, int]:
    """The rows and columns that (), (n), (m, n) or ([m n]) ask for."""
    if len(sizes) == 1 and numeric(sizes[0]).shape == (1, 2):
        extents = real(sizes[0])[0].tolist()
    else:
        extents = [single(size) for size in sizes] or [1.0]
    if len(extents) > 2 or any(extent != np.floor(extent) for extent in extents):
        raise ScriptError("a size is one or two whole numbers; correct the call")
    rows, columns = max(extents[0], 0), max(extents[-1], 0)
    check_size(rows, columns)
    return int(rows), int(columns)


def _filled(fill: float, *sizes: Value) -> Array:
    return np.full(_shape(sizes), fill)


def _axis(dimension: Value) -> int:
    if single(dimension) not in (1, 2):
        raise ScriptError("a table has the dimensions 1 and 2; correct the call")
    return int(single(dimension)) - 1


def _size(value: Value, dimension: Value | None = None) -> Array:
    shape = numeric(value).shape
    return np.array([shape], dtype=float) if dimension is None else scalar(shape[_axis(dimension)])


def _reduce(
    function: Callable[..., Array], convert: Callable[[Value], Array], value: Value, dimension: Value | None = None
) -> Array:
    """sum, any or all: along a row, or else down each column."""
    array = convert(value)
    if dimension is not None:
        if is_bare_empty(array):
            raise unsure("[] along a given dimension", "guard it with isempty")
        return function(array, axis=_axis(dimension), keepdims=True)
    if is_bare_empty(array):
        return function(array, keepdims=True)  # one value, as in sum([]) = 0
    return function(array, axis=1 if len(array) == 1 else 0, keepdims=True)


def _extreme(function: np.ufunc, first: Value, second: Value | None = None, dimension: Value | None = None) -> Array:
    """min or max, as (a), (a, b) or (a, [], dimension). Those of masks are masks."""
    array = numeric(first)
    if second is not None and dimension is None:
        check_size(*np.broadcast_shapes(array.shape, numeric(second).shape))
        return function(array, numeric(second))
    if second is not None and not is_bare_empty(numeric(second)):
        raise ScriptError("min and max take [] before a dimension; correct the call")
    if dimension is not None and not array.size and array.dtype == bool:
        raise unsure("an empty mask along a given dimension", "guard it with isempty")
    axis = int(len(array) == 1) if dimension is None else _axis(dimension)
    if array.shape[axis] == 0:
        return array
    return function.reduce(array, axis=axis, keepdims=True)


def _repmat(value: Value, first: Value, *others: Value) -> Value:
    if not isinstance(value, np.ndarray):
        return Opaque()
    rows, columns = _shape((first, *others))
    check_size(value.shape[0] * rows, value.shape[1] * columns)
    return np.tile(value, (rows, columns))


def _struct(*pairs: Value) -> Value:
    if not all(isinstance(key, str) for key in pairs[::2]):
        raise ScriptError("struct takes names and values in turn; correct the call")
    return {str(key): value for key, value in zip(pairs[::2], pairs[1::2], strict=True)}


def _round(values: Array) -> Array:
    """Halves go away from zero."""
    whole = np.trunc(values)
    return whole + np.copysign(np.abs(values - whole) >= 0.5, values)


_ELEMENTWISE: dict[str, Callable[[Array], Array]] = {
    "abs": np.abs, "sqrt": np.sqrt, "exp": np.exp, "log": np.log, "log10": np.log10, "sign": np.sign,
    "sin": np.sin, "cos": np.cos, "tan": np.tan, "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan,
    "floor": np.floor, "ceil": np.ceil, "fix": np.trunc, "round": _round,
    "deg2rad": np.radians, "rad2deg": np.degrees, "isinf": np.isinf, "isnan": np.isnan,
    "isfinite": np.isfinite, "double": np.positive,
}  # fmt: skip
_REAL_BETWEEN = {"sqrt": (0, np.inf), "log": (0, np.inf), "log10": (0, np.inf), "asin": (-1, 1), "acos": (-1, 1)}
_MAY_KEEP_A_MASK = ("sign", "floor", "ceil", "fix", "round")

# These take several times as long for each number as the rest do.
SLOW_FUNCTIONS = ("exp", "log", "log10", "sin", "cos", "tan", "asin", "acos", "atan", "round")


def _elementwise(name: str, value: Value) -> Array:
    if name in _MAY_KEEP_A_MASK and numeric(value).dtype == bool:
        raise unsure(f"{name} of a logical mask", "put double(...) round the mask")
    array = real(value)
    if name in _REAL_BETWEEN:
        low, high = _REAL_BETWEEN[name]
        outside = array[(array < low) | (array > high)]
        if outside.size:
            raise complex_result(f"{name}({outside[0]:g})")
    return _ELEMENTWISE[name](array)


# These print, or make text: they cannot change a case.
_HARMLESS = ("disp", "display", "fprintf", "printf", "sprintf", "warning", "num2str", "datestr", "date", "now",
             "cell", "cellstr", "clc")  # fmt: skip

FUNCTIONS: dict[str, Callable[..., Value]] = {
    **{name: partial(_elementwise, name) for name in _ELEMENTWISE},
    **dict.fromkeys(_HARMLESS, lambda *_: Opaque()),
    **dict.fromkeys(("Inf", "inf"), partial(_filled, np.inf)),
    **dict.fromkeys(("NaN", "nan"), partial(_filled, np.nan)),
    "zeros": partial(_filled, 0.0),
    "ones": partial(_filled, 1.0),
    "true": partial(_filled, True),
    "false": partial(_filled, False),
    "pi": partial(scalar, np.pi),
    "eps": partial(scalar, 2.0**-52),
    "size": _size,
    "length": lambda value: scalar(max(numeric(value).shape) if numeric(value).size else 0),
    "numel": lambda value: scalar(numeric(value).size),
    "isempty": lambda value: scalar(numeric(value).size == 0),
    "not": lambda value: operate("~", [value]),
    "logical": truth,
    "find": lambda value: find(numeric(value)),
    "sum": partial(_reduce, np.sum, real),
    "any": partial(_reduce, np.any, truth),
    "all": partial(_reduce, np.all, truth),
    "min": partial(_extreme, np.fmin),
    "max": partial(_extreme, np.fmax),
    "repmat": _repmat,
    "struct": _struct,
    "idx_dcline": lambda: {name: scalar(column) for name, column in _DC_LINE_COLUMNS.items()},
}
