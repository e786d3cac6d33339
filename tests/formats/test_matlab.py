"""The MATLAB of case files: what it gives, and what is refused. The values are those of GNU Octave 7.3."""

import numpy as np
import pytest

from ccopf.formats.matpower.matlab import limits
from ccopf.formats.matpower.matlab.interpreter import interpret
from ccopf.formats.matpower.matlab.parser import parse
from ccopf.formats.matpower.matlab.syntax import ScriptError

GIVEN = "A = [1 2 3; 4 0 6]; r = [2 3 4]; m = [true false true]; none = zeros(0, 3);\n"


def run(text):
    return interpret(parse(text))


VALUES = {
    # Empty arrays
    "x = sum([])": 0,
    "x = all([])": True,
    "x = any([])": False,
    "x = max([])": np.zeros((0, 0)),
    "x = sum(none)": [0, 0, 0],
    "x = sum(none, 2)": np.zeros((0, 1)),
    "x = all(A(find(r > 9), 2) == 0)": True,
    "x = min(zeros(0, 1))": np.zeros((0, 1)),
    "x = find(0)": np.zeros((0, 0)),
    "x = find(r > 9)": np.zeros((1, 0)),
    "x = r(false)": np.zeros((0, 0)),
    "x = [none; none]": np.zeros((0, 3)),
    "x = [none, zeros(0, 2)]": np.zeros((0, 5)),
    "x = [zeros(1, 0); r; []]": [2, 3, 4],
    "x = none; x(:, 2) = 5": np.zeros((0, 3)),
    "x = none; x(end + 1, :) = 5": [5, 5, 5],
    "x = []; x(:, 1) = r": [[2], [3], [4]],
    "x = []; x(2, :) = r'": [[0, 0, 0], [2, 3, 4]],
    "x = A; x([]) = []": [[1, 2, 3], [4, 0, 6]],
    "x = 1; if [], x = 2; end": 1,
    # Masks
    "x = m; x(2) = 3": [True, True, True],
    "m(1) = 0; x = r(m)": 4,
    "x(3) = true": [False, False, True],
    "x = r(max(m, [false true false]))": [2, 3, 4],
    "x = [[], m]": [1, 0, 1],
    "x = r(logical([0 2 0]))": 3,
    "x = A(A > 2)": [[4], [3], [6]],
    "x = m + m": [2, 0, 2],
    "x = r; x(m) = []": 3,
    # Powers and transposes
    "x = r.^2'": [[4], [9], [16]],
    "x = r'.^2": [[4], [9], [16]],
    "x = 2 .^ r.'": [[4], [8], [16]],
    "x = r.^r'": [[4], [27], [256]],
    "x = [r.^2' r']": [[4, 2], [9, 3], [16, 4]],
    "x = 2^3^2": 64,
    "x = -2^2": -4,
    "x = 2^-1 * 4": 2,
    "x = [2 ^ 2 -1]": [4, -1],
    "x = 2^r(2)": 8,
    "x = (-2)^3": -8,
    # The rest
    "x = round([0.49999999999999994 -2.5 2.5])": [0, -3, 3],
    "x = numel(0:0.1:0.3)": 4,
    "x = numel(0:0.1:0.299999999999)": 3,
    "x = max(A, [], 2)": [[3], [6]],
    "x = r; x([3 2 1]) = x": [4, 3, 2],
    "c{2} = r; c(1) = []; x = 1": 1,
}


@pytest.mark.parametrize("statement", VALUES)
def test_values(statement):
    expected = np.array(VALUES[statement], ndmin=2)
    found = run(GIVEN + statement)["x"]
    assert found.shape == expected.shape
    assert (found.dtype == bool) == (expected.dtype == bool)
    assert (found == expected).all()


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("x = abs(sqrt(-4))", r"sqrt\(-4\) is a complex"),
        ("x = max(log(r - 3), 0)", "complex"),
        ("x = acos(1.02) > 0", "complex"),
        ("x = abs((-8)^(1/3))", "complex"),
        ("x = [1 2i]", "2i is a complex"),
        ("x = abs(3 + 4*j)", "complex"),
        ("if NaN, end", "NaN is neither"),
        ("x = ~NaN", "NaN is neither"),
        ("m(1) = NaN", "NaN is neither"),
        ("x = m && true", "one value on each side"),
        ("x = [] || true", "one value on each side"),
        ("if true | [], end", "cannot be sure"),
        ("x = 2^-1^2", "cannot be sure"),
        ("x = r.^-1'", "cannot be sure"),
        ("x = sum([], 1)", "cannot be sure"),
        ("x = []; x(1) = true", "cannot be sure"),
        ("A([], 9) = 1", "cannot be sure"),
        ("++r", "cannot be sure"),
        ("x = zeros(2.5)", "whole numbers"),
        ("x = zeros(2, [])", "one number"),
        ("x = r{1} + 1", "numbers are needed"),
        ("none(:, 1) = r", "differ in size"),
        ("x = 1:NaN", "finite"),
        ("x = pi;\nfunction y = pi\ny = 3;\nend", "own function 'pi'"),
        ("function f\nif 1, end\nend\nA = 0;", "follow a local function"),
    ],
)
def test_refusals(statement, message):
    with pytest.raises(ScriptError, match=message):
        run(GIVEN + statement)


@pytest.mark.parametrize("ending", ["", "end\n"])
def test_local_functions_that_are_not_called_do_no_harm(ending):
    helper = "function y = helper(k)\nfor i = 1:k, y(i, end) = 'end'; end % end\ny = 2;\n"
    assert run(f"function x = main\nx = 1;\n{ending}{helper}{ending}{helper}{ending}")["x"] == 1


def test_tables_read_in_bulk_are_whole():
    table = np.random.default_rng(0).normal(size=(4500, 3)) * [1, 1e-9, 1e20]
    rows = [" ".join(map(repr, row)) for row in table.tolist()]
    rows[2500] = rows[2500].replace(" ", " + 0 ", 1)
    for separator in (";", "; % a ] note\n", "\n"):
        assert (run(f"x = [{separator.join(rows)}];")["x"] == table).all()


@pytest.mark.parametrize(
    ("limit", "text", "message"),
    [
        (
            "MAX_STATEMENTS",
            lambda n: "function f\n" + "x = [1 2; 3 4]'; % a; b\n" * (n - 1) + "y = 'a;(';\nend",
            "statements",
        ),
        ("MAX_STATEMENTS", lambda n: "x = 1 + ...\n 2, " * n, "statements"),
        ("MAX_ROWS", lambda n: "mpc.bus = [\n" + "1 2; % 3;\n\n" * n + "];", "bus is over"),
        ("MAX_ELEMENTS", lambda n: "y = [1 2]; x = [" + "-1.5e-3, " * n + "]; z = [1 2];", "numbers"),
        ("MAX_TERMS", lambda n: "x = [\n" + "1 2 3\n" * 99 + "pi\n" * (n - 1) + "];", "terms"),
        ("MAX_NESTING", lambda n: "x = " + "(" * n + "')))'" + ")" * n, "nested"),
    ],
)
def test_limits_are_counted_exactly_without_parsing(monkeypatch, limit, text, message):
    monkeypatch.setattr(limits, "_PIECE", 40)
    monkeypatch.setattr(limits, limit, 300)
    limits.check_limits(text(300))
    with pytest.raises(ScriptError, match=message):
        limits.check_limits(text(301))


def test_a_limit_is_found_before_anything_is_parsed():
    with pytest.raises(ScriptError, match="500,000 statements"):
        parse("x = @;\n" + "x = 1;\n" * limits.MAX_STATEMENTS)
