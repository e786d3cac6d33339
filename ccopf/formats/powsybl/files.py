"""Checks a file or a folder, and gives pypowsybl a private copy of just what was checked."""

import io
import logging
import re
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from pathlib import Path
from xml.parsers import expat

from ccopf.errors import InputError, printable, require
from ccopf.files import MAX_UNPACKED_BYTES, check_archive, decode, read_bytes
from ccopf.formats.powsybl.reader import case_from_network
from ccopf.formats.recognise import refuse_other_binary
from ccopf.network.case import Case

_DEEPEST = 3  # zip files within zip files
_HEAD_BYTES = 20_000  # a CGMES file's header is within these
_SHORTEST_RECORD = {"##N": 65, "##Z": 65, "##L": 51, "##T": 76}  # columns, up to a UCTE block's last required field
_DROPPED = re.compile(r"\b(ignored|invalid|missing|not supported|unsupported|skipp)", re.IGNORECASE)
_BAD_ZIP = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError, ValueError, OSError)


def read_powsybl(data: bytes, path: Path) -> Case:
    suffix = path.suffix.lower()
    if suffix == ".zip":
        return _read_cgmes([(str(path), data)], path)
    refuse_other_binary(data, path)
    if suffix == ".uct":
        data = _checked_ucte(decode(data, path), path).encode()
    else:
        _check_xml(data, str(path))
    return _load(data, suffix, path)


def cgmes_files(folder: Path) -> list[Path]:
    return sorted(file for file in folder.glob("*") if file.suffix.lower() in (".xml", ".zip") and file.is_file())


def read_cgmes_folder(folder: Path) -> Case:
    files = cgmes_files(folder)
    if sum(file.stat().st_size for file in files) > MAX_UNPACKED_BYTES:
        raise InputError(f"{folder} holds over the limit of {MAX_UNPACKED_BYTES >> 20} MB; give one model's folder")
    return _read_cgmes([(str(file), read_bytes(file)) for file in files], folder)


def _read_cgmes(files: list[tuple[str, bytes]], path: Path) -> Case:
    # A boundary file often comes with each part of a model, and counts once.
    unpacked = sorted(_unpacked(files, path), key=lambda file: Path(file[0]).name)
    profiles = {data: place for place, data in unpacked if b"iec.ch/TC57" in data[:_HEAD_BYTES]}
    if not profiles:
        if not path.is_dir():
            refuse_other_binary(files[0][1], path)
        raise InputError(f"{path} holds no CGMES files; give a case, or the EQ, TP, SSH and boundary files of one")
    for data, place in profiles.items():
        _check_xml(data, place)
    states = [data[:_HEAD_BYTES] for data in profiles if b"SteadyStateHypothesis" in data[:_HEAD_BYTES]]
    if not states:
        raise InputError(f"{path} has no SSH file, so no loads and no dispatch; add it")
    if len({time for head in states for time in re.findall(rb"scenarioTime>(\d[-\dT]+:\d\d)", head)}) > 1:
        raise InputError(f"{path} has SSH files of several times; keep the files of one")
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for number, (data, place) in enumerate(profiles.items()):
            archive.writestr(f"{number}_{re.sub(r'[^A-Za-z0-9]', '_', Path(place).stem)[-80:]}.xml", data)
    return _load(packed.getvalue(), ".zip", path)


def _unpacked(files: list[tuple[str, bytes]], path: Path) -> list[tuple[str, bytes]]:
    """The XML files among these and in their zip files, each with its place. All share one limit on size."""
    size = 0
    for _ in range(_DEEPEST + 1):
        zipped = [(place, data) for place, data in files if place.lower().endswith(".zip")]
        files = [(place, data) for place, data in files if not place.lower().endswith(".zip")]
        if not zipped:
            return files
        for place, data in zipped:
            try:
                size += check_archive(data, path, size)
                with zipfile.ZipFile(io.BytesIO(data)) as archive:
                    for entry in archive.infolist():
                        if entry.filename.lower().endswith((".xml", ".zip")) and "__MACOSX" not in entry.filename:
                            with archive.open(entry) as file:  # no more is unpacked than the entry declares
                                files.append((f"{place}/{printable(entry.filename)}", file.read(entry.file_size)))
            except InputError:
                raise
            except _BAD_ZIP:
                raise InputError(f"{place} is cut off, encrypted or no zip file; get or pack it again") from None
    raise InputError(f"{path} has zip files more than {_DEEPEST} deep; unpack it")


def _check_xml(data: bytes, place: str) -> None:
    """Only a DOCTYPE can make a parser fetch or expand anything, and neither format has one."""

    def refuse_doctype(*_: object) -> None:
        raise InputError(f"{place}, line {parser.CurrentLineNumber}: a DOCTYPE could load other files; remove it")

    parser = expat.ParserCreate(namespace_separator=" ")
    parser.StartDoctypeDeclHandler = refuse_doctype
    try:
        parser.Parse(data, True)
    except InputError:
        raise
    except (expat.ExpatError, ValueError, LookupError) as error:
        raise InputError(f"{place} is cut off or is not XML ({printable(error)}); export it again") from None


def _checked_ucte(text: str, path: Path) -> str:
    """pypowsybl takes a record that is cut short for one with empty fields."""
    block = ["", *re.findall(r"^##\S*", text, re.MULTILINE)][-1]
    shortest = 0 if block == "##TT" else _SHORTEST_RECORD.get(block[:3], 0)
    *whole, last = text.split("\n")
    if last.strip() and len(last) < shortest and not last.startswith("##"):
        place = f"{path}, line {len(whole) + 1}"
        raise InputError(f"{place}: the file is cut off in its {printable(block)} block; get it again")
    if not re.search(r"^##[LT]", text, re.MULTILINE):
        raise InputError(f"{path} has no ##L or ##T block, so it is cut off or is not UCTE-DEF; get it again")
    return text


def _load(data: bytes, suffix: str, path: Path) -> Case:
    with _log() as records, tempfile.TemporaryDirectory() as folder:
        pypowsybl = require("pypowsybl", "powsybl", f"reading {path}")
        records.clear()
        copy = Path(folder, f"grid{suffix}")
        copy.write_bytes(data)
        try:
            network = pypowsybl.network.load(copy)
        except pypowsybl.PyPowsyblError as error:
            reason = re.sub(r"(\w+\.)+\w+(Exception|Error):? ?", "", " ".join(str(error).split()))
            reason = printable(reason.replace(str(copy), path.name)[:300].rstrip("."))
            cure = "check that it is whole, with its boundary files" if suffix == ".zip" else "correct the file"
            raise InputError(f"{path}: pypowsybl cannot read it ({reason}); {cure}") from None
        remarks = [text for record in records if _DROPPED.search(text := record.getMessage())]
        notes = []
        if remarks:
            first = printable(remarks[0][:200])
            notes.append(f"pypowsybl found {len(remarks):,} item(s) missing, invalid or unsupported (first: {first})")
        return case_from_network(network, str(path), path.resolve().stem, notes)


@contextmanager
def _log() -> Iterator[list[logging.LogRecord]]:
    """Keeps pypowsybl's warnings from the terminal, and gives them to the caller."""
    logger, kept = logging.getLogger("powsybl"), BufferingHandler(sys.maxsize)
    level, propagates = logger.level, logger.propagate
    logger.addHandler(kept)
    logger.setLevel(logging.WARNING)
    logger.propagate = False
    try:
        yield kept.buffer
    finally:
        logger.removeHandler(kept)
        logger.setLevel(level)
        logger.propagate = propagates
