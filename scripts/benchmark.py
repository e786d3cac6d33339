"""Times ccopf beside its peers, and writes results/benchmarks.md. Named sections replace only their own part of it."""

import argparse
import os
import platform
import re
import time
from importlib import import_module, metadata
from pathlib import Path

import psutil
from benchmarks.timing import REPEAT_SECONDS, REPEATS, THREAD_VARIABLES

PACKAGES = ("numpy", "scipy", "highspy", "clarabel", "cvxpy", "pandapower", "PYPOWER", "matpowercaseframes")
PAGE = Path(__file__).parents[1] / "results" / "benchmarks.md"
# Each section's module. It is imported only when asked for, or it would count in every measuring process's memory.
SECTIONS = {
    "speed": "sections",
    "every_grid": "every_grid",
    "infeasible": "every_grid",
    "commands": "commands",
    "release": "release",
    "scale": "sections",
    "growth": "sections",
    "real_study": "outages",
    "outages": "outages",
    "pypsa": "outages",
    "system": "system",
    "bounded": "bounded",
    "season": "season",
    "daily": "daily",
    "commitment": "commitment",
    "studies": "sections",
    "ipopt": "sections",
    "ac": "sections",
    "ac_speed": "ac_speed",
    "startup": "sections",
    "formats": "formats",
}


def method() -> str:
    info = Path("/proc/cpuinfo")
    names = re.findall(r"model name\s*: (.*)", info.read_text()) if info.exists() else []
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in PACKAGES)
    return (
        "# Benchmarks\n\nWritten by `python scripts/benchmark.py`, each table in one run. Each measurement has a "
        f"process of its own and one thread. A time is the best of up to {REPEATS} runs within {REPEAT_SECONDS:g} s, "
        "from the parsed case to the solution. "
        "Memory is the peak of that whole process, imports and the case included.\n\n"
        f"Machine: {os.cpu_count()} cores of {names[0] if names else platform.processor()}, {platform.system()}, "
        f"Python {platform.python_version()}; {versions}."
    )


def others_seconds() -> float:
    """For which other programs have kept the cores busy so far."""
    machine = psutil.cpu_times()
    return float(machine.user + machine.system - sum(os.times()[:4]))


def keep(name: str, text: str) -> None:
    """Put this section in its place on the page, beside the others as they stand."""
    page = PAGE.read_text(encoding="utf-8") if PAGE.exists() else ""
    parts = dict(re.findall(r"<!-- (\w+) -->\n(.*?)\s*(?=<!-- |\Z)", page, re.S)) | {name: text}
    body = [f"<!-- {key} -->\n{parts[key]}" for key in SECTIONS if key in parts]
    PAGE.write_text("\n\n".join([method(), *body]) + "\n", encoding="utf-8")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=", ".join(SECTIONS))
    asked = parser.parse_args().sections
    if unknown := set(asked) - set(SECTIONS):
        parser.error(f"there is no section {unknown.pop()}")
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))
    for name in asked or SECTIONS:
        began, before = time.perf_counter(), others_seconds()
        text = getattr(import_module(f"benchmarks.{SECTIONS[name]}"), name)()
        if others_seconds() - before > (time.perf_counter() - began) / 4:
            text += "\n\nOther work shared the machine during this run."
        print(text, end="\n\n", flush=True)
        keep(name, text)
