"""One date and time as a person or a program writes it.

General date parsers decide between day and month cell by cell. Here a cell keeps every reading that it allows, and
the whole column decides.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from functools import cache, lru_cache

import numpy as np

from ccopf.arrays import Bools, Floats
from ccopf.tables.times.zones import Zone, parse_zone, plain_dashes

HOUR, DAY = 3600, 86_400
ORDERS = ("day/month/year", "month/day/year", "year/month/day")

_EPOCH = datetime(1970, 1, 1)
_MONTH_NAMES = (
    "january januar janvier enero",
    "february februar février febrero",
    "march märz mrz mars marzo",
    "april avril abril",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august août agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember décembre diciembre",
)

_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+", re.IGNORECASE)
_NAME = r"[^\W\d_]{3,10}"
_DATE = re.compile(
    r"(?P<compact>(?:19|20|21)\d{6})"
    r"|(?P<first>\d{1,4})(?:[-/.年] ?| )(?P<second>\d\d?)(?:[-/.月] ?| )(?P<third>\d{4}|\d\d?)[.日]?"
    rf"|(?P<day>\d\d?)(?:st|nd|rd|th)?[-/. ]*(?P<month>{_NAME})[-/., ]*(?P<year>\d{{4}}|\d\d)"
    rf"|(?P<month2>{_NAME})[-/. ]*(?P<day2>\d\d?)(?:st|nd|rd|th)?[-/., ]+(?P<year2>\d{{4}}|\d\d)"
    rf"|(?P<year3>\d{{4}})[-/. ](?P<month3>{_NAME})[-/. ](?P<day3>\d\d?)",
    re.IGNORECASE,
)
_CLOCK = re.compile(
    r"(?P<hour>\d\d?)(?:[:.h]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d(?:[.,]\d+)?))?)?"
    r"\s*(?:(?P<half>[ap])\.?m\b\.?|h\b|uhr\b)?",
    re.IGNORECASE,
)
_RANGE_MARK = re.compile(r"\s+(?:-|to|bis)\s+(?=\d)")
# What operators put on the hour that comes twice. The order of the rows says which pass is which.
PASS_MARK = re.compile(r"\s*-?\s*\(?(dst|[abx*])\)?$|(?<=^\d)[ab](?=:)|(?<=^\d\d)[ab](?=:)", re.IGNORECASE)
_ANY_DATE = "2000-01-01"


@dataclass(frozen=True)
class Stamp:
    days: tuple[int | None, ...]  # since 1970, under each of the ORDERS; None where that gives no date
    seconds: int | None  # since midnight, up to 24:00; None for a date alone
    zone: Zone | None = None
    is_range: bool = False  # it is the start of a range


@dataclass(frozen=True, eq=False)
class Stamps:
    """A column's stamps, with an entry a row."""

    is_read: Bools
    days: Floats  # ORDERS × rows; NaN where that order gives no date
    seconds: Floats  # NaN for a date alone
    zones: list[Zone | None]
    is_range: Bools


def parse_stamps(texts: Sequence[str]) -> Stamps:
    """As `parse_stamp` on each text. A long column has few dates and few times of day, so each is parsed once."""
    stamps: list[Stamp | None] = []

    def keep(stamp: Stamp | None) -> int:
        stamps.append(stamp)
        return len(stamps) - 1

    @cache
    def date_of(head: str) -> int:
        stamp = parse_stamp(head)
        return keep(stamp) if stamp and stamp.seconds is None else -1

    @cache
    def clock_of(tail: str) -> int:
        stamp = parse_stamp(f"{_ANY_DATE} {tail}")
        return keep(stamp) if stamp else -1

    def parts(text: str) -> tuple[int, int]:
        colon = text.find(":")
        cut = colon - 3 if text[colon - 3 : colon - 2] in " T" else colon - 2
        if cut > 0 and text[cut] in " T":
            head = text[:cut]
            date, clock = date_of(head), clock_of(text[cut + 1 :].replace(head, _ANY_DATE))
            if date >= 0 and clock >= 0:
                return date, clock
        return (keep(parse_stamp(text)),) * 2

    # Most columns have one width, so that two slices take the place of a search in every row.
    width = texts[0].find(":") - 3
    date, clock = np.full((2, len(texts)), -1)
    tails = [text[width:] for text in texts]
    if width > 0 and len(distinct := set(tails)) < len(texts) / 2:
        clocks = {tail: clock_of(tail[1:]) if tail[:1] in (" ", "T") else -1 for tail in distinct}
        date[:], clock[:] = [date_of(text[:width]) for text in texts], [clocks[tail] for tail in tails]
    for row in np.flatnonzero((date < 0) | (clock < 0)).tolist():
        date[row], clock[row] = parts(texts[row])
    filled = [stamp or Stamp((None,) * len(ORDERS), None) for stamp in stamps]
    return Stamps(
        is_read=np.array([stamp is not None for stamp in stamps])[date],
        days=np.array([stamp.days for stamp in filled], dtype=float)[date].T,
        seconds=np.array([stamp.seconds for stamp in filled], dtype=float)[clock],
        zones=np.array([stamp.zone for stamp in filled], dtype=object)[clock].tolist(),
        is_range=np.array([stamp.is_range for stamp in filled])[clock],
    )


