"""The constants and functions that a case file may use."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ccopf.readers.matlab.syntax import ScriptError
from ccopf.readers.matlab.values import Array, Opaque, Value, check_size, numeric, operate, real, scalar, single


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
}


def _filled(fill: float, *sizes: Value) -> Array:
    extents = np.concatenate([real(size).ravel() for size in sizes]) if sizes else np.ones(1)
    rows, columns = np.maximum(np.repeat(extents, 2) if len(extents) == 1 else extents, 0)
    check_size(rows, columns)
    return np.full((int(rows), int(columns)), fill)


def _size(value: Value, axis: Value | None = None) -> Array:
    shape = np.array([numeric(value).shape], dtype=float)
    return shape if axis is None else scalar({1.0: shape[0, 0], 2.0: shape[0, 1]}[single(axis)])


def _find(value: Value) -> Array:
    found = np.flatnonzero(numeric(value).ravel(order="F")) + 1.0
    return found[None] if len(numeric(value)) == 1 else found[:, None]


def _reduce(function: Callable[..., Array], value: Value) -> Array:
    return function(real(value), axis=1 if len(numeric(value)) == 1 else 0, keepdims=True)


def _extreme(function: np.ufunc, first: Value, second: Value | None = None) -> Array:
    if second is None:
        return _reduce(function.reduce, first)
    check_size(*np.broadcast_shapes(numeric(first).shape, numeric(second).shape))
    return function(real(first), real(second))


def _repmat(value: Value, *counts: Value) -> Value:
    if not isinstance(value, np.ndarray):
        return Opaque()
    rows, columns = _filled(0.0, *counts).shape
    check_size(*value.shape, rows, columns)
    return np.tile(value, (rows, columns))


def _struct(*pairs: Value) -> Value:
    if not all(isinstance(key, str) for key in pairs[::2]):
        raise ScriptError("struct takes names and values in turn; correct the call")
    return {str(key): value for key, value in zip(pairs[::2], pairs[1::2], strict=True)}


def _elementwise(function: Callable[[Array], Array]) -> Callable[[Value], Array]:
    return lambda value: function(real(value))


_ELEMENTWISE: dict[str, Callable[[Array], Array]] = {
    "abs": np.abs, "sqrt": np.sqrt, "exp": np.exp, "log": np.log, "log10": np.log10, "sign": np.sign,
    "sin": np.sin, "cos": np.cos, "tan": np.tan, "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan,
    "floor": np.floor, "ceil": np.ceil, "fix": np.trunc, "round": lambda x: np.trunc(x + np.copysign(0.5, x)),
    "deg2rad": np.radians, "rad2deg": np.degrees, "isinf": np.isinf, "isnan": np.isnan,
    "isfinite": np.isfinite, "double": np.positive,
}  # fmt: skip

# These print, or make text: they cannot change a case.
_HARMLESS = ("disp", "display", "fprintf", "printf", "sprintf", "warning", "num2str", "datestr", "date", "now",
             "cell", "cellstr", "clc")  # fmt: skip

FUNCTIONS: dict[str, Callable[..., Value]] = {
    **{name: _elementwise(function) for name, function in _ELEMENTWISE.items()},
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
    "find": _find,
    "sum": partial(_reduce, np.sum),
    "any": partial(_reduce, np.any),
    "all": partial(_reduce, np.all),
    "min": partial(_extreme, np.fmin),
    "max": partial(_extreme, np.fmax),
    "repmat": _repmat,
    "struct": _struct,
}
