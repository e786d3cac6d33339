"""Time zones, hours ending, and cells that stand under the wrong heading, in series and in histories."""

from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904, CALENDAR_WINDOWS_1900, to_excel
from seasons_read import season_of

import ccopf
from ccopf.errors import InputError
from ccopf.tables.history import read_history
from ccopf.tables.series.selection import select_periods
from ccopf.uncertainty.wind import Farms

FARM = Farms(("ridge",), np.array([2]), np.array([60.0]))
FARMS = Farms(("west", "east"), np.array([2, 3]), np.array([60.0, 40.0]))
CASE = ccopf.load_case("case5_pjm")
WINTER, SUMMER = "2030-01-15", "2030-07-15"


@pytest.fixture
def saved(tmp_path):
    def save(table, name):
        if not isinstance(table, str):
            return table
        (tmp_path / name).write_text(table, encoding="utf-8")
        return tmp_path / name

    return save


@pytest.fixture
def read(saved):
    return lambda wind, load=None: season_of(
        CASE, FARM, wind_series=saved(wind, "wind.csv"), load_series=saved(load, "load.csv")
    )


def wind(head="time", cell="{day} {h}:00", day=WINTER):
    """The hours from 12:00 to 14:00."""
    rows = [cell.format(day=day, h=hour, next=hour + 1) + ",50" for hour in (12, 13, 14)]
    return "\n".join([f"{head},ridge forecast", *rows])


def utc_load(day=WINTER):
    """A load of 900 MW plus the half hours since midnight, UTC, so that an hour's mean is 0.5 above its start."""
    times = pd.date_range(day, periods=60, freq="30min", tz="UTC")
    return pd.DataFrame({"time": times, "total": 900 + np.arange(60)})


def hours_ahead(season):
    return 12 - (season.load.values[0, 0] - 900.5) / 2


PLACES = {
    "cell": lambda zone, day: wind(cell="{day} {h}:00 " + zone, day=day),
    "range": lambda zone, day: wind("MTU", f"{{day}} {{h}}:00 - {{day}} {{next}}:00 ({zone})", day),
    "short range": lambda zone, day: wind(cell="{day} {h}:00–{next}:00 " + zone, day=day),
    "heading": lambda zone, day: wind(f"time ({zone})", day=day),
    "bare heading": lambda zone, day: wind(f"timestamp {zone}", day=day),
    "other heading": lambda zone, day: wind(f"when [{zone}]", day=day),
    "hour's heading": lambda zone, day: wind(f"date,hour {zone}", "{day},{h}", day),
    "day's heading": lambda zone, day: wind(f"year,month,day ({zone}),hour", "{day},{h}", day.replace("-", ",")),
    "column": lambda zone, day: wind("time,Time Zone", "{day} {h}:00," + zone, day),
    "title": lambda zone, day: wind(f"Forecasts (all times in {zone})\ntime", day=day),
    "comment": lambda zone, day: wind(f"# timezone: {zone}\ntime", day=day),
    "footnote": lambda zone, day: wind(day=day) + f"\n\nTimes are in {zone}",
}


@pytest.mark.parametrize(
    ("zone", "day", "hours"),
    [
        ("UTC", WINTER, 0),
        ("UTC+1", SUMMER, 1),
        ("UTC−05:00", WINTER, -5),
        ("GMT–5", WINTER, -5),
        ("UTC+5:30", WINTER, 5.5),
        ("UTC+5.5", WINTER, 5.5),
        ("+02:00", WINTER, 2),
        ("Etc/GMT+5", WINTER, -5),
        ("Etc/GMT-3", WINTER, 3),
        ("america/new_york", SUMMER, -4),
        ("America/Port-au-Prince", WINTER, -5),
        ("CET", WINTER, 1),
        ("CEST", SUMMER, 2),
        ("CET/CEST", SUMMER, 2),
        ("EPT", SUMMER, -4),
        ("Pacific Standard Time", WINTER, -8),
    ],
)
def test_a_zone_counts_wherever_it_is_written(read, zone, day, hours):
    # Only the rows around the right ones, as reading the load takes most of the time. A wrong offset still fails.
    load = utc_load(day).iloc[int(22 - 2 * hours) :][:9].to_csv(index=False)
    found = {place: hours_ahead(read(table(zone, day), load)[0]) for place, table in PLACES.items()}
    assert found == dict.fromkeys(PLACES, hours)


