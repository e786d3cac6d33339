"""Whether a history or a wind series can be these farms' figures in MW, and which cells only mark a gap.

What cannot be is refused, and what is odd is warned of.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ccopf.arrays import Bools, Floats, ratio
from ccopf.errors import InputError, excerpt
from ccopf.tables.cells import listed
from ccopf.tables.timed import TimedTable
from ccopf.uncertainty.wind import Farms

FEWEST_SAMPLES = 3  # to judge a scale by
PATTERN_SAMPLES = 20  # to see a pattern in
CALM_SAMPLES = 100  # a single farm may be becalmed for this long
SURE_SAMPLES = 500  # no weather keeps an error on one side of zero for this long
OTHER_UNIT = 30  # a deviation this many times off is in another unit; per unit is about 100, and kW 1,000
FIT_DOUBT, TEST_DOUBT = 2, 12  # and one this many times off is worth a warning
PER_UNIT_PEAK = 2.0  # an error in per unit of a farm's size stays under this
STUCK_SHARE, STUCK_SAMPLES = 0.05, 24  # measured farms stand still for days, but not for such a share of a history
OUTLIER = 30  # times the distance from the median that 95% of the errors stay within
LARGE_PLANT_MW = 20  # a farm or unit that never passes a MW or two is far more likely given in per unit

IN_KW = "so they look like kW; give them in MW, or put (kW) in the headings"
IN_PER_UNIT = "so they look like per unit; give them in MW, and say so with (MW) in the headings"
_OTHER_COLUMN = "check the unit, and that the column is this farm's"

# What loggers write for a missing value.
_NINES = [999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 99999.9, 999999, 9999999, 99999999]
_CODES = [*_NINES, *np.negative(_NINES), -99, -99.9, -99.99, -6999, -7777, -8888, -32767, -32768, 32767, 65535]


class _Finding(NamedTuple):
    farms: Bools
    fault: str  # and its cure. Each field in braces takes the figure of the farm that is named
    figures: Mapping[str, Any] = {}  # for the fields that `_FarmErrors` lacks, each with an entry a farm
    is_fatal: bool = False


class _FarmErrors:
    """A history's errors, and what is known of each farm apart from them; NaN where nothing is."""

    def __init__(self, errors: Floats, farms: Farms, std: Floats, bias: Floats, is_test: bool) -> None:
        self.errors, self.std, self.bias = errors, std, np.nan_to_num(bias)
        self.is_test = is_test  # `std` and `bias` are then a model's, which the history is meant to try
        self.std_name = "the model's deviation" if is_test else "its std_mw"
        self.forecast, self.capacity = farms.forecast_mw, farms.capacity_mw
        self.size = np.fmax(self.capacity, self.forecast)
        self.mean, self.spread = errors.mean(axis=0), errors.std(axis=0, ddof=1)
        self.varies = np.ptp(errors, axis=0) > 1e-9  # beyond the rounding that a difference of two columns leaves
        self.is_long = len(errors) >= PATTERN_SAMPLES


def gap_codes(values: Floats, is_error: Bools | bool = False, usual_mw: Floats | float = 0) -> Bools:
    """The cells such as -9999 that mark a gap. A real error may be -99 too, so a code must stand apart in its column.

    A positive figure within twice its column's `usual_mw` is no code, however round.
    """
    is_candidate = np.isin(values, _CODES)
    rest = np.where(is_candidate, 0, np.nan_to_num(values))
    is_apart = np.abs(values) > 2 * np.abs(rest).max(axis=0, initial=0)
    is_lowest = is_candidate & (values < rest.min(axis=0, initial=0))
    is_deep = is_lowest & (values <= -999)
    is_code = (is_candidate & is_apart) | np.where(is_error, is_deep & (is_deep.sum(axis=0) > 1), is_lowest)
    return is_code & ~((values > 0) & (values <= 2 * usual_mw))


def listed_codes(values: Floats) -> str:
    return listed([f"{code:.10g}" for code in np.unique(values)])


