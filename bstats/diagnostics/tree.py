"""Every diagnostic of a B, as a tree of labelled arrays."""

import numpy as np
import xarray as xr

from bstats import html
from bstats.arrays import Array, ratio
from bstats.compute.parallel import Threads, threads
from bstats.diagnostics import spectral
from bstats.diagnostics.bracket import Bracket, has_bracket
from bstats.diagnostics.contrasts import Contrast, contrasts, in_words
from bstats.diagnostics.counted import Counted, has_counts
from bstats.diagnostics.intervals import explained_intervals, width_warnings
from bstats.diagnostics.methods import methods
from bstats.diagnostics.sampling import Sampling
from bstats.diagnostics.significance import noise_warnings, tested_balance
from bstats.diagnostics.summary import summary
from bstats.estimation.covariance import Frame, from_sums
from bstats.messages import quietly
from bstats.store import netcdf
from bstats.store.b import B
from bstats.store.netcdf import described
from bstats.variables import own_variables

Groups = dict[str, xr.Dataset]
Coordinates = dict[str, xr.Variable | netcdf.Plain]

COUNTED = ("spectrum", "vertical_correlation", "vertical_correlation_by_scale", "cross_covariance")
CONTROLLED = (
    "sigma_b",
    "length_scale",
    "spectrum",
    "vertical_correlation",
    "cross_covariance",
    "explained_variance",
    "explained_variance_total",
    "explained_variance_by_scale",
    "explained_variance_by_scale_total",
)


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
    with threads() as pool:
        groups, warnings = _published(b, pool), b.provenance.warnings
        dates, found = None, None
        if b.moments is not None:
            sampling = Sampling(b)
            groups |= _of_the_sample(sampling, groups["sigma_b"], groups["length_scale"], precision)
            groups |= tested_balance(b, groups["explained_variance"])
            warnings += [*sampling.outliers(), *sampling.close_dates()]
            shares, p_values = groups["explained_variance_by_scale"], groups["balance_p_value_by_scale"]
            warnings += noise_warnings(shares, p_values, _wavelengths(b))
            dates = sampling.independent_units if sampling.unit == "date" else None
        if has_bracket(b):
            groups |= explained_intervals(b, bracket := Bracket.of(b, pool))
            warnings += width_warnings(groups["explained_variance_total_interval"])
            if has_counts(b):
                groups["explained_variance_corrected"] = groups["explained_variance_left_out"]
            del groups["explained_variance_left_out"]
            if b.control is not None:
                of_control, found = _of_the_control(b, bracket, pool)
                groups |= of_control
    if b.cross_spectrum is not None:
        groups["cross_spectrum"] = b.cross_spectrum
    attrs = _attributes(b, warnings) | {"methods": methods(b, dates, has_counts(b))}
    if b.setup.class_name is not None:
        attrs["control"] = in_words(b.setup.class_name, found)
    return _tree(groups, _coordinates(b), attrs)


def _tree(groups: Groups, coords: Coordinates, attrs: dict[str, str]) -> xr.DataTree:
    labelled = {
        name: _indexed(group.assign_coords({k: c for k, c in coords.items() if c.dims[0] in group.dims}))
        for name, group in groups.items()
    }
    return Diagnostics.from_dict({"/": xr.Dataset(attrs=attrs), **labelled})


def _wavelengths(b: B) -> Array:
    return ratio(2 * np.pi / b.torus.fundamental, b.torus.modes.numbers, np.inf)


def _published(b: B, pool: Threads) -> Groups:
    """B's diagnostics. Where the sample's own can take their place, B's are kept under a longer name."""
    groups = _of_the_model(b)
    if has_counts(b):
        counted = Counted(b, pool)
        for name in COUNTED:
            groups[f"{name}_of_b"], groups[name] = groups[name], getattr(counted, name)(groups[name])
        if b.setup.class_name is not None:
            groups["sigma_b_all_columns"] = counted.sigma()
    return groups


def _of_the_control(b: B, bracket: Bracket, pool: Threads) -> tuple[Groups, list[Contrast]]:
    """The diagnostics of a class's control, which is estimated as the class was, and the contrasts."""
    assert b.control is not None
    with quietly():
        control = from_sums(
            b.control, Frame(b.grid, b.levels, b.layout, b.torus), b.setup, b.provenance, pool
        )
    groups, its_bracket = _published(control, pool), Bracket.of(control, pool)
    groups |= explained_intervals(control, its_bracket)
    kept = {f"{name}_control": groups[name] for name in CONTROLLED}
    kept["explained_variance_control_interval"] = groups["explained_variance_interval"]
    intervals = Sampling(control).intervals(groups["sigma_b"], groups["length_scale"])
    kept["sigma_b_control_interval"], kept["length_scale_control_interval"] = intervals
    return kept, contrasts(b, control, (bracket, its_bracket))


def _indexed(group: xr.Dataset) -> xr.Dataset:
    """The group with an index of pressure, so that ``sel(pressure_hpa=500, method="nearest")`` works."""
    for name in {"pressure_hpa", "other_pressure_hpa"} & set(group.coords):
        group = group.set_xindex(name)
    return group


def _of_the_model(b: B) -> Groups:
    groups = {
        "sigma_b": spectral.sigma_b(b),
        "length_scale": spectral.length_scale(b),
        "spectrum": spectral.spectrum(b),
    }
    groups["vertical_correlation"], groups["vertical_correlation_by_scale"] = spectral.vertical_correlation(b)
    groups["cross_covariance"] = spectral.cross_covariance(b)
    groups["explained_variance"], groups["explained_variance_by_scale"] = spectral.explained_variance(b)
    for name in ("explained_variance", "explained_variance_by_scale"):
        groups[f"{name}_total"] = spectral.total_share(groups[name])
    return groups


def _of_the_sample(
    sampling: Sampling, sigma_b: xr.Dataset, length_scale: xr.Dataset, precision: float
) -> Groups:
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


def _coordinates(b: B) -> Coordinates:
    title = "balanced geopotential, and the unbalanced variables; t_u includes surface pressure"
    coords: Coordinates = {
        "wavenumber": described(
            "wavenumber", b.torus.modes.numbers, "total wavenumber, along the longer side", "1"
        ),
        "wavelength": described("wavenumber", _wavelengths(b), "wavelength", "m"),
        "bound": described("bound", ["lower", "upper"], "end of the interval", "1"),
        "predictor": described("predictor", list(spectral.predictors(b)), title, "1"),
    }
    title = "pressure of the level, for a surface pressure of 1013.25 hPa"
    for prefix in ("", "other_"):
        coords[f"{prefix}level"] = netcdf.level_coordinate(b.levels, f"{prefix}level")
        coords[f"{prefix}pressure"] = described(f"{prefix}level", b.levels.pressure(), title, "Pa")
        coords[f"{prefix}pressure_hpa"] = described(f"{prefix}level", b.levels.pressure() / 100, title, "hPa")
    return coords
