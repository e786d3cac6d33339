"""What a PSS/E file holds that could change the answer, and that the case leaves out or simplifies."""

import numpy as np

from ccopf.arrays import Bools
from ccopf.formats.psse.records import PsseFile
from ccopf.network.case import Case

NO_LIMIT_MW = 9999.0  # PSS/E's default for PT, and with a minus sign for PB


def caveats(file: PsseFile, case: Case) -> list[str]:
    found = [*file.warnings, *_left_out(file, case), *_simplified(file, case), *_of_units(file, case)]
    repeated = [label for label in (*case.origins.generators, *case.origins.branches) if label.endswith(" (#2)")]
    if repeated:
        found.append(f"{len(set(repeated))} identifier(s) name several records, all of them kept ({repeated[0]})")
    return [f"{file.source}: {text}" for text in found]


def _counted(lead: str, counts: dict[str, Bools | int]) -> list[str]:
    listed = [f"{np.sum(count):,} {what}" for what, count in counts.items() if np.any(count)]
    return [f"{lead}: {', '.join(listed)}"] if listed else []


def _left_out(file: PsseFile, case: Case) -> list[str]:
    facts, transformers = file["facts"], file["transformer"]
    is_on, in_series = facts.is_on("mode"), facts.whole("jbus") != 0
    tables = np.array([transformers.whole(f"tab{winding}") for winding in "123"])
    found = _counted(
        "left out, as ccopf does not model them",
        {
            "series FACTS device(s) and the power that they carry": is_on & in_series,
            "shunt FACTS device(s)": is_on & ~in_series,
            "multi-terminal DC line(s) and the power that they carry": file["ntermdc"].whole("mdc") != 0,
            "branch(es) from a bus to itself": case.branches.from_bus == case.branches.to_bus,
            "bypass(es) of a line": file["acline"].whole("bp") != 0,
            "rating set(s) of a switching device": sum(map(bool, file["sysswd"].text("rsetnam"))),
            "GNE device(s)": file["gne"].count,
            "area interchange schedule(s)": (file["area"].number("pdes") != 0) & (file["area"].count > 1),
            "multi-section grouping(s), so that each section is a line of its own": file["msline"].count,
        },
    )
    if len(lacking := np.setdiff1d(tables[tables != 0], file["impcor"].whole("itable"))):
        found.append(f"it lacks {len(lacking)} impedance correction table(s), such as {lacking[0]}, so none applies")
    if file["sub"].count:
        found.append("its substations' nodes and switches are left out, so each bus is whole, whatever is open in it")
    return found


def _simplified(file: PsseFile, case: Case) -> list[str]:
    loads, shunts, transformers, vsc = file["load"], file["swshunt"], file["transformer"], file["vscdc"]
    controls = np.array([transformers.whole(f"cod{winding}") for winding in "123"]) * transformers.is_on()
    varies = np.any([loads.number(name) != 0 for name in ("ip", "iq", "yp", "yq")], axis=0)
    holds_voltage = np.array([vsc.whole(f"mode{end}", 1) == 1 for end in "12"]) & vsc.is_on("mdc")
    return _counted(
        "held as the file has them, and not adjusted",
        {
            "phase shifter(s)": np.isin(controls, (3, 5)),
            "tap changer(s)": np.isin(controls, (1, 2, 4)),
            "switched shunt(s)": shunts.is_on() & shunts.is_on("modsw"),
            "load(s) with a current or admittance part (at the stored voltage)": loads.is_on() & varies,
            "induction machine(s) (as PSET MW and no MVAr)": file["indmach"].is_on(),
            "VSC converter(s) that control a voltage (as no MVAr)": holds_voltage,
        },
    )


def _of_units(file: PsseFile, case: Case) -> list[str]:
    records, units = file["generator"], case.generators
    kind = file["bus"].whole("ide", 1)[records.bus_rows("ibus", case.buses.number)]
    is_crossed = records.limit("pb", -NO_LIMIT_MW) > records.limit("pt", NO_LIMIT_MW)
    findings = {
        "have PB above PT, so they are held at PG": is_crossed,
        "have a PT or PB of 9999 MW or more in size, which is no real limit; give theirs in --generators": (
            np.maximum(units.p_max, -units.p_min) >= NO_LIMIT_MW
        ),
        "are in service at a bus of type 1, where PSS/E may not count them; here they run": kind == 1,
        "are marked as base load (BASLOD), but may move here; hold them in --generators": records.whole("baslod") != 0,
    }
    return [
        f"{len(rows):,} unit(s) {what} (first: {case.origins.generators[rows[0]]})"
        for what, applies in findings.items()
        if len(rows := np.flatnonzero(applies & case.running_units))
    ]
