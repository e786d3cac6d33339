"""What is kept of a period: tables of arrays that can be stacked, saved and sent between processes.

Each table is sorted by `index`, the period's place in the season. A folder keeps every table of a `Record` under the
names given here, so renaming one changes its format. A column that an older folder lacks takes its default.
"""

# ruff: noqa: RUF009
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ccopf.arrays import Bools, Floats, Ints, Table, take

Texts = NDArray[Any]


def _column(default: NDArray[Any], **metadata: str) -> Any:
    return field(default_factory=lambda: default, metadata=metadata)


def figure() -> Any:
    """A number for each period; NaN where there is none."""
    return _column(np.full(1, np.nan))


def by(element: str) -> Any:
    """A row a period, and a column for each generator of the fleet, bus, branch, farm, live link or island.

    It has no columns if no period has such figures, and NaN in a period that has none.
    """
    return _column(np.zeros((1, 0)), by=element)


def listed(kind: type = float, of: str = "") -> Any:
    """A column of a table with any number of rows a period. `of` is "limit" or "outage" if it holds their numbers."""
    return _column(np.zeros(0, dtype=kind), of=of)


@dataclass(frozen=True, eq=False)
class Decision:
    """What was issued, a row a period. It is written once. A column `by` an element that `Series` names is a table."""

    index: Ints
    status: Texts
    cause: Texts = _column(np.array([""]))
    message: Texts = _column(np.array([""]))
    load_mw: Floats = figure()
    cost: Floats = figure()
    penalty_cost: Floats = figure()
    scheduled_cost: Floats = figure()  # of reserve and links, which the actuals do not change
    reserve_up_mw: Floats = figure()
    reserve_down_mw: Floats = figure()
    binding_branches: Floats = figure()
    margin_share: Floats = figure()  # of the learned margins, that could be kept
    margin_factor: Floats = figure()  # the largest learned factor among the limits that bind
    p_mw: Floats = by("generator")  # 0 for a unit that is off
    alpha: Floats = by("generator")
    shed_mw: Floats = by("bus")
    curtailed_mw: Floats = by("farm")  # under --bounded, an expectation
    cap_mw: Floats = by("farm")
    dc_lines_mw: Floats = by("link")
    widening_mw: Floats = by("branch")
    flow_mw: Floats = by("branch")
    price: Floats = by("bus")
    energy_dual: Floats = by("island")
    reserve_dual: Floats = by("island")
    # Of coupled periods
    plan: Floats = figure()  # the index of its plan's first period
    gap: Floats = figure()  # of that plan
    lower_bound: Floats = figure()  # on that plan's cost, if it has no lookahead
    is_least_unsafe: Floats = figure()
    on: Floats = by("generator")
    starts: Floats = figure()
    startup_cost: Floats = figure()  # $, for starts and stops
    energy_mwh: Floats = by("store")  # expected, at the period's end
    energy_change_mwh: Floats = by("store")
    energy_std_mwh: Floats = by("store")
    sampled_any_rate: Floats = figure()  # of the drawn days
    sampled_cost: Floats = figure()

    @property
    def least_unsafe(self) -> Bools:
        return ((self.margin_share < 1) | (self.is_least_unsafe == 1)) & (self.status == "optimal")


@dataclass(frozen=True, eq=False)
class Score:
    """How the dispatch fared, a row a period. It is made again when more actuals arrive."""

    index: Ints
    actuals: Floats = figure()  # how many it was tested on
    realised_cost: Floats = figure()
    violated_limits: Floats = figure()
    max_overload_mw: Floats = figure()
    output_mw: Floats = by("generator")  # with its response; kept where periods are coupled


@dataclass(frozen=True, eq=False)
class Violations:
    index: Ints = listed(int)
    limit: Ints = listed(int, "limit")  # as `LimitNumbers` numbers it
    outage: Ints = listed(int, "outage")  # −1 for the grid as it stands
    overload_mw: Floats = listed()


@dataclass(frozen=True, eq=False)
class Bindings:
    index: Ints = listed(int)
    limit: Ints = listed(int, "limit")
    is_at_risk: Bools = listed(bool)  # the errors move it, unlike a unit that stays at its Pmax


@dataclass(frozen=True, eq=False)
class LimitDuals:
    """The rows of a solution's `Duals` that are not 0. All of a period's prices follow from them."""

    index: Ints = listed(int)
    limit: Ints = listed(int, "limit")
    outage: Ints = listed(int, "outage")
    terms: Floats = listed()  # a column for each of DUAL_TERMS


