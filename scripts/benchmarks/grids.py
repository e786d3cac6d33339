"""The grids that the benchmarks use."""

import re

import numpy as np

from ccopf.formats.cases import named_cases

_SET = "1354_pegase 2000_goc 2383wp_k 2869_pegase 4917_goc 6515_rte 9241_pegase 10000_goc 13659_pegase"
SET = [f"case{name}" for name in _SET.split()]


def buses(name: str) -> int:
    return int(re.findall(r"\d+", name)[0])


def pglib(suffix: str = "", most: float = np.inf) -> list[str]:
    names = [name.removeprefix("pglib_opf_") for name in named_cases() if name.startswith("pglib_opf_")]
    chosen = [name for name in names if name.partition("__")[2] == suffix and buses(name) <= most]
    return sorted(chosen, key=lambda name: (buses(name), name))