@lru_cache(maxsize=1024)
def parse_stamp(text: str) -> Stamp | None:
    """None for a text that is no date. Of a range such as "… 00:00 - 01:00 (CET)", the start and the zone."""
    text = _WEEKDAY.sub("", plain_dashes(text[:150]).strip("'=\" "))
    first, *rest = _RANGE_MARK.split(text, maxsplit=1)
    if not rest or ":" not in first:
        return _single_stamp(text)
    start = _single_stamp(first)
    end = _single_stamp(rest[0]) or _single_stamp(f"{_ANY_DATE} {rest[0]}")
    # "06:00 UTC - 05:00" may be a range or an offset.
    if not start or not end or (first.upper().endswith(("UTC", "GMT")) and not end.zone):
        return None
    return replace(start, zone=start.zone or end.zone, is_range=True)


def _single_stamp(text: str) -> Stamp | None:
    found = _DATE.match(text)
    time = _time_of_day(text[found.end() :]) if found else None
    return Stamp(_days(found[0]), *time) if found and time else None


@lru_cache(maxsize=4096)
def _time_of_day(text: str) -> tuple[int | None, Zone | None] | None:
    """The seconds and the zone in what follows a date; None if that is something else."""
    text = re.sub(r"^(\s+at\s+|[\s,_:T]+)", "", text)
    if not text:
        return None, None
    if ":" in text:
        text = PASS_MARK.sub("", text)
    clock = _CLOCK.match(text)
    if not clock or (seconds := _seconds(clock)) is None:
        return None
    suffix = text[clock.end() :].strip()
    zone = parse_zone(suffix) if suffix else None
    return None if suffix and zone is None else (seconds, zone)


def parse_clock(text: str) -> int | None:
    """The seconds since midnight of a time of day, such as 13:30 or 1:30 PM."""
    found = _CLOCK.fullmatch(text) if re.search(r":|m\.?$", text, re.IGNORECASE) else None
    return _seconds(found) if found else None


def utc_offset(zone: Zone, clock: float, is_second_pass: bool = False) -> float:
    """How many seconds the zone's clock is ahead of UTC. A name such as CET is taken by the letter."""
    return region_offset(zone, clock, is_second_pass) if zone.offset is None else zone.offset


def region_offset(zone: Zone, clock: float, is_second_pass: bool = False) -> float:
    """The same for a clock that follows the zone's daylight saving. A doubled hour has a first pass and a second."""
    if zone.region is None:
        return zone.offset or 0
    offset = zone.region.utcoffset(as_datetime(clock).replace(fold=int(is_second_pass)))
    return offset.total_seconds() if offset else 0


def region_offsets(zone: Zone, clock: Floats) -> Floats:
    """For many times, on their first pass. Clocks change on the hour or half hour, so each of those is asked once."""
    half_hours, at = np.unique(clock // (HOUR / 2), return_inverse=True)
    return np.array([region_offset(zone, time) for time in (half_hours * HOUR / 2).tolist()])[at]


def as_datetime(clock: float) -> datetime:
    return _EPOCH + timedelta(seconds=float(clock))


@lru_cache(maxsize=1024)
def _days(text: str) -> tuple[int | None, ...]:
    found = _DATE.fullmatch(text)
    assert found is not None
    if compact := found["compact"]:
        return (_day_number(compact[:4], compact[4:6], compact[6:]),) * len(ORDERS)
    if not found["first"]:
        year, month, day = (found[part] or found[f"{part}2"] or found[f"{part}3"] for part in ("year", "month", "day"))
        return (_day_number(year, _month_number(month), day),) * len(ORDERS)
    first, second, third = found["first"], found["second"], found["third"]
    if len(first) == 4:
        return (_day_number(first, second, third),) * len(ORDERS)
    return _day_number(third, second, first), _day_number(third, first, second), _day_number(first, second, third)


def _month_number(name: str) -> str:
    """The month that begins with these letters, or 0 if none does, or several do."""
    begun = name.lower()
    fits = [at for at, names in enumerate(_MONTH_NAMES, 1) if any(n.startswith(begun) for n in names.split())]
    return str(fits[0]) if len(fits) == 1 else "0"


def _day_number(year: str, month: str, day: str) -> int | None:
    if len(year) not in (2, 4):
        return None
    full_year = int(year)
    if len(year) == 2:
        full_year += 2000 if full_year < 70 else 1900
    if not 1800 <= full_year <= 2200:
        return None
    try:
        return (date(full_year, int(month), int(day)) - _EPOCH.date()).days
    except ValueError:
        return None


def _seconds(clock: re.Match[str]) -> int | None:
    hour, minute = int(clock["hour"]), int(clock["minute"] or 0)
    second = float((clock["second"] or "0").replace(",", "."))
    if clock["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + (12 if clock["half"].lower() == "p" else 0)
    # A spreadsheet that adds 1/24 row by row drifts to 00:59:59.999.
    seconds = hour * HOUR + minute * 60 + round(second)
    return seconds if minute < 60 and second < 60 and seconds <= DAY else None
