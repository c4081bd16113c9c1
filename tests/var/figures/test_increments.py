"""Figures of increments."""

import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.quiver import Quiver

import bstats
import var
from bstats.errors import InputError
from bstats.figures import style
from var.figures.increments import increment_sheet


def test_no_panel_of_a_single_observation_is_blank(small_b, small_files):
    warm = var.single_obs(small_b, small_files[0], innovation=-1.5, error=0.5)
    sheet = increment_sheet(warm, "single", 500)
    assert "one observation (cross) of temperature at 46." in sheet.caption
    assert "1.5 K below the background, with an error of 0.5 K" in sheet.caption
    axes = sheet.draw().axes
    assert len(axes) == 12
    for ax in axes:
        marks = style.marks(ax)
        assert marks.numbers[0]["value"].abs().max() > 0.3 * marks.scale.bounds[-1], ax.get_title("left")
    arrows = next(item for item in axes[0].collections if isinstance(item, Quiver))
    u = warm.increment["u"].values[:, arrows.Y, arrows.X]
    assert any(np.allclose(arrows.U, level) for level in u)


def test_a_section_leaves_the_nodal_line(small_b, small_files):
    result = var.single_obs(small_b, small_files[0])
    east = np.arange(40) - 20  # of the observation
    result._increment[result._layout["v"]] = v = east * np.exp(-(east**2) / 50)
    ax = var.increment_section(result, "v", Figure().add_subplot())
    assert style.marks(ax).numbers[0]["value"].abs().max() > 0.9 * v.max()


def test_isolines_are_those_of_the_background_the_host_and_the_analysis(
    small_b, small_files, small_dataset, tmp_path, quick_figures
):
    experiments = {"with Jk": {"large_scale": small_files[1], "v": small_b}}
    results = var.compare(small_b, small_files[0], experiments, tmp_path, view="isolines", pressure_hpa=1000)
    panels = dict(list(pd.read_csv(tmp_path / "experiments.csv").groupby("panel")))
    members = small_dataset["t"].isel(time=0, level=-1).values.reshape(5, -1)
    np.testing.assert_allclose(panels["a"][["background", "value"]].T, members[:2], atol=0.01)
    np.testing.assert_allclose(
        panels["b"]["value"], results["with Jk"].state["t"][-1].values.ravel(), atol=1e-3
    )
    with pytest.raises(InputError, match="drawn on maps"):
        var.compare(small_b, small_files[0], experiments, tmp_path, view="section", flow=True)


def test_a_caption_names_the_b_of_every_panel(small_b, small_files, tmp_path, quick_figures):
    var.box(small_b, north := tmp_path / "north.nc", share=[0, 1, 0.5, 1])
    prescribed = bstats.prescribe(like=small_files[0])
    experiments = {"first": {}, "second": {"b": prescribed}, "third": {}}
    obs = [{"variable": "t", "lat": 46, "lon": 4.5, "pressure_hpa": 500, "innovation": 1, "error": 1}]
    var.compare(small_b, small_files[0], experiments, tmp_path, obs=obs, view="section", outline=north)
    caption = (tmp_path / "experiments.txt").read_text()
    assert re.search("B of first.*third: Synthetic.*B of second: Prescribed", caption) and "mask" in caption
