"""Whether a series' periods are decided together, and how, with the defaults."""

from dataclasses import dataclass

from ccopf.errors import InputError
from ccopf.network.fleet import has_ramp
from ccopf.network.grid import Grid
from ccopf.options.declared import Coupling
from ccopf.options.option import flag
from ccopf.study.inputs import Inputs

DEFAULT_GAP = 0.005
DEFAULT_AUTOCORRELATION = 0.8
DEFAULT_DAYS = 10_000  # drawn to test each plan
_NOTHING_COUPLES = "no ramp in --generators, no --storage and no --commit ties one period to the next"


@dataclass(frozen=True)
class Plans:
    """The options of coupled periods, as they are used."""

    horizon: int
    lookahead: int
    commit: bool
    mip_gap: float
    autocorrelation: float
    samples: int
    is_fitted: bool  # the autocorrelation, to the history


def horizon_and_lookahead(given: Coupling, hours: float) -> tuple[int, int]:
    a_day = max(round(24 / hours), 1)
    horizon = given.horizon or (a_day if given.commit or given.storage is not None else 1)
    return horizon, horizon // 2 if given.lookahead is None else given.lookahead


def plans_for(
    given: Coupling, samples: int | None, base: Inputs, fleet: Grid, hours: float
) -> tuple[Plans | None, list[str]]:
    """None if each period is decided alone. `hours` is a period's length. Any warnings come with it."""
    warnings = []
    if not (has_ramp(fleet.generators).any() or given.commit or given.storage is not None):
        if (given.horizon or 1) == 1:
            idle = {"lookahead": given.lookahead or None, "autocorrelation": given.autocorrelation, "samples": samples}
            for name in (name for name, value in idle.items() if value is not None):
                raise InputError(f"{flag(name)} plays no part in a series in which {_NOTHING_COUPLES}; drop it")
            return None, []
        warnings.append(f"--horizon gains nothing, as {_NOTHING_COUPLES}")

    autocorrelation = given.autocorrelation
    if autocorrelation is None and base.history:
        autocorrelation = base.history.hourly_autocorrelation(hours)
    if autocorrelation is None and base.wind.source_count:
        warnings.append(
            f"the autocorrelation of the errors an hour apart is taken to be {DEFAULT_AUTOCORRELATION:g}, as there is "
            "no history to fit it to; give --autocorrelation R, or --errors FILE"
        )
    plans = Plans(
        *horizon_and_lookahead(given, hours),
        commit=given.commit,
        mip_gap=DEFAULT_GAP if given.mip_gap is None else given.mip_gap,
        autocorrelation=DEFAULT_AUTOCORRELATION if autocorrelation is None else autocorrelation,
        samples=DEFAULT_DAYS if samples is None else samples,
        is_fitted=given.autocorrelation is None and autocorrelation is not None,
    )
    return plans, warnings
