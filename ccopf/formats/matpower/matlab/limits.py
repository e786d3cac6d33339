"""The limits on a .m file's size. They are counted in bulk, as the parser would take far longer to reach them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ccopf.arrays import Bools
from ccopf.formats.matpower.matlab.scanner import code_only
from ccopf.formats.matpower.matlab.syntax import ScriptError
from ccopf.formats.matpower.table import MAX_ROWS

MAX_NESTING = 50
MAX_STATEMENTS = 500_000
MAX_ELEMENTS = 20_000_000  # of one array
MAX_TERMS = 4_000_000  # names and numbers outside the rows of plain numbers

TOO_DEEP = f"nested deeper than the limit of {MAX_NESTING}; simplify it"
TOO_MANY_TERMS = f"over the limit of {MAX_TERMS:,} terms; write plain numbers, a row a line"

_Bytes = NDArray[np.uint8]
_PIECE = 2**18  # characters counted at a time
_NO_STATEMENT = re.compile(r"(?:end|endif|endfunction|else|elseif|function)\b")
_BETWEEN_WORDS = re.compile(r"[\s,;]")
_CASE_TABLE = re.compile(r"\b(bus|gen|branch|gencost)\s*=\s*\[\Z")

# The classes of characters, in an order that lets one comparison test for several.
_BLANK, _COMMA, _BREAK, _OPEN, _CLOSE, _SIGN, _QUOTE, _OPERATOR, _LETTER, _DIGIT = range(10)
_MEMBERS = {
    _BLANK: b" \t\f\v?",  # ? stands for all that is not ASCII
    _COMMA: b",",
    _BREAK: b";\n",
    _OPEN: b"([{",
    _CLOSE: b")]}",
    _SIGN: b"+-",
    _QUOTE: b'"',
    _OPERATOR: b"*/\\^<>=~!&|:'@",
    _DIGIT: b"0123456789.eEInf",  # all that a plain number is made of, with Inf
}
_CLASS_OF = bytes(next((kind for kind, members in _MEMBERS.items() if byte in members), _LETTER) for byte in range(256))


@dataclass
class _ScanCounts:
    depth: int = 0  # of brackets
    statements: int = 0
    terms: int = 0
    last: int = _BREAK  # the class of the last character that was not blank
    # Of the outermost bracket, while it is open:
    opened: int = 0
    rows: int = 0
    numbers: int = 0


def check_limits(text: str) -> None:
    tally = _ScanCounts()
    for start, piece in _pieces(text):
        _count(tally, text, start, piece)


def _pieces(text: str) -> Iterator[tuple[int, str]]:
    """Runs of whole lines, so that no comment or string is cut in two."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + _PIECE) + 1 or len(text)
        code = code_only(text[start:end])
        at = 0
        while at < len(code):  # a very long line can be cut anywhere between words, now that it is only code
            cut = _BETWEEN_WORDS.search(code, at + 2 * _PIECE)
            stop = cut.end() if cut else len(code)
            yield start + at, code[at:stop]
            at = stop
        start = end


def _count(tally: _ScanCounts, text: str, start: int, piece: str) -> None:
    characters = piece.encode("ascii", "replace")
    kind = np.frombuffer(characters.translate(_CLASS_OF), np.uint8)
    begins_word = _word_starts(kind, np.frombuffer(characters, np.uint8))

    # From here on, only the first character of each word counts, with the punctuation.
    at = np.flatnonzero(begins_word | ((kind > _BLANK) & (kind < _LETTER)))
    if not at.size:
        return
    is_word = begins_word[at]
    is_plain = not ((kind == _LETTER) | (kind == _OPERATOR)).any()
    kind = kind[at]
    before = np.concatenate([np.array([tally.last], np.uint8), kind[:-1]])
    tally.last = int(kind[-1])
    at += start
    begins_row = (kind > _BREAK) & (kind != _CLOSE) & ((before == _BREAK) | (before == _OPEN))

    if tally.depth and is_plain and not ((kind == _OPEN) | (kind == _CLOSE)).any():  # the inside of a table
        _add_to_table(tally, text, begins_row, is_word)
        return

    step = (kind == _OPEN).astype(np.int32) - (kind == _CLOSE)
    depth = tally.depth + np.cumsum(step) - step  # before each character
    if (depth + step).max() > MAX_NESTING:
        raise ScriptError(TOO_DEEP, int(at[np.argmax(depth + step > MAX_NESTING)]))

    statements = at[(depth == 0) & (kind > _BREAK) & (before <= _BREAK)]
    keywords = [start + found.start() for found in _NO_STATEMENT.finditer(piece)]
    statements = statements[~np.isin(statements, keywords)]
    if tally.statements + len(statements) > MAX_STATEMENTS:
        message = f"over the limit of {MAX_STATEMENTS:,} statements; use plain tables"
        raise ScriptError(message, int(statements[MAX_STATEMENTS - tally.statements]))
    tally.statements += len(statements)

    terms = at[is_word & ((depth == 0) | _in_formula(kind))]
    if tally.terms + len(terms) > MAX_TERMS:
        raise ScriptError(TOO_MANY_TERMS, int(terms[MAX_TERMS - tally.terms]))
    tally.terms += len(terms)

    # A table that lies within one piece is far under the limits, so only those that cross its ends are counted.
    outside = np.flatnonzero(depth == 0)
    head = slice(0, outside[0] if outside.size else None)
    _add_to_table(tally, text, begins_row[head] & (depth[head] == 1), is_word[head])
    if outside.size:
        tail = slice(outside[-1] + 1, None)
        tally.opened, tally.rows, tally.numbers = int(at[outside[-1]]), 0, 0
        _add_to_table(tally, text, begins_row[tail] & (depth[tail] == 1), is_word[tail])
    tally.depth = int(depth[-1] + step[-1])


def _word_starts(kind: _Bytes, characters: _Bytes) -> Bools:
    """Where a name or a number begins."""
    in_word = kind >= _LETTER
    after_e = (characters[:-1] == ord("e")) | (characters[:-1] == ord("E"))
    in_word[1:] |= after_e & (kind[1:] == _SIGN)  # as in 1e-5
    starts = in_word.copy()
    starts[1:] &= ~in_word[:-1]
    return starts


def _in_formula(kind: _Bytes) -> Bools:
    """Whether each character stands in a row that holds a name or an operator."""
    row = np.cumsum((kind >= _BREAK) & (kind <= _CLOSE))
    has_formula = np.zeros(row[-1] + 1, dtype=bool)
    has_formula[row[(kind == _LETTER) | (kind == _OPERATOR)]] = True
    return has_formula[row]


def _add_to_table(tally: _ScanCounts, text: str, begins_row: Bools, is_word: Bools) -> None:
    tally.rows += int(np.count_nonzero(begins_row))
    tally.numbers += int(np.count_nonzero(is_word))
    if tally.numbers > MAX_ELEMENTS:
        raise ScriptError(f"this array is over the limit of {MAX_ELEMENTS:,} numbers; check its size", tally.opened)
    if tally.rows > MAX_ROWS and (table := _CASE_TABLE.search(text, max(tally.opened - 80, 0), tally.opened + 1)):
        raise ScriptError(f"{table[1]} is over the limit of {MAX_ROWS:,} rows; reduce the grid", tally.opened)