@pytest.mark.parametrize("zone", ["IST", "Europe/Berln", "UTC+25", "China Standard Time", "CET/EST"])
def test_an_unknown_zone_is_refused_wherever_it_is_written(read, zone):
    for table in PLACES.values():
        with pytest.raises(InputError, match=r"wind\.csv.*zone.*unknown or ambiguous"):
            read(table(zone, WINTER))


@pytest.mark.parametrize(
    ("table", "hours"),
    [
        (wind("datetime_beginning_ept", day=SUMMER), -4),
        (wind(cell="{day} {h}:00 - 05:00", day=SUMMER), -5),
        (wind("Forecasts, Berlin time\ntime", day=SUMMER), 2),
        (wind("Forecasts (+01:00)\ntime", day=SUMMER), 1),
        (wind("Time zone,UTC\nwhen", day=SUMMER), 0),
        (wind("TimeUTC", day=SUMMER), 0),
        (wind("time_utc_minus_5", day=SUMMER), -5),
        (wind("time (Berlin)", day=SUMMER), 2),
        (wind("time (Eastern)", day=SUMMER), -4),
        (wind("CET (UTC+1) / CEST (UTC+2)\ntime", day=SUMMER), 2),
        (wind("(UTC+01:00) Amsterdam\ntime", day=SUMMER), 2),
        (wind("Exported 2030-08-01 09:00 CEST\ntime (UTC)", day=SUMMER), 0),
        (wind("time,utc_offset", "{day} {h}:00,-5", SUMMER), -5),
        (wind("time,", "{day} {h}:00,EDT", SUMMER), -4),
        (wind(cell="{day}T{h}:00:00-05:00", day=SUMMER), -5),
        (wind(cell="{day} {h}:00 EST", day=SUMMER), -5),
        (wind(cell="{day} {h}:00 GMT+0200 (Central European Summer Time)", day=SUMMER), 2),
    ],
)
def test_other_spellings_of_zones(read, table, hours):
    assert hours_ahead(read(table, utc_load(SUMMER))[0]) == hours


@pytest.mark.parametrize(
    "head",
    [
        "WEST ridge, MT: best estimate for US/Canada\ntime",
        "Exported 2030-08-01 09:00 CEST\ntime",
        "Time series of ERCOT West\ntime",
        "Time (YYYY-MM-DD HH:MM)",
        "Date/Time (Local)",
        "OPR_DT",
        "Hours: 1 - 12\ntime",
        "FORECAST DATE",
    ],
)
def test_other_words_are_no_zone(read, head):
    assert read(wind(head))[0].utc_offset is None


@pytest.mark.parametrize(
    ("table", "load", "message"),
    [
        (wind("time (CET)", day=SUMMER), utc_load(SUMMER), "CET may or may not follow daylight saving"),
        (PLACES["range"]("CET", SUMMER), utc_load(SUMMER), "CET may or may not follow daylight saving"),
        (wind("time (CET)", "{h}:00"), "time (UTC),total\n12:00,900\n13:00,900\n14:00,900", "need dates"),
        (wind("time (UTC)", "{day} {h}:00+01:00"), None, "line 2.*is not in UTC"),
        (wind("time (UTC),tz", "{day} {h}:00,CET"), None, "another time zone"),
        (wind("date (UTC),hour (CET)", "{day},{h}"), None, "different time zones"),
        (wind("time,utc offset", "{day} {h}:00,-300"), None, "unknown or ambiguous"),
        (wind("time,zone", "{day} {h}:00,IST"), None, "unknown or ambiguous"),
        (wind("time (Germany)"), None, "unknown or ambiguous"),
    ],
)
def test_zones_in_doubt_are_refused(read, table, load, message):
    with pytest.raises(InputError, match=message):
        read(table, load)


def test_one_name_in_both_tables_needs_no_offset(read):
    load = utc_load(SUMMER).assign(time=lambda table: table["time"].dt.tz_localize(None))
    assert hours_ahead(read(wind("time (CET)", day=SUMMER), load.rename(columns={"time": "time (CET)"}))[0]) == 0


@pytest.mark.parametrize(
    ("start", "clock"), [("2030-03-30", "Europe/Berlin"), ("2030-10-26", "Europe/Berlin"), ("2030-03-30", "Etc/GMT-1")]
)
def test_the_rows_show_whether_cet_follows_daylight_saving(read, start, clock):
    utc = pd.date_range(start, periods=48, freq="h", tz="UTC")
    season = read(pd.DataFrame({"time (CET)": utc.tz_convert(clock).tz_localize(None), "forecast": 50}))[0]
    assert (season.clock - season.utc_offset).tolist() == [time.timestamp() for time in utc]


