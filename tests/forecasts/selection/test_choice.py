"""Choosing variables and levels."""

from dataclasses import replace

import numpy as np

import bstats
from bstats.forecasts.catalogue import scan
from bstats.formats.grib.write import new_messages
from bstats.geometry.wind import vorticity_divergence
from bstats.physics import relative_humidity
from tests.helpers import assert_same_b


def test_relative_humidity_in_place_of_q(small_dataset):
    pressure = small_dataset["ap"] + small_dataset["b"] * np.exp(small_dataset["lnsp"])
    percent = 100 * relative_humidity(small_dataset["q"], small_dataset["t"], pressure)
    dataset = small_dataset.drop_vars("q").assign(r=percent.drop_attrs(deep=False).assign_attrs(units="%"))
    assert_same_b(bstats.estimate(dataset), bstats.estimate(small_dataset), 1e-5)


def test_level_choice_is_shown_and_can_be_overridden(cli, data):
    folder = data("series/arome-arctic")
    assert "16 pressure levels" in cli("inspect", folder, "--differences", "lagged")
    assert "1 hybrid levels: 65" in cli(
        "inspect", folder, "--differences", "lagged", "--level-type", "hybrid"
    )
    assert "only one member" in cli("inspect", folder)


def test_vorticity_and_divergence_in_place_of_wind(full, tmp_path, warnings):
    dataset = replace(full, levels=2, dates=1, members=6).to_dataset()
    expected, like = (
        bstats.estimate(dataset),
        scan(dataset.assign_coords(step=np.timedelta64(3, "h"))).forecasts[0],
    )
    for member in range(6):
        u, v, t = (dataset[name].values[0, member] for name in "uvt")
        fields = dict(zip(("vo", "d", "t"), (*vorticity_divergence(expected.grid, u, v), t), strict=True))
        planes = [(name, level, values[level]) for name, values in fields.items() for level in (0, 1)]
        (tmp_path / f"m{member}").write_bytes(
            b"".join(new_messages(planes, expected.grid, expected.levels, like.start, like.lead))
        )
    found, wanted = bstats.diagnose(bstats.estimate(tmp_path)), bstats.diagnose(expected)
    for name, tolerance in (("vo", 0.01), ("d", 0.01), ("u", 0.1)):
        np.testing.assert_allclose(found["sigma_b"][name], wanted["sigma_b"][name], rtol=tolerance)
    np.testing.assert_allclose(found["explained_variance"]["t"], wanted["explained_variance"]["t"], atol=0.08)
    assert any("lacks the flow that has neither" in line for line in warnings)
