"""The commands. Exit status: 0 done, 2 bad input or lost output, 3 infeasible, 4 the solver failed."""

import gc
import importlib.util
import json
import os
import signal
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import click

import ccopf
from ccopf.cli import options
from ccopf.cli.output import OutputError, ReaderGone, guarded_output
from ccopf.cli.progress import showing_progress
from ccopf.errors import InputError, InputWarning, SolverError, keeping_flags, printable

EXIT_STATUS = {"optimal": 0, "bad input": 2, "infeasible": 3, "failed": 4, "interrupted": 130, "closed pipe": 141}


@click.group(cls=options.Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(ccopf.__version__, prog_name="ccopf")
def commands() -> None:
    """Chance-constrained optimal power flow: the cheapest dispatch that keeps each limit with probability
    1 - epsilon, tested on wind that it has not seen.

    Try: ccopf solve case118_ieee
    """


@commands.command(cls=options.Command)
@click.argument("case")
@options.declared_for("solve")
@options.as_json
def solve(case: str, as_json: bool, **given: Any) -> int:
    """Find a dispatch, and test it on fresh wind.

    CASE is a .m, .mat or pandapower .json file, or a name such as case118_ieee.
    """
    with showing_progress():
        result = _loaded("solve")(case, **_given(given))
    return _show_result(result, as_json, given["out"])


@commands.command(cls=options.Command)
@click.argument("folder", metavar="DIR|CASE")
@options.declared_for("validate")
@options.as_json
def validate(folder: str, as_json: bool, **given: Any) -> int:
    """Test a saved dispatch on other wind, or a case's own dispatch.

    DIR is a folder that solve wrote, or with --period one that series wrote. It is left as it is, unless --out
    names it.

    CASE is tested at its own Pg, and needs no costs. Only a case takes the options that describe the wind, the grid
    and epsilon.
    """
    with showing_progress():
        result = _loaded("validate")(folder, **_given(given))
    return _show_result(result, as_json, given["out"])


@commands.command(cls=options.Command)
@click.argument("case")
@options.declared_for("sweep", required=("out",))
@options.as_json
def sweep(case: str, as_json: bool, **given: Any) -> int:
    """Solve over lists of epsilon, formulations or any numeric option."""
    with showing_progress():
        swept = _loaded("sweep")(case, **_given(given))
    _show(swept, as_json, given["out"])
    return 0


@commands.command(cls=options.Command)
@click.argument("case")
@options.declared_for("series", required=("out",))
@options.as_json
def series(case: str, as_json: bool, **given: Any) -> int:
    """Dispatch each period of a season, and test it on its actual wind.

    The exit status is 0 if any period has a dispatch; the summary says how many have none.
    """
    with showing_progress():
        season = _loaded("series")(case, **_given(given))
    _show(season, as_json, given["out"])
    if season.optimal_periods:
        return 0
    return EXIT_STATUS["failed" if season.failed_periods else "infeasible"]


@commands.command(cls=options.Command)
@click.argument("case")
@options.as_json
def info(case: str, as_json: bool) -> int:
    """Show what a case holds."""
    from ccopf.formats.cases import read_case
    from ccopf.report.terminal.cases import case_facts, case_lines

    facts = case_facts(read_case(case))
    _say("warning", facts["warnings"])
    if as_json:
        _print_json(facts)
    else:
        click.echo("\n".join(map(printable, case_lines(facts))))
    return 0


@commands.command(cls=options.Command)
@click.argument("folder", metavar="DIR")
@click.argument("file")
@options.declared_for("export")
def export(folder: str, file: str, **given: Any) -> int:
    """Write a saved dispatch as a case, for other tools.

    DIR is a folder that solve wrote, or with --period one that series wrote. FILE ends in .m or .mat for MATPOWER, or
    in .json if the case was a pandapower network.
    """
    return _write(ccopf.export, folder, file, given)


@commands.command(cls=options.Command)
@click.argument("case")
@click.argument("file")
@options.declared_for("convert")
def convert(case: str, file: str, **given: Any) -> int:
    """Write any case as a MATPOWER case, with its own Pg and its names.

    FILE ends in .m or .mat.
    """
    return _write(ccopf.convert, case, file, given)


def _write(write: Callable[..., os.PathLike[str]], source: str, file: str, given: dict[str, Any]) -> int:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        path = write(source, file, **given)
    _say("warning", [each.message.as_written for each in caught if isinstance(each.message, InputWarning)])
    click.echo(f"Wrote {printable(path)}")
    return 0


@commands.command(cls=options.Command)
@click.option("--json", "as_json", is_flag=True, help="Print each case's name, source and path as JSON.")
def cases(as_json: bool) -> int:
    """List the names that CASE can take here."""
    from ccopf.report.terminal.cases import case_list, case_list_lines

    if as_json:
        _print_json({"cases": case_list()})
    else:
        click.echo("\n".join(map(printable, case_list_lines(case_list()))))
    return 0


def run(arguments: Sequence[str] | None = None) -> int:
    """The exit status of a command line."""
    with guarded_output(), keeping_flags():
        return _run(arguments)


def _run(arguments: Sequence[str] | None) -> int:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", InputWarning)  # the commands print them from the result
            return int(commands.main(arguments, prog_name="ccopf", standalone_mode=False))
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message(), err=True)
        return EXIT_STATUS["bad input"]
    except click.UsageError as error:
        status, text = (
            "bad input",
            f"{error.format_message()} See {error.ctx.command_path if error.ctx else 'ccopf'} --help.",
        )
    except ReaderGone:
        return EXIT_STATUS["closed pipe"]
    except (InputError, OutputError) as error:
        status, text = "bad input", str(error)
    except SolverError as error:
        status, text = "failed", str(error)
    except MemoryError:
        status, text = "failed", "out of memory; use fewer farms, fewer --jobs or a larger machine"
    except (click.Abort, KeyboardInterrupt):
        status, text = (
            "interrupted",
            "interrupted; nothing is half-written, and a sweep or a series resumes when run again",
        )
    _say("error", [text])
    return EXIT_STATUS[status]


