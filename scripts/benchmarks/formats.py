"""Reading one grid from a PSS/E file and from a MATPOWER one."""

import tempfile
from pathlib import Path

from raw_files import grid_of, raw_text

from benchmarks.timing import Work, measure, seconds, table, times

CASE = "case_ACTIVSg70k"


def read(path: Path) -> Work:
    import ccopf

    return lambda: len(ccopf.load_case(path).branches.tap)


def formats(name: str = CASE) -> str:
    from ccopf.formats.cases import find_case, read_case

    with tempfile.TemporaryDirectory() as folder:
        files = {"MATPOWER `.m`": find_case(name)}
        grid = grid_of(read_case(name))
        for version in (33, 35):
            path = files[f"PSS/E {version} `.raw`"] = Path(folder) / f"{version}.raw"
            path.write_text(raw_text(grid, version), encoding="utf-8")
        found = {label: (path.stat().st_size / 2**20, measure(read, path)) for label, path in files.items()}
    first = next(iter(found.values()))[1]
    assert all(run.value == first.value for _, run in found.values())
    rows = [
        (label, f"{size:.0f}", seconds(run.seconds), times(run.seconds / first.seconds), f"{run.megabytes:,.0f}")
        for label, (size, run) in found.items()
    ]
    lead = f"## Reading other formats\n\n`{name}`, from its file to a case. The aim is at most twice MATPOWER's time."
    return f"{lead}\n\n" + table(["File", "MB", "Seconds", "Over `.m`", "Peak MB"], rows)
