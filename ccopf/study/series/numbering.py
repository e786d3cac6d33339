"""A later period may switch on a unit that no earlier one ran. Kept records then move to the larger fleet's numbers."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ccopf.arrays import Floats, Ints, Table
from ccopf.study.series.inputs import SeasonInputs
from ccopf.study.series.records import Block, Record


@dataclass(frozen=True, eq=False)
class Numbering:
    """What each number of a record stands for."""

    generator: Ints  # its row in the case
    limit: NDArray[np.object_]  # its kind and its element's row
    outage: NDArray[np.object_]  # its name


def numbering_of(inputs: SeasonInputs) -> Numbering:
    return Numbering(inputs.fleet.generator_row, inputs.limits.names, np.array(inputs.outage_names, dtype=object))


def renumbered(block: Block, old: Numbering, new: Numbering) -> Block:
    """What the new numbering lacks ran in no period that was decided."""
    if all(np.array_equal(getattr(old, name), names) for name, names in vars(new).items()):
        return block
    # Each ends with −1, which so stays −1.
    forward = {name: np.append(_places(getattr(old, name), names), -1) for name, names in vars(new).items()}

    def moved(table: Table) -> Table:
        columns = {}
        for column in fields(table):
            values = getattr(table, column.name)
            if column.metadata.get("of"):
                columns[column.name] = forward[column.metadata["of"]][values]
            elif column.metadata.get("by") == "generator" and values.size:
                of_new_units = np.where(np.isnan(values).all(axis=1, keepdims=True), np.nan, 0)
                columns[column.name] = np.hstack([values, of_new_units])[:, _places(new.generator, old.generator)]
        return replace(table, **columns)

    own, baseline = (side and Record(*map(moved, vars(side).values())) for side in (block.own, block.baseline))
    learned = block.learned
    if learned:
        learned = learned | {"factors": _moved_factors(learned["factors"], old, new)}
    return Block(block.start, own, baseline, learned)  # type: ignore[arg-type]


def _places(wanted: NDArray[Any], among: NDArray[Any]) -> Ints:
    """−1 for one that is not there."""
    return pd.Index(among).get_indexer(pd.Index(wanted))


def _moved_factors(factors: Floats, old: Numbering, new: Numbering) -> Floats:
    """NaN for a new limit. The system's own factor, if there is one, stays last."""
    of_limits, of_system = np.split(factors, [len(old.limit)], axis=-1)
    padded = np.concatenate([of_limits, np.full((*factors.shape[:-1], 1), np.nan)], axis=-1)
    return np.concatenate([padded[..., _places(new.limit, old.limit)], of_system], axis=-1)
