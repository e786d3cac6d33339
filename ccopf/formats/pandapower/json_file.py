"""A file of pandapower's JSON format, from any version, to a Case. Nothing that the file names is imported or run."""

import json
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from ccopf.errors import InputError, excerpt
from ccopf.files import decode
from ccopf.formats.pandapower.checks import BUS_COLUMNS
from ccopf.formats.pandapower.convert import case_from_net
from ccopf.formats.pandapower.network import Network, is_input, quietly, require_pandapower, to_net
from ccopf.formats.pandapower.saved import content_of, frame_of, is_frame, plain
from ccopf.formats.recognise import refuse_other_binary, refuse_other_json
from ccopf.network.case import Case

_SCALARS = ("name", "f_hz", "sn_mva", "sn_kva", "version", "format_version")
_COST_TABLES = ("poly_cost", "pwl_cost", "polynomial_cost", "piecewise_linear_cost")
_ESSENTIAL = ("bus", *BUS_COLUMNS, *_COST_TABLES)
_CURE = "save it with pandapower.to_json"


def read_json(data: bytes, path: Path) -> Case:
    refuse_other_binary(data, path)
    text = decode(data, path)
    refuse_other_json(text, path)
    try:
        content = content_of(text)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: this is not valid JSON; {_CURE}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path} is nested or numbered beyond reason; {_CURE}") from None
    if not (isinstance(content, dict) and "bus" in content and ("ext_grid" in content or "gen" in content)):
        raise InputError(f"{path} is not a pandapower network; save one with pandapower.to_json")

    pandapower = require_pandapower(f"reading {path}")
    with quietly():
        net, caveats = _in_todays_format(_entries(content, path), pandapower, path)
    case = case_from_net(net, str(path))
    return replace(case, name=path.stem, warnings=caveats + case.warnings)


def _entries(content: dict[str, Any], path: Path) -> dict[str, Any]:
    """The file's tables and settings, as the version that wrote it had them."""
    entries: dict[str, Any] = {}
    for key, entry in content.items():
        try:
            if key == "parameters" and isinstance(entry, dict) and isinstance(entry.get("parameter"), dict):
                entries |= {name: value for name, value in entry["parameter"].items() if name in _SCALARS}
            elif key in (*_SCALARS, "std_types"):
                entries[key] = plain(entry)
            elif key in _ESSENTIAL or (is_frame(entry) and is_input(key) and not key.endswith("_geodata")):
                entries[key] = frame_of(entry)
        except Exception as error:  # a damaged or foreign file fails in many ways
            raise InputError(
                f"{path}: its entry {excerpt(key)} is not as pandapower writes it; "
                "save the network again with pandapower.to_json"
            ) from error
    return entries


def _in_todays_format(entries: dict[str, Any], pandapower: Any, path: Path) -> tuple[dict[str, Any], tuple[str, ...]]:
    written = entries.get("format_version", entries.get("version"))
    if not _release(written):
        raise InputError(f"{path} does not say which version of pandapower wrote it; {_CURE}")
    if _release(written) == _release(pandapower.__format_version__):
        return entries, ()
    if _release(written) > _release(pandapower.__format_version__):
        caveat = (
            f"{path}: its format, {excerpt(written)}, is newer than that of pandapower {pandapower.__version__} here, "
            "so columns that were added since are left out; upgrade pandapower to be sure"
        )
        return entries, (caveat,)
    try:
        return _upgraded(entries, ".".join(map(str, _release(written))), pandapower), ()
    except Exception as error:
        raise InputError(
            f"{path}: pandapower {pandapower.__version__} cannot convert its format, {excerpt(written)} "
            f"({type(error).__name__}); open it with a version in between, and {_CURE}"
        ) from error


def _upgraded(entries: dict[str, Any], version: str, pandapower: Any) -> dict[str, Any]:
    """pandapower's conversion gets the tables alone. It would look inside objects, and refuse faulty coordinates."""
    net = to_net(Network("", "", 1.0, 50.0, {}))
    aside = {key: entries[key] for key in ("controller", "characteristic", "group", "std_types") if key in entries}
    net.update({key: entry for key, entry in entries.items() if key not in aside})
    net.update(version=version, format_version=version)
    places = {key: table["geo"] for key, table in net.items() if isinstance(table, pd.DataFrame) and "geo" in table}
    for key in places:
        net[key] = net[key].assign(geo=None)
    if _release(version) < (2,):  # it expects these tables, in kilowatts
        for key in {"gen", "sgen"} - set(entries):
            net[key] = net[key].rename(columns={"p_mw": "p_kw", "q_mvar": "q_kvar"})

    pandapower.convert_format(net)
    for key, geo in places.items():
        net[key]["geo"] = geo
    return dict(net) | {"std_types": None} | aside


def _release(version: object) -> tuple[int, ...]:
    """The numbers of a version such as "3.1.0.dev0" or 1.6, or () if it is none."""
    found = re.match(r"(\d{1,4})(?:\.(\d{1,4}))?(?:\.(\d{1,4}))?", str(version))
    return tuple(int(part or 0) for part in found.groups()) if found else ()
