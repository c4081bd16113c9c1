"""An author's choices: fields, the vertical axis, limits, width, a style file, and tables."""

import re

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from PIL import Image

import bstats
import bstats.figures
from bstats.diagnostics import table
from bstats.errors import InputError
from bstats.figures import gallery, style
from bstats.figures.presentation import presented
from bstats.figures.style_file import read_style
from bstats.physics import standard_height


@pytest.fixture(scope="module")
def trees(storm_b):
    return {
        name: bstats.diagnose(b) for name, b in {"all": storm_b, **storm_b.classes}.items() if name != "mixed"
    }


def sheet_of(trees, name):
    return next(sheet for sheet in gallery.sheets(trees) if sheet.name == name)


def test_standard_heights_are_those_of_icaos_table():
    hpa, metres = [1013.25, 850, 500, 250, 200, 100], [0, 1457, 5574, 10363, 11784, 16180]
    np.testing.assert_allclose(standard_height(100 * np.array(hpa)), metres, atol=1)


@pytest.mark.parametrize(("vertical", "column"), [("level", "level"), ("height", "height_km")])
def test_the_numbers_are_the_chosen_fields_against_the_chosen_axis(
    cli, small_b, small_b_file, tmp_path, quick_figures, vertical, column
):
    cli(
        "report", small_b_file, "-o", tmp_path, "--only", "sigma_b", "--fields", "q,t", "--vertical", vertical
    )
    rows = pd.read_csv(tmp_path / "sigma_b.csv").dropna(subset="value")
    assert rows.groupby("panel")["field"].first().to_dict() == {"a": "q", "b": "t"}
    t = rows[rows["field"] == "t"]
    np.testing.assert_allclose(t["value"], small_b.spectrum("t").sum(axis=0) ** 0.5, rtol=1e-5)
    wanted = (
        small_b.levels.values if vertical == "level" else standard_height(small_b.levels.pressure()) / 1e3
    )
    np.testing.assert_allclose(t[column], wanted)


@pytest.mark.parametrize("vertical", ["pressure", "level", "height"])
@pytest.mark.parametrize("name", ["sigma_b", "vertical_correlation"])
def test_the_ground_is_at_the_bottom(trees, name, vertical):
    with presented(vertical=vertical, fields=["t"]):
        ax = sheet_of(trees, name).draw().axes[0]
    drawn = style.marks(ax).numbers[0].sort_values("pressure_hpa")
    places = drawn[{"pressure": "pressure_hpa", "level": "level", "height": "height_km"}[vertical]]
    top, ground = (ax.transData.transform((0, place))[1] for place in places.iloc[[0, -1]])
    assert top > ground and ax.get_ylabel().lower().startswith(vertical)


