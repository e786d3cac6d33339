"""Writes PSS/E files, for the bundled example, the tests and the benchmark. It shares no table with the reader.

A grid is a dict of sections, each a list of records. A record is a dict of its fields, under their .rawx names.
"""

import json

import numpy as np

TEXTS = {"name": "", "ckt": "1", "machid": "1", "loadid": "1", "shntid": "1", "imid": "1", "vecgrp": "", "rmidnt": ""}
ONES = "stat ide area zone owner vm vs gtap cw cz cm windv1 windv2 windv3 vmstar wpf o1 f1 met trr tri tapr tapi"
DEFAULTS = TEXTS | dict.fromkeys(ONES.split(), 1) | {"nvhi": 1.1, "nvlo": 0.9, "evhi": 1.1, "evlo": 0.9}
DEFAULTS |= dict.fromkeys(("mbase", "rmpct", "sbase1_2", "sbase2_3", "sbase3_1"), 100.0)
OWNERS = "o1 f1 o2 f2 o3 f3 o4 f4"


def layouts(version):
    """For each section in order, the lines of a record. "a:b" is the field a from version b on."""
    rates = " ".join(f"#rate{at}" + (":34" if at > 3 else "") for at in range(1, 13))
    winding = (
        f"windv% nomv% ang% {rates.replace('#', 'wdg%')} cod% cont% node%:35 rma% rmi% vma% vmi% ntp% tab% cr% cx%"
    )
    converter = "ip% nb% anmx% anmn% rc% xc% ebas% tr% tap% tmx% tmn% stp% ic% nd%:35 if% it% id% xcap%"
    vsc_end = "ibus% type% mode% dcset% acset% aloss% bloss% minloss% smax% imax% pwf% maxq% minq% vsreg%"
    switched = "ibus shntid:35 modsw adjm:32 stat:32 vswhi vswlo swreg nreg:35 rmpct rmidnt binit"
    sections = [
        ("bus", "ibus name baskv ide gl bl area zone vm va owner" if version == 30 else None),
        ("bus:31", "ibus name baskv ide area zone owner vm va nvhi:33 nvlo:33 evhi:33 evlo:33"),
        ("load", "ibus loadid stat area zone pl ql ip iq yp yq owner scale:32 intrpt:33 dgenp:34 dgenq:34 dgenm:34"),
        ("fixshunt:31", "ibus shntid stat gl bl"),
        (
            "generator",
            f"ibus machid pg qg qt qb vs ireg nreg:35 mbase zr zx rt xt gtap stat rmpct pt pb baslod:35 {OWNERS} "
            "wmod:31 wpf:31",
        ),
        ("acline", f"ibus jbus ckt rpu xpu bpu name:34 {rates.replace('#', '')} gi bi gj bj stat met:31 len {OWNERS}"),
        ("sysswd:34", f"ibus jbus ckt xpu {rates.replace('#', '')} stat nstat met stype name"),
        (
            "transformer",
            f"ibus jbus kbus ckt cw cz cm mag1 mag2 nmet name stat {OWNERS} vecgrp:33 zcod:34"
            "|r1_2 x1_2 sbase1_2 r2_3 x2_3 sbase2_3 r3_1 x3_1 sbase3_1 vmstar anstar|"
            + "|".join(winding.replace("%", at) for at in "123"),
        ),
        ("area", "iarea isw pdes ptol name"),
        (
            "twotermdc",
            "name mdc rdc setvl vschd vcmod rcomp delti|" + "|".join(converter.replace("%", end) for end in "ri"),
        ),
        ("vscdc", "name mdc rdc|" + "|".join(vsc_end.replace("%", end) for end in "12")),
        ("swshunt", switched if version == 30 else None),
        ("impcor", "itable tap refact imfact"),
        *((name, "name") for name in ("ntermdc", "msline", "zone", "iatransfer", "owner")),
        ("facts", "name ibus jbus mode pdes"),
        ("swshunt:31", switched),
        ("gne:32", "name"),
        ("indmach:33", "ibus imid stat sc dc area zone owner tc bc mbase ratekv pcode pset"),
        ("sub:34", "isub"),
    ]

    def current(names):
        return [name.partition(":")[0] for name in names if int(name.partition(":")[2] or 0) <= version]

    return {
        current([name])[0]: [current(line.split()) for line in fields.split("|")]
        for name, fields in sections
        if fields and current([name])
    }


