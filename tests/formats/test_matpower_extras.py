"""The optional parts of a MATPOWER case."""

import numpy as np
import pytest
from grids import make
from scipy.io import savemat

from ccopf.formats.cases import read_case

LINK = [1, 3, 1, 0, 0, 0, 0, 1, 1, 0, 40, 0, 0, 0, 0, 1, 0.02]


def triangle(**parts):
    lines = [(1, 2, 0.1, 100), (1, 3, 0.1, 100), (2, 3, 0.1, 100)]
    case = make([0, 60, 90], [(1, 0, 200, 0.01, 10), (2, 0, 200, 0.02, 30)], lines)
    case["gen"] = np.pad(case["gen"], ((0, 0), (0, 11)))
    return case | parts


def test_columns_that_few_studies_read_never_refuse_a_case():
    case = triangle()
    case["bus"][:, 6], case["bus"][:, 10], case["bus"][:, 9] = [4, np.nan, 2.5], [7, 8, np.inf], [110, -1, np.nan]
    case["branch"][:, 6], case["branch"][:, 7] = [120, np.nan, 0], [-5, np.inf, 130]
    read = read_case(case)
    assert [list(v) for v in (read.buses.area, read.buses.zone, read.buses.base_kv)] == [
        [4, 0, 0],
        [7, 8, 0],
        [110, 0, 0],
    ]
    assert [list(read.branches.rate_b_mva), list(read.branches.rate_c_mva)] == [[120, 0, 0], [0, 0, 130]]


def test_a_links_negative_limit_is_on_the_power_at_its_to_end():
    links = np.array([LINK, LINK, LINK])
    links[1, 9], links[2, 2] = -30, 0
    read = read_case(triangle(dcline=links, dclinecost=[[2, 0, 0, 2, 1.5, 0]] * 3))
    lines = read.dc_lines
    assert (read.warnings, list(lines.in_service), list(lines.p_max)) == ((), [True, True, False], [40] * 3)
    assert lines.p_min[0] == 0
    assert lines.p_min[1] - lines.loss_mw[1] - lines.loss_share[1] * lines.p_min[1] == pytest.approx(-30)
    assert list(read.dc_line_cost.linear) == [1.5] * 3  # as for a unit, one that is off keeps its cost


@pytest.mark.parametrize("as_mat", [False, True])
def test_interfaces_are_signed_sums_of_branches(as_mat, tmp_path):
    case = triangle(**{"if": {"map": [[7, -3], [1, 1], [5, 2], [1, 2]], "lims": [[1, -100, 90], [7, -np.inf, 20]]}})
    savemat(tmp_path / "case.mat", {"mpc": case})
    read = read_case(tmp_path / "case.mat" if as_mat else case)
    found = read.interfaces
    assert (read.warnings, found.name, list(found.max_mw)) == ((), ("1", "7"), [90, 20])
    assert list(zip(found.owner, found.branch, found.weight, strict=True)) == [(0, 0, 1), (0, 1, 1), (1, 2, -1)]


@pytest.mark.parametrize(
    ("parts", "why"),
    [
        ({"dcline": [LINK[:5]]}, "DC lines are left out: dcline has 5 columns"),
        ({"dcline": [[9, *LINK[1:]]]}, "DC lines are left out: dcline row 1: the from bus 9"),
        ({"dcline": [LINK], "dclinecost": [[3, 0, 0, 1, 0]]}, "DC lines are left out: dclinecost row 1"),
        ({"if": [1, 2]}, "interface limits are left out: 'if' must be a struct"),
        ({"if": {"map": [[1, 4]], "lims": [[1, 0, 9]]}}, "if.map row 1: the branch is 4"),
        ({"if": {"map": [[1, 1]], "lims": [[2, 0, 9]]}}, "if.lims row 1: interface 2 has no branch"),
        ({"gencost": [[2, 0, 0, 3, 0, 1, 0]] * 3}, "reactive costs are left out: gencost has 3 rows"),
        ({"gencost": [[2, 0, 0, 3, c, 1, 0] for c in (0, 0, 1, -1)]}, "reactive costs are left out: gencost row 4"),
    ],
)
def test_a_malformed_part_is_left_out_with_its_reason(parts, why):
    read = read_case(triangle(**parts))
    assert (read.dc_lines, read.interfaces, read.reactive_cost) == (None, None, None)
    assert read.cost is not None
    assert [why in warning for warning in read.warnings] == [True]


def test_only_the_sides_of_a_curve_that_cut_the_limits_are_kept():
    case = triangle()
    case["gen"][1, 10:16] = 0, 200, -300, 300, -400, 150
    curve = read_case(case).capability
    assert np.array([curve.generator, curve.on_p, curve.on_q, curve.bound]).ravel() == pytest.approx([1, 0.6, 0.8, 240])
    assert read_case(case | {"version": "1"}).capability is None
    case["gen"][1, 10] = 250
    assert "capability curves are left out: gen row 2: Pc1 is 250" in read_case(case).warnings[0]
