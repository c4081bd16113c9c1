"""The report, and figures as functions."""

from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from PIL import Image

import bstats
import bstats.figures
from bstats import variables
from bstats.figures import gallery
from tests.helpers import latlon

LABEL = "_a <b>&amp; \"x\" 'y' $1$ $"


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.text, self.links, self.tags = [], [], set()
        self.feed(text)

    def handle_data(self, data):
        self.text.append(data)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]


@pytest.mark.filterwarnings("error:constrained_layout")
def test_report_of_unlike_b_with_an_awkward_name(cli, small_b, tmp_path, monkeypatch, quick_figures):
    monkeypatch.chdir(tmp_path)
    small_b.restricted(("t", "q")).save(LABEL)
    bstats.estimate(
        latlon((500,), t=270 + np.random.default_rng(0).standard_normal((1, 2, 1, 6, 9))), "one level.nc"
    )
    cli("report", LABEL, "one level.nc", "-o", "report", "--width", "single")
    page = Page((tmp_path / "report" / "index.html").read_text())
    assert LABEL in page.text and "b" not in page.tags and "script" not in page.tags
    assert any("Waves longer than the domain" in text for text in page.text)
    assert all(
        link.startswith(("#", "data:")) or (tmp_path / "report" / link).exists() for link in page.links
    )
    assert Image.open("report/sigma_b.png").width == pytest.approx(50 * 84 / 25.4, abs=1)
    numbers = pd.read_csv("report/sigma_b.csv").query("curve == @LABEL and field == 't'")
    np.testing.assert_allclose(numbers["value"], small_b.spectrum("t").sum(axis=0) ** 0.5)


def test_labels_are_drawn_as_typed(small_b):
    tree, ax = bstats.diagnose(small_b), Figure().add_subplot()
    bstats.figures.sigma_b({LABEL: tree, "other": tree}, ax=ax)
    text = ax.get_legend().get_texts()[0]
    assert text._preprocess_math(text.get_text()) == (LABEL, False)


@pytest.mark.parametrize("name", sorted(set(bstats.figures.__all__) - {"paper_style", "finish"}))
def test_each_function_draws_on_the_given_axes(small_b, name):
    ax = Figure().add_subplot()
    assert getattr(bstats.figures, name)(bstats.diagnose(small_b), ax=ax) is ax
    assert ax.has_data() and ax.get_xlabel() and ax.get_ylabel()


def test_synthetic_and_lagged_samples_are_marked(small_files):
    sheet = gallery.sheets({"B": bstats.diagnose(bstats.estimate(small_files, differences="lagged"))})[0]
    assert "Synthetic data" in sheet.note and "not forecast error" in sheet.note


def test_printing_and_the_diagnostics_file(cli, small_b, small_b_file, tmp_path):
    printed = cli("diagnose", small_b_file, "-o", tmp_path / "d.nc")
    assert f"{small_b.spectrum('t').sum(axis=0)[0] ** 0.5:#.3g}" in printed
    assert "Length-scale" in bstats.diagnose(small_b)._repr_html_() and "Lambert" in small_b._repr_html_()
    tree = xr.open_datatree(tmp_path / "d.nc").load()
    assert tree["explained_variance"]["q"].dims == ("predictor", "level")
    assert tree["explained_variance"]["predictor"].values.tolist() == ["pb", "d_u", "t_u"]
    assert all(
        {"long_name", "units"} <= set(item.attrs) for node in tree.subtree for item in node.variables.values()
    )


def test_a_new_row_of_the_table_is_drawn(small_b, monkeypatch):
    row = variables.Variable("o3", "ozone", "kg kg-1", "scalar", link="o3", shown=(1e6, "mg/kg"))
    monkeypatch.setitem(variables.OURS, "o3", row)
    tree = bstats.diagnose(small_b)
    tree["sigma_b"]["o3"] = tree["sigma_b"]["q"]
    ax = Figure().add_subplot()
    gallery.sheets({"B": tree})[0].panels[-2](ax)  # surface pressure is last
    assert (ax.get_title("left"), ax.get_xlabel()) == ("Ozone", r"$\sigma_b$ (mg kg$^{-1}$)")
    np.testing.assert_allclose(ax.get_lines()[0].get_xdata(), 1e6 * tree["sigma_b"]["q"])


def test_only_the_named_figures_are_drawn(cli, small_b, small_b_file, tmp_path, quick_figures):
    tree = bstats.diagnose(small_b.restricted(("q",)))
    bstats.report(tree, tmp_path, only="sigma_b", reference=tree)
    assert [path.name for path in tmp_path.glob("*.png")] == ["sigma_b.png"]
    assert {"reference", "B 1"} == set(pd.read_csv(tmp_path / "sigma_b.csv")["curve"])
    assert "Did you mean 'spectrum'" in cli(
        "report", small_b_file, "-o", tmp_path, "--only", "spectra", status=2
    )
