"""The control of a class, and the contrasts that go beyond it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bstats
from bstats.classes.control import moved
from bstats.geometry.windows import Window

SHOWERS = bstats.SyntheticEnsemble(
    nx=72, ny=64, levels=3, members=8, dates=2, rain_fraction=0.2, cell_scale=4
)


@pytest.fixture(scope="module")
def dataset():
    return SHOWERS.to_dataset().load()


@pytest.fixture(scope="module")
def folder(dataset, tmp_path_factory):
    folder = tmp_path_factory.mktemp("control")
    bstats.estimate(dataset, folder / "B.nc", classes="rain", control=True, leave_out=False)
    return folder


@pytest.mark.parametrize("centre", [(20, 25), (15, 14), (3, 3)])
def test_masks_keep_their_area_and_leave_the_weather(centre):
    y, x = np.mgrid[:40, :50]
    distance, taper = np.hypot(y - centre[0], x - centre[1]), Window.of_domain((40, 50)).taper
    areas = {"rain": distance < 5, "mixed": (distance >= 5) & (distance < 8), "clear": distance >= 8}
    places = [moved(areas, taper, seed) for seed in range(5)]
    for place in places:
        assert all(place[name].sum() == area.sum() for name, area in areas.items())
        assert (sum(place.values()) == 1).all() and areas["clear"][place["rain"]].all()
        assert np.square(taper)[place["rain"]].sum() == pytest.approx(
            np.square(taper)[areas["rain"]].sum(), rel=0.2
        )
    assert len({place["rain"].tobytes() for place in places}) > 2


def test_the_control_of_rain_is_like_clear_air_and_changes_no_b(dataset, folder):
    rain, clear = bstats.diagnose(folder / "B.rain.nc"), SHOWERS.truth(rain=False)
    np.testing.assert_allclose(rain["length_scale_control"]["t"], clear["length_scale"]["t"], rtol=0.2)
    control, own = (
        rain[f"explained_variance{end}"]["q"].sel(predictor="d_u").mean() for end in ("_control", "")
    )
    assert control < 0.15 and own > 0.25
    assert (
        "the length-scale of t is 0.5" in rain.attrs["control"]
        and "share of q that d_u" in rain.attrs["control"]
    )
    without = bstats.estimate(dataset, classes="rain", leave_out=False).classes["rain"]
    np.testing.assert_array_equal(
        bstats.open_b(folder / "B.rain.nc").moments.triangles, without.moments.triangles
    )
    assert sorted(path.name for path in folder.glob("*.nc")) == [
        "B.clear.nc",
        "B.mixed.nc",
        "B.nc",
        "B.rain.nc",
    ]


@pytest.mark.parametrize("plain", [False, True])
def test_masks_that_mean_nothing_show_no_contrast(dataset, plain):
    marked = replace(SHOWERS, rain_fraction=0).to_dataset().assign(rwmr=dataset["rwmr"])
    b = bstats.estimate(marked, classes="rain", control=True, leave_out=False, plain=plain)
    found = bstats.diagnose(b.classes["rain"])
    assert "no contrast goes beyond" in found.attrs["control"]
    assert ("cannot test" in found.attrs["control"]) == plain
    (lower, upper), control = (
        found["explained_variance_interval"]["q"].values,
        found["explained_variance_control"]["q"],
    )
    assert np.mean((lower <= control) & (control <= upper)) > 0.85


def test_controls_merge(dataset, folder, warnings):
    options = {"classes": "rain", "leave_out": False}
    parts = [bstats.estimate(dataset.isel(time=[n]), control=True, **options).classes["rain"] for n in (0, 1)]
    merged, whole = (bstats.diagnose(b) for b in (bstats.merge(parts), folder / "B.rain.nc"))
    np.testing.assert_allclose(*(x["explained_variance_control"]["q"] for x in (merged, whole)), atol=1e-6)
    assert bstats.merge([parts[0], replace(parts[1], control=None)]).control is None
    assert any("has no control" in line for line in warnings)


def test_the_report_draws_it_or_says_what_it_cannot_tell(folder, tmp_path, quick_figures):
    rain = bstats.open_b(folder / "B.rain.nc")
    page = bstats.report({"rain": rain}, tmp_path / "with", only="sigma_b,explained_variance").read_text()
    assert "these contrasts go beyond its control" in page and "Daley" in page
    assert {"control", "all columns"} <= set(pd.read_csv(tmp_path / "with" / "sigma_b.csv")["curve"])
    drawn = set(pd.read_csv(tmp_path / "with" / "explained_variance.csv")["curve"])
    assert {"total", "total 95% interval", "unbalanced divergence: control"} <= drawn
    page = bstats.report(
        {"rain": replace(rain, control=None)}, tmp_path / "without", only="sigma_b"
    ).read_text()
    assert "has no control" in page and "counts its interior most" in page


def test_a_control_needs_classes(cli, small_files, tmp_path):
    assert "Add --classes" in cli("estimate", *small_files, "-o", tmp_path / "B.nc", "--control", status=2)
