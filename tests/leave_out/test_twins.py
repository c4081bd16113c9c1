"""Twin experiments on columns, against dense matrices."""

import numpy as np
import pytest

from bstats.covariance.layout import Layout
from bstats.leave_out.columns import column_covariance
from bstats.leave_out.network import Network
from bstats.leave_out.search import Gain, best_of
from bstats.leave_out.twins import Twins, weighted
from tests import helpers
from var.covariance.hybrid_twins import _left_out


def test_columns_have_the_covariances_of_the_sum_of_waves(small_b):
    b = helpers.on_analysis_torus(small_b)
    rows, shape = b.layout.size, (4, 5)
    expected = helpers.dense_b(b, shape).reshape(rows, 20, rows, 20)[..., :7]
    scale = np.einsum("rr->r", expected[:, 0, :, 0]) ** -0.5
    scale[4:8] = scale[:4]
    found = column_covariance(b, scale, *np.indices(shape).reshape(2, -1), 7)
    expected = expected * scale[:, None, None, None] * scale[:, None]
    assert np.abs(expected[:4, :, 8:12]).max() > 0.2  # wind with t, whose sign a mistake would turn
    assert np.abs(found - expected).max() < 0.02


def test_scores_are_those_of_the_kalman_solution(small_b):
    b = helpers.on_analysis_torus(small_b.restricted(("t",)))
    network, rng = Network.of(b.layout, b.grid.shape, 0), np.random.default_rng(1)
    rows, count, sigma = b.layout.size, network.soundings, np.sqrt(b.spectrum("t").sum(axis=0))
    errors = rng.standard_normal((6, rows, network.j.size)) * sigma[:, None]
    twins, factors = Twins(b, network, errors), rng.uniform(0.3, 2, (1, 1, network.j.size))
    errors *= twins.scale
    noise = np.random.default_rng(0).standard_normal((6, rows, count), np.float32)

    def left(f):
        matrix = column_covariance(b, 1 / sigma, network.j, network.i, count) * f[:, None, None] * f[:count]
        among = matrix[:, :count].reshape(rows * count, -1) + np.eye(rows * count)
        weights = np.linalg.solve(among, (errors[..., :count] + noise).reshape(6, -1).T)
        analysed = (matrix.reshape(-1, rows * count) @ weights).T.reshape(errors.shape)
        return np.square((analysed - errors) * sigma[:, None])[..., count:].sum(axis=(1, 2))

    expected = left(factors.ravel()) / left(np.ones(factors.size)).mean()
    np.testing.assert_allclose(twins.score(weighted(twins.static, factors)), expected, rtol=0.01)


@pytest.mark.parametrize(("shape", "rim"), [((7, 9), 0), ((64, 80), 5), ((1440, 1536), 8)])
def test_the_network_keeps_out_of_the_rim_and_stays_small(shape, rim):
    network = Network.of(Layout(("u", "v", "t", "lnsp", "q"), 90), shape, rim)
    for index, size in zip((network.j, network.i), shape, strict=True):
        assert rim <= index.min() < index.max() < size - rim
    assert len(network.rows) * network.soundings <= 2000 and np.unique(network.levels).size == 8


def test_the_search_follows_a_slanting_valley():
    def score(choice):
        return np.array([(choice["a"] - 7) ** 2 + (choice["b"] - choice["a"] + 5) ** 2 / 4])

    assert best_of(score, {"a": range(10), "b": range(10)}, {"a": 0, "b": 9})[0] == {"a": 7, "b": 2}


def test_a_gain_within_the_noise_is_not_shown():
    reference, noise = np.ones(16), np.resize([0.2, -0.2], 16)
    assert Gain.of(0.81 + noise, reference).mean == pytest.approx(0.1)
    assert Gain.of(0.81 + noise, reference).shown and not Gain.of(0.98 + noise, reference).shown


def test_weights_leave_each_member_out():
    members = np.random.default_rng(3).standard_normal((7, 3))
    deviations = members - members.mean(axis=0)
    for case, weights in enumerate(_left_out(7)):
        expected = np.cov(np.delete(members, case, axis=0).T)
        np.testing.assert_allclose(deviations.T * weights @ deviations, expected, atol=1e-6)
