"""What a referee looks for: common scales, and nothing left out unmarked."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import bstats
import bstats.figures
from bstats.figures import gallery, style
from bstats.figures.colours import Ratios, colour_scale


@pytest.fixture(scope="module")
def trees(storm_b):
    return {name: bstats.diagnose(storm_b.classes[name]) for name in ("rain", "clear")}


def drawn(trees, name):
    return next(sheet for sheet in gallery.sheets(trees) if sheet.name == name).draw()


def test_rain_and_clear_air_stand_side_by_side_on_one_scale(trees):
    figure = drawn(trees, "cross_covariance")
    rain, clear = figure.axes[2:4]
    assert "rain" in rain.get_title("left") and "divergence" in clear.get_title("left")
    assert rain.get_position().y0 == clear.get_position().y0
    assert style.marks(rain).scale == style.marks(clear).scale
    assert (len(rain.child_axes), len(clear.child_axes)) == (0, 1)  # one colour bar
    largest = 1e8 * float(abs(trees["rain"]["cross_covariance"]["q_d"]).max())
    assert largest <= style.marks(rain).scale.bounds[-1] < 1.5 * largest
    inches = figure.get_tightbbox()
    assert inches.x0 >= 0 and inches.y0 >= 0 and (inches.max <= figure.get_size_inches()).all()
    assert len({(ax.get_xlim(), ax.get_ylim()) for ax in drawn(trees, "explained_variance").axes}) == 1


def test_spectrum_marks_the_domain_mean(trees):
    ax, variance = Figure().add_subplot(), trees["clear"]["spectrum"]["u"].isel(level=4).values
    bstats.figures.spectrum(trees["clear"], "u", ax)
    assert variance[0] > 0.25 * variance.sum()
    assert ax.texts[0].get_text().endswith(f"mean: {variance[0] / variance.sum():.0%}")
    assert ax.get_lines()[-1].get_ydata() == pytest.approx(variance[0])
    numbers = pd.concat(style.marks(ax).numbers).query("curve == 'domain mean'")
    assert numbers["value"].item() == variance[0]


def test_surface_pressure_is_drawn_in_hpa_and_a_reference_in_black(trees):
    ax, reference = Figure().add_subplot(), trees["clear"].copy()
    reference.attrs["reference"] = "true"
    bstats.figures.sigma_b({"operational": reference, "rain": trees["rain"]}, "lnsp", ax)
    lines = [line for line in ax.get_lines() if line.get_gid()]
    assert [line.get_color() for line in lines] == ["0.15", style.COLOURS[0]]
    assert lines[1].get_xdata()[1] == pytest.approx(1013.25 * float(trees["rain"]["sigma_b"]["lnsp"]))


@pytest.mark.parametrize("largest", [1.0, 1.08, 1.9, 7.6, 50.0])
def test_scaling_factors_are_centred_on_one(largest):
    values = np.array([0, 1 / largest, 1, largest])
    scale = colour_scale(values, "", Ratios.holding(values))
    smallest, middle, greatest = scale.norm(scale.clipped(values[1:]))
    assert abs(middle - 127.5) < 1 and abs(smallest + greatest - 255) <= 1
    assert greatest > 180 or largest == 1
