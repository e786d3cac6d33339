"""Adds up the blocks as they come, in any order, and keeps only what the result needs."""

from dataclasses import replace

import numpy as np

from ccopf.arrays import Floats, Ints, Lookup, stack, take, top_in_groups
from ccopf.study.series.records import PeriodFigures, Record, Violations


class Totals:
    """Of one dispatch. Without `in_full`, its set points and its single violations are not kept."""

    def __init__(self, limit_count: int, outage_count: int, in_full: bool) -> None:
        self._in_full, self._pair_step = in_full, outage_count + 1
        self._figures: dict[int, PeriodFigures] = {}
        self._violations: dict[int, Violations] = {}
        self._pairs = Lookup()  # how often each limit failed, after each outage or none
        self.worst_mw: Floats = np.zeros(limit_count)
        self.bindings, self.bindings_at_risk = np.zeros((2, limit_count), dtype=np.int64)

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

    def figures(self) -> PeriodFigures:
        return stack(*(self._figures[start] for start in sorted(self._figures)))

    def violations(self) -> Violations:
        """After outages, only each element's worst in a period."""
        return stack(*(self._violations[start] for start in sorted(self._violations)))

    def pair_counts(self) -> tuple[Ints, Floats]:
        """For each limit and outage, or none, in which it ever failed: the limit, and in how many periods."""
        return self._pairs.keys // self._pair_step, self._pairs.values

    def counts(self) -> tuple[Floats, Ints]:
        """In how many periods each limit failed after its worst outage, and which that is; −1 for none."""
        limit, count = self.pair_counts()
        worst = top_in_groups(limit, count, 1)
        counts, outage = np.zeros(len(self.worst_mw)), np.full(len(self.worst_mw), -1)
        counts[limit[worst]] = count[worst]
        outage[limit[worst]] = self._pairs.keys[worst] % self._pair_step - 1
        return counts, outage
