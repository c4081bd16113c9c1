"""Shared by the tests: small inputs, and dense matrices written without the operators."""

import eccodes
import numpy as np
import pandas as pd
import xarray as xr

from bstats.arrays import correlation, diagonal
from bstats.compute.parallel import SERIAL
from bstats.covariance.resample import extended_torus, resampled
from bstats.forecasts.catalogue import scan
from bstats.forecasts.selection.choice import select
from bstats.forecasts.state import State
from bstats.forecasts.state.matching import selection_for
from var.covariance.static import to_state
from var.observations.formats.table import read_table
from var.observations.operator import ObservationOperator
from var.operators.base import Chain
from var.solver.continuation import continued_waves


def messages(path):
    """A handle on each message of a GRIB file, in turn."""
    with path.open("rb") as file:
        while (handle := eccodes.codes_grib_new_from_file(file)) is not None:
            yield handle
            eccodes.codes_release(handle)


def rewritten(source, target, change):
    """A copy of a GRIB file; ``change(handle)`` edits each message, or returns False to drop it."""
    target.parent.mkdir(parents=True, exist_ok=True)
    target.write_bytes(
        b"".join(eccodes.codes_get_message(h) for h in messages(source) if change(h) is not False)
    )
    return target


def grib_fields(path, name=None):
    return {
        tuple(
            eccodes.codes_get(h, key) for key in ("shortName", "typeOfLevel", "level")
        ): eccodes.codes_get_values(h)
        for h in messages(path)
        if name in (None, eccodes.codes_get(h, "shortName"))
    }


def latlon(levels=(500, 850), lat0=40.0, lon0=-4.0, step=0.25, **fields):
    """A CF dataset from arrays over (time, member, level, lat, lon)."""
    times, members, _, ny, nx = next(iter(fields.values())).shape
    coords = {
        "time": pd.date_range("2024-01-01", periods=times, freq="6h"),
        "member": np.arange(members),
        "level": ("level", list(levels), {"units": "hPa"}),
        "lat": ("lat", lat0 + step * np.arange(ny), {"units": "degrees_north"}),
        "lon": ("lon", lon0 + step * np.arange(nx), {"units": "degrees_east"}),
    }
    return xr.Dataset({name: (tuple(coords), values) for name, values in fields.items()}, coords)


def assert_same_b(first, second, tolerance):
    """Every element of every ring, relative to the whole standard deviations of its rows."""
    assert first.layout == second.layout
    sigma = np.sqrt(diagonal(first.matrices).max(axis=0))
    assert (np.abs(first.matrices - second.matrices) <= tolerance * np.outer(sigma, sigma)).all()
    for name in first.layout.measured.variables:
        np.testing.assert_allclose(first.spectrum(name).sum(0), second.spectrum(name).sum(0), rtol=tolerance)


def smallest_eigenvalue(b):
    return np.linalg.eigvalsh(correlation(b.matrices)).min()


def observations(grid, *rows):
    """A table from (variable, column, row, hPa, innovation, error)."""
    table = pd.DataFrame(rows, columns=["variable", "i", "j", "pressure_hpa", "innovation", "error"])
    table["lon"], table["lat"] = grid.lonlat(table.pop("i").to_numpy(float), table.pop("j").to_numpy(float))
    return table


def load(b, inputs):
    catalogue = scan(inputs)
    return State.load(catalogue.forecasts[0], selection_for(b, catalogue), SERIAL)


def dense_b(b, shape=None, shares=None):
    """B between all grid points and rows, as a sum of waves. Each may count with a share."""
    torus, layout, (ny, nx) = b.torus, b.layout, shape or b.grid.shape
    y, x = (axis.ravel() for axis in np.mgrid[:ny, :nx])
    total, count = np.zeros((layout.size, ny * nx, layout.size, ny * nx)), layout.levels
    shares = np.ones(torus.size) if shares is None else shares
    for ring, modes in enumerate(torus.rings):
        for kx, ky, share in zip(torus.kx[modes], torus.ky[modes], shares[modes], strict=True):
            wind = np.eye(layout.size, dtype=complex)
            if ring and layout.has_wind:
                k2 = kx**2 + ky**2
                wind[: 2 * count, : 2 * count] = np.kron(
                    [[-1j * ky, -1j * kx / k2], [1j * kx, -1j * ky / k2]], np.eye(count)
                )
            wave = np.exp(1j * (kx * torus.dx * x + ky * torus.dy * y))
            vertical = share * wind @ b.matrices[ring] @ wind.conj().T / (modes.stop - modes.start)
            total += np.einsum("ab,pq->apbq", vertical, np.outer(wave, wave.conj())).real
    return total.reshape(layout.size * ny * nx, -1)


def kalman(covariance, h, table):
    gain = covariance @ h.T @ np.linalg.inv(h @ covariance @ h.T + np.diag(table["error"] ** 2))
    return gain @ table["innovation"].to_numpy()


def stacked(dataset, b):
    return np.concatenate([dataset[name].values.ravel() for name in b.variables])


def assert_same_increment(found, expected, b, tolerance):
    """Flat states, each row relative to its own largest value."""
    found, expected = (values.reshape(b.layout.size, -1) for values in (found, expected))
    assert np.abs(expected).max() > 0
    assert (np.abs(found - expected) <= tolerance * np.abs(expected).max(axis=1, keepdims=True)).all()


def mixed_observations(grid):
    """Every linear kind of observation, off the points and between the two levels of the tiny ensemble."""
    return observations(
        grid,
        ("t", 2.3, 3.6, 600, 1.0, 0.4),
        ("t", 6, 1, 800, -0.7, 0.3),
        ("u", 4.5, 2.2, 500, 2.0, 0.8),
        ("v", 0.2, 5.9, 700, -1.5, 0.6),
        ("q", 7.7, 4.1, 750, 3e-4, 2e-4),
    )


def dense_h(b, background, table, shape=None):
    """H as a matrix, for a B on the analysis torus."""
    return (
        ObservationOperator(read_table(table), load(b, background), b.layout.physical, shape)
        .jacobian()
        .toarray()
    )


def on_analysis_torus(b, extension=None):
    return resampled(b, extended_torus([b], extension))


def plane(values):
    return xr.DataArray(np.asarray(values, float), dims=("y", "x"), name="mask")


def whole_state(inputs, number=0):
    """One forecast of the inputs, with all its variables."""
    catalogue = scan(inputs)
    catalogue.forecasts = [catalogue.forecasts[number]]
    return State.load(catalogue.forecasts[0], select(catalogue), SERIAL)


def continued(difference, b):
    """A difference (row, y, x) as Jk continues it over B's torus."""
    waves = continued_waves(difference, b, b.torus, SERIAL)
    return Chain(*to_state(b, b.torus.shape, SERIAL)).forward(waves.view(float))
