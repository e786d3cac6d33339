"""Works out the variables that a case file leaves behind."""

import math
from collections.abc import Sequence

import numpy as np

from ccopf.formats.matpower.matlab import indexing, values
from ccopf.formats.matpower.matlab.indexing import Subscript
from ccopf.formats.matpower.matlab.library import FUNCTIONS, INDEX_FUNCTIONS, SLOW_FUNCTIONS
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
    Script,
    ScriptError,
    Statement,
)
from ccopf.formats.matpower.matlab.values import Opaque, Value

MAX_WORK = 200_000_000  # numbers computed or copied in all, which bounds both time and memory
SLOW_WORK = 8  # what a power, a sine or the like counts as
INDEX_WORK = 3  # and each entry of an index
MAX_STRUCT_DEPTH = 20


def interpret(program: Script) -> dict[str, Value]:
    interpreter = _Interpreter(program.local_functions)
    # A NaN that reaches a table is refused there. Division by zero is Inf, as in MATLAB.
    with np.errstate(all="ignore"):
        interpreter.run(program.body)
    return interpreter.variables


class _Interpreter:
    def __init__(self, local_functions: frozenset[str]) -> None:
        self.local_functions = local_functions
        self.in_condition = False
        self.variables: dict[str, Value] = {}
        self.ends: list[int] = []  # what `end` means in each index being read
        self.work = 0

    def run(self, body: Sequence[Statement]) -> bool:
        """Run the statements, and say whether one of them was `return`."""
        for statement in body:
            try:
                if self.execute(statement):
                    return True
            except ScriptError as error:
                raise ScriptError(str(error), statement.at if error.at is None else error.at) from None
            except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
                message = "the sizes or arguments in this statement do not fit together; correct it"
                raise ScriptError(message, statement.at) from None
        return False

    def execute(self, statement: Statement) -> bool:
        match statement:
            case Conditional(arms):
                return self.run(next((body for condition, body in arms if self.holds(condition)), ()))
            case Assignment((), Name("return")):
                return True
            case Assignment((), Name(name) | Call(Name(name), ())) if name == "define_constants":
                self.check_not_local(name)
                for columns in INDEX_FUNCTIONS.values():
                    self.variables.update({name: values.scalar(column) for name, column in columns.items()})
            case Assignment(targets, Name(name) | Call(Name(name), ())) if self.gives_columns(name):
                numbers = list(INDEX_FUNCTIONS[name].values())[: len(targets)]
                for target, number in zip(targets, numbers, strict=True):
                    self.assign(target, values.scalar(number))
            case Assignment((), value):
                self.evaluate(value)
                self.variables.pop("ans", None)  # MATLAB may have overwritten it
            case Assignment((Call(owner, arguments),), Matrix((), False)):
                array = self.evaluate(owner)
                if not isinstance(array, Opaque):
                    array = values.numeric(array)
                    self.assign(owner, indexing.delete(array, self.subscripts(array, arguments)))
            case Assignment((target,), value):
                self.assign(target, self.evaluate(value))
            case _:
                raise ScriptError("several outputs come only from idx_bus and its like; assign them one by one")
        return False

    def gives_columns(self, name: str) -> bool:
        """Whether this name means idx_bus or one of its like."""
        return name in INDEX_FUNCTIONS and name not in self.variables and name not in self.local_functions

    def check_not_local(self, name: str) -> None:
        if name in self.local_functions:
            raise ScriptError(f"the file's own function {name!r} is not interpreted; write the case out with savecase")

    def holds(self, condition: Expression | None) -> bool:
        if condition is None:
            return True
        self.in_condition = True
        mask = values.truth(self.evaluate(condition))
        self.in_condition = False
        return bool(mask.size and mask.all())

    def is_true(self, operand: Expression) -> bool:
        """One side of && or ||."""
        mask = values.truth(self.evaluate(operand))
        if mask.size != 1:
            raise ScriptError("&& and || need one value on each side; use any(...), all(...) or isempty(...)")
        return bool(mask.item())

    def spend(self, amount: int) -> None:
        self.work += amount
        if self.work > MAX_WORK:
            raise ScriptError(f"the file computes over the limit of {MAX_WORK:,} numbers; use plain tables")

    def copy(self, value: Value, depth: int = 0) -> Value:
        """MATLAB assigns by value."""
        if isinstance(value, dict):
            if depth > MAX_STRUCT_DEPTH:
                raise ScriptError(f"structs are nested deeper than the limit of {MAX_STRUCT_DEPTH}; flatten them")
            self.spend(200 * (1 + len(value)))
            return {name: self.copy(item, depth + 1) for name, item in value.items()}
        if isinstance(value, np.ndarray):
            self.spend(value.size)
            return value.copy()
        return value

    def slot(self, target: Expression) -> tuple[dict[str, Value], str]:
        """The struct and the key that an assignment to this target writes."""
        if isinstance(target, Name):
            return self.variables, target.name
        if isinstance(target, Field):
            holder, key = self.slot(target.owner)
            owner = holder.get(key)
            if owner is None or (isinstance(owner, np.ndarray) and not owner.size):
                owner = holder[key] = {}
            if isinstance(owner, dict):
                return owner, target.name
        raise ScriptError("only a variable, a field or part of a table can be assigned to; correct the statement")

    def assign(self, target: Expression, value: Value) -> None:
        if isinstance(target, Call):
            self.assign_part(target, value)
            return
        if isinstance(target, Content):
            target, value = target.owner, Opaque()
        value = self.copy(value)
        holder, key = self.slot(target)
        holder[key] = value

    def assign_part(self, target: Call, value: Value) -> None:
        holder, key = self.slot(target.target)
        array = holder.get(key, np.zeros((0, 0), value.dtype)) if isinstance(value, np.ndarray) else None
        if not isinstance(value, np.ndarray) or not isinstance(array, np.ndarray):
            holder[key] = Opaque()
            return
        subscripts = self.subscripts(array, target.arguments)
        holder[key] = stored = indexing.store(array, subscripts, value)
        spans = stored.shape if len(subscripts) == 2 else (stored.size,)
        written = math.prod(
            span if index is None else index.size for index, span in zip(subscripts, spans, strict=True)
        )
        self.spend(written if stored is array else written + stored.size)

    def subscripts(self, array: values.Array, arguments: Sequence[Expression]) -> list[Subscript]:
        found: list[Subscript] = []
        for axis, argument in enumerate(arguments):
            self.ends.append(array.size if len(arguments) == 1 else array.shape[min(axis, 1)])
            is_colon = argument == Name(":")
            found.append(None if is_colon else values.numeric(self.counted(self.evaluate(argument), INDEX_WORK)))
            self.ends.pop()
        return found

    def evaluate(self, node: Expression) -> Value:
        match node:
            case Literal(value):
                return value
            case Name("end") if self.ends:
                return values.scalar(self.ends[-1])
            case Name(name):
                return self.variables[name] if name in self.variables else self.call(name, ())
            case Call(Name(name), arguments) if name not in self.variables:
                return self.call(name, arguments)
            case Call(target, arguments):
                array = self.evaluate(target)
                if not isinstance(array, np.ndarray):
                    return Opaque()
                self.spend(array.size * (len(arguments) == 1))
                return self.counted(indexing.select(array, self.subscripts(array, arguments)))
            case Content():
                return Opaque()
            case Field(owner, name):
                struct = self.evaluate(owner)
                if not isinstance(struct, dict) or name not in struct:
                    raise ScriptError(f"the field {name!r} is used before it is set; correct the statement")
                return struct[name]
            case Operation("&&", (left, right)):
                return values.scalar(self.is_true(left) and self.is_true(right))
            case Operation("||", (left, right)):
                return values.scalar(self.is_true(left) or self.is_true(right))
            case Operation(operator, operands):
                return self.operate(operator, [self.evaluate(item) for item in operands])
            case Matrix():
                return self.counted(self.matrix(node))
        raise AssertionError(node)

    def operate(self, operator: str, operands: Sequence[Value]) -> Value:
        if operator == "|" and self.in_condition:
            left, right = map(values.numeric, operands)
            # In a condition, MATLAB skips the right side of | once the left side has decided.
            if left.size and left.all() and not right.size:
                raise values.unsure("| before an empty array in a condition", "use || and isempty")
        return self.counted(values.operate(operator, operands), SLOW_WORK if operator == ".^" else 1)

    def counted(self, value: Value, weight: int = 1) -> Value:
        self.spend(weight * value.size if isinstance(value, np.ndarray) else 1)
        return value

    def call(self, name: str, arguments: Sequence[Expression]) -> Value:
        self.check_not_local(name)
        if name in ("i", "j"):
            raise values.complex_result(f"{name}, unless it is set first,")
        if name not in FUNCTIONS:
            raise ScriptError(
                f"{name!r} is neither a variable nor a function that ccopf interprets; "
                "correct it, or write the case out with MATPOWER's savecase"
            )
        weight = SLOW_WORK if name in SLOW_FUNCTIONS else 1
        given = [self.counted(self.evaluate(argument), weight) for argument in arguments]
        return self.counted(FUNCTIONS[name](*given))

    def matrix(self, node: Matrix) -> Value:
        rows: list[Value] = []
        width = 0
        for row in node.rows:
            try:
                items = [self.evaluate(item) for item in row.items]
                rows.append(joined := Opaque() if node.is_cell else values.join(items, axis=1))
            except ScriptError as error:
                raise ScriptError(str(error), row.at) from None
            if isinstance(joined, np.ndarray) and joined.size:
                width = width or joined.shape[1]
                if joined.shape[1] != width:
                    message = f"this row has {joined.shape[1]} values but the one above has {width}; make them equal"
                    raise ScriptError(message, row.at)
        return Opaque() if node.is_cell else values.join(rows, axis=0)
