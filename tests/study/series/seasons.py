"""Small made-up seasons."""

import numpy as np
import pandas as pd
from grids import make
from scipy.signal import lfilter

from ccopf.results.series import TABLES

FARMS = pd.DataFrame({"name": ["west", "east"], "bus": [2, 3], "forecast_mw": [40.0, 30.0], "std_mw": [9.0, 6.0]})


def ring(rating=70, quadratic=0.0):
    """The cheap unit at bus 1 is held back by the branch from there to the load at bus 3."""
    units = [(1, 0, 250, quadratic, 10), (2, 5, 120, quadratic, 25), (3, 0, 150, quadratic, 41), (4, 0, 90, 0, 33)]
    lines = [(1, 2, 0.1, 150), (1, 3, 0.1, rating), (2, 3, 0.12, 130), (3, 4, 0.1, 120), (1, 4, 0.3, 110)]
    return make([0, 50, 220, 30], units, lines)


def tied():
    """Two units have the same cost, so the optimum is not unique."""
    case = ring()
    case["gen"][3, 0], case["gencost"][3] = 3, case["gencost"][2]
    return case


def linked(quadratic=0.02):
    """With a lossy link from the cheap unit to the load."""
    case = ring(quadratic=quadratic)
    return case | {"dcline": np.array([[1, 3, 1, 0, 0, 0, 0, 1, 1, -20, 20, 0, 0, 0, 0, 0.5, 0.03]], float)}


def known_until(table, count):
    """Without the actuals of any later row."""
    table = table.copy()
    table.loc[count:, table.columns.str.endswith(" actual")] = np.nan
    return table


def hours(count, seed=0, size=1.0, persistence=0.0, tails=None):
    """Forecasts and actuals, whose errors are `size` times the farms' σ."""
    rng = np.random.default_rng(seed)
    forecast = FARMS["forecast_mw"].to_numpy() * rng.uniform(0.8, 1.6, (count, 2))
    shocks = rng.standard_t(tails, (count, 2)) * np.sqrt(1 - 2 / tails) if tails else rng.normal(size=(count, 2))
    scores = lfilter([np.sqrt(1 - persistence**2)], [1, -persistence], shocks, axis=0)
    actual = forecast + np.reshape(size, (-1, 1)) * FARMS["std_mw"].to_numpy() * scores
    columns = [f"{name} {kind}" for kind in ("forecast", "actual") for name in FARMS["name"]]
    return pd.DataFrame(np.hstack([forecast, actual]), columns=columns)


def of_kind(table, kind):
    return table.filter(like=f" {kind}").to_numpy()


def assert_same(first, second):
    """To the last digit."""
    for name in TABLES:
        pd.testing.assert_frame_equal(getattr(first, name), getattr(second, name), check_exact=True)
    varies = dict.fromkeys(("solve_seconds", "resumed_periods"))
    assert first.summary | varies == second.summary | varies
