"""Times ccopf beside its peers and writes results/benchmarks.md. Named sections are printed instead."""

import argparse
import os
import platform
import re
from importlib import metadata
from pathlib import Path

from benchmarks.sections import SECTIONS
from benchmarks.timing import REPEAT_SECONDS, REPEATS, THREAD_VARIABLES

PACKAGES = ("numpy", "scipy", "highspy", "clarabel", "cvxpy", "pandapower", "PYPOWER", "matpowercaseframes")


def method() -> str:
    info = Path("/proc/cpuinfo")
    names = re.findall(r"model name\s*: (.*)", info.read_text()) if info.exists() else []
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in PACKAGES)
    return (
        "# Benchmarks\n\nWritten by one run of `python scripts/benchmark.py`. Each measurement has a process "
        f"of its own and one thread. A time is the best of up to {REPEATS} runs within {REPEAT_SECONDS:g} s, "
        "from the parsed case to the solution. "
        "Memory is the peak of that whole process, imports and the case included.\n\n"
        f"Machine: {os.cpu_count()} cores of {names[0] if names else platform.processor()}, {platform.system()}, "
        f"Python {platform.python_version()}; {versions}."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=", ".join(SECTIONS))
    asked = parser.parse_args().sections
    if unknown := set(asked) - set(SECTIONS):
        parser.error(f"there is no section {unknown.pop()}")
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))
    parts = [method()]
    for name in asked or SECTIONS:
        parts.append(SECTIONS[name]())
        print(parts[-1], end="\n\n", flush=True)
    if not asked:
        (Path(__file__).parents[1] / "results" / "benchmarks.md").write_text(
            "\n\n".join(parts) + "\n", encoding="utf-8"
        )
