"""Time zones, as a cell, a heading or a title names them."""

import re
import unicodedata
from dataclasses import dataclass, field
from datetime import datetime
from functools import cache, lru_cache
from zoneinfo import ZoneInfo, available_timezones

from ccopf.errors import InputError, excerpt

HOUR = 3600
WRITE_ZONE = "write an offset such as UTC+01:00, or a region such as Europe/Berlin"

# A region, its winter offset in hours, and its clock's names: in winter, in summer, and all year.
_DAYLIGHT_SAVING = (
    ("Europe/London", 0, "", "bst,british summer time", "uk time"),
    ("Europe/Lisbon", 0, "wet,western european time", "west,western european summer time", ""),
    ("Europe/Berlin", 1, "cet,mez,central european time", "cest,mesz,central european summer time", ""),
    ("Europe/Athens", 2, "eet,eastern european time", "eest,eastern european summer time", ""),
    ("America/New_York", -5, "est,eastern standard time", "edt,eastern daylight time", "et,ept,eastern time"),
    ("America/Chicago", -6, "cst,central standard time", "cdt,central daylight time", "ct,cpt,central time"),
    ("America/Denver", -7, "mst,mountain standard time", "mdt,mountain daylight time", "mt,mpt,mountain time"),
    ("America/Los_Angeles", -8, "pst,pacific standard time", "pdt,pacific daylight time", "pt,ppt,pacific time"),
    ("America/Anchorage", -9, "akst", "akdt", ""),
    ("Australia/Adelaide", 9.5, "acst,australian central standard time", "acdt", ""),
    ("Australia/Sydney", 10, "aest,australian eastern standard time", "aedt", ""),
    ("Pacific/Auckland", 12, "nzst", "nzdt", ""),
)
_ALL_YEAR = {"z": 0, "utc": 0, "gmt": 0, "zulu": 0, "universal time": 0, "greenwich mean time": 0}
_ALL_YEAR |= {"hst": -10, "brt": -3, "sast": 2, "msk": 3, "awst": 8, "hkt": 8, "sgt": 8, "jst": 9, "kst": 9}
_ALSO_WORDS = ("z", "west", "wet", "ct", "mt", "pt", "ppt")  # in a title these mean something else
_NEVER_WORDS = ("utc", "gmt", "cet", "cest", "eest", "aest")  # the other names count there only in capitals

_DASHES = str.maketrans(dict.fromkeys("−–—‐‒", "-"))
_AREAS = "africa|america|antarctica|arctic|asia|atlantic|australia|brazil|canada|chile|etc|europe|indian|mexico|pacific"
REGION = re.compile(rf"(?<![a-z])({_AREAS}|us)(/[\w+-]+){{1,2}}|etc[ _]gmt\S*|[ecmp]st\d[ecmp]dt", re.IGNORECASE)
_SIZE = r"(?P<hours>\d\d?)(?::?(?P<minutes>\d\d)(?::00)?|(?P<fraction>[.,](?:0|5|75)0?))?(?![.:/-]?\d|\s*min)h?"
_OFFSET = re.compile(rf"(?:utc|gmt)[\s_(]*(?P<sign>[-+]|plus|minus)[\s_]*{_SIZE}", re.IGNORECASE)
_CLOCK_OFFSET = re.compile(rf"(?P<sign>\+|(?<=[a-z(\[])-)(?=\d\d:\d\d){_SIZE}")
_BARE_OFFSET = re.compile(rf"(?<![^\s(\[/,])(?<!\d )(?P<sign>[-+]) ?{_SIZE}")
_CITY = re.compile(r"\b((?:(?:New|Los|Sao|Hong|Buenos) )?(?!Time|Date|Hour)[A-Z][a-z]{3,})( [Tt]ime\b(?! [Ss]eries))?")
_WORD_BREAK = re.compile(r"(?<=[a-z])(?=[A-Z])|(?i:(?<=utc)(?=[a-z])|(?<=time|date)(?=utc|gmt|[ce][es]t\b))")
# What is left of a zone that is not known: an abbreviation, a full name, or an offset that cannot be read.
_ABBREVIATION = r"(?![DL]ST)[A-Z][SD]T|AET|NZT|[CEW]AT|PKT|ICT|WIB|TRT|CLT|PHT|MYT"
_UNKNOWN = re.compile(
    rf"\b({_ABBREVIATION})\b"
    r"|(?i:(?<!local )\b(standard|daylight|summer|winter) time\b|\b(utc|gmt) ?\d\d?\b(?! ?min))"
)
_UNKNOWN_BY_A_TIME = re.compile(r"\b(?!(?i:[dl]st|dat|last|next|test|fcst|inst|unit|out)\b)([A-Z]{2,3}T|[a-z][sd]t)\b")


