"""A season's inputs, and its blocks, each as one file of plain arrays. Nothing in them is pickled.

Both go by the fields of their dataclasses, so a new field is kept without a line here. One that a file lacks takes
its default.
"""

import io
import json
from dataclasses import fields, is_dataclass, replace
from pathlib import Path
from typing import Any, get_type_hints

import numpy as np

from ccopf.folders.archive import model_bytes, read_model
from ccopf.network.contingencies import find_outages
from ccopf.network.grid import build_grid
from ccopf.results.result import from_summary
from ccopf.study.inputs import Inputs
from ccopf.study.series.inputs import SeasonInputs, with_every_unit
from ccopf.study.series.numbering import Numbering, numbering_of, renumbered
from ccopf.study.series.records import Block, Record
from ccopf.uncertainty.season import Season

_IN_MODEL = dict.fromkeys(("grid", "wind", "contingencies", "outages"))


def inputs_bytes(inputs: SeasonInputs) -> bytes:
    """An option that is a table is kept by its name, as its figures are in the case and the wind."""
    named = {
        name: str(inputs.base.record.get(name, name))
        for name, value in vars(inputs.options).items()
        if not isinstance(value, str | float | int | None)
    }
    rest = replace(inputs, base=replace(inputs.base, **_IN_MODEL), fleet=None, options=replace(inputs.options, **named))  # type: ignore[arg-type]
    return _packed({"model": np.frombuffer(model_bytes(inputs.model), dtype=np.uint8), "inputs": rest})


def read_inputs(path: Path) -> SeasonInputs:
    stored = _unpacked(path)
    model, rest = read_model(io.BytesIO(stored["model"].tobytes())), stored["inputs"]
    grid, listed = build_grid(model.case), model.contingencies
    outages = listed and find_outages(grid, listed)
    base = from_summary(Inputs, rest["base"], grid=grid, wind=model.wind, contingencies=listed, outages=outages)
    season = from_summary(Season, rest["season"])
    return from_summary(SeasonInputs, rest, base=base, season=season, fleet=with_every_unit(grid, season))


def block_bytes(block: Block, inputs: SeasonInputs) -> bytes:
    return _packed({"numbering": numbering_of(inputs), "block": block})


def read_block(path: Path, inputs: SeasonInputs) -> Block:
    """With its units, limits and outages numbered as these inputs number them."""
    stored = _unpacked(path)
    block = stored["block"]
    records = {side: block[side] and _record(block[side]) for side in ("own", "baseline")}
    return renumbered(Block(**block | records), Numbering(**stored["numbering"]), numbering_of(inputs))


def _record(stored: dict[str, dict[str, Any]]) -> Record:
    tables = {}
    for name, columns in stored.items():
        table, count = get_type_hints(Record)[name](**columns), len(columns["index"])
        lacking = {column: values for column, values in vars(table).items() if column not in columns}
        tables[name] = replace(table, **{column: values.repeat(count, axis=0) for column, values in lacking.items()})
    return Record(**tables)


def _packed(value: Any) -> bytes:
    """The tree of values is JSON, in which each array is its path."""
    arrays: dict[str, Any] = {}

    def tree(part: Any, path: str) -> Any:
        if is_dataclass(part):
            part = {column.name: getattr(part, column.name) for column in fields(part)}
        if isinstance(part, dict):
            return {key: tree(item, f"{path}.{key}") for key, item in part.items()}
        if isinstance(part, tuple | list):
            return [item if isinstance(item, str) else tree(item, f"{path}.{at}") for at, item in enumerate(part)]
        if not isinstance(part, np.ndarray):
            return part.item() if isinstance(part, np.generic) else part
        if part.dtype.kind in "UO":  # as an array, each text would be as long as the longest
            return {"$texts": part.tolist()}
        if not part.size:
            return {"$empty": [part.shape, part.dtype.str]}
        arrays[path[1:]] = part
        return {"$array": path[1:]}

    data, text = io.BytesIO(), json.dumps(tree(value, ""))
    np.savez(data, tree=np.frombuffer(text.encode(), dtype=np.uint8), **arrays)
    return data.getvalue()


def _unpacked(path: Path) -> Any:
    with open(path, "rb") as file, np.load(file, allow_pickle=False) as arrays:

        def restored(part: dict[str, Any]) -> Any:
            if "$texts" in part:
                return np.array(part["$texts"], dtype=object)
            if "$empty" in part:
                return np.zeros(*part["$empty"])
            return arrays[part["$array"]] if "$array" in part else part

        return json.loads(arrays["tree"].tobytes(), object_hook=restored)
