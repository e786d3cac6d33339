"""Whether a season's inputs go on from a folder's: they may add periods and fill in actuals, and change nothing."""

from collections.abc import Iterator
from dataclasses import asdict, fields, is_dataclass, replace
from typing import Any

import numpy as np

from ccopf.arrays import Floats
from ccopf.choices import OUTAGE_SETS
from ccopf.digests import NO_FIGURES
from ccopf.errors import excerpt
from ccopf.options.declared import DECLARED, Options
from ccopf.options.option import flag
from ccopf.study.series.inputs import SeasonInputs
from ccopf.tables.cells import listed
from ccopf.uncertainty.season import LoadSeries, Season

Cells = dict[tuple[str, str], Floats]  # a value for each period, by the option that gives it and the column's meaning
TABLE = "a table or a list"


class OtherInputs(Exception):
    """Its text says what differs."""


def settings(inputs: SeasonInputs) -> dict[str, Any]:
    """The options that shape a dispatch. A table counts by its figures, so here only as given."""
    found = {}
    for name in (option.name for option in fields(Options) if option.name not in ("time_limit", "column")):
        value = getattr(inputs.options, name)
        is_table = "FILE" in DECLARED[name].kind.placeholder and not isinstance(value, float | None)
        found[name] = TABLE if is_table else value
    found |= {"seed": inputs.seed, "learn": inputs.delay is not None}
    plain = {name: value for name, value in vars(inputs).items() if name in DECLARED}
    plans = asdict(inputs.plans) if inputs.plans else dict.fromkeys(("commit", "horizon"))
    if plans.pop("is_fitted", False):
        plans["autocorrelation"] = None
    return found | plans | plain | {"flows": inputs.keeps_flows}


def _changes(old: SeasonInputs, new: SeasonInputs, decided: int) -> Iterator[str]:
    """What differs, in words. Only the first `decided` periods count, and each text assumes none before it."""
    yield from changed_settings(settings(old), settings(new))
    before, now = old.season, new.season
    if now.period[0] != before.period[0] or len(now) < decided:
        yield (
            f"it has the periods {before.period[0]} to {before.period[decided - 1]}, and the series or --periods now "
            f"give {now.period[0]} to {now.period[-1]}"
        )
    base, other = old.base, new.base
    case = f"the case {other.record['case']}, or a table that changes it"
    yield from _differences(case, base.grid.case, other.grid.case)
    yield from _differences(f"the farms of {other.record.get('wind')}", base.wind.farms, other.wind.farms)
    if before.earlier and now.earlier:
        yield from _changed_cells(new, before.earlier, now.earlier, len(before.earlier))
    yield from _changed_cells(new, before, now, decided)
    if not _is_fitted_to_series(old):
        yield from _differences(str(other.record.get("errors")), base.history, other.history)
        yield from _differences(f"the errors of {other.record.get('wind')}, or --correlation", base.wind, other.wind)
    # The list `all` grows with the units that the series switches on.
    has_other_units = not np.array_equal(old.fleet.generator_row, new.fleet.generator_row)
    if not (has_other_units and base.record.get("contingencies") == other.record.get("contingencies") in OUTAGE_SETS):
        yield from _differences("--contingencies", base.contingencies, other.contingencies)


def going_on(old: SeasonInputs, new: SeasonInputs, decided: int) -> SeasonInputs:
    """The new inputs with the old fit, which actuals that were filled in before --periods would move."""
    if change := next(_changes(old, new, decided), None):
        raise OtherInputs(change)
    if not _is_fitted_to_series(old):
        return new
    base = replace(new.base, wind=old.base.wind, history=old.base.history, shrinkage=old.base.shrinkage)
    return replace(new, base=base, past_forecast_mw=old.past_forecast_mw, plans=old.plans)


def _is_fitted_to_series(inputs: SeasonInputs) -> bool:
    return inputs.base.history is not None and inputs.options.errors is None


def changed_settings(old: dict[str, Any], new: dict[str, Any]) -> Iterator[str]:
    def words(value: Any) -> str:
        if value is None or value is False:
            return "not given"
        return "given" if value is True else str(value)

    for name, value in new.items():
        if old.get(name, value) != value:
            yield f"{flag(name)} was {words(old[name])}, and is now {words(value)}"


