"""Names the kind of a file that was given as a case but is not one, and says how to get a case from it."""

import io
import re
import zipfile
from dataclasses import dataclass
from pathlib import Path

from ccopf.errors import InputError

HEAD_CHARACTERS = 50_000  # a file shows what it is within these

_SAVE_AS_CASE = "export it from its program as a MATPOWER case (.m)"
_WRONG_FILE = "check that it is the right file"
_TABLE = "a case is a MATPOWER .m or .mat file, or a pandapower .json; tables are for farms, errors and the like"
_UNPACK = "unpack it, and give the case that it holds"
_SAVE_V7 = "load it there, and save it again with save('case.mat', '-v7', 'mpc')"
_DOWNLOAD = "download the raw file itself"


@dataclass(frozen=True)
class OtherFile:
    name: str
    cure: str

    def refusal(self, path: Path) -> InputError:
        return InputError(f"{path} looks like {self.name}, which ccopf does not read as a case; {self.cure}")


_PSSE = OtherFile("a PSS/E file", "save the power flow data as RAW or RAWX, in a file whose name ends in .raw or .rawx")
_PYTHON = OtherFile(
    "Python code",
    "run it yourself, and pass its PYPOWER dict or pandapower network to ccopf.solve, "
    "or save that with scipy.io.savemat or pandapower.to_json",
)
_PICKLE = OtherFile("a Python pickle", "load it yourself, and save the network with pandapower.to_json")
_POWERWORLD = OtherFile("a PowerWorld file", _SAVE_AS_CASE)
_POWERFACTORY = OtherFile("a PowerFactory file", "convert it with pandapower, and save it with pandapower.to_json")
_CIM = OtherFile("one file of a CIM/XML (CGMES) model", "give the folder or the .zip that holds all its files")
_SPREADSHEET = OtherFile("a spreadsheet", _TABLE)
_ZIP = OtherFile("a zip archive", _UNPACK)
_IEEE = OtherFile("an IEEE Common Data Format file", "convert it with MATPOWER's cdf2mpc")
_BINARY = OtherFile("a binary file", _WRONG_FILE)

# How a binary file begins.
_SIGNATURES = (
    (rb"MATLAB 7\.3", OtherFile("a MATLAB v7.3 (HDF5) file", _SAVE_V7)),
    (rb"Octave-1-[LB]", OtherFile("a file in Octave's own binary format", _SAVE_V7)),
    (rb"\x89HDF|CDF[\x01\x02]", OtherFile("an HDF5 or netCDF file", _SAVE_AS_CASE)),
    (rb"\x1f\x8b", OtherFile("a gzip archive", _UNPACK)),
    (rb"BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|.{257}ustar[\0 ]", OtherFile("an archive", _UNPACK)),
    (rb"\xd0\xcf\x11\xe0", OtherFile("an old Excel spreadsheet or other Office file", _TABLE)),
    (rb"PAR1\x15", OtherFile("a Parquet table", _TABLE)),
    (rb"\x80[\x02-\x05]", _PICKLE),
    (rb"\x93NUMPY", OtherFile("a NumPy array", "save the case's tables with scipy.io.savemat")),
    (rb"SQLite format 3", OtherFile("an SQLite database", _SAVE_AS_CASE)),
    (rb"%PDF-\d", OtherFile("a PDF document", _WRONG_FILE)),
    (rb"\x89PNG|\xff\xd8\xff|GIF8[79]a", OtherFile("a picture", _WRONG_FILE)),
    (rb"FuP_pHyS", _PSSE),
)

# A part that only this kind of zip file holds.
_ZIP_PARTS = (
    ("xl/", _SPREADSHEET),
    ("content.xml", OtherFile("an OpenDocument spreadsheet or text", _TABLE)),
    ("word/", OtherFile("a Word document", "save the case as plain text, in a .m file")),
    ("matlab/document.xml", OtherFile("a MATLAB live script", "save it in MATLAB as a plain .m file")),
)

