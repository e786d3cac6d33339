"""Array types, and small helpers for dense and sparse arrays and for dataclasses of parallel arrays."""

from collections.abc import Callable, Sequence
from dataclasses import Field, dataclass, field, fields, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Ints = NDArray[np.signedinteger[Any]]
Bools = NDArray[np.bool_]
Rows = tuple[sparse.csr_array, Floats]  # linear constraints: a matrix and its right-hand side

BLOCK_NUMBERS = 4_000_000  # the most numbers that a step of a computation in blocks holds at once

Table = TypeVar("Table", bound=Any)


def optional(default: complex) -> Any:
    """A column that a table may be built without. Every row then has this value."""
    return field(default=None, metadata={"default": default})


@dataclass(frozen=True, eq=False)
class OptionalColumns:
    """A table that fills in its `optional` columns. Its first column gives the number of rows."""

    def __post_init__(self) -> None:
        first, *others = fields(self)
        rows = len(getattr(self, first.name))
        for column in others:
            if getattr(self, column.name) is None:
                object.__setattr__(self, column.name, np.full(rows, column.metadata["default"]))


def is_unused(table: Any, column: Field[Any]) -> bool:
    """Whether this part of a dataclass is absent, or is an optional column that holds only its default."""
    values = getattr(table, column.name)
    if "default" not in column.metadata:
        return values is None
    return np.array_equal(values, np.full(len(values), column.metadata["default"]), equal_nan=True)


def take(table: Table, rows: Ints | Bools | slice) -> Table:
    """The same table with only these rows. Fields that are not arrays are kept as they are."""
    columns = {name: getattr(table, name) for name in table.__dataclass_fields__}
    taken: Table = type(table)(**{name: v[rows] if isinstance(v, np.ndarray) else v for name, v in columns.items()})
    return taken


def stack(*tables: Table) -> Table:
    """The rows of several tables, one after another."""
    kind: type[Table] = type(tables[0])
    columns = {name: np.concatenate([getattr(table, name) for table in tables]) for name in kind.__dataclass_fields__}
    return kind(**columns)


def sharing(source: Table, cached: Sequence[str], **changes: Any) -> Table:
    """As `replace`, for changes that leave these cached properties as they are. Those are not worked out again."""
    changed = replace(source, **changes)
    vars(changed).update({name: getattr(source, name) for name in cached})
    return changed


def sum_by(group: Ints, values: Floats, groups: int) -> Floats:
    """The sum of the values in each group."""
    return np.bincount(group, values, minlength=groups).astype(float, copy=False)


def complex_sum(group: Ints, values: Complexes, groups: int) -> Complexes:
    return sum_by(group, values.real, groups) + 1j * sum_by(group, values.imag, groups)


def weighted_rows(weights: Floats, matrix: sparse.csr_array | sparse.csc_array) -> Floats:
    """weights @ matrix. SciPy would first build the transpose, which on a small grid costs more than the product."""
    outer = np.repeat(np.arange(len(matrix.indptr) - 1), matrix.indptr[1:] - matrix.indptr[:-1])
    row, column = (outer, matrix.indices) if matrix.format == "csr" else (matrix.indices, outer)
    return sum_by(column, weights[row] * matrix.data, matrix.shape[1])


@np.errstate(over="ignore", divide="ignore", invalid="ignore")
def ratio(top: Any, bottom: Any, otherwise: float = 0.0) -> Floats:
    """top / bottom, and `otherwise` where bottom is zero."""
    return np.where(np.equal(bottom, 0), otherwise, np.divide(top, bottom))


def largest(values: Floats, count: int, above: float = 0.0) -> Ints:
    """Positions of up to `count` of the largest values that exceed `above`, the largest first."""
    found = np.flatnonzero(values > above)
    return found[np.argsort(-values[found], kind="stable")[:count]]


def top_in_groups(group: Ints | Floats, values: Floats, count: int) -> Ints:
    """Positions of the `count` largest values in each group."""
    order = np.lexsort((-values, group))
    ordered = group[order]
    rank = np.arange(len(order)) - np.searchsorted(ordered, ordered)
    return order[rank < count]


@dataclass(frozen=True, eq=False)
class Lookup:
    """A number for each of some integer keys, and 0 for every other key."""

    keys: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))  # ascending
    values: Floats = field(default_factory=lambda: np.zeros(0))

    @staticmethod
    def of(keys: Ints, values: Floats) -> "Lookup":
        """The values of a key that is given twice add up."""
        unique, own = np.unique(keys, return_inverse=True)
        return Lookup(unique, sum_by(own, values, len(unique)))

    def __getitem__(self, keys: Ints) -> Floats:
        if not len(self.keys):
            return np.zeros(keys.shape)
        at = np.minimum(np.searchsorted(self.keys, keys), len(self.keys) - 1)
        return np.where(self.keys[at] == keys, self.values[at], 0.0)

    def __add__(self, other: "Lookup") -> "Lookup":
        return Lookup.of(np.concatenate([self.keys, other.keys]), np.concatenate([self.values, other.values]))

    def shifted(self, by: int) -> "Lookup":
        return Lookup(self.keys + by, self.values)


def bisect(is_past: Callable[[Floats], Bools], low: Floats, high: Floats, steps: int = 64) -> Floats:
    """For each element, where `is_past` turns true between `low` and `high`."""
    for _ in range(steps):
        middle = (low + high) / 2
        past = is_past(middle)
        low, high = np.where(past, low, middle), np.where(past, middle, high)
    return (low + high) / 2


def blocks(total: int, size: int) -> list[slice]:
    """Consecutive slices of at most `size` that cover range(total)."""
    size = max(size, 1)
    return [slice(start, min(start + size, total)) for start in range(0, total, size)]


def selectors(*sizes: int) -> list[sparse.csr_array]:
    """Matrices that pick consecutive blocks of these sizes from a vector, to write sparse models as algebra."""
    identity = sparse.eye_array(sum(sizes), format="csr")
    return [identity[end - size : end] for size, end in zip(sizes, np.cumsum(sizes), strict=True)]


def scale_rows(factors: Floats | Complexes, matrix: sparse.sparray) -> sparse.csr_array:
    scaled = sparse.csr_array(matrix, copy=True)
    scaled.data = scaled.data * np.repeat(factors, np.diff(scaled.indptr))
    return scaled


def stack_rows(parts: Sequence[Rows], columns: int) -> Rows:
    """The rows of all the parts. A part with fewer columns is zero in the rest."""
    matrices = [sparse.csr_array(matrix) for matrix, _ in parts]
    wide = [sparse.csr_array((m.data, m.indices, m.indptr), shape=(m.shape[0], columns)) for m in matrices]
    return sparse.vstack(wide, format="csr"), np.concatenate([right for _, right in parts])