def _changed_cells(inputs: SeasonInputs, old: Season, new: Season, count: int) -> Iterator[str]:
    before, now, empty = _cells(inputs, old), _cells(inputs, new), np.full(count, np.nan)
    found = []
    for key in before | now:
        first, second = before.get(key, empty)[:count], now.get(key, empty)[:count]
        differs = (first != second) & ~(np.isnan(first) & (np.isnan(second) | key[1].endswith("actual")))
        if key[1] == "time" and old.time and new.time:
            # Later rows may settle the order of day and month, or whether a zone follows daylight saving.
            differs &= np.array(old.time[:count]) != np.array(new.time[:count])
        if differs.any():
            row = int(differs.argmax())
            found.append((row, key, first[row], second[row]))
    if not found:
        return
    row, (option, column), was, is_now = min(found, key=lambda each: each[0])
    time = f" ({old.time[row]})" if old.time else ""
    if column == "time":
        was, is_now = (season.time[row] if season.time else np.nan for season in (old, new))
    source, heading = _place(inputs, option, column)
    yield f"in {source}, period {old.period[row]}{time}, column {excerpt(heading)} {was_and_is(was, is_now)}"


def _cells(inputs: SeasonInputs, season: Season) -> Cells:
    farms, cells = inputs.base.wind.farms, Cells()
    if season.clock is not None:
        cells["wind_series", "time"] = season.clock - (0 if season.utc_offset is None else season.utc_offset)
    else:
        cells["wind_series", "time"] = season.step.astype(float)
    capacity = farms.capacity_mw + 0 * season.forecast_mw if season.capacity_mw is None else season.capacity_mw
    of_farms = {"forecast": season.forecast_mw, "std": season.std_mw, "actual": season.actual_mw, "capacity": capacity}
    for figure, values in of_farms.items():
        cells |= {("wind_series", f"{name} {figure}"): own for name, own in zip(farms.name, values.T, strict=True)}
    for load, suffix in ((season.load, ""), (season.actual_load, " actual")):
        for column, values in enumerate(load.values.T if load else ()):
            cells["load_series", _load_name(inputs, load, column) + suffix] = values
    for units in season.units:
        figure = units.field.replace("in_service", "status")
        for row, values in zip(units.generator, units.values.T, strict=True):
            cells["generator_series", f"{row + 1} {figure}"] = values
    return cells


def _load_name(inputs: SeasonInputs, load: LoadSeries | None, column: int) -> str:
    assert load is not None
    buses, at = inputs.base.grid.case.buses, load.column == column
    if load.is_scale and len(load.values.T) == 1:
        return "scale"
    if at.sum() > 1:
        areas = np.unique(buses.area[at])
        if len(areas) == 1 and not buses.consumed_mw[~at & (buses.area == areas[0])].any():
            return f"area {areas[0]}"
        if len(load.values.T) == 1:
            return "total"
    return f"bus {listed(list(map(inputs.base.grid.case.bus_label, buses.number[at])))}"


def _place(inputs: SeasonInputs, option: str, meaning: str) -> tuple[str, str]:
    """The file and its own heading, as far as the reader noted them."""
    for table in inputs.season.tables_read:
        for heading, read_as in table.columns.items():
            if table.option[:4] == option[:4] and read_as.partition(",")[0] == meaning:
                return table.source, heading
    sources = [table.source for table in inputs.season.tables_read if table.option == option]
    return " or ".join(sources) or flag(option), meaning


def _differences(source: str, old: Any, new: Any, path: str = "") -> Iterator[str]:
    """Between the figures of two values, however deep."""
    if is_dataclass(old) and is_dataclass(new):
        for name in (part.name for part in fields(old) if part.name not in (*NO_FIGURES, "cost_fault")):
            if name != "name" or not isinstance(getattr(old, name), str):  # a case is named after its file
                yield from _differences(source, getattr(old, name), getattr(new, name), f"{path} {name}")
        return
    if (old is None) != (new is None):
        yield f"in {source},{path or ' all'} {'was not given' if old is None else 'is no longer given'}"
    first, second = np.atleast_1d(old), np.atleast_1d(new)
    if len(first) != len(second):
        yield f"in {source},{path} had {len(first):,} rows, and now has {len(second):,}"
    if first.shape != second.shape:
        yield f"in {source},{path} has other columns"
    differs = (first != second) & ((first == first) | (second == second))  # NaN is as NaN
    for at in np.argwhere(differs)[:1]:
        place = ", column ".join(str(number + 1) for number in at)
        yield f"in {source},{path}, row {place} {was_and_is(first[tuple(at)], second[tuple(at)])}"


def was_and_is(old: Any, new: Any) -> str:
    def words(value: Any, digits: int) -> str:
        if isinstance(value, str):
            return excerpt(str(value))
        if not isinstance(value, float):
            return str(value)
        return "empty" if np.isnan(value) else f"{value:.{digits}g}"

    digits = 10 if words(old, 10) != words(new, 10) else 17
    return f"was {words(old, digits)}, and is now {words(new, digits)}"
