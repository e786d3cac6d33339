"""Lines, tie lines, boundary lines and transformers, as branches with ratings.

PowSyBl's branch is an ideal ratio ρ·exp(jα) at side 1, then a π section. Its DC flow is ρ/x · (θ₁ − θ₂ + α).
"""

from typing import Any

import numpy as np
import pandas as pd

from ccopf.arrays import Bools, Floats
from ccopf.formats.powsybl.nodes import Nodes, own_names
from ccopf.network.case import Branches

BASE_MVA = 100.0
NO_LIMIT = 1e12  # PowSyBl writes the largest number that there is


def branch_table(network: Any, nodes: Nodes, boundary: pd.DataFrame, three_windings: pd.DataFrame) -> pd.DataFrame:
    """A row a branch, by its element's identifier. `limits1` and `limits2` say whose limits hold at each end."""
    lines = network.get_lines(all_attributes=True)
    two_windings = network.get_2_windings_transformers(all_attributes=True)
    windings = pd.concat([_winding(three_windings, nodes, side) for side in "123"])
    parts = [
        _two_ends(lines, nodes, "line").assign(
            z=lines["r"] + 1j * lines["x"], y1=lines["g1"] + 1j * lines["b1"], y2=lines["g2"] + 1j * lines["b2"]
        ),
        _tie_lines(network.get_tie_lines().sort_index(), boundary, nodes),  # their order differs from load to load
        _half_lines(boundary[~boundary["paired"]], nodes),
        _two_ends(two_windings, nodes, "transformer").assign(**_at_present_tap(two_windings, "")),
        windings.iloc[np.arange(len(windings)).reshape(3, -1).T.ravel()],
    ]
    defaults = {"y2": 0j, "rho": 1.0, "alpha": 0.0, "limits2": ""}
    parts = [part.assign(**{name: value for name, value in defaults.items() if name not in part}) for part in parts]
    return pd.concat([part for part in parts if len(part)] or parts[:1])


def _two_ends(elements: pd.DataFrame, nodes: Nodes, noun: str) -> pd.DataFrame:
    (start, at_start), (end, at_end) = nodes.of(elements, "1"), nodes.of(elements, "2")
    table = _labelled(elements, noun).assign(start=start, end=end, is_closed=at_start & at_end)
    return table.assign(limits1="ONE " + table.index, limits2="TWO " + table.index)


def _half_lines(lines: pd.DataFrame, nodes: Nodes) -> pd.DataFrame:
    """Each runs to an X-node, which has the line's identifier."""
    start, is_closed = nodes.of(lines)
    table = _labelled(lines, "boundary line").assign(start=start, end=nodes.at(lines.index), is_closed=is_closed)
    return table.assign(z=lines["r"] + 1j * lines["x"], y1=lines["g"] + 1j * lines["b"], limits1="NONE " + table.index)


def _tie_lines(ties: pd.DataFrame, boundary: pd.DataFrame, nodes: Nodes) -> pd.DataFrame:
    """Two halves in series. Their X-node has no injection."""
    one, two = (_half_lines(boundary.loc[ties[f"boundary_line{side}_id"]], nodes).set_axis(ties.index) for side in "12")
    return one.assign(
        **_labelled(ties, "tie line"),
        end=two["start"],
        is_closed=one["is_closed"] & two["is_closed"],
        z=one["z"] + two["z"],
        y2=two["y1"],
        limits2=two["limits1"],
    )


def _winding(transformers: pd.DataFrame, nodes: Nodes, side: str) -> pd.DataFrame:
    """It runs to the star point, which has the transformer's identifier."""
    start, is_closed = nodes.of(transformers, side)
    table = _labelled(transformers, "transformer").assign(**_at_present_tap(transformers, side))
    limits = {"1": "ONE ", "2": "TWO ", "3": "THREE "}[side] + table.index
    return table.assign(start=start, end=nodes.at(table.index), is_closed=is_closed, limits1=limits)


