"""Write a made-up fleet, a battery, two wind farms and two days of forecasts for case24_ieee_rts."""

import numpy as np
import pandas as pd

import ccopf

units = ccopf.load_case("case24_ieee_rts").generators
size = units.p_max
is_large, is_nuclear = size >= 150, size >= 400
fleet = pd.DataFrame({"generator": np.arange(1, len(size) + 1)})
fleet["ramp_mw_per_h"] = np.where(size > 0, np.where(is_large, 0.3, 1.0) * size, np.nan)
fleet["min_up_h"] = np.where(is_large, 8, np.where(size >= 70, 4, 1))
fleet["min_down_h"] = np.where(is_large, 6, np.where(size >= 70, 2, 1))
fleet["startup_cost"] = np.where(is_large, 12, 5) * size
fleet["must_run"] = np.where(is_nuclear | (size == 0), "yes", "no")

battery = {"name": "battery", "bus": 8, "power_mw": 80, "energy_mwh": 320}
storage = pd.DataFrame([battery | {"charge_efficiency": 0.93, "discharge_efficiency": 0.93}])
farms = pd.DataFrame({"name": ["hill", "coast"], "bus": [3, 14], "forecast_mw": [200, 200], "std_mw": [45, 45]})

time = pd.date_range("2031-03-04", periods=48, freq="h", name="time")
hour, rng = np.arange(len(time)), np.random.default_rng(4)
forecasts = pd.DataFrame(index=time)
for farm, phase in zip(farms.itertuples(), (0, 1.5), strict=True):
    forecasts[f"{farm.name} forecast"] = farm.forecast_mw + 80 * np.cos(hour / 5 + phase)
    error = farm.std_mw * rng.normal(size=len(time))
    for at in hour[1:]:
        error[at] = 0.8 * error[at - 1] + 0.6 * error[at]
    forecasts[f"{farm.name} actual"] = (forecasts[f"{farm.name} forecast"] + error).clip(lower=0)
load = pd.DataFrame({"scale": 0.75 - 0.18 * np.cos(2 * np.pi * (hour - 3) / 24)}, time)

tables = {"fleet": fleet, "storage": storage, "farms": farms}
tables |= {"forecasts": forecasts.round(1).reset_index(), "load": load.round(3).reset_index()}
for name, table in tables.items():
    table.round(3 if name == "load" else 2).to_csv(f"{name}.csv", index=False)
    print(f"wrote {name}.csv")