def cell(value):
    if isinstance(value, str):
        return f"'{value:2}'"
    return f"{value:6}" if isinstance(value, int) else f"{value:10.10g}"


def record_lines(section, record, lines):
    """A record that is a text stands as it is."""
    if isinstance(record, str):
        return [record]
    if section == "transformer" and not record.get("kbus"):
        lines = [lines[0], lines[1][:3], lines[2], lines[3][:2]]
    return [",".join(cell(record.get(name, DEFAULTS.get(name, 0))) for name in names) for names in lines]


def table_lines(points, version):
    """Correction tables: on one line each, or from version 34 six points a line, and then a point of zeros."""
    lines = []
    for table in dict.fromkeys(point["itable"] for point in points):
        own = [point for point in points if point["itable"] == table]
        if version < 34:
            lines.append(f"{table}," + ",".join(f"{point['tap']},{point['refact']}" for point in own))
            continue
        texts = [f"{point['tap']},{point['refact']},{point.get('imfact', 0)}" for point in own] + ["0,0,0"]
        texts[0] = f"{table},{texts[0]}"
        lines += [",".join(texts[at : at + 6]) for at in range(0, len(texts), 6)]
    return lines


def raw_text(grid, version=33, title=""):
    head = {"sbase": 100.0, "xfrrat": 0, "nxfrat": 0} | grid.get("caseid", {})
    lines = [f"0, {head['sbase']}, {version}, {head['xfrrat']}, {head['nxfrat']}, 60.0", title, ""]
    if version >= 34:
        lines = ["@!IC,SBASE,REV,XFRRAT,NXFRAT,BASFRQ", *lines, "GENERAL, THRSHZ=0.0001", "0 / END OF SYSTEM-WIDE DATA"]
    for section, layout in layouts(version).items():
        records = grid.get(section, [])
        if section == "impcor":
            lines += table_lines(records, version)
        else:
            lines += [line for record in records for line in record_lines(section, record, layout)]
        lines.append(f"0 / END OF {section.upper()} DATA")
    return "\n".join([*lines, "Q", ""])


def rawx_text(grid):
    head = {"ic": 0, "sbase": 100.0, "rev": 35} | grid.get("caseid", {})
    network = {"caseid": {"fields": list(head), "data": list(head.values())}}
    for section in layouts(35):
        records = grid.get(section, [])
        fields = list(dict.fromkeys(name for record in records for name in record))
        network[section] = {"fields": fields, "data": [[record.get(name) for name in fields] for record in records]}
    return json.dumps({"network": network}, indent=1)


def grid_of(case):
    """A MATPOWER case as records, but for the charging of its transformers, which PSS/E has no place for."""

    def rows(**columns):
        return [
            dict(zip(columns, row, strict=True)) for row in zip(*map(np.ndarray.tolist, columns.values()), strict=True)
        ]

    buses, units, branches = case.buses, case.generators, case.branches
    kind = np.select([~buses.in_service, buses.is_reference, np.isin(buses.number, units.bus)], [4, 3, 2], 1)
    names = np.array([f"BUS {number:<8}" for number in buses.number])
    loads = rows(ibus=buses.number, pl=buses.load_mw, ql=buses.load_mvar)
    shunts = rows(ibus=buses.number, gl=buses.shunt_mw, bl=buses.shunt_mvar)
    limits = {"pt": units.p_max, "pb": units.p_min, "qt": units.q_max, "qb": units.q_min}
    generators = rows(ibus=units.bus, pg=units.own_mw, stat=1 * units.in_service, **limits)
    rating = np.nan_to_num(branches.rating_mva, posinf=0)
    common = {"ibus": branches.from_bus, "jbus": branches.to_bus, "stat": 1 * branches.in_service}
    lines = rows(**common, rpu=branches.resistance, xpu=branches.reactance, bpu=branches.charging, rate1=rating)
    ratios = {"windv1": branches.tap, "ang1": branches.shift_deg, "wdg1rate1": rating}
    transformers = rows(**common, r1_2=branches.resistance, x1_2=branches.reactance, **ratios)
    kv = dict(zip(buses.number.tolist(), buses.base_kv.tolist(), strict=True))
    grid = {
        "caseid": {"sbase": case.base_mva},
        "bus": rows(ibus=buses.number, name=names, baskv=buses.base_kv, ide=kind, area=buses.area),
        "load": [load for load in loads if load["pl"] or load["ql"]],
        "fixshunt": [shunt for shunt in shunts if shunt["gl"] or shunt["bl"]],
        "generator": [],
        "acline": [],
        "transformer": [],
    }
    seen = {}
    for unit in generators:
        seen[unit["ibus"]] = seen.get(unit["ibus"], 0) + 1
        grid["generator"].append(unit | {"machid": str(seen[unit["ibus"]])})
    for line, transformer in zip(lines, transformers, strict=True):
        ends = frozenset((line["ibus"], line["jbus"]))
        seen[ends] = seen.get(ends, 0) + 1
        is_line = transformer["windv1"] == 1 and transformer["ang1"] == 0 and kv[line["ibus"]] == kv[line["jbus"]]
        section, record = ("acline", line) if is_line else ("transformer", transformer)
        grid[section].append(record | {"ckt": str(seen[ends])})
    return grid


