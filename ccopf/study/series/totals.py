"""Adds up the blocks as they come, in any order, and keeps only what the result needs."""

from collections import Counter
from dataclasses import replace
from functools import cached_property

import numpy as np

from ccopf.arrays import Bools, Floats, Ints, Lookup, ratio, stack, take, top_in_groups
from ccopf.study.series.inputs import SeasonInputs
from ccopf.study.series.records import PeriodFigures, Record, Violations
from ccopf.validation.judge import Observed


class Totals:
    """Of one dispatch. Without `in_full`, its set points and its single violations are not kept."""

    def __init__(self, inputs: SeasonInputs, in_full: bool) -> None:
        self._limits, self._in_full, self._pair_step = inputs.limits, in_full, len(inputs.outage_names) + 1
        self._figures: dict[int, PeriodFigures] = {}
        self._violations: dict[int, Violations] = {}
        self._pairs = Lookup()  # how often each limit failed, after each outage or none
        self.worst_mw: Floats = np.zeros(inputs.limits.count)
        self.bindings, self.bindings_at_risk = np.zeros((2, inputs.limits.count), dtype=np.int64)

    def add(self, start: int, record: Record) -> None:
        figures, violations, bindings = record.figures, record.violations, record.bindings
        pair = violations.limit * self._pair_step + violations.outage + 1
        self._pairs += Lookup.of(pair, np.ones(len(pair)))
        np.maximum.at(self.worst_mw, violations.limit, violations.overload_mw)
        np.add.at(self.bindings, bindings.limit, 1)
        np.add.at(self.bindings_at_risk, bindings.limit[bindings.is_at_risk], 1)
        if self._in_full:
            period_and_limit = violations.index * len(self.worst_mw) + violations.limit
            self._violations[start] = take(violations, top_in_groups(period_and_limit, violations.overload_mw, 1))
        else:
            nothing = np.zeros((len(figures.status), 0))
            figures = replace(figures, p_mw=nothing, alpha=nothing)
        # As objects, so that one long message does not set the width of all.
        self._figures[start] = replace(figures, message=figures.message.astype(object))

    # Once all blocks are in

    @cached_property
    def figures(self) -> PeriodFigures:
        return stack(*(self._figures[start] for start in sorted(self._figures)))

    def violations(self) -> Violations:
        """After outages, only each element's worst in a period."""
        return stack(*(self._violations[start] for start in sorted(self._violations)))

    @property
    def is_tested(self) -> Bools:
        """The periods that have both a dispatch and their actuals."""
        return ~np.isnan(self.figures.violated_limits)

    def count(self, status: str) -> int:
        return int((self.figures.status == status).sum())

    def rates(self) -> tuple[Floats, Ints]:
        """How often each limit failed after its worst outage, and which that is; −1 for none."""
        limit, outage = np.divmod(self._pairs.keys, self._pair_step)
        worst = top_in_groups(limit, self._pairs.values, 1)
        counts, worst_outage = np.zeros(self._limits.count), np.full(self._limits.count, -1)
        counts[limit[worst]], worst_outage[limit[worst]] = self._pairs.values[worst], outage[worst] - 1
        return ratio(counts, self.is_tested.sum(), np.nan), worst_outage

    def observed(self) -> Observed:
        """Over the tested periods."""
        costs, limits = self.figures.realised_cost[self.is_tested], self._limits
        after_outage = self._pairs.values[self._pairs.keys % self._pair_step > 0]
        has_outages = any(kind.after_outage for kind in limits.kinds)
        return Observed(
            samples=len(costs),
            rates=limits.by_kind(self.rates()[0]),
            any_rate=float((self.figures.violated_limits > 0).sum() / len(costs)),
            worst_mw=limits.by_kind(self.worst_mw),
            pairs_by_count=Counter(after_outage.astype(int).tolist()) if has_outages else None,
            mean_cost=float(costs.mean()),
            cost_std=float(costs.std(ddof=1)) if len(costs) > 1 else None,
        )
