"""Write a made-up fleet, a battery, two wind farms and three days of forecasts for cases/case39_epri.m.

The first two days have their actuals. The third is tomorrow.
"""

import numpy as np
import pandas as pd

P_MAX = np.array([1040, 646, 725, 652, 508, 687, 580, 564, 865, 1100])  # as in the case
HOURS, PAST_HOURS = 72, 48

is_large = P_MAX > 700
fleet = pd.DataFrame({"generator": np.arange(1, len(P_MAX) + 1), "p_min_mw": 0.3 * P_MAX, "cost_fixed": 2 * P_MAX})
fleet["ramp_mw_per_h"] = np.where(is_large, 0.15, 0.4) * P_MAX
fleet["min_up_h"], fleet["min_down_h"] = np.where(is_large, 8, 3), np.where(is_large, 6, 2)
fleet["startup_cost"] = np.where(is_large, 15, 4) * P_MAX
fleet["must_run"] = np.where(fleet["generator"] == 1, "yes", "no")

battery = {"name": "battery", "bus": 16, "power_mw": 200, "energy_mwh": 800}
storage = pd.DataFrame([battery | {"charge_efficiency": 0.93, "discharge_efficiency": 0.93}])
farms = pd.DataFrame({"name": ["hill", "coast"], "bus": [4, 21], "forecast_mw": [500, 500], "std_mw": [110, 110]})

hour, rng = np.arange(HOURS), np.random.default_rng(4)
time = pd.date_range("2031-03-04", periods=HOURS, freq="h").strftime("%Y-%m-%d %H:%M")
forecasts = pd.DataFrame({"time": time})
for farm, phase in zip(farms.itertuples(), (0, 1.5), strict=True):
    forecast = farm.forecast_mw + 200 * np.cos(hour / 5 + phase)
    error = farm.std_mw * rng.normal(size=HOURS)
    for at in hour[1:]:
        error[at] = 0.8 * error[at - 1] + 0.6 * error[at]
    forecasts[f"{farm.name} forecast"] = forecast.round(1)
    forecasts[f"{farm.name} actual"] = np.where(hour < PAST_HOURS, (forecast + error).round(1), np.nan)
load = pd.DataFrame({"time": time, "scale": 0.75 - 0.18 * np.cos(2 * np.pi * (hour - 3) / 24)})

for name, table in {"fleet": fleet, "storage": storage, "farms": farms, "forecasts": forecasts, "load": load}.items():
    table.round(3).to_csv(f"{name}.csv", index=False)
    print(f"wrote {name}.csv")
