"""wrfout files."""

import numpy as np
import pytest
import xarray as xr

import bstats
from bstats.forecasts.catalogue import scan
from bstats.physics import R_DRY
from tests.helpers import assert_same_b
from tests.wrfout import write_ensemble


def test_wrfout_members(small, small_dataset, tmp_path):
    b, expected = (
        bstats.estimate(write_ensemble(small, tmp_path)),
        bstats.estimate(small_dataset.isel(time=[0])),
    )
    assert (
        b.levels.values == (4, 3, 2, 1)
        and b.levels.matches(expected.levels)
        and b.grid.matches(expected.grid)
    )
    assert_same_b(b.restricted(("t", "lnsp", "q")), expected.restricted(("t", "lnsp", "q")), 1e-3)
    for name in ("u", "v", "vo", "d"):  # staggering smooths the wind a little
        np.testing.assert_allclose(
            b.spectrum(name).sum(axis=0), expected.spectrum(name).sum(axis=0), rtol=0.04
        )


def test_real_wrfout(data):
    path = data("formats/wrfout-mercator.nc")
    raw, forecast = xr.load_dataset(path).isel(Time=1), scan(path).forecasts[1]
    kind = forecast.fields["t", "hybrid", 1].kind
    np.testing.assert_allclose(kind.grid.metric[:2], [raw["XLONG"], raw["XLAT"]], atol=2e-3)
    np.testing.assert_allclose(kind.grid.dx / kind.grid.metric.hx, raw["MAPFAC_M"], rtol=1e-4)
    assert kind.nominal_pressure / 101325 == pytest.approx(
        float(((raw["P"] + raw["PB"])[0] / raw["PSFC"]).mean()), abs=2e-3
    )
    # Temperature must fit the file's own geopotential, hydrostatically.
    t, q = (
        np.array([forecast.fields[n, "hybrid", k].source.read() for k in (4, 5)]).mean(axis=0) for n in "tq"
    )
    pressure, geopotential = (raw["P"] + raw["PB"]).values, (raw["PH"] + raw["PHB"]).values
    implied = (geopotential[5] - geopotential[3]) / 2 / R_DRY / np.log(pressure[3] / pressure[4])
    assert np.mean(t * (1 + 0.608 * q)) == pytest.approx(implied.mean(), rel=0.005)
    with pytest.raises(bstats.InputError, match="another grid"):  # its nest follows a hurricane
        bstats.estimate(path, differences="lagged")
