"""pandapower's JSON format, as tables only. Its own loader imports and calls whatever the file names."""

import json
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from ccopf.errors import InputError, require
from ccopf.network.case import Case
from ccopf.readers.pandapower import case_from_net

_SCALARS = ("name", "f_hz", "sn_mva", "version", "format_version")
_PLAIN_TYPES = ("bool", "float64", "float32", "int64", "int32", "uint32", "uint8", "Int64")


def read_json(text: str, path: Path) -> Case:
    try:
        content = _unwrap(json.loads(text))
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}: this is not valid JSON; save it with pandapower.to_json"
        ) from None
    except (RecursionError, ValueError):
        raise InputError(f"{path} is nested or numbered beyond reason; save it with pandapower.to_json") from None
    if not (isinstance(content, dict) and "bus" in content and "ext_grid" in content):
        raise InputError(f"{path} is not a pandapower network; save one with pandapower.to_json")

    pandapower = require("pandapower", "pandapower", f"reading {path}")
    net = pandapower.create_empty_network()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            net["format_version"] = content.get("version", net["format_version"])  # old files have only this
            for key, value in content.items():
                if key in _SCALARS:
                    net[key] = _unwrap(value)
                elif (
                    isinstance(value, dict)
                    and value.get("_class") == "DataFrame"
                    and key[:1] != "_"
                    and key[:4] != "res_"
                ):
                    frame = _frame(value)
                    net[key] = frame if len(frame) or key not in net else net[key]
            controllers, net["controller"] = net["controller"], net["controller"].iloc[:0]
            pandapower.convert_format(net)
            net["controller"] = controllers
    except Exception as error:  # a damaged or foreign file fails in many ways
        raise InputError(
            f"{path}: its tables are not as pandapower writes them ({type(error).__name__}); save it again with "
            "pandapower.to_json"
        ) from error
    return replace(case_from_net(net, str(path)), name=path.stem)


def _unwrap(value: Any) -> Any:
    if isinstance(value, dict) and "_object" in value:
        value = value["_object"]
    return json.loads(value) if isinstance(value, str) and value.startswith("{") else value


def _frame(value: dict[str, Any]) -> pd.DataFrame:
    content = _unwrap(value)
    if value.get("orient") == "columns":
        return pd.DataFrame()  # tables with several index levels, none of which shapes the grid
    frame = pd.DataFrame(content["data"], index=pd.Index(content["index"]), columns=content["columns"])
    for column, kind in dict(value.get("dtype") or {}).items():
        if kind in _PLAIN_TYPES and column in frame and (kind[0] in "fI" or frame[column].notna().all()):
            frame[column] = frame[column].astype(kind)
    return frame
