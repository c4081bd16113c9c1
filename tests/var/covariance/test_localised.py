"""The ensemble's operators against the plain sum, and the pieces that only a large domain is cut into."""

import numpy as np
import pytest

from bstats.compute.parallel import threads
from var.covariance.bands import shifted, split_scales, variance_keeper
from var.operators.base import Chain, Sum, adjoint_error
from var.operators.ensemble import AlongY, PointProduct, strips_of
from var.operators.ensemble_fields import Copies, FieldProduct, Level

RNG = np.random.default_rng(0)
NY, NX, MODES, MEMBERS = 11, 7, 3, 4
BASES = [(RNG.standard_normal((NY, y)), RNG.standard_normal((NX, x))) for y, x in ((2, 3), (6, 5))]
CONTROLS = RNG.standard_normal((2, 6, MODES, MEMBERS, 5))  # of two copies
VERTICAL = np.repeat(RNG.standard_normal((2, MODES)), 2, axis=0)  # two rows on each of two levels
BANDS = RNG.standard_normal((4, 2, MEMBERS, NY, NX))  # (row, band, member, y, x)
STEPS = np.array([[[0, 9], [1, -2]], [[-3, 2], [20, -7]]])  # some go beyond the grid
COPIES = Copies(np.array([0.6, 0.3]), STEPS, np.array([[1, 0.4], [0.4, 1]]), {2: RNG.random((NY, NX))})


def taken(copy, bands):
    """A copy's perturbations by the plain functions, which the analysis uses at observed points."""
    values = shifted(bands, STEPS[copy], *np.indices((NY, NX)).reshape(2, -1)).reshape(bands.shape)
    values *= COPIES.sizes[copy] * variance_keeper(values, COPIES.overlap)
    values[:, 2] *= COPIES.deviations[2]
    return values


PERTURBATIONS = np.array([[taken(copy, row) for row in BANDS] for copy in range(2)])


def plain_sum(vertical):
    """Each copy's part of the increment, (copy, row, y, x)."""
    return sum(
        np.einsum(
            "ja,ib,camkb,rm,crkji->crji",
            y,
            x,
            CONTROLS[:, : y.shape[1], ..., : x.shape[1]],
            vertical,
            PERTURBATIONS[:, :, band],
        )
        for band, (y, x) in enumerate(BASES)
    )


@pytest.mark.parametrize(("lines", "vertical"), [(3, VERTICAL), (NY, VERTICAL), (4, VERTICAL[[0] * 4])])
@pytest.mark.parametrize(("dtype", "rounding"), [("float64", 1e-13), ("float32", 1e-5)])
def test_on_whole_fields(monkeypatch, lines, vertical, dtype, rounding):
    def level(rows):
        return Level(vertical[rows[0]], lambda: {row: BANDS[row].astype(dtype) for row in rows})

    monkeypatch.setattr("var.operators.ensemble_fields.STRIP_VALUES", lines * NX * 2 * MEMBERS)
    with threads(2) as pool:
        operator = FieldProduct(BASES, [level([0, 1]), level([2, 3])], COPIES, CONTROLS.shape[1:], 4, pool)
        found = operator.forward(CONTROLS.astype(dtype))
        np.testing.assert_allclose(found, plain_sum(vertical).sum(axis=0), atol=20 * rounding)
        assert adjoint_error(operator, dtype=dtype) < rounding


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
        np.testing.assert_allclose(
            Sum(*bands).forward(CONTROLS[0]), plain_sum(VERTICAL)[0, row, j, i], atol=1e-12
        )
        assert adjoint_error(Sum(*bands)) < 1e-13


def test_bands_of_a_large_field_are_the_same_in_float32():
    fields, split = RNG.standard_normal((2, 211, 260)), ([400e3, 30e3], (2e3, 3e3))
    expected = split_scales(fields, *split)
    np.testing.assert_allclose(split_scales(fields.astype(np.float32), *split), expected, atol=2e-6)
    assert expected[0].std() > 1e-3
