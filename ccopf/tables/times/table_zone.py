"""The time zone that a table states outside its times: in a heading, in a column of its own, or in a title or note."""

import re
from collections.abc import Sequence

from ccopf.errors import InputError, excerpt
from ccopf.tables.cells import text_of
from ccopf.tables.sheet import Sheet
from ccopf.tables.times.zones import WRITE_ZONE, Zone, find_zone, parse_zone, plain_dashes, unknown_zone

# What a time's heading may hold in brackets beside a zone: a format, a unit, or which end of the period it is.
_NO_ZONE = re.compile(
    r"[ymdhstj]+|[ap]m|iso|utc|unix|epoch|excel|serial|format|local|lokal|ortszeit|standard|prevailing|[dl]st|lt|he|hb"
    r"|date|time|zone|day|hour(s|ly)?|hrs?|min(ute)?s?|sec(ond)?s?|interval|period|mtu|start(ing)?|begin(ning)?"
    r"|end(ing|e)?|from|to|von|bis|of|in|the|since|delivery|trading|settlement|market|valid|mon|month|year"
    r"|anfang|beginn|datum|zeit|avg|average|mean|stamp|timestamp|forecast|actual|operating|target|clock|half|quarter",
    re.IGNORECASE,
)
_NAMES_THE_ZONE = re.compile(r"\b(time[ _-]?zone|tz|zeitzone|utc[ _]offset)\b", re.IGNORECASE)
_ABOUT_THE_TIMES = re.compile(
    r"\b(time(stamp)?s?|hours|dates|zeiten)( are| is)?( \w+n| stated)?( in\b|:)", re.IGNORECASE
)
# The zone of such a time need not be the table's.
_TIME_OF_EXPORT = re.compile(
    r"\b(exported|generated|created|printed|downloaded|updated|retrieved|issued|published|as of|erstellt)\b"
    r"[^;]{0,40}?\d:\d\d(:\d\d)?( ?[ap]m)? ?[^\s,;]*",
    re.IGNORECASE,
)


def heading_zone(sheet: Sheet, columns: Sequence[int]) -> Zone | None:
    """The zone in the headings of the columns that give one time together."""
    zones = set()
    for column in columns:
        heading, place = sheet.header[column], f"{sheet.source}, column {column + 1}"
        zone, rest = find_zone(heading, place, is_about_time=True)
        bracketed = " ".join(re.findall(r"[(\[]([^)\]]*)", rest))
        if any(not _NO_ZONE.fullmatch(name) for name in re.findall(r"\b[A-Z][A-Za-z]+", bracketed)) and not zone:
            raise unknown_zone(place, heading)
        zones |= {zone} if zone else set()
    if len(zones) > 1:
        both = " and ".join(excerpt(sheet.header[column]) for column in columns)
        raise InputError(f"{sheet.source}: the columns {both} name different time zones; give one column time")
    return next(iter(zones), None)


def column_zones(sheet: Sheet, column: int) -> list[Zone]:
    """Each row's zone. A bare number is hours ahead of UTC."""
    zones = []
    for row, cells in enumerate(sheet.rows):
        text = plain_dashes(text_of(cells[column]))
        zone = parse_zone(f"+{text}" if text[:1].isdigit() else text)
        # Such a number is minutes or seconds, whose sign programs do not agree on.
        if zone is None or re.fullmatch(r"[-+]?[1-9]\d{2,}", text):
            raise unknown_zone(sheet.place(row, column), text)
        zones.append(zone)
    return zones


def remarks_zone(sheet: Sheet) -> tuple[Zone | None, list[str]]:
    """The zone that the titles and notes name, and a warning that says so."""
    found: dict[Zone, str] = {}
    for remark in sheet.remarks:
        text = _TIME_OF_EXPORT.sub(" ", remark[:300])
        named = _NAMES_THE_ZONE.search(text)
        cue = named or _ABOUT_THE_TIMES.search(text)
        zone = find_zone(text[cue.end() :], sheet.source, is_about_time=True)[0] if cue else None
        zone = zone or find_zone(text.replace("UTC offset", ""), sheet.source, is_about_time=False)[0]
        if named and not zone and not re.search(r"lo[ck]al", text, re.IGNORECASE):
            raise unknown_zone(sheet.source, remark)
        if zone:
            found[zone] = remark
    if len(found) > 1:
        both = " and ".join(excerpt(remark, 60) for remark in list(found.values())[:2])
        raise InputError(f"{sheet.source}: {both} name different time zones; in the time's heading, {WRITE_ZONE}")
    notes = [f"{sheet.source}: the times are read as {zone.name}, from {excerpt(found[zone], 60)}" for zone in found]
    return next(iter(found), None), notes
