"""Which columns of a table give its time, and each row's time as one text."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from itertools import takewhile

import numpy as np

from ccopf.arrays import Floats
from ccopf.errors import InputError, excerpt
from ccopf.tables.cells import text_of
from ccopf.tables.headings import words
from ccopf.tables.sheet import Sheet
from ccopf.tables.times.numbered import clock_seconds, periods_a_day
from ccopf.tables.times.stamps import DAY, PASS_MARK, as_datetime, parse_clock, parse_stamp
from ccopf.tables.times.table_zone import column_zones, heading_zone, remarks_zone
from ccopf.tables.times.zones import REGION, Zone, is_zone_name, plain_dashes

_ROLES = {
    "time": r"(date ?)?time( ?stamp| of day)?|date and time|snapshots?|t|ds|utc|gmt|mtu|zeit|zeitstempel|uhrzeit"
    r"|date time|heures?|hora|from|to|start|end|von|bis|anfang|beginn|ende|(interval|period)(start|end)(time)?",
    "date": r"date|datum|fecha|dato|opr dt|(oper|operating|delivery|trading|settlement) day|settlementdate",
    "year": r"year",
    "month": r"month",
    "week": r"week",
    "day": r"day",
    "hour": r"hour|hr|he|hour of day|opr hr",
    "minute": r"minute",
    "period": r"period|step|interval|time ?step|index|sample",
    "zone": r"time ?zone( name| id| offset)?|tz( name| info| offset)?|zeitzone|(utc|gmt) offset|offset (to |from )?utc",
}
_QUALIFIERS = re.compile(
    r"\b(local|ending|end|beginning|begin|start|starting|delivery|operating|settlement|trading|valid|target|from|to|von|bis|\d+"
    r"|utc|gmt|[ecmp]p?t|[cew]es?t|mes?z|[a-z]{1,2}[sd]t|\w+ (standard|daylight|prevailing) time|(?<=offset )hours)\b"
)
_ENDS = re.compile(
    r"\b(he|ende?|ending|ended|(hour|interval|period|time)end(ing)?|endtime|bis|settlementdate)\b|(^| )to$"
)
_STARTS = re.compile(r"\b(hb|(hour|interval|period|time)?(start(ing)?|begin(ning)?)(time)?|beginn|anfang|von|from)\b")
_TWO_CLOCKS = re.compile(r"(.*?)(\d\d?):(\d\d) ?- ?(\d\d?):(\d\d)(\D.*)?")
_NUMBER = re.compile(r"[-+]?\d+([.,]\d*)?(e\+?\d+)?", re.IGNORECASE)
_EXCEL_DAYS = (20_000, 80_000)  # 1954 to 2119
_UNIX_SECONDS = (3e8, 5e9)
_WHOLE_DAY = {"1 day, 0:00:00": "24:00", "1 days 00:00:00": "24:00"}  # as a duration, in Python and in pandas


@dataclass(frozen=True, eq=False)
class TimeColumns:
    columns: tuple[int, ...]  # the first is the one that messages name
    texts: list[str]
    marks_ends: bool = False  # the table says that each time is the end of its period
    marks_starts: bool = False
    zones: Sequence[Zone] = ()  # each row's, where the table states it outside the times
    is_zone_binding: bool = True  # a zone in the time itself must agree with it
    warnings: tuple[str, ...] = ()
    is_step_guessed: bool = False  # the periods are numbered, and no day has them all


@lru_cache(maxsize=1024)
def time_role(heading: str) -> str:
    """What part of a time a heading announces; empty for none."""
    label = _label(re.sub(r"[(\[].*", "", REGION.sub("", heading[:200])))
    bare = " ".join(_QUALIFIERS.sub("", label).split())
    for role, pattern in _ROLES.items():
        if re.fullmatch(pattern, label) or re.fullmatch(pattern, bare):
            return role
    return ""


def holds_dates(sheet: Sheet, column: int) -> bool:
    return bool(sheet.rows) and parse_stamp(text_of(sheet.rows[0][column])) is not None


def is_time_column(sheet: Sheet, column: int) -> bool:
    return bool(time_role(sheet.header[column])) or holds_dates(sheet, column) or _holds_zones(sheet, column)


def _check_one_time(sheet: Sheet, columns: Sequence[int]) -> None:
    """Tables pasted side by side each bring their own time, and a row is one time only if those agree."""
    first: dict[str, int] = {}
    for column in columns:
        heading = re.sub(r"\.\d+$", "", sheet.header[column])  # pandas numbers a heading that comes again
        earlier = first.setdefault(heading, column) if time_role(heading) else column
        for row, cells in enumerate(sheet.rows if earlier != column else ()):
            if cells[column] not in (cells[earlier], ""):
                raise InputError(
                    f"{sheet.place(row)}: the columns {earlier + 1} and {column + 1}, both headed {excerpt(heading)}, "
                    "differ; line their rows up, and keep one"
                )


def time_headed(sheet: Sheet, others: Sequence[int]) -> list[int]:
    """Of the `others`, which hold no figures, the columns that belong to the time. One of dates needs no heading."""
    _check_one_time(sheet, others)
    headed = [column for column in others if time_role(sheet.header[column]) or _holds_zones(sheet, column)]
    # Beside a time, other dates mean something else, such as when the forecast was issued.
    has_year = any(time_role(sheet.header[column]) == "year" for column in headed)
    if has_year or any(_has_dates(sheet, column) for column in headed):
        return headed
    return [column for column in others if column in headed or holds_dates(sheet, column)]


def find_time(sheet: Sheet, columns: Sequence[int]) -> TimeColumns | None:
    """The time that these columns give together, or None if there are none."""
    columns = [column for column in columns if not sheet.is_empty(column)]
    zoned = [column for column in columns if _holds_zones(sheet, column)]
    columns = [column for column in columns if column not in zoned]
    if not columns:
        return None
    unheaded = [column for column in columns if not time_role(sheet.header[column]) and holds_dates(sheet, column)]
    if len(unheaded) > 1:
        both = " and ".join(excerpt(sheet.header[column]) for column in unheaded[:2])
        raise InputError(
            f"{sheet.source}: the columns {both} both hold dates; name the periods' own, as in "
            f'--column "{sheet.header[unheaded[0]][:60]}=time"'
        )
    given = _with_ranges(_times_of(sheet, columns))
    if not given.marks_starts and re.search(r"\b(hour|interval) ending\b", words(" ".join(sheet.remarks))):
        given = replace(given, marks_ends=True)

    zone = heading_zone(sheet, given.columns)
    # Beside both local time and UTC, a column of zones is for the local time.
    has_other_time = any(holds_dates(sheet, column) for column in columns if column not in given.columns)
    if zoned and not (zone and has_other_time):
        zones = column_zones(sheet, min(zoned, key=lambda column: "offset" not in sheet.header[column].lower()))
        if zone and zone.region is None and any(own.offset != zone.offset for own in zones):
            raise InputError(
                f"{sheet.source}: the column {excerpt(sheet.header[zoned[0]])} names another time zone than the "
                f"time's heading, {zone.name}; remove one"
            )
        return replace(given, zones=zones, is_zone_binding=False)
    if zone:
        is_unix_time = as_number(text_of(sheet.rows[0][given.columns[0]])) is not None
        return replace(given, zones=[zone] * len(sheet.rows), is_zone_binding=not is_unix_time)
    if (stamp := parse_stamp(given.texts[0])) and stamp.zone:
        return given
    zone, notes = remarks_zone(sheet)
    return replace(given, zones=[zone] * len(sheet.rows) if zone else (), warnings=tuple(notes))


def _times_of(sheet: Sheet, columns: list[int]) -> TimeColumns:
    role = {time_role(sheet.header[column]): column for column in reversed(columns)}
    parts = [role[name] for name in ("year", "month", "day") if name in role]
    whole = [column for column in columns if column not in parts or len(parts) < 3]
    candidates = [_as_dates(sheet, column) for column in whole if _has_dates(sheet, column)]
    if len(parts) == 3:
        texts = list(map(cache(_as_date), *(sheet.filled_texts(column, "time") for column in parts)))
        candidates.append(TimeColumns(tuple(parts), texts))
    if not candidates:
        used = list(columns)
        if "period" in role and len(used) > 1:
            used.remove(role["period"])
        rows = zip(*(sheet.filled_texts(column, "time") for column in used), strict=True)
        return TimeColumns(tuple(used), [" ".join(cells) for cells in rows])

    # Of several, such as local time and UTC or a start and an end, the one that leaves the least doubt.
    def certainty(found: TimeColumns) -> tuple[int, bool, bool]:
        return len(set(found.texts)), not found.marks_ends, heading_zone(sheet, found.columns) is not None

    best = max(candidates, key=certainty)
    if any((stamp := parse_stamp(text)) and stamp.seconds for text in set(best.texts)):
        return best
    rest = [column for column in columns if all(column not in found.columns for found in candidates)]
    return _with_time_of_day(sheet, best, rest)


def as_number(text: str) -> float | None:
    return float(text.replace(",", ".")) if _NUMBER.fullmatch(text) and len(text) < 30 else None


def _as_date(*parts: str) -> str:
    year, month, day = (re.sub(r"[.,]0*$", "", text) for text in parts)
    return f"{year}-{month:0>2}-{day:0>2}"


def _label(heading: str) -> str:
    return words(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading))


def _holds_zones(sheet: Sheet, column: int) -> bool:
    heading = sheet.header[column]
    if time_role(heading) == "zone":
        return True
    texts = (text_of(row[column]) for row in sheet.rows)
    if _label(heading) == "offset":
        return all(re.fullmatch(r"[-+−–]?\d\d:\d\d", text) for text in texts)
    return bool(sheet.rows) and all(map(is_zone_name, texts))


def _as_dates(sheet: Sheet, column: int) -> TimeColumns:
    texts = _date_texts(sheet, column, sheet.filled_texts(column, "time"))
    return TimeColumns((column,), texts, *_marks(sheet.header[column]))


def _has_dates(sheet: Sheet, column: int) -> bool:
    texts = _date_texts(sheet, column, _sample(sheet, column))
    # A time is still a date where its zone is not known, and is refused as such.
    return any(_is_date(re.sub(r"(?<=\d:\d\d).*", "", text)) for text in texts)


def _date_texts(sheet: Sheet, column: int, texts: list[str]) -> list[str]:
    """These cells of the column, with any dates that a program wrote as numbers spelled out."""
    is_counter = time_role(sheet.header[column]) in ("period", "hour", "minute")
    if is_counter or all(_is_date(text) for text in _sample(sheet, column) if text):
        return texts
    return [_spelled_out(text, sheet.day_of_1970) for text in texts]


def _sample(sheet: Sheet, column: int) -> list[str]:
    return [text_of(row[column]) for row in sheet.rows[:20] + sheet.rows[-20:]]


def _with_ranges(given: TimeColumns) -> TimeColumns:
    """A range marks its start. 06:00-07:00 may also be a time and its offset from UTC, so the column decides."""
    texts = given.texts
    found = list(takewhile(bool, (_TWO_CLOCKS.fullmatch(plain_dashes(text[:150])) for text in texts)))
    if len(found) == len(texts):
        parts = [match.groups("") for match in found if match]
        starts = np.array([60 * int(part[1]) + int(part[2]) for part in parts])
        ends = np.array([60 * int(part[3]) + int(part[4]) for part in parts])
        lengths = (ends - starts) % (24 * 60)
        if np.ptp(ends) and np.mean(lengths == np.median(lengths)) > 0.9:
            texts = ["{}{}:{} - {}:{}{}".format(*part) for part in parts]
        elif len(set(ends)) <= 2 < len(set(starts)):  # winter's offset and summer's
            texts = ["{}{}:{}-{}:{}{}".format(*part) for part in parts]
    stamp = parse_stamp(texts[0])
    if stamp and stamp.is_range:
        return replace(given, texts=texts, marks_ends=False, marks_starts=True)
    return replace(given, texts=texts)


def _is_date(text: str) -> bool:
    stamp = parse_stamp(text)
    return stamp is not None and any(day is not None for day in stamp.days)


def _spelled_out(text: str, day_of_1970: int) -> str:
    """A spreadsheet's count of days, or a count of seconds or milliseconds since 1970, as a date."""
    number = as_number(text)
    if number is None:
        return text
    if _EXCEL_DAYS[0] < number < _EXCEL_DAYS[1]:
        minutes = round((number - day_of_1970) * DAY / 60)
        return f"{as_datetime(60 * minutes):%Y-%m-%d %H:%M}"
    for seconds in (number, number / 1000):
        if _UNIX_SECONDS[0] < seconds < _UNIX_SECONDS[1]:
            return f"{as_datetime(round(seconds)):%Y-%m-%d %H:%M:%S}Z"
    return text


