"""The README and the docs: their commands and code run, their links lead somewhere, and they cover what is public."""

import dataclasses
import doctest
import inspect
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tomllib

import pandas as pd
import pytest
from grids import ROOT, farms

import ccopf
from ccopf.results.diagnosis import Diagnosis

PAGES = {page.name: page for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
BLOCKS = {
    name: re.findall(r"```(sh|python|text)\n(.*?)```", page.read_text(encoding="utf-8"), re.S)
    for name, page in PAGES.items()
}


FIGURE = r"\d+(?:,\d{3})*(?:\.\d+)?"


def is_quoted_from(quote, output):
    """Word for word and figure for figure, however the lines are broken."""
    quote, output = (" ".join(text.replace("─", "").split()) for text in (quote, output))
    pattern = f"({FIGURE})".join(map(re.escape, re.split(FIGURE, quote)))
    stated = [
        (found[0], bool(re.match(rf"(–{FIGURE})?%", quote[found.end() :]))) for found in re.finditer(FIGURE, quote)
    ]
    largest = max((number(figure) for figure, _ in stated if "." in figure), default=0)
    return any(
        all(
            abs(number(real) - number(figure)) <= tolerance(figure, is_percent, largest)
            for real, (figure, is_percent) in zip(found.groups(), stated, strict=True)
        )
        for found in re.finditer(rf"(?<![\d.,])(?={pattern})", output)
    )


def number(figure):
    return float(figure.replace(",", ""))


def tolerance(figure, is_percent, largest):
    """For what may differ from one platform to another. Counts and the numbers of elements may not."""
    if "." not in figure:
        return 0
    last_digit = 1.01 * 10 ** -len(figure.partition(".")[2])
    if is_percent:  # where the optimum is not unique, a few samples fall on the other side of a limit
        return last_digit + 0.02 * number(figure)
    return last_digit + 1e-5 * largest  # a premium is only as exact as the costs that it is the difference of


@pytest.mark.parametrize(
    ("quote", "is_right"),
    [
        ("branch 5 failed 5.04% (4.60–5.50%) at 89,112.30 $/h", True),
        ("branch 5  failed 5.07%\n(4.63–5.53%) at 89,112.35 $/h", True),
        ("branch 6 failed", False),
        ("failed 5.40%", False),
        ("at 89,121.30 $/h", False),
        ("112.30 $/h", False),
        ("branch 5 held", False),
    ],
)
def test_a_stale_quote_is_noticed(quote, is_right):
    assert is_quoted_from(quote, "branch 5 failed 5.04% (4.60–5.50%) at 89,112.30 $/h") == is_right


@pytest.mark.parametrize("name", [name for name, blocks in BLOCKS.items() if blocks])
def test_every_command_and_example_runs(name, cli, tmp_path, capsys):
    for folder in ("cases", "examples"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["optional-dependencies"]
    output = ""
    for language, text in BLOCKS[name]:
        if language == "text":
            assert [part for part in text.split("…") if not is_quoted_from(part, output)] == [], output
            continue
        output = ""
        if language == "python":
            (tmp_path / "block.py").write_text(text, encoding="utf-8")
            runpy.run_path("block.py")
            printed = capsys.readouterr().out
            for stated in re.findall(r"# ([\d.]+)$", text, re.M):
                assert stated in [f"{float(n):.{len(stated) - 2}f}" for n in re.findall(r"\d+\.\d+", printed)]
            continue
        for line in text.splitlines():
            assert {extra for found in re.findall(r'"\.\[(.*?)\]"', line) for extra in found.split(",")} <= set(extras)
            program, *arguments = shlex.split(line.split("&&")[-1].replace(".venv/bin/", ""), comments=True)
            if program == "ccopf":
                stated = re.search(r"# exits with status (\d)", line)
                done = cli(*arguments)
                assert done.status == (int(stated[1]) if stated else 0), line
                output += done.out
            elif program == "python":
                assert subprocess.run([sys.executable, *arguments], capture_output=True, check=True).stdout
            else:
                assert " ".join([program, *arguments]) in (ROOT / ".ci/run").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", PAGES[name].read_text(encoding="utf-8")):
        target = PAGES[name].parent / path if path else PAGES[name]
        assert target.exists(), path
        headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M) if anchor else [""]
        assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@pytest.mark.parametrize(
    ("module", "page"),
    [(ccopf, "python.md"), (ccopf.plots, "python.md"), (ccopf.chance, "chance.md"), (ccopf.pyomo, "pyomo.md")],
)
def test_every_public_name_is_documented(module, page):
    text = PAGES[page].read_text(encoding="utf-8")
    assert [name for name in module.__all__ if name != "__version__" and not re.search(rf"\b{name}\b", text)] == []


STUDY = {
    "interfaces": pd.DataFrame({"name": ["west"], "branch": [1], "max_mw": [300]}),
    "contingencies": "branches",
    "overload_cost": 100,
    "shed_cost": 100,
    "curtail_cost": 100,
}


@pytest.mark.parametrize(
    "options", [{"std_margin": 0.1} | STUDY, {"system_epsilon": 0.05} | STUDY, {"formulation": "quadratic-exact"}]
)
def test_every_key_and_column_is_documented(options):
    result = ccopf.solve("case5_pjm", wind=farms((2, 60, 25)), **options)
    text = PAGES["results.md"].read_text(encoding="utf-8")
    text = re.sub(r"`(\w+)`, with `_low` and `_high`", r"`\1` `\1_low` `\1_high`", text)
    names = {*result.summary, *result.summary["validation"], *result.summary["baseline"]}
    names |= {field.name for field in dataclasses.fields(Diagnosis)}
    names |= {*result.generators, *result.branches, *result.buses, *result.interfaces, *result.outages}
    assert {
        name for name in names - {"bus"} if f"`{re.sub('^(baseline|reactive|angle)_', '', name)}`" not in text
    } == set()


FUNCTIONS = [
    function
    for module in (ccopf, ccopf.plots)
    for function in (getattr(module, name) for name in module.__all__)
    if inspect.isfunction(function)
]


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda function: function.__name__)
def test_a_docstring_gives_every_parameter_and_an_example_that_runs(function, tmp_path, monkeypatch):
    text = inspect.getdoc(function)
    for parameter in inspect.signature(function).parameters.values():
        if parameter.kind is not parameter.VAR_KEYWORD:
            default = "" if parameter.default is parameter.empty else ".*; default: ."
            assert re.search(rf"^{parameter.name} : .{default}", text, re.M), parameter.name
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(text, {}, function.__name__, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted > 0 == failed
