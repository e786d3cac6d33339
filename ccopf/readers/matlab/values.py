"""MATLAB's arithmetic and indexing, on two-dimensional arrays of bounded size."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ccopf.arrays import Ints
from ccopf.readers.matlab.syntax import ScriptError

MAX_ELEMENTS = 20_000_000


class Opaque:
    """A value that no table of a case can be made from, such as a cell array of names."""


Array = np.ndarray[Any, Any]
Value = Array | str | Opaque | dict[str, Any]
Subscript = Array | None  # None is ':'

_ELEMENTWISE: dict[str, Callable[[Array, Array], Array]] = {
    "+": np.add, "-": np.subtract, "*": np.multiply, ".*": np.multiply, "/": np.divide, "./": np.divide,
    "^": np.power, ".^": np.power, "<": np.less, "<=": np.less_equal, ">": np.greater,
    ">=": np.greater_equal, "==": np.equal, "~=": np.not_equal, "!=": np.not_equal,
    "&": np.logical_and, "&&": np.logical_and, "|": np.logical_or, "||": np.logical_or,
}  # fmt: skip


def scalar(value: float | bool) -> Array:
    return np.array(value, dtype=bool if isinstance(value, bool) else float, ndmin=2)


def numeric(value: Value) -> Array:
    if not isinstance(value, np.ndarray):
        raise ScriptError("numbers are needed here, not text, a cell array or a struct; correct the statement")
    return value


def real(value: Value) -> Array:
    return numeric(value).astype(float, copy=False)


def single(value: Value) -> float:
    if numeric(value).size != 1:
        raise ScriptError("one number is needed here, not a table; correct the statement")
    return float(numeric(value).item())


def check_size(*extents: float) -> None:
    if not (np.prod(extents, dtype=float) <= MAX_ELEMENTS and max(extents) <= MAX_ELEMENTS):
        raise ScriptError(f"this array is over the limit of {MAX_ELEMENTS:,} numbers; check its size")


def operate(operator: str, operands: Sequence[Value]) -> Value:
    if operator == "()":
        return operands[0]
    if operator == "'":
        return operands[0].T if isinstance(operands[0], np.ndarray) else Opaque()
    if operator == ":":
        first, last = single(operands[0]), single(operands[-1])
        step = single(operands[1]) if len(operands) == 3 else 1.0
        count = np.maximum(np.floor((last - first) / step + 1e-10) + 1, 0) if step else 0
        check_size(count)
        return first + step * np.arange(int(count), dtype=float)[None]
    left, right = real(operands[0]), real(operands[-1])
    if len(operands) == 1:
        return left if operator == "+" else -left if operator == "-" else left == 0
    if operator == "*" and left.size != 1 and right.size != 1:
        check_size(*left.shape, right.shape[1])
        return left @ right
    if (operator == "/" and right.size != 1) or (operator == "^" and left.size * right.size != 1):
        raise ScriptError(f"the matrix operator {operator!r} is not interpreted; did you mean '.{operator}'?")
    check_size(*np.broadcast_shapes(left.shape, right.shape))
    return _ELEMENTWISE[operator](left, right)


def join(parts: Sequence[Value], axis: int) -> Value:
    """[a, b] along axis 1, or [a; b] along axis 0."""
    if len(parts) == 1:
        return parts[0]
    if not all(isinstance(part, np.ndarray) for part in parts):
        return Opaque()
    filled = [numeric(part) for part in parts if numeric(part).size]
    check_size(sum(part.size for part in filled))
    return np.concatenate(filled, axis=axis) if filled else np.zeros((0, 0))


def _positions(subscript: Subscript, extent: int, may_grow: bool = False) -> Ints:
    if subscript is None:
        return np.arange(extent)
    flat = subscript.ravel(order="F")
    wanted = np.flatnonzero(flat) + 1 if flat.dtype == bool else flat
    if not ((wanted >= 1) & (wanted == np.floor(wanted))).all():
        raise ScriptError("an index is not a positive whole number; correct it")
    check_size(last := wanted.max(initial=0))
    if last > extent and not may_grow:
        raise ScriptError(f"index {last:.0f} is past the end ({extent}); correct it")
    return wanted.astype(np.int64) - 1


def _check_count(subscripts: Sequence[Subscript]) -> None:
    if len(subscripts) not in (1, 2):
        raise ScriptError("a table takes one or two indices; correct the statement")


def select(array: Array, subscripts: Sequence[Subscript]) -> Array:
    """array(subscripts)."""
    _check_count(subscripts)
    if len(subscripts) == 2:
        rows, columns = map(_positions, subscripts, array.shape)
        check_size(len(rows), len(columns))
        return array[np.ix_(rows, columns)]
    subscript = subscripts[0]
    picked = array.ravel(order="F")[_positions(subscript, array.size)]
    if subscript is None:
        return picked[:, None]
    if 1 in array.shape and array.size > 1 and 1 in subscript.shape:
        return picked[None] if len(array) == 1 else picked[:, None]
    if subscript.dtype == bool:
        return picked[None] if len(subscript) == 1 else picked[:, None]
    return picked.reshape(subscript.shape, order="F")


def delete(array: Array, subscripts: Sequence[Subscript]) -> Array:
    """array after array(subscripts) = []."""
    _check_count(subscripts)
    if len(subscripts) == 2 and (subscripts[0] is None or subscripts[1] is None):
        axis = 0 if subscripts[1] is None else 1
    elif len(subscripts) == 1 and 1 in array.shape:
        axis = 1 if len(array) == 1 else 0
    else:
        raise ScriptError("only whole rows or columns can be deleted; use ':' for the other index")
    return np.delete(array, _positions(subscripts[axis % len(subscripts)], array.shape[axis]), axis=axis)


def store(array: Array, subscripts: Sequence[Subscript], value: Array) -> Array:
    """array after array(subscripts) = value. It is changed in place unless it has to grow."""
    _check_count(subscripts)
    if array.dtype == bool and value.dtype != bool:
        array = array.astype(float)
    if len(subscripts) == 1:
        is_vector = min(array.shape) <= 1
        flat = _positions(subscripts[0], array.size, may_grow=is_vector)
        if is_vector:
            along = 1 if len(array) <= 1 else 0
            rows, columns = flat * (1 - along), flat * along
        else:
            columns, rows = np.divmod(flat, len(array))
        fitted: Any = value.ravel(order="F")
        fits = value.size == len(flat)
    else:
        extents = array.shape if array.size else value.shape
        rows, columns = np.ix_(*(_positions(s, n, True) for s, n in zip(subscripts, extents, strict=True)))
        check_size(rows.size, columns.size)
        fits = [n for n in (rows.size, columns.size) if n != 1] == [n for n in value.shape if n != 1]
        fitted = value.reshape(rows.size, columns.size) if fits else value
    if not fits and value.size != 1:
        raise ScriptError("the two sides of this assignment differ in size; correct it")
    shape = np.maximum(array.shape, (rows.max(initial=-1) + 1, columns.max(initial=-1) + 1))
    if tuple(shape) != array.shape:
        check_size(*shape)
        array = np.pad(array, [(0, extra) for extra in shape - array.shape])
    array[rows, columns] = fitted if fits else value.item()
    return array
