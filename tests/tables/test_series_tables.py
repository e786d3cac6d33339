"""The tables of a season: their figures, and their times as people's files have them."""

from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from seasons_read import season_of

import ccopf
from ccopf.errors import InputError
from ccopf.network.changes import scale_load
from ccopf.tables.history import read_history
from ccopf.tables.series.selection import select_periods
from ccopf.uncertainty.wind import Farms

FARMS = Farms(("north", "south"), np.array([2, 3]), np.array([60.0, 40.0]), capacity_mw=np.array([150.0, 100.0]))
CASE = ccopf.load_case("case5_pjm")  # 300, 300 and 400 MW at buses 2, 3 and 4
WIND = "north forecast,south forecast\n50,30\n60,20\n70,10\n"


@pytest.fixture
def read(tmp_path):
    def run(wind=WIND, load=None, generators=None, case=CASE, farms=FARMS):
        sources = []
        for name, table in (("wind", wind), ("load", load), ("generators", generators)):
            if isinstance(table, str):
                (tmp_path / f"{name}.csv").write_text(table, encoding="utf-8")
                table = tmp_path / f"{name}.csv"
            sources.append(table)
        return season_of(
            case, farms, **dict(zip(("wind_series", "load_series", "generator_series"), sources, strict=True))
        )

    return run


def hours(start, count, spelling="%Y-%m-%d %H:%M"):
    return [f"{datetime.fromisoformat(start) + timedelta(hours=hour):{spelling}}" for hour in range(count)]


def wind_at(times, heading="time"):
    rows = [f'"{time}",{10 + at},30' for at, time in enumerate(times)]
    return "\n".join([f"{heading},north forecast,south forecast", *rows])


def load_at(times, heading="time"):
    return "\n".join([f"{heading},total", *(f'"{time}",{900 + at}' for at, time in enumerate(times))])


def load_rows(season):
    """The row of `load_at` that each period was given."""
    return [round(season.buses_at(at, CASE.buses).load_mw.sum()) - 900 for at in range(len(season))]


def test_wind_columns_by_name_or_bus_in_any_order_and_unit(read):
    season, warnings = read("3 actual,north_std_mw,Forecast South (kW),north forecast,north actual\n25,5,30000,50,55\n")
    assert season.forecast_mw.tolist() == [[50, 30]]
    assert season.actual_mw.tolist() == [[55, 25]]
    np.testing.assert_equal(season.std_mw, [[5, np.nan]])
    assert (season.period.tolist(), season.time, warnings) == ([1], (), [])


def test_a_missing_actual_keeps_its_period(read):
    season, warnings = read(
        "north forecast,south forecast,north actual,south actual\n50,30,,9\n50,30,-9999,9\n50,30,45,9"
    )
    np.testing.assert_equal(season.actual_mw[:, 0], [np.nan, np.nan, 45])
    assert "line 2" in warnings[0] and "line 3" in warnings[1] and "-9999" in warnings[1]


def test_a_mistyped_column_is_named(read):
    assert "did you mean 'north actual'" in read("north forecast,south forecast,north actaul\n50,30,40")[1][0]


@pytest.mark.parametrize(
    ("table", "text", "message"),
    [
        ("wind", "north forecast,suoth forecast\n1,2", "did you mean 'south forecast'"),
        ("wind", "east,west\n1,2", "headed as in 'north forecast'"),
        ("wind", "north forecast,2 forecast,south forecast\n5,5,5", "same farm"),
        ("wind", WIND + "-9999,4", "line 5.*marks a gap"),
        ("wind", WIND + ",4", "line 5.*missing"),
        ("wind", WIND + "-3,4", "line 5.*negative"),
        ("wind", "north forecast,south forecast\n.5,.3\n.6,.2\n.7,.1", "per unit"),
        ("wind", "north forecast,south forecast\n50000,30", "kW"),
        ("wind", "north forecast,south forecast\n50,130", "capacity_mw"),
        ("load", "2,9\n1,2\n3,4\n5,1", "no bus 9"),
        ("load", "area 7\n1\n3\n5", "no area 7"),
        ("load", "2,total\n300,900\n300,900\n300,900", "both set the load at bus 2"),
        ("load", "2,bus 2\n300,300\n300,300\n300,300", "both set the load at bus 2"),
        ("load", "2,aera 1\n300,900\n300,900\n300,900", "not understood"),
        ("load", "total\n0.9\n1.0\n1.1", "per unit"),
        ("load", "total\n9e5\n9e5\n9e5", "kW"),
        ("load", "scale\n90\n100\n110", "line 2.*no scale"),
        ("load", "2,3\n300,300\n-9999,300\n300,300", "line 3.*marks a gap"),
        ("load", "2,3\n300,300\n,300\n300,300", "line 3.*missing"),
        ("load", "total\n900\n950", "line 4.*no partner"),
        ("generators", "1 p_min,1 p_max\n0,30\n35,30\n0,30", "line 3.*p_min 35 and p_max 30"),
        ("generators", "1 p_min\n0\n0\n45", "line 4.*p_min 45 and p_max 40"),
        ("generators", "6 p_max\n1\n1\n1", "no generator 6"),
        ("generators", "1 p_max,2 p_mx\n30,30\n30,30\n30,30", "'2 p_mx' is not understood"),
        ("generators", "1 status\n1\n2\n0", "line 3.*neither yes nor no"),
        ("generators", "3 p_max\n0.9\n0.8\n1", "shares"),
        ("generators", "3 p_min\n0\n-9999\n0", "line 3.*marks a gap"),
    ],
)
def test_bad_figures_are_refused(read, table, text, message):
    with pytest.raises(InputError, match=message):
        read(**{table: text})


