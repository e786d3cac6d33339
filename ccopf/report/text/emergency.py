"""Emergency measures: shed load and widened ratings. A headline that left them out would mislead."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ccopf.arrays import Floats
from ccopf.report.text.periods import over_time
from ccopf.report.text.phrases import megawatt_hours, megawatts, plural
from ccopf.report.text.rows import NEGLIGIBLE_MW
from ccopf.results.result import Result
from ccopf.results.series import Series
from ccopf.results.sweep import Sweep


@dataclass(frozen=True, eq=False)
class EmergencyMeasures:
    """The MW of each dispatch that takes the measure. It is false if none takes either."""

    shed_mw: Floats
    widening_mw: Floats
    noun: str = ""  # "period" or "point", where a run has several dispatches
    shed_mwh: float = np.nan  # of a season

    def __bool__(self) -> bool:
        return bool(len(self.shed_mw) or len(self.widening_mw))

    def means(self, brief: bool = False) -> str:
        """Such as "by shedding load", to follow "held"."""
        taken = {("shedding", "load"): self.shed_mw, ("widening", "ratings"): self.widening_mw}
        return "by " + " and ".join(words[0] if brief else " ".join(words) for words, mw in taken.items() if len(mw))

    def amounts(self) -> str:
        """Such as "177 MW of load is shed", to begin a sentence."""
        parts = []
        if len(self.shed_mw):
            most = megawatts(self.shed_mw.max())
            of_several = f"load is shed {self._where(self.shed_mw)}, up to {most}"
            if np.isfinite(self.shed_mwh):
                of_several += f" and {megawatt_hours(self.shed_mwh)} in all"
            parts.append(of_several if self.noun else f"{most} of load is shed")
        if len(self.widening_mw):
            extent = f"{self._where(self.widening_mw)}, by up to" if self.noun else "by"
            parts.append(f"emergency ratings are widened {extent} {megawatts(self.widening_mw.max())}")
        text = (", and " if self.noun else " and ").join(parts)
        return text[:1].upper() + text[1:]

    def _where(self, amounts: Floats) -> str:
        return f"{'at' if self.noun == 'point' else 'in'} {plural(len(amounts), self.noun)}"


def measures_of(run: Result | Sweep | Series) -> EmergencyMeasures:
    if isinstance(run, Series):
        shed_mw = run.periods["shed_mw"]
        return EmergencyMeasures(_taken(shed_mw), _taken(_widening_by_period(run)), "period", over_time(run, shed_mw))
    points, noun = (run.points, "point") if isinstance(run, Sweep) else ((run,), "")
    shed, widening = [point.shed_mw for point in points], [point.total_widening_mw for point in points]
    return EmergencyMeasures(_taken(shed), _taken(widening), noun)


def _taken(amounts: "pd.Series | list[float | None]") -> Floats:
    mw = np.array(amounts, dtype=float)
    return mw[mw > NEGLIGIBLE_MW]


def _widening_by_period(series: Series) -> "pd.Series | list[float | None]":
    periods, options = series.periods, series.options
    if "total_widening_mw" in periods:
        return periods["total_widening_mw"]
    if not options.get("overload_cost"):
        return []
    # An older folder has no such column, but widening is what the penalty pays for besides shedding and curtailment.
    penalty = periods["penalty_cost"]
    for column, option in (("shed_mw", "shed_cost"), ("curtailed_mw", "curtail_cost")):
        penalty = penalty - periods[column] * (options.get(option) or 0)
    return penalty / options["overload_cost"]
