"""MATPOWER's gencost table to convex costs."""

from collections.abc import Mapping, Sequence

import numpy as np

from ccopf.arrays import Bools, Floats, ratio
from ccopf.errors import InputError
from ccopf.network.cost import Cost

PIECEWISE, POLYNOMIAL = 1, 2
SLIGHTLY_NONCONVEX = 0.01  # of the curve's largest cost


def costs_of_rows(
    rows: Mapping[int, Sequence[float]], places: Sequence[str], source: str, running: Bools
) -> tuple[Cost, list[str]]:
    """A cost for each of `places`: that of its gencost row, or else 0."""
    table = np.zeros((len(places), max(map(len, rows.values()), default=4)))
    table[:, 0] = POLYNOMIAL
    for unit, row in rows.items():
        table[unit, : len(row)] = row
    cost, warnings = read_costs(table, running, source, places=places)
    return cost, [f"{source}: {text}" for text in warnings]


def read_costs(
    table: Floats, running: Bools, source: str, name: str = "gencost", first_row: int = 1, places: Sequence[str] = ()
) -> tuple[Cost, list[str]]:
    """A cost for each unit, with any warnings. One that does not run keeps its cost, as a table may switch it on.

    If its row is not sound, that is no fault: it gets no cost. `name` and `first_row` say in messages where these
    rows stand in the file. For a table made of other data, `places` says that of each row.
    """
    if len(table) < len(running):
        raise InputError(f"{source}: {name} has {len(table)} rows for {len(running)} generators; give a row for each")
    is_sound = np.ones(len(running), dtype=bool)

    def place(rows: Bools) -> str:
        return places[int(np.argmax(rows))] if places else f"{name} row {np.argmax(rows) + first_row}"

    def refuse(bad: Bools, fault: str) -> None:
        if (bad & running).any():
            raise InputError(f"{source}, {place(bad & running)}: {fault}")
        is_sound[bad] = False

    count = len(running)
    model, terms, data = table[:count, 0], table[:count, 3], table[:count, 4:]
    refuse(~np.isin(model, (PIECEWISE, POLYNOMIAL)), "the model must be 1 (piecewise linear) or 2 (polynomial)")
    is_piecewise = model == PIECEWISE
    needed = np.where(is_piecewise, 2, 1) * terms
    refuse(~(terms >= 0) | (terms != np.round(terms)), "NCOST must be a whole number, 0 or more")
    refuse(needed > data.shape[1], "NCOST asks for more values than the row holds; correct one of them")
    refuse(is_piecewise & (terms < 2), "a piecewise-linear cost needs two points or more; add one")
    used = is_sound[:, None] & (np.arange(data.shape[1]) < needed[:, None])
    data = np.where(used, data, 0.0)
    refuse(~(np.abs(data).max(axis=1, initial=0) < 1e15), "a cost is not a finite number; correct it")
    data[~is_sound] = 0

    power = np.where(used & ~is_piecewise[:, None], needed[:, None] - 1 - np.arange(data.shape[1]), -1)
    refuse(((power > 2) & (data != 0)).any(axis=1), "the polynomial is above degree 2; fit a quadratic or pieces")
    constant, linear, quadratic = ((data * (power == degree)).sum(axis=1) for degree in range(3))
    refuse(quadratic < 0, "the quadratic coefficient is negative, so the cost is not convex; make it 0 or more")

    width = data.shape[1] // 2
    mw, dollars = data[:, : 2 * width : 2], data[:, 1 : 2 * width : 2]
    is_point = is_piecewise[:, None] & (np.arange(width) < terms[:, None])
    run, rise = np.diff(mw), np.diff(dollars)
    is_piece = is_point[:, 1:] & ((run != 0) | (rise != 0))
    cure = "sort them" if places else "sort them, or correct NCOST"
    refuse((is_piece & (run <= 0)).any(axis=1), f"the points' MW do not increase; {cure}")
    slope = ratio(rise, run)
    intercept = dollars[:, :-1] - slope * mw[:, :-1]
    if width:  # a curve whose points coincide is a constant
        constant = np.where(is_piecewise & ~is_piece.any(axis=1), dollars[:, 0], constant)

    # Like MATPOWER, we charge the highest of the pieces' lines, which is above a curve that is not convex.
    lift = np.zeros(count)
    for piece in np.flatnonzero(is_piece.any(axis=0)):
        above = slope[:, [piece]] * mw + intercept[:, [piece]] - dollars
        lift = np.maximum(lift, (above * is_point * is_piece[:, [piece]]).max(axis=1))
    size = np.abs(dollars * is_point).max(axis=1, initial=0)
    refuse(lift > SLIGHTLY_NONCONVEX * size, "the slopes fall, so the cost is not convex; make them rise")
    is_sound &= running | ~(lift > 1e-9 * size)  # an idle unit would need a warning, once it is switched on
    lift[~is_sound] = 0
    warnings, bent = [], lift > 1e-9 * size
    if bent.any():
        warnings.append(
            f"{bent.sum()} piecewise-linear cost(s) are slightly nonconvex (first: {place(bent)}); "
            f"as in MATPOWER, each is raised to convex, by at most {lift.max():.2g} $/h"
        )

    is_line = is_piece.sum(axis=1) == 1
    linear = linear + is_line * (slope * is_piece).sum(axis=1)
    constant = constant + is_line * (intercept * is_piece).sum(axis=1)
    is_piece &= (is_sound & ~is_line)[:, None]
    quadratic, linear, constant = np.where(is_sound, [quadratic, linear, constant], 0.0)
    return Cost(quadratic, linear, constant, np.nonzero(is_piece)[0], slope[is_piece], intercept[is_piece]), warnings
