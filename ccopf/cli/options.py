"""The options that the commands share. Values stay text here; the library reads and checks them."""

from collections.abc import Callable
from typing import Any

import click

from ccopf.choices import AC_FORMULATIONS, DC_FORMULATIONS, DISTRIBUTIONS, SOLVERS

Decorator = Callable[[Any], Any]
FORMULATIONS = f"On the DC model {', '.join(DC_FORMULATIONS)}; on the AC equations {', '.join(AC_FORMULATIONS)}."


class Grouped(click.Option):
    def __init__(self, *names: Any, group: str, **settings: Any) -> None:
        super().__init__(*names, **settings)
        self.group = group


class Command(click.Command):
    """Lists its options under the headings of their groups."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        groups: dict[str, list[tuple[str, str]]] = {}
        for option in self.get_params(ctx):
            if isinstance(option, click.Option) and (record := option.get_help_record(ctx)):
                groups.setdefault(getattr(option, "group", "Output"), []).append(record)
        for heading, records in groups.items():
            with formatter.section(heading):
                formatter.write_dl(records)


def group(heading: str, *options: tuple[str, str, str]) -> Decorator:
    """Each option is its flag, what its value is called (nothing for a switch), and its help."""

    def decorate(command: Any) -> Any:
        for name, value, text in reversed(options):
            kind: dict[str, Any] = {"metavar": value} if value else {"is_flag": True}
            command = click.option(name, cls=Grouped, group=heading, help=text, **kind)(command)
        return command

    return decorate


point = group(
    "Model",
    ("--epsilon", "P", "Allowed probability of violation for each branch, as 0.05 or 5%. Default 5%."),
    ("--formulation", "NAME", f"{FORMULATIONS} Default exact."),
    ("--beta", "SHARE", "For quadratic: the share of epsilon given to active power, or auto. Default 0.5."),
)
points = group(
    "Points",
    ("--epsilon", "LIST", "Such as 1%,5%,10%, or the range FROM:TO:COUNT[:log]. Default 5%."),
    ("--formulation", "LIST", f"{FORMULATIONS} Default exact, or quadratic with --beta."),
    ("--beta", "LIST", "For quadratic: shares of epsilon given to active power, as a list or range."),
    ("--jobs", "N", "Processes on this machine. Default 1."),
    ("--scheduler", "ADDRESS", "Run on this Dask cluster instead."),
)
model = group(
    "Model",
    ("--epsilon-gen", "P", "The same for each generator. Default: as --epsilon."),
    ("--solver", "NAME", f"{', '.join(SOLVERS)}. Default auto."),
    ("--time-limit", "SECONDS", "Stop a solve after this long."),
    ("--robust-radius", "2|n", "For quadratic-robust: degrees of freedom of the ellipsoid. Default 2."),
)
wind = group(
    "Wind",
    ("--wind", "FILE", "Farms, with the columns bus, forecast_mw, std_mw and name. Default: synthetic wind."),
    ("--correlation", "R|FILE", "For every pair of farms, or a matrix. Default 0 with --wind, else 0.3."),
    ("--farms", "N", "Synthetic farms, at the largest loads. Default: one in 50 buses, from 3 to 200."),
    ("--wind-share", "F", "A synthetic farm's forecast over its bus's load. Default 0.25."),
    ("--wind-std", "F", "A synthetic farm's deviation over its forecast. Default 0.3."),
    ("--power-factor", "F", "Of the farms, on the AC equations; negative if they absorb MVAr. Default 1."),
    ("--no-wind", "", "No farms: the plain OPF."),
)
errors = group(
    "Real errors",
    ("--errors", "FILE", "Fit the mean and covariance to these past errors."),
    ("--calibrate", "", "Hold epsilon on those errors themselves, Gaussian or not."),
    ("--mean-margin", "F", "Each farm's mean may be off by F deviations. Default 0."),
    ("--std-margin", "F", "Each farm's deviation may be larger by the share F. Default 0."),
    ("--budget", "N", "For up to N farms at once. Default: all."),
)
validation = group(
    "Validation",
    ("--samples", "N", "Default 10000, or 1000 on the AC equations; 0 skips validation."),
    ("--seed", "S", "Default 0."),
    ("--distribution", "NAME", f"{', '.join(DISTRIBUTIONS)}. Default gaussian."),
    ("--test-errors", "FILE", "Replay these errors instead of sampling."),
)
out = click.option("--out", metavar="DIR", help="Write the tables, summary.json and report.html here.")
as_json = click.option("--json", "as_json", is_flag=True, help="Print the summary as JSON, and nothing else.")
