"""What a wind table may say beyond bus, forecast and deviation; and that no part of a table is dropped unannounced."""

import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import ccopf
from ccopf import InputError
from ccopf.tables import sheet
from ccopf.tables.farms import read_farms
from ccopf.tables.history import read_history

WIND = pd.DataFrame({"name": ["North", "South"], "bus": [2, 3], "forecast_mw": [150, 120], "std_mw": [30, 25]})
CASE = ccopf.load_case("case5_pjm")  # units of 40, 170, 520, 200 and 600 MW at buses 1, 1, 3, 4 and 5


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        page.sheet_state = "hidden" if title == "hidden" else "visible"
        for row in rows:
            page.append(row)
    book.save(path)
    return path


def with_saved_values(path, value):
    """As a program would leave it that saves this for every formula."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, xml in parts.items():
            archive.writestr(name, xml.replace(b"<v />", b"<v></v>").replace(b"<v></v>", b"<v>%d</v>" % value))
    return path


@pytest.mark.parametrize("status", [[1, 0], ["Yes", "no"], [True, False], [None, "off"]])
def test_a_farm_out_of_service_does_not_produce(status):
    without = ccopf.solve(CASE, wind=WIND[:1], samples=0)
    assert ccopf.solve(CASE, wind=WIND.assign(status=status, std_mw=[30, None]), samples=0).cost == without.cost


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (WIND.assign(status=[1, "planned"]), "row 2, column 'status': 'planned' is neither yes nor no"),
        (WIND.assign(status=0), "every farm is out of service"),
        (WIND.assign(capacity_mw=[200, 100]), "row 2.*forecast is above its capacity of 100"),
        (WIND.rename(columns={"forecast_mw": "forcast_mw"}), "did you mean forecast_mw for 'forcast_mw'"),
        (WIND.rename(columns={"bus": "buss"}), "did you mean bus for 'buss'"),
        (WIND.assign(generator=[6, None]), "row 1.*has no generator 6.*from 1 to 5"),
        (WIND.assign(generator=[0, None]), "has no generator 0"),
        (WIND.assign(generator=[None, 2]), "row 2: generator 2 is at bus 1, not 3"),
        (WIND.assign(generator=3, bus=None), "rows 1, 2: two rows are for generator 3"),
        (WIND.assign(generator=[None, 3], bus=None), "row 1, column 'bus': the cell is empty"),
        (WIND.assign(generator=[None, 3], forecast_mw=None), "row 1, column 'forecast_mw': the cell is empty"),
    ],
)
def test_bad_rows_name_the_place(table, message):
    with pytest.raises(InputError, match=message):
        read_farms(table, case=CASE)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (WIND.assign(owner="us"), "no use for the column 'owner'"),
        (WIND.assign(bais_mw=4), "'bais_mw' is left out; did you mean bias_mw?"),
        (WIND.assign(generator="V90"), "no use for the column 'generator'"),
        (WIND.assign(std_mw=0.2), "share"),
        (pd.concat([WIND, WIND[:1]]), "rows 1, 3: a name and its bus are listed again"),
    ],
)
def test_doubts_are_announced(table, message):
    (warning,) = read_farms(table, case=CASE).warnings
    assert message in warning


def test_a_unit_that_is_a_farm_leaves_the_dispatch(tmp_path):
    mixed = pd.DataFrame({"generator": [2, None], "bus": [None, 3], "forecast_mw": [None, 50], "std_mw": [20, 10]})
    table = read_farms(mixed, case=CASE)
    assert (list(table.farms.bus), list(table.farms.forecast_mw)) == ([1, 3], [170, 50])
    assert list(table.farms.generator) == [1, -1]
    assert list(table.case.generators.in_service) == [True, False, True, True, True]
    assert CASE.generators.in_service.all()

    result = ccopf.solve(CASE, wind=mixed, samples=0, out=tmp_path)
    assert result.generators["p_mw"].sum() == pytest.approx(1000 - 170 - 50)
    assert list(result.generators["generator"]) == [1, 3, 4, 5]
    again = read_farms(tmp_path / "wind.csv", case=CASE)
    assert (list(again.farms.forecast_mw), again.warnings) == ([170, 50], ())


def test_other_sheets_are_announced(tmp_path):
    rows = [list(WIND), *WIND.to_numpy().tolist()]
    path = workbook(tmp_path / "wind.xlsx", farms=rows, notes=[["South is down"]], hidden=rows)
    (warning,) = read_farms(path).warnings
    assert "only the sheet 'farms' is read, not 'notes', 'hidden'" in warning


def test_formulas_without_a_value_are_not_an_empty_row(tmp_path):
    rows = [["bus", "forecast_mw", "std_mw"], [2, 150, 30], ["=A2+1", "=B2/50", "=C2/10"]]
    path = workbook(tmp_path / "wind.xlsx", farms=rows)
    with pytest.raises(InputError, match=r"row 3.*never calculated"):
        read_farms(path)
    with pytest.raises(InputError, match=r"row 3.*never calculated"):
        read_farms(with_saved_values(path, 0))
    path = with_saved_values(workbook(path, farms=rows), 3)
    assert list(read_farms(path).farms.forecast_mw) == [150, 3]


def test_formulas_without_a_value_are_not_a_gap(tmp_path):
    rows = [["North", "South"], *np.eye(2).tolist() * 3, ["=A2", "=B2"]]
    with pytest.raises(InputError, match=r"row 8.*never calculated"):
        read_history(workbook(tmp_path / "errors.xlsx", errors=rows), read_farms(WIND).farms)


@pytest.mark.parametrize("delimiter", [",", ";", "\t", "  "])
def test_too_many_cells_are_refused_before_the_text_is_split(tmp_path, monkeypatch, delimiter):
    (tmp_path / "errors.csv").write_text(f"North{delimiter}South\n" + f"1.5{delimiter}-2\n" * 600)
    farms = read_farms(WIND).farms
    monkeypatch.setattr(sheet, "MAX_CELLS", 1300)
    assert len(read_history(tmp_path / "errors.csv", farms)[0].errors) == 600
    monkeypatch.setattr(sheet, "MAX_CELLS", 1100)
    monkeypatch.setattr(sheet, "decode", None)
    with pytest.raises(InputError, match="over the limit of 1,100 cells"):
        read_history(tmp_path / "errors.csv", farms)


def test_too_many_farms_are_refused_before_the_rest_is_read(tmp_path):
    (tmp_path / "wind.csv").write_text("bus,forecast_mw,std_mw\n" + "1,1,1\n" * 20_000 + "1,2,3,4\n")
    with pytest.raises(InputError, match="over the limit of 10,000"):
        read_farms(tmp_path / "wind.csv")


def test_a_workbook_of_too_many_farms_is_refused_before_it_is_opened(tmp_path, monkeypatch):
    path = workbook(tmp_path / "wind.xlsx", farms=[["bus"]] + [[1]] * 10_200)
    monkeypatch.setattr(openpyxl, "load_workbook", None)
    with pytest.raises(InputError, match="over the limit of 10,000"):
        read_farms(path)
