"""Whether a series' periods are decided together, and how, with the defaults."""

from dataclasses import replace

from ccopf.errors import InputError
from ccopf.network.fleet import has_ramp
from ccopf.options.declared import Coupling, Running
from ccopf.options.option import flag
from ccopf.options.pairs import check_coupled
from ccopf.study.series.inputs import Plans, SeasonInputs
from ccopf.tables.sheet import source_name

DEFAULT_GAP = 0.005
DEFAULT_AUTOCORRELATION = 0.8
DEFAULT_DAYS = 10_000  # drawn to test each plan
_NOTHING_COUPLES = "no ramp in --generators, no --storage and no --commit ties one period to the next"


def coupled(inputs: SeasonInputs, given: Coupling, running: Running, samples: int | None) -> SeasonInputs:
    """With their `plans`, unless each period is decided alone. Only the tables tell, as a ramp is enough."""
    base, hours, warnings = inputs.base, float(inputs.season.hours[0]), []
    if given.mip_gap is not None and not given.needs_a_day:
        raise InputError("--mip-gap plays no part without --commit or --storage; drop it")
    if not (given.needs_a_day or has_ramp(inputs.fleet.generators).any()):
        if given.plan_periods(hours)[0] == 1:
            _refuse_idle(inputs, given, samples)
            return inputs
        warnings.append(f"--horizon gains nothing, as {_NOTHING_COUPLES}")
    check_coupled(inputs.options, running)

    autocorrelation = given.autocorrelation
    if autocorrelation is None and base.history:
        autocorrelation = base.history.hourly_autocorrelation(hours)
    if autocorrelation is None and base.wind.source_count:
        warnings.append(
            f"the autocorrelation of the errors an hour apart is taken to be {DEFAULT_AUTOCORRELATION:g}, as there is "
            "no history to fit it to; give --autocorrelation, or --errors FILE"
        )
    plans = Plans(
        *given.plan_periods(hours),
        commit=given.commit,
        mip_gap=DEFAULT_GAP if given.mip_gap is None else given.mip_gap,
        autocorrelation=DEFAULT_AUTOCORRELATION if autocorrelation is None else autocorrelation,
        samples=DEFAULT_DAYS if samples is None else samples,
        is_fitted=given.autocorrelation is None and autocorrelation is not None,
    )
    record = base.record | {"storage": None if given.storage is None else source_name(given.storage, "storage")}
    return replace(inputs, plans=plans, base=replace(base, record=record, warnings=(*base.warnings, *warnings)))


def _refuse_idle(inputs: SeasonInputs, given: Coupling, samples: int | None) -> None:
    for name, value in (
        ("lookahead", given.lookahead or None),
        ("autocorrelation", given.autocorrelation),
        ("samples", samples),
    ):
        if value is not None:
            raise InputError(f"{flag(name)} plays no part in a series in which {_NOTHING_COUPLES}; drop it")
    options = inputs.options
    if inputs.seed and not (options.load_std or options.bounded) and options.system_epsilon is None:
        raise InputError(
            "--seed would do nothing, as a series draws only for --load-std, --system-epsilon, --bounded and coupled "
            "periods; drop it"
        )
