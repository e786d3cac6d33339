"""Histories: their layouts, their gaps, and whether they can be their farms' errors at all."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import ccopf
from ccopf import InputError
from ccopf.tables.history import read_history
from ccopf.uncertainty.wind import Farms, Wind

NAMES = ["North", "South"]
FORECAST, STD, CAPACITY = np.array([150.0, 120]), np.array([30.0, 25]), np.array([300.0, 250])
FARMS = Farms(tuple(NAMES), np.array([2, 3]), FORECAST)
SIZED = Farms(tuple(NAMES), np.array([2, 3]), FORECAST, capacity_mw=CAPACITY)
MODEL = Wind(FARMS, np.zeros(2), STD, np.eye(2))
ERRORS = np.round(np.random.default_rng(0).normal(size=(600, 2)) * STD, 1)
TIMES = pd.date_range("2026-03-01", periods=600, freq="h")
KNOWING = {"forecast": {}, "std": {"std_mw": STD}, "model": {"model": MODEL}}


def wide(errors):
    return pd.DataFrame(errors, columns=NAMES)


def long(errors=ERRORS):
    table = pd.DataFrame({"time": TIMES.repeat(2), "farm": NAMES * 600, "forecast": np.tile(FORECAST, 600)})
    return table.assign(actual=table["forecast"] + errors.ravel())


def changed(rows, value, errors=ERRORS):
    errors = errors.copy()
    errors[rows, 0] = value
    return errors


@pytest.mark.parametrize(
    "pattern", ["{kind} {farm}", "{farm} {kind}", "{kind}_{farm}_mw", "{kind} (MW) {farm}", "{kind}: {farm} [MW]"]
)
def test_the_kind_may_stand_before_or_after_the_farm(pattern):
    table = {}
    for farm, name in enumerate(NAMES):
        table[pattern.format(kind="Forecast", farm=name)] = np.full(600, FORECAST[farm])
        table[pattern.format(kind="Actual", farm=name)] = FORECAST[farm] + ERRORS[:, farm]
    history, warnings = read_history(pd.DataFrame(table), FARMS)
    assert (history.errors, warnings) == (pytest.approx(ERRORS), [])


LONG_TABLES = {
    "by time": long(),
    "by farm": long().sort_values("farm", ascending=False, kind="stable"),
    "by bus": long().replace({"North": "2", "South": "3"}).rename(columns={"farm": "Bus"}),
    "date and hour": long().assign(time=TIMES.repeat(2).date, hour=TIMES.repeat(2).hour),
    "errors in kW": long()[["time", "farm"]].assign(**{"Forecast error (kW)": 1000 * ERRORS.ravel()}),
}


@pytest.mark.parametrize("name", LONG_TABLES)
def test_long_tables_give_the_same_samples(tmp_path, name):
    LONG_TABLES[name].to_csv(tmp_path / "long.csv", index=False)
    history, warnings = read_history(tmp_path / "long.csv", FARMS)
    assert (history.errors, warnings) == (pytest.approx(ERRORS), [])


def test_a_time_that_one_farm_lacks_shifts_no_other():
    history, warnings = read_history(long().drop(index=[10, 21]), FARMS)
    assert history.errors == pytest.approx(np.delete(ERRORS, [5, 10], axis=0))
    assert "dropped 2 of 600 times" in warnings[0]


def test_the_hour_that_clocks_repeat_is_kept():
    table = long()
    table.loc[2:3, "time"] = TIMES[0]
    history, warnings = read_history(table, FARMS)
    assert history.errors == pytest.approx(ERRORS)
    assert "rows 3, 4 repeat a farm and time" in warnings[0]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (wide(ERRORS).rename(columns={"South": "Suoth"}), "did you mean 'South' for 'Suoth'"),
        (long().replace({"South": "Suoth"}), "did you mean 'South' for 'Suoth'"),
        (long().rename(columns={"actual": "acutal"}), "did you mean 'actual' for 'acutal'"),
        (long().rename(columns={"farm": "frm"}), "did you mean 'farm' for 'frm'"),
        (long().drop(columns="time", index=4), "unequal numbers of rows"),
        (wide(changed(slice(50, None), np.nan)), "row 51, column 'North': the cell is empty.*550 of 600"),
        (wide(changed(slice(None), -9999)), "-9999.* marks a gap"),
        (wide(ERRORS).add_suffix(" error (pu)"), "not one of power"),
    ],
)
def test_faulty_histories_say_why(table, message):
    with pytest.raises(InputError, match=message):
        read_history(table, FARMS)


@pytest.mark.parametrize("gap", ["", "NaN", "#N/A", "-", "-9999", "-999.9", "99999"])
def test_rows_with_gaps_are_dropped_and_named(tmp_path, gap):
    table = wide(ERRORS).astype(str)
    table.loc[[70, 71, 300], "North"] = gap
    table.to_csv(tmp_path / "errors.csv", index=False)
    history, (warning,) = read_history(tmp_path / "errors.csv", FARMS, STD)
    assert history.errors == pytest.approx(np.delete(ERRORS, [70, 71, 300], axis=0))
    assert "3 of 600 rows" in warning and "lines 72, 73, 302" in warning
    assert "99" not in gap or gap in warning


def test_a_code_in_both_actual_and_forecast_is_no_error_of_zero():
    table = long()
    table.loc[8, ["actual", "forecast"]] = -99
    assert read_history(table, FARMS)[0].errors == pytest.approx(np.delete(ERRORS, 4, axis=0))


def test_an_error_that_only_resembles_a_code_is_kept():
    errors = changed([3, 9], -99)
    history, warnings = read_history(wide(errors), FARMS, STD)
    assert (history.errors, warnings) == (pytest.approx(errors), [])


@pytest.mark.parametrize("knowing", KNOWING)
@pytest.mark.parametrize("rows", [24, 600])
@pytest.mark.parametrize(
    ("errors", "message"),
    [
        (ERRORS / FORECAST, "per unit"),
        (ERRORS / 100, "per unit"),
        (ERRORS * 1000, "kW"),
        (ERRORS + FORECAST, "whole forecast.*outputs"),
    ],
)
def test_misread_histories_are_refused(errors, message, rows, knowing):
    with pytest.raises(InputError, match=f"farm 'North'.*{message}"):
        read_history(wide(errors[:rows]), FARMS, **KNOWING[knowing])


def test_one_misread_farm_is_the_one_named():
    with pytest.raises(InputError, match=r"farm 'South':.*per unit"):
        read_history(wide(ERRORS / [1, 120]), FARMS, STD)
    with pytest.raises(InputError, match=r"farm 'South':.*capacity_mw of 250"):
        read_history(long(ERRORS + np.array([0, 200])).assign(forecast=lambda t: t["actual"] - ERRORS.ravel()), SIZED)


@pytest.mark.parametrize(
    ("errors", "message"),
    [
        (changed(slice(None), 0), "0 in every sample"),
        (changed(slice(100, 200), 12.5), "one value for 100 samples"),
        (ERRORS[:, [0, 0]], "those of 'North'"),
        (changed([5], 19_600), "capacity_mw"),
        (ERRORS / CAPACITY * 100, "std_mw is 30"),
        (ERRORS - FORECAST, "actual minus forecast"),
    ],
)
def test_odd_histories_are_warned_of(errors, message):
    (warning,) = read_history(wide(errors), SIZED, STD)[1]
    assert message in warning


@pytest.mark.parametrize(("rows", "value"), [([5], 19_600), ([5, 80], -1234)])
def test_wild_values_are_warned_of(rows, value):
    assert f"{value} MW in {len(rows)} sample" in read_history(wide(changed(rows, value)), FARMS)[1][0]


def test_rows_pasted_twice_are_warned_of():
    table = wide(ERRORS).assign(time=TIMES)
    assert "repeat earlier rows" in read_history(pd.concat([table, table[:50]]), FARMS)[1][0]


def test_an_error_column_with_the_other_sign_is_warned_of():
    history, (warning,) = read_history(long().assign(error=-ERRORS.ravel()), FARMS)
    assert history.errors == pytest.approx(ERRORS)
    assert "not actual minus forecast" in warning


@pytest.mark.parametrize("factor", [0.1, 0.5, 2, 10])
def test_wider_or_narrower_errors_are_a_fair_test(factor):
    assert read_history(wide(ERRORS * factor), FARMS, model=MODEL)[1] == []


def test_the_wind_table_can_vouch_for_an_unusual_history():
    assert read_history(wide(ERRORS / 100), FARMS, STD / 100)[1] == []
    assert read_history(wide(ERRORS + FORECAST), FARMS, STD, FORECAST)[1] == []


@pytest.mark.parametrize("seed", range(40))
def test_honest_weather_is_never_refused(seed):
    """Slow winds through a power curve: farms sit at zero and at capacity for hours, and errors are skewed."""
    rng = np.random.default_rng(seed)
    rows, capacity = rng.choice([48, 200, 2000]), rng.uniform(5, 800, 2)

    def drift():
        return signal.lfilter([0.44], [1, -0.9], rng.normal(size=(rows, 2)), axis=0)

    speed = 8 + 3 * drift()
    forecast, actual = (capacity * np.clip((v - 3) / 9, 0, 1) ** 3 for v in (speed, speed + 1.5 * drift()))
    farms = Farms(FARMS.name, FARMS.bus, capacity * rng.uniform(0.02, 1), capacity_mw=capacity)
    history, warnings = read_history(wide(actual - forecast), farms)
    assert history.errors == pytest.approx(actual - forecast)
    assert rows < 2000 or not warnings


def test_a_study_checks_its_history_against_the_wind_table():
    wind = pd.DataFrame({"name": NAMES, "bus": [2, 3], "forecast_mw": FORECAST, "std_mw": STD})
    with pytest.raises(InputError, match="of its std_mw, 30 MW"):
        ccopf.solve("case5_pjm", wind=wind, errors=wide(ERRORS / 100), samples=0)
