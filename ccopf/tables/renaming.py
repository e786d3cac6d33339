"""--column THEIRS=OURS: a file's headings read as ours, in every table of a run."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field

from ccopf.errors import InputError, excerpt
from ccopf.tables.headings import closest, split_energy_unit, words

LEAVE_OUT = 'remove one, or leave it out with --column "HEADING="'


@dataclass(frozen=True, eq=False)
class _Renames:
    ours: Mapping[str, str]  # by their heading, which may follow the name of its file and a colon
    used: set[str] = field(default_factory=set)
    seen: set[str] = field(default_factory=set)  # the headings that there were to match


_current: ContextVar[_Renames | None] = ContextVar("renames", default=None)


@contextmanager
def renaming(ours: Mapping[str, str] | None) -> Iterator[None]:
    """Every table that is read inside has these headings renamed. One that no table has is refused at the end."""
    renames = _Renames(ours or {})
    token = _current.set(renames)
    try:
        yield
    finally:
        _current.reset(token)
    for theirs in renames.ours:
        if theirs not in renames.used:
            near = closest(words(theirs), {words(heading): heading for heading in renames.seen})
            hint = f"did you mean {excerpt(near, 80)}? " if near else ""
            raise InputError(f"--column: no table has the heading {excerpt(theirs, 80)}; {hint}correct it, or drop it")


def renamed(headings: list[str], source: str, is_final: bool = True) -> list[str]:
    """These headings of one file as they are to be read. An empty one is to be left out.

    A row that is only tried as a header is not `is_final`.
    """
    renames = _current.get()
    if not renames or not renames.ours:
        return headings
    read = list(headings)
    spellings = [_spellings(heading) for heading in headings]
    # A rename for one file comes last, so that it overrides one for all.
    for theirs in sorted(renames.ours, key=lambda theirs: _without_file(theirs, source) != theirs):
        wanted = _without_file(theirs, source)
        found = [at for at, heading in enumerate(headings) if heading == wanted]
        found = found or [at for at, known in enumerate(spellings) if words(wanted) in known]
        for at in found:
            read[at] = _with_unit_and_zone(renames.ours[theirs], headings[at])
        if found and is_final:
            renames.used.add(theirs)
    if is_final:
        renames.seen.update(headings)
    return read


def _without_file(theirs: str, source: str) -> str:
    path = source.partition(", sheet ")[0]
    for name in (path, os.path.basename(path)):
        if theirs.startswith(f"{name}:"):
            return theirs[len(name) + 1 :].strip()
    return theirs


def _spellings(heading: str) -> set[str]:
    """Its words: all, without its unit, and up to its first bracket."""
    heading = heading[:500]
    return {words(heading), split_energy_unit(heading)[0], words(re.split(r"[(\[]", heading)[0])} - {""}


def _with_unit_and_zone(ours: str, theirs: str) -> str:
    """A new name does not turn kW into MW, nor UTC into local time. A unit or zone in `ours` does."""
    if not ours or re.search(r"[(\[]", ours):
        return ours
    if unit := split_energy_unit(theirs)[1]:
        return f"{re.sub(r'(?i)_mwh?$', '', ours)} ({unit})"
    if rate := re.search(r"[(\[][^)\]]*([$€£]|[kmg]wh?/|/[kmg]w)[^)\]]*[)\]]", theirs, re.IGNORECASE):
        return f"{ours} {rate[0]}"
    from ccopf.tables.times.zones import find_zone  # slow to import

    with suppress(InputError):
        if re.search(r"(?i)time|date|hour|period", ours) and not find_zone(ours, "", is_about_time=True)[0]:
            zone = find_zone(theirs, "", is_about_time=True)[0]
            return f"{ours} ({zone.name})" if zone else ours
    return ours
