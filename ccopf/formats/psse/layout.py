"""Where each version of a .raw file keeps its sections and fields. The names are those of a .rawx file."""

VERSIONS = range(30, 36)
TEXT_FIELDS = frozenset({"name", "ckt", "machid", "loadid"})

TITLES = {
    "caseid": "case identification",
    "system": "system-wide",
    "bus": "bus",
    "load": "load",
    "fixshunt": "fixed shunt",
    "generator": "generator",
    "acline": "branch",
    "sysswd": "switching device",
    "transformer": "transformer",
    "area": "area",
    "twotermdc": "two-terminal DC",
    "vscdc": "VSC DC line",
    "impcor": "impedance correction",
    "ntermdc": "multi-terminal DC",
    "msline": "multi-section line",
    "zone": "zone",
    "iatransfer": "inter-area transfer",
    "owner": "owner",
    "facts": "FACTS device",
    "swshunt": "switched shunt",
    "gne": "GNE device",
    "indmach": "induction machine",
    "sub": "substation",
}

# In the tables below, an entry holds from its version until the next entry.
_LATER = "impcor ntermdc msline zone iatransfer owner facts"
_SECTIONS = {
    30: f"bus load generator acline transformer area twotermdc vscdc swshunt {_LATER}",
    31: f"bus load fixshunt generator acline transformer area twotermdc vscdc {_LATER} swshunt gne indmach",
    34: f"system bus load fixshunt generator acline sysswd transformer area twotermdc vscdc {_LATER} swshunt gne "
    "indmach sub",
}

# The fields of a record, up to the last that is used. "_" is one that is not used, and "|" starts the next line.
_RATES_4_TO_12 = "_ " * 9
_TRANSFORMER = (
    "ibus jbus kbus ckt cw cz cm mag1 mag2 _ name stat {}"
    "| r1_2 x1_2 sbase1_2 r2_3 x2_3 sbase2_3 r3_1 x3_1 sbase3_1 vmstar anstar"
)
_ZCOD = "_ " * 9 + "zcod"


def _windings(before_cod: str, before_tab: str) -> str:
    line = f"| windv# nomv# ang# wdg#rate1 wdg#rate2 wdg#rate3 {before_cod} cod# {before_tab} tab#"
    return "".join(line.replace("#", winding) for winding in "123")


_MACHINE = "mbase zr zx rt xt gtap stat rmpct pt pb"
_VSC_END = "| ibus# type# mode# dcset# acset# aloss# bloss# minloss# smax#"
_FIELDS = {
    "caseid": {30: "ic sbase rev xfrrat nxfrat"},
    "bus": {
        30: "ibus name baskv ide gl bl area zone vm va",
        31: "ibus name baskv ide area zone _ vm va nvhi nvlo",
    },
    "load": {
        30: "ibus loadid stat area zone pl ql ip iq yp yq",
        34: "ibus loadid stat area zone pl ql ip iq yp yq _ _ _ dgenp dgenq dgenm",
    },
    "fixshunt": {30: "ibus _ stat gl bl"},
    "generator": {
        30: f"ibus machid pg qg qt qb vs ireg {_MACHINE} o1 f1 _ _ _ _ _ _ wmod wpf",
        35: f"ibus machid pg qg qt qb vs ireg nreg {_MACHINE} baslod o1 f1 _ _ _ _ _ _ wmod wpf",
    },
    "acline": {
        30: "ibus jbus ckt rpu xpu bpu rate1 rate2 rate3 gi bi gj bj stat",
        34: f"ibus jbus ckt rpu xpu bpu name rate1 rate2 rate3 {_RATES_4_TO_12} gi bi gj bj stat",
    },
    "sysswd": {30: f"ibus jbus ckt xpu rate1 rate2 rate3 {_RATES_4_TO_12} stat _ _ _ name"},
    "transformer": {
        30: _TRANSFORMER.format("") + _windings("", "_ " * 6),
        34: _TRANSFORMER.format(_ZCOD) + _windings(_RATES_4_TO_12, "_ " * 6),
        35: _TRANSFORMER.format(_ZCOD) + _windings(_RATES_4_TO_12, "_ " * 7),
    },
    "area": {30: "iarea _ pdes"},
    "twotermdc": {
        30: "name mdc rdc setvl vschd _ rcomp"
        "| ipr nbr _ anmnr rcr _ ebasr trr tapr"
        "| ipi nbi _ anmni rci _ ebasi tri tapi"
    },
    "vscdc": {30: "name mdc rdc" + _VSC_END.replace("#", "1") + _VSC_END.replace("#", "2")},
    "ntermdc": {30: "name _ _ _ mdc"},
    "msline": {30: "ibus jbus"},
    "facts": {30: "name ibus jbus mode"},
    "swshunt": {
        30: "ibus modsw _ _ _ _ _ binit",
        32: "ibus modsw _ stat _ _ _ _ _ binit",
        35: "ibus _ modsw _ stat _ _ _ _ _ _ binit",
    },
    "gne": {30: "name"},
    "indmach": {30: "ibus _ stat _ _ _ _ _ _ _ _ _ _ pset"},
    "sub": {30: "isub"},
}


def section_order(version: int) -> list[str]:
    return _of_version(_SECTIONS, version).split()


def record_fields(section: str, version: int) -> list[list[str]]:
    """A list for each line of a record. It is empty for a section that plays no part."""
    if section not in _FIELDS:
        return []
    return [line.split() for line in _of_version(_FIELDS[section], version).split("|")]


def _of_version(entries: dict[int, str], version: int) -> str:
    return entries[max(first for first in entries if first <= version)]
