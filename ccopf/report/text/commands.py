"""The command lines that give a result again."""

import shlex
from typing import Any

from ccopf.options.declared import DECLARED, Options, Sampling
from ccopf.options.option import flag
from ccopf.results.result import Result, is_own_dispatch
from ccopf.results.series import Series
from ccopf.results.sweep import Sweep
from ccopf.results.validation import Validation


def commands(run: Result | Sweep | Series) -> str:
    if isinstance(run, Sweep):
        return _of_sweep(run)
    return _of_series(run) if isinstance(run, Series) else _of_solve(run)


def _command(verb: str, options: dict[str, Any], *more: str) -> str:
    """With the options that differ from their defaults."""
    defaults = vars(Options()) | vars(Sampling()) | {"epsilon": None, "seed": None, "epsilon_gen": options["epsilon"]}
    words = ["ccopf", verb, str(options["case"])]
    for name, value in options.items():
        if name != "case" and value is not False and value not in (None, [], defaults.get(name)):
            for text in _texts(name, value):
                words += [flag(name)] if value is True else [flag(name), text]
    return shlex.join([*words, *more])


def _texts(name: str, value: Any) -> list[str]:
    """What follows the option's flag, each time that it is given."""
    if isinstance(value, dict):
        return [f"{theirs}={ours}" for theirs, ours in value.items()]
    if not isinstance(value, list):
        return [str(value)]
    return value if name in DECLARED and DECLARED[name].kind.repeats else [",".join(map(str, value))]


def _of_solve(result: Result) -> str:
    """The solve, and any later test that a solve cannot make."""
    validation = result.validation
    test = _test_options(validation) if validation else []
    if period := result.options.get("period"):
        note = "# This is one period of a series. With that series' folder:"
        return f"{note}\n{shlex.join(['ccopf', 'validate', 'FOLDER', '--period', str(period), *test])}"
    solve = _command("validate" if is_own_dispatch(result) else "solve", result.options)
    if validation is None:
        return solve
    is_tested = "status" in result.outages and (result.outages["status"] == "tested").any()
    if is_tested and "outage_risk" not in result.branches:
        note = "# Outages were then tested on it. The folder of this report keeps them, with their ratings:"
        return f"{solve}\n{note}\nccopf validate FOLDER {shlex.join(test)}"
    if validation.correlation is not None:
        return f"{solve} --out study\nccopf validate study {shlex.join(test)}"
    return solve


def _test_options(validation: Validation) -> list[str]:
    given = {name: getattr(validation, name) for name in ("distribution", "test_errors", "correlation")}
    if validation.test_errors is None:
        given = {"samples": validation.samples, "seed": validation.seed} | given
    return [word for name, value in given.items() if value is not None for word in (flag(name), str(value))]


def _of_sweep(sweep: Sweep) -> str:
    options = sweep.summary["options"]
    lists = [f"{flag(name)[2:]}={','.join(map(str, options[name]))}" for name in sweep.varied]
    varied = [word for entry in lists for word in ("--vary", entry)]
    return _command("sweep", options | dict.fromkeys(sweep.varied), *varied, "--out", "sweep")


def _of_series(series: Series) -> str:
    numbers = series.periods["period"]
    options = {"case": series.case, "epsilon": series.epsilon} | series.options
    options["periods"] = f"{numbers.iloc[0]}:{numbers.iloc[-1]}"
    is_drawn = any(options.get(name) for name in ("load_std", "system_epsilon", "bounded", "samples"))
    if not is_drawn:  # a seed would be refused
        options["seed"] = None
    if not (options.get("commit") or options.get("storage")):
        options["mip_gap"] = None
    if not series.learn:
        options["delay"] = None
    return _command("series", options, "--out", "season")
