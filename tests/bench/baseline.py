"""The short script that a user would write: sigma_b, spectra and vertical covariances, with no balance."""

import sys

import numpy as np
import xarray as xr

options = {"engine": "cfgrib", "filter_by_keys": {"typeOfLevel": "hybrid"}, "indexpath": ""}
ensemble = xr.concat([xr.open_dataset(path, **options) for path in sys.argv[1:]], "number")
for name in "uvtq":
    deviations = (ensemble[name] - ensemble[name].mean("number")).values
    count, levels, ny, nx = deviations.shape
    coefficients = np.fft.rfft2(deviations, norm="forward")
    ring = np.rint(max(nx, ny) * np.hypot(np.fft.fftfreq(ny)[:, None], np.fft.rfftfreq(nx))).astype(int)
    blocks = (
        coefficients[:, :, ring == k].swapaxes(0, 1).reshape(levels, -1) for k in range(max(nx, ny) // 2)
    )
    covariance = np.array([2 * (block @ block.conj().T).real / (count - 1) for block in blocks])
    print(name, np.sqrt(np.diag(covariance.sum(axis=0)))[::10])
