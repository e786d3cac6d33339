"""The functions that a file defines below its own statements. They are never run, but must not hide anything."""

import re

from ccopf.formats.matpower.matlab.scanner import code_only
from ccopf.formats.matpower.matlab.syntax import ScriptError

_STATEMENT = re.compile(r"[^\s;,][^\n;,]*+")
_OPENER = re.compile(r"(?:else\s++)?(?:function|if|for|parfor|while|switch|try|unwind_protect)\b")
_CLOSER = re.compile(r"end(?:function|if|for|while|switch|_try_catch|_unwind_protect)?\s*+")
_DEFINITION = re.compile(r"function\b(?:[^=\n(]*+=)?\s*+(\w++)")


def local_functions(text: str, start: int) -> frozenset[str]:
    """The names of the functions from `start` on. Statements between or after them would run, so are refused."""
    code = code_only(text[start:])
    names = set()
    depth = 0
    for statement in _STATEMENT.finditer(code):
        definition = _DEFINITION.match(code, statement.start())
        if definition:
            names.add(definition[1])
        if _CLOSER.fullmatch(statement[0]):
            depth = max(depth - 1, 0)
        elif depth == 0 and not definition:
            message = "statements that follow a local function are not interpreted; move the function to the end"
            raise ScriptError(message, start + statement.start())
        elif _OPENER.match(statement[0]):
            depth += 1
    return frozenset(names)
