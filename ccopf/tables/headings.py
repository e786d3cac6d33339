"""What a heading says: its words, its unit, and which farm it names."""

import difflib
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from itertools import filterfalse
from typing import TYPE_CHECKING

from ccopf.errors import InputError, excerpt
from ccopf.uncertainty.wind import Farms

if TYPE_CHECKING:
    from ccopf.tables.sheet import Sheet

# A text that a spreadsheet would run. Writers put an apostrophe before it, which `plain_name` takes off again.
LOOKS_LIKE_A_FORMULA = re.compile(r"'*[-=+@\t\r]")

_MW_PER_UNIT = {"": 1.0, "mw": 1.0, "kw": 1e-3, "gw": 1e3, "w": 1e-6}
_BRACKETED = re.compile(r"[(\[]\s*([kmg]?wh?|mva|mvar|%[^)\]]*|pct|percent|p\.?u\.?)\s*[)\]]")
_TRAILING = re.compile(r"(?:[\s_/,-]+(?:in[\s_])?([kmg]w|pu|pct|percent)|\s*(%))$")
# Latin text has its accents one at a time; a run of them is another code page's text.
_GARBLED = re.compile(r"[\xa1-\xff]{3}|[\u0192\ufffd]")


def words(text: str) -> str:
    """Lower case, with one space for each run of punctuation."""
    return re.sub(r"[\W_]+", " ", unicodedata.normalize("NFKC", text).casefold()).strip()


def split_unit(heading: str) -> tuple[str, str]:
    """`Forecast (MW)` and `forecast_mw` both give ("forecast", "mw")."""
    text = unicodedata.normalize("NFKC", heading[:500]).casefold().strip()
    found = _BRACKETED.search(text) or _TRAILING.search(text)
    if not found:
        return words(text), ""
    return words(f"{text[: found.start()]} {text[found.end() :]}"), found[found.lastindex or 1]


def split_energy_unit(heading: str) -> tuple[str, str]:
    """Likewise where a figure may be an energy, as in `wind_mwh`, or a heading may be only a unit, as in `MW`."""
    label, unit = split_unit(heading)
    if not unit and (found := re.fullmatch(r"(.*?) ?(?:\bin )?(\b[kmg]w|[kmg]wh)", label)):
        return found[1], found[2]
    return label, unit


def mw_per_unit(sheet: "Sheet", column: int, unit: str) -> float:
    if unit not in _MW_PER_UNIT:
        heading = excerpt(sheet.header[column])
        raise InputError(f"{sheet.source}, column {heading}: the unit is not one of power; convert it to MW")
    return _MW_PER_UNIT[unit]


def plain_name(text: str) -> str:
    """A name without the apostrophe that keeps a spreadsheet from taking it for a formula."""
    return text[1:] if text.startswith("'") and LOOKS_LIKE_A_FORMULA.match(text) else text


def name_key(name: str) -> str:
    """What two cells must share to be one name, whatever their case, spacing and encoding of accents."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def closest(label: str, meanings: Mapping[str, str]) -> str:
    """The meaning of the spelling that a mistyped label is nearest to; empty if none is near."""
    near = difflib.get_close_matches(label[:100], meanings, n=1, cutoff=0.72)
    return meanings[near[0]] if near else ""


def slip_hint(wanted: str, texts: Iterable[str], ignoring: Callable[[str], object] = lambda word: False) -> str:
    """A question about the text that may be a slip for the wanted one, with or without the words to ignore."""
    meanings = {words(text): text for text in texts}
    shorter = {" ".join(filterfalse(ignoring, label.split())): text for label, text in meanings.items()}
    mistyped = closest(words(wanted), shorter | meanings)
    return f"did you mean {excerpt(wanted)} for {excerpt(mistyped)}? " if mistyped else ""


def garbled_name(source: str, names: Iterable[str]) -> list[str]:
    """A warning of the first name that was saved in another code page than it was read in."""
    garbled = [name for name in names if _GARBLED.search(name)]
    return [f"{source}: the name {excerpt(name)} looks garbled; save the file as UTF-8" for name in garbled[:1]]


class FarmIndex:
    """Finds farms by their exact name, then by the words of their name, then by their bus."""

    def __init__(self, farms: Farms) -> None:
        self.farms = farms
        self._by_name, self._by_words, self._by_bus = (defaultdict[str, list[int]](list) for _ in range(3))
        for farm, (name, bus) in enumerate(zip(farms.name, farms.bus.tolist(), strict=True)):
            self._by_name[name].append(farm)
            self._by_words[words(name) or name].append(farm)
            self._by_bus[str(bus)].append(farm)

    def find(self, label: str) -> list[int]:
        plain = words(label)
        bus = re.sub(r"^(bus|node) ?", "", plain) if plain[:1].isalpha() else label.removesuffix(".0")
        return self._by_name.get(plain_name(label)) or self._by_words.get(plain) or self._by_bus.get(bus, [])

    def farms_named(self, labels: Iterable[str], source: str) -> dict[str, int]:
        """The farm of each label that fits one."""
        fits = {label: found for label in labels if (found := self.find(label))}
        for label, found in fits.items():
            self.refuse_several(found, source, label)
        return {label: found[0] for label, found in fits.items()}

    def refuse_several(self, found: list[int], source: str, label: str) -> None:
        """`source` is empty where the caller names the file."""
        if len(found) > 1:
            names = " and ".join(excerpt(self.farms.name[farm]) for farm in found[:2])
            fault = f"{excerpt(label)} fits both {names}; give each farm its own name, and use the names here"
            raise InputError(f"{source}: {fault}" if source else fault)
