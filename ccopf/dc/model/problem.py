"""The DC problem as every solver takes it: columns, rows and a cost.

Outputs and flows here are expected values. A problem lists some of its limits, and may grow by more; a row that is
listed keeps its place.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ccopf.arrays import Bools, Floats, Ints, Lookup, sharing, top_in_groups
from ccopf.chance.limits import FAR, Limits, Margin
from ccopf.dc.model.controls import Controls
from ccopf.dc.model.limits.family import DispatchView, Family, LargeFamily
from ccopf.dc.model.limits.rows import Rows, make_rows, stack_tables
from ccopf.dc.model.margins.rule import Rule
from ccopf.dc.model.quantities import Quantities, State
from ccopf.dc.model.response import Response
from ccopf.network.grid import Grid, positions
from ccopf.results.kinds import LimitKind

_FAMILY_STEP = 2**48  # a key is a family's number times this, plus its own number for the member


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise the expected cost over the controls' outputs and shares α, subject to balance and the limits."""

    quantities: Quantities
    response: Response
    families: dict[int, Family]  # by number
    rule: Rule
    rows: Rows  # those listed so far
    granted: Lookup = field(default_factory=Lookup)  # MW by which a diagnosis has widened each rating
    slack_weight: Lookup = field(default_factory=Lookup)  # what widening each rating weighs in a relaxation, beyond 1
    bounds_controls: bool = True  # whether a row of one control alone may be taken as that control's own
    widening_cap: float = np.inf  # $/h a MW: no rating that may widen is charged more

    @property
    def grid(self) -> Grid:
        return self.quantities.grid

    @property
    def controls(self) -> Controls:
        return self.quantities.controls

    @cached_property
    def island(self) -> Ints:
        """Of each control."""
        return self.grid.island[self.controls.bus]

    @property
    def total_std(self) -> Floats:
        """σ_Ω of each control's island."""
        return self.quantities.exposure.siting.total_std[self.island]

    @cached_property
    def limits(self) -> Limits:
        return self.limits_of(self.rows)

    @cached_property
    def price(self) -> Floats:
        """Of widening each row's rating by a MW; infinite for a hard limit."""
        prices = np.full(max(self.families, default=0) + 1, np.inf)
        prices[list(self.families)] = [family.price for family in self.families.values()]
        prices[np.isfinite(prices) & (prices > self.widening_cap)] = self.widening_cap
        return prices[self.rows.key // _FAMILY_STEP] * (1 + self.slack_weight[self.rows.rating])

    @cached_property
    def rating_group(self) -> Ints:
        """Of each row: rows with the same rating are a group, which is numbered by the place of its first row."""
        if np.array_equal(self.rows.rating, self.rows.key) and not self.large_families:
            return np.arange(len(self.rows))
        _, first, own = np.unique(self.rows.rating, return_index=True, return_inverse=True)
        return first[own]

    @cached_property
    def priced_groups(self) -> Ints:
        """The rating groups that may widen at a price."""
        return np.flatnonzero(np.isfinite(self.price) & (self.rating_group == np.arange(len(self.rows))))

    @cached_property
    def own_row(self) -> Ints:
        """Each control's first hard limit on its output alone, or −1. Solvers need no network for these."""
        terms = self.rows.terms
        rows = np.flatnonzero((np.diff(terms.indptr) == 1) & np.isinf(self.price) & self.bounds_controls)[::-1]
        control = terms.indices[terms.indptr[rows]] - self.grid.branch_count
        is_own = (control >= 0) & (terms.data[terms.indptr[rows]] == 1)
        own = np.full(self.controls.count, -1)
        own[control[is_own]] = rows[is_own]
        return own

    @cached_property
    def is_shared(self) -> Bools:
        """The rows that are no control's own."""
        shared = np.ones(len(self.rows), dtype=bool)
        shared[self.own_row[self.own_row >= 0]] = False
        return shared

    @cached_property
    def own_bounds(self) -> tuple[Floats, Floats]:
        """The interval of each control's own row."""
        return np.append(self.limits.lower, -np.inf)[self.own_row], np.append(self.limits.upper, np.inf)[self.own_row]

    @cached_property
    def output_bounds(self) -> tuple[Floats, Floats]:
        lower, upper = self.own_bounds
        return np.clip(self.response.lower, lower, upper), np.clip(self.response.upper, lower, upper)

    @cached_property
    def large_families(self) -> dict[int, LargeFamily]:
        return {number: family for number, family in self.families.items() if isinstance(family, LargeFamily)}

    def room_for_response(self, controls: Ints) -> Floats:
        """Two rows: the MW that α = 1 needs below the top, and above the bottom, of these controls' own limits."""
        far = np.repeat([FAR, -FAR], len(controls))
        return self.limits.cuts(np.tile(self.own_row[controls], 2), far, 0 * far).on_share.reshape(2, -1)

    def limits_of(self, rows: Rows) -> Limits:
        granted = self.granted[rows.rating]
        return Limits(rows.lower - granted, rows.upper + granted, self.rule(rows))

    def excess(self, state: State, widening: Floats | float = 0.0) -> Floats:
        """The MW that each listed row lacks beyond this widening; negative where it holds."""
        return self.limits.excess(*self.rows.at(state)) - widening

    def shared_excess(self, state: State, widening: Floats | float = 0.0, apart_from: Ints | None = None) -> Floats:
        """The same for the shared rows, and 0 for the others. Most of those are at a bound, and dear to judge."""
        is_judged = self.is_shared.copy()
        if apart_from is not None:
            is_judged[apart_from] = False
        excess = self.limits.excess(*self.rows.at(state), np.where(is_judged, 0, -np.inf))
        return np.where(is_judged, excess - widening, 0)

    def imbalance(self, output: Floats) -> Floats:
        """Of each island."""
        return self.quantities.supply @ output - self.quantities.demand_mw

    def expected_cost(self, output: Floats, alpha: Floats, widening: Floats) -> float:
        """The objective: the controls' cost, their reserve's, and the price of widening."""
        cost = self.controls.cost.expected(output, alpha * self.total_std) + self.response.price @ alpha
        return float(cost) + self.widening_cost(widening)

    def widening_cost(self, widening: Floats) -> float:
        return float(self.price[self.priced_groups] @ widening[self.priced_groups])

    # Between rows and the families' members

    @staticmethod
    def keys_of(family: int, members: Ints) -> Ints:
        """The keys of these members, or ratings, of the family with this number."""
        return family * _FAMILY_STEP + members

    @staticmethod
    def members_of(keys: Ints) -> Ints:
        """The families' own numbers for these keys or ratings."""
        return keys % _FAMILY_STEP

    def family_of(self, rows: Rows) -> Family:
        """That of a block of rows from `near`."""
        return self.families[int(rows.key[0]) // _FAMILY_STEP]

    @property
    def families_of_controls(self) -> list[Family]:
        """Those that hold some control's own row."""
        return [self.families[number] for number in np.unique(self.rows.key[~self.is_shared] // _FAMILY_STEP)]

    def member(self, row: int) -> tuple[Family, int]:
        number, member = divmod(int(self.rows.key[row]), _FAMILY_STEP)
        return self.families[number], member

    def rows_of(self, kind: LimitKind) -> tuple[Ints, Ints]:
        """Where the listed members of this kind of family stand, and which members they are."""
        number, member = np.divmod(self.rows.key, _FAMILY_STEP)
        at = np.flatnonzero(np.isin(number, [n for n, family in self.families.items() if family.kind == kind]))
        return at, member[at]

    def find(self, keys: Ints) -> Ints:
        """Where those of these limits that are listed stand."""
        at = positions(self.rows.key, keys) if len(self.rows) and len(keys) else keys[:0]
        return np.unique(at[at >= 0])

    def for_all_rows(self, of_ratings: Floats) -> Floats:
        """Values of the first rows' ratings, for the rows that were listed since as well; 0 for a new rating."""
        return np.concatenate([of_ratings, np.zeros(len(self.rows) - len(of_ratings))])[self.rating_group]

    def by_rating(self, values: Floats) -> Lookup:
        """A value for each listed row, as a table by rating. A rating takes that of its first row."""
        at = np.flatnonzero((self.rating_group == np.arange(len(values))) & (values != 0))
        return Lookup.of(self.rows.rating[at], values[at])

    # Other problems from this one

    def with_same_rows(self, **changes: Any) -> "Problem":
        """For changes that leave the controls, and each row's terms and price, as they are."""
        return sharing(self, ("island", "price", "rating_group", "own_row", "is_shared"), **changes)

    def including(self, keys: Ints) -> "Problem":
        """With these limits listed too, as far as they belong to its families."""
        number, member = np.divmod(np.unique(keys), _FAMILY_STEP)
        wanted = {n: member[number == n] for n in self.large_families if (number == n).any()}
        return self.listing([_numbered(self.families[n].rows(members), n) for n, members in wanted.items()])

    def listing_first(self, keys: Ints) -> "Problem":
        """With these limits as its first rows, in this order. They must all belong to its families."""
        if np.array_equal(self.rows.key[: len(keys)], keys):
            return self
        rows = self.including(keys).rows
        order = np.append(positions(rows.key, keys), np.flatnonzero(~np.isin(rows.key, keys)))
        return replace(self, rows=rows.take(order))

    def listing(self, tables: Sequence[Rows]) -> "Problem":
        new = [table.take(~np.isin(table.key, self.rows.key)) for table in tables]
        return replace(self, rows=stack_tables([self.rows, *new])) if sum(map(len, new)) else self

    def only(self, is_kept: Callable[[Family], bool]) -> "Problem":
        families = {number: family for number, family in self.families.items() if is_kept(family)}
        if len(families) == len(self.families):
            return self
        rows = self.rows.take(np.isin(self.rows.key // _FAMILY_STEP, list(families)))
        return replace(self, families=families, rows=rows)

    def elastic(self, price: float) -> "Problem":
        """With this price on widening the hard limits, but for the families that hold the controls' own."""
        hard = self.families_of_controls
        families = {
            number: family if family in hard or family.price < np.inf else family.at_price(price)
            for number, family in self.families.items()
        }
        return replace(self, families=families)

    def widened(self, by: Lookup) -> "Problem":
        """With each rating this much wider on both sides."""
        return replace(self, granted=self.granted + by)

    # The limits that are not listed

    def with_likely(self, state: State, widening: Floats, closeness: float = 0.0, count: int = 1) -> "Problem":
        """With each rating's `count` worst unlisted limits that fail or are this close to it, by a quick search."""
        views = self._views(state, self.reach(state), widening)
        tables = [_numbered(family.likely(view, closeness, count + 1), number) for number, family, view in views]
        return self.listing([self._worst(rows, state, widening, closeness, count)[0] for rows in tables])

    def with_failing(self, state: State, widening: Floats) -> "Problem":
        """With each rating's worst unlisted limit that fails. If none is added, every limit is accounted for."""
        found = [self._worst(rows, state, widening) for rows in self.near(state, self.reach(state), widening)]
        if not found:
            return self
        rows, excess = stack_tables([rows for rows, _ in found]), np.concatenate([excess for _, excess in found])
        return self.listing([rows.take(top_in_groups(rows.rating, excess, 1))])

    def near(self, state: State, reach: Floats, widening: Floats) -> Iterator[Rows]:
        """In blocks, the large families' limits that deviations of this reach could take beyond their bounds."""
        for number, family, view in self._views(state, reach, widening):
            for rows in family.near(view):
                if len(rows):
                    yield _numbered(rows, number)

    def reach(self, state: State) -> Floats:
        """The most room that each quantity's errors need in an unlisted limit."""
        return self._margin_of_quantities.ceiling(state.share) if self.large_families else np.zeros(0)

    @cached_property
    def _margin_of_quantities(self) -> Margin:
        quantities, every = self.quantities, np.arange(self.quantities.count)
        epsilon = min(family.epsilon for family in self.large_families.values())
        return self.rule(make_rows(quantities, 0 * every - 1, quantities.terms(every), -np.inf, np.inf, epsilon))

    def _views(self, state: State, reach: Floats, widening: Floats) -> Iterator[tuple[int, LargeFamily, DispatchView]]:
        for number, family in self.large_families.items():
            wider = (self.granted + self.by_rating(widening)).shifted(-number * _FAMILY_STEP)
            yield number, family, DispatchView(state, reach, wider.__getitem__)

    def _worst(
        self, rows: Rows, state: State, widening: Floats, closeness: float = 0.0, count: int = 1
    ) -> tuple[Rows, Floats]:
        room = closeness * rows.size - self.tolerance
        excess = self.limits_of(rows).excess(*rows.at(state), room) - self.by_rating(widening)[rows.rating]
        close = np.flatnonzero(excess > -room)
        close = close[~np.isin(rows.key[close], self.rows.key)]
        worst = close[top_in_groups(rows.rating[close], excess[close], count)]
        return rows.take(worst), excess[worst]

    @property
    def tolerance(self) -> float:
        """In MW. It is half of what counts as a violation, so that the risk is at most ε."""
        return self.grid.tolerance_mw / 2


def assemble(quantities: Quantities, response: Response, families: Sequence[Family], rule: Rule) -> Problem:
    listed = [(number, family, family.listed()) for number, family in enumerate(families)]
    tables = [_numbered(family.rows(members), n) for n, family, members in listed if len(members) or not n]
    return Problem(quantities, response, dict(enumerate(families)), rule, stack_tables(tables))


def _numbered(rows: Rows, family: int) -> Rows:
    return replace(rows, key=Problem.keys_of(family, rows.key), rating=Problem.keys_of(family, rows.rating))
