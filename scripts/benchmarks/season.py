"""A season by `ccopf.series`, against a call of `ccopf.solve` for each of its periods."""

import tempfile

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import ccopf
from benchmarks.timing import Work, measure, seconds, table
from ccopf.network.grid import build_grid
from ccopf.uncertainty.wind import DEFAULT_CORRELATION, DEFAULT_SHARE, DEFAULT_STD, default_farms

SEASONS = (("case118_ieee", 8760, 0.25), ("case2383wp_k", 2000, 0.5))  # the case, its periods, and the target
SAMPLE = 40  # periods that `ccopf.solve` is timed on


def season_tables(case: ccopf.Case, periods: int) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The default farms, with forecasts that wander by the hour and σ in proportion; and a daily cycle of load."""
    farms, rng = default_farms(build_grid(case), None, DEFAULT_SHARE), np.random.default_rng(0)

    def weather(persistence: float) -> np.ndarray:
        shared, own = rng.normal(size=(periods, 1)), rng.normal(size=(periods, len(farms.name)))
        shocks = np.sqrt(DEFAULT_CORRELATION) * shared + np.sqrt(1 - DEFAULT_CORRELATION) * own
        return lfilter([np.sqrt(1 - persistence**2)], [1, -persistence], shocks, axis=0)

    forecast = farms.forecast_mw * (1 + 0.5 * np.tanh(weather(0.9)))
    std = DEFAULT_STD * forecast
    figures = {"forecast": forecast, "std": std, "actual": np.maximum(forecast + std * weather(0.5), 0)}
    parts = [pd.DataFrame(values, columns=farms.name).add_suffix(f" {kind}") for kind, values in figures.items()]
    wind = pd.DataFrame({"name": farms.name, "bus": farms.bus, "forecast_mw": forecast[0], "std_mw": std[0]})
    load = pd.DataFrame({"scale": 0.925 - 0.075 * np.cos(2 * np.pi * np.arange(periods) / 24)})
    return wind, pd.concat(parts, axis=1), load


def _sample(periods: int) -> list[int]:
    return np.linspace(0, periods - 1, SAMPLE).round().astype(int).tolist()


def whole_season(name: str, periods: int) -> Work:
    case = ccopf.load_case(name)
    wind, hours, load = season_tables(case, periods)

    def work() -> tuple[int, list[float]]:
        with tempfile.TemporaryDirectory() as out:
            found = ccopf.series(
                case, wind=wind, wind_series=hours, load_series=load, correlation=DEFAULT_CORRELATION, out=out
            )
        return found.optimal_periods, found.periods["cost"].iloc[_sample(periods)].tolist()

    return work


def one_by_one(name: str, periods: int) -> Work:
    case = ccopf.load_case(name)
    wind, hours, load = season_tables(case, periods)
    forecast, std = (hours.filter(like=kind).to_numpy() for kind in (" forecast", " std"))
    calls = [(wind.assign(forecast_mw=forecast[at], std_mw=std[at]), load["scale"][at]) for at in _sample(periods)]

    def work() -> list[float | None]:
        return [
            ccopf.solve(case, wind=farms, load_scale=scale, correlation=DEFAULT_CORRELATION).cost
            for farms, scale in calls
        ]

    return work


def season() -> str:
    rows = []
    for name, periods, target in SEASONS:
        together, apart = measure(whole_season, name, periods), measure(one_by_one, name, periods)
        (optimal, costs), all_apart = together.value, apart.seconds * periods / SAMPLE
        difference = np.nanmax(np.abs(np.array(costs) / np.array(apart.value, dtype=float) - 1))
        share = together.seconds / all_apart
        rows.append(
            [
                name,
                f"{periods:,} ({optimal:,})",
                f"{seconds(together.seconds)} ({together.megabytes:,.0f})",
                seconds(all_apart),
                f"{share:.2f}",
                f"{target:g}, {'met' if share <= target else '**missed**'}",
                f"{difference:.0e}",
            ]
        )
    heading = ["Case", "Periods (optimal)", "series", "solve for each", "Share", "Target", "Costs differ by"]
    return (
        "## A season\n\n"
        "`exact` at ε = 5%, with the default farms' forecasts and σ, and the load, changing every period. "
        "`ccopf.series` runs in one process, solves the deterministic dispatch too, and writes its folder and report. "
        f"`ccopf.solve` gets a loaded case and its default validation; it is timed on {SAMPLE} evenly spaced periods, "
        "and that time is scaled to the season. Cells are seconds (peak MB).\n\n"
    ) + table(heading, rows)
