"""MATLAB's values and arithmetic, on two-dimensional arrays of bounded size."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ccopf.formats.matpower.matlab.limits import MAX_ELEMENTS
from ccopf.formats.matpower.matlab.syntax import ScriptError


class Opaque:
    """A value that no table of a case can be made from, such as a cell array of names."""


Array = np.ndarray[Any, Any]
Value = Array | str | Opaque | dict[str, Any]

_ELEMENTWISE: dict[str, Callable[[Array, Array], Array]] = {
    "+": np.add, "-": np.subtract, "*": np.multiply, ".*": np.multiply, "/": np.divide, "./": np.divide,
    "^": np.power, ".^": np.power, "<": np.less, "<=": np.less_equal, ">": np.greater,
    ">=": np.greater_equal, "==": np.equal, "~=": np.not_equal, "!=": np.not_equal,
    "&": np.logical_and, "|": np.logical_or,
}  # fmt: skip


def scalar(value: float | bool) -> Array:
    return np.array(value, dtype=bool if isinstance(value, bool) else float, ndmin=2)


def numeric(value: Value) -> Array:
    if not isinstance(value, np.ndarray):
        raise ScriptError("numbers are needed here, not text, a cell array or a struct; correct the statement")
    return value


def real(value: Value) -> Array:
    return numeric(value).astype(float, copy=False)


def truth(value: Value) -> Array:
    """The value as a logical mask."""
    array = numeric(value)
    if array.dtype != bool and np.isnan(array).any():
        raise ScriptError("NaN is neither true nor false; test for it with isnan")
    return array.astype(bool, copy=False)


def single(value: Value) -> float:
    if numeric(value).size != 1:
        raise ScriptError("one number is needed here, not a table or an empty array; correct the statement")
    return float(numeric(value).item())


def is_bare_empty(array: Array) -> bool:
    """Whether this is [], which MATLAB treats unlike empty arrays of any other shape."""
    return array.shape == (0, 0)


def check_size(*extents: float) -> None:
    if not (math.prod(map(float, extents)) <= MAX_ELEMENTS and max(extents) <= MAX_ELEMENTS):
        raise ScriptError(f"this array is over the limit of {MAX_ELEMENTS:,} numbers; check its size")


def complex_result(cause: str) -> ScriptError:
    return ScriptError(f"{cause} is a complex number, which ccopf does not interpret; use real numbers only")


def unsure(what: str, cure: str) -> ScriptError:
    """For the corners in which MATLAB and Octave, or their releases, may not agree."""
    return ScriptError(f"ccopf cannot be sure what MATLAB makes of {what}; {cure}")


def operate(operator: str, operands: Sequence[Value]) -> Value:
    if operator == "()":
        return operands[0]
    if operator == "'":
        return operands[0].T if isinstance(operands[0], np.ndarray) else Opaque()
    if operator == ":":
        step = single(operands[1]) if len(operands) == 3 else 1.0
        return _range(single(operands[0]), step, single(operands[-1]))
    if len(operands) == 2:
        return _binary(operator, numeric(operands[0]), numeric(operands[1]))
    if operator == "+":
        return real(operands[0])
    if operator == "-":
        return -real(operands[0])
    return ~truth(operands[0])


def _binary(operator: str, left: Array, right: Array) -> Array:
    if operator == "*" and left.size != 1 and right.size != 1:
        check_size(*left.shape, right.shape[1])
        check_size(len(left), right.shape[1])
        return real(left) @ real(right)
    if (operator == "/" and right.size != 1) or (operator == "^" and left.size * right.size != 1):
        raise ScriptError(f"the matrix operator {operator!r} is not interpreted; did you mean '.{operator}'?")
    check_size(*np.broadcast_shapes(left.shape, right.shape))
    convert = truth if operator in ("&", "|") else real
    left, right = convert(left), convert(right)
    if operator in ("^", ".^") and (left < 0).any():
        is_whole = np.isfinite(right) & (right == np.floor(right))
        if ((left < 0) & ~is_whole).any():
            raise complex_result("a negative number to a fractional power")
    return _ELEMENTWISE[operator](left, right)


def _range(first: float, step: float, last: float) -> Array:
    if not all(map(math.isfinite, (first, step, last))):
        raise ScriptError("a range needs finite numbers; correct the statement")
    if step == 0 or (last < first if step > 0 else last > first):
        return np.zeros((1, 0))
    steps = (last - first) / step
    check_size(steps + 1)
    # 0:0.1:0.3 reaches its end, though three steps of 0.1 pass it by a rounding error.
    miss = abs(first + round(steps) * step - last)
    rounding = 2 * np.finfo(float).eps * max(abs(first), abs(last))
    reaches_end = miss <= rounding
    if not reaches_end and miss <= 8 * rounding:
        raise unsure("a range that misses its end by a rounding error", "scale a range of whole numbers")
    count = (round(steps) if reaches_end else math.floor(steps)) + 1
    points = first + step * np.arange(count, dtype=float)
    if reaches_end and count > 1:
        points[-1] = last
    return points[None]


def join(parts: Sequence[Value], axis: int) -> Value:
    """[a, b] along axis 1, or [a; b] along axis 0."""
    if len(parts) == 1:
        return parts[0]
    arrays = [part for part in parts if isinstance(part, np.ndarray)]
    if len(arrays) < len(parts):
        return Opaque()
    check_size(sum(array.size for array in arrays))
    # One array of numbers, even an empty one, turns a mask into numbers.
    is_mask = bool(arrays) and all(array.dtype == bool for array in arrays)
    kind = bool if is_mask else float
    kept = [array for array in arrays if not is_bare_empty(array)]
    if not kept:
        return np.zeros((0, 0), kind)
    if len({array.shape[1 - axis] for array in kept}) > 1:
        if not any(array.size for array in kept):
            raise unsure("empty arrays of different shapes side by side", "write [] for them")
        kept = [array for array in kept if array.shape not in ((1, 0), (0, 1))]
    return np.concatenate(kept, axis=axis, dtype=kind)