@pytest.mark.parametrize("text", ["scale\n1\n0.8\n1", "total\n1000\n800\n1000", "Scale (%)\n100\n80\n100"])
def test_a_spread_load_equals_the_scaled_case(read, text):
    season = read(load=text)[0]
    found, expected = season.buses_at(1, CASE.buses), scale_load(CASE, 0.8).buses
    assert found.load_mw == pytest.approx(expected.load_mw)
    assert found.load_mvar == pytest.approx(expected.load_mvar)
    assert season.load.values.shape == (3, 1)


def test_buses_and_areas_change_only_their_own_load(read):
    buses = replace(CASE.buses, area=np.array([1, 1, 2, 2, 3]))
    season = read(load="1,area 2\n10,350\n20,700\n30,700", case=replace(CASE, buses=buses))[0]
    found = season.buses_at(0, buses)
    assert found.load_mw.tolist() == [10, 300, 150, 200, 0]
    assert found.load_mvar == pytest.approx(buses.load_mvar * [1, 1, 0.5, 0.5, 1])


def test_netted_generation_is_no_load(read):
    buses = replace(CASE.buses, netted_mw=np.array([0, -100.0, 0, 0, 0]))
    season = read(load="total\n550\n550\n550", case=replace(CASE, buses=buses))[0]
    assert season.buses_at(0, buses).load_mw.tolist() == [0, 100, 150, 200, 0]


def test_generators_keep_what_the_table_leaves_empty(read):
    season = read(generators="1 p_max,gen 2 status,3 set_point_min (MW)\n30,yes,\n,no,100\n20,,")[0]
    first, second, third = (season.generators_at(at, CASE.generators) for at in range(3))
    assert [units.p_max[0] for units in (first, second, third)] == [30, 40, 20]
    assert [units.in_service[1] for units in (first, second, third)] == [True, False, True]
    assert [units.set_point_min[2] for units in (first, second)] == [-np.inf, 100]
    assert CASE.generators.p_max[0] == 40


def test_a_farm_stays_out_of_the_dispatch(read):
    season, warnings = read(generators="1 status\n1\n1\n1", farms=replace(FARMS, generator=np.array([0, -1])))
    assert season.units == () and "is a farm" in warnings[0]


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M:%S.000",
        "%Y/%m/%d %H:%M",
        "%d/%m/%Y %H:%M",
        "%m/%d/%Y %I:%M:%S %p",
        "%d.%m.%Y %H:%M",
        "%d.%m.%y %H:%M",
        "%d-%b-%y %H:%M",
        "%a, %B %d, %Y %I %p",
        "%d%b%Y:%H:%M:%S",
        "%Y%m%d %H:%M",
        "%Y%m%d%H",
        "%Y%m%dT%H%M%S",
    ],
)
def test_date_spellings_match(read, spelling):
    season = read(wind_at(hours("2024-01-12 22:00", 4)), load_at(hours("2024-01-12 10:00", 30, spelling)))[0]
    assert load_rows(season) == [12, 13, 14, 15]


def test_times_as_numbers_frames_and_workbooks(read, tmp_path):
    wind = wind_at(hours("2024-01-01 01:00", 2))
    assert load_rows(read(wind, load_at(["45292", "45292.04167", "45292.08333"]))[0]) == [1, 2]
    unix = load_at([1704067200, 1704070800, 1704074400])
    assert load_rows(read(wind.replace("time", "time_utc"), unix)[0]) == [1, 2]
    frame = pd.DataFrame({"total": [900, 901, 902]}, index=pd.date_range("2024-01-01", periods=3, freq="h"))
    assert load_rows(read(wind, frame)[0]) == [1, 2]
    frame.to_excel(tmp_path / "load.xlsx")
    assert load_rows(read(wind, tmp_path / "load.xlsx")[0]) == [1, 2]


