"""Recursive descent from the text of a case file to its syntax tree."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ccopf.formats.matpower.matlab.limits import MAX_NESTING, MAX_TERMS, TOO_DEEP, TOO_MANY_TERMS, check_limits
from ccopf.formats.matpower.matlab.scanner import Scanner, blank_block_comments, code_only
from ccopf.formats.matpower.matlab.syntax import (
    Assignment,
    Call,
    Conditional,
    Content,
    Expression,
    Field,
    Literal,
    Matrix,
    Name,
    Operation,
    Row,
    Script,
    ScriptError,
    Statement,
)
from ccopf.formats.matpower.matlab.values import complex_result, unsure

_NUMBER_TEXT = r"(?:[0-9]++(?:\.(?![*/^']|\.\.)[0-9]*+)?|\.[0-9]++)(?:[eEdD][-+]?[0-9]++)?"
_STRING_TEXT = r"""'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+\""""
_NUMBER = re.compile(_NUMBER_TEXT)
_IMAGINARY = re.compile(r"[ijIJ]\b")
_INCREMENT = re.compile(r"(?:\+\+|--)[A-Za-z]")
_POWER = re.compile(r"\.?\^")
_TRANSPOSE = re.compile(r"\.?'")
_STRING = re.compile(_STRING_TEXT)
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]*+")
_OPERATOR = re.compile(r"\|\||&&|[<>=~!]=|\.[*/]|[-+*/:<>&|]")
_SEPARATORS = re.compile(r"(?:[\s;,]++|[%#][^\n]*+)*+")
_ROW_BREAKS = re.compile(r"(?:[\s;]++|[%#][^\n]*+)*+")
_PLAIN_CELL = re.compile(rf"(?:[\s;,]++|%[^\n]*+|{_STRING_TEXT}|-?{_NUMBER_TEXT})*+\}}")
_HEADER = re.compile(r"function\b(?:\s*+(\[[\w\s,.]*+\]|\w++)\s*+=)?\s*+[\w.-]++(?:[^\S\n]*+\([^)]*+\))?")
_STATEMENT = re.compile(r"[^\s;,][^\n;,]*+")
_BLOCK_START = re.compile(r"(?:else\s++)?(?:function|if|for|parfor|while|switch|try|unwind_protect)\b")
_BLOCK_END = re.compile(r"end(?:function|if|for|while|switch|_try_catch|_unwind_protect)?\s*+")
_DEFINITION = re.compile(r"function\b(?:[^=\n(]*+=)?\s*+(\w++)")

_LEVELS = ("||", "&&", "|", "&", "< <= > >= == ~= !=", ":", "+ -", "* / .* ./")
_PRECEDENCE = {operator: level for level, names in enumerate(_LEVELS) for operator in names.split()}
_CLOSERS = {"end", "endif", "endfunction", "else", "elseif", "function"}
_UNSUPPORTED = {"for", "parfor", "while", "do", "switch", "try", "global", "persistent", "unwind_protect"}


def parse(text: str) -> Script:
    text = blank_block_comments(text)
    check_limits(text)
    return _Parser(text).program()


def _local_functions(text: str, start: int) -> frozenset[str]:
    """The names of the functions from `start` on, which never run. Statements among them would, so are refused."""
    code = code_only(text[start:])
    names = set()
    depth = 0
    for statement in _STATEMENT.finditer(code):
        definition = _DEFINITION.match(code, statement.start())
        if definition:
            names.add(definition[1])
        if _BLOCK_END.fullmatch(statement[0]):
            depth = max(depth - 1, 0)
        elif depth == 0 and not definition:
            message = "statements that follow a local function are not interpreted; move the function to the end"
            raise ScriptError(message, start + statement.start())
        elif _BLOCK_START.match(statement[0]):
            depth += 1
    return frozenset(names)


class _Parser(Scanner):
    depth = 0
    terms = 0

    def program(self) -> Script:
        self.match(_SEPARATORS)
        header = _HEADER.match(self.text, self.at)
        self.match(_HEADER)
        body, closer = self.block()
        if header and closer in ("end", "endfunction"):
            self.match(_SEPARATORS)
            closer = self.match(_NAME) or self.peek()
        if closer not in ("", "function"):
            raise ScriptError(f"{closer!r} stands outside any function or if block; remove it", self.at)
        later = _local_functions(self.text, self.at - len(closer)) if closer else frozenset()
        outputs = tuple(_NAME.findall(header[1] or "")) if header else ()
        return Script(outputs, body, later)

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
            raise ScriptError(TOO_DEEP, self.at)
        yield
        self.depth -= 1

    def expression(self, level: int = 0, in_matrix: bool = False) -> Expression:
        left = self.unary(in_matrix)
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

    def unary(self, in_matrix: bool, is_exponent: bool = False) -> Expression:
        self.skip()
        sign = self.peek()
        if sign not in ("+", "-", "~", "!"):
            value = self.indexed(self.primary(), in_matrix)
            return value if is_exponent else self.powers(value, in_matrix)
        if self.match(_INCREMENT):
            raise self.here(unsure("++ or -- before a name, which Octave takes for a step of 1", "write it out"))
        self.at += 1
        if sign == "~" and self.peek() in ",]":  # an output that is not wanted
            return Name("~")
        with self.nested():
            return Operation(sign, (self.unary(in_matrix, is_exponent),))

    def powers(self, value: Expression, in_matrix: bool) -> Expression:
        """Powers and transposes bind alike, from left to right: a.^b' is (a.^b)'."""
        has_signed_exponent = False
        for _ in range(MAX_NESTING):
            start = self.at
            starts_text = self.skip() and in_matrix and self.peek() == "'"
            operator = "" if starts_text else self.match(_TRANSPOSE) or self.match(_POWER)
            if not operator:
                self.at = start
                return value
            if has_signed_exponent:
                raise self.here(unsure(f"{operator} after an exponent with a sign", "add parentheses"))
            if operator.endswith("'"):
                value = self.indexed(Operation("'", (value,)), in_matrix)
                continue
            self.skip()
            has_signed_exponent = self.peek() in "+-~!"
            value = Operation(operator, (value, self.unary(in_matrix, is_exponent=True)))
        raise ScriptError(TOO_DEEP, self.at)

    def indexed(self, value: Expression, in_matrix: bool) -> Expression:
        """The value with the indices and fields that follow it."""
        for _ in range(MAX_NESTING):
            if not in_matrix:
                self.skip()
            symbol = self.peek()
            if symbol == "(":
                self.at += 1
                value = Call(value, self.arguments(")"))
            elif symbol == "{":
                self.at += 1
                self.arguments("}")
                value = Content(value)
            elif symbol == "." and _NAME.match(self.text, self.at + 1):
                self.at += 1
                value = Field(value, self.match(_NAME))
            else:
                return value
        raise ScriptError(TOO_DEEP, self.at)

    def here(self, error: ScriptError) -> ScriptError:
        return ScriptError(str(error), self.at)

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
            raise ScriptError(TOO_MANY_TERMS, self.at)
        if number := self.match(_NUMBER):
            if unit := self.match(_IMAGINARY):
                raise self.here(complex_result(number[:20] + unit))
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
            if not self.accept(")"):
                raise self.unexpected("')'")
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