class UnknownZoneError(InputError):
    """A time zone that cannot be read."""


@dataclass(frozen=True)
class Zone:
    """An offset, or a region with its daylight saving. A name such as CET has both, as people use it for either."""

    name: str = field(compare=False)
    offset: int | None = None  # seconds ahead of UTC
    region: ZoneInfo | None = None


def plain_dashes(text: str) -> str:
    return text if text.isascii() else unicodedata.normalize("NFKC", text).translate(_DASHES)


@lru_cache(maxsize=256)
def parse_zone(text: str) -> Zone | None:
    """The zone of a text that holds nothing else, such as what follows a time; None if it is not known."""
    text = plain_dashes(text).strip("()[] ")
    # After an offset, as in +01:00[Europe/Paris], a name adds nothing.
    offset = re.sub(r"(?<=\d)(\s*[\[(]\D*|\s[A-Za-z]+)$", "", text)
    if found := _OFFSET.fullmatch(offset) or _BARE_OFFSET.fullmatch(offset):
        return _from_offset(found)
    zones, rest = _take_zones(text, is_about_time=True)
    return None if re.search(r"\w", rest) else _as_one(zones)


def find_zone(text: str, place: str, is_about_time: bool) -> tuple[Zone | None, str]:
    """The zone that a heading or a title names, and its other words. One that is unknown or ambiguous is refused."""
    zones, rest = _take_zones(_WORD_BREAK.sub(" ", plain_dashes(text[:300])), is_about_time)
    zone = _as_one(zones)
    if (zones and zone is None) or _UNKNOWN.search(rest) or (is_about_time and _UNKNOWN_BY_A_TIME.search(rest)):
        raise unknown_zone(place, text)
    return zone, rest


def unknown_zone(place: str, text: str) -> InputError:
    return UnknownZoneError(f"{place}: the time zone in {excerpt(text, 60)} is unknown or ambiguous; {WRITE_ZONE}")


def is_zone_name(text: str) -> bool:
    """Whether a cell can only be a time zone, whatever its column is called."""
    if re.fullmatch(_ABBREVIATION, text):
        return True
    has_form = (
        text.isupper() or text in _NEVER_WORDS or REGION.fullmatch(text) or re.fullmatch(r"[-+−–]\d\d:\d\d", text)
    )
    return bool(has_form) and text.lower() not in _ALSO_WORDS and parse_zone(text) is not None


