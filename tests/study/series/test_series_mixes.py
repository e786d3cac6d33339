"""Seeded mixes of a series' options go through two mornings, the folder, the summary, and one period's export."""

import numpy as np
import pandas as pd
import pytest
from grids import slow_if
from seasons import FARMS, assert_same, hours, linked

import ccopf
from ccopf.report.terminal.printing import print_summary
from ccopf.report.text.summary import summarise

pytestmark = pytest.mark.usefixtures("no_report")

QUICK, EARLIER, PERIODS = (0, 1), 40, 5
CHOICES = (
    {"bounded": True},
    {"curtail_cost": 1},
    {"shed_cost": 300},
    {"load_scale": 0.9},
    {"load_std": 0.02},
    {"dc_lines": True},
    {"contingencies": "branches", "overload_cost": 8},
)
MARGINS = ({}, {"learn": True, "delay": 2}, {"learn": True}, {"horizon": 2, "lookahead": 0})


def mix(seed):
    """The options, each period's hours, and the tables as they stand when so many periods have their actuals."""
    rng, count = np.random.default_rng(seed), EARLIER + PERIODS
    options = {"wind": FARMS.assign(capacity_mw=[90, 70]), "column": ["Westfield=west"], "periods": f"{EARLIER + 1}:"}
    options |= MARGINS[seed % len(MARGINS)]
    for choice in CHOICES:
        options |= choice if rng.random() < 0.5 else {}
    minutes, parts = int(rng.choice([30, 60])), int(rng.choice([1, 2]))
    time = pd.date_range("2030-01-01", periods=count * parts, freq=f"{minutes // parts}min")
    wind = hours(count, seed).round(1)
    forecasts = pd.DataFrame({"time": time[::parts], "Westfield": wind["west forecast"], "east": wind["east forecast"]})
    if rng.random() < 0.5:
        forecasts["east capacity"] = rng.choice([60, 70], count)
    actuals = wind.filter(like="actual").loc[np.arange(count).repeat(parts)].assign(time=time)
    load = pd.DataFrame({"time": time[::parts], "total (MWh)": rng.uniform(260, 300, count).round() * minutes / 60})
    has_load, has_actual_load = rng.random(2) < 0.7

    def tables(known, given):
        found = {"wind_series": forecasts[: EARLIER + given], "wind_actuals": actuals[: (EARLIER + known) * parts]}
        if has_load:
            found["load_series"] = load
        if has_load and has_actual_load:
            found["load_actuals"] = load.assign(**{"total (MWh)": load["total (MWh)"] + 3})[: EARLIER + known]
        return found

    return options, minutes / 60, tables


@pytest.mark.parametrize("seed", [pytest.param(seed, marks=slow_if(seed not in QUICK)) for seed in range(24)])
def test_a_mix_goes_on_the_next_morning(seed, tmp_path, capsys):
    (options, length, tables), folder = mix(seed), tmp_path / "out"
    first = ccopf.series(linked(), out=folder, **tables(0, 2), **options)
    then = ccopf.series(linked(), out=folder, **tables(2, 4), **options)
    assert (first.tested_periods, then.resumed_periods, then.tested_periods, then.optimal_periods) == (0, 2, 2, 4)
    assert then.p_mw[:2].equals(first.p_mw)
    assert_same(then, ccopf.series(linked(), **tables(2, 4), **options))

    stored, periods = ccopf.load_series(folder), then.periods
    assert stored.summary == then.summary and stored.p_mw.equals(then.p_mw)
    print_summary(summarise(stored), None)
    assert "nan" not in capsys.readouterr().out.lower().split()
    assert then.total_cost == pytest.approx(length * (periods["cost"] + periods["penalty_cost"]).sum())
    assert then.curtailed_mwh == pytest.approx(length * periods["curtailed_mw"].sum())

    number = EARLIER + 4
    result = ccopf.validate(folder, period=number, samples=200)
    assert result.cost == pytest.approx(periods["cost"][3])
    assert list(result.branches["flow_mw"]) == pytest.approx(list(then.flow_mw.iloc[3, 1:]), abs=1e-6)
    ccopf.export(folder, tmp_path / "period.m", period=number)
    exported = ccopf.load_case(tmp_path / "period.m").generators
    assert list(exported.own_mw[:4]) == pytest.approx(list(then.p_mw.iloc[3, 1:]), abs=1e-6)