def check_outputs(table: TimedTable, values: Floats, farms: Farms) -> list[str]:
    """Each column of a wind series against the size of its farm. Returns the warnings."""
    quantity, capacity = table.quantities, farms.capacity_mw[table.elements]
    for at in np.flatnonzero(quantity == "capacity"):
        is_own = table.elements == table.elements[at]
        capacity[is_own] = np.fmax.reduce(values[:, at], initial=capacity[at])
    size = np.fmax(capacity, farms.forecast_mw[table.elements])
    count = (~np.isnan(values)).sum(axis=0)
    peak = np.nan_to_num(np.abs(values)).max(axis=0)

    def mostly(cells: Bools) -> Bools:
        return cells.sum(axis=0) > count / 2

    def refuse(bad: Bools, fault: str) -> None:
        if bad.any():
            at = int(np.argmax(bad))
            figures = f"its figures reach {peak[at]:,.2f} for a farm of {size[at]:,.1f} MW"
            raise InputError(f"{table.sheet.source}, column {table.quoted(at)}: {figures}, {fault}")

    # A calm hour's forecast says little of a farm's size, so alone it refuses only what no farm gives.
    refuse(mostly(values > OTHER_UNIT * size) & ((capacity > 0) | mostly(values > 3000)) & ~table.states_unit, IN_KW)
    # An actual only tests the dispatch, so it is given more room than a forecast.
    is_actual = quantity == "actual"
    refuse(mostly(values > np.where(is_actual, 2, 1.1) * capacity), f"and most pass its capacity_mw; {_OTHER_COLUMN}")
    is_negative = values < -0.05 * np.fmax(size, peak)
    is_error = is_negative.sum(axis=0) > np.maximum(0.25 * count, PATTERN_SAMPLES / 2)
    is_error &= np.abs(np.nansum(values, axis=0)) < 0.5 * np.nansum(np.abs(values), axis=0)
    refuse(is_error, "and are as often negative, so they look like errors; give the farm's output")

    is_judged = (size >= LARGE_PLANT_MW) & (peak > 0) & ~table.states_unit
    is_tiny = is_judged & (peak <= PER_UNIT_PEAK) & ((quantity != "std") | (peak < 0.005 * size))
    # A few calm hours at one farm prove nothing, but the same at every farm does.
    is_everywhere = ~np.isin(quantity, quantity[is_judged & ~is_tiny])
    is_sure = (count >= CALM_SAMPLES) | (is_everywhere & (count >= FEWEST_SAMPLES))
    refuse(is_tiny & is_sure & (quantity != "std"), IN_PER_UNIT)

    remarks = (
        (is_tiny & (values > 0), "the figures are tiny for the farm; if they are in per unit, give them in MW"),
        (values > np.where(is_actual, 1.1, 1.001) * capacity, "above the farm's capacity_mw, and used as it is"),
        (is_negative, "the actual is well below zero, and is used as it is"),
    )
    return [note for odd, remark in remarks for note in table.note(odd, remark)]


def check_season_errors(source: str, forecast: Floats, actual: Floats, farms: Farms) -> list[str]:
    """Stuck meters, copied columns and the like, as in a history that tests a dispatch."""
    is_tested = ~np.isnan(actual).any(axis=1)
    if is_tested.sum() < PATTERN_SAMPLES:
        return []
    # Sizes were checked cell by cell, and the season's own forecasts say more than the wind table's one.
    typical = Farms(farms.name, farms.bus, forecast.mean(axis=0))
    try:
        return check_errors(source, (actual - forecast)[is_tested], actual[is_tested], typical, is_test=True)
    except InputError:
        # What is refused there is errors in another unit, or outputs given as errors. These are outputs in MW.
        return [f"{source}: the actuals are implausibly near the forecasts, or always on one side; check the columns"]


def check_errors(
    source: str,
    errors: Floats,
    actual_mw: Floats,
    farms: Farms,
    std_mw: Floats | None = None,
    bias_mw: Floats | None = None,
    is_test: bool = False,
    states_unit: Bools | None = None,
) -> list[str]:
    """The warnings. `actual_mw` is like the errors, with NaN for a farm whose output is not given.

    `states_unit` marks the farms whose headings give their unit.
    """
    if len(errors) < FEWEST_SAMPLES:
        return []
    std, bias = (np.full(len(farms.name), np.nan) if given is None else given for given in (std_mw, bias_mw))
    seen = _FarmErrors(errors, farms, std, bias, is_test)
    findings = [*_too_large(seen), *_too_small(seen)]
    if states_unit is not None:  # a doubt of the unit is then only a warning
        warned = [finding._replace(is_fatal=False) for finding in findings]
        findings = [finding._replace(farms=finding.farms & ~states_unit) for finding in findings] + warned
    findings += [*_one_sided(seen), *_beyond_capacity(seen, actual_mw)]
    findings += _stuck(seen, actual_mw)
    if seen.is_long:
        findings += [_copied(seen, farms), _outliers(seen), _other_spread(seen)]

    common = {name: getattr(seen, name) for name in ("std", "size", "forecast", "capacity", "mean", "spread")}
    warnings = []
    is_named = np.zeros(errors.shape[1], dtype=bool)  # one fault has many signs, so a farm is named for its first
    for finding in sorted(findings, key=lambda finding: not finding.is_fatal):
        found = np.flatnonzero(finding.farms & ~is_named).tolist()
        if not found:
            continue
        others = f" (and {len(found) - 1} more)" if len(found) > 1 else ""
        figures = {name: values[found[0]] for name, values in {**common, **finding.figures}.items()}
        fault = finding.fault.format(samples=len(errors), std_name=seen.std_name, **figures)
        text = f"{source}, farm {excerpt(farms.name[found[0]])}{others}: {fault}"
        if finding.is_fatal:
            raise InputError(text)
        warnings.append(text)
        is_named[found] = True
    return warnings


