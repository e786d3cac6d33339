"""poly_cost and pwl_cost to convex costs."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from ccopf.arrays import Bools, Floats, Ints
from ccopf.errors import InputError, printable
from ccopf.formats.matpower.gencost import SLIGHTLY_NONCONVEX
from ccopf.formats.pandapower.network import Network
from ccopf.formats.pandapower.units import CONSUMERS
from ccopf.network.cost import Cost

Power = Literal["p", "q"]
COEFFICIENTS = {
    "p": ("cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur"),
    "q": ("cq2_eur_per_mvar2", "cq1_eur_per_mvar", "cq0_eur"),
}


def read_cost(network: Network, labels: Sequence[str], is_running: Bools, power: Power) -> Cost:
    """The cost of these elements' output, or of what a dcline sends.

    An idle element keeps its cost, as a study may switch it on. If that cost is faulty, it has none.
    """
    names = np.array(labels, dtype=str)
    element = np.array([label.split()[0] for label in labels], dtype=str)
    # A consumer's cost is given for what it takes, which is minus its output.
    direction = np.where(np.isin(element, CONSUMERS), -1.0, 1.0)
    takes_power = np.isin(element, (*CONSUMERS, "dcline"))

    def refuse(bad: Bools, fault: str) -> None:
        if (bad & is_running).any():
            raise InputError(f"{network.source}, {names[np.argmax(bad & is_running)]}: {fault}")

    polynomial_owner = _owners(network, "poly_cost", names)
    piecewise_owner = np.where(_is_for(network, power), _owners(network, "pwl_cost", names), -1)
    terms = np.column_stack([network.numbers("poly_cost", column, np.nan) for column in COEFFICIENTS[power]])
    if power == "q":  # every row has these columns, whether or not it means to price Q
        terms = np.nan_to_num(terms)
        polynomial_owner = np.where(terms.any(axis=1), polynomial_owner, -1)
    owners = np.concatenate([polynomial_owner, piecewise_owner])
    costs_each = np.bincount(owners[owners >= 0], minlength=len(names))
    refuse(costs_each > 1, "it has two costs; keep one in poly_cost or pwl_cost")

    coefficients = np.zeros((len(names), 3))
    coefficients[polynomial_owner[polynomial_owner >= 0]] = terms[polynomial_owner >= 0]
    is_sound = np.abs(coefficients).max(axis=1) < 1e15
    refuse(~is_sound, "its poly_cost has an empty or infinite coefficient; give a number, or 0")
    quadratic, linear, constant = np.where(is_sound[:, None], coefficients, 0.0).T.copy()

    # For what takes power, pandapower's OPF turns the sign of the even terms. We follow it where that is convex.
    square, _, fixed = COEFFICIENTS[power]
    refuse((quadratic < 0) & ~takes_power, f"{square} is negative, so the cost is not convex; make it 0 or more")
    for which, caveat in (
        (quadratic > 0, f"{square} is taken as written; pandapower's OPF turns its sign, which is not convex"),
        (quadratic < 0, f"{square} counts with its sign turned, as in pandapower's OPF"),
        (constant != 0, f"{fixed} counts with its sign turned, as in pandapower's OPF"),
    ):
        network.warn_of(names[which & takes_power & is_running].tolist(), caveat)
    quadratic = np.where(takes_power, np.abs(quadratic), np.maximum(quadratic, 0))
    constant = np.where(takes_power, -constant, constant)

    owner, slope, intercept = _pieces(network, piecewise_owner, names, is_running)
    is_bent = np.isin(np.arange(len(names)), owner[np.abs(intercept) > 1e-9])
    caveat = "its pwl_cost is taken as written; pandapower's OPF mirrors the breakpoints of what takes power"
    network.warn_of(names[is_bent & takes_power & is_running].tolist(), caveat)

    is_line = np.bincount(owner, minlength=len(names))[owner] == 1
    linear[owner[is_line]] += slope[is_line]
    owner, slope, intercept = owner[~is_line], slope[~is_line], intercept[~is_line]
    return Cost(quadratic, direction * linear, constant, owner, direction[owner] * slope, intercept)


def has_reactive_costs(network: Network) -> bool:
    """As in pandapower, cq0_eur alone does not count."""
    varies = [network.numbers("poly_cost", column, 0).any() for column in COEFFICIENTS["q"][:2]]
    return bool(any(varies) or _is_for(network, "q").any())


def warn_of_unused_costs(network: Network, labels: Sequence[str]) -> None:
    for table in ("poly_cost", "pwl_cost"):
        is_unused = _owners(network, table, np.array(labels, dtype=str)) < 0
        caveat = f"it is not controllable or does not exist, so its {table} is left out"
        network.warn_of(owner_labels(network, table)[is_unused].tolist(), caveat)

    # pandapower then writes each polynomial as one straight piece through the origin.
    if len(network["pwl_cost"]):
        is_lost = np.any([network.numbers("poly_cost", name, 0) for name in ("cp0_eur", "cq1_eur_per_mvar")], axis=0)
        caveat = "its cp0_eur and reactive cost count; pandapower's OPF drops them once the network has a pwl_cost"
        network.warn_of(owner_labels(network, "poly_cost")[is_lost].tolist(), caveat)


def warn_of_misplaced_costs(network: Network, labels: Sequence[str], is_running: Bools) -> None:
    """pandapower's OPF looks up the unit of each cost row, and finds its last unit for one that does not run.

    That takes a running unit of the same table with a higher index. The last unit's own row, if later, mends it.
    """
    running = np.array(labels, dtype=str)[is_running]
    if not len(running):
        return
    highest: dict[str, int] = {}
    for element, index in map(str.split, running):
        highest[element] = max(int(index), highest.get(element, 0))
    for table in ("poly_cost", "pwl_cost"):
        owners = owner_labels(network, table)
        bound = np.array([highest.get(element, -1) for element in network[table].get("et", ())])
        is_misplaced = ~np.isin(owners, running) & (network.numbers(table, "element") < bound)
        is_misplaced[: np.flatnonzero(owners == running[-1]).max(initial=0)] = False
        caveat = (
            f"it is not dispatched, and pandapower's own OPF would give its {table} to {running[-1]}; "
            "ccopf does not, so drop that row before you compare them"
        )
        network.warn_of(owners[is_misplaced].tolist(), caveat)


def owner_labels(network: Network, table: str) -> np.ndarray:
    """The element, such as "gen 3", that each row of a cost table is for."""
    pairs = zip(network[table].get("et", ()), network.numbers(table, "element"), strict=True)
    return np.array([f"{element} {index:.0f}" for element, index in pairs], dtype=str)


def _owners(network: Network, table: str, names: np.ndarray) -> Ints:
    return pd.Index(names).get_indexer(owner_labels(network, table))


def _is_for(network: Network, power: Power) -> Bools:
    kinds = np.array(network["pwl_cost"].get("power_type", ()), dtype=object)
    return np.array([(kind == "q") == (power == "q") for kind in kinds], dtype=bool)


def _pieces(network: Network, owner: Ints, names: np.ndarray, is_running: Bools) -> tuple[Ints, Floats, Floats]:
    """The owner, slope and intercept of every straight piece, in the order of the owners."""
    found = [np.zeros((0, 3))]
    raised = []
    for row in np.argsort(owner, kind="stable")[(owner < 0).sum() :]:
        unit = owner[row]
        try:
            slope, intercept, is_raised = _lines(network["pwl_cost"]["points"].iloc[row])
        except InputError as error:
            if is_running[unit]:
                raise InputError(f"{network.source}, {printable(names[unit])}: in its pwl_cost, {error}") from None
            continue
        found.append(np.column_stack([np.full(len(slope), unit), slope, intercept]))
        if is_raised and is_running[unit]:
            raised.append(names[unit])
    network.warn_of(raised, "its pwl_cost is slightly nonconvex; as in pandapower's OPF, it is raised to convex")
    unit, slope, intercept = np.vstack(found).T
    return unit.astype(np.int64), slope, intercept


def _lines(points: Any) -> tuple[Floats, Floats, bool]:
    """The lines of pieces given as [from, to, slope]. The first one passes through the origin."""
    try:
        pieces = np.array(points, dtype=float)
    except (TypeError, ValueError):
        pieces = np.zeros(0)
    if pieces.ndim != 2 or pieces.shape[1] != 3 or not np.isfinite(pieces).all():
        raise InputError("the points must be a list of [from, to, slope] in finite numbers; correct them")
    start, end, slope = pieces.T
    if (start[1:] != end[:-1]).any():
        raise InputError("the pieces leave a gap; make each start at the last one's end")
    if (end < start).any():
        raise InputError("a piece ends before it starts; sort the points")

    corners = np.concatenate([start[:1], end])
    costs = start[0] * slope[0] + np.concatenate([[0], np.cumsum((end - start) * slope)])
    intercept = costs[:-1] - slope * start
    has_length = (end > start) | (len(slope) == 1)
    slope, intercept = slope[has_length], intercept[has_length]

    # The highest of the lines is charged, which is above a curve that is not convex.
    lift = (np.outer(slope, corners) + intercept[:, None] - costs).max(initial=0)
    size = np.abs(costs).max()
    if lift > SLIGHTLY_NONCONVEX * size:
        raise InputError("the slopes fall, so the cost is not convex; make them rise")
    return slope, intercept, bool(lift > 1e-9 * size)
