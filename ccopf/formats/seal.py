"""Marks an exported file with a digest of its contents, where the format's readers pass over it.

A later export may replace a file whose mark still fits. One that was edited since is the user's own.
"""

import hashlib
import re
from pathlib import Path

_WORDS = b"exported by ccopf, digest "
_DIGITS = 16
_BLANK = _WORDS + b"0" * _DIGITS
_MAT_TEXT_BYTES = 116  # a .mat file begins with this much free text


def sealed(data: bytes, suffix: str) -> bytes:
    if suffix == ".m":
        marked = data + b"\n% " + _BLANK + b"\n"
    elif suffix == ".mat":
        marked = (b"MATLAB 5.0 MAT-file, " + _BLANK).ljust(_MAT_TEXT_BYTES) + data[_MAT_TEXT_BYTES:]
    else:
        marked = _with_key(data)
    return marked.replace(_BLANK, _WORDS + _digest(marked), 1)


def _with_key(network: bytes) -> bytes:
    """The mark as one more entry of a pandapower network, which keeps entries that it does not know."""
    return re.sub(rb'"_object":\s*\{', lambda found: found[0] + b'"ccopf": "' + _BLANK + b'", ', network, count=1)


def is_exported(path: Path) -> bool:
    try:
        data = path.read_bytes() if path.is_file() else b""
    except OSError:
        return False
    mark = re.search(_WORDS + b"([0-9a-f]{%d})" % _DIGITS, data)
    return mark is not None and mark[1] == _digest(data.replace(mark[0], _BLANK, 1))


def _digest(data: bytes) -> bytes:
    return hashlib.sha256(data).hexdigest()[:_DIGITS].encode()
