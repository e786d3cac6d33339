"""Exact chance-constrained optimal power flow, validated out of sample."""

import importlib
from typing import TYPE_CHECKING, Any

from ccopf.errors import InputError, InputWarning, SolverError
from ccopf.results import ShownInNotebooks
from ccopf.version import __version__

if TYPE_CHECKING:
    from ccopf.api.delivery import save_result
    from ccopf.api.exporting import convert, export
    from ccopf.api.loading import cases, load_case, load_result, load_sweep
    from ccopf.api.seasons import load_series, series
    from ccopf.api.solving import solve, validate
    from ccopf.api.sweeping import sweep
    from ccopf.network.case import Case
    from ccopf.results.result import Result
    from ccopf.results.series import Series
    from ccopf.results.sweep import Sweep

__all__ = [
    "Case",
    "InputError",
    "InputWarning",
    "Result",
    "Series",
    "SolverError",
    "Sweep",
    "__version__",
    "cases",
    "convert",
    "export",
    "load_case",
    "load_result",
    "load_series",
    "load_sweep",
    "save_result",
    "series",
    "solve",
    "sweep",
    "validate",
]
_DEFINED_IN = {
    "api.delivery": ("save_result",),
    "api.exporting": ("convert", "export"),
    "api.loading": ("cases", "load_case", "load_result", "load_sweep"),
    "api.seasons": ("load_series", "series"),
    "api.solving": ("solve", "validate"),
    "api.sweeping": ("sweep",),
    "network.case": ("Case",),
    "results.result": ("Result",),
    "results.series": ("Series",),
    "results.sweep": ("Sweep",),
}


def __getattr__(name: str) -> Any:
    """NumPy and pandas load on first use, so that `ccopf --help` is instant."""
    if name in ("chance", "plots", "pyomo"):
        return importlib.import_module(f"ccopf.{name}")
    for module, names in _DEFINED_IN.items():
        if name in names:
            return getattr(importlib.import_module(f"ccopf.{module}"), name)
    raise AttributeError(f"module 'ccopf' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__


def _notebook_html(run: "Result | Sweep | Series") -> str:
    from ccopf.report.html.page import render_for_notebook

    return render_for_notebook(run)


ShownInNotebooks.render = _notebook_html
