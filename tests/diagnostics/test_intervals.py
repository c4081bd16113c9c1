"""The intervals of explained variances. tests/bench/trust.py measures their coverage on more truths."""

from dataclasses import replace

import numpy as np
import pytest

import bstats
from bstats.covariance.layout import Layout
from bstats.diagnostics.bracket import PENALTIES, _fits
from tests.bench.trust import held
from tests.estimation.test_balance import ENSEMBLE
from tests.estimation.test_refinements import dense_ridge, folds_of


def test_the_two_fits_are_those_of_dense_regressions():
    rng = np.random.default_rng(0)
    t = rng.standard_normal((4, 3, 8))
    samples, parts = folds_of(np.concatenate([t, 0.7 * t + rng.standard_normal(t.shape)], axis=1))
    t, q = samples[:, :3], samples[:, 3:]
    fitted, left_out = _fits(parts, Layout(("t", "q"), 3), {(1, 0)}, 32)
    residual = np.hstack(q) - dense_ridge(np.hstack(q), np.hstack(t), 0) @ np.hstack(t)
    np.testing.assert_allclose(fitted[1, 3:], 1 - np.square(residual).sum(axis=1), atol=1e-4)

    def left(penalty, fold):
        regression = dense_ridge(*(np.hstack(np.delete(x, fold, 0)) for x in (q, t)), penalty)
        return np.square(q[fold] - regression @ t[fold]).sum(axis=1)

    best = min((np.array([left(penalty, fold) for fold in range(4)]) for penalty in PENALTIES), key=np.sum)
    np.testing.assert_allclose(left_out[1, :, 3:], 1 - best / np.square(q).sum(axis=2), atol=1e-9)


def test_thirty_samples_give_narrow_intervals_that_hold_the_truth(full, full_b):
    hits, widths = held(found := bstats.diagnose(full_b), full.truth()["explained_variance"])
    assert hits.mean() >= 0.9 and np.quantile(widths, 0.9) < 0.1
    assert found["explained_variance_interval"]["q"].dims == ("bound", "predictor", "level")
    assert "cannot tell" not in found.attrs["warnings"]


@pytest.mark.parametrize("options", [{}, {"plain": True}, {"differences": "pairs"}])
def test_few_samples_on_many_levels_give_wide_ones_and_a_warning(options):
    ensemble = bstats.SyntheticEnsemble(nx=64, ny=56, levels=12, members=5, dates=1)
    found = bstats.diagnose(bstats.estimate(ensemble.to_dataset(), **options))
    assert held(found, ensemble.truth()["explained_variance"])[0].mean() >= 0.9
    assert "The sample cannot tell how strong the balance is" in found.attrs["warnings"]
    for group in ("explained_variance", "explained_variance_total", "explained_variance_by_scale"):
        (lower, upper), own = found[f"{group}_interval"]["q"].values, found[group]["q"].values
        assert (lower <= own + 1e-12).all() and (own <= upper + 1e-12).all()


def test_by_scale_they_hold_a_share_that_is_the_same_at_all_scales():
    statistics = bstats.ErrorStatistics(lengths=(2, 2, 2, 2), t_shares=(0.5, 0), q_shares=(0, 0, 0))
    found = bstats.diagnose(bstats.estimate(replace(ENSEMBLE, statistics=statistics).to_dataset()))
    lower, upper = found["explained_variance_by_scale_interval"]["t"].sel(predictor="pb").values[:, 1:]
    assert np.mean((lower <= 0.5) & (upper >= 0.5)) >= 0.9 and np.median((upper - lower)[3:15]) < 0.2


def test_the_corrected_share_is_that_of_samples_left_out(small_b):
    found = bstats.diagnose(small_b)
    own, corrected = (found[f"explained_variance{end}"]["q"].values for end in ("", "_corrected"))
    assert 1e-3 < np.abs(own - corrected).max() < 0.15


def test_one_pair_has_intervals_too(small_files):
    lower, upper = bstats.diagnose(bstats.estimate(small_files[:2]))["explained_variance_total_interval"][
        "q"
    ].values
    assert (lower < 0.45).all() and (upper > 0.45).all()
