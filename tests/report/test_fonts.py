"""Chinese and Japanese names in pictures."""

import base64
import io
import re
import shutil
from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import pandas as pd
import pytest
from grids import farms
from matplotlib.font_manager import FontEntry, fontManager

import ccopf
from ccopf.report.figures.style import panels, styled

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(autouse=True)
def only_matplotlibs_fonts(monkeypatch):
    own = [font for font in fontManager.ttflist if Path(font.fname).is_relative_to(matplotlib.get_data_path())]
    monkeypatch.setattr(fontManager, "ttflist", own)


@styled
def titled(name):
    figure, (axes,) = panels(1, 1, 2)
    axes.set_yticks([0], [name])
    return figure


def test_a_report_leaves_such_names_to_the_browser(tmp_path, caplog):
    wind = farms((2, 60, 25)).assign(name="风电场")
    interfaces = pd.DataFrame({"name": ["東西の連系"], "branch": [1], "max_mw": [200]})
    ccopf.solve("case5_pjm", wind=wind, interfaces=interfaces, samples=200, out=tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    pictures = [base64.b64decode(data).decode() for data in re.findall(r"svg\+xml;base64,([^\"]+)", page)]
    assert any(re.search("<text[^>]*>[^<]*東西の連系", picture) for picture in pictures)
    assert not [record for record in caplog.records if record.name.startswith("matplotlib")]


def test_a_name_stays_text_in_a_chart(tmp_path):
    interfaces = pd.DataFrame({"name": ["<b>a&b\x1b"], "branch": [1], "max_mw": [200]})
    ccopf.solve("case5_pjm", wind=farms((2, 60, 25)), interfaces=interfaces, samples=200, out=tmp_path)
    pictures = re.findall(r"svg\+xml;base64,([^\"]+)", (tmp_path / "report.html").read_text(encoding="utf-8"))
    texts = [text for data in pictures for text in ElementTree.fromstring(base64.b64decode(data)).itertext()]
    assert any(r"<b>a&b\x1b" in text for text in texts)


def test_without_a_font_a_bitmap_gets_one_warning_with_the_cure():
    with pytest.warns(ccopf.InputWarning, match="save the figure as SVG") as caught:
        titled("风电场").savefig(io.BytesIO(), format="png", bbox_inches="tight")
    assert len(caught) == 1


def test_an_installed_font_that_has_the_name_is_used(tmp_path):
    path = shutil.copy(Path(matplotlib.get_data_path(), "fonts/ttf/STIXGeneral.ttf"), tmp_path)  # it has this kana
    fontManager.ttflist.append(FontEntry(fname=path, name="Installed Kana", weight=400, size="scalable"))
    figure, picture = titled("の"), io.StringIO()
    figure.savefig(io.BytesIO(), format="png")
    figure.savefig(picture, format="svg")
    assert "STIXGeneral" in picture.getvalue()