def _marks(heading: str) -> tuple[bool, bool]:
    """Whether a heading says that its times are the ends of their periods, and whether their starts."""
    label = _label(heading).replace("offset to", "").replace("offset from", "")
    ends, starts = (bool(pattern.search(label)) for pattern in (_ENDS, _STARTS))
    return ends and not starts, starts and not ends


def _with_time_of_day(sheet: Sheet, dates: TimeColumns, rest: Sequence[int]) -> TimeColumns:
    """Dates alone, with the hour from another column if there is one."""
    starts_first = sorted(rest, key=lambda column: _marks(sheet.header[column])[0])
    role = {time_role(sheet.header[column]): column for column in reversed(starts_first)}
    name = next((name for name in ("time", "hour", "period") if name in role), "")
    if not name or (name == "period" and len(set(dates.texts)) == len(dates.texts)):
        return dates
    column = role[name]
    texts = [_WHOLE_DAY.get(text, text) for text in sheet.filled_texts(column, "time")]
    days = list(map(cache(lambda text: re.sub(r"[ T]0?0:00(:00)?$", "", text)), dates.texts))
    numbers = np.array(list(map(cache(_hour_number), texts)), dtype=float)
    marks_ends, marks_starts = _marks(sheet.header[column])
    marks_ends |= texts[0].upper().startswith("HE")
    found = replace(dates, columns=(*dates.columns, column))
    if not np.isnan(numbers).any():
        a_day = periods_a_day(numbers.max()) if name == "period" else 24
        seconds = _seconds(sheet, found.columns, days, numbers, a_day)
        has_whole_day = bool(seconds.max() == DAY)
        marks_ends |= has_whole_day and bool(numbers.min() >= 1)  # counted from 1, each number is its period's end
        found = replace(found, is_step_guessed=name == "period" and seconds.max() < DAY - DAY / a_day)
        if "minute" in role:
            minutes = np.array(list(map(cache(as_number), sheet.filled_texts(role["minute"], "time"))), dtype=float)
            seconds = seconds + 60 * np.nan_to_num(minutes, nan=DAY)
        as_clock = cache(lambda minute: f"{minute // 60:02d}:{minute % 60:02d}")
        texts = list(map(as_clock, np.round(seconds / 60).astype(int).tolist()))
    elif name == "period" and parse_clock(texts[0]) is None:
        return dates
    texts = [f"{day} {clock}" for day, clock in zip(days, texts, strict=True)]
    return replace(found, texts=texts, marks_ends=marks_ends, marks_starts=marks_starts and not marks_ends)


def _hour_number(text: str) -> float | None:
    return as_number(PASS_MARK.sub("", re.sub(r"(?i)^he ?", "", text)))


def _seconds(sheet: Sheet, columns: Sequence[int], days: list[str], numbers: Floats, a_day: int) -> Floats:
    """Since midnight, for the numbers in the last of the time's `columns`."""
    column = columns[-1]
    if time_role(sheet.header[column]) == "time" and numbers.max() <= 1 and (numbers % 1).any():
        return numbers * DAY  # a spreadsheet's share of a day
    zone = heading_zone(sheet, columns) or remarks_zone(sheet)[0]
    seconds = clock_seconds(numbers, days, a_day, zone)
    if (beyond := np.flatnonzero((seconds < 0) | (seconds > DAY))).size:
        row = int(beyond[0])
        raise InputError(
            f"{sheet.place(row, column)}: {excerpt(text_of(sheet.rows[row][column]))} is beyond a day of "
            f"{a_day} periods; give one column time, as in 2024-10-27 02:00+01:00"
        )
    return seconds
