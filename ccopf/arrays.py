"""Array types, and helpers for dataclasses whose fields are parallel arrays."""

from dataclasses import fields, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Ints = NDArray[np.signedinteger[Any]]
Bools = NDArray[np.bool_]

Table = TypeVar("Table", bound=Any)


def take(table: Table, rows: Ints | Bools | slice) -> Table:
    """The same table with only these rows. Fields that are not arrays are kept as they are."""
    columns = {field.name: getattr(table, field.name) for field in fields(table)}
    return replace(table, **{name: v[rows] for name, v in columns.items() if isinstance(v, np.ndarray)})


def stack(*tables: Table) -> Table:
    """The rows of several tables, one after another."""
    names = [field.name for field in fields(tables[0])]
    return replace(tables[0], **{name: np.concatenate([getattr(t, name) for t in tables]) for name in names})


def sum_by(group: Ints, values: Floats, groups: int) -> Floats:
    """The sum of the values in each group."""
    return np.bincount(group, values, minlength=groups).astype(float, copy=False)


def ratio(top: Any, bottom: Any, otherwise: float = 0.0) -> Floats:
    """top / bottom, and `otherwise` where bottom is zero."""
    out = np.full(np.broadcast_shapes(np.shape(top), np.shape(bottom)), otherwise)
    with np.errstate(over="ignore"):
        return np.divide(top, bottom, out=out, where=np.not_equal(bottom, 0))


def largest(values: Floats, count: int, above: float = 0.0) -> Ints:
    """Positions of up to `count` of the largest values that exceed `above`, the largest first."""
    found = np.flatnonzero(values > above)
    return found[np.argsort(-values[found], kind="stable")[:count]]


def blocks(total: int, size: int) -> list[slice]:
    """Consecutive slices of at most `size` that cover range(total)."""
    size = max(size, 1)
    return [slice(start, min(start + size, total)) for start in range(0, total, size)]
