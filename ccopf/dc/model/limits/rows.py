"""A table of limits. Each keeps a weighted sum of quantities within an interval, with probability 1 − ε."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ccopf.arrays import Bools, Floats, Ints, stack, take
from ccopf.chance.limits import Spread
from ccopf.dc.model.quantities import Quantities, State


@dataclass(frozen=True, eq=False)
class Rows:
    key: Ints  # which limit this is: a family's own number for it, to which the problem adds the family's
    rating: Ints  # likewise. Rows with the same rating can only widen together
    terms: sparse.csr_array  # row × quantity
    lower: Floats
    upper: Floats
    epsilon: Floats
    island: Ints
    spread: Spread

    def __len__(self) -> int:
        return len(self.key)

    @cached_property
    def size(self) -> Floats:
        """The scale by which a limit's closeness to its bound is judged."""
        nearer = np.minimum(np.abs(self.lower), np.abs(self.upper))
        return np.where(np.isfinite(nearer), nearer, 0)

    def at(self, state: State) -> tuple[Floats, Floats]:
        """The mean m and the share t of each row."""
        return self.terms @ state.mean, self.terms @ state.share

    def take(self, index: Ints | Bools) -> "Rows":
        arrays = {name: getattr(self, name)[index] for name in _ARRAYS}
        return Rows(terms=self.terms[index], spread=take(self.spread, index), **arrays)

    def under(self, quantities: Quantities) -> "Rows":
        """In other wind."""
        return replace(self, spread=_spread(quantities, self.terms, self.island))

    def weights(self, quantities: Quantities, index: Ints, share: Floats) -> Floats:
        """W − t·1: what 1 MW of error at each source adds to these rows, once its island has responded."""
        exposure = quantities.exposure
        sensitivity = exposure.sensitivity(quantities.on_branches(self.terms[index]))
        return (sensitivity - share[:, None]) * (self.island[index, None] == exposure.siting.island)


_ARRAYS = [column.name for column in fields(Rows) if column.name not in ("terms", "spread")]


def make_rows(
    quantities: Quantities,
    member: Ints,
    terms: sparse.csr_array,
    lower: Floats | float,
    upper: Floats | float,
    epsilon: Floats | float,
    rating: Ints | None = None,
) -> Rows:
    """A row responds to the errors of one island: that of its first term."""
    count = len(member)
    has_terms = np.diff(terms.indptr) > 0
    island = np.zeros(count, dtype=np.int64)
    island[has_terms] = quantities.island[terms.indices[terms.indptr[:-1][has_terms]]]
    spread = _spread(quantities, terms, island)
    lower, upper, epsilon = (np.zeros(count) + values for values in (lower, upper, epsilon))
    return Rows(member, member if rating is None else rating, terms, lower, upper, epsilon, island, spread)


def _spread(quantities: Quantities, terms: sparse.csr_array, island: Ints) -> Spread:
    """Most tables have one term a row, and need no sparse algebra."""
    exposure, total = quantities.exposure, quantities.exposure.siting.total_std[island]
    if (np.diff(terms.indptr) == 1).all():
        none = np.zeros(quantities.controls.count)
        aligned, residual = quantities.join(exposure.aligned, none), quantities.join(exposure.residual, none)
        return Spread(total, terms.data * aligned[terms.indices], np.abs(terms.data) * residual[terms.indices])
    on_branches = quantities.on_branches(terms)
    return Spread(total, on_branches @ exposure.aligned, exposure.residual_of(on_branches))


def stack_tables(tables: Sequence[Rows]) -> Rows:
    arrays = {name: np.concatenate([getattr(table, name) for table in tables]) for name in _ARRAYS}
    terms = sparse.vstack([table.terms for table in tables], format="csr")
    return Rows(terms=terms, spread=stack(*(table.spread for table in tables)), **arrays)