def _labelled(elements: pd.DataFrame, noun: str) -> pd.DataFrame:
    return pd.DataFrame({"label": f"{noun} " + own_names(elements)}, index=elements.index.astype(str))


def _at_present_tap(transformers: pd.DataFrame, side: str) -> dict[str, pd.Series]:
    r, x, g, b = (transformers[f"{name}{side}_at_current_tap"] for name in "rxgb")
    return {"z": r + 1j * x, "y1": g + 1j * b, "rho": transformers[f"rho{side}"], "alpha": transformers[f"alpha{side}"]}


def as_branches(table: pd.DataFrame, nodes: Nodes, limits: pd.DataFrame) -> Branches:
    """In per unit of side 2. A line between two nominal voltages thus has their ratio as its tap."""
    start, end = table["start"].to_numpy(np.int64), table["end"].to_numpy(np.int64)
    base_ohm = nodes.kv[end] ** 2 / BASE_MVA
    tap = nodes.kv[end] / nodes.kv[start] / table["rho"].to_numpy(float)
    impedance = table["z"].to_numpy(complex) / base_ohm
    first, second = (table[name].to_numpy(complex) * base_ohm for name in ("y1", "y2"))
    half_charging = np.maximum(np.minimum(first.imag, second.imag), 0)
    (rating, rate_b), limits_current = _ratings(table, nodes.kv[[start, end]], limits)
    return Branches(
        from_bus=start + 1,
        to_bus=end + 1,
        in_service=table["is_closed"].to_numpy(bool),
        resistance=impedance.real.copy(),
        reactance=np.where(np.abs(impedance.imag) < 1 / NO_LIMIT, 0.0, impedance.imag),
        charging=2 * half_charging,
        conductance=np.zeros(len(tap)),
        tap=tap,
        shift_deg=0.0 - table["alpha"].to_numpy(float),
        rating_mva=rating,
        angle_min_deg=np.full(len(tap), -np.inf),
        angle_max_deg=np.full(len(tap), np.inf),
        limits_current=limits_current,
        rate_b_mva=rate_b,
        rate_c_mva=rate_b.copy(),
        from_shunt=(first - 1j * half_charging) / tap**2,
        to_shunt=second - 1j * half_charging,
    )


def _ratings(table: pd.DataFrame, kv: Floats, limits: pd.DataFrame) -> tuple[Floats, Bools]:
    """The permanent and the temporary rating in MVA, each the least at either end; and whether the first is a current.

    Of several temporary limits the lowest counts, which lasts longest. Some of the others last only seconds.
    """
    limits = limits.reset_index()
    limits = limits[(limits["value"] > 0) & (limits["value"] < NO_LIMIT)]
    limits = limits.assign(end=limits["side"].astype(str) + " " + limits["element_id"].astype(str))
    ends = table[["limits1", "limits2"]].to_numpy().T.ravel()

    def least(rows: pd.DataFrame) -> Floats:
        return rows.groupby("end")["value"].min().reindex(ends).to_numpy(float).reshape(kv.shape)

    permanent, temporary = [], []
    for kind, mva in (("CURRENT", np.sqrt(3) * kv / 1000), ("APPARENT_POWER", 1.0), ("ACTIVE_POWER", 1.0)):
        rows = limits[limits["type"] == kind]
        permanent.append(mva * least(rows[rows["acceptable_duration"] < 0]))
        temporary.append(mva * least(rows[rows["acceptable_duration"] >= 0]))
    by_kind = np.where(np.isnan(permanent), np.inf, permanent).min(axis=1)
    rating = by_kind.min(axis=0)
    # An end with no temporary limit keeps its permanent one.
    emergency = np.fmin.reduce(np.where(np.isnan(temporary), permanent, temporary), axis=(0, 1))
    has_temporary = ~np.isnan(temporary).all(axis=(0, 1))
    return np.array([rating, np.where(has_temporary, emergency, 0.0)]), np.isfinite(rating) & (by_kind[0] == rating)
