"""An analysis finds a class in the background by the rule that the class was measured with."""

import numpy as np
import pytest

import bstats
import var
from tests.helpers import plane
from tests.inputs import cf, noise

ROWS = np.arange(10)[:, None] + np.zeros(12)
MEMBERS = cf(t=(270 + noise(12, 2), {}), refc=(np.tile(3 * ROWS, (12, 1, 1)), {"units": "dBZ"}))


def variance(b, name, source, background, **options):
    own = bstats.edit(b.classes[name], sigma=5)
    options |= {"b_class": {name: own}, "mask": {name: source}, "class_strength": 1}
    return var.b_operator(b, background, **options).diagonal()["t"].values


def measured(**options):
    return bstats.estimate(MEMBERS, leave_out=False, **options), MEMBERS.isel(member=[0])


def test_the_threshold_of_rain(warnings):
    b, background = measured(classes="rain", rain_threshold=7)
    found = variance(b, "rain", "background", background)
    np.testing.assert_allclose(found, variance(b, "rain", plane(ROWS > 2), background))
    told = variance(b, "rain", "background", background, mask_threshold={"rain": 20})
    np.testing.assert_allclose(told, variance(b, "rain", plane(ROWS > 6), background))
    better = background.assign(rwmr=(0 * background["t"]).assign_attrs(units="kg kg-1"))
    np.testing.assert_allclose(variance(b, "rain", "background", better), found)
    variance(b, "rain", "background", better.drop_vars("refc"))
    assert any("the background cannot tell" in line for line in warnings)


def test_a_rule_of_ones_own_leaves_out_the_earlier_classes(tmp_path):
    b, background = measured(classes=["deep=refc>25", "shallow=refc>7"])
    b.save(tmp_path / "B.nc")
    b = bstats.open_b(tmp_path / "B.nc")
    expected = variance(b, "shallow", plane((ROWS > 2) & (ROWS < 9)), background)
    np.testing.assert_allclose(variance(b, "shallow", "background", background), expected)


def test_a_mask_alone_takes_the_class_that_b_has(tmp_path):
    b, background = measured(classes="rain", rain_threshold=7)
    b.save(tmp_path / "B.nc")
    alone = var.b_operator(tmp_path / "B.nc", background, mask={"rain": "background"})
    named = var.b_operator(b, background, mask={"rain": "background"}, b_class={"rain": b.classes["rain"]})
    np.testing.assert_allclose(alone.diagonal()["t"], named.diagonal()["t"], rtol=1e-6)
    with pytest.raises(bstats.InputError, match="needs both"):
        var.b_operator(b, background, mask={"fog": "background"})
