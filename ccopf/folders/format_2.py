"""A series' folder of format 2, finished or not, becomes blocks of this format. Its dispatches stay as they are."""

import contextlib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ccopf.arrays import Floats
from ccopf.digests import bytes_digest
from ccopf.errors import InputError
from ccopf.files import read_bytes
from ccopf.folders.folder import READ_ERRORS, SERIES, read_summary, read_table, reading
from ccopf.folders.staging import SUMMARY
from ccopf.options.declared import Running
from ccopf.study.parallel.resuming import Work, run_resumable
from ccopf.study.series.assembly import options_used
from ccopf.study.series.blocks import BLOCK_PERIODS, solve_block
from ccopf.study.series.changes import TABLE, OtherInputs, changed_settings, settings, was_and_is
from ccopf.study.series.imported import ImportJob
from ccopf.study.series.inputs import SeasonInputs
from ccopf.study.series.records import Block

_NEW_FILES = ("flow_mw.csv", "price.csv", "curtailed_mw.csv", "shed_mw.csv", "dc_lines_mw.csv", "buses.csv")
_OF_PERIODS = (
    "status",
    "cause",
    "message",
    "cost",
    "penalty_cost",
    "shed_mw",
    "curtailed_mw",
    "binding_branches",
    "margin_share",
    "margin_factor",
)


def lacks(folder: Path) -> str:
    return (
        f"{folder} was written by ccopf 0.2, which kept no inputs, flows, prices or totals in MWh and $, so it cannot "
        "give those, nor a single period; run the same series into it again, which adds them and keeps its dispatches"
    )


def imported_blocks(folder: Path, mark: dict[str, Any], inputs: SeasonInputs) -> list[Block]:
    """Raises `OtherInputs` if these are not the folder's, or their continuation."""
    if taken := [name for name in _NEW_FILES if (folder / name).exists()]:
        raise InputError(f"--out {folder} already holds a {taken[0]} that would be lost; move that file")
    if inputs.plans or inputs.options.bounded:
        raise OtherInputs("ccopf 0.2 wrote it, with neither --bounded nor coupled periods")
    is_finished = (folder / SUMMARY).exists()
    periods, p_mw, alpha = _from_tables(folder, mark, inputs) if is_finished else _from_checkpoints(folder, inputs)
    if periods.empty:
        return []
    if periods.index[-1] >= len(inputs.season):
        raise OtherInputs(f"it has {periods.index[-1] + 1:,} periods, and the series now has {len(inputs.season):,}")
    job = ImportJob(inputs, periods, *(dict(zip(periods.index, values, strict=True)) for values in (p_mw, alpha)))
    sizes = {start: len(job.indexes(start)) for start in periods.index[periods.index % BLOCK_PERIODS == 0].tolist()}
    blocks: list[Block] = []
    work = Work("series", "periods", sizes, job, solve_block, lambda start, block, is_resumed: blocks.append(block))
    run_resumable(work, Running(), None)
    return blocks


def _from_tables(folder: Path, mark: dict[str, Any], inputs: SeasonInputs) -> tuple[pd.DataFrame, Floats, Floats]:
    paths = [folder / name for name in ("periods.csv", "p_mw.csv", "alpha.csv")]
    with reading(folder / SERIES.mark, SERIES):
        if edited := [path for path in paths if bytes_digest(read_bytes(path)) != mark["files"][path.name]]:
            raise InputError(f"{edited[0]} was edited, and the series rests on it; restore it, or give a new folder")
    with reading(folder / SUMMARY, SERIES):
        _check_options(read_summary(folder / SUMMARY)["options"], inputs)
    periods, p_mw, alpha = (read_table(path, SERIES) for path in paths)
    _check_periods(periods, inputs)

    units = (inputs.fleet.generator_row + 1).astype(str).tolist()
    if gone := [unit for unit in p_mw.columns[1:] if unit not in units]:
        raise OtherInputs(f"generator {gone[0]} no longer runs")
    p_mw, alpha = (table.reindex(columns=units, fill_value=0.0).to_numpy(float) for table in (p_mw, alpha))
    return periods, p_mw, alpha


def _check_options(then: dict[str, Any], inputs: SeasonInputs) -> None:
    """A table is known only by its name, which may change. An option that is new must not be given."""
    now, is_setting = options_used(inputs), settings(inputs)
    plain = {name: now[name] for name in now if name in is_setting and is_setting[name] != TABLE}
    tables = {name: now[name] is not None for name in now if name in then and name not in (*plain, "time_limit")}
    before = {name: then.get(name, None if value else value) for name, value in plain.items()}
    before |= {name: then[name] is not None for name in tables}
    if change := next(changed_settings(before, plain | tables), None):
        raise OtherInputs(change)


def _check_periods(periods: pd.DataFrame, inputs: SeasonInputs) -> None:
    season = inputs.season.only(slice(len(periods)))
    if season.period.tolist() != periods["period"].tolist():
        first, last = periods["period"].iloc[[0, -1]]
        now = f"{inputs.season.period[0]} to {inputs.season.period[-1]}"
        raise OtherInputs(f"it has the periods {first} to {last}, and the series or --periods now give {now}")
    for figure, values in (("forecast", season.forecast_mw), ("actual", season.actual_mw)):
        was, total = periods[f"wind_{figure}_mw"].to_numpy(float), values.sum(axis=1)
        for row in np.flatnonzero(~np.isnan(was) & ~np.isclose(was, total, rtol=1e-9))[:1]:
            place = f"in {season.tables_read[0].source}, period {season.period[row]}"
            raise OtherInputs(f"{place}, the farms' total {figure} {was_and_is(was[row], total[row])}")
    for number, was, time in zip(season.period, periods["time"], season.time, strict=False):
        if was != time:
            raise OtherInputs(f"the time of period {number} {was_and_is(was, time)}")


def _from_checkpoints(folder: Path, inputs: SeasonInputs) -> tuple[pd.DataFrame, Floats, Floats]:
    """Those that are damaged are left out, and so is all after them where a period depends on those before."""
    tables: list[pd.DataFrame] = []
    p_mw: list[Floats] = []
    alpha: list[Floats] = []
    for path in sorted(folder.glob(f"{SERIES.parts}/{'[0-9]' * 7}.npz")):
        start = int(path.stem)
        if inputs.is_sequential and start != BLOCK_PERIODS * len(tables):
            break
        with contextlib.suppress(*READ_ERRORS), open(path, "rb") as file, np.load(file, allow_pickle=False) as arrays:
            columns = {name: arrays[f"own.figures.{name}"] for name in _OF_PERIODS}
            if "baseline.figures.status" in arrays:
                columns |= {f"baseline_{name}": arrays[f"baseline.figures.{name}"] for name in ("status", "cost")}
            dispatch = arrays["own.figures.p_mw"], arrays["own.figures.alpha"]
            tables.append(pd.DataFrame(columns, index=start + np.arange(len(dispatch[0]))))
            p_mw.extend(dispatch[0])
            alpha.extend(dispatch[1])
    if p_mw and len(p_mw[0]) != inputs.fleet.generator_count:
        raise OtherInputs("other units run in it; finish it on its own files first")
    return pd.concat(tables) if tables else pd.DataFrame(), np.array(p_mw), np.array(alpha)
