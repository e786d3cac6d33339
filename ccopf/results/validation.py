"""What a validation found, as a result holds it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Validation:
    """Rates counted from samples."""

    samples: int
    effective_samples: float  # fewer where replayed errors run on in time
    seed: int | None
    distribution: str | None
    test_errors: str | None
    samples_seen_in_fit: int
    out_of_sample: bool
    held: bool  # the verdict is "held"
    failed_limits: int
    max_branch_violation_rate: float
    max_generator_violation_rate: float
    any_violation_rate: float
    any_violation_rate_low: float
    any_violation_rate_high: float
    max_branch_overload_mw: float
    max_generator_overload_mw: float
    mean_cost: float | None
    cost_std: float | None
    unconverged_samples: int | None = None  # this and the next five: on the AC equations only
    max_linear_branch_violation_rate: float | None = None
    max_voltage_violation_rate: float | None = None
    max_reactive_violation_rate: float | None = None
    max_angle_violation_rate: float | None = None
    max_capability_violation_rate: float | None = None
    max_interface_violation_rate: float | None = None
    max_ramp_violation_rate: float | None = None
    max_energy_violation_rate: float | None = None
    max_outage_violation_rate: float | None = None  # of the worst pair of limit and outage
    failed_outage_pairs: int | None = None  # the part of `failed_limits` that is such pairs
    system_failed: bool | None = None  # `any_violation_rate` is above the system's ε by more than chance explains
    correlation: float | str | None = None  # what the samples were drawn under, if not the model's own
    verdict: str = ""  # held, failed or inconclusive
    reason: str | None = None  # why it is inconclusive
    samples_needed: int | None = None  # so many would settle it, where too few is the reason
