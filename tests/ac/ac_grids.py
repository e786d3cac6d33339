"""Small AC cases, and a power flow and an OPF for them that use none of ccopf's algebra."""

from dataclasses import replace

import numpy as np
from grids import make
from scipy.optimize import fsolve, minimize

import ccopf

QMAX, QMIN, CURVE = 3, 4, slice(10, 16)


def square(units):
    """Four buses on a ring with a chord. Units as (bus, Pmin, Pmax, c2, c1, Qmin, Qmax)."""
    lines = [(1, 2, 0.08, 200), (2, 3, 0.1, 200), (3, 4, 0.09, 200), (4, 1, 0.12, 200), (1, 3, 0.15, 200)]
    case = make([0, 50, 110, 70], [unit[:5] for unit in units], lines)
    case["bus"][:, 3], case["bus"][:, 11:13] = [0, 15, 40, 25], [1.06, 0.94]
    case["branch"][:, 2], case["branch"][:, 4] = case["branch"][:, 3] / 7, 0.02
    case["gen"] = np.pad(case["gen"], ((0, 0), (0, 11)))
    case["gen"][:, [QMIN, QMAX]] = [unit[5:] for unit in units]
    return case


def with_reactive_costs(case, *rows):
    """Rows as (c2, c1)."""
    return case | {"gencost": np.vstack([case["gencost"], [[2, 0, 0, 3, c2, c1, 0] for c2, c1 in rows]])}


def with_fields(case, table, **columns):
    """As a `Case`, with these columns of its generators or branches."""
    case = ccopf.load_case(case)
    changed = replace(getattr(case, table), **{name: np.array(values) for name, values in columns.items()})
    return replace(case, **{table: changed})


def end_powers(case, voltage):
    """The MVA into each branch at its from end and at its to end."""
    line = case["branch"]
    start, end = (voltage[line[:, side].astype(int) - 1] for side in (0, 1))
    series, charging = 1 / (line[:, 2] + 1j * line[:, 3]), 0.5j * line[:, 4]
    return [100 * near * np.conj((near - far) * series + near * charging) for near, far in ((start, end), (end, start))]


def at_buses(case, numbers):
    return 1.0 * (case["bus"][:, :1] == np.asarray(numbers))


def needed(case, voltage):
    """The MVA that units and farms must give at each bus."""
    start, end = end_powers(case, voltage)
    sent = at_buses(case, case["branch"][:, 0]) @ start + at_buses(case, case["branch"][:, 1]) @ end
    return sent + case["bus"][:, 2] + 1j * case["bus"][:, 3]


def curve_excess(gen, p, q):
    """How far each unit's Q lies above and below the lines of its capability curve; −1 if it has none."""
    p1, p2, low1, high1, low2, high2 = gen[:, CURVE].T
    along = (p - p1) / np.where(p2 > p1, p2 - p1, 1)
    return np.where(p2 > p1, [q - high1 - along * (high2 - high1), low1 + along * (low2 - low1) - q], -1)


def load_ratio(gen):
    """Q/P of the dispatchable loads, and NaN for the rest."""
    is_load = (gen[:, 9] < 0) & (gen[:, 8] == 0)
    return np.where(is_load, (gen[:, QMIN] + gen[:, QMAX]) / np.where(is_load, gen[:, 9], 1), np.nan)


def textbook_opf(case, is_current=False, more=lambda p, flow: []):
    """The least cost, by SLSQP. `more` gives further terms, from the units' and from ends' MW, that must be ≥ 0."""
    gen, count = case["gen"], len(case["gen"])
    ratio, costs = load_ratio(gen), case["gencost"][:, 4:7]

    def unpack(x):
        return x[:4] * np.exp(1j * np.r_[0, x[4:7]]), 100 * x[7 : 7 + count], 100 * x[7 + count :]

    def cost(x):
        amounts = 100 * x[7 : 7 + len(costs)]
        return (costs[:, 0] @ amounts**2 + costs[:, 1] @ amounts) / 1e4

    def equalities(x):
        voltage, p, q = unpack(x)
        miss = at_buses(case, gen[:, 0]) @ (p + 1j * q) - needed(case, voltage)
        return np.r_[miss.real, miss.imag, (q - ratio * p)[~np.isnan(ratio)]] / 100

    def inequalities(x):
        voltage, p, q = unpack(x)
        ends = end_powers(case, voltage)
        scale = np.abs(voltage[case["branch"][:, :2].astype(int).T - 1]) if is_current else 1
        room = case["branch"][:, 5] - np.abs(ends) / scale
        return np.r_[room.ravel(), -curve_excess(gen, p, q).ravel(), more(p, ends[0].real)] / 100

    bounds = [*case["bus"][:, [12, 11]], *[(-1, 1)] * 3, *gen[:, [9, 8]] / 100, *gen[:, [QMIN, QMAX]] / 100]
    rules = [{"type": "eq", "fun": equalities}, {"type": "ineq", "fun": inequalities}]
    start = np.r_[np.ones(4), np.zeros(3 + 2 * count)]
    found = minimize(cost, start, method="SLSQP", bounds=bounds, constraints=rules, tol=1e-11, options={"maxiter": 500})
    assert found.success, found.message
    return 1e4 * found.fun


def textbook_flow(case, result, farm_errors, load_errors=(0, 0, 0, 0)):
    """Each unit's P and Q and the voltages, as the manual says that a dispatch meets one sample of the errors."""
    gen, units, ratio = case["gen"], result.generators, load_ratio(case["gen"])
    placed, is_fixed_pf = at_buses(case, gen[:, 0]), ~np.isnan(ratio)
    wind = at_buses(case, result.wind["bus"]) @ (result.wind["forecast_mw"].to_numpy() + farm_errors)
    wind = wind + np.multiply(load_errors, 1 + 1j * case["bus"][:, 3] / np.maximum(case["bus"][:, 2], 1e-9))
    planned = (units["p_mw"] - units["alpha"] * (np.sum(farm_errors) + np.sum(load_errors))).to_numpy()
    span = np.where(is_fixed_pf, 0, gen[:, QMAX] - gen[:, QMIN])
    share = span / np.maximum(placed.T @ placed @ span, 1e-9)
    holds = placed @ units["holds_voltage"].to_numpy() > 0

    def unpack(x):
        p = planned + x[0] * units["takes_losses"].to_numpy()
        q = np.where(is_fixed_pf, ratio * p, units["q_mvar"].to_numpy() + share * (placed.T @ x[4:]))
        magnitude = np.where(holds, result.buses["vm_pu"], 1 + x[4:] / 100)
        return p, q, magnitude * np.exp(1j * np.r_[0, x[1:4] / 100])

    def mismatch(x):
        p, q, voltage = unpack(x)
        miss = placed @ (p + 1j * q) + wind - needed(case, voltage)
        return np.r_[miss.real, miss.imag]

    found = fsolve(mismatch, np.ones(8), xtol=1e-11, full_output=True)[0]
    assert np.abs(mismatch(found)).max() < 1e-6
    return unpack(found)
