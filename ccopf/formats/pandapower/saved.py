"""pandapower's JSON format, as data only. Its own loader imports and calls whatever the file names."""

import json
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ccopf.formats.pandapower.network import Network, is_input

_FRAMES = ("DataFrame", "GeoDataFrame")
_PLAIN_CLASSES = ("array", "tuple", "set", "frozenset", "Index")
_PLAIN_TYPES = ("bool", "float64", "float32", "int64", "int32", "uint32", "uint8", "Int64", "boolean")
_OBJECT_COLUMNS = ("object", "q_min_characteristic", "q_max_characteristic")


@dataclass(frozen=True)
class SavedObject:
    """What a file says of a Python object. Its class is only a name here."""

    kind: str
    state: Any


def content_of(text: str) -> Any:
    """The entries of the saved network. Some versions save them as a text within the text."""
    content = json.loads(text)
    return _inside(content) if isinstance(content, dict) and "_object" in content else content


def is_frame(entry: Any) -> bool:
    return isinstance(entry, dict) and entry.get("_class") in _FRAMES


def frame_of(entry: dict[str, Any]) -> pd.DataFrame:
    """A table, saved row by row or, by early versions, column by column."""
    content = _inside(entry) if is_frame(entry) else entry
    if {"columns", "index", "data"} <= set(content):
        frame = pd.DataFrame(content["data"], index=pd.Index(content["index"]), columns=content["columns"])
    else:
        frame = pd.DataFrame(content)
        if frame.index.astype(str).str.isdigit().all():
            frame = frame.set_axis(frame.index.astype("int64")).sort_index()
    types = entry.get("dtype") if is_frame(entry) else None
    for column in frame:
        kind = types.get(column) if isinstance(types, dict) else None
        frame[column] = _typed(frame[column], kind)
    return frame


def plain(value: Any) -> Any:
    """A saved value as numbers, texts, lists and dicts. Any other object becomes a SavedObject."""
    if isinstance(value, list):
        return [plain(item) for item in value]
    if not isinstance(value, dict):
        return value
    if "_class" not in value or "_module" not in value:
        return {key: plain(item) for key, item in value.items()}
    kind, state = str(value["_class"]), plain(_inside(value))
    if value["_module"] == "numpy" and kind.startswith("bool"):
        return state in (True, "true")
    if value["_module"] == "numpy" and kind.startswith("float"):
        return float(state)
    if value["_module"] == "numpy" or kind in _PLAIN_CLASSES:
        return state
    return SavedObject(kind, state)


def dump(network: Network) -> str:
    """The tables, for `pandapower.from_json`. Python objects are left out, so the text names no code to run."""
    import pandapower

    content = {
        "version": pandapower.__version__,
        "format_version": pandapower.__format_version__,
        "name": network.name,
        "sn_mva": network.sn_mva,
        "f_hz": network.f_hz,
    }
    if isinstance(network.std_types, dict):
        content["std_types"] = _without_objects(network.std_types)
    for key, table in network.tables.items():
        holds_objects = any(column in table for column in _OBJECT_COLUMNS)
        if len(table) and is_input(key) and not holds_objects and table.index.nlevels == table.columns.nlevels == 1:
            content[key] = _entry(table)
    return json.dumps({"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": content})


def _inside(entry: dict[str, Any]) -> Any:
    value = entry.get("_object")
    return json.loads(value) if isinstance(value, str) and value.startswith("{") else value


def _typed(values: pd.Series, kind: Any) -> pd.Series:
    if values.dtype == object:
        cells = [plain(cell) for cell in values]
        values = pd.Series(cells, index=values.index, dtype=object)
    if kind not in _PLAIN_TYPES:
        return values
    try:
        typed = values.astype(kind)
    except (TypeError, ValueError):  # the checks then name the cell
        return values
    is_same = typed.isna().equals(values.isna()) and (typed.dropna() == values.dropna()).all()
    return typed if is_same else values


def _without_objects(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _without_objects(item) for key, item in value.items() if key != "_module"}
    if isinstance(value, list | tuple):
        return [_without_objects(item) for item in value]
    if type(value).__module__ == "numpy" and hasattr(value, "tolist"):
        return _without_objects(value.tolist())
    return value if isinstance(value, str | int | float) else None


def _entry(table: pd.DataFrame) -> dict[str, Any]:
    table = pd.DataFrame(table, copy=True)
    for column in table.columns[table.dtypes.map(lambda kind: kind.kind == "O").astype(bool)]:
        cells = [_without_objects(cell) for cell in table[column]]
        table[column] = pd.Series(cells, index=table.index, dtype=object)
    return {
        "_module": "pandas.core.frame",
        "_class": "DataFrame",
        "_object": table.to_json(orient="split", double_precision=15),
        "orient": "split",
        "dtype": {str(column): str(kind) for column, kind in table.dtypes.items()},
    }
