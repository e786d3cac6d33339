"""A folder's tables may have been through a spreadsheet. Sorted rows are put back; a broken dispatch is refused."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ccopf.arrays import sum_by
from ccopf.errors import InputError
from ccopf.folders.folder import damaged
from ccopf.network.grid import Grid, build_grid
from ccopf.network.identifiers import star_points
from ccopf.results.kinds import weighted_sums
from ccopf.results.result import OPTIONAL_TABLES, TABLES, Result, dispatch_digest, is_ac, is_bounded
from ccopf.study.response import columns_needed, scheduled_injection
from ccopf.uncertainty.wind import locate_sources

FILES = {name: f"{name}.csv" for name in TABLES} | OPTIONAL_TABLES
BALANCE_MW = 0.01
_OF_OUTAGES = {"status", "cut_off_load_mw", "cut_off_generation_mw"}


def checked(result: Result, folder: Path) -> Result:
    result = replace(result, wind=_farms_in_order(result, folder / FILES["wind"]))
    if result.status != "optimal":
        return result
    grid = build_grid(result.model.case)
    tables = {
        name: _in_order(getattr(result, name), *keys, folder / FILES[name])
        for name, keys in _keys(result, grid).items()
    }
    result = replace(result, **tables)  # type: ignore[arg-type]
    for kind, sums in weighted_sums(result.model.case).items():
        if (table := result.more_tables.get(kind.table)) is not None:
            table = _in_order(table, kind.noun, list(sums.name), folder / f"{kind.table}.csv")
            result = replace(result, more_tables=result.more_tables | {kind.table: table})
    for name, file in FILES.items():
        if not _has_numbers(getattr(result, name), columns_needed(result, name)) and name in (*tables, "wind"):
            raise damaged(folder / file)
    if "outages" in tables and not set(result.outages) >= _OF_OUTAGES:
        raise damaged(folder / FILES["outages"])
    _check_balance(result, grid, folder)
    return _with_edits_noted(result, folder)


def _keys(result: Result, grid: Grid) -> dict[str, tuple[str, list[object]]]:
    """For each table, the column that says which element a row is, and what it must hold."""
    model = result.model
    left_out = np.zeros(0, dtype=np.int64) if is_ac(result) else star_points(model.case)
    keys: dict[str, tuple[str, list[object]]] = {
        "generators": ("generator", (grid.generator_row + 1).tolist()),
        "branches": ("branch", (grid.branch_row + 1).tolist()),
        "buses": ("bus", grid.buses.number[~np.isin(grid.buses.number, left_out)].tolist()),
    }
    if len(result.dc_lines.columns):
        keys["dc_lines"] = ("dc_line", (model.case.live_links + 1).tolist())
    if model.case.interfaces is not None and len(result.interfaces.columns):
        keys["interfaces"] = ("interface", list(model.case.interfaces.name))
    if model.contingencies is not None:
        keys["outages"] = ("contingency", list(model.contingencies.name))
    return keys


def _in_order(table: pd.DataFrame, key: str, wanted: list[object], path: Path) -> pd.DataFrame:
    if key not in table or len(table) != len(wanted):
        raise damaged(path)
    if table[key].tolist() == wanted:
        return table
    if not table[key].is_unique or set(table[key]) != set(wanted):
        raise damaged(path)
    return table.set_index(key, drop=False).loc[wanted].reset_index(drop=True)


def _farms_in_order(result: Result, path: Path) -> pd.DataFrame:
    """A spreadsheet may have changed a name such as 007, so the farms are known by their rows if need be."""
    table, farms = result.wind, result.model.wind.farms
    if "name" in table and set(table["name"]) == set(farms.name):
        table = _in_order(table, "name", list(farms.name), path)
    if "bus" not in table or table["bus"].tolist() != farms.bus.tolist():
        raise damaged(path)
    return table.assign(name=list(farms.name))


def _has_numbers(table: pd.DataFrame, columns: list[str]) -> bool:
    if not set(columns) <= set(table):
        return False
    if table.empty:
        return True
    if any(table[column].dtype.kind not in "biuf" for column in columns):
        return False
    finite = [column for column in columns if column not in ("emergency_limit_mw", "epsilon")]
    has_limits = "emergency_limit_mw" not in columns or table["emergency_limit_mw"].notna().all()
    return bool(has_limits and np.isfinite(table[finite].to_numpy(float)).all())


def _check_balance(result: Result, grid: Grid, folder: Path) -> None:
    wind, units, count = result.model.wind, result.generators, grid.island_count
    source_island = grid.island[locate_sources(wind, grid)]
    withdrawal = grid.buses.load_mw + grid.buses.shunt_mw - scheduled_injection(result, grid)
    forecast = sum_by(source_island[: wind.count], wind.farms.forecast_mw, count)
    demand = sum_by(grid.island, withdrawal, count) - forecast
    supply = sum_by(grid.generator_island, units["p_mw"].to_numpy(float), count)
    shares = sum_by(grid.generator_island, units["alpha"].to_numpy(float), count)

    must_respond = np.isin(np.arange(count), source_island) & np.isin(np.arange(count), grid.generator_island)
    is_balanced = is_ac(result) or np.allclose(supply, demand, atol=BALANCE_MW)
    if not (is_balanced and np.allclose(shares, must_respond, atol=1e-4)):
        is_scheduled = "shed_mw" in result.buses or "curtailed_mw" in result.wind or len(result.dc_lines) > 0
        others = ", with what the other tables shed, curtail and send over links" * is_scheduled
        raise InputError(
            f"{folder / 'generators.csv'}: p_mw no longer meets the load{others}, or alpha no longer sums to 1; "
            "restore the file, or solve again"
        )


def _with_edits_noted(result: Result, folder: Path) -> Result:
    caps = result.wind if is_bounded(result) else pd.DataFrame()
    if result.provenance["dispatch"] == dispatch_digest(result.generators, caps):
        return result
    edited = str(folder / "generators.csv")
    if is_bounded(result):
        edited += ", or cap_mw in wind.csv,"
    note = f"{edited} was edited: rates are for its dispatch, but cost and risks are the original's"
    return replace(result, warnings=(*(text for text in result.warnings if text != note), note))
