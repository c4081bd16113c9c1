import numpy as np

from bstats.geometry.columns import hydrostatic_pressure
from tests.models import GROUND, pressure_at


def test_pressure_on_flat_levels_that_cut_through_a_hill():
    altitude = np.arange(6000.0, 0, -400)[:, None, None] + 0 * GROUND
    virtual = np.where(altitude < GROUND, np.nan, 285 - 0.0065 * altitude)
    found = hydrostatic_pressure(altitude, virtual, GROUND, pressure_at(GROUND))
    aloft = altitude >= GROUND
    np.testing.assert_allclose(found[aloft], pressure_at(altitude)[aloft], rtol=3e-4)
