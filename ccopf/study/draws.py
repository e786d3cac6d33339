"""Which samples a validation takes, and how many."""

from dataclasses import dataclass, replace

import numpy as np

from ccopf.options.declared import Sampling
from ccopf.results.result import Result, is_ac
from ccopf.uncertainty.binomial import round_up
from ccopf.uncertainty.sampling import Samples, replay
from ccopf.uncertainty.wind import Wind
from ccopf.validation.judge import enough_samples, promises_of

TOO_MANY = "to be sure of a verdict at so small an epsilon takes about"


@dataclass(frozen=True)
class Allowance:
    """How many samples are drawn when the user does not say."""

    least: int
    most: int
    most_work: int  # of samples × buses

    def within(self, wanted: float, bus_count: int) -> int:
        most = min(self.most, round_up(self.most_work / bus_count))
        return max(self.least, min(round_up(wanted), most))


DC = Allowance(least=10_000, most=2_000_000, most_work=2_000_000_000)
AC = Allowance(least=1000, most=100_000, most_work=50_000_000)


@dataclass(frozen=True, eq=False)
class DefaultSamples(Samples):
    """Drawn without --samples. A validation takes as many of the same stream as its result needs."""


def draw(wind: Wind, sampling: Sampling, on_ac: bool, is_period: bool = False) -> tuple[Samples, list[str]]:
    """The samples that these options ask for, and any warnings.

    Without `sampling.samples`, the count of what this returns is only the least. `validate` raises it to what the
    result's own limits need, from the same stream: a sweep's points that need fewer take the first of them.

    Args:
        wind: the model to draw from, or whose farms a history must name.
        sampling: the user's options.
        on_ac: whether each sample costs an AC power flow, so that fewer are drawn.
        is_period: whether the wind is that of one period of a series.
    """
    if sampling.test_errors is not None and sampling.samples != 0:
        # A period's capacity, which may be a solar farm's at night, says nothing of the errors at other times.
        farms = replace(wind.farms, capacity_mw=np.nan * wind.farms.capacity_mw) if is_period else wind.farms
        from ccopf.tables.history import read_history  # the readers of times are slow to import

        history, warnings = read_history(sampling.test_errors, farms, model=wind)
        if sampling.samples not in (None, len(history.errors)):
            warnings.append(f"{history.source}: all {len(history.errors):,} rows are replayed, whatever --samples says")
        return replace(replay(wind, history), seed=sampling.seed), warnings
    if sampling.samples is not None:
        return Samples(wind, sampling.samples, sampling.seed, sampling.distribution), []
    least = (AC if on_ac else DC).least
    return DefaultSamples(wind, least, sampling.seed, sampling.distribution), []


def sized_for(result: Result, samples: Samples) -> tuple[Samples, list[str]]:
    """Enough for a correct dispatch to end `held`, unless the user chose the number; and a warning if too many."""
    if (
        not isinstance(samples, DefaultSamples)
        or result.status != "optimal"
        or not result.model.wind.source_std_mw.any()
    ):
        return samples, []
    needed = enough_samples(promises_of(result))
    count = (AC if is_ac(result) else DC).within(needed, len(result.buses))
    warning = f"{TOO_MANY} {round_up(needed):,} samples, and only {count:,} are drawn unasked; give --samples for more"
    return replace(samples, count=count), [warning] * (count < needed)
