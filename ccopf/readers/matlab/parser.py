"""Recursive descent from the text of a case file to its syntax tree."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ccopf.readers.matlab.scanner import Scanner, blank_block_comments
from ccopf.readers.matlab.syntax import (
    Assignment,
    Call,
    Conditional,
    Expression,
    Field,
    Literal,
    Matrix,
    Name,
    Operation,
    Program,
    Row,
    ScriptError,
    Statement,
)

MAX_NESTING = 50
MAX_TERMS = 4_000_000  # outside the rows of plain numbers
MAX_STATEMENTS = 500_000

_NUMBER_TEXT = r"(?:[0-9]++(?:\.(?![*/^']|\.\.)[0-9]*+)?|\.[0-9]++)(?:[eEdD][-+]?[0-9]++)?"
_STRING_TEXT = r"""'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+\""""
_NUMBER = re.compile(_NUMBER_TEXT)
_STRING = re.compile(_STRING_TEXT)
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]*+")
_OPERATOR = re.compile(r"\|\||&&|[<>=~!]=|\.[*/^]|[-+*/^:<>&|]")
_SEPARATORS = re.compile(r"(?:[\s;,]++|[%#][^\n]*+)*+")
_ROW_BREAKS = re.compile(r"(?:[\s;]++|[%#][^\n]*+)*+")
_PLAIN_CELL = re.compile(rf"(?:[\s;,]++|%[^\n]*+|{_STRING_TEXT}|-?{_NUMBER_TEXT})*+\}}")
_HEADER = re.compile(r"function\b(?:\s*+(\[[\w\s,.]*+\]|\w++)\s*+=)?\s*+[\w.-]++(?:[^\S\n]*+\([^)]*+\))?")

_LEVELS = ("||", "&&", "|", "&", "< <= > >= == ~= !=", ":", "+ -", "* / .* ./", "unary", "^ .^")
_PRECEDENCE = {operator: level for level, names in enumerate(_LEVELS) for operator in names.split()}
_CLOSERS = {"end", "endif", "endfunction", "else", "elseif", "function"}
_UNSUPPORTED = {"for", "parfor", "while", "do", "switch", "try", "global", "persistent", "unwind_protect"}


def parse(text: str) -> Program:
    return _Parser(blank_block_comments(text)).program()


