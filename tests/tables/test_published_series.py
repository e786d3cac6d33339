"""Series as operators publish them. The files are made up; only their shapes are the operators'."""

from dataclasses import replace
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904, CALENDAR_WINDOWS_1900
from seasons_read import season_of

import ccopf
from ccopf.errors import InputError
from ccopf.network.case import Place
from ccopf.uncertainty.wind import Farms

FARM = Farms(("ridge",), np.array([2]), np.array([60.0]))
CASE = ccopf.load_case("case5_pjm")
CASE = replace(
    CASE,
    buses=replace(CASE.buses, area=np.array([7, 7, 8, 8, 8])),
    place=Place(generator_name=("101_PV_1", "101_PV_2", "Gas 1", "twin", "twin")),
)
TWO_HOURS = "time,ridge forecast\n2030-05-14 00:00,60\n2030-05-14 01:00,62\n"


@pytest.fixture
def read(tmp_path):
    def saved(table, name):
        if not isinstance(table, str):
            return table
        (tmp_path / name).write_text(table, encoding="utf-8")
        return tmp_path / name

    def run(wind=TWO_HOURS, farms=FARM, **options):
        for option, given in list((options := options | {"wind_series": wind}).items()):
            if option.endswith(("series", "actuals")):
                tables = given if isinstance(given, list) else [given]
                options[option] = [saved(table, f"{option}{at}.csv") for at, table in enumerate(tables)]
        return season_of(CASE, farms, **options)

    return run


def lines(header, row, times):
    """`row` is formatted with each time t, its end e, and its position i."""
    step = times[1] - times[0]
    return "\n".join([header, *(row.format(t=t, e=t + step, i=i) for i, t in enumerate(times))]) + "\n"


def span(start, count, step="h", zone=None):
    return pd.date_range(start, periods=count, freq=step, tz=zone)


def utc_hours(start, count):
    return pd.DataFrame({"time": span(start, count, zone="UTC"), "ridge": 50.0})


