"""etkf and verify read the grids that estimate does."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import var
from tests.inputs import T, cf, write

ONTO, REGION = "42,4.25,40.25,6.5,0.25", "42,4.25,40.25,6.5"
OBS = pd.DataFrame(
    [{"variable": "t", "lat": 41.0, "lon": 5.0, "pressure_hpa": 500, "value": 271.0, "error": 1}]
)
REGULAR = cf(t=(T, {})).assign_coords(member=range(4), time=np.datetime64("2024-06-01T06", "s"))
MESH = REGULAR.stack(cell=("lat", "lon")).reset_index("cell")


@pytest.mark.parametrize(("dataset", "area"), [(MESH, {"onto": ONTO}), (REGULAR, {"region": REGION})])
def test_the_etkf_changes_the_area_and_keeps_the_rest(dataset, area, tmp_path):
    members = write(dataset, tmp_path / "members.nc")
    paths = var.etkf(members, dataset.isel(member=0), OBS, tmp_path / "out", native=True, **area).paths
    found = np.array([xr.load_dataset(path)["t"].values.reshape(T.shape[1:]) for path in paths])

    x = T - T.mean(axis=0)
    y = x[:, 0, 4, 4] / 3**0.5
    values, vectors = np.linalg.eigh(np.eye(4) + np.outer(y, y))
    expected = T.copy()
    inside = np.s_[..., 1:9, 1:11]
    expected[inside] = (T[0] + np.tensordot(vectors / values**0.5 @ vectors.T, x, 1))[inside]
    np.testing.assert_allclose(found, expected, atol=0.02)


def test_verify_on_a_mesh():
    scores = var.verify({"run": MESH.isel(member=0)}, reference=MESH.isel(member=1), onto=ONTO)
    expected = np.sqrt(((T[0] - T[1])[:, 1:9, 1:11] ** 2).mean(axis=(1, 2)))
    np.testing.assert_allclose(
        scores.query("lead_h == 'all'").sort_values("pressure_hpa")["rmse"], expected, rtol=0.01
    )