class _Parser(Scanner):
    depth = 0
    terms = 0
    statements = 0

    def program(self) -> Program:
        self.match(_SEPARATORS)
        header = _HEADER.match(self.text, self.at)
        self.match(_HEADER)
        body, closer = self.block()
        if header and closer in ("end", "endfunction"):
            self.match(_SEPARATORS)
            closer = self.match(_NAME) or self.peek()
        # Later functions run only when called, and a call to one is refused.
        if closer not in ("", "function"):
            raise ScriptError(f"{closer!r} stands outside any function or if block; remove it", self.at)
        return Program(tuple(_NAME.findall(header[1] or "")) if header else (), body)

    def block(self) -> tuple[tuple[Statement, ...], str]:
        """Statements, and the keyword that ends them."""
        body: list[Statement] = []
        while True:
            self.match(_SEPARATORS)
            at = self.at
            word = self.match(_NAME)
            if word in _CLOSERS or at == len(self.text):
                return tuple(body), word
            if word in _UNSUPPORTED:
                raise ScriptError(f"{word!r} is not interpreted; write the case out with savecase", at)
            self.statements += 1
            if self.statements > MAX_STATEMENTS:
                raise ScriptError(f"over the limit of {MAX_STATEMENTS:,} statements; use plain tables", at)
            body.append(self.conditional(at) if word == "if" else self.assignment(at))

    def conditional(self, at: int) -> Conditional:
        arms, closer = [], "if"
        with self.nested():
            while closer in ("if", "elseif", "else"):
                condition = None if closer == "else" else self.expression()
                body, closer = self.block()
                arms.append((condition, body))
        if closer not in ("end", "endif"):
            raise ScriptError("this if block is never closed; add 'end'", at)
        return Conditional(tuple(arms), at)

    def assignment(self, at: int) -> Assignment:
        self.at = at
        value = self.expression()
        targets: tuple[Expression, ...] = ()
        if self.accept("="):
            targets = value.rows[0].items if isinstance(value, Matrix) and len(value.rows) == 1 else (value,)
            value = self.expression()
        self.skip()
        if self.peek() not in ";,\n":
            raise self.unexpected("the end of the statement")
        return Assignment(targets, value, at)

    @contextmanager
    def nested(self) -> Iterator[None]:
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise ScriptError(f"nested deeper than the limit of {MAX_NESTING}; simplify it", self.at)
        yield
        self.depth -= 1

    def expression(self, level: int = 0, in_matrix: bool = False) -> Expression:
        left = self.unary(level, in_matrix)
        for _ in range(4 * MAX_NESTING):
            start = self.at
            spaced = self.skip()
            operator = self.match(_OPERATOR)
            # Between brackets, "1 -2" is two numbers and "1 - 2" is one.
            is_sign = in_matrix and spaced and operator in ("+", "-") and not self.skip()
            if not operator or is_sign or _PRECEDENCE[operator] < level:
                self.at = start
                return left
            with self.nested():
                operands = [left, self.expression(_PRECEDENCE[operator] + 1, in_matrix)]
                if operator == ":" and self.follows(":"):
                    operands.append(self.expression(_PRECEDENCE[":"] + 1, in_matrix))
            left = Operation(operator, tuple(operands))
        raise ScriptError(f"over the limit of {4 * MAX_NESTING} operators in a row; simplify it", self.at)

    def follows(self, symbol: str) -> bool:
        """Like `accept`, but the blanks stay unread if the symbol is not there."""
        start = self.at
        if not (found := self.accept(symbol)):
            self.at = start
        return found

    def unary(self, level: int, in_matrix: bool) -> Expression:
        self.skip()
        sign = self.peek()
        if sign not in ("+", "-", "~", "!"):
            return self.postfix(self.primary(), in_matrix)
        self.at += 1
        if sign == "~" and self.peek() in ",]":  # an output that is not wanted
            return Name("~")
        with self.nested():
            return Operation(sign, (self.expression(max(level, _PRECEDENCE["unary"]), in_matrix),))

    def postfix(self, value: Expression, in_matrix: bool) -> Expression:
        for _ in range(MAX_NESTING):
            if not in_matrix:
                self.skip()
            symbol = self.peek()
            if symbol in ("(", "{"):
                self.at += 1
                arguments = self.arguments(")" if symbol == "(" else "}")
                value = Call(value, arguments)
            elif symbol == "'" or self.peek(2) == ".'":
                self.at += 1 if symbol == "'" else 2
                value = Operation("'", (value,))
            elif symbol == "." and _NAME.match(self.text, self.at + 1):
                self.at += 1
                value = Field(value, self.match(_NAME))
            else:
                return value
        raise ScriptError(f"nested deeper than the limit of {MAX_NESTING}; simplify it", self.at)

    def arguments(self, closer: str) -> tuple[Expression, ...]:
        found: list[Expression] = []
        with self.nested():
            while not self.accept(closer):
                if found and not self.accept(","):
                    raise self.unexpected(f"',' or {closer!r}")
                found.append(Name(":") if self.accept(":") else self.expression())
        return tuple(found)

    def primary(self) -> Expression:
        self.terms += 1
        if self.terms > MAX_TERMS:
            raise ScriptError(f"over the limit of {MAX_TERMS:,} terms; write plain numbers, a row a line", self.at)
        if number := self.match(_NUMBER):
            return Literal(np.array(float(number.lower().replace("d", "e")), ndmin=2))
        if name := self.match(_NAME):
            return Name(name)
        if string := self.match(_STRING):
            return Literal(string[1:-1].replace(2 * string[0], string[0]))
        opener = self.peek()
        if opener not in ("(", "[", "{"):
            raise self.unexpected("a value")
        self.at += 1
        with self.nested():
            if opener != "(":
                return self.matrix("]" if opener == "[" else "}")
            inner = self.expression()
            self.expect(")")
            return Operation("()", (inner,))

    def matrix(self, closer: str) -> Matrix:
        opened, is_cell = self.at - 1, closer == "}"
        rows: list[Row] = []
        if is_cell and self.match(_PLAIN_CELL):
            return Matrix((), is_cell)
        while True:
            self.match(_ROW_BREAKS)
            if self.accept(closer):
                return Matrix(tuple(rows), is_cell)
            at = self.at
            if at == len(self.text):
                raise ScriptError(f"this table has no closing {closer!r}; the file may be cut short", opened)
            plain = self.plain_rows()
            rows.append(Row(self.row(closer) if plain is None else (Literal(plain),), at))

    def row(self, closer: str) -> tuple[Expression, ...]:
        items = []
        while self.peek() not in ";\n" + closer:
            items.append(self.expression(in_matrix=True))
            spaced = self.skip()
            if self.accept(","):
                self.skip()
            elif self.peek() == "=":
                raise ScriptError(f"an assignment stands inside a table; close the table with {closer!r}", self.at)
            elif not spaced and self.peek() not in ";\n" + closer:
                raise self.unexpected("a space or a comma between values")
        return tuple(items)
