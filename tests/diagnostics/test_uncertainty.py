"""Error bars, overfitting, shape and outliers."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from scipy import signal

import bstats
from bstats.diagnostics import spectral
from bstats.diagnostics.sampling import Sampling
from bstats.diagnostics.significance import noise_warnings
from tests.helpers import latlon
from tests.maps.test_sigmab import smooth_noise

STEP = 1111.99  # metres in 0.01 degrees


def ensemble(**fields):
    return latlon(
        range(500, 500 + 40 * next(iter(fields.values())).shape[2], 40), lat0=-0.2, step=0.01, **fields
    )


@pytest.mark.parametrize(
    ("dates", "members", "differences"), [(6, 3, "members"), (1, 12, "members"), (1, 12, "pairs")]
)
def test_intervals_cover_the_truth(dates, members, differences):
    """25 runs of 12 independent levels make 300 simulated ensembles."""
    hits = []
    for seed in range(25):
        t = smooth_noise((dates, members, 12, 48, 48), (3, 3), seed)[..., :32, :32]
        b = bstats.estimate(ensemble(t=270 + t), differences=differences, workers=1)
        intervals = Sampling(b).intervals(spectral.sigma_b(b), spectral.length_scale(b))
        hits.append(
            [
                (x["t"][0] < truth) & (truth < x["t"][1])
                for x, truth in zip(intervals, (1, 3 * STEP), strict=True)
            ]
        )
    coverage = np.mean(hits, axis=(0, 2))
    print(coverage)
    assert ((coverage >= 0.9) & (coverage <= 0.98)).all()


def test_independent_variables_explain_nothing():
    u, v, t, q = smooth_noise((4, 1, 6, 10, 100, 100), (3, 3))[..., :72, :72]
    found = bstats.diagnose(bstats.estimate(ensemble(u=u, v=v, t=270 + t, q=1e-3 * q)))
    for name in ("d", "t", "q"):
        for group in ("explained_variance", "explained_variance_corrected"):
            assert 0 <= found[group][name].min() <= found[group][name].max() < 0.005
    p = np.concatenate([found["balance_p_value"][name].values.ravel() for name in "tq"])
    assert np.mean(p[~np.isnan(p)] < 0.05) < 0.12


def test_a_balance_that_may_be_noise_is_named():
    explained, p_values = (
        xr.Dataset({"q": (("predictor", "wavenumber"), [x])}) for x in ([0, 0.3, 0.3], [1, 0.4, 0.01])
    )
    (warning,) = noise_warnings(explained, p_values, np.array([np.inf, 8e5, 4e5]))
    assert "The balance of q cannot be told from noise at 800 km" in warning


def test_real_balance_survives_the_correction(full, full_b):
    found, truth = bstats.diagnose(full_b), full.truth()["explained_variance"]
    for name in ("d", "t", "q"):
        np.testing.assert_allclose(found["explained_variance_corrected"][name], truth[name], atol=0.05)
        assert (found["balance_p_value"][name].values[truth[name].values > 0] < 0.01).all()


def test_skewness_and_kurtosis_of_a_gamma_distribution():
    found = bstats.diagnose(
        bstats.estimate(ensemble(t=270 + np.random.default_rng(0).gamma(4, size=(3, 5, 2, 100, 100))))
    )
    np.testing.assert_allclose(found["skewness"]["t"], 1, atol=0.07)
    np.testing.assert_allclose(found["kurtosis"]["t"], 1.5, atol=0.25)


def test_the_dates_that_are_asked_for_give_the_precision():
    t = 270 + smooth_noise((70, 3, 12, 24, 24), (2, 2))
    more = int(bstats.diagnose(bstats.estimate(ensemble(t=t[:10])), precision=0.025)["needed"]["t"].median())
    found = bstats.diagnose(bstats.estimate(ensemble(t=t[: 10 + more])))
    lower, upper = found["sigma_b_interval"]["t"].values
    assert 5 < more < 60 and np.median(np.sqrt(upper / lower)) - 1 == pytest.approx(0.025, rel=0.2)
    np.testing.assert_allclose(found["convergence"]["t"][-1], found["sigma_b"]["t"])


def test_a_member_or_date_far_from_the_rest(small):
    dataset = replace(small, dates=3, members=6).to_dataset()
    assert "far from" not in bstats.diagnose(bstats.estimate(dataset)).attrs["warnings"]
    dataset["t"][0, 4] += 3
    dataset["q"][2] *= 4
    warnings = bstats.diagnose(bstats.estimate(dataset)).attrs["warnings"]
    assert (
        "Member 4 of 2024-06-01 03:00 is far" in warnings and "The date 2024-06-03 03:00 is far" in warnings
    )


@pytest.mark.parametrize(("memory", "daily"), [(0.85, 0.0), (0.85, 0.3), (0.0, 0.0)])
def test_intervals_cover_the_truth_when_dates_repeat_each_other(memory, daily):
    """Four dates a day, whose spread drifts with the weather and the hour. Each level is a trial."""
    rng, dates, levels = np.random.default_rng(5), 80, 60
    drift = signal.lfilter(
        [(1 - memory**2) ** 0.5], [1, -memory], rng.standard_normal((dates + 30, levels)), axis=0
    )
    variance = np.exp(0.4 * drift[30:] - 0.08) * (1 + daily * np.cos(np.pi / 2 * np.arange(dates)))[:, None]
    t = 270 + rng.standard_normal((dates, 2, levels, 8, 8)) * np.sqrt(variance)[:, None, :, None, None]
    b = bstats.estimate(latlon(range(200, 200 + 10 * levels, 10), t=t), workers=1)
    sampling = Sampling(b)
    lower, upper = sampling.intervals(spectral.sigma_b(b), spectral.length_scale(b))[0]["t"].values
    assert 0.85 <= np.mean((lower < 1) & (upper > 1)) < 1
    assert sampling.independent_units < 25 if memory else sampling.independent_units > 65


def test_a_few_close_dates_get_a_warning():
    t = 270 + np.random.default_rng(0).standard_normal((5, 3, 2, 8, 8))
    found = bstats.diagnose(bstats.estimate(latlon(t=t)))
    assert "The 5 times lie on only 2 days" in found.attrs["warnings"]
