"""States that no atmosphere has are not written."""

import pytest

import bstats
import var
from bstats.physics import relative_humidity
from tests import helpers


def test_an_impossible_draw_is_refused(small_b, small_files, tmp_path):
    with pytest.raises(bstats.InputError, match="no atmosphere has"):
        var.perturb(small_b.restricted(("t",)), small_files[0], tmp_path, rednmc=1000)
    assert not list(tmp_path.iterdir())


def test_supersaturation_is_reported_or_removed(tiny_b, tiny_dataset, warnings):
    background = tiny_dataset.isel(member=0)
    table = helpers.observations(tiny_b.grid, ("q", 3, 3, 800, 0.02, 1e-5))

    def wettest(**options):
        result = var.analyse(tiny_b.restricted(("q",)), background, table, first_guess_check=0, **options)
        state = helpers.load(tiny_b, background)
        return relative_humidity(result.state["q"].values, state["t"], state.pressure).max()

    assert wettest(cap_saturation=True) == pytest.approx(1, abs=1e-5) and not warnings
    assert wettest() > 1.2 and "above saturation" in warnings[0]
