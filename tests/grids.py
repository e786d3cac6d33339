"""Cases for the tests, as PYPOWER dicts, and models of them that use none of ccopf's algebra."""

import copy
import tomllib
from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ccopf.formats.cases import find_case
from ccopf.formats.matpower.files import m_tables

ROOT = Path(__file__).parents[1]
REFERENCE = tomllib.loads((ROOT / "tests/data/reference.toml").read_text(encoding="utf-8"))
PD, GS, PMAX, PMIN, RATE_A = 2, 4, 8, 9, 5


def slow_if(is_slow):
    return [pytest.mark.slow] if is_slow else []


def sized(name, *values, quick):
    """A parameter that is slow if its case has more than `quick` buses."""
    marks = [pytest.mark.slow] * (REFERENCE[name]["rows"][0] > quick)
    return pytest.param(
        name, *values, marks=marks, id="-".join(map(str, [name.removeprefix("pglib_opf_"), *values[:2]]))
    )


def tables(name):
    path = find_case(name)
    found = m_tables(path.read_text(encoding="utf-8"), path)
    case = {key: np.array(found[key], dtype=float) for key in ("bus", "gen", "branch", "gencost")}
    case["gen"] = np.pad(case["gen"], ((0, 0), (0, max(21 - case["gen"].shape[1], 0))))
    return case | {"version": "2", "baseMVA": float(np.ravel(found["baseMVA"])[0])}


def make(loads, units, lines):
    """Buses from 1 with these loads; units as (bus, Pmin, Pmax, c2, c1); lines as (from, to, x, rating)."""
    bus = [[at, 3 if at == 1 else 1, load, 0, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9] for at, load in enumerate(loads, 1)]
    return {
        "version": "2",
        "baseMVA": 100.0,
        "bus": np.array(bus, float),
        "gen": np.array([[at, 0, 0, 300, -300, 1, 100, 1, most, least] for at, least, most, _, _ in units], float),
        "branch": np.array([[a, b, 0, x, 0, rate, 0, 0, 0, 0, 1, -360, 360] for a, b, x, rate in lines], float),
        "gencost": np.array([[2, 0, 0, 3, c2, c1, 0] for *_, c2, c1 in units], float),
    }


def farms(*rows):
    return pd.DataFrame(rows, columns=["bus", "forecast_mw", "std_mw", "bias_mw"][: len(rows[0])])


def changed(case, table, row, column, by):
    case = copy.deepcopy(case)
    case[table][row, column] += by
    return case


def awkward_grid(seed):
    """Two islands with taps, shifts, shunts, angle limits, outages, piecewise costs and biased wind."""
    rng = np.random.default_rng(seed)
    lines = [
        (a + first, b + first, rng.uniform(0.05, 0.3), rng.choice([0, 45, 60, 90]))
        for first in (1, 7)
        for a, b in [*zip(range(6), [*range(1, 6), 0], strict=True), (0, 3), (1, 4)]
    ]
    units = [
        (bus, rng.uniform(0, 10), rng.uniform(90, 220), rng.choice([0, 0.03]), rng.uniform(10, 40))
        for bus in (1, 3, 4, 4, 6, 7, 9, 10, 12, 13)
    ]
    case = make([*rng.uniform(20, 70, 12), 500], units, [*lines, (1, 7, 0.1, 50), (12, 13, 0.1, 50)])
    case["bus"][12, 1], case["bus"][[2, 8], GS] = 4, 3
    case["branch"][16, 10], case["gen"][3, 7] = 0, 0
    case["branch"][[1, 9], 8], case["branch"][[2, 12], 9] = [0.95, 1.04], [3, -2]
    case["branch"][[0, 8, 6], 11:13] = [[-4, 9], [-360, 6], [-8, 5]]
    case["gencost"] = np.pad(case["gencost"], ((0, 0), (0, 3)))
    case["gencost"][[1, 6]] = [1, 0, 0, 3, 0, 50, 60, 950, 250, 7600]
    wind = farms(*((bus, rng.uniform(10, 30), rng.uniform(6, 20), rng.uniform(-3, 3)) for bus in (2, 5, 5, 8, 11)))
    factors = rng.normal(size=(5, 3))  # fewer than the farms, so the covariance is singular
    return case, wind, np.corrcoef(factors)


