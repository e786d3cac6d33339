"""Writes results/calibration.md: the Gaussian fit and calibration, tested on errors that they have not seen."""

import argparse
import warnings
from pathlib import Path

from benchmarks.timing import table

import ccopf
from ccopf.report.text.phrases import level, money, percent

INTRO = """# One dispatch on errors that it has not seen

Written by `python scripts/calibration.py DIR`. DIR has a folder for each data set below; the data are not in this
repository. Each dispatch is for the farms' mean forecasts, and is fitted on one part of the errors and tested on the
other. Rates are those of the worst limit, and confidence is that of the least sure one.
"""
GEFCOM = """## Measured wind: GEFCom2014

The measured hourly output of ten Australian farms, from the Global Energy Forecasting Competition 2014 (Hong, Pinson,
Fan, Zareipour, Troccoli and Hyndman, *International Journal of Forecasting* 32(3), 2016), scaled to case300_ieee. The
forecasts are a power curve on the competition's forecast wind speeds. `history.csv` is July to December 2012, and
`season.csv` January to November 2013.
"""
ERCOT = """## Measured load: ERCOT

The hourly load of ERCOT's eight weather zones and its day-ahead forecast, from
[PGscen](https://github.com/PrincetonUniversity/PGscen) (MIT licence, © 2021 Xinshuo Yang). These are errors of load,
written as farms on case300_ieee. `history.csv` is 2017, and `season.csv` 2018.
"""
RTS = """## Modelled wind: RTS-GMLC

These errors come from a weather model, and are not measurements. They are those of the four farms of
[RTS-GMLC](https://github.com/GridMod/RTS-GMLC) (DOE, NREL and the Alliance for Sustainable Energy) on case73_ieee_rts:
the hourly mean of the real-time series less the day-ahead forecast. The weeks of 2020 alternate between
`errors_train.csv` and `errors_test.csv`, so the test has no drift to cope with. The test weeks were in view while the
rule for the allowance was designed, so this is the weakest test of the three.
"""
DATA_SETS = (
    (GEFCOM, "gefcom", "case300_ieee", "history.csv", "season.csv", (0.1, 0.05, 0.01)),
    (ERCOT, "ercot", "case300_ieee", "history.csv", "season.csv", (0.1, 0.05, 0.01)),
    (RTS, "rts_gmlc", "case73_ieee_rts", "errors_train.csv", "errors_test.csv", (0.1, 0.05, 0.02)),
)
HEADING = ["Model", "Cost, $/h", "Rate on the fit", "Rate on the test", "Verdict", "Confidence"]


def row(case: str, fit: Path, test: Path, epsilon: float, calibrate: bool) -> list[str]:
    name = f"{'Calibrated' if calibrate else 'Gaussian'}, ε = {level(epsilon)}"
    try:
        files = {"wind": fit.with_name("wind.csv"), "errors": fit, "test_errors": test}
        result = ccopf.solve(case, epsilon=epsilon, calibrate=calibrate, **files)
    except ccopf.InputError as error:
        if "too few to calibrate" not in str(error):
            raise
        return [name, "refused: too few samples", "", "", "", ""]
    if result.diagnosis:
        least = result.diagnosis.min_feasible_epsilon
        return [name, "none found" + (f"; ε = {level(least)} has one" if least else ""), "", "", "", ""]
    rates = [
        max(part.max_branch_violation_rate, part.max_generator_violation_rate)
        for part in (result.fit, result.validation)
    ]
    return [name, money(result.cost), *map(percent, rates), result.validation.verdict, percent(result.fit.confidence)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="with the folders gefcom, ercot and rts_gmlc")
    data, parts = parser.parse_args().folder, [INTRO]
    warnings.simplefilter("ignore", ccopf.InputWarning)
    for text, name, case, fit, test, epsilons in DATA_SETS:
        files = data / name / fit, data / name / test
        rows = [row(case, *files, epsilon, calibrate) for epsilon in epsilons for calibrate in (False, True)]
        parts += [text, table(HEADING, rows) + "\n"]
    (Path(__file__).parents[1] / "results" / "calibration.md").write_text("\n".join(parts), encoding="utf-8")