def test_the_doubled_hour_ending_of_a_region(read):
    season = read("date,hour ending (CPT),forecast\n" + "".join(f"2030-11-03,{h},5{h}\n" for h in (1, 2, 2, 3)))[0]
    first = pd.Timestamp("2030-11-03 06:00Z").timestamp()
    assert (season.clock - season.utc_offset - first).tolist() == [0, 3600, 7200, 10_800]


def test_a_range_without_spaces_is_no_offset(read):
    season = read(wind(cell="{day} {h}:00-{next}:00"))[0]
    assert season.utc_offset is None and season.step.tolist() == [0, 1, 2]


ENDS = pd.date_range("2030-05-13 01:00", periods=72, freq="h")
DAYS, HOURS = (ENDS - pd.Timedelta("1h")).strftime("%Y-%m-%d"), np.tile(np.arange(1, 25), 3)
HOURS_ENDING = {
    "heading": {"Date": DAYS, "Hour Ending": HOURS},
    "from 1 to 24": {"Date": DAYS, "Hour": HOURS},
    "24:00": {"time": [f"{day} {hour:02d}:00" for day, hour in zip(DAYS, HOURS, strict=True)]},
    "00:00 of the same date": {"Date": DAYS, "HE": [f"{hour % 24:02d}:00" for hour in HOURS]},
    "00:00 of the next": {"IntervalEnd": ENDS},
    "ranges": {"Date": DAYS, "Hour Ending": [f"{hour - 1:02d}:00-{hour:02d}:00" for hour in HOURS]},
}


@pytest.mark.parametrize("form", HOURS_ENDING)
def test_a_day_of_hours_ending_is_that_day(read, form):
    season = read(pd.DataFrame(HOURS_ENDING[form] | {"forecast": 20 + np.arange(72)}))[0]
    for text, first, last in (("2030-05-14", 25, 48), (":2030-05-13", 1, 24), ("2030-05-15:", 49, 72)):
        chosen = select_periods(season, text)
        assert chosen.period.tolist() == (chosen.forecast_mw[:, 0] - 19).tolist() == list(range(first, last + 1))


def test_another_table_may_say_that_the_times_are_ends(read):
    season = read(pd.DataFrame({"time": ENDS, "forecast": 50}), pd.DataFrame({"hour ending": ENDS, "total": 900}))[0]
    assert select_periods(season, "2030-05-14").period[[0, -1]].tolist() == [25, 48]


def test_ends_and_starts_are_matched_as_the_headings_say(read):
    load = pd.DataFrame({"interval_start": ENDS, "total": 900 + np.arange(72)})
    season = read(pd.DataFrame({"interval_end": ENDS[1:4], "forecast": 50}), load)[0]
    assert season.load.values[:, 0].tolist() == [900, 901, 902]
    with pytest.raises(InputError, match="no row for"):
        read(pd.DataFrame({"interval_end": ENDS, "forecast": 50}), load)


def test_the_minutes_of_one_time_are_no_period(read):
    season = read(pd.DataFrame({"time": pd.date_range(WINTER, periods=48, freq="30min"), "forecast": 50}))[0]
    assert select_periods(season, f"{WINTER} 06:30").period.tolist() == [14]


@pytest.mark.parametrize("epoch", [CALENDAR_WINDOWS_1900, CALENDAR_MAC_1904])
def test_bare_numbers_follow_the_workbooks_date_system(read, tmp_path, epoch):
    book = openpyxl.Workbook()
    book.epoch = epoch
    book.active.append(["time", "forecast"])
    book.active.append([to_excel(datetime(2030, 1, 15, 6), epoch), 50])
    book.save(tmp_path / "wind.xlsx")
    assert read(tmp_path / "wind.xlsx")[0].time == ("2030-01-15 06:00",)


@pytest.mark.parametrize(
    "text",
    [
        "hour\t\tgas\thydro\twest\teast\t\t\n1\t\t2\t\t3\t\t4\n",
        "hour\t\tgas\thydro\twest\t\t\n1\t\t21\t\t31\t\t71\n",
        "hour\t\twest\teast\tgas\n1\t5\t-3\t20\n2\t-4\t2\t21\n",
        "west\teast\t\n1\t5\t-3\n2\t-4\t2\n",
        "west,east,\n5,-3,25\n-4,2,\n",
        ",west,east,gas\n5,-3,20\n-4,2,21\n",
        ";west;east;gas\n5;-3;20;\n-4;2;21;\n",
        "hour  west  east  gas\n1     5     -3    20\n2           2     21\n",
    ],
)
def test_shifted_cells_are_refused(read, saved, text):
    with pytest.raises(InputError, match=r"errors\.csv, line \d.*heading"):
        read_history(saved(text, "errors.csv"), FARMS)
    with pytest.raises(InputError, match=r"wind\.csv, line \d.*heading"):
        read(text.replace("west", "forecast").replace("east", "actual"))


