"""Who may respond to the errors, and on what terms. A control with the share α gives its set point less α·Ω."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from ccopf.arrays import Bools, Floats, Ints, ratio
from ccopf.dc.model.controls import Controls
from ccopf.dc.model.quantities import Quantities
from ccopf.network.grid import shares_by_range


@dataclass(frozen=True, eq=False)
class SideConstraints:
    """Linear rules that hold for certain: lower ≤ on_output·output + on_alpha·α ≤ upper, in MW."""

    on_output: sparse.csr_array
    on_alpha: sparse.csr_array
    lower: Floats
    upper: Floats


@dataclass(frozen=True, eq=False)
class Response:
    """The first field has an entry an island, and the other arrays one a control."""

    is_decided: Bools  # the islands whose α is a decision, with Σα = 1
    is_allowed: Bools
    fixed_alpha: Floats  # where there is wind but α is no decision: in proportion to Pmax − Pmin
    reserve_mw: Floats  # held for α = 1
    price: Floats  # of that reserve, in $/h
    max_alpha: Floats
    lower: Floats  # bounds on the expected output, which follow from those on the set point
    upper: Floats
    ties: SideConstraints | None
    unit: float  # MW for a unit of α. Solvers scale α by it, so that one tolerance serves both outputs and shares


def plan_response(quantities: Quantities, epsilon: Floats, is_planned: bool) -> Response:
    """`epsilon` is each generator's own. A response that is not planned is shared by range, and holds no reserve."""
    grid, siting, controls = quantities.grid, quantities.exposure.siting, quantities.controls
    units = grid.generators
    columns, island = controls.columns("generator"), grid.island[controls.bus]

    def of_controls(of_generators: Floats | Bools | Ints, others: float) -> Floats:
        values = np.full(controls.count, others, dtype=float)
        values[columns] = of_generators
        return values

    is_decided = siting.is_uncertain & is_planned
    is_allowed = (of_controls(units.responds, 0) > 0) & is_decided[island]
    is_fixed = (siting.has_wind & ~is_decided)[island]
    fixed_alpha = of_controls(shares_by_range(grid), 0) * is_fixed if is_fixed.any() else np.zeros(controls.count)
    reserve_mw = of_controls(-ndtri(epsilon / 2), 0) * siting.total_std[island]
    unit = float(max(siting.total_std.max(), siting.wind.source_std_mw.max(initial=0), grid.tolerance_mw))

    # The set point is the expected output plus α·μ_Ω, so under a bias its bounds couple the two.
    bias = quantities.total_bias
    lower, upper = controls.lower, controls.upper
    is_coupled = is_allowed & (bias != 0) & (np.isfinite(lower) | np.isfinite(upper))
    group = np.where(is_allowed, of_controls(units.response_group, -1), -1).astype(np.int64)
    return Response(
        is_decided=is_decided,
        is_allowed=is_allowed,
        fixed_alpha=fixed_alpha,
        reserve_mw=reserve_mw,
        price=of_controls(units.reserve_cost, 0) * reserve_mw,
        max_alpha=ratio(of_controls(units.max_reserve_mw, np.inf), reserve_mw, np.inf),
        lower=np.where(is_coupled, -np.inf, lower - bias * fixed_alpha),
        upper=np.where(is_coupled, np.inf, upper - bias * fixed_alpha),
        ties=_side_rows(controls, np.flatnonzero(is_coupled), bias, group, unit),
        unit=unit,
    )


def _side_rows(controls: Controls, scheduled: Ints, bias: Floats, group: Ints, unit: float) -> SideConstraints | None:
    """The set-point bounds of the `scheduled` controls, and equal shares for each group's members."""
    members = np.flatnonzero(group >= 0)
    members = members[np.argsort(group[members], kind="stable")]
    has_next = np.flatnonzero(group[members[:-1]] == group[members[1:]])
    if not (len(scheduled) or len(has_next)):
        return None
    each = sparse.eye_array(controls.count, format="csr")
    differences = each[members[has_next]] - each[members[has_next + 1]]
    equal = np.zeros(len(has_next))
    return SideConstraints(
        on_output=sparse.vstack([each[scheduled], sparse.csr_array(differences.shape)], format="csr"),
        on_alpha=sparse.vstack([each[scheduled] * bias, unit * differences], format="csr"),
        lower=np.concatenate([controls.lower[scheduled], equal]),
        upper=np.concatenate([controls.upper[scheduled], equal]),
    )