def test_day_and_month_are_never_guessed_in_silence(read):
    season, warnings = read(wind_at(hours("2024-02-01 22:00", 4, "%m/%d/%Y %H:%M")))
    assert season.step.tolist() == [0, 1, 2, 3] and "month/day/year" in warnings[0]
    season, warnings = read(wind_at(hours("2024-02-01", 2, "%m/%d/%Y %H:%M")), load_at(hours("2024-02-01", 2)))
    assert load_rows(season) == [0, 1] and "month/day/year" in warnings[0]
    with pytest.raises(InputError, match=r"line 2.*day/month/year or month/day/year"):
        read(wind_at(["01/02/2024 00:00", "05/07/2024 00:00"]))
    with pytest.raises(InputError, match="line 4"):
        read(wind_at(["13/02/2024", "14/02/2024", "02/15/2024"]))


@pytest.mark.parametrize("start", ["2024-03-30 22:00", "2024-10-26 22:00"])
def test_daylight_saving(read, start):
    utc = pd.date_range(start, periods=8, freq="h", tz="UTC")
    local = utc.tz_convert("Europe/Berlin")
    plain = local.tz_localize(None)
    pairs = [
        (wind_at(local), load_at(utc)),
        (wind_at(plain), load_at(plain)),
        (wind_at(plain), load_at(local)),
        (wind_at(plain, "time (Europe/Berlin)"), load_at(utc)),
        (wind_at(local.strftime("%Y-%m-%d %H:%M %Z")), load_at(utc.tz_localize(None), "time (UTC)")),
    ]
    for wind, load in pairs:
        season = read(wind, load)[0]
        assert load_rows(season) == season.step.tolist() == list(range(8))
    standard = load_at(hours(start, 14))
    with pytest.raises(InputError, match="line"):
        read(wind_at(plain), standard)
    with pytest.raises(InputError, match="names no time zone"):
        read(wind_at(local), standard)


def test_a_doubled_hour_of_quarters_and_newest_first(read):
    times = pd.date_range("2024-11-03 05:00", periods=16, freq="15min", tz="UTC").tz_convert("America/Chicago")
    season = read(wind_at(times.tz_localize(None)), load_at(times.tz_localize(None)[::-1]))[0]
    assert season.step.tolist() == list(range(16))
    assert load_rows(season) == list(range(16))[::-1]


def test_hour_ending(read):
    ending = load_at([f"2024-01-31 {hour:02d}:00" for hour in range(1, 25)])
    assert load_rows(read(wind_at(hours("2024-01-31 01:00", 24)), ending)[0]) == list(range(24))
    counted = "Year,Month,Day,Period,total\n" + "".join(f"2024,1,31,{hour + 1},{900 + hour}\n" for hour in range(24))
    for load in (ending, counted):
        season, warnings = read(wind_at(hours("2024-01-31", 24)), load)
        assert load_rows(season) == list(range(24)) and "marks the end" in warnings[0]
    with pytest.raises(InputError, match="start or its end"):
        read(wind_at(hours("2024-01-31 05:00", 3)), counted)


def test_gaps_count_as_steps_and_rows_are_sorted(read):
    times = hours("2024-01-01", 8)
    season, warnings = read(wind_at([times[at] for at in (1, 0, 2, 6, 7)]), load_at(times))
    assert season.step.tolist() == load_rows(season) == [0, 1, 2, 6, 7]
    assert season.forecast_mw[:, 0].tolist() == [11, 10, 12, 13, 14]
    assert all(any(text in warning for warning in warnings) for text in ("sorted", "3 time step", "3 row(s)"))


def test_another_column_of_dates_is_not_the_time(read):
    figures = {"north forecast": 50, "south forecast": 30}
    table = pd.DataFrame({"issued": hours("2024-01-01", 2), "time": hours("2024-01-02", 2)} | figures)
    season, warnings = read(table)
    assert list(season.time) == hours("2024-01-02", 2) and "'issued'" in warnings[0]
    with pytest.raises(InputError, match="both hold dates"):
        read(table.rename(columns={"time": "for"}))


def test_a_copied_row_is_dropped(read):
    season, warnings = read(wind_at(hours("2024-01-01", 2)) + "\n2024-01-01 01:00,11,30")
    assert len(season) == 2 and "line 4" in warnings[0]


