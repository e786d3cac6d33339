"""Seasons whose wind table, history or wind is left out, because the series give what is needed."""

import numpy as np
import pandas as pd
import pytest

import ccopf
from ccopf.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::ccopf.InputWarning")

FARM = pd.DataFrame({"name": ["west"], "bus": [2]})


def season(count=64, step="h"):
    random = np.random.default_rng(1)
    forecast = random.uniform(60, 120, count)
    figures = {"west forecast": forecast, "west actual": forecast + random.normal(0, 15, count)}
    return pd.DataFrame({"time": pd.date_range("2030-05-14", periods=count, freq=step)} | figures)


def run(table, **options):
    return ccopf.series("case5_pjm", wind=FARM, wind_series=table, **options)


@pytest.mark.parametrize("options", [{}, {"calibrate": True, "epsilon": 0.3}])
def test_earlier_rows_are_the_history(options):
    table = season()
    found, expected = run(table, periods="61:", **options), run(table, periods="61:", errors=table[:60], **options)
    pd.testing.assert_frame_equal(found.alpha, expected.alpha)
    assert found.mean_cost == expected.mean_cost and found.options["errors"] is None


@pytest.mark.parametrize("has_errors", [False, True])
def test_learning_sees_earlier_rows_after_the_delay(has_errors):
    def costs(changed_period):
        table = season()
        table.loc[changed_period - 1, "west actual"] += 45
        errors = season(200) if has_errors else None
        return run(table, periods="61:63", learn=True, errors=errors).periods["cost"].to_numpy()

    unchanged = costs(64)
    assert (costs(10) != unchanged).all()
    assert (costs(38) != unchanged).tolist() == [False, True, True]


def test_the_delay_is_a_day_unless_it_is_given():
    table = season(step="15min")
    assert [run(table, periods="61:61", learn=True, delay=delay).delay for delay in (None, 2)] == [96, 2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "'west' has no deviation in period 1.*--errors.*--periods"),
        ({"learn": True, "periods": "3:"}, "--learn needs past errors.*only 2"),
        ({"periods": "61:", "correlation": 0.5}, "--correlation would do nothing"),
        ({"no_wind": True}, "--no-wind leaves no farms"),
    ],
)
def test_a_missing_history_gets_one_message(options, message):
    with pytest.raises(InputError, match=message.replace("--", "(--)?").replace("no-wind", "no.wind")):
        run(season(), **options)


def test_without_wind_the_load_gives_the_periods(tmp_path):
    load = pd.DataFrame({"time": pd.date_range("2030-05-14", periods=3, freq="30min"), "scale": [0.8, 0.9, 1.0]})
    found = ccopf.series("case5_pjm", no_wind=True, load_series=load, out=tmp_path / "out")
    solves = [ccopf.solve("case5_pjm", no_wind=True, load_scale=scale, samples=0).cost for scale in load["scale"]]
    assert found.periods["cost"].tolist() == pytest.approx(solves)
    assert found.tested_periods == 0 and found.total_cost == pytest.approx(sum(solves) / 2)
    assert ccopf.load_series(tmp_path / "out").tables_read == found.tables_read
    assert found.tables_read[0].columns == {"time": "time", "scale": "scale"}


def test_a_solve_may_take_its_forecast_from_the_history():
    table = season()
    found = ccopf.solve("case5_pjm", wind=FARM, errors=table, samples=0)
    assert found.wind["forecast_mw"][0] == pytest.approx(table["west forecast"].mean())
    assert any("mean of its forecasts" in warning for warning in found.warnings)
    with pytest.raises(InputError, match="no forecast"):
        ccopf.solve("case5_pjm", wind=FARM, errors=pd.DataFrame({"west": [-5, 9, 2, -7]}))


def test_a_folder_goes_on_as_a_finer_file_of_actuals_grows(tmp_path):
    forecasts = season()[["time", "west forecast"]]
    actuals = season(4 * 64, "15min")[["time", "west actual"]]
    options = {"learn": True, "delay": 2, "periods": "59:"}
    run(forecasts[:61], wind_actuals=actuals[: 4 * 59 + 2], out=tmp_path / "out", **options)
    grown = run(forecasts, wind_actuals=actuals, out=tmp_path / "out", **options)
    assert (grown.resumed_periods, grown.tested_periods) == (3, 6)
    pd.testing.assert_frame_equal(grown.periods, run(forecasts, wind_actuals=actuals, **options).periods)