def test_limits_go_to_the_axis_or_the_colours_that_they_name(trees):
    limits = {"vertical": (300, 900), "sigma_b": (0, 5), "sigma_b.t": (0, 2), "spectrum": (1e-3, 1)}
    with presented(fields=["t", "q", "lnsp"], limits=limits | {"vertical_correlation.q": (-0.5, 0.5)}):
        t, q, surface = sheet_of(trees, "sigma_b").draw().axes
        spectrum = sheet_of(trees, "spectrum").draw().axes[0]
        shaded = sheet_of(trees, "vertical_correlation").draw().axes
    assert (t.get_xlim(), q.get_xlim(), surface.get_xlim()) == ((0, 2), (0, 5), (0, 5))
    assert t.get_ylim() == shaded[0].get_ylim() == shaded[0].get_xlim() == (900, 300)
    assert spectrum.get_ylim() == (1e-3, 1)
    usual, narrowed = style.marks(shaded[0]).scale, style.marks(shaded[-1]).scale
    assert narrowed.bounds[-1] < 0.6 < usual.bounds[-1] and narrowed.beyond == "both"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fields": "t,w"}, "Unknown field 'w'"),
        ({"vertical": "hight"}, "Did you mean 'height'"),
        ({"limits": "sigmab=0,1"}, "Did you mean 'sigma_b'"),
        ({"limits": "sigma_b.q=0,1", "fields": "t"}, "Unknown --limits"),
        ({"limits": "sigma_b=1"}, "two different numbers"),
        ({"style": "absent.mplstyle"}, "absent.mplstyle"),
    ],
)
def test_a_choice_that_fits_nothing_is_refused(small_b, tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        bstats.report(small_b, tmp_path, **options)


def test_three_bs_in_one_column_fit_a_page_and_lose_no_panel(trees, tmp_path, quick_figures):
    only = "explained_variance,vertical_correlation"
    page = bstats.report(trees, tmp_path, width="single", only=only).read_text()
    pictures = sorted(path.name for path in tmp_path.glob("*.png"))
    assert pictures == ["explained_variance.png", "vertical_correlation.png", "vertical_correlation_2.png"]
    for name in pictures:
        width, height = np.array(Image.open(tmp_path / name).size) / 50 * 25.4
        assert width == pytest.approx(84, abs=0.6) and height <= 230.5 and name in page
    assert "".join(pd.read_csv(tmp_path / "vertical_correlation.csv")["panel"].unique()) == "abcdefghijkl"

    for name in ("explained_variance_2.png", "explained_variance_2.pdf", "explained_variance_2.txt"):
        (tmp_path / name).touch()  # another figure, which has a caption of its own
    bstats.report(trees, tmp_path, only=only)
    assert {path.stem for path in tmp_path.glob("*_2.*")} == {"explained_variance_2"}
    assert len(list(tmp_path.glob("*_2.*"))) == 3


def test_predictors_differ_in_dash_and_have_no_colour_of_a_b(trees):
    lines = bstats.figures.explained_variance(trees["all"], "q", Figure().add_subplot()).get_lines()
    assert len({str(line._unscaled_dash_pattern) for line in lines}) == len(lines) == 4
    assert not {line.get_color() for line in lines} & set(style.COLOURS)
    np.testing.assert_allclose(lines[-1].get_xdata(), sum(line.get_xdata() for line in lines[:-1]), rtol=1e-5)


def test_the_diagonal_of_a_correlation_is_one_ridge(trees):
    ax = bstats.figures.vertical_correlation(trees["rain"], "d", Figure().add_subplot())
    hpa = trees["rain"]["sigma_b"]["pressure"].values / 100
    between = (hpa[1:] + hpa[:-1]) / 2
    assert ax.collections[0].get_paths()[-1].contains_points(np.c_[between, between]).all()


def test_a_style_file_overrides_ours_however_it_is_saved(trees, tmp_path):
    text = 'axes.titlesize : 11  # ours is 8\r\n\r\naxes.prop_cycle: cycler(color=["#112233", "r"])\r\n'
    (file := tmp_path / "journal.mplstyle").write_text(text, encoding="utf-8-sig")
    with presented(style=file, fields=["t"]):
        ax = sheet_of(trees, "sigma_b").draw().axes[0]
    assert ax._left_title.get_fontsize() == 11 and ax.get_lines()[0].get_color() == "#112233"
    assert mpl.rcParams["axes.titlesize"] != 11
    for line, message in {
        "font.sise: 9": "font.size",
        "font.size: big": "cannot be",
        "font.size=9": "Write",
    }.items():
        file.write_text(f"# first\n{line}\n")
        with pytest.raises(InputError, match=f"line 2.*{message}"):
            read_style(file)


def test_a_composed_figure_has_letters_one_legend_and_no_type_3_font(trees, tmp_path):
    with bstats.figures.paper_style("single"):
        figure = Figure()
        left, right = figure.subplots(1, 2)
        bstats.figures.sigma_b(trees, "t", left)
        right.plot([0, 1], label="mine")
        right.legend()
    bstats.figures.finish(figure, tmp_path / "own.pdf")
    assert [ax.get_title("left")[:3] for ax in figure.axes] == ["(a)", "(b)"]
    (legend,) = figure.legends
    assert {"rain", "mine"} <= {text.get_text() for text in legend.get_texts()} and not right.get_legend()
    assert figure.get_figwidth() == pytest.approx(84 / 25.4)
    fonts = set(re.findall(rb"/Subtype /(Type\d)", (tmp_path / "own.pdf").read_bytes()))
    assert fonts == {b"Type0"}


def test_tables_hold_bs_values(cli, small_b, small_b_file, tmp_path):
    for name in ("table.csv", "table.tex"):
        cli("diagnose", small_b_file, "--table", tmp_path / name)
    sigma = small_b.spectrum("t").sum(axis=0) ** 0.5
    rows = pd.read_csv(tmp_path / "table.csv").query("diagnostic == 'sigma_b' and field == 't'")
    np.testing.assert_allclose(
        rows[["value", "pressure_hpa"]].T, [sigma, small_b.levels.pressure() / 100], 1e-5
    )
    assert (rows["lower"] < rows["value"]).all() and (rows["value"] < rows["upper"]).all()
    first = (tmp_path / "table.tex").read_text().split(r"\hline")[2].strip().splitlines()
    assert [line.split(" & ")[6] for line in first] == [f"{value:#.3g}" for value in sigma]
    with pytest.raises(InputError, match=r"\.tex or \.csv"):
        bstats.diagnose(small_b, table=tmp_path / "table.xlsx")


def test_a_users_text_stays_text_in_latex(small_b, tmp_path):
    tree = bstats.diagnose(small_b)
    tree.attrs["comment"] = r"50% \input{x} a_b"
    table.write(tree, tmp_path / "table.tex")
    assert r"50\% \textbackslash{}input\{x\} a\_b" in (tmp_path / "table.tex").read_text()


def test_a_recipe_chooses_the_look_and_collects_figures(small_b_file, tmp_path, quick_figures):
    (tmp_path / "own.mplstyle").write_text("savefig.dpi: 20\n")
    (tmp_path / "paper.yaml").write_text(
        f"width: single\nstyle: own.mplstyle\ntidy: true\nsteps:\n"
        f"- report: {{inputs: {small_b_file}, output: r, only: sigma_b, fields: [q, t], "
        "limits: {sigma_b: [0, 2]}}\n"
        "- collect: {output: paper, named: {figure_1: r/sigma_b.png}}\n"
    )
    paper = bstats.run(tmp_path / "paper.yaml", tmp_path / "out") / "paper"
    assert Image.open(paper / "figure_1.png").width == round(20 * 84 / 25.4)
    assert list(pd.read_csv(paper / "numbers" / "figure_1.csv")["field"].unique()) == ["q", "t"]