# What a text holds. These are tried first, since some of them could pass for MATLAB.
_SURE_MARKS = (
    (r"\A# Created by Octave.*\n# name: ", OtherFile("a file in Octave's own text format", _SAVE_V7)),
    (r"\Aversion https://git-lfs", OtherFile("a Git LFS pointer", _DOWNLOAD)),
    (r"\A\{\\rtf", OtherFile("a rich text (RTF) document", "save it as plain text")),
    (r"(?i)\A\s*+(<!doctype html|<html)", OtherFile("a web page (HTML)", _DOWNLOAD)),
    (r"(?s)\A\s*+<.*?(iec\.ch/TC57|<cim:)", _CIM),
    (r"(?s)\A\s*+<.*?/schema/iidm/", OtherFile("a PowSyBl network", "end its name in .xiidm")),
    (r"\A\s*+<[?!\w]", OtherFile("an XML file", _SAVE_AS_CASE)),
    (r'\A\s*+\{\s*+"cells"\s*+:', OtherFile("a Jupyter notebook", _PYTHON.cure)),
    (r'\A\s*+\{\s*+"network"\s*+:\s*+\{\s*+"caseid"', _PSSE),
    (r"\A#!.*python|^def \w++\(.*\).*:|^from [\w.]++ import |^import (numpy|pandas|pandapower|pypsa|pypower)", _PYTHON),
)
# These are tried only on a text that does not begin like MATLAB.
_OTHER_MARKS = (
    (r"(?i)\A\s*+@!|\A\s*+[01] *+, *+\d[\d.]*+ *+[,/].*PSS|^ *+0 *+/ *+end of \w++ data", _PSSE),
    (r"\A\s*+[01] *+, *+\d++\.\d++ *+(, *+[23]\d *+,|/)", _PSSE),
    (r"(?i)^(DATA *+\w*+ *+\( *+\w++ *+, *+\[|Bus *+\( *+(Number|BusNum))", _POWERWORLD),
    (r"^\$\$General", _POWERFACTORY),
    (r"^BUS DATA FOLLOWS", _IEEE),
    (r"(?i)^bus data *+\[", OtherFile("a PSLF file", _SAVE_AS_CASE)),
    (r"(?i)^new (object=)?circuit\.", OtherFile("an OpenDSS script", _SAVE_AS_CASE)),
    (r"^import \w", _PYTHON),
    (r'\A\s*+(\{\s*+"|\[\s*+\{)', OtherFile("JSON", "if it is a pandapower network, end its name in .json")),
)
_SUFFIXES = {
    **dict.fromkeys((".raw", ".rawx", ".sav", ".dyr", ".con"), _PSSE),
    **dict.fromkeys((".pwb", ".pwd", ".aux"), _POWERWORLD),
    **dict.fromkeys((".pfd", ".dgs"), _POWERFACTORY),
    **dict.fromkeys((".p", ".pkl", ".pickle"), _PICKLE),
    ".py": _PYTHON,
    ".cdf": _IEEE,
    ".ucte": OtherFile("a UCTE file", "end its name in .uct"),
}

_MATLAB_START = re.compile(r"function\b|define_constants\b|if\b|\[\w|[\w.]++ *+[=(]")
_FIRST_CODE = re.compile(r"^[ \t]*+([^%#\s].*)", re.MULTILINE)
_POWERMODELS = re.compile(r'"(per_unit|source_type|br_x|bus_i|gen_bus)"\s*+:')


def is_mat_file(data: bytes, path: Path) -> bool:
    return path.suffix.lower() == ".mat" or data.startswith(b"MATLAB ")


def is_matlab_text(data: bytes) -> bool:
    return re.match(rb"\s*+(%|function\b|mpc\.)", data) is not None


def refuse_other_binary(data: bytes, path: Path) -> None:
    """Raise if the file is binary, unless it may be a .mat file that SciPy reads."""
    if data.startswith(b"PK\x03\x04"):
        raise _zip_format(data).refusal(path)
    for signature, found in _SIGNATURES:
        if re.match(signature, data, re.DOTALL):
            raise found.refusal(path)
    if not is_mat_file(data, path) and _is_binary(data[:2000]):
        raise _SUFFIXES.get(path.suffix.lower(), _BINARY).refusal(path)


def refuse_other_text(text: str, path: Path) -> None:
    """Raise if the text is in a known language other than MATLAB's."""
    head = text[:HEAD_CHARACTERS]
    # A block comment may hold anything, such as the script that made the case.
    head = re.sub(r"(?ms)^[ \t]*+%\{[ \t]*+$.*?(^[ \t]*+%\}|\Z)", "", head)
    _refuse_marked(head, _SURE_MARKS, path)
    code = _FIRST_CODE.findall(head)
    if not code or (path.suffix.lower() == ".m" and _MATLAB_START.match(code[0])):
        return
    _refuse_marked(head, _OTHER_MARKS, path)
    if path.suffix.lower() in _SUFFIXES and not code[0].startswith(("function", "mpc.")):
        raise _SUFFIXES[path.suffix.lower()].refusal(path)
    if _is_delimited(code[:20]):
        raise OtherFile("a table (CSV or the like)", _TABLE).refusal(path)


def refuse_other_json(text: str, path: Path) -> None:
    """Raise if a .json file is plainly something other than a pandapower network."""
    head = text[:HEAD_CHARACTERS]
    if "pandapower" in head or "DataFrame" in head:
        return
    _refuse_marked(head, _SURE_MARKS, path)
    if _POWERMODELS.search(head):
        raise OtherFile("a PowerModels network", "write it out with PowerModels' export_matpower").refusal(path)


def _refuse_marked(head: str, marks: tuple[tuple[str, OtherFile], ...], path: Path) -> None:
    for mark, found in marks:
        if re.search(mark, head, re.MULTILINE):
            raise found.refusal(path)


def _is_binary(head: bytes) -> bool:
    """Text has no control characters in number. Zero bytes prove nothing, since UTF-16 is full of them."""
    if head.startswith((b"\xff\xfe", b"\xfe\xff")):
        return False
    controls = sum(0 < byte < 9 or 14 <= byte < 26 for byte in head)
    return controls > max(2, len(head) // 50) or not head.strip(b"\0")


def _is_delimited(lines: list[str]) -> bool:
    """Whether the lines are rows of cells, with nothing of a program about them."""
    if any("=" in line or line.startswith("function") for line in lines):
        return False
    rows = [line for line in lines if re.search(r"\S *+[,;\t|] *+\S|\d ++[-\d]", line)]
    return 2 * len(rows) > len(lines)


def _zip_format(data: bytes) -> OtherFile:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            names = archive.namelist()
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        return _ZIP
    return next((found for part, found in _ZIP_PARTS if any(name.startswith(part) for name in names)), _ZIP)