VALLEY_CON = """\
COM Made-up outages of valley.raw
CONTINGENCY 'NORTH-METRO 1'
 OPEN BRANCH FROM BUS 101 TO BUS 104 CIRCUIT 1
END
CONTINGENCY 'NORTH-METRO TOWER'
 OPEN BRANCH FROM BUS 101 TO BUS 104 CIRCUIT 1
 OPEN BRANCH FROM BUS 101 TO BUS 104 CIRCUIT 2
END
CONTINGENCY 'METRO AUTO'
 OPEN BRANCH FROM BUS 104 TO BUS 201 TO BUS 301 CIRCUIT T1
END
CONTINGENCY 'LAKE HYDRO'
 REMOVE UNIT H1 FROM BUS 102
END
END
"""


def valley():
    """A made-up grid of nine buses. Its own dispatch is within all ratings, but only just."""
    buses = [
        (101, "NORTH", 345, 3), (102, "LAKE", 345, 2), (103, "RIDGE", 345, 1), (104, "METRO", 345, 1),
        (201, "METRO", 138, 2), (202, "MILL", 138, 1), (203, "HARBOR", 138, 2), (204, "PLAINS", 138, 1),
        (301, "METRO TERT", 13.8, 1),
    ]  # fmt: skip
    loads = [(103, 120), (104, 260), (201, 150), (202, 110), (203, 140), (204, 70)]
    units = [(101, "1", 300, 100, 450), (101, "2", 200, 60, 300), (102, "H1", 230, 0, 300)]
    units += [(201, "CT", 40, 20, 200), (203, "1", 80, 40, 220)]
    lines = [
        (101, 102, "1", 0.020, 400), (101, 103, "1", 0.025, 400), (101, 104, "1", 0.040, 260),
        (101, 104, "2", 0.040, 260), (102, 104, "1", 0.030, 300), (103, 104, "1", 0.030, 300),
        (201, 202, "1", 0.060, 130), (201, 203, "1", 0.070, 130), (202, 204, "1", 0.080, 130),
        (203, 204, "1", 0.090, 130),
    ]  # fmt: skip

    def rated(prefix, mva):
        return {f"{prefix}rate{at}": round(share * mva) for at, share in enumerate((1, 1.15, 1.3), 1)}

    three = {"ibus": 104, "jbus": 201, "kbus": 301, "ckt": "T1", "name": "METRO AUTO", "cz": 2}
    three |= {"x1_2": 0.10, "sbase1_2": 300.0, "x2_3": 0.05, "sbase2_3": 50.0, "x3_1": 0.06, "sbase3_1": 50.0}
    two = {"ibus": 103, "jbus": 204, "ckt": "T2", "name": "PLAINS AUTO", "x1_2": 0.04}
    return {
        "bus": [{"ibus": bus, "name": name, "baskv": kv, "ide": kind} for bus, name, kv, kind in buses],
        "load": [{"ibus": bus, "pl": mw, "ql": mw / 5} for bus, mw in loads],
        "fixshunt": [{"ibus": 301, "bl": 30.0}],
        "generator": [
            {"ibus": bus, "machid": name, "pg": mw, "pb": least, "pt": most, "qt": most / 2, "qb": -most / 2}
            for bus, name, mw, least, most in units
        ],
        "acline": [
            {"ibus": start, "jbus": end, "ckt": circuit, "rpu": x / 10, "xpu": x, "bpu": 0.05} | rated("", mva)
            for start, end, circuit, x, mva in lines
        ],
        "transformer": [
            three | rated("wdg1", 300) | rated("wdg2", 300) | rated("wdg3", 50),
            two | rated("wdg1", 250),
        ],
    }
