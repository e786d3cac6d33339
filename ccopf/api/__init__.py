"""The Python interface. The command line is a thin layer over these functions."""

from ccopf.api.delivery import save_result
from ccopf.api.exporting import export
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
    "Result",
    "Series",
    "Sweep",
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
