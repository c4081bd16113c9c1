"""The Earth's size and the grid's steps, as GRIB states them."""

import pytest

from bstats.errors import InputError
from tests.inputs import T, column, grid_of, save


def sphere(radius):
    return {
        "shapeOfTheEarth": 1,
        "scaleFactorOfRadiusOfSphericalEarth": 0,
        "scaledValueOfRadiusOfSphericalEarth": radius,
    }


@pytest.mark.parametrize("keys", [sphere(6371), sphere(0), {"shapeOfTheEarth": 1}, {"shapeOfTheEarth": 7}])
def test_a_size_in_km_or_left_out(tmp_path, keys):
    assert grid_of(save(tmp_path / "fc", column(T[0], **keys))).spacing[1] == pytest.approx(27799, rel=1e-4)


def test_a_size_that_is_not_the_earth_s(tmp_path):
    with pytest.raises(InputError, match=r"the Earth's size .* as 637123"):
        grid_of(save(tmp_path / "fc", column(T[0], **sphere(637123))))


def test_steps_that_contradict_the_corners(tmp_path, warnings):
    assert grid_of(save(tmp_path / "fc", column(T[0], iDirectionIncrementInDegrees=0.5))).dx == 0.25
    assert "steps of 0.5 degrees, but its corners give 0.25" in warnings[0]