def _too_large(seen: _FarmErrors) -> list[_Finding]:
    typical = np.median(np.abs(seen.errors), axis=0)  # which a few wild values do not move
    figures = {"typical": typical}
    against_std = "its errors are typically {typical:,.0f} where {std_name} is {std:.4g} MW, " + IN_KW
    against_size = "its errors are typically {typical:,.0f} for a farm of {size:.4g} MW, " + IN_KW
    dwarfs_std = (seen.std > 0) & (typical > OTHER_UNIT * (seen.std + np.abs(seen.bias))) & (typical > seen.size)
    # A calm hour's forecast says little of a farm's size, so alone it refuses only errors that no farm has.
    dwarfs_farm = ~(seen.std > 0) & (typical > 10 * seen.size)
    return [
        _Finding(dwarfs_std, against_std, figures, is_fatal=True),
        _Finding(dwarfs_farm & ((typical > 1000) | (seen.capacity > 0)), against_size, figures, is_fatal=True),
        _Finding(dwarfs_farm & (seen.size > 0), against_size, figures),
    ]


def _too_small(seen: _FarmErrors) -> list[_Finding]:
    spread, std, size, peak = seen.spread, seen.std, seen.size, np.abs(seen.errors).max(axis=0)
    is_small = peak <= PER_UNIT_PEAK
    under_std = seen.varies & (OTHER_UNIT * peak < 4 * std) & (OTHER_UNIT * spread < std)
    if not seen.is_test:
        under_std |= seen.varies & is_small & (10 * spread < std)
    has_no_std = seen.varies & np.isnan(std)
    under_size = has_no_std & is_small & (spread < 0.01 * size)
    # Per unit of a small farm, or of the case's base.
    is_doubtful = has_no_std & (((peak <= 1) & (spread < 0.05 * size)) | (spread < 0.01 * size))
    # A few calm hours at one farm prove nothing, but the same at every farm does.
    is_sure = len(seen.errors) >= CALM_SAMPLES or bool((under_std | under_size)[seen.varies].all())

    found = "its errors have a deviation of {spread:.3g}"
    against_std = found + ", which is 1/{times:,.0f} of {std_name}, {std:.4g} MW, " + IN_PER_UNIT
    against_size = found + " for a farm of {size:.4g} MW, " + IN_PER_UNIT
    against_size += ". If they are in MW, confirm it with std_mw in the wind table"
    return [
        _Finding(under_std, against_std, {"times": ratio(std, spread)}, is_sure),
        _Finding(under_size, against_size, is_fatal=is_sure),
        _Finding(is_doubtful, against_size),
    ]


def _one_sided(seen: _FarmErrors) -> list[_Finding]:
    """Outputs given as errors, and other offsets that no forecaster would leave in."""
    errors, mean, forecast = seen.errors, seen.mean, seen.forecast
    offset = np.abs(mean - seen.bias)
    is_unexplained = seen.varies & (offset > 0.5 * np.abs(mean))
    # A farm at rest draws a little power, so even an output can be just below zero.
    slack = 0.02 * np.quantile(np.abs(errors), 0.9, axis=0)
    is_output = is_unexplained & (errors.min(axis=0) >= -slack) & (mean > 0.15 * forecast)
    is_everywhere = bool(is_output[seen.varies].all())
    is_sure = (is_everywhere and seen.is_long) or len(errors) >= SURE_SAMPLES
    amount = np.where((0.8 * forecast < mean) & (mean < 1.25 * forecast), "about the whole", "against a")
    as_output = (
        "its mean error is {mean:.4g} MW, {amount} forecast of {forecast:.4g} MW, and it is hardly ever below zero, so "
        "these look like outputs; give actual minus forecast, or a column for each. If the bias is real, confirm it "
        "with bias_mw in the wind table"
    )

    # An actual and a forecast in different units leave an error as large as one of them.
    is_biased = is_unexplained & (offset > seen.spread)
    if seen.is_test:
        is_biased &= offset > 0.5 * forecast
    is_negative = is_unexplained & (errors.max(axis=0) <= slack) & (-mean > 0.15 * forecast)
    as_bias = (
        "its mean error is {mean:.4g} MW, beside a deviation of {spread:.4g} MW; check that these are actual minus "
        "forecast, in one unit"
    )
    return [
        _Finding(is_output & (seen.is_long or is_everywhere), as_output, {"amount": amount}, is_sure),
        _Finding((is_biased | is_negative) & seen.is_long, as_bias),
    ]