QUARTERS, FIVES = span("2030-05-14", 8, "15min"), span("2030-05-14", 24, "5min")
# A file of loads from 900 MW up, one more in each row; how to read its headings; and the first two hours' means.
LOADS = {
    "ENTSO-E": (
        lines(
            '"Time (CET/CEST)","Day-ahead Total Load Forecast [MW] - BZN|DE-LU","Actual Total Load [MW] - BZN|DE-LU"',
            '"{t:%d.%m.%Y %H:%M} - {e:%d.%m.%Y %H:%M}","90{i}","n/e"',
            QUARTERS,
        ),
        {"Day-ahead Total Load Forecast": "total", "Actual Total Load": "total actual"},
        [901.5, 905.5],
    ),
    "SMARD": (
        "Datum von;Datum bis;Gesamt (Netzlast) [MWh] Originalauflösungen;Residuallast [MWh] Originalauflösungen\n"
        + "".join(
            f"{t:%d.%m.%Y %H:%M};{t + pd.Timedelta('15min'):%d.%m.%Y %H:%M};{225 + i // 4},{25 * (i % 4):02d};-\n"
            for i, t in enumerate(QUARTERS)
        ),
        {"Gesamt": "total"},
        [901.5, 905.5],
    ),
    "ERCOT": (
        "OperDay,HourEnding,COAST,WEST,TOTAL,DSTFlag\n05/14/2030,01:00,300,600,900,N\n05/14/2030,02:00,300,601,901,N\n",
        {"COAST": "area 7", "WEST": "area 8"},
        [900, 901],
    ),
    "NESO": (
        "SETTLEMENT_DATE,SETTLEMENT_PERIOD,ND,TSD,IFA2_FLOW\n"
        + "".join(f"14-MAY-2030,{i + 1},{900 + i},990,-5\n" for i in range(48)),
        {"ND": "total"},
        [900.5, 902.5],
    ),
    "EirGrid": (
        lines(
            "DATE & TIME,  ACTUAL DEMAND(MW), FORECAST DEMAND(MW), REGION",
            "{t:%d %B %Y %H:%M},-,90{i},All Island",
            QUARTERS,
        ),
        None,
        [901.5, 905.5],
    ),
    "BPA": (
        "Load & Total Wind\nat 5-minute intervals\nBased on readings for points 45583, 79687, 79682\n\n"
        + lines("Date/Time       \tLoad\tWind\tHydro", "{t:%m/%d/%Y %H:%M}\t9{i:02d}\t40\t12", FIVES),
        None,
        [905.5, 917.5],
    ),
    "Elia": (
        lines(
            "Datetime;Resolution code;Total Load;Day-ahead 6PM forecast;Day-ahead 6PM P10",
            "{t:%Y-%m-%dT%H:%M:%S}+02:00;PT15M;880.5;90{i}.0;700.1",
            QUARTERS,
        ),
        {"Total Load": "total actual", "Day-ahead 6PM forecast": "total"},
        [901.5, 905.5],
    ),
    "AEMO": (
        lines(
            "REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE", "SA1,{e:%Y/%m/%d %H:%M:%S},9{i:02d},52.5,TRADE", FIVES
        ),
        None,
        [905.5, 917.5],
    ),
    "CAISO": (
        "INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT,LOAD_TYPE,OPR_DT,OPR_HR,OPR_INTERVAL,TAC_AREA_NAME,LABEL,MW,GROUP\n"
        + "".join(
            f"2030-05-14T0{h}:00:00-00:00,2030-05-14T0{h + 1}:00:00-00:00,1,2030-05-13,{18 + h},"
            f"0,{area},Demand,{mw + h},1\n"
            for area, mw in (("CA ISO-TAC", 900), ("PGE-TAC", 400))
            for h in (1, 0)
        ),
        {"CA ISO-TAC": "total"},
        [900, 901],
    ),
    "PJM": (
        "datetime_beginning_utc,datetime_beginning_ept,nerc_region,mkt_region,zone,load_area,mw,is_verified\n"
        + "".join(
            f"5/14/2030 {h or 12}:00:00 AM,5/13/2030 {8 + h}:00:00 PM,RFC,WEST,AEP,{area},{mw},True\n"
            for h in (0, 1)
            for area, mw in (("AEPAPT", 300), ("AEPIMP", 600 + h))
        ),
        {"AEPAPT": "area 7", "AEPIMP": "area 8"},
        [900, 901],
    ),
    "RTE": (
        lines(
            "Périmètre\tNature\tDate\tHeures\tConsommation\tPrévision J-1\tEolien",
            "France\tDonnées temps réel\t{t:%Y-%m-%d}\t{t:%H:%M}\tND\t90{i}\t40\t",
            QUARTERS,
        )
        + "Ces chiffres sont inventés et ne décrivent aucun réseau.\n",
        {"Prévision J-1": "total", "Consommation": "total actual"},
        [901.5, 905.5],
    ),
    "Energinet": (
        "HourUTC;HourDK;PriceArea;GrossConsumptionMWh;OnshoreWindGe50kW_MWh\n"
        + "".join(
            f"2030-05-14 0{h}:00;2030-05-14 0{h + 2}:00;{area};{mw},000000;40,5\n"
            for h in (1, 0)
            for area, mw in (("DK1", 300), ("DK2", 600 + h))
        ),
        {"GrossConsumptionMWh": "load", "DK1": "area 7", "DK2": "area 8"},
        [900, 901],
    ),
    "numbers in a title": (
        "Valley Grid demand\nFrom meters 4101 4102 4103 4104\n\nDate/Time\tLoad\tHydro\n"
        "05/14/2030 00:00\t900\t12\n05/14/2030 01:00\t901\t14\n",
        None,
        [900, 901],
    ),
    "a spare column with a digit": (
        "time,total,CABLE2_FLOW\n2030-05-14 00:00,900,40\n2030-05-14 01:00,901,45",
        None,
        [900, 901],
    ),
    "numbered hours and spare numbers": ("hour,total,a,b,c\n1,900,40,41,42\n2,901,43,44,45\n", None, [900, 901]),
    "areas by number": ("time,7,8\n2030-05-14 00:00,300,600\n2030-05-14 01:00,300,601\n", None, [900, 901]),
    "a row for each area": (
        "time,area,load\n2030-05-14 00:00,7,300\n2030-05-14 00:00,8,600\n"
        "2030-05-14 01:00,7,300\n2030-05-14 01:00,8,601",
        None,
        [900, 901],
    ),
    "a day's energy": ("date,total_gwh\n2030-05-14,21.6\n", None, [900, 900]),
    "a file for each area": (
        [
            f"time,{area}\n2030-05-14 00:00,{mw}\n2030-05-14 01:00,{mw}\n"
            for area, mw in (("area 7", 300), ("area 8", 600))
        ],
        None,
        [900, 900],
    ),
    "a file for each hour": (
        ["time,total\n2030-05-14 01:00,901", "time,total\n2030-05-14 00:00,900"],
        None,
        [900, 901],
    ),
}


