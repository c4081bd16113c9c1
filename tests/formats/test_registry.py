"""Every real file is read, or refused with its cause."""

from importlib.util import find_spec

import eccodes
import numpy as np
import pytest

from bstats.forecasts.catalogue import scan
from tests.helpers import messages

ALONE, FLAT = "only one member", "no wind, t, q or relative humidity"


FA = ALONE if find_spec("epygram") else "pip install '.[fa]'"


OUTCOMES = {
    "O32_global.grib2": "--onto",
    "regular_gg_ml_g2.grib": "--onto",
    "spherical_pressure_level.grib1": "spherical harmonics",
    **dict.fromkeys(["VGeometry_hybridP.fa", "arome-50x40.fa"], FA),
    **dict.fromkeys(
        ["VGeometry_hybridP.grb2", "arome_smhi.nc", "forecast_ml.grib", "nam.t00z.awp21100.tm00.grib2"], ALONE
    ),
    "wrfout-mercator.nc": "another grid",
    **dict.fromkeys(
        ["ineg_jneg.grib2", "ineg_jpos.grib2", "ipos_jpos.grib2", "lambert_HN.grb2", "lambert_HS.grb2"], FLAT
    ),
    **dict.fromkeys(
        ["mercator.grib", "missing_values.grib2", "rotated_wind_20x20.grib", "stereopol_HN.grb2"], FLAT
    ),
    "rotLL.grb1": "Relative humidity needs t",
    "icon-cells.nc": "--onto",
    "icon-grid.nc": "no usable forecast",
    "um-hybrid-height.nc": ALONE,
    "um-variable-resolution.nc": ALONE,
}


@pytest.mark.parametrize("name", OUTCOMES)
def test_every_format_is_read_or_refused_with_its_cause(cli, data, tmp_path, name):
    path = data(f"formats/{name}")
    assert {file.name for file in path.parent.iterdir()} == set(OUTCOMES)
    message = cli("estimate", path, "-o", tmp_path / "B.nc", status=2)
    assert OUTCOMES[name] in message and name in message
    if name.endswith((".grib", ".grib2", ".grb1", ".grb2")) and not name.startswith("nam"):
        ours = next(iter(scan(path).forecasts[0].fields.values())).source.read().ravel()
        handles = messages(path)
        theirs = eccodes.codes_get_values(next(handles))
        np.testing.assert_allclose(
            np.sort(ours[~np.isnan(ours)]), np.sort(theirs[theirs != 9999]), rtol=1e-12
        )
