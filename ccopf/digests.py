"""Short digests, which tell whether a file or the inputs of a study are still the same."""

import hashlib
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from ccopf.arrays import is_unused

DIGITS = 16
# The file's own dispatch and voltages, which are no input of an optimisation.
_OWN = ("own_mw", "own_mvar", "own_vm", "own_va_deg", "own_alpha")
# Those, and the fields that say where figures came from, or how long they took.
NO_FIGURES = (
    *_OWN,
    "place",
    "source",
    "warnings",
    "origins",
    "conventions",
    "record",
    "tables_read",
    "seconds",
    "step_hours",
)


def bytes_digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:DIGITS]


def fingerprint(*values: Any, with_names: bool = False) -> str:
    """A digest of the figures in these values, however deep. Where they were read from plays no part.

    Nor does a field that is unused, so a folder keeps its digest when later releases add columns. Released folders
    store digests without the fields' names. Use `with_names` to tell the same figures in another column apart.
    """
    digest = hashlib.sha256()

    def add(value: Any) -> None:
        if is_dataclass(value):
            for field in fields(value):
                if field.name not in NO_FIGURES and not is_unused(value, field):
                    digest.update(field.name.encode() if with_names else b"")
                    add(getattr(value, field.name))
        elif isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
            digest.update(repr(value.shape).encode() + (value.astype("<f8") + 0.0).tobytes())  # the sum makes −0 a 0
        elif isinstance(value, dict):
            add(list(value.items()))
        elif isinstance(value, tuple | list) and not all(isinstance(item, str) for item in value):
            for item in value:
                add(item)
                digest.update(b";")
        else:
            digest.update(repr(value.tolist() if isinstance(value, np.ndarray) else value).encode())

    for value in values:
        add(value)
    return digest.hexdigest()[:DIGITS]
