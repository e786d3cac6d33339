"""A result's case, wind and traces as one file of plain arrays. Nothing in it is pickled."""

from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from ccopf.network.case import Branches, Buses, Case, Generators, Origins
from ccopf.network.cost import Cost
from ccopf.study.result import Model, Traces
from ccopf.uncertainty.wind import Farms, Wind

_CASE_PARTS = {"buses": Buses, "generators": Generators, "branches": Branches, "cost": Cost}


def write_model(model: Model, path: Path) -> None:
    case, wind = model.case, model.wind
    parts = {name: getattr(case, name) for name in _CASE_PARTS} | {"traces": model.traces}
    arrays: dict[str, Any] = {
        f"{name}.{field.name}": getattr(part, field.name)
        for name, part in parts.items()
        if part
        for field in fields(part)
    }
    arrays |= {f"farms.{name}": getattr(wind.farms, name) for name in ("name", "bus", "forecast_mw")}
    arrays |= {f"wind.{name}": getattr(wind, name) for name in ("mean_mw", "std_mw", "correlation")}
    aliases = case.origins.bus_aliases if case.origins else ()
    np.savez_compressed(
        path,
        name=case.name,
        base_mva=case.base_mva,
        fit_keys=model.fit_keys,
        bus_aliases=np.reshape(aliases, (-1, 2)),
        **arrays,
    )


def read_model(path: Path) -> Model:
    with np.load(path, allow_pickle=False) as file:
        arrays = dict(file)

    def group(name: str) -> dict[str, Any]:
        return {key.partition(".")[2]: value for key, value in arrays.items() if key.startswith(f"{name}.")}

    parts = {name: kind(**group(name)) for name, kind in _CASE_PARTS.items()}
    # The tables already name each row's element, so only the fused buses are kept of a case's origins.
    origins = Origins((), (), tuple(map(tuple, arrays["bus_aliases"].tolist()))) if len(arrays["bus_aliases"]) else None
    case = Case(str(arrays["name"]), float(arrays["base_mva"]), origins=origins, **parts)
    farms = Farms(tuple(arrays["farms.name"].tolist()), arrays["farms.bus"], arrays["farms.forecast_mw"])
    traces = Traces(**group("traces")) if group("traces") else None
    return Model(case, Wind(farms, **group("wind")), arrays["fit_keys"], traces)