DUAL_TERMS = ("widening", "on_mean", "on_share", "on_std", "bound")


@dataclass(frozen=True, eq=False)
class Outlooks:
    """Under --learn, the `Outlook` on which each period was decided."""

    index: Ints = listed(int)
    step: Ints = listed(int)
    bias_mw: Floats = listed()
    std_mw: Floats = listed()
    nearness: Floats = listed()
    curve_bias_mw: Floats = listed()
    curve_std_mw: Floats = listed()
    recent: Floats = listed()
    score_std: Floats = listed()


@dataclass(frozen=True, eq=False)
class Lessons:
    """Under --learn, the periods whose actuals were learned from just before each period was decided."""

    index: Ints = listed(int)
    learned: Ints = listed(int)  # below 0 for a row before --periods


@dataclass(frozen=True, eq=False)
class Drawn:
    """Of coupled periods: the limits that failed on some drawn day, and the ramps and stores that are at risk."""

    index: Ints = listed(int)
    limit: Ints = listed(int, "limit")
    risk: Floats = listed()  # under the model; 0 but for a ramp or a store's energy
    rate: Floats = listed()
    overload_mw: Floats = listed()


@dataclass(frozen=True, eq=False)
class Record:
    """Of one dispatch, over some consecutive periods. Only `score` and `violations` depend on their own actuals."""

    decision: Decision
    score: Score
    violations: Violations = Violations()
    bindings: Bindings = Bindings()
    multipliers: LimitDuals = LimitDuals()
    outlooks: Outlooks = Outlooks()
    lessons: Lessons = Lessons()
    drawn: Drawn = Drawn()

    def __len__(self) -> int:
        return len(self.decision.index)

    def between(self, start: int, stop: int) -> "Record":
        """The periods from the index `start` up to `stop`."""

        def rows(table: Table) -> Table:
            return take(table, slice(*table.index.searchsorted([start, stop]))) if len(table.index) else table

        return Record(*map(rows, vars(self).values()))


@dataclass(frozen=True, eq=False)
class Block:
    """Periods that are solved in one go. The last block of a season may be short, and grows with it."""

    start: int  # the index of its first period
    own: Record
    baseline: Record | None
    learned: dict[str, Floats] = field(default_factory=dict)  # the learner's state before it, or each block in it

    @property
    def records(self) -> list[Record]:
        return [self.own] if self.baseline is None else [self.own, self.baseline]


def join_blocks(blocks: Sequence[Block]) -> Block:
    """All of a season's, in order, as one."""
    names = blocks[0].learned
    learned = {name: np.concatenate([b.learned[name] for b in blocks if name in b.learned]) for name in names}
    baselines = [block.baseline for block in blocks if block.baseline]
    return Block(0, join([block.own for block in blocks]), join(baselines) if baselines else None, learned)


def split(whole: Block, size: int) -> dict[int, Block]:
    """The reverse of that, by each block's start."""
    blocks = {}
    for at, start in enumerate(range(0, len(whole.own), size)):
        learned = {name: values[at : at + 1] for name, values in whole.learned.items() if at < len(values)}
        baseline = whole.baseline.between(start, start + size) if whole.baseline else None
        blocks[start] = Block(start, whole.own.between(start, start + size), baseline, learned)
    return blocks


def join(records: Sequence[Record]) -> Record:
    return Record(*(_stacked([getattr(record, part.name) for record in records]) for part in fields(Record)))


def _stacked(tables: list[Table]) -> Table:
    tables = [table for table in tables if len(table.index)] or tables[:1]
    columns = {}
    for column in fields(tables[0]):
        parts = [getattr(table, column.name) for table in tables]
        if "by" in column.metadata and (width := max(part.shape[1] for part in parts)):
            parts = [part if part.shape[1] else np.full((len(part), width), np.nan) for part in parts]
        # Texts as objects, so that one long message does not set the width of all.
        columns[column.name] = np.concatenate(parts, dtype=object if parts[0].dtype.kind == "U" else None)
    return type(tables[0])(**columns)


def amounts(row: Floats, count: int) -> Floats:
    """One period of a column `by` an element, with 0 where it has none."""
    return np.where(np.isnan(row[0]), 0, row[0]) if row.shape[1] else np.zeros(count)
