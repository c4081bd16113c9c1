"""Time-lagged ensembles, in every command that takes members."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bstats
import var
from tests.inputs import column, noise, save, used
from tests.models import sigma_b, spread

# Members of one start share most of their error.
T = 270 + noise(3, 1, 2).repeat(2, axis=1).reshape(6, 2, 10, 12) + 0.5 * noise(6, 2, seed=1)
OBS = pd.DataFrame(
    [{"variable": "t", "lat": 41.0, "lon": 5.0, "pressure_hpa": 500, "value": 271.0, "error": 1}]
)


def members(folder, numbers, starts=(0, 0, 1, 1, 2, 2)):
    for n, (number, start) in enumerate(zip(numbers, starts, strict=True)):
        save(folder / f"{n}.grib2", column(T[n], number=number, dataTime=100 * start, forecastTime=6 - start))
    return folder


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    make = tmp_path_factory.mktemp
    return {
        "own numbers": members(make("own"), range(6)),
        "repeated": members(make("repeated"), [0, 1] * 3),
        "one start": members(make("one"), range(6), [0] * 6),
    }


@pytest.mark.parametrize(("kind", "options"), [("own numbers", {}), ("repeated", {"time_lagged": True})])
def test_it_is_one_ensemble_in_every_command(folders, kind, options, tmp_path):
    lagged, plain = folders[kind], folders["one start"]
    b = bstats.estimate(lagged, rim=0, **options)
    np.testing.assert_allclose(sigma_b(b), spread(T), rtol=0.01)
    assert "time-lagged" in bstats.diagnose(b).attrs["methods"]
    maps = bstats.sigmab(lagged, plain=True, **options)
    np.testing.assert_allclose(maps["t"][0], T.std(axis=0, ddof=1), rtol=1e-4)

    found = []
    for name, (folder, own) in {"lagged": (lagged, options), "plain": (plain, {})}.items():
        analysis = tmp_path / f"{name}.nc"
        var.analyse(b, plain / "0.grib2", OBS, analysis, ensemble=folder, localisation=100, **own)
        paths = var.etkf(folder, analysis, OBS, tmp_path / name, **own).paths
        assert len(set(paths)) == 6
        found.append(np.sort([used(path)[0] for path in paths], axis=0))
    np.testing.assert_allclose(*found, atol=1e-3)
    xr.testing.assert_allclose(
        *(xr.load_dataset(tmp_path / f"{name}.nc")["t"] for name in ("lagged", "plain"))
    )


def test_repeated_numbers_keep_their_starts_apart_and_say_so(folders, warnings):
    b = bstats.estimate(folders["repeated"], rim=0)
    within = np.sqrt(np.mean([spread(T[n : n + 2]) ** 2 for n in (0, 2, 4)], axis=0))
    np.testing.assert_allclose(sigma_b(b), within, rtol=0.01)
    assert "--time-lagged" in warnings[0]


def test_nmc_pairs_are_no_ensemble(tmp_path):
    for n in range(6):
        day, long = divmod(n, 2)
        times = {"dataDate": 20240602 + day - long, "forecastTime": 12 + 24 * long}
        save(tmp_path / f"{n}.grib2", column(T[n], **times))
    with pytest.raises(bstats.InputError, match="only one member"):
        bstats.estimate(tmp_path)
    b = bstats.estimate(tmp_path, differences="nmc", rim=0)
    np.testing.assert_allclose(sigma_b(b), spread(T[1::2] - T[::2]) / 2**0.5, rtol=0.01)