def _beyond_capacity(seen: _FarmErrors, actual_mw: Floats) -> list[_Finding]:
    size = np.fmax(np.abs(seen.errors), actual_mw)
    count = (size > 1.1 * seen.capacity).sum(axis=0)
    fault = "{count:,} of {samples:,} samples pass its capacity_mw of {capacity:.4g}, up to {peak:,.1f} MW; "
    fault, figures = fault + _OTHER_COLUMN, {"count": count, "peak": size.max(axis=0)}
    return [_Finding(count > len(size) / 2, fault, figures, is_fatal=True), _Finding(count > 0, fault, figures)]


def _stuck(seen: _FarmErrors, actual_mw: Floats) -> list[_Finding]:
    is_certain = (seen.std == 0) | (seen.size == 0)
    is_constant = ~seen.varies & ~is_certain & (seen.is_long or not seen.is_test)
    effect = "nothing is tested of it" if seen.is_test else "it counts as certain"
    as_constant = f"its error is {{first:.4g}} in every sample, so {effect}; check that its column is not stuck"
    run = np.maximum(_longest_run(seen.errors), _longest_run(actual_mw))
    is_stuck = seen.varies & (run >= max(STUCK_SAMPLES, STUCK_SHARE * len(seen.errors)))
    as_run = (
        "it keeps one value for {run:,} samples in a row, of {samples:,}; if its meter was stuck or gaps were filled "
        "in, empty those cells"
    )
    return [_Finding(is_constant, as_constant, {"first": seen.errors[0]}), _Finding(is_stuck, as_run, {"run": run})]


def _copied(seen: _FarmErrors, farms: Farms) -> _Finding:
    first: dict[bytes, int] = {}
    original = np.array([first.setdefault(column.tobytes(), farm) for farm, column in enumerate(seen.errors.T)])
    fault = "its errors are those of {name} in every sample, so the two move as one; check for a copied column"
    names = [excerpt(farms.name[farm]) for farm in original]
    return _Finding((original != np.arange(len(original))) & seen.varies, fault, {"name": names})


def _outliers(seen: _FarmErrors) -> _Finding:
    """A slipped decimal mark, or a mark for gaps that we do not know."""
    errors = seen.errors
    distance = np.abs(errors - np.median(errors, axis=0))
    usual = np.quantile(distance, 0.95, axis=0, method="lower")
    extreme = errors[distance.argmax(axis=0), np.arange(errors.shape[1])]
    is_extreme = errors == extreme
    count = is_extreme.sum(axis=0)
    next_farthest = np.where(is_extreme, 0, distance).max(axis=0)
    is_mark = (count > 1) & (next_farthest > 0) & (distance.max(axis=0) > 4 * next_farthest)
    # One wild value can set a fitted deviation, but is only one sample of a test.
    is_wild = (usual > 0) & (distance.max(axis=0) > OUTLIER * usual) & (not seen.is_test)
    fault = (
        "its error is {extreme:.10g} MW in {count:,} sample(s), far beyond the rest; if that is a slip or marks a gap, "
        "empty those cells"
    )
    return _Finding(is_mark | is_wild, fault, {"extreme": extreme, "count": count})


def _other_spread(seen: _FarmErrors) -> _Finding:
    """Errors in percent, or another farm's."""
    doubt, use = (TEST_DOUBT, "") if seen.is_test else (FIT_DOUBT, ", which is used,")
    differs = (seen.spread > doubt * seen.std) | (seen.std > doubt * seen.spread)
    fault = "its errors have a deviation of {spread:.4g} MW" + use + " where {std_name} is {std:.4g} MW; "
    return _Finding((seen.std > 0) & seen.varies & differs, fault + "check that they are this farm's, and in MW")


def _longest_run(values: Floats) -> Floats:
    """For each column, the most equal values in a row."""
    position = np.arange(1, len(values))[:, None]
    run_start = np.maximum.accumulate(np.where(values[1:] == values[:-1], 0, position), axis=0)
    return (position - run_start).max(axis=0) + 1