def total_load(season):
    return [season.buses_at(at, CASE.buses).load_mw.sum() for at in range(len(season))]


@pytest.mark.parametrize("shape", LOADS)
def test_loads_as_they_are_published(read, shape):
    table, column, expected = LOADS[shape]
    assert total_load(read(load_series=table, column=column)[0]) == pytest.approx(expected)


def counted(date, numbers, heading="Hour Ending"):
    return f"Date,{heading},ridge\n" + "".join(f"{date},{number},{at}\n" for at, number in enumerate(numbers))


def timed(times, heading="Hour Ending"):
    return f"{heading},ridge\n" + "".join(f"{time},{at}\n" for at, time in enumerate(times))


# Each table's forecasts count its rows. With it, its zone, its first period's start in UTC, and its step in hours.
CLOCK_CHANGES = {
    "a mark on the doubled hour": (
        timed(f"2030-11-03 {h}" for h in ("01:00", "02:00", "02:00 DST", "03:00")),
        "America/Chicago",
        "2030-11-03 05:00",
        1,
    ),
    "letters": (
        timed((f"2030-10-27 {h}" for h in ("01:00", "02:00-A", "02:00-B", "03:00")), "time"),
        "Europe/Berlin",
        "2030-10-26 23:00",
        1,
    ),
    "letters in the hour": (
        timed((f"27.10.2030 {h}" for h in ("01:00", "2A:00", "2B:00", "03:00")), "time"),
        "Europe/Berlin",
        "2030-10-26 23:00",
        1,
    ),
    "a starred number": (counted("2030-11-03", [1, 2, "2*", *range(3, 25)]), "America/Chicago", "2030-11-03 05:00", 1),
    "hour 25": (counted("2030-11-03", range(1, 26)), "America/Chicago", "2030-11-03 05:00", 1),
    "hour 25 where it falls": (
        counted("2030-11-03", [1, 2, 25, *range(3, 25)]),
        "America/Los_Angeles",
        "2030-11-03 07:00",
        1,
    ),
    "hour 25 in Europe": (counted("2030-10-27", range(1, 26)), "Europe/Madrid", "2030-10-26 22:00", 1),
    "periods 49 and 50": (counted("2030-10-27", range(1, 51), "Period"), "Europe/London", "2030-10-26 23:00", 0.5),
    "46 periods": (counted("2030-03-31", range(1, 47), "Period"), "Europe/London", "2030-03-31 00:00", 0.5),
    "23 hours": (counted("2030-03-10", range(1, 24)), "America/Chicago", "2030-03-10 06:00", 1),
    "a skipped number": (counted("2030-03-10", [1, 2, *range(4, 25)]), "America/Chicago", "2030-03-10 06:00", 1),
    "an empty skipped hour": (
        "time,ridge (MW)\n2030-03-31 01:00,0\n2030-03-31 02:00,\n2030-03-31 03:00,1\n2030-03-31 04:00,2",
        "Europe/Berlin",
        "2030-03-31 00:00",
        1,
    ),
}


