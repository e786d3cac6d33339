"""Write two years of made-up hourly forecast errors for the farms in cases/case118_wind.csv.

Like real ones, they run on in time, move together, lean to one side and have heavy tails.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

farms = pd.read_csv(Path(__file__).parents[1] / "cases" / "case118_wind.csv")
rng = np.random.default_rng(1)

for name, year in (("errors_train.csv", 2022), ("errors_test.csv", 2023)):
    hours = pd.date_range(f"{year}-01-01", periods=8760, freq="h", name="time")
    shocks = 0.6 * rng.normal(size=(len(hours), 1)) + 0.8 * rng.normal(size=(len(hours), len(farms)))
    weather = lfilter([np.sqrt(1 - 0.7**2)], [1, -0.7], shocks, axis=0)
    errors = 1 - np.exp(0.45 * weather)  # the wind can fall much further than it can rise
    errors = (errors - errors.mean()) / errors.std() * farms["std_mw"].to_numpy()
    pd.DataFrame(errors.round(2), hours, farms["name"]).to_csv(name)
    print(f"wrote {name}")
