"""The declarations, the command line, the Python signatures and the reference page agree; bad pairs are refused."""

import inspect

import numpy as np
import pandas as pd
import pytest
from grids import ROOT

import ccopf
from ccopf.cli.main import commands
from ccopf.options.declared import DECLARED, options_of
from ccopf.options.describing import reference_tables
from ccopf.options.option import flag
from ccopf.options.reading import read_options


@pytest.mark.parametrize("command", ["solve", "validate", "sweep", "series", "export", "convert"])
def test_the_command_line_and_the_functions_take_the_declared_options(command):
    declared = {option.name: option.default for option in options_of(command)}
    flags = {name for option in commands.commands[command].params for name in option.opts if name.startswith("--")}
    assert flags - {"--json"} == set(map(flag, declared))
    parameters = inspect.signature(getattr(ccopf, command)).parameters.values()
    keywords = {each.name: each.default for each in parameters if each.kind is each.KEYWORD_ONLY}
    assert all(default in (None, declared[name]) for name, default in keywords.items())  # None stands for the default
    passes_the_rest_on = any(each.kind is each.VAR_KEYWORD for each in parameters)
    assert set(keywords) == set(declared) or (passes_the_rest_on and command in ("sweep", "series"))


def test_the_reference_page_is_up_to_date():
    page = (ROOT / "docs/options.md").read_text(encoding="utf-8")
    assert page.endswith(reference_tables()), "run python -m ccopf.options docs/options.md"


def test_the_stated_defaults_and_limits_are_those_in_use():
    dc = ccopf.solve("case5_pjm", samples=0).options
    ac = ccopf.solve("case5_pjm", formulation="quadratic", samples=0).options
    for used, name in ((dc, "wind_share"), (dc, "wind_std"), (ac, "beta"), (ac, "power_factor")):
        assert used[name] == float(DECLARED[name].otherwise)


@pytest.mark.parametrize(
    ("name", "given", "clean"),
    [
        ("emergency_rating", "b", "B"),
        ("emergency_rating", "rateC", "C"),
        ("emergency_rating", "120%", 1.2),
        ("emergency_rating", 1, 1.0),
        ("contingencies", "ALL", "all"),
        ("interfaces", "case", "case"),
        ("system_epsilon", "60%", 0.6),
        ("curtail_cost", "0", 0.0),
        ("load_std", "2%", 0.02),
        ("dc_lines", np.True_, True),
    ],
)
def test_values_come_out_clean(name, given, clean):
    found = getattr(read_options({"contingencies": "branches", name: given})[0], name)
    assert (found, type(found)) == (clean, type(clean))


def test_pairs_that_go_together():
    table = pd.DataFrame({"name": ["a"], "kind": ["branch"], "row": [1]})
    assert read_options({"no_wind": True, "load_std": 0.02})[0].load_std == 0.02
    assert read_options({"contingencies": table, "overload_cost": 10})[0].contingencies is table
    assert read_options({"formulation": "quadratic", "generators": table, "load_scale": 1.1})[0].is_ac


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--formulation quadratic --dc-lines", "--dc-lines works on the DC model only"),
        ("--formulation quadratic-cvar --shed-cost 0", "--shed-cost works on the DC model only"),
        ("--formulation quadratic --curtail-cost 5", "--curtail-cost works on the DC model only"),
        ("--formulation quadratic --contingencies all", "--contingencies works on the DC model only"),
        ("--formulation quadratic --system-epsilon 5%", "--system-epsilon works on the DC model only"),
        ("--formulation soc --system-epsilon 5%", "use --formulation exact"),
        ("--emergency-rating C", "--emergency-rating applies after an outage"),
        ("--epsilon-outage 5%", "--epsilon-outage applies after an outage"),
        ("--overload-cost 100", "--overload-cost applies after an outage"),
        ("--no-wind --curtail-cost 0", "--curtail-cost would do nothing"),
        ("--no-wind --std-margin 0.1", "--std-margin would do nothing"),
        ("--budget 2", "give --mean-margin or --std-margin"),
        ("--contingencies all --emergency-rating 0.9", "from 1 to 100"),
        ("--contingencies all --emergency-rating D", "A, B or C"),
        ("--contingencies all --overload-cost 0", "positive"),
        ("--contingencies branch", "did you mean branches?"),
        ("--system-epsilon 5", "write 5%"),
        ("--shed-cost -1", "from 0 to"),
        ("--rating-scale 0", "positive"),
        ("--load-std 2", "from 0 to 1"),
    ],
)
def test_what_would_be_ignored_or_misread_is_refused_by_name(cli, arguments, message):
    run = cli("solve", "case5_pjm", *arguments.split())
    assert (run.status, run.err.count("\n")) == (2, 1)
    assert message in run.err


def test_text_is_no_switch():
    with pytest.raises(ccopf.InputError, match="True or False"):
        ccopf.solve("case5_pjm", no_wind="no")