@pytest.mark.parametrize("has_zone", [False, True])
@pytest.mark.parametrize("shape", CLOCK_CHANGES)
def test_the_days_on_which_clocks_change(read, shape, has_zone):
    table, zone, start, hours = CLOCK_CHANGES[shape]
    loads = {}
    if has_zone:
        table = f"# timezone: {zone}\n{table}"
        times = span(pd.Timestamp(start) - pd.Timedelta(hours=2), 60, f"{int(60 * hours)}min", "UTC")
        loads = {"load_series": pd.DataFrame({"interval start": times, "total": 900 + np.arange(60) - 2 / hours})}
    season = read(table, **loads)[0]
    assert season.forecast_mw[:, 0].tolist() == season.step.tolist() == list(range(len(season)))
    assert set(season.hours) == {hours}
    if has_zone:
        assert total_load(season) == pytest.approx(900 + season.step)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (counted("2030-05-14", range(1, 26)), "line 26.*beyond a day"),
        ("time,ridge\n2030-05-12 01:00,1\n2030-05-12 02:00,\n2030-05-12 03:00,1", "line 3.*missing"),
        ("time (UTC),ridge\n2030-03-31 01:00,1\n2030-03-31 02:00,\n2030-03-31 03:00,1", "line 3.*missing"),
        ("ridge (MWh)\n50\n60", "how long a period is"),
    ],
)
def test_what_only_looks_like_those_is_refused(read, table, message):
    with pytest.raises(InputError, match=message):
        read(table)


@pytest.mark.parametrize(
    "table",
    [
        TWO_HOURS.replace("time", "time (UTC)"),
        TWO_HOURS.replace("time", "Date/Time (UTC)"),
        "time;ridge forecast;Solar actual [MW];Gas actual [MW]\n14.05.2030 00:00;60;0;4\n14.05.2030 01:00;62;0;5",
        "Datum;Von;bis;ridge forecast\n14.05.2030;00:00;01:00;60\n14.05.2030;01:00;02:00;62",
        "Date,To,From,2\n2030-05-14,01:00,00:00,60\n2030-05-14,02:00,01:00,62",
        "DATE & TIME, FORECAST WIND(MW),ACTUAL WIND(MW), REGION\n14 May 2030 00:00,60,-,NI\n14 May 2030 01:00,62,-,NI",
        "time,farm,MW\n2030-05-14 00:00,ridge,60\n2030-05-14 00:00,dale,1\n2030-05-14 01:00,ridge,62",
    ],
)
def test_wind_as_it_is_published(read, table):
    season = read(table)[0]
    assert season.forecast_mw[:, 0].tolist() == [60, 62]
    assert season.clock.tolist() == [pd.Timestamp(f"2030-05-14 0{hour}:00").timestamp() for hour in (0, 1)]


@pytest.mark.parametrize("system", [CALENDAR_WINDOWS_1900, CALENDAR_MAC_1904])
def test_a_workbooks_hour_24(read, tmp_path, system):
    book = openpyxl.Workbook()
    book.epoch = system
    book.active.append(["date", "time", "ridge"])
    for hour in (22, 23, 24):
        book.active.append([datetime(2030, 5, 14), hour / 24, hour])
        book.active.cell(hour - 20, 2).number_format = "h:mm"
    book.save(tmp_path / "wind.xlsx")
    season = read(tmp_path / "wind.xlsx")[0]
    assert (season.step.tolist(), season.marks_ends) == ([0, 1, 2], True)


def test_headings_say_which_times_are_starts_and_which_are_ends(read):
    load = lines("datetime_beginning,total", "{t},90{i}", span("2030-05-14 05:00", 6))
    season = read(lines("Hour Ending,ridge", "{t},50", span("2030-05-14 07:00", 3)), load_series=load)[0]
    assert total_load(season) == pytest.approx([901, 902, 903])


def test_whole_days_from_midnight_are_starts(read):
    load = "Date,Hour Ending,total\n" + "".join(
        f"2030-05-{13 + at // 24},{at % 24 + 1},{900 + at}\n" for at in range(72)
    )
    season = read(lines("time,ridge", "{t},50", span("2030-05-14", 24)), load_series=load)[0]
    assert total_load(season) == pytest.approx(924 + np.arange(24))


