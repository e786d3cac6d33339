"""--periods FROM:TO, by the periods' numbers or by their times."""

import re

import numpy as np

from ccopf.arrays import Bools
from ccopf.errors import InputError, excerpt
from ccopf.tables.times.stamps import DAY, parse_stamp, utc_offset
from ccopf.uncertainty.season import Season

_NUMBER = re.compile(r"[0-9]{1,7}")


def select_periods(season: Season, text: str) -> Season:
    """The periods from FROM to TO, both included. They keep their numbers.

    Each end is a number from 1, a time, or empty for the season's own end. A date alone stands for its whole day.
    """
    text = text.strip()
    # A time has colons of its own, so each is tried as the one that parts the two ends.
    cuts = [(text[: mark.start()], text[mark.end() :]) for mark in re.finditer(r"\.\.|:", text[:200])]
    if re.search(r"[ T]\d\d?:\d\d(:00)?($|[^:])", text) and parse_stamp(text):  # one time, whose minutes are no period
        cuts = []
    for first, last in [*cuts, (text, text)] if text else []:
        after = _side(season, first.strip(), is_end=False)
        before = _side(season, last.strip(), is_end=True)
        if after is None or before is None:
            continue
        for end in (first.strip(), last.strip()):
            if _NUMBER.fullmatch(end) and not season.period[0] <= int(end) <= season.period[-1]:
                raise InputError(f"--periods {excerpt(text)}: there is no period {end}; {_extent(season)}")
        rows = np.flatnonzero(after & before)
        if not rows.size:
            raise InputError(f"--periods {excerpt(text, 60)} holds no period; {_extent(season)}")
        return season.only(rows)
    times = ", or times such as 2024-01-01:2024-01-07" if season.clock is not None else ""
    raise InputError(f"--periods {excerpt(text, 60)} is no range; give FROM:TO, as in 1:168{times}")


def find_period(season: Season, which: object) -> int:
    """The index of the one period that has this number or this time."""
    text = str(which).strip()
    try:
        after, before = (_side(season, text, is_end) for is_end in (False, True))
    except InputError as error:
        raise InputError(str(error).replace("--periods", "--period")) from None
    if not text or after is None or before is None:
        raise InputError(f"--period {excerpt(text)} is neither a period's number nor a time; {_extent(season)}")
    rows = np.flatnonzero(after & before)
    if not rows.size:
        raise InputError(f"--period {excerpt(text)}: there is no such period; {_extent(season)}")
    if rows.size > 1:
        first, last = season.period[rows[[0, -1]]]
        raise InputError(f"--period {excerpt(text)} fits {rows.size} periods; give a number from {first} to {last}")
    return int(rows[0])


def _side(season: Season, end: str, is_end: bool) -> Bools | None:
    """The periods up to this end, or from this start; None if the text is neither."""
    position = np.arange(len(season))
    if not end:
        return position >= 0
    if _NUMBER.fullmatch(end):
        return season.period <= int(end) if is_end else season.period >= int(end)
    if own := [at for at, time in enumerate(season.time) if time == end]:
        return position <= own[-1] if is_end else position >= own[0]

    stamp = parse_stamp(end)
    if stamp is None or season.clock is None:
        return None
    days = {day for day in stamp.days if day is not None}
    if len(days) > 1:
        raise InputError(f"--periods: in {excerpt(end)}, day and month could be swapped; write it as in 2024-01-31")
    if not days:
        return None
    moment: float = days.pop() * DAY + (stamp.seconds or 0)
    times = season.clock
    if stamp.zone is not None:
        if season.utc_offset is None:
            raise InputError(
                f"--periods: {excerpt(end)} names a time zone, but the series' own is not known; leave it out"
            )
        moment, times = moment - utc_offset(stamp.zone, moment), times - season.utc_offset
    if stamp.seconds is None and season.marks_ends:
        return times <= moment + DAY if is_end else times > moment
    if is_end:
        return times < moment + DAY if stamp.seconds is None else times <= moment
    return times >= moment


def _extent(season: Season) -> str:
    times = f", from {excerpt(season.time[0])} to {excerpt(season.time[-1])}" if season.time else ""
    return f"the series has the periods {season.period[0]} to {season.period[-1]}{times}"
