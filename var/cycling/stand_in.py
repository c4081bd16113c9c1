"""A synthetic stand-in for a weather model, to try a cycle with. It is no model of the atmosphere.

Three layers of flow without divergence carry their vorticity and temperature round a periodic square, and
drag on each other. The eddies are chaotic, so errors grow.

    python -m var.cycling.stand_in ANALYSIS FORECAST HOURS
"""

import shutil
import sys
from datetime import datetime
from pathlib import Path

import netCDF4
import numpy as np

from bstats.arrays import Array

POINTS, SPACING = 32, 50e3  # m; the grid's latitudes and longitudes are this far apart at 45°N
HPA, MEAN_T = (300.0, 500.0, 850.0), (230.0, 255.0, 280.0)
SECONDS = 600  # of a time step, at most
DRAG, DIFFUSION = 1 / (4 * 86400), 1 / 21600  # per second: between layers, and of the shortest wave
FIELDS = {"u": ("eastward_wind", "m s-1"), "v": ("northward_wind", "m s-1"), "t": ("air_temperature", "K")}

KX = 2 * np.pi * np.fft.rfftfreq(POINTS, SPACING)
KY = 2 * np.pi * np.fft.fftfreq(POINTS, SPACING)[:, None]
K2, SHORTEST = KX**2 + KY**2, (2 * np.pi / (3 * SPACING)) ** 2  # shorter waves would alias
INVERSE = np.divide(1, K2, out=np.zeros_like(K2), where=K2 > 0)


def wind_of(vorticity: Array) -> Array:
    """u and v on the grid, from the spectrum of vorticity."""
    return np.fft.irfft2([1j * KY * INVERSE * vorticity, -1j * KX * INVERSE * vorticity])


def tendency(spectra: Array) -> Array:
    """The change per second of the spectra of vorticity and temperature."""
    u, v = wind_of(spectra[0])
    carried = u * np.fft.irfft2(1j * KX * spectra) + v * np.fft.irfft2(1j * KY * spectra)
    drag = DRAG * (spectra - spectra.mean(axis=1, keepdims=True)) * (K2 > 0)
    return np.asarray(
        -np.fft.rfft2(carried) * (K2 < SHORTEST) - drag - DIFFUSION * (K2 / SHORTEST) ** 2 * spectra
    )


def advanced(u: Array, v: Array, t: Array, hours: float) -> list[Array]:
    """u, v and t some hours later, by Runge-Kutta steps of the third order."""
    spectra = np.array([1j * KX * np.fft.rfft2(v) - 1j * KY * np.fft.rfft2(u), np.fft.rfft2(t)])
    count = int(np.ceil(3600 * hours / SECONDS))
    step = 3600 * hours / count
    for _ in range(count):
        spectra = spectra + step * tendency(
            spectra + step / 2 * tendency(spectra + step / 3 * tendency(spectra))
        )
    return [*wind_of(spectra[0]), np.fft.irfft2(spectra[1])]


def start(path: Path, valid: datetime) -> None:
    """Write a first state, of random eddies about 500 km across."""
    noise = np.random.default_rng(0).standard_normal((2, 4, POINTS, POINTS))
    eddies = np.fft.rfft2(noise[:, :1] + noise[:, 1:] / 2) * np.exp(-K2 * 80e3**2)
    wind, t = wind_of(eddies[0]), np.fft.irfft2(eddies[1])
    u, v = 8 * wind / wind.std()
    fields = advanced(u, v, np.reshape(MEAN_T, (3, 1, 1)) + 3 * t / t.std(), 24)
    degrees = np.degrees((np.arange(POINTS) - POINTS / 2) * SPACING / 6371e3)
    axes = {
        "time": ("time", f"hours since {valid}", [0.0]),
        "level": ("air_pressure", "hPa", HPA),
        "lat": ("latitude", "degrees_north", 45 + degrees),
        "lon": ("longitude", "degrees_east", degrees * 2**0.5),
    }
    with netCDF4.Dataset(path, "w") as file:
        file.setncatts({"title": "Synthetic stand-in for a model", "synthetic": "true"})
        for name, (standard, unit, values) in axes.items():
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", (name,)).setncatts({"standard_name": standard, "units": unit})
            file[name][:] = values
        for (name, (standard, unit)), values in zip(FIELDS.items(), fields, strict=True):
            file.createVariable(name, "f4", tuple(axes)).setncatts({"standard_name": standard, "units": unit})
            file[name][0] = values


def forecast(analysis: str, output: str, hours: str) -> None:
    """Write the forecast as a copy of the analysis's file, with later fields and a later time."""
    shutil.copyfile(analysis, output)
    with netCDF4.Dataset(output, "a") as file:
        u, v, t = (np.asarray(file[name][0], float) for name in FIELDS)
        for name, values in zip(FIELDS, advanced(u, v, t, float(hours)), strict=True):
            file[name][0] = values
        file["time"][0] += float(hours)


if __name__ == "__main__":
    forecast(*sys.argv[1:])
