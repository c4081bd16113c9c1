"""Files that a release wrote open, and give what they gave."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bstats
import var
from tests.released.write import numbers, use
from var.covariance import control_maps

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/surface.json"))


@pytest.fixture(scope="module", params=RELEASES, ids=lambda folder: folder.name)
def folder(request):
    return request.param


@pytest.fixture(scope="module")
def today(folder, tmp_path_factory):
    """Without the one correction: the first release let maps change the mean size of the balanced part."""
    with pytest.MonkeyPatch.context() as patch:
        if folder.name == "1":
            patch.setattr(
                control_maps, "_size_before_over_after", lambda _, scale, *more: np.ones(scale.range[0])
            )
        use(folder, output := tmp_path_factory.mktemp("today"))
    return output


def assert_same_numbers(found, expected):
    for name, (dims, units, values) in expected.items():
        assert found[name][:2] == [dims, units], name
        values = np.array(values, float)
        largest = np.abs(values[np.isfinite(values)]).max(initial=0)
        np.testing.assert_allclose(found[name][2], values, rtol=1e-6, atol=1e-9 * largest, err_msg=name)


@pytest.mark.parametrize("b", ["B", "B.rain", "B.early"])
def test_every_group_of_the_diagnostics_is_as_it_was(folder, today, b):
    expected = json.loads((folder / f"gave/diagnostics.{b}.json").read_text())
    assert {"/explained_variance_corrected/q", "/sigma_b_interval/t"} <= set(expected)
    assert_same_numbers(numbers(today / f"diagnostics.{b}.nc"), expected)


def test_saving_again_loses_nothing(folder, tmp_path):
    bstats.open_b(folder / "B.rain.nc").save(tmp_path / "B.nc")
    bstats.diagnose(tmp_path / "B.nc", tmp_path / "diagnostics.nc")
    expected = json.loads((folder / "gave/diagnostics.B.rain.json").read_text())
    assert_same_numbers(numbers(tmp_path / "diagnostics.nc"), expected)


@pytest.mark.parametrize("analysis", ["plain", "class", "recipe"])
def test_feedback_is_as_it_was(folder, today, analysis):
    name = f"feedback.{analysis}.csv"
    expected, found = pd.read_csv(folder / "gave" / name), pd.read_csv(today / name)
    assert (expected["status"] == "used").sum() > 10
    pd.testing.assert_frame_equal(found[expected.columns], expected, rtol=1e-4, atol=0)


def test_merge_takes_them(folder, tmp_path):
    parts = [bstats.open_b(folder / name) for name in ("B.early.nc", "B.late.nc")]
    bstats.merge([part.path for part in parts], tmp_path / "B.nc")
    merged = bstats.open_b(tmp_path / "B.nc")
    assert merged.provenance.samples == sum(part.provenance.samples for part in parts)
    mean = np.mean([part.spectrum("t").sum(axis=0) for part in parts], axis=0)
    np.testing.assert_allclose(merged.spectrum("t").sum(axis=0), mean, rtol=0.01)


def test_a_running_b_goes_on_from_them(folder, tmp_path):
    """The released share keeps its variances and its balance, also through a second merge."""
    old = bstats.open_b(folder / "B.nc")
    new = bstats.estimate(folder / "ensemble", differences=old.provenance.options["differences"])
    bstats.merge([old, new], tmp_path / "B.nc", weights="1e6,1")
    merged = bstats.merge([tmp_path / "B.nc", new])
    is_biased = any("keeps that bias" in warning for warning in merged.provenance.warnings)
    assert is_biased == (folder.name == "1")
    found, before = bstats.diagnose(merged), bstats.diagnose(old)
    for name in ("u", "vo", "d", "t", "q"):
        np.testing.assert_allclose(found["sigma_b"][name], before["sigma_b"][name], rtol=0.02)
        np.testing.assert_allclose(found["length_scale"][name], before["length_scale"][name], rtol=0.05)
    for name in ("d", "t", "q"):
        np.testing.assert_allclose(
            found["explained_variance"][name], before["explained_variance"][name], atol=0.06
        )


def test_maps_are_drawn(folder, tmp_path, quick_figures):
    bstats.draw_maps(folder / "maps.nc", tmp_path)
    drawn = pd.read_csv(tmp_path / "sigma_b_map.csv")
    assert drawn["panel"].nunique() == 4 and (drawn["value"] > 0).all()


def test_the_inflation_is_carried_on(folder, tmp_path):
    """The same cycle again gives the same factor, and the next one starts from it."""
    path = Path(shutil.copy(folder / "inflation.json", tmp_path))
    stored = json.loads(path.read_text())
    inputs = (folder / "ensemble", min((folder / "ensemble").iterdir()), folder / "obs.csv", tmp_path)
    assert var.etkf(*inputs, inflation=path).inflation == pytest.approx(stored["after"]["factor"])
    path.write_text(json.dumps(stored | {"valid": "2024-05-31 21:00:00"}))
    var.etkf(*inputs, inflation=path)
    assert json.loads(path.read_text())["before"] == stored["after"] != stored["before"]
