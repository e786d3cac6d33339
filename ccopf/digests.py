"""Short digests, which tell whether a file or the inputs of a study are still the same."""

import hashlib
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from ccopf.arrays import is_unused

DIGITS = 16
# Fields that say where figures came from, or how long they took.
_NO_FIGURES = ("place", "source", "warnings", "origins", "conventions", "record", "seconds")


def bytes_digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:DIGITS]


def fingerprint(*values: Any) -> str:
    """A digest of the figures in these values, however deep. Where they were read from plays no part.

    Nor does a field that is unused, so a folder keeps its digest when later releases add columns.
    """
    digest = hashlib.sha256()
    for value in values:
        for chunk in _chunks(value):
            digest.update(chunk)
    return digest.hexdigest()[:DIGITS]


def _chunks(value: Any) -> Iterator[bytes]:
    """Folders store the digests of cases and winds, so the bytes of their arrays, names and numbers cannot change."""
    if is_dataclass(value):
        for field in fields(value):
            if field.name not in _NO_FIGURES and not is_unused(value, field):
                yield from _chunks(getattr(value, field.name))
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        yield repr(value.shape).encode() + (value.astype("<f8") + 0.0).tobytes()  # the sum turns −0 into 0
    elif isinstance(value, np.ndarray):
        yield repr(value.tolist()).encode()
    elif isinstance(value, tuple | list) and not all(isinstance(item, str) for item in value):
        for item in value:
            yield from _chunks(item)
            yield b";"
    elif isinstance(value, dict):
        yield from _chunks(list(value.items()))
    else:
        yield repr(value).encode()