def main() -> NoReturn:
    # The matrices are too small for threads to pay for starting them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    gc.set_threshold(50_000)
    bytes(30_000_000)  # once it has freed a block this large, glibc reuses smaller ones and does not map each afresh
    status = run()
    gc.freeze()  # spares a search for garbage at the exit
    sys.exit(status)


def _loaded(name: str) -> Any:
    """This public function. Its imports make many objects that last, and searching those for garbage is slow."""
    gc.disable()
    try:
        _put_off_numpy_tools()
        return getattr(ccopf, name)
    finally:
        gc.freeze()
        gc.enable()


def _put_off_numpy_tools() -> None:
    """SciPy imports all of NumPy. Its Fortran wrapper and its test tools need load only if something uses them."""
    import numpy

    for name in ("f2py", "testing"):
        if f"numpy.{name}" not in sys.modules and (spec := importlib.util.find_spec(f"numpy.{name}")) and spec.loader:
            spec.loader = importlib.util.LazyLoader(spec.loader)
            vars(numpy)[name] = sys.modules[spec.name] = module = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)


def _given(given: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in given.items() if value not in (None, ())}


def _show(run: "ccopf.Result | ccopf.Sweep | ccopf.Series", as_json: bool, out: str | None) -> None:
    _say("warning", run.warnings)
    if as_json:
        _print_json(run.summary)
    else:
        from ccopf.report.terminal.printing import print_summary
        from ccopf.report.text.summary import summarise

        print_summary(summarise(run), out)


def _show_result(result: "ccopf.Result", as_json: bool, out: str | None) -> int:
    if result.status == "failed" and not as_json:
        _say("warning", result.warnings)
        _say("error", [f"the solve failed, which does not mean that it is infeasible: {result.message}"])
    else:
        _show(result, as_json, out)
    if as_json and result.status != "optimal":
        _say(result.status, [result.diagnosis.message if result.diagnosis else str(result.message)])
    return EXIT_STATUS[result.status]


def _say(kind: str, texts: Sequence[str]) -> None:
    for text in texts:
        click.echo(f"{click.style(kind, fg='yellow' if kind == 'warning' else 'red')}: {printable(text)}", err=True)


def _print_json(content: dict[str, Any]) -> None:
    click.echo(json.dumps(content, indent=2, allow_nan=False))
