"""What a season's record adds up to."""

from collections import Counter

import numpy as np

from ccopf.arrays import Bools, Floats, Ints, Lookup, ratio, take, top_in_groups
from ccopf.study.series.inputs import SeasonInputs
from ccopf.study.series.records import Record, Violations
from ccopf.validation.judge import Observed


class Totals:
    """Of one dispatch."""

    def __init__(self, inputs: SeasonInputs, record: Record) -> None:
        self.record, self.decision, self.score = record, record.decision, record.score
        self._limits, self._pair_step = inputs.limits, len(inputs.outage_names) + 1
        violations, bindings, count = record.violations, record.bindings, inputs.limits.count
        pair = violations.limit * self._pair_step + violations.outage + 1
        self._pairs = Lookup.of(pair, np.ones(len(pair)))  # how often each limit failed, after each outage or none
        self.worst_mw: Floats = np.zeros(count)
        np.maximum.at(self.worst_mw, violations.limit, violations.overload_mw)
        self.bindings = np.bincount(bindings.limit, minlength=count)
        self.bindings_at_risk = np.bincount(bindings.limit[bindings.is_at_risk], minlength=count)

    def violations(self) -> Violations:
        """After outages, only each element's worst in a period."""
        every = self.record.violations
        return take(every, top_in_groups(every.index * self._limits.count + every.limit, every.overload_mw, 1))

    @property
    def is_tested(self) -> Bools:
        """The periods that have both a dispatch and their actuals."""
        return ~np.isnan(self.score.violated_limits)

    def count(self, status: str) -> int:
        return int((self.decision.status == status).sum())

    def by_period(self, values: Floats) -> Floats:
        """The sums of a column by element; NaN where there is no dispatch."""
        return np.where(self.decision.status == "optimal", np.nansum(values, axis=1), np.nan)

    def rates(self) -> tuple[Floats, Ints]:
        """How often each limit failed after its worst outage, and which that is; −1 for none."""
        limit, outage = np.divmod(self._pairs.keys, self._pair_step)
        worst = top_in_groups(limit, self._pairs.values, 1)
        counts, worst_outage = np.zeros(self._limits.count), np.full(self._limits.count, -1)
        counts[limit[worst]], worst_outage[limit[worst]] = self._pairs.values[worst], outage[worst] - 1
        return ratio(counts, self.is_tested.sum(), np.nan), worst_outage

    def observed(self) -> Observed:
        """Over the tested periods."""
        costs, limits = self.score.realised_cost[self.is_tested], self._limits
        after_outage = self._pairs.values[self._pairs.keys % self._pair_step > 0]
        has_outages = any(kind.after_outage for kind in limits.kinds)
        return Observed(
            samples=len(costs),
            rates=limits.by_kind(self.rates()[0]),
            any_rate=float((self.score.violated_limits > 0).sum() / len(costs)),
            worst_mw=limits.by_kind(self.worst_mw),
            pairs_by_count=Counter(after_outage.astype(int).tolist()) if has_outages else None,
            mean_cost=float(costs.mean()),
            cost_std=float(costs.std(ddof=1)) if len(costs) > 1 else None,
        )