def dense_network(case):
    """The in-service rows, and a function from injections (a column a sample) to flows, by least squares."""
    bus = case["bus"][case["bus"][:, 1] != 4]
    gen = np.flatnonzero((case["gen"][:, 7] > 0) & np.isin(case["gen"][:, 0], bus[:, 0]))
    line = case["branch"][(case["branch"][:, 10] > 0) & np.isin(case["branch"][:, :2], bus[:, 0]).all(axis=1)]
    incidence = 1.0 * (line[:, :1] == bus[:, 0]) - (line[:, 1:2] == bus[:, 0])
    b = case["baseMVA"] / (line[:, 3] * np.where(line[:, 8] == 0, 1, line[:, 8]))
    inverse = np.linalg.pinv(incidence.T @ (b[:, None] * incidence), rcond=1e-12)
    ptdf, shift = b[:, None] * incidence @ inverse, -b * np.radians(line[:, 9])
    idle = shift - ptdf @ (incidence.T @ shift + bus[:, PD] + bus[:, GS])
    rating = np.where(line[:, RATE_A] == 0, 1e5, line[:, RATE_A])
    by_angle = np.sort(b * np.radians(line[:, 11:13].T) + shift, axis=0)  # a negative reactance swaps the two
    low, high = np.clip(by_angle, -rating, rating)
    same_island = np.abs(np.eye(len(bus)) - incidence.T @ ptdf) > 1e-9
    return bus, gen, ptdf, idle, low, high, same_island


def textbook_cost(case, wind, correlation, epsilon, shares):
    """In CVXPY, with a cone over all farms, and S_ε's tangents where λ takes the values in `shares`."""
    bus, gen, ptdf, idle, low, high, same_island = dense_network(case)
    units, at = 1.0 * (bus[:, :1] == case["gen"][gen, 0]), 1.0 * (bus[:, :1] == wind["bus"].to_numpy())
    values, vectors = np.linalg.eigh(correlation)
    root = wind["std_mw"].to_numpy()[:, None] * vectors * np.sqrt(values.clip(0))
    expected, follows = at @ (wind["forecast_mw"] + wind["bias_mw"]).to_numpy(), units.T @ same_island @ at
    p, alpha = cp.Variable(len(gen)), cp.Variable(len(gen), nonneg=True)
    response = cp.diag(alpha) @ follows
    rules = [same_island @ (units @ p + expected - bus[:, PD] - bus[:, GS]) == 0, same_island @ units @ alpha == 1]
    for mean, moves, least, most in (
        (p, response, case["gen"][gen, PMIN], case["gen"][gen, PMAX]),
        (idle + ptdf @ (units @ p + expected), ptdf @ (at - units @ response), low, high),
    ):
        std, z = cp.Variable(len(least)), stats.norm.isf(epsilon)
        rules += [cp.norm(moves @ root, axis=1) <= std, mean + z * std <= most, mean - z * std >= least]
        for share in shares:
            x, y = stats.norm.ppf(share * epsilon), stats.norm.isf((1 - share) * epsilon)
            a = stats.norm.pdf(x) / (stats.norm.pdf(x) + stats.norm.pdf(y))
            rules.append(a * (least - mean) - (1 - a) * (most - mean) <= (a * x - (1 - a) * y) * std)
    total = 0
    for unit, row in enumerate(case["gencost"][gen]):
        if row[0] == 2:
            total += (
                row[4] * (p[unit] ** 2 + alpha[unit] ** 2 * np.square(follows[unit] @ root).sum()) + row[5] * p[unit]
            )
        else:
            mw, dollars = row[4:10:2], row[5:10:2]
            total += cp.max(dollars[:-1] + cp.multiply(np.diff(dollars) / np.diff(mw), p[unit] - mw[:-1]))
    return cp.Problem(cp.Minimize(total), rules).solve(solver=cp.CLARABEL)
