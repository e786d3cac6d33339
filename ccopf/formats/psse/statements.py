"""What PSS/E's side files share: lines of words, in blocks that END closes, which name equipment by its buses."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ccopf.errors import InputError, excerpt
from ccopf.files import decode, read_bytes
from ccopf.formats.psse.raw import MAX_LINE_LENGTH, MAX_LINES, split_fields
from ccopf.network.identifiers import Identifiers

BUS = r"(\d{1,9})"
# FROM BUS 1 TO BUS 2 [TO BUS 3] [CIRCUIT 1], or just 1 2 [1].
BRANCH = (
    rf"(?:(?:BRANCH|LINE) )?(?:FROM )?(?:BUS )?{BUS} (?:TO )?(?:BUS )?{BUS}"
    rf"(?: TO (?:BUS )?{BUS})?(?: (?:(?:CIRCUITS?|CKT) )?(?!CIRCUIT$|CKT$)(\S{{1,3}}))?"
)
_COMMENT = re.compile(r"\s*(?:COM\b|[/!#@]|$)", re.IGNORECASE)


@dataclass(frozen=True)
class Statement:
    source: str
    line: int
    words: tuple[str, ...]  # without their quotes

    def match(self, pattern: str) -> re.Match[str] | None:
        """Of the whole statement, in any letter case, with one blank between its words."""
        return re.fullmatch(pattern, " ".join(self.words), re.IGNORECASE | re.ASCII)

    def error(self, fault: str) -> InputError:
        return InputError(f"{self.source}, line {self.line}: {fault}")

    def __str__(self) -> str:
        return f"line {self.line}, {excerpt(' '.join(self.words))}"


def read_statements(source: Any) -> list[Statement]:
    """Every line but the comments."""
    path = Path(source).expanduser()
    name, lines = os.fspath(source), decode(read_bytes(path), path).split("\n", MAX_LINES)
    found = []
    for number, text in enumerate(lines, 1):
        if len(text) > MAX_LINE_LENGTH or number > MAX_LINES:
            limits = f"{MAX_LINES:,} lines of {MAX_LINE_LENGTH:,} characters"
            raise InputError(f"{name}, line {number}: the file passes the limit of {limits}; check the file")
        try:
            fields = [] if _COMMENT.match(text) else split_fields(text)
        except ValueError as error:
            raise InputError(f"{name}, line {number}: {error}; close it") from None
        if fields:
            found.append(Statement(name, number, tuple(word.strip() for word, _, _ in fields)))
    if not found:
        raise InputError(f"{name} holds only comments; check that it is the right file")
    return found


def blocks(
    statements: Sequence[Statement], opener: str, nested: str = "(?!)"
) -> Iterator[tuple[Statement, list[Statement]]]:
    """Each statement outside a block, with those up to its END if it fits `opener`. A block may hold `nested` ones.

    The file's own END is passed over, so files that were joined end to end are read whole.
    """
    rest = iter(statements)
    for head in rest:
        body, depth = [], int(bool(head.match(opener)))
        while depth:
            statement = next(rest, None)
            if statement is None:
                raise head.error("the file ends before this block's END, so it is cut off; get the whole file")
            if statement.match(nested):
                depth += 1
            elif statement.match(opener):
                raise statement.error(f"the block of line {head.line} has no END yet; add one")
            elif statement.match("END"):
                depth -= 1
            if depth:
                body.append(statement)
        if not head.match("END"):
            yield head, body


def doubts_of_end(statements: Sequence[Statement], last_block: tuple[Statement, list[Statement]]) -> list[str]:
    """A whole file ends with an END of its own, after that of its last block."""
    head, body = last_block
    ends = [statement for statement in statements[-2:] if statement.line > (body or [head])[-1].line]
    if len(ends) > bool(body):
        return []
    return [f"it ends at line {statements[-1].line} with no END of its own; check that it is not cut off"]


def branch_row(found: re.Match[str], ids: Identifiers) -> int | None:
    """For a match of `BRANCH`. An omitted circuit is 1, or else the only one."""
    start, end, third, circuit = found.groups()
    for wanted in [circuit] if circuit else ["1", None]:
        if len(rows := ids.branches(int(start), int(end), wanted, int(third) if third else None)) == 1:
            return rows[0]
    return None


def counted(what: str, items: Sequence[object]) -> list[str]:
    """A warning that counts these and names the first few, or none."""
    more = "; …" if len(items) > 3 else ""
    return [f"{len(items):,} {what}: {'; '.join(map(str, items[:3]))}{more}"] if items else []
