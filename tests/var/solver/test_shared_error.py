"""Jk with a synthetic host whose errors are correlated with the background's."""

import numpy as np
import pytest
from scipy import ndimage

import bstats
import var
from tests.helpers import latlon

SIDE, COUNT, CASES = 32, 40, 8
SHARED, OWN = 0.6, 0.35  # the host's error is this much of the background's, plus this much of another


@pytest.fixture(scope="module")
def errors():
    noise = np.random.default_rng(0).standard_normal((2, 1, COUNT + CASES, 2, 3 * SIDE, 3 * SIDE))
    fields = ndimage.gaussian_filter(noise, 2.5, axes=(4, 5))[..., SIDE:-SIDE, SIDE:-SIDE]
    local, other = fields / fields.std()
    return local, SHARED * local + OWN * other


def test_allowing_for_e_kb_gives_the_error_of_the_best_combination(errors):
    local, host = (latlon(lat0=-4.0, t=270 + x[:, :COUNT]) for x in errors)
    b, v = bstats.estimate(local, rim=0), bstats.estimate(host, rim=0, truncation=8, paired=local)

    def error(**options):
        squares = []
        for case in range(COUNT, COUNT + CASES):
            background, given = (latlon(lat0=-4.0, t=270 + x[:, [case]]) for x in errors)
            squares.append(
                (var.analyse(b, background, large_scale=given, v=v, **options).state["t"] - 270) ** 2
            )
        return np.sqrt(np.mean(squares) / np.mean(errors[0][:, COUNT:] ** 2))

    of_host = SHARED**2 + OWN**2
    best, weight = OWN / np.hypot(1 - SHARED, OWN), 1 / (1 + of_host)
    neglected = np.hypot(1 - weight + weight * SHARED, weight * OWN)
    found = [error(), error(jk_cross=False)]
    np.testing.assert_allclose(found, [best, neglected], rtol=0.05)
    assert found[0] < 0.95 * found[1] and error(plain=True) == found[1]
