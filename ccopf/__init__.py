"""Exact chance-constrained optimal power flow, validated out of sample."""

import importlib
from typing import TYPE_CHECKING, Any

from ccopf.errors import InputError, InputWarning, SolverError
from ccopf.results import ShownInNotebooks
from ccopf.version import __version__

if TYPE_CHECKING:
    from ccopf.api import (
        cases,
        export,
        load_case,
        load_result,
        load_series,
        load_sweep,
        save_result,
        series,
        solve,
        sweep,
        validate,
    )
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


def __getattr__(name: str) -> Any:
    """NumPy and pandas load on first use, so that `ccopf --help` is instant."""
    if name in ("chance", "plots", "pyomo"):
        return importlib.import_module(f"ccopf.{name}")
    if name in __all__:
        return getattr(importlib.import_module("ccopf.api"), name)
    raise AttributeError(f"module 'ccopf' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__


def _notebook_html(run: "Result | Sweep | Series") -> str:
    from ccopf.report.html.page import render_for_notebook

    return render_for_notebook(run)


ShownInNotebooks.render = _notebook_html