@pytest.mark.parametrize(
    "text",
    [
        "hour\t\twest\t\teast\n1\t\t5\t\t-3\n2\t\t-4\t\t2\n",
        ",west,east,note\n0,5,-3,\n1,-4,2,\n",
        "west,east\n5,-3,\n-4,2,\n",
        "west,,east,,\n5,7,-3,,8\n-4,7,2,,\n",
    ],
)
def test_spare_separators_that_shift_nothing_are_read(saved, text):
    assert read_history(saved(text, "errors.csv"), FARMS)[0].errors.tolist() == [[5, -3], [-4, 2]]


def test_tables_side_by_side_must_agree_in_time(read, saved):
    text = "hour,west,hour,east\n1,5,1,3\n2,4,3,2\n"
    with pytest.raises(InputError, match="line 3: the columns 1 and 3"):
        read_history(saved(text, "errors.csv"), FARMS)
    with pytest.raises(InputError, match="line 3: the columns 1 and 3"):
        read(text.replace("west", "forecast").replace("east", "actual"))


def test_a_short_row_is_warned_of(read):
    assert "line 3: there are fewer cells" in read("hour,forecast,gas\n1,50,20\n2,21\n")[1][0]


ERRORS = np.round(np.random.default_rng(0).normal(size=(48, 2)) * 8, 1)
TIMES = pd.date_range(SUMMER, periods=48, freq="h")
LOCAL = TIMES.tz_localize("UTC").tz_convert("Europe/Berlin")
COUNT = np.arange(48)


def long_table(west, east=None):
    """The second farm's rows are shuffled, so only their times can pair them."""
    first = pd.DataFrame(west | {"farm": "west", "error": ERRORS[:, 0]})
    second = pd.DataFrame((east or west) | {"farm": "east", "error": ERRORS[:, 1]})
    return pd.concat([first, second.sample(frac=1, random_state=0)], ignore_index=True)


LONG_TABLES = {
    **{heading: long_table({heading: TIMES}) for heading in ("snapshot", "MTU", "Zeitstempel", "DateTime", "when", "")},
    "numbered": long_table({"scenario": COUNT}),
    "an unknown word for the hour": long_table({"Datum": TIMES.date, "Stunde": TIMES.hour}),
    "unknown words for both ends": long_table({"de": TIMES, "à": TIMES + pd.Timedelta("1h")}),
    "a lead time": long_table({"time": TIMES[COUNT // 2], "lead": COUNT % 2}),
    "two spellings": long_table({"time": TIMES.astype(str)}, {"time": TIMES.strftime("%d.%m.%Y %H:%M")}),
    "two offsets": long_table({"time": LOCAL.astype(str)}, {"time": TIMES.strftime("%Y-%m-%dT%H:%MZ")}),
    "a column of zones": long_table({"time": LOCAL.tz_localize(None), "tz": "CEST"}, {"time": TIMES, "tz": "UTC"}),
    "zones headed zone": long_table({"time": LOCAL.tz_localize(None), "zone": "CEST"}, {"time": TIMES, "zone": "UTC"}),
    "a period beside a time": long_table({"time": TIMES[COUNT // 2], "period": COUNT % 2}),
    "a day of 25 hours": long_table({"date": TIMES[COUNT // 25 * 24], "hour": COUNT % 25 + 1}),
    "an index of two levels": long_table({"snapshot": TIMES}).set_index(["snapshot", "farm"]),
}


@pytest.mark.parametrize("form", LONG_TABLES)
def test_a_long_history_pairs_its_rows_by_time(form):
    assert read_history(LONG_TABLES[form], FARMS)[0].errors.tolist() == ERRORS.tolist()


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (long_table({"Tag": COUNT // 24, "Stunde": COUNT % 24}), "add a column time"),
        (long_table({"time": TIMES, "tz": "IST"}, {"time": TIMES, "tz": "UTC"}), "zone in 'IST' is unknown"),
        (long_table({"time": TIMES.strftime("%F %H:%M IST")}, {"time": TIMES.strftime("%F %H:%M UTC")}), "unknown"),
    ],
)
def test_a_long_history_that_cannot_be_paired_is_refused(table, message):
    with pytest.raises(InputError, match=message):
        read_history(table, FARMS)