def _take_zones(text: str, is_about_time: bool) -> tuple[list[Zone | None], str]:
    """Each zone in the text, with None for one that is unknown; and the text without them."""
    zones: list[Zone | None] = []
    for found in REGION.finditer(text):
        key = _regions().get(found[0].lower())
        if key or is_about_time or found[0].lower().startswith(("europe", "america", "etc")):
            zones.append(Zone(key, region=ZoneInfo(key)) if key else None)
    text = REGION.sub(" ", text)
    for pattern in (_OFFSET, _CLOCK_OFFSET, _BARE_OFFSET):
        if pattern is not _BARE_OFFSET or is_about_time:
            zones += map(_from_offset, pattern.finditer(text))
            text = pattern.sub(" ", text)

    text = re.sub(r"(?i)\b(prevailing |(?<=european )standard )", "", text.replace("_", " "))
    if is_about_time:
        text = re.sub(r"(?i)\b(eastern|central|mountain|pacific)\b(?! [a-z])", r"\1 time", text)
    for found in reversed(list(_names_pattern().finditer(text))):
        name = found[0].lower()
        is_sure = name not in _ALSO_WORDS and (found[0].isupper() or " " in name or name in _NEVER_WORDS)
        has_bare_hours = re.match(r"(?i)(utc|gmt) ?\d\d?\b(?![.:/-]\d| ?min)", text[found.start() :])  # as in UTC 1
        if (is_about_time or is_sure) and not has_bare_hours:
            zones.append(_names()[name])
            text = f"{text[: found.start()]} {text[found.end() :]}"
    # A city says that the clock follows daylight saving, as in (UTC+01:00) Amsterdam, Berlin.
    any_city = is_about_time or any(zone and zone.name.startswith("UTC") and zone.offset for zone in zones)
    for city, time in _CITY.findall(text):
        if (any_city or time) and (key := _regions().get(city.lower().replace(" ", "_"))):
            zones.append(Zone(key, region=ZoneInfo(key)))
            text = text.replace(city + time, " ")
    return zones, text


def _as_one(found: list[Zone | None]) -> Zone | None:
    """The one zone that all these names describe, as CET/CEST and CET (UTC+1) do; None if there is none."""
    zones = [zone for zone in found if zone]
    if not zones or len(zones) < len(found):
        return None
    offsets = {zone.offset for zone in zones}
    if len(offsets) == 1 and None not in offsets:
        return min(zones, key=lambda zone: zone.region is not None)
    regions = [zone.region for zone in sorted(zones, key=lambda zone: zone.offset is not None) if zone.region]
    if not regions:
        return None
    own = _offsets_of(regions[0])
    if offsets - {None} <= own and all(_offsets_of(region) == own for region in regions):
        return Zone(regions[0].key, region=regions[0])
    return None


def _offsets_of(region: ZoneInfo) -> set[float]:
    offsets = (region.utcoffset(datetime(2024, month, 1)) for month in (1, 7))
    return {offset.total_seconds() if offset else 0 for offset in offsets}


def _from_offset(found: re.Match[str]) -> Zone | None:
    hours = float(found["hours"] + (found["fraction"] or "").replace(",", "."))
    minutes = int(found["minutes"] or 0)
    seconds = round(hours * HOUR) + 60 * minutes
    if seconds > 14 * HOUR or minutes % 15 or minutes >= 60:
        return None
    sign = "-" if found["sign"].lower() in ("-", "minus") else "+"
    return Zone(f"UTC{sign}{seconds // HOUR:02d}:{seconds % HOUR // 60:02d}", -seconds if sign == "-" else seconds)


@cache
def _names() -> dict[str, Zone]:
    names = {name: Zone(name.upper(), hours * HOUR) for name, hours in _ALL_YEAR.items()}
    for key, hours, winter, summer, all_year in _DAYLIGHT_SAVING:
        for spellings, offset in ((winter, round(hours * HOUR)), (summer, round((hours + 1) * HOUR)), (all_year, None)):
            zone = Zone(spellings.split(",")[0].upper(), offset, ZoneInfo(key))
            names |= {name: zone for name in spellings.split(",") if name}
    return names


@cache
def _names_pattern() -> re.Pattern[str]:
    longest_first = "|".join(sorted(_names(), key=len, reverse=True))
    return re.compile(rf"(?<![^\W\d])({longest_first})(?![^\W\d])", re.IGNORECASE | re.ASCII)


@cache
def _regions() -> dict[str, str]:
    """The IANA names by their lower case, and by their city's."""
    keys = sorted(available_timezones())
    cities = [key for key in keys if key.startswith(("Africa/", "America/", "Asia/", "Australia/", "Europe/"))]
    unclear = ("north", "south", "west", "center", "victoria")
    by_city = {city: key for key in cities if (city := key.rpartition("/")[2].lower()) not in unclear}
    return by_city | {key.lower(): key for key in keys if REGION.fullmatch(key)}