@pytest.mark.parametrize(
    ("wind", "load", "message"),
    [
        (wind_at(["2024-01-01 01:00"] * 2), None, "lines 2, 3: two rows"),
        (wind_at(["2024-01-01 01:00", "soon"]), None, "line 3.*no date"),
        (wind_at(["2024-02-28", "2024-02-30"]), None, "line 3.*no date"),
        (wind_at(["2024-01-01 01:00", ""]), None, "line 3.*empty"),
        (wind_at(["2024-01-01 01:00Z", "2024-01-01 02:00Z", "2024-01-01 03:00"]), None, "line 4.*time zone"),
        (wind_at(hours("2024-01-01", 3)), load_at(hours("2024-01-01", 2)), "no row for '2024-01-01 02:00'.*line 4"),
        (wind_at(hours("2024-01-01", 2)[::-1]), "total\n900\n901", "no times to match"),
        (wind_at(hours("2024-01-01", 2)), load_at(["a", "b"]), "cannot be matched"),
    ],
)
def test_bad_times_are_refused_with_their_row(read, wind, load, message):
    with pytest.raises(InputError, match=message):
        read(wind, load)


def test_numbers_and_labels_match_too(read):
    assert load_rows(read(wind_at([2, 3], "hour"), load_at([1, 2, 3], "hour"))[0]) == [1, 2]
    assert load_rows(read(wind_at(["peak", "night"]), load_at(["night", "peak"]))[0]) == [1, 0]


@pytest.mark.parametrize(
    ("text", "first", "last"),
    [
        ("2:4", 2, 4),
        (":3", 1, 3),
        ("70:", 70, 72),
        ("5", 5, 5),
        ("2024-01-02:2024-01-02", 25, 48),
        ("2024-01-01 03:00:2024-01-02T01:00:00", 4, 26),
        ("2024-01-03 22:00:", 71, 72),
        ("2024-01-03", 49, 72),
    ],
)
def test_periods_are_selected(read, text, first, last):
    times = hours("2024-01-01", 72)
    season = select_periods(read(wind_at(times), load_at(times))[0], text)
    assert season.period.tolist() == list(range(first, last + 1))
    assert load_rows(season) == list(range(first - 1, last))
    assert (season.time[0], season.step[0]) == (times[first - 1], 0)


@pytest.mark.parametrize("text", ["0:2", "2:9", "3:2", "a:b", "", "1:2:3", "2025-01-01:", "01/02/2024:"])
def test_bad_ranges_are_refused(read, text):
    with pytest.raises(InputError, match="periods"):
        select_periods(read(wind_at(hours("2024-01-01", 3)))[0], text)


def test_past_forecasts_line_up_with_the_errors():
    table = pd.DataFrame({"north forecast": [50, 60, 70, 80], "north actual": [55, None, 62, 99]})
    table = table.assign(**{"south forecast": [10, 20, 30, 40], "south actual": [5, 25, 38, 31]})
    forecast = read_history(table, FARMS)[0].forecast_mw
    assert (forecast + read_history(table, FARMS)[0].errors).tolist() == [[55, 5], [62, 38], [99, 31]]
    assert read_history(pd.DataFrame({"north": [5, -3, 8], "south": [-4, 6, 1]}), FARMS)[0].forecast_mw is None


def test_a_long_wind_series_equals_the_wide_one(read):
    times = hours("2024-01-01", 2)
    rows = [f"{times[1]},south,20,21", f"{times[0]},north,50,55", f"{times[0]},3,30,", f"{times[1]},north,60,58"]
    season, warnings = read("\n".join(["time,farm,forecast,actual", *rows]))
    assert (list(season.time), season.forecast_mw.tolist()) == (times, [[50, 30], [60, 20]])
    np.testing.assert_equal(season.actual_mw, [[55, np.nan], [58, 21]])
    assert any("line 4, column 'actual': the actual is missing" in warning for warning in warnings)


def test_a_row_of_figures_is_not_taken_for_a_header_of_bus_numbers(tmp_path):
    (tmp_path / "errors.csv").write_text("2,3,gas,coal\n-4,6,1,1\n3,2,,\n5,-1,2,3\n")
    assert read_history(tmp_path / "errors.csv", FARMS)[0].errors.tolist() == [[-4, 6], [3, 2], [5, -1]]


def test_a_single_row_of_actuals_is_said_to_stand_for_its_whole_period():
    times = hours("2030-01-01", 3)
    forecasts = pd.DataFrame({"time": times, "north forecast": 50, "south forecast": 30})
    actuals = pd.DataFrame({"time": times, "north actual": 55, "south actual": 25})
    for count in (1, 2):
        _, warnings = season_of(CASE, FARMS, wind_series=forecasts, wind_actuals=actuals[:count])
        assert any("taken for the whole of its period" in text for text in warnings) == (count == 1)
