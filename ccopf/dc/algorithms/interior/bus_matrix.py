"""The pattern of `angle_form`'s matrix, found once, so that a step only fills in the figures."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ccopf.arrays import Bools, Floats, Ints

# A bus's four unknowns. Its four equations are those of the flows and then those of the prices.
ANGLES, PRICES = slice(0, 2), slice(2, 4)
_SYMMETRIC = ((0, 0, 0), (0, 1, 1), (1, 0, 1), (1, 1, 2))  # row, column, and which of a 2 × 2 matrix's three entries


@dataclass(frozen=True, eq=False)
class ReducedNetwork:
    """The network between the buses that remain, in the order of their elimination."""

    susceptance: sparse.csr_array  # B
    to_limits: sparse.csr_array  # F, for all the problem's rows
    from_controls: sparse.csr_array  # C
    reference: Ints  # of each island. They come last


class BusMatrix:
    def __init__(self, reduced: ReducedNetwork, is_unpriced: Bools) -> None:
        """`is_unpriced` has a row for each island, and a column for its output and one for its response."""
        susceptance, to_limits, from_controls, reference = vars(reduced).values()
        buses, links = susceptance.shape[0], susceptance.tocoo()
        self.self_susceptance = abs(susceptance).sum(axis=1) / 2

        # Number the pairs of buses that a link, a limit or a control joins.
        limit, of_limits, limit_weight = _pairs(to_limits)
        control, of_controls, control_weight = _pairs(sparse.csr_array(from_controls.T))
        keys = [links.row.astype(np.int64) * buses + links.col, of_limits, of_controls, reference * (buses + 1)]
        pairs, number = np.unique(np.concatenate(keys), return_inverse=True)
        of_links, of_limits, of_controls, self.of_references = np.split(number, np.cumsum([len(k) for k in keys[:3]]))
        count = len(pairs)
        self.by_links = np.bincount(of_links, links.data, count)
        self.by_limits = sparse.csr_array((limit_weight, (of_limits, limit)), (count, to_limits.shape[0]))
        self.by_controls = sparse.csr_array((control_weight, (of_controls, control)), (count, from_controls.shape[1]))
        self.is_unpriced = is_unpriced

        # B is singular, so a reference bus has no pivot in it. Its two kinds of equation change places.
        self.row = np.arange(4 * buses).reshape(buses, 4)
        self.row[reference] = np.roll(self.row[reference], 2, axis=1)

        # Each entry holds the place of its figure among those that `filled` lists.
        (first, second), every = np.divmod(pairs, buses), np.arange(count)
        with_controls = np.union1d(of_controls, self.of_references)
        parts = [(every, k, k, 0) for k in range(4)]
        parts += [(every, 2 + row, column, 1 + entry) for row, column, entry in _SYMMETRIC]
        parts += [(with_controls, row, 2 + column, 4 + entry) for row, column, entry in _SYMMETRIC]
        entries = [(self.row[first[at], row], 4 * second[at] + column, k * count + at) for at, row, column, k in parts]
        rows, columns, places = np.concatenate(entries, axis=1)
        self.places = sparse.csc_array((places, (rows.astype(np.int32), columns.astype(np.int32))), (4 * buses,) * 2)

    def filled(self, of_limits: Floats, of_controls: Floats) -> sparse.csc_array:
        """With the limits' Hessians and the controls' inverse ones: a row each, of its three distinct entries."""
        hessian, inverse_d = self.by_limits @ of_limits, self.by_controls @ of_controls
        # Only differences of angles count, so any penalty on a reference bus's angle holds it at zero.
        at_references = self.of_references[:, None], np.array([0, 2])
        hessian[at_references] += 1000
        inverse_d[at_references] += self.is_unpriced
        figures = np.concatenate([self.by_links, -hessian.T.ravel(), inverse_d.T.ravel()])
        places = self.places
        return sparse.csc_array((figures[places.data], places.indices, places.indptr), places.shape)

    def in_row_order(self, by_bus: Floats) -> Floats:
        """A right-hand side, from four figures a bus."""
        right = np.empty(by_bus.size)
        right[self.row] = by_bus
        return right


def _pairs(matrix: sparse.csr_array) -> tuple[Ints, Ints, Floats]:
    """For every two entries of one row: that row, a key of their two columns, and their product."""
    sizes = np.diff(matrix.indptr)
    row = np.repeat(np.arange(len(sizes)), sizes**2)
    within = np.arange(len(row)) - np.repeat(np.cumsum(sizes**2) - sizes**2, sizes**2)
    first, second = matrix.indptr[row] + np.divmod(within, sizes[row])
    key = matrix.indices[first].astype(np.int64) * matrix.shape[1] + matrix.indices[second]
    return row, key, matrix.data[first] * matrix.data[second]
