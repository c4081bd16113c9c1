"""Every diagnostic of a B, as a tree of labelled arrays."""

import numpy as np
import xarray as xr

from bstats import html
from bstats.arrays import ratio
from bstats.diagnostics import spectral
from bstats.diagnostics.sampling import Sampling
from bstats.diagnostics.significance import noise_warnings, tested_balance
from bstats.diagnostics.summary import summary
from bstats.store import netcdf
from bstats.store.b import B
from bstats.store.netcdf import described
from bstats.variables import own_variables


class Diagnostics(xr.DataTree):
    """A DataTree that prints as tables."""

    def __repr__(self) -> str:  # type: ignore[override]
        with own_variables():
            netcdf.declared_in(self.attrs)
            return summary(self) if "sigma_b" in self.children else super().__repr__()

    def _repr_html_(self) -> str:
        return html.element("pre", repr(self)) + str(super()._repr_html_())


def diagnostics_of(b: B, precision: float) -> xr.DataTree:
    """A group for each diagnostic and a variable for each field."""
    groups, warnings = _of_the_model(b), b.provenance.warnings
    wavelength = ratio(2 * np.pi / b.torus.fundamental, b.torus.modes.numbers, np.inf)
    if b.moments is not None:
        sampling = Sampling(b)
        groups |= _of_the_sample(sampling, groups["sigma_b"], groups["length_scale"], precision)
        groups |= tested_balance(b, groups["explained_variance"])
        warnings += sampling.outliers()
        warnings += noise_warnings(
            groups["explained_variance_by_scale"], groups["balance_p_value_by_scale"], wavelength
        )
    if b.cross_spectrum is not None:
        groups["cross_spectrum"] = b.cross_spectrum
    coords = _coordinates(b) | {"wavelength": described("wavenumber", wavelength, "wavelength", "m")}
    labelled = {
        name: _indexed(group.assign_coords({k: c for k, c in coords.items() if c.dims[0] in group.dims}))
        for name, group in groups.items()
    }
    return Diagnostics.from_dict({"/": xr.Dataset(attrs=_attributes(b, warnings)), **labelled})


def _indexed(group: xr.Dataset) -> xr.Dataset:
    """The group with an index of pressure, so that ``sel(pressure_hpa=500, method="nearest")`` works."""
    for name in {"pressure_hpa", "other_pressure_hpa"} & set(group.coords):
        group = group.set_xindex(name)
    return group


def _of_the_model(b: B) -> dict[str, xr.Dataset]:
    groups = {
        "sigma_b": spectral.sigma_b(b),
        "length_scale": spectral.length_scale(b),
        "spectrum": spectral.spectrum(b),
    }
    groups["vertical_correlation"], groups["vertical_correlation_by_scale"] = spectral.vertical_correlation(b)
    groups["cross_covariance"] = spectral.cross_covariance(b)
    groups["explained_variance"], groups["explained_variance_by_scale"] = spectral.explained_variance(b)
    return groups


def _of_the_sample(
    sampling: Sampling, sigma_b: xr.Dataset, length_scale: xr.Dataset, precision: float
) -> dict[str, xr.Dataset]:
    groups = {}
    groups["sigma_b_interval"], groups["length_scale_interval"] = sampling.intervals(sigma_b, length_scale)
    groups["sample_sigma"] = sampling.sigma()
    groups["convergence"] = sampling.convergence()
    groups["needed"] = sampling.needed(precision)
    groups["skewness"], groups["kurtosis"] = sampling.shape()
    return groups


def _attributes(b: B, warnings: list[str]) -> dict[str, str]:
    return netcdf.header("diagnostics", "Diagnostics of a background-error covariance") | {
        "b": b.name,
        "variables": " ".join(b.variables),
        **netcdf.declaring(b.declared),
        "comment": b.provenance.summary,
        "grid": str(b.grid),
        "levels": str(b.levels),
        "warnings": "\n".join(warning.replace("\n", " ") for warning in warnings),
    }


def _coordinates(b: B) -> dict[str, xr.Variable | netcdf.Plain]:
    title = "balanced geopotential, and the unbalanced variables; t_u includes surface pressure"
    coords: dict[str, xr.Variable | netcdf.Plain] = {
        "wavenumber": described(
            "wavenumber", b.torus.modes.numbers, "total wavenumber, along the longer side", "1"
        ),
        "predictor": described("predictor", list(spectral.predictors(b)), title, "1"),
    }
    title = "pressure of the level, for a surface pressure of 1013.25 hPa"
    for prefix in ("", "other_"):
        coords[f"{prefix}level"] = netcdf.level_coordinate(b.levels, f"{prefix}level")
        coords[f"{prefix}pressure"] = described(f"{prefix}level", b.levels.pressure(), title, "Pa")
        coords[f"{prefix}pressure_hpa"] = described(f"{prefix}level", b.levels.pressure() / 100, title, "hPa")
    return coords
