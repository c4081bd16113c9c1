"""The sample's own statistics against numpy, and the paragraph of methods."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest

import bstats
from bstats.constants import CONSTANTS
from tests.estimation.test_pinned import PINNED
from tests.helpers import latlon


def covariance(first, second, inside=True):
    """The covariance (level, level) of fields (time, member, level, y, x), where both are known."""
    a, b = (x - x.mean(axis=1, keepdims=True) for x in (np.asarray(first), np.asarray(second)))
    products = np.einsum("tmiyx,tmjyx->ijtyx", a, b) / (a.shape[1] - 1)
    return np.nanmean(np.where(inside, products, np.nan), axis=(2, 3, 4))


def normalised(matrix):
    return matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))


def test_correlations_and_cross_covariances_are_numpys(small_dataset):
    found = bstats.diagnose(bstats.estimate(small_dataset))
    for name in ("u", "t", "q"):
        counted = normalised(covariance(small_dataset[name], small_dataset[name]))
        np.testing.assert_allclose(found["vertical_correlation"][name], counted, atol=1e-5)
        assert np.abs(found["vertical_correlation_of_b"][name] - counted).max() > 1e-3
    counted = covariance(small_dataset["q"], small_dataset["t"])
    np.testing.assert_allclose(found["cross_covariance"]["q_t"], counted, rtol=1e-4, atol=1e-9)


def test_those_with_the_wind_are_the_truths(full_b):
    found = bstats.diagnose(full_b)
    for pair in ("t_pb", "q_d", "t_vo"):
        own, of_b = (np.diag(found[group][pair]) for group in ("cross_covariance", "cross_covariance_of_b"))
        np.testing.assert_allclose(own, of_b, rtol=0.2, err_msg=pair)


def test_the_spectrum_is_not_tilted_and_adds_up(full_b):
    found = bstats.diagnose(full_b)
    for name in ("u", "vo", "t"):
        own, of_b = (found[group][name].values for group in ("spectrum", "spectrum_of_b"))
        np.testing.assert_allclose(own.sum(axis=0), found["sigma_b"][name] ** 2)
    assert 1e-3 < np.abs(own / of_b - 1)[1:9].max() < 0.1


def test_a_class_has_numpys_values_in_all_its_columns(small_dataset, tmp_path):
    """The errors are three times as large along the class's edge, which its sigma_b hardly sees."""
    inside, core = np.zeros((2, 32, 40), bool)
    inside[4:28, 6:34], core[5:27, 7:33] = True, True
    mean = small_dataset["t"].mean("member")
    dataset = small_dataset.assign(t=(small_dataset["t"] - mean) * np.where(core, 1, 3) + mean)
    mask = small_dataset["t"][0, 0, 0].copy(data=inside.astype(float))
    found = bstats.diagnose(
        bstats.estimate(dataset, classes={"box": mask}, differences="members", rim=0).classes["box"]
    )
    counted = covariance(dataset["t"], dataset["t"], inside)
    np.testing.assert_allclose(found["sigma_b_all_columns"]["t"], np.sqrt(np.diag(counted)), rtol=1e-5)
    np.testing.assert_allclose(found["vertical_correlation"]["t"], normalised(counted), atol=1e-5)
    assert (found["sigma_b"]["t"] < 0.8 * found["sigma_b_all_columns"]["t"]).all()
    assert "all the class's columns alike" in repr(found)


def test_missing_points_count_only_on_their_own_levels():
    t = 270 + np.random.default_rng(0).standard_normal((1, 6, 1, 12, 15)) * np.ones((2, 1, 1))
    t += np.random.default_rng(1).standard_normal(t.shape)
    t[:, :, 1, :5] = np.nan
    found = bstats.diagnose(bstats.estimate(latlon(t=t)))["vertical_correlation"]["t"]
    np.testing.assert_allclose(found, normalised(covariance(t, t)), atol=1e-5)


def test_a_large_domain_is_counted_in_some_of_its_columns(small_dataset):
    with mock.patch.dict(vars(CONSTANTS), most_columns=300):
        found = bstats.diagnose(bstats.estimate(small_dataset))["vertical_correlation"]["t"]
    error = np.abs(found - normalised(covariance(small_dataset["t"], small_dataset["t"]))).max()
    assert 1e-4 < error < 0.03


def test_they_are_merged_and_stored(small_files, small_b, tmp_path):
    bstats.merge([bstats.estimate(small_files[:5]), bstats.estimate(small_files[5:])], tmp_path / "B.nc")
    merged, whole = (bstats.diagnose(b)["cross_covariance"]["q_d"] for b in (tmp_path / "B.nc", small_b))
    np.testing.assert_allclose(merged, whole, rtol=1e-6)


def test_sums_that_lack_them_give_those_of_b():
    folder = PINNED.parents[1] / "released" / "2"
    old = bstats.open_b(folder / "B.nc")
    new = bstats.estimate(folder / "ensemble", differences=old.setup.differences)
    for b in (old, bstats.merge([old, new]), bstats.merge([new, old])):
        found = bstats.diagnose(b)
        assert "vertical_correlation_of_b" not in found and "sample's own" not in found.attrs["methods"]
        assert "explained_variance_interval" in found


@pytest.mark.parametrize(
    ("options", "said", "unsaid"),
    [
        ({"rim": 2}, ["outer 2 points", "ridge penalties", "taper fraction 0.2", "deviations"], "splines"),
        ({"plain": True, "truncation": 5}, ["11 by 11 points", "wavenumber 5", "least squares"], "ridge"),
        ({"classes": "rain", "rain_threshold": 0.2}, ["exceeded 0.2 g/kg", "interior", "√2"], "As a control"),
    ],
)
def test_the_methods_name_what_took_effect(cli, small, tmp_path, options, said, unsaid):
    b = bstats.estimate(replace(small, rain_fraction=0.4).to_dataset(), leave_out=False, **options)
    b.classes.get("rain", b).save(tmp_path / "B.nc")
    text = " ".join(cli("diagnose", tmp_path / "B.nc").partition("Methods")[2].split())
    assert all(words in text for words in [*said, "10 synthetic forecasts", "Berre"]) and unsaid not in text
