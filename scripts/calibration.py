"""Writes results/calibration.md: the Gaussian fit and calibration on the RTS-GMLC wind farms' real errors."""

import argparse
from pathlib import Path

from benchmarks.timing import table

import ccopf
from ccopf.report.wording import level, money, percent

TEXT = """# Calibration on real errors

Written by `python scripts/calibration.py DIR`, on case73_ieee_rts with the four wind farms of
[RTS-GMLC](https://github.com/GridMod/RTS-GMLC) (DOE, NREL and the Alliance for Sustainable Energy). An error is
the hourly mean of the real-time series less the day-ahead forecast. The weeks of 2020 alternate between
`errors_train.csv` and `errors_test.csv`; `wind.csv` has each farm's mean forecast. The data are not in this
repository. Rates are those of the worst limit, and confidence is that of the least sure one.

No solve sees the test weeks. They were in view while the rule for the allowance was designed, though, so these
rates are a weaker test of that rule than new data would be.
"""


def row(folder: Path, epsilon: float, calibrate: bool) -> list[str]:
    result = ccopf.solve(
        "case73_ieee_rts",
        wind=folder / "wind.csv",
        errors=folder / "errors_train.csv",
        test_errors=folder / "errors_test.csv",
        epsilon=epsilon,
        calibrate=calibrate,
    )
    name = f"{'Calibrated' if calibrate else 'Gaussian'}, ε = {level(epsilon)}"
    if result.diagnosis:
        return [name, f"none found; ε = {level(result.diagnosis.min_feasible_epsilon or 0)} has one", "", "", ""]
    assert result.fit is not None
    summary = result.summary
    rates = [
        max(summary[part][f"max_{kind}_violation_rate"] for kind in ("branch", "generator"))
        for part in ("fit", "validation")
    ]
    return [name, money(result.cost), *map(percent, rates), percent(result.fit.confidence)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="with wind.csv, errors_train.csv and errors_test.csv")
    data = parser.parse_args().folder
    rows = [row(data, epsilon, calibrate) for epsilon in (0.1, 0.05, 0.02) for calibrate in (False, True)]
    heading = ["Model", "Cost, $/h", "Rate on the fitting weeks", "Rate on the test weeks", "Confidence"]
    (Path(__file__).parents[1] / "results" / "calibration.md").write_text(
        f"{TEXT}\n{table(heading, rows)}\n", encoding="utf-8"
    )
