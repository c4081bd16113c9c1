"""The ensemble's operators against the plain sum, and the pieces that only a large domain is cut into."""

import numpy as np
import pytest

from bstats.compute.parallel import threads
from var.covariance.bands import split_scales
from var.operators.base import Chain, Sum, adjoint_error
from var.operators.ensemble import AlongY, FieldProduct, Level, PointProduct, strips_of

RNG = np.random.default_rng(0)
NY, NX, MODES, MEMBERS = 11, 7, 3, 4
BASES = [(RNG.standard_normal((NY, y)), RNG.standard_normal((NX, x))) for y, x in ((2, 3), (6, 5))]
CONTROLS = RNG.standard_normal((2, 6, MODES, MEMBERS, 5))  # of two copies
VERTICAL = np.repeat(RNG.standard_normal((2, MODES)), 2, axis=0)  # two rows on each of two levels
PERTURBATIONS = RNG.standard_normal((2, 4, 2, MEMBERS, NY, NX))  # (copy, row, band, member, y, x)
EXPECTED = sum(  # (copy, row, y, x)
    np.einsum(
        "ja,ib,camkb,rm,crkji->crji",
        y,
        x,
        CONTROLS[:, : y.shape[1], ..., : x.shape[1]],
        VERTICAL,
        PERTURBATIONS[:, :, band],
    )
    for band, (y, x) in enumerate(BASES)
)


def test_on_whole_fields():
    def level(rows):
        return Level(VERTICAL[rows[0]], lambda: [{row: copy[row] for row in rows} for copy in PERTURBATIONS])

    with threads(2) as pool:
        operator = FieldProduct(BASES, [level([0, 1]), level([2, 3])], CONTROLS.shape, 4, pool)
        np.testing.assert_allclose(operator.forward(CONTROLS), EXPECTED.sum(axis=0), atol=1e-12)
        assert adjoint_error(operator) < 1e-13


@pytest.mark.parametrize("lines", [1, 3, NY])
def test_at_points_in_strips_of_which_some_are_empty(monkeypatch, lines):
    monkeypatch.setattr("var.operators.ensemble.STRIP_VALUES", lines * NX * MODES * MEMBERS)
    row, j, i = RNG.integers(4, size=30), RNG.choice([0, 1, 7, 10], 30), RNG.integers(NX, size=30)
    strips, bands = strips_of(j, i, VERTICAL[row], (NY, NX, MODES, MEMBERS)), []
    with threads(2) as pool:
        for band, (y, x) in enumerate(BASES):
            along = AlongY(y, x.shape[1], CONTROLS.shape[1:], pool)
            product = PointProduct(x, strips, PERTURBATIONS[0, row, band, :, j, i], along.range, pool)
            bands.append(Chain(along, product))
        np.testing.assert_allclose(Sum(*bands).forward(CONTROLS[0]), EXPECTED[0, row, j, i], atol=1e-12)
        assert adjoint_error(Sum(*bands)) < 1e-13


def test_bands_of_a_large_field_are_the_same_in_float32():
    fields, split = RNG.standard_normal((2, 211, 260)), ([400e3, 30e3], (2e3, 3e3))
    expected = split_scales(fields, *split)
    np.testing.assert_allclose(split_scales(fields.astype(np.float32), *split), expected, atol=2e-6)
    assert expected[0].std() > 1e-3