def test_only_the_chosen_periods_need_their_figures(read):
    wind = lines("time,ridge forecast,ridge actual", "{t},6{i},5{i}", span("2030-05-14", 7))
    wind = wind.replace("60,50", "soon,50").replace("61,51", "61,n/e").replace("66,56", ",")
    load = lines("time,total", "{t},90{i}", span("2030-05-14 03:00", 4))
    season, _ = read(wind, load_series=load, periods="4:4", horizon=4, lookahead=4)
    assert (season.forecast_mw.tolist(), total_load(season)) == ([[63]], pytest.approx([900]))
    np.testing.assert_equal((season.earlier.actual_mw - season.earlier.forecast_mw)[:, 0], [np.nan, np.nan, -10])
    assert season.earlier.step.tolist() == [-3, -2, -1]
    assert (season.later.step.tolist(), total_load(season.later)) == ([1, 2], pytest.approx([901, 902]))
    with pytest.raises(InputError, match=r"line 8.*missing"):
        read(wind, load_series=load, periods="4:7")


@pytest.mark.parametrize(
    ("option", "heading"), [("generator_series", "3 p_max"), ("wind", "ridge forecast"), ("load_series", "total")]
)
def test_a_unit_in_the_heading_settles_the_scale(read, option, heading):
    def tiny(heading):
        return {"wind": "ridge\n50\n50\n50", option: f"{heading}\n0.2\n0.7\n0.4"}

    with pytest.raises(InputError, match=r"look like.*\(MW\)"):
        read(**tiny(heading))
    season = read(**tiny(f"{heading} (MW)"))[0]
    values = season.units[0].values if season.units else season.load.values if season.load else season.forecast_mw
    assert values[:, 0].tolist() == [0.2, 0.7, 0.4]


def test_a_dark_night_is_judged_by_the_whole_file(read):
    season = read("ridge\n0.2\n0.3\n0.4\n60", generator_series="3 p_max\n0.2\n0.7\n0.4\n300", periods="1:3")[0]
    assert season.units[0].values[:, 0].tolist() == [0.2, 0.7, 0.4]


