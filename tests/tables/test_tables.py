"""Wind, correlation and error tables as people save them."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

from ccopf import InputError
from ccopf.tables.correlation import read_correlation
from ccopf.tables.farms import read_farms
from ccopf.tables.history import read_history
from ccopf.uncertainty.wind import Farms

WIND = "name,bus,forecast_mw,std_mw\nSüd,2,1200.5,30\nNord,3,80,12.25\n"
FARMS = Farms(("Süd", "Nord"), np.array([2, 3]), np.array([1200.5, 80]))


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / ("table.xlsx" if isinstance(content, list) else "table.csv")
        if isinstance(content, list):
            book = openpyxl.Workbook()
            book.active.append(["Read me first"])
            sheet = book.create_sheet("data")
            for row in content:
                sheet.append(row)
            book.save(path)
        else:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


WIND_VARIANTS = {
    "clean": WIND,
    "decimal commas": WIND.replace(",", ";").replace(".", ","),
    "european thousands": "name;bus;forecast_mw;std_mw\nSüd;2;1.200,5;30\nNord;3;80;12,25\n",
    "quoted thousands": WIND.replace("1200.5", '"1,200.50"'),
    "spaced thousands": WIND.replace("1200.5", "1\u00a0200.5"),
    "tabs in utf-16": WIND.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "stray byte": WIND.encode() + b"# \xa9 us\n",
    "code page": WIND.encode("cp1252"),
    "sep line": ("sep=;\n" + WIND.replace(",", ";")).encode("utf-8-sig"),
    "aligned": "name  bus  forecast_mw  std_mw\nSüd     2       1200.5      30\nNord    3           80   12.25\n",
    "headings": " Std Dev [MW] , Forecast (MW),BUS,Farm Name,Owner\n30,1200.5,2,Süd,A\n12.25,80,3.0,Nord,\n",
    "kilowatts": "name,bus,forecast_kw,std (GW)\nSüd,2,1200500,0.03\nNord,3,80000,0.01225\n",
    "unit row": "name,bus,forecast,std\n,,kW,MW\nSüd,2,1200500,30\nNord,3,80000,12.25 MW\n",
    "title and notes": "Wind farms, 2026\n\n"
    + WIND.replace("\nNord", "\n,,,\n\nNord")
    + "Total,,1280.5,\n\nSource: our own\n",
    "workbook": [
        ["Our farms"],
        [],
        [None, "Bus", "Name", "Forecast (MW)", "Std (MW)"],
        [None, 2, "Süd", 1200.5, "30"],
        [],
        [None, 3, "Nord", 80, 12.25],
    ],
}


@pytest.mark.parametrize("variant", WIND_VARIANTS)
def test_wind_variants_give_the_same_farms(saved, variant):
    table = read_farms(saved(WIND_VARIANTS[variant]))
    assert (table.farms.name, list(table.farms.bus)) == (FARMS.name, [2, 3])
    assert np.array([table.farms.forecast_mw, table.std_mw]) == pytest.approx(np.array([[1200.5, 80], [30, 12.25]]))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (WIND.replace(",30", ","), "line 2, column 'std_mw': the cell is empty"),
        (WIND.replace(",12.25", ""), "line 3, column 'std_mw': the cell is empty"),
        (WIND.replace("80", "n/a"), "line 3, column 'forecast_mw': 'n/a' is not a finite number"),
        (WIND.replace("80", "inf"), "not a finite number"),
        (WIND.replace(",30", ",-30"), "line 2, column 'std_mw': -30 is a negative standard deviation"),
        (WIND.replace(",3,", ",3.5,"), "3.5 is not a bus number"),
        (WIND.replace("12.25", "12,25"), "line 3: 5 cells stand under 4 headings"),
        ("bus;forecast_mw;std_mw\n2;1.200;30\n", "'1.200' is ambiguous, 1.2 or 1200"),
        ('bus,forecast_mw,std_mw\n2,"1,200",30\n', "'1,200' is ambiguous"),
        ("bus;forecast_mw;std_mw\n2;1,5;3.25\n", "another decimal mark"),
        (WIND.replace("std_mw", "std (%)"), "not one of power"),
        (WIND.replace("std_mw", "spread"), "no column std_mw"),
        (WIND + "Total,5,1280.5,42.25\n", "line 4: this row sums the others"),
        (WIND.replace("name", "Bus ID"), "both give bus"),
        (WIND.split("\n")[0], "lists no farm"),
        ("bus,forecast_mw,std_mw\n" + "1,1,1\n" * 10_001, "over the limit"),
        (b"PK\x03\x04 damaged", "not a readable .xlsx"),
        ([["bus", "forecast_mw", "std_mw"], [2, 10, "=A1"]], "row 2, column 'std_mw': the cell is empty"),
    ],
    ids=lambda value: str(value)[-25:],
)
def test_faulty_wind_tables_name_the_place(saved, content, message):
    with pytest.raises(InputError, match=f"table.*{message}"):
        read_farms(saved(content))


@pytest.mark.parametrize(
    "content",
    [
        "time,Süd,Nord\n2020-01-01 00:00,1.5,-2\n2020-01-01 01:00,-3,2\n",
        "Errors 2020\nDate;Hour;3;2\n01.01.2020;2;−2;1,5\n01.01.2020;3;2;-3\n",
        ",bus 2 (MW),NORD_error_kW\n0,1.5,-2000\n1,(3),2000\nMean,-0.75,0\n",
        "Nord_forecast,Nord_actual,Süd Actual (MW),Süd Forecast (MW)\n10,8,21.5,20\n5,7,0,3\n",
        [["time", 2, 3], [pd.Timestamp("2020-01-01"), 1.5, -2], [pd.Timestamp("2020-01-02"), -3, 2]],
    ],
)
def test_error_variants_give_the_same_samples(saved, content):
    assert read_history(saved(content), FARMS)[0].errors == pytest.approx(np.array([[1.5, -2], [-3, 2]]))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time,Süd,Nord\nx,1,\n", "line 2, column 'Nord': the cell is empty"),
        ("time,Süd,Nord\nx,1,2\ny,,\n", "line 3, column 'Süd': the cell is empty"),
        ("Süd,Ost\n1.5,2\n", "no column for farm 'Nord'"),
        ("Süd,2,Nord\n1,1,2\n", "same farm"),
        ("Süd,Nord_actual\n1,2\n", "no partner"),
    ],
)
def test_faulty_error_tables_name_the_place(saved, content, message):
    with pytest.raises(InputError, match=message):
        read_history(saved(content), FARMS)


def test_names_in_an_unknown_code_page_are_warned_of(saved):
    assert "UTF-8" in read_farms(saved(WIND.replace("Süd", "Восток").encode("cp1251"))).warnings[0]
    assert not read_farms(saved(WIND.encode("cp1252"))).warnings


def test_a_bus_with_two_farms_names_neither(saved):
    with pytest.raises(InputError, match="fits both"):
        read_history(saved("2\n1.5\n"), Farms(("a", "b"), np.array([2, 2]), np.ones(2)))


def test_a_column_for_no_farm_is_warned_of(saved):
    assert "'Ost'" in read_history(saved("time,Süd,Nord,Ost\nx,1,2,3\n"), FARMS)[1][0]


THREE = Farms(("a", "b", "c"), np.array([1, 20, 30]), np.ones(3))
MATRIX = np.array([[1, 0.5, -0.2], [0.5, 1, 0.1], [-0.2, 0.1, 1]])


@pytest.mark.parametrize(
    "content",
    [
        "1,0.5,-0.2\n0.5,1,0.1\n-0.2,0.1,1\n",
        "Correlations\n\n1;0,5;-0,2\n0,5;1;0,1\n-0,2;0,1;1\n",
        ",a,b,c\na,1,0.5,-0.2\nb,0.5,1,0.1\nc,-0.2,0.1,1\nTotal,1.3,1.6,0.9\n",
        "1,,\n0.5,1,\n-0.2,0.1,1\n",
        "1 0.5 -0.2\n0.5 1 0.1\n-0.2 0.1 1\n",
        "c,a,b\n1,-0.2,0.1\n-0.2,1,0.5\n0.1,0.5,1\n",
        "c,a,b,\n0.1,0.5,1,b\n-0.2,1,0.5,a\n1,-0.2,0.1,c\n",
        ",c,a,b\nb,0.1,0.5,1\na,-0.2,1,0.5\nc,1,-0.2,0.1\n",
        "bus,30,1,20,99\n30,1,-0.2,0.1,0\n1,-0.2,1,0.5,0\n20,0.1,0.5,1,0\n99,0,0,0,1\n",
        [[1, 0.5, -0.2], [0.5, 1, 0.1], [-0.2, 0.1, 1]],
    ],
)
def test_correlation_variants_give_the_same_matrix(saved, content):
    assert read_correlation(saved(content), THREE)[0] == pytest.approx(MATRIX)


@pytest.mark.parametrize(
    "given", [MATRIX, MATRIX.tolist(), pd.DataFrame(MATRIX), pd.DataFrame(MATRIX, list("abc"), list("abc")).iloc[::-1]]
)
def test_correlations_from_python(given):
    assert read_correlation(given, THREE)[0] == pytest.approx(MATRIX)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1,0.9,-0.9\n0.9,1,0.9\n-0.9,0.9,1\n", "not positive semidefinite"),
        ("1,0.5,0\n0.4,1,0\n0,0,1\n", "line 1, column 'b': 0.5 differs from its mirror image"),
        ("4,0,0\n0,1,0\n0,0,1\n", "on the diagonal must be 1"),
        ("1,,0\n,1,0\n0,0,1\n", "the cell is empty"),
        ("1,0\n0,1\n", "neither a bare 3 × 3 matrix"),
        ("x,y,z\n1,0,0\n0,1,0\n0,0,1\n", "nor headed by all 3 farms"),
    ],
)
def test_faulty_correlations_name_the_place(saved, content, message):
    with pytest.raises(InputError, match=message):
        read_correlation(saved(content), THREE)


def test_mutated_tables_are_read_or_raise_an_input_error(saved):
    rng, read = np.random.default_rng(0), 0
    readers = [
        (read_farms, WIND),
        (lambda path: read_history(path, FARMS), "t,Süd,3\nx,1,2\ny,3,4\n"),
        (lambda path: read_correlation(path, FARMS), ",Süd,Nord\nSüd,1,0.5\nNord,0.5,1\n"),
    ]
    for _ in range(1500):
        reader, text = readers[rng.integers(3)]
        for _ in range(rng.integers(1, 4)):
            at = rng.integers(len(text) + 1)
            text = text[:at] + rng.choice([*",;\t\n\"' .-#()e10", ""]) + text[at + rng.integers(5) :]
        try:
            read += reader(saved(text)) is not None
        except InputError as error:
            assert "table.csv" in str(error)
    assert read > 30
