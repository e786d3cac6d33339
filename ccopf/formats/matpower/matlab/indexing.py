"""MATLAB's indexing: reading, writing and deleting parts of an array."""

from collections.abc import Sequence

import numpy as np

from ccopf.arrays import Ints
from ccopf.formats.matpower.matlab.syntax import ScriptError
from ccopf.formats.matpower.matlab.values import Array, check_size, is_bare_empty, truth, unsure

Subscript = Array | None  # None is ':'


def find(array: Array) -> Array:
    """The positions of the nonzero entries, counted from 1 down the columns."""
    found = np.flatnonzero(array.ravel(order="F")) + 1.0
    if is_bare_empty(array) or (array.size == 1 and not found.size):
        return np.zeros((0, 0))
    return found[None] if len(array) == 1 else found[:, None]


def select(array: Array, subscripts: Sequence[Subscript]) -> Array:
    """array(subscripts)."""
    _check_count(subscripts)
    if len(subscripts) == 2:
        rows, columns = map(_positions, subscripts, array.shape)
        check_size(len(rows), len(columns))
        return array[np.ix_(rows, columns)]
    index = subscripts[0]
    if index is None:
        return array.ravel(order="F")[:, None]
    if index.dtype == bool:
        if is_bare_empty(index) and min(array.shape) != 1 and not is_bare_empty(array):
            raise unsure("a table indexed by a 0-by-0 mask", "guard it with isempty")
        index = find(index)
    picked = array.ravel(order="F")[_positions(index, array.size)]
    # A vector indexed by a vector keeps its own direction. All else takes the shape of the index.
    if 1 in array.shape and array.size != 1 and 1 in index.shape:
        return picked[None] if len(array) == 1 else picked[:, None]
    return picked.reshape(index.shape, order="F")


def delete(array: Array, subscripts: Sequence[Subscript]) -> Array:
    """array after array(subscripts) = []."""
    _check_count(subscripts)
    if len(subscripts) == 2 and subscripts[1] is None:
        return np.delete(array, _positions(subscripts[0], array.shape[0]), axis=0)
    if len(subscripts) == 2 and subscripts[0] is None:
        return np.delete(array, _positions(subscripts[1], array.shape[1]), axis=1)
    if len(subscripts) == 1 and subscripts[0] is not None:
        positions = _positions(subscripts[0], array.size)
        if not positions.size:
            return array
        if 1 in array.shape:
            return np.delete(array, positions, axis=1 if len(array) == 1 else 0)
    raise ScriptError("only whole rows or columns can be deleted; give two indices, with ':' for one of them")


def store(array: Array, subscripts: Sequence[Subscript], value: Array) -> Array:
    """array after array(subscripts) = value. It is changed in place unless it has to grow."""
    _check_count(subscripts)
    if is_bare_empty(array) and array.dtype != value.dtype:
        raise unsure("logical values and numbers that meet in []", "start from false(n, 1) or zeros(n, 1)")
    # A mask stays a mask, whatever is written into it.
    value = truth(value).copy() if array.dtype == bool else value.copy()
    if len(subscripts) == 1:
        return _store_by_position(array, subscripts[0], value)
    return _store_block(array, subscripts, value)


def _store_by_position(array: Array, subscript: Subscript, value: Array) -> Array:
    positions = _positions(subscript, array.size, may_grow=True)
    if value.size not in (1, len(positions)):
        raise _misfit()
    needed = int(positions.max(initial=-1)) + 1
    if needed > array.size:
        if len(array) == 1 or is_bare_empty(array):
            array = _grown(array, 1, needed)
        elif array.shape[1] == 1 and (array.size or needed == 1):
            array = _grown(array, needed, 1)
        else:
            raise ScriptError(f"index {needed} is past the end ({array.size}); give a row and a column")
    if positions.size:
        columns, rows = np.divmod(positions, len(array))
        array[rows, columns] = value.ravel(order="F")
    return array


def _store_block(array: Array, subscripts: Sequence[Subscript], value: Array) -> Array:
    extents = _extents_from(value, subscripts) if is_bare_empty(array) else array.shape
    rows = _positions(subscripts[0], extents[0], may_grow=True)
    columns = _positions(subscripts[1], extents[1], may_grow=True)
    block = (len(rows), len(columns))
    check_size(*block)
    if value.size != 1:
        if [n for n in block if n != 1] != [n for n in value.shape if n != 1]:
            raise _misfit()
        value = value.reshape(block)
    height = max(array.shape[0], int(rows.max(initial=-1)) + 1)
    width = max(array.shape[1], int(columns.max(initial=-1)) + 1)
    if (height, width) != array.shape:
        if 0 in block and not (subscripts[0] is None and array.shape[1]):
            raise unsure("an assignment to no element that lies past the end", "guard it with isempty")
        array = _grown(array, height, width)
    array[np.ix_(rows, columns)] = value
    return array


def _extents_from(value: Array, subscripts: Sequence[Subscript]) -> tuple[int, ...]:
    """What ':' spans in an assignment into [], where the value decides."""
    given = [subscript for subscript in subscripts if subscript is not None]
    if len(given) < 2 and not value.size:
        raise unsure("an empty array assigned to part of []", "guard it with isempty")
    if len(given) == 1 and len(_positions(given[0], 0, may_grow=True)) == 1:
        return value.size, value.size  # one row or column takes a vector of either direction
    return value.shape


def _grown(array: Array, height: int, width: int) -> Array:
    check_size(height, width)
    grown = np.zeros((height, width), array.dtype)
    grown[: array.shape[0], : array.shape[1]] = array
    return grown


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


def _misfit() -> ScriptError:
    return ScriptError("the two sides of this assignment differ in size; correct it")
