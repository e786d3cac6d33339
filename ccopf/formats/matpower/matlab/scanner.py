"""A cursor over the text of a case file, with a bulk path for the rows of plain numbers that fill most of it."""

import io
import re

import numpy as np

from ccopf.arrays import Floats
from ccopf.errors import excerpt
from ccopf.formats.matpower.matlab.syntax import ScriptError

_BLANK = re.compile(r"(?:[^\S\n]++|\.\.\.[^\n]*+\n?|[%#][^\n]*+)*+")
_FENCE = re.compile(r"^[^\S\n]*+[%#]([{}])[^\S\n]*+$", re.MULTILINE)
_COMMENT = re.compile(r"%[^\n]*+")
# A few thousand rows at a time, so that one odd row sends only its neighbours to the general parser.
_PLAIN_LINES = re.compile(r"(?:[-+0-9.eEInf \t,]*+(?:;?[ \t]*+(?:%[^\n]*+)?\n|;|(?=\]))){1,2000}+")
_STRAY_COMMA = re.compile(r"(?:^|,)[ \t]*+,", re.MULTILINE)
# A quote straight after a value is a transpose.
_QUOTED = r"""'(?<![\w)\]}.'"]')(?:[^'\n]++|'')*+'|"(?:[^"\n]++|"")*+\""""
_TEXT = re.compile(rf"{_QUOTED}|%[^\n]*+|#[^\n]*+")
_TEXT_OR_CONTINUATION = re.compile(rf"{_TEXT.pattern}|\.\.\.[^\n]*+\n?")
_BULK_CHARACTERS = 200  # below this, the general parser is as quick


def blank_block_comments(text: str) -> str:
    """Empty the lines from %{ to %}, which may nest. The line numbers stay as they were."""
    if "%{" not in text and "#{" not in text:
        return text
    parts, depth, start = [], 0, 0
    for fence in _FENCE.finditer(text):
        if fence[1] == "{":
            if depth == 0:
                parts.append(text[start : fence.start()])
                start = fence.start()
            depth += 1
        elif depth > 0:
            depth -= 1
            if depth == 0:
                parts.append(re.sub(r"[^\n]", " ", text[start : fence.end()]))
                start = fence.end()
    if depth:
        raise ScriptError("this block comment is never closed; add a line with %}", start)
    return "".join(parts) + text[start:]


def code_only(text: str) -> str:
    """The text, as long as it was, with blanks for its comments and continuations, and quotes for its strings."""
    # A table is full of points, so a search for more than the text can hold is several times slower.
    if "..." in text:
        pattern = _TEXT_OR_CONTINUATION
    elif any(mark in text for mark in "'\"#"):
        pattern = _TEXT
    else:
        pattern = _COMMENT
    return pattern.sub(_blanked, text)


def _blanked(found: re.Match[str]) -> str:
    text = found[0]
    return ('"' if text[0] in "'\"" else " ") * len(text)


class Scanner:
    def __init__(self, text: str) -> None:
        self.text = text + "\n"
        self.at = 0
        self._bulk_from = 0

    def skip(self) -> bool:
        """Pass blanks, comments and continuations, and say whether there were any."""
        start = self.at
        self.match(_BLANK)
        return self.at > start

    def match(self, pattern: re.Pattern[str]) -> str:
        found = pattern.match(self.text, self.at)
        if found is None:
            return ""
        self.at = found.end()
        return found[0]

    def peek(self, length: int = 1) -> str:
        return self.text[self.at : self.at + length]

    def accept(self, symbol: str) -> bool:
        self.skip()
        found = self.text.startswith(symbol, self.at)
        self.at += len(symbol) * found
        return found

    def unexpected(self, wanted: str) -> ScriptError:
        rest = self.peek(60).partition("\n")[0].strip()
        found = excerpt(rest) if rest else "the end of the line" if self.peek(2)[1:] else "the end of the file"
        return ScriptError(f"expected {wanted} but found {found}; correct or remove it", self.at)

    def plain_rows(self) -> Floats | None:
        """The run of rows that starts here, if they hold only numbers and are of one length."""
        found = _PLAIN_LINES.match(self.text, self.at) if self.at >= self._bulk_from else None
        if found is None:
            self._bulk_from = max(self._bulk_from, self.text.find("\n", self.at))
            return None
        # Whatever fails here is left to the general parser, which can name the line, and is not tried again.
        self._bulk_from = found.end()
        body = _COMMENT.sub("", found[0]).replace(";", "\n")
        if "," in body:
            body = "" if _STRAY_COMMA.search(body) else body.replace(",", " ")
        if len(body) < _BULK_CHARACTERS or body.isspace():
            return None
        try:
            rows = np.loadtxt(io.StringIO(body), comments=None, ndmin=2)
        except ValueError:
            return None
        self.at = found.end()
        return rows
