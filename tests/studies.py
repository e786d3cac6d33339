"""Seeded studies with every kind of input, on three grids."""

import numpy as np
import pandas as pd
from grids import awkward_grid, dense_network, farms, tables

import ccopf
from ccopf.options.reading import read_options
from ccopf.study.inputs import read_inputs
from ccopf.study.solve import Study, dc_request

GRIDS = ("awkward", "case24_ieee_rts", "case39_epri")
FEATURES = (
    "responds",
    "response_group",
    "set_points",
    "max_reserve_mw",
    "reserve_cost",
    "generator_epsilon",
    "branch_epsilon",
    "interfaces",
    "dc_lines",
    "shed_cost",
    "curtail_cost",
    "load_std",
    "load_scale",
    "rating_scale",
)


def grid(name, seed=0):
    """A case with an HVDC link that it does not yet use, biased wind, and the farms' correlation."""
    if name == "awkward":
        case, wind, correlation = awkward_grid(seed)
        case["branch"][:, 5] *= 1.3
        case["branch"][:, 11:13] *= 1.5
        ends = [(3, 9), (1, 4)]
    else:
        case, rng = tables(name), np.random.default_rng(seed)
        case["branch"][:, 5] *= 0.6 if name == "case24_ieee_rts" else 1
        size = case["bus"][:, 2].sum() / 40
        wind = farms(*((bus, *size * rng.uniform([0.7, 0.2, -0.1], [1.5, 0.5, 0.1])) for bus in (3, 8, 15, 21)))
        correlation, ends = np.corrcoef(rng.normal(size=(4, 6))), [(22, 4), (2, 18)]
    case["dcline"] = np.array([[a, b, 1, 0, 0, 0, 0, 1, 1, 2, 40, 0, 0, 0, 0, 0.5, 0.02] for a, b in ends], float)
    case["dclinecost"] = np.array([[2, 0, 0, 2, 0.3, 1]] * 2, float)
    return case, wind, correlation


def options_for(features, case, wind, correlation, seed=0):
    """Each feature is aimed at what the plain dispatch relies on, so that it changes the answer."""
    rng, plain = np.random.default_rng(seed), ccopf.solve(case, wind=wind, correlation=correlation, samples=0)
    units, lines = plain.generators.set_index("generator"), plain.branches.set_index("branch")
    changes, options = pd.DataFrame(index=units.index), {}
    bus, gen, *_, same_island = dense_network(case)
    island = pd.Series(same_island[np.searchsorted(bus[:, 0], case["gen"][gen, 0])].argmax(axis=1), units.index)
    first, second = units["alpha"].nlargest(2).index
    span = units["p_max_mw"] - units["p_min_mw"]
    if "responds" in features:
        changes.loc[second, "responds"] = 0
    if "response_group" in features:
        fellows = span[island == island[first]].drop([first, second], errors="ignore")
        changes.loc[[first, fellows.idxmax()], "response_group"] = "hydro"
    if "set_points" in features:
        level = units["p_mw"][first] - rng.uniform(0.04, 0.06) * span[first]
        changes.loc[first, ["set_point_min_mw", "set_point_max_mw"]] = level, level + rng.choice([0, 3])
    if "max_reserve_mw" in features:
        changes.loc[first, "max_reserve_mw"] = 0.6 * units["reserve_mw"][first]
    if "reserve_cost" in features:
        changes["reserve_cost"] = rng.uniform(0.5, 4, len(units))
    if "generator_epsilon" in features:
        changes["epsilon"] = rng.choice([0.002, 0.01, 0.1], len(units))
    if len(changes.columns):
        options["generators"] = changes.reset_index()
    if "branch_epsilon" in features:
        options["branches"] = pd.DataFrame({"branch": lines.index, "epsilon": rng.choice([0.01, 0.2], len(lines))})
    if "interfaces" in features:
        rows = lines.loc[:8].assign(size=lambda table: table["flow_mw"].abs()).nlargest(2, "size")
        weight = np.sign(rows["flow_mw"]) * [1, 0.5]
        most = 0.9 * weight @ rows["flow_mw"]
        table = {"branch": rows.index, "weight": weight, "min_mw": -most, "max_mw": most, "epsilon": 0.03}
        options["interfaces"] = pd.DataFrame({"name": "path 1"} | table).reset_index(drop=True)
    prices = plain.buses["price"]
    simple = {
        "dc_lines": True,
        "shed_cost": float(0.5 * prices.max() + 0.5 * prices.median()),
        "curtail_cost": 2.0,
        "load_std": 0.02,
        "load_scale": 0.95,
        "rating_scale": 1.1,
    }
    return options | {name: value for name, value in simple.items() if name in features}


def problem_of(case, **options):
    options = read_options(options)[0]
    return dc_request(Study(read_inputs(case, options)), options).problem()


def outage_table(outages):
    """From lists of 0-based branch rows and generator rows."""
    rows = [
        (f"loss {number}", kind, row + 1)
        for number, lost in enumerate(outages)
        for kind, elements in zip(("branch", "generator"), lost, strict=True)
        for row in elements
    ]
    return pd.DataFrame(rows, columns=["name", "kind", "row"])


def assert_rates_match_risks(result):
    samples = result.validation.samples
    pairs = [(table["risk"], table["violation_rate"]) for table in (result.generators, result.branches)]
    pairs += [(table["risk"], table["violation_rate"]) for table in (result.interfaces, result.outages) if len(table)]
    for risk, rate in pairs:
        allowed = 5 * np.sqrt(risk * (1 - risk) / samples) + 4 / samples
        assert not ((rate - risk).abs() > allowed).any()
