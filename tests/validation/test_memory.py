"""A validation's memory does not grow with the number of limits times the number of samples or sources."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from grids import farms, make

import ccopf
from ccopf.network.case import Interfaces
from ccopf.network.grid import build_grid
from ccopf.study.response import respond
from ccopf.uncertainty.sampling import Samples
from ccopf.validation import dc

MOST_BYTES = 150e6


def counted(response, samples):
    tracemalloc.start()
    try:
        return dc.count_violations([response], Samples(response.wind, samples))[0], tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("farm_count", [2, 700], ids=["by sensitivities", "by power flows"])
def test_many_interfaces(farm_count):
    case = make([0, 200], [(1, 0, 500, 0, 10)], [(1, 2, 0.1, 0)])
    wind = farms(*[(2, 60 / farm_count, 10 / farm_count**0.5)] * farm_count)
    result, count = ccopf.solve(case, wind=wind, correlation=0, samples=0), 3000
    most, each = np.linspace(130, 200, count), np.arange(count)
    interfaces = Interfaces(tuple(map(str, each)), -most, most, most * np.nan, each, 0 * each, np.ones(count))
    response = respond(result, build_grid(replace(result.model.case, interfaces=interfaces)))
    counts, peak = counted(response, 4000)

    flows = np.sort(140 - next(Samples(response.wind, 4000).blocks(4000)).sum(axis=1))
    assert np.array_equal(counts.tallies["interface"].count, 4000 - np.searchsorted(flows, most + 1e-4))
    assert peak < MOST_BYTES


def test_many_pieces_of_cost():
    case = make([0, 200], [(1, 0, 500, 0, 10)] * 100, [(1, 2, 0.1, 0)])
    points = np.linspace(0, 500, 100)
    case["gencost"] = np.tile([1, 0, 0, len(points), *np.column_stack([points, points**2]).ravel()], (100, 1))
    response = respond(ccopf.solve(case, wind=farms((2, 60, 10)), samples=0), None)
    assert counted(replace(response, alpha=np.full(100, 0.01)), 4000)[1] < MOST_BYTES
