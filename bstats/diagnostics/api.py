"""``diagnose``: every diagnostic of a B, as a tree of labelled arrays."""

import numpy as np
import xarray as xr

from bstats.arrays import ratio
from bstats.covariance.model import B
from bstats.diagnostics import spectral
from bstats.estimation.moments import variances
from bstats.io import netcdf
from bstats.io.bfile import as_b
from bstats.io.netcdf import FIELDS, described
from bstats.io.paths import PathLike, check_outputs
from bstats.messages import log


def diagnose(
    b: B | PathLike, output: PathLike | None = None, *, figures: PathLike | None = None
) -> xr.DataTree:
    """A group for each diagnostic and a variable for each field, as in ``result["sigma_b"]["t"]``.

    ``output`` is a NetCDF file to write, and ``figures`` a folder to draw them in.
    """
    check_outputs([output], [b])
    b = as_b(b, with_sums=True)
    groups = {
        "sigma_b": spectral.sigma_b(b),
        "length_scale": spectral.length_scale(b),
        "spectrum": spectral.spectrum(b),
    }
    groups["vertical_correlation"], groups["vertical_correlation_by_scale"] = spectral.vertical_correlation(b)
    groups["cross_covariance"] = spectral.cross_covariance(b)
    groups["explained_variance"], groups["explained_variance_by_scale"] = spectral.explained_variance(b)
    if b.moments is not None:
        groups["sample_sigma"] = _sample_sigma(b)
    attrs = netcdf.header("diagnostics", "Diagnostics of a background-error covariance") | {
        "b": b.name,
        "comment": b.provenance.summary,
        "grid": str(b.grid),
        "levels": str(b.levels),
        "warnings": "\n".join(b.provenance.warnings),
    }
    labelled = {name: _with_coordinates(group, b) for name, group in groups.items()}
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **labelled})
    if output is not None:
        netcdf.write(tree, output)
        log.info("Wrote %s", output)
    if figures is not None:
        from bstats.figures.gallery import draw_all

        draw_all({b.name: tree}, figures)
    return tree


def _sample_sigma(b: B) -> xr.Dataset:
    assert b.moments is not None
    sigma, rows = np.sqrt(variances(b.moments.totals(), b.torus)[0]), b.layout.measured
    what = "standard deviation of {} over the samples' grid points"
    return xr.Dataset(
        {n: spectral.by_level(n, ("level",), sigma[rows[n]], what, FIELDS[n][1]) for n in b.variables}
    )


def _with_coordinates(group: xr.Dataset, b: B) -> xr.Dataset:
    coords = {}
    for prefix in ("", "other_"):
        if (dim := f"{prefix}level") in group.dims:
            coords[dim] = netcdf.level_coordinate(b.levels, dim)
            title = "pressure of the level, for a surface pressure of 1013.25 hPa"
            coords[f"{prefix}pressure"] = described(dim, b.levels.pressure(), title, "Pa")
    if "wavenumber" in group.dims:
        numbers = b.torus.modes.numbers
        coords["wavenumber"] = described(
            "wavenumber", numbers, "total wavenumber, along the longer side", "1"
        )
        wavelength = ratio(2 * np.pi / b.torus.fundamental, numbers, np.inf)
        coords["wavelength"] = described("wavenumber", wavelength, "wavelength", "m")
    if "predictor" in group.dims:
        title = "balanced geopotential, unbalanced divergence, unbalanced temperature and surface pressure"
        coords["predictor"] = described("predictor", list(spectral.PREDICTORS), title, "1")
    return group.assign_coords(coords)
