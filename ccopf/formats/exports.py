"""What the writers of all formats share: the dispatch that they are given, and the seal on what they write.

The seal is a digest of the file's contents, which a writer leaves blank in a place that the format's readers pass over.
A later export may replace a file whose seal still fits. One that was edited since is the user's own.
"""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ccopf.arrays import Floats, Ints
from ccopf.digests import DIGITS, bytes_digest
from ccopf.network.case import Case

_WORDS = b"exported by ccopf, digest "
BLANK_SEAL = _WORDS + b"0" * DIGITS


class DispatchTables(NamedTuple):
    """A case, and the tables of a result that has a dispatch."""

    case: Case
    generators: pd.DataFrame
    buses: pd.DataFrame
    wind: pd.DataFrame
    dc_lines: pd.DataFrame  # empty if no link was dispatched


def column(table: pd.DataFrame, name: str, default: float = 0.0) -> Floats:
    """A column that may be absent or have gaps."""
    return table[name].astype(float).fillna(default).to_numpy() if name in table else np.full(len(table), default)


def farm_outputs(wind: pd.DataFrame) -> tuple[Ints, Floats]:
    """Each farm's bus, and the MW that it gives at the forecast."""
    bus, forecast = column(wind, "bus").astype(np.int64), column(wind, "forecast_mw")
    if "cap_mw" in wind:  # curtailed_mw is then an expectation, and no part of the schedule
        return bus, np.minimum(forecast, column(wind, "cap_mw"))
    return bus, forecast - column(wind, "curtailed_mw")


def sealed(data: bytes) -> bytes:
    return data.replace(BLANK_SEAL, _WORDS + bytes_digest(data).encode(), 1)


def is_exported(path: Path) -> bool:
    try:
        data = path.read_bytes() if path.is_file() else b""
    except OSError:
        return False
    seal = re.search(_WORDS + b"([0-9a-f]{%d})" % DIGITS, data)
    return seal is not None and seal[1].decode() == bytes_digest(data.replace(seal[0], BLANK_SEAL, 1))