def test_a_year_of_numbered_periods_equals_a_plain_parse(read):
    """In the shape of RTS-GMLC: hourly forecasts, actuals every five minutes, areas by number and units by name."""
    random = np.random.default_rng(0)

    def table(a_day, headings, most):
        days = span("2020-02-27", 4, "D").repeat(a_day)
        times = {"Year": days.year, "Month": days.month, "Day": days.day, "Period": np.tile(range(1, a_day + 1), 4)}
        return pd.DataFrame(times | {name: random.uniform(most / 3, most, len(days)).round(1) for name in headings})

    farms = Farms(("309_WIND_1", "317_WIND_1"), np.array([2, 3]), np.full(2, np.nan))
    forecast, actual = table(24, farms.name[::-1], 90), table(288, farms.name, 90)
    load, solar, gas = table(24, ["7", "8"], 500), table(24, ["101_PV_2", "101_PV_1"], 40), table(24, ["Gas 1"], 400)
    files = [frame.to_csv(index=False) for frame in (forecast, actual, load, solar, gas)]
    season, warnings = read(
        files[0],
        farms,
        wind_actuals=files[1],
        load_series=files[2],
        generator_series=files[3:],
        periods="2020-02-29:2020-02-29",
    )
    hourly = actual.groupby([actual.Month, actual.Day, (actual.Period - 1) // 12]).mean()
    names, day = list(farms.name), slice(48, 72)
    assert warnings == []
    assert season.forecast_mw.tolist() == forecast[names].to_numpy()[day].tolist()
    assert season.actual_mw == pytest.approx(hourly[names].to_numpy()[day])
    assert season.earlier.actual_mw == pytest.approx(hourly[names].to_numpy()[:48])
    for at, (west, east) in enumerate(load[["7", "8"]].to_numpy()[day]):
        assert season.buses_at(at, CASE.buses).load_mw == pytest.approx([0, west, east * 3 / 7, east * 4 / 7, 0])
        p_max = [solar["101_PV_1"][48 + at], solar["101_PV_2"][48 + at], gas["Gas 1"][48 + at]]
        assert season.generators_at(at, CASE.generators).p_max[:3].tolist() == p_max

    of_actuals = season.tables_read[1]
    assert (of_actuals.first, of_actuals.last) == ("2020-02-27 00:05", "2020-03-01 24:00")
    assert (of_actuals.rows, of_actuals.step_minutes, of_actuals.resampled) == (1152, 5, "averaged")
    assert (of_actuals.columns["Period"], of_actuals.columns["317_WIND_1"]) == ("time", "317_WIND_1 actual")
    assert season.tables_read[2].columns["7"] == "area 7"


@pytest.mark.parametrize("seed", range(20))
def test_any_two_steps_agree_with_a_mean_by_the_minute(read, seed):
    random = np.random.default_rng(seed)
    start, zone = ["2030-03-30", "2030-10-26"][seed % 2], "Europe/Berlin"
    own, other = random.choice([5, 10, 15, 30, 60], 2, replace=False)

    def table(step, heading):
        times = span(start, 48 * 60 // step, f"{step}min", zone)
        marks_ends = seed % 4 < 2 and random.random() < 0.5
        times = times + pd.Timedelta(minutes=step * marks_ends)
        written = times if seed % 4 < 2 else times.tz_localize(None)
        return pd.DataFrame(
            {"period end" if marks_ends else "time": written, heading: random.uniform(20, 90, len(times))}
        )

    forecast, actual = table(own, "ridge"), table(other, "ridge (MWh)")
    by_minute = actual["ridge (MWh)"].to_numpy().repeat(other) * 60 / other
    season = read(forecast, wind_actuals=actual)[0]
    assert season.actual_mw[:, 0] == pytest.approx(by_minute.reshape(-1, own).mean(axis=1))


def test_a_days_energy_is_spread_over_its_own_hours(read):
    wind = pd.DataFrame({"time": span("2030-03-30", 47, zone="Europe/Berlin"), "ridge": 50})
    season = read(wind, load_series="date,total\n2030-03-30,900\n2030-03-31,800\n2030-04-01,700")[0]
    assert total_load(season) == pytest.approx([900] * 24 + [800] * 23)


def test_actuals_may_end_early_and_a_part_of_a_period_is_none(read):
    wind = lines("time,ridge", "{t},60", span("2030-05-14", 3))
    actuals = lines("time,ridge forecast", "{t},5{i}", span("2030-05-14", 6, "15min"))
    season, warnings = read(wind, wind_actuals=actuals)
    np.testing.assert_equal(season.actual_mw[:, 0], [51.5, np.nan, np.nan])
    assert warnings == []
    season, warnings = read(
        wind, wind_actuals="time,ridge (MWh)\n", load_series="7\n300\n300\n300", load_actuals="time,area,load\n"
    )
    assert not season.has_actuals.any() and warnings == []
    with pytest.raises(InputError, match="only part of '2030-05-14 01:00:00'"):
        read(wind, load_series=actuals.replace("ridge forecast", "total").replace(",5", ",90"))


def test_a_later_file_may_have_other_columns_in_another_order(read):
    past = "time,ridge forecast,ridge actual\n2030-05-14 00:00,60,55\n2030-05-14 01:00,62,56\n"
    ahead = "ridge std,ridge forecast,time\n7,64,2030-05-14 02:00\n"
    for files in ([past, ahead], [ahead, past]):
        season = read(files)[0]
        found = np.hstack([season.forecast_mw, season.actual_mw, season.std_mw])
        np.testing.assert_equal(found, [[60, 55, np.nan], [62, 56, np.nan], [64, np.nan, 7]])
    with pytest.raises(InputError, match=r"wind_series1.csv, line 2, column 'ridge forecast': -64 is negative"):
        read([past, ahead.replace("64", "-64")])
    # At the same times, the columns join.
    season = read([past, past.replace("actual", "std").replace(",5", ",")])[0]
    assert (season.actual_mw.tolist(), season.std_mw.tolist()) == ([[55], [56]], [[5], [6]])


def test_long_files_of_actuals_may_gain_a_zone(read):
    load = "time,7,8\n2030-05-14 00:00,300,600\n2030-05-14 01:00,300,601\n"
    first = "time,area,load\n2030-05-14 00:00,8,650\n"
    then = "time,area,load\n2030-05-14 01:00,7,310\n2030-05-14 01:00,8,660\n"
    season = read(load_series=load, load_actuals=[first, then])[0]
    np.testing.assert_equal(season.actual_load.values, [[np.nan, 650], [310, 660]])


def test_actuals_that_mark_ends_and_stop_early_are_not_read_a_step_late(read):
    wind, times = lines("time,ridge", "{t},60", span("2030-05-14", 3)), span("2030-05-14 00:15", 8, "15min")
    season, warnings = read(wind, wind_actuals=lines("time,ridge", "{t},5{i}", times))
    np.testing.assert_equal(season.actual_mw[:, 0], [51.5, 55.5, np.nan])
    assert "its period's end" in warnings[0]
    with pytest.raises(InputError, match="may be a period's start or its end"):
        read(wind, wind_actuals=lines("time,ridge", "{t},5{i}", times[:6]))


@pytest.mark.parametrize("heading", ["time", "time (Europe/Berlin)"])
@pytest.mark.parametrize("count", range(12, 18))
def test_actuals_may_end_within_the_hour_that_comes_twice(read, heading, count):
    times = pd.date_range("2030-10-27", periods=20, freq="15min", tz="Europe/Berlin").tz_localize(None)
    actuals = pd.DataFrame({heading: times, "ridge": np.repeat([50.0, 51, 52, 53, 54], 4)})
    season = read(actuals[::4], wind_actuals=actuals[:count])[0]
    np.testing.assert_equal(season.actual_mw[:, 0], [50, 51, 52, 53 if count >= 16 else np.nan, np.nan])


def test_actual_loads_go_with_their_forecasts(read):
    load = "time,7,8,7 actual\n2030-05-14 00:00,300,600,310\n2030-05-14 01:00,300,601,\n"
    season, warnings = read(load_series=load, wind_actuals=TWO_HOURS)
    np.testing.assert_equal(season.actual_load.values, [[310], [np.nan]])
    assert season.has_actuals.tolist() == [True, False] and "replayed at its forecast" in warnings[0]
    season = read(load_series=load, load_actuals="time,area 8\n2030-05-14 00:00,650\n2030-05-14 01:00,660")[0]
    assert season.actual_load.values[0].tolist() == [310, 650]


def test_a_capacity_by_period(read):
    farm = replace(FARM, capacity_mw=np.array([100.0]))
    season, warnings = read("ridge,ridge capacity\n0,0\n50,40\n60,", farm)
    assert season.capacity_mw[:, 0].tolist() == [0, 40, 100]
    assert "line 3" in warnings[0] and "above the period's capacity" in warnings[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"wind": [TWO_HOURS, TWO_HOURS.replace("ridge forecast", "ridge").replace("62", "63")]}, "differ in period 2"),
        ({"wind": [TWO_HOURS, TWO_HOURS.replace("62", "63")]}, "line 3 of .*0.csv, line 3 of .*1.csv: two rows"),
        ({"load_series": ["total\n900\n900", "7\n300\n300"]}, "0.csv.*1.csv.*both set the load"),
        ({"load_series": "total\n900\n900", "load_actuals": "7\n300\n300"}, "no forecast for area 7"),
        ({"load_series": LOADS["PJM"][0]}, "no zone fits 'AEPAPT', 'AEPIMP'.*column"),
        ({"generator_series": "Gas 1,twin\n50,1\n50,1"}, "name of generator 4, 5"),
        ({"generator_series": "Gas 1,101_PV_3 p_max\n50,1\n50,1"}, "no generator named"),
        ({"generator_series": lines("time,1 status", "{t},1", QUARTERS).replace("15:00,1", "15:00,0", 1)}, "within"),
        ({"wind_actuals": counted("2030-05-14", range(1, 61), "Period")}, "length is not known"),
        (
            {
                "wind": lines("Hour Ending,ridge", "{t},6", span("2030-05-14 07:00", 2)),
                "wind_actuals": lines("time,ridge", "{t},6", span("2030-05-14 05:30", 20, "15min")),
            },
            "start or its end",
        ),
    ],
)
def test_what_is_ambiguous_is_refused(read, options, message):
    with pytest.raises(InputError, match=message):
        read(**options)
