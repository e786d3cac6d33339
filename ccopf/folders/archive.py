"""A result's case, wind and traces as one file of plain arrays. Nothing in it is pickled.

An array's key is its part and its field, as in `branches.tap`. What is unused is left out, and is filled in again on
reading, so a file of an earlier format opens as it is.
"""

import io
import zipfile
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from ccopf.arrays import is_unused
from ccopf.formats.table import FORMATS
from ccopf.network.case import (
    Branches,
    Buses,
    Capability,
    Case,
    DcLines,
    Generators,
    Interfaces,
    Origins,
    Place,
    Stores,
)
from ccopf.network.contingencies import Contingencies
from ccopf.network.cost import Cost
from ccopf.results.result import Model, Traces
from ccopf.uncertainty.wind import Farms, Loads, Wind

_CASE_PARTS = {
    "buses": Buses,
    "generators": Generators,
    "branches": Branches,
    "cost": Cost,
    "reactive_cost": Cost,
    "capability": Capability,
    "dc_lines": DcLines,
    "dc_line_cost": Cost,
    "interfaces": Interfaces,
    "place": Place,
    "stores": Stores,
}


def model_bytes(model: Model) -> bytes:
    case, wind = model.case, model.wind
    arrays: dict[str, Any] = {"name": case.name, "base_mva": case.base_mva, "fit_keys": model.fit_keys}
    for name in _CASE_PARTS:
        arrays |= arrays_of(name, getattr(case, name))
    arrays |= arrays_of("farms", wind.farms, but=("place",))
    arrays |= arrays_of("wind", wind, but=("farms", "loads"))
    arrays |= arrays_of("loads", wind.loads)
    arrays |= arrays_of("contingencies", model.contingencies)
    arrays |= arrays_of("traces", model.traces)
    arrays["bus_aliases"] = np.reshape(case.origins.bus_aliases, (-1, 2))
    if case.origins != Origins():
        arrays |= arrays_of("origins", case.origins, but=("bus_aliases", "network_json", "file"))
        arrays["case_file"] = np.frombuffer(case.origins.file, dtype=np.uint8)
        arrays["network_json"] = np.frombuffer(case.origins.network_json.encode(), dtype=np.uint8)
    if case.conventions.format != _implied_format(case.origins):
        arrays["format"] = case.conventions.format
    data = io.BytesIO()
    # As `np.savez_compressed` writes it, but for the level: its own takes three times as long.
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, values in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                np.save(file, values)
    return data.getvalue()


def read_model(path: Path | io.BytesIO) -> Model:
    with np.load(path, allow_pickle=False) as file:
        arrays = dict(file)

    def build(name: str, kind: Any) -> Any:
        values = _fields_of(name, arrays)
        return kind(**values) if values else None

    parts = {name: build(name, kind) for name, kind in _CASE_PARTS.items()}
    origins = _read_origins(arrays)
    conventions = FORMATS[str(arrays.get("format", _implied_format(origins)))].conventions
    case = Case(str(arrays["name"]), float(arrays["base_mva"]), origins=origins, conventions=conventions, **parts)
    arrays["farms.name"] = arrays["farms.name"].astype(str)  # an empty list of names is stored as numbers
    wind = Wind(build("farms", Farms), loads=build("loads", Loads), **_fields_of("wind", arrays))
    return Model(case, wind, arrays["fit_keys"], build("traces", Traces), build("contingencies", Contingencies))


def arrays_of(name: str, part: Any, but: tuple[str, ...] = ()) -> dict[str, Any]:
    if part is None:
        return {}
    used = [field.name for field in fields(part) if field.name not in but and not is_unused(part, field)]
    if isinstance(part, Place):  # an empty list of names would come back as numbers
        used = [key for key in used if len(getattr(part, key))]
    return {f"{name}.{key}": getattr(part, key) for key in used}


def _fields_of(name: str, arrays: dict[str, Any]) -> dict[str, Any]:
    """Names come back as the tuples that they were."""
    return {
        key.partition(".")[2]: tuple(values.tolist()) if values.dtype.kind == "U" else values
        for key, values in arrays.items()
        if key.startswith(f"{name}.")
    }


def _read_origins(arrays: dict[str, Any]) -> Origins:
    """A folder of format 1 keeps only the fused buses."""
    labels: dict[str, Any] = {key: tuple(values) for key, values in _fields_of("origins", arrays).items()}
    aliases = tuple(map(tuple, arrays["bus_aliases"].tolist()))
    network_json, file = (bytes(arrays.get(key, b"")) for key in ("network_json", "case_file"))
    return Origins(bus_aliases=aliases, network_json=network_json.decode(), file=file, **labels)


def _implied_format(origins: Origins) -> str:
    """The format of a case whose file does not name one."""
    return "MATPOWER" if origins == Origins() else "pandapower"
