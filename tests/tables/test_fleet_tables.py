"""The units' ramps, minimum times and initial state, and the storage table."""

import numpy as np
import pytest

import ccopf
from ccopf.errors import InputError
from ccopf.network.fleet import switching_limits_mw, whole_periods
from ccopf.options.declared import Coupling, Options
from ccopf.study.case_changes import change_case

STORE = "name,bus,power_mw,energy_mwh"


@pytest.fixture
def read(tmp_path):
    def changed(units=None, stores=None, commit=True, is_series=True):
        paths = {}
        for name, text in (("units", units), ("stores", stores)):
            if text:
                paths[name] = tmp_path / f"{name}.csv"
                paths[name].write_text(text, encoding="utf-8")
        coupling = Coupling(commit=commit, storage=paths.get("stores")) if is_series else None
        return change_case(ccopf.load_case("case24_ieee_rts"), Options(generators=paths.get("units")), coupling)

    return changed


def test_the_defaults_of_a_unit(read):
    units = read("generator,ramp_mw_per_h,ramp_down_mw_per_h,startup_cost\n1,4,,7\n3,30,10,\n").case.generators
    assert list(units.ramp_up_mw_per_h[:3]) == [4, np.inf, 30]
    assert list(units.ramp_down_mw_per_h[:3]) == [4, np.inf, 10]
    assert list(units.startup_cost[:3]) == [7, 1500, 1500]  # from gencost
    first, last = switching_limits_mw(units, hours=1.0)
    assert (list(first[:3]), list(last[:3])) == ([16, np.inf, 30], [16, np.inf, 15.2])
    assert list(whole_periods(np.array([0, 0.3, 0.31, np.nan, -2]), 0.1)) == [0, 3, 4, 0, 0]


def test_units_in_headings_are_converted(read):
    stores = "Name;Bus;Power (kW);Energy (kWh);Charge efficiency (%);Discharge efficiency\nb;3;500;2000;90;80%\n"
    case = read("Generator,Ramp (MW/min),Min up (h)\n1,2,3\n", stores).case
    assert (case.generators.ramp_up_mw_per_h[0], case.generators.min_up_h[0]) == (120, 3)
    assert (case.generators.p_max[-1], case.stores.energy_mwh[0]) == (0.5, 2)
    assert (case.stores.charge_efficiency[0], case.stores.discharge_efficiency[0]) == (0.9, 0.8)


def test_the_defaults_of_a_store(read):
    case = read(stores=f"{STORE},charge_mw,initial_mwh,discharge_cost\na,3,50,200,,,\nb,4,50,200,20,30,5\n").case
    assert list(case.stores.initial_mwh) == list(case.stores.final_mwh) == [100, 30]
    assert list(case.generators.p_min[-2:]) == [-50, -20]
    assert case.generators.responds[-2:].all()
    cost = case.cost.of(case.stores.generator)
    assert list(cost.total(np.array([[10.0, 10], [-10, -10]]))) == [50, 0]


def test_columns_that_play_no_part_are_named_once_and_not_read(read):
    table = "generator,ramp_mw_per_h,min_up_h,must_run\n1,4,soon,yes\n"
    (of_series,) = read(table, commit=False).warnings
    assert "min_up_h, must_run play no part without --commit" in of_series
    alone = read(table, is_series=False)
    assert ["ramp_mw_per_h, min_up_h, must_run play no part" in text for text in alone.warnings] == [True]
    assert not alone.case.generators.startup_cost.any()  # so a released result keeps its fingerprint


@pytest.mark.parametrize(
    ("columns", "cells", "message"),
    [
        ("initial_mw", "21", "21 is above the unit's Pmax of 20 MW; lower it"),
        ("initial_mw", "5", "below the Pmin of 16 MW"),
        ("initial_mw,initial_h", "0,3", "below the Pmin of 16 MW"),
        ("initial_mw,initial_h", "18,-3", "a unit that is off"),
        ("initial_h", "0", "neither on nor off"),
        ("must_run,min_down_h,initial_h", "yes,5,-2", "keep it off for 3 h more; set must_run to no"),
        ("startup_limit_mw", "10", "could never start"),
        ("ramp_down_mw_per_h", "-4", "below zero"),
        ("startup_cost", "-4", "below zero"),
    ],
)
def test_a_bad_unit_is_refused(read, columns, cells, message):
    with pytest.raises(InputError, match=f"units.csv, line 2.*{message}"):
        read(f"generator,{columns}\n1,{cells}\n")


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (f"{STORE},initial_mwh\na,3,5,10,11", "line 2.*11 is more than the store holds"),
        (f"{STORE},charge_efficiency\na,3,5,10,92", "line 2.*0.92, or 92%"),
        (f"{STORE}\na,99,5,10", "line 2.*no bus 99"),
        (f"{STORE}\na,3,,10", "line 2.*power_mw"),
        (f"{STORE}\na,3,-5,10", "line 2.*below zero"),
        (f"{STORE}\na,3,5,10\nA,4,5,10", "two stores have one name"),
        ("name,bus,charge_mw,energy_mwh\na,3,5,10", "power_mw or discharge_mw"),
    ],
)
def test_a_bad_store_is_refused(read, table, message):
    with pytest.raises(InputError, match=f"stores.csv.*{message}"):
        read(stores=table + "\n")
