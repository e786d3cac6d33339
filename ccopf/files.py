"""Bytes to text, in the one place that opens an input file."""

import codecs
import difflib
import io
import os
import zipfile
from itertools import islice
from pathlib import Path

from ccopf.errors import InputError, printable

MAX_FILE_BYTES = 256 * 2**20
MAX_UNPACKED_BYTES = 2**30
_MAX_NEIGHBOURS = 5000  # files looked at for a near miss

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            # A pipe or a device reports no size, so the read is bounded as well.
            too_large = path.stat().st_size > MAX_FILE_BYTES
            data = b"" if too_large else file.read(MAX_FILE_BYTES + 1)
    except (FileNotFoundError, NotADirectoryError):
        meant = similar_file(path)
        cure = f"did you mean {meant}?" if meant else "check the path"
        raise InputError(f"{path}: no such file; {cure}") from None
    except IsADirectoryError:
        raise InputError(f"{path} is a folder; give the path of a file") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}); check its permissions") from None
    if too_large or len(data) > MAX_FILE_BYTES:
        raise InputError(f"{path} is over the limit of {MAX_FILE_BYTES >> 20} MB; check that it is the right file")
    if not data or data.isspace():
        raise InputError(f"{path} is empty; check that it is the right file")
    return data


def similar_file(path: Path) -> str:
    """The path of a file that differs from this one by slips in its folders or name, or else ""."""
    found = Path()
    for position, part in enumerate(path.parts, 1):
        wants_folder = position < len(path.parts)
        exists = os.path.isdir if wants_folder else os.path.isfile
        if not exists(found / part):
            part = _similar_name(part, _names_in(found, wants_folder))
            if not part:
                return ""
        found /= part
    return printable(found) if path.parts else ""


def _names_in(folder: Path, folders: bool) -> list[str]:
    try:
        with os.scandir(folder) as entries:
            return sorted(entry.name for entry in islice(entries, _MAX_NEIGHBOURS) if entry.is_dir() == folders)
    except (OSError, ValueError):
        return []


def _similar_name(wanted: str, names: list[str]) -> str:
    """The same name in other letter case, else with another ending, else the nearest in spelling."""
    by_lower = {name.lower(): name for name in names}
    wanted = wanted.lower()
    if wanted in by_lower:
        return by_lower[wanted]
    stem = Path(wanted).stem
    same_stem = [name for name in by_lower if Path(name).stem in (stem, wanted)]
    close = difflib.get_close_matches(wanted, same_stem or by_lower, n=1, cutoff=0 if same_stem else 0.8)
    longer = [name for name in by_lower if name.startswith(f"{stem}_")]  # case118.m for case118_ieee.m
    best = close if same_stem else longer or close
    return by_lower[best[0]] if best else ""


def decode(data: bytes, path: Path) -> str:
    """Text with \\n line ends, from UTF-8, UTF-16, UTF-32 or a legacy code page."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    head = data[:2000]
    if encoding is None and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        # Code pages agree on digits and punctuation, so a wrong guess can only garble a name or a comment.
        text = data.decode(encoding, errors="replace") if encoding else _mend(data.decode(errors="surrogateescape"))
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{path} is not a text file; check that it is the right file")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text


def _mend(text: str) -> str:
    """Takes each byte that was not UTF-8 for Windows-1252."""
    return text.translate({0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)})


def check_archive(data: bytes, path: Path, already: int = 0) -> int:
    """The bytes that a zip file unpacks to. Refuse it if those and `already` are more than we can hold."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        size = sum(entry.file_size for entry in archive.infolist())
    if already + size > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{path} unpacks to over the limit of {MAX_UNPACKED_BYTES >> 20} MB; check that it is the right file"
        )
    return size


def has_suffix(source: object, *suffixes: str) -> bool:
    return isinstance(source, str | os.PathLike) and Path(source).suffix.lower() in suffixes
