"""How far an analysis should trust a file's maps, and the correlations that go with them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import xarray as xr

from bstats.arrays import Array, ratio
from bstats.covariance.resample import AnyB
from bstats.maps.read import MapSource
from bstats.store import netcdf
from bstats.variables import WIND, describe

GROUP = "leave_out"


@dataclass(frozen=True)
class Trust:
    """The strengths and spectra that go with a file's maps.

    Both mappings are keyed by the variables of the grid; u and v have the same values.
    """

    strengths: dict[str, float]
    wavelengths: Array  # metres, longest first
    reshaping: dict[str, Array]  # at these: the spectrum of errors over the maps, by that of the errors
    gain: float
    normalised: bool = True  # whether B takes those spectra, which it does unless they scored worse

    def correlations(self, b: AnyB) -> AnyB:
        """B with the spectra of errors that were divided by the maps. Variances and balance stay."""
        if not self.normalised:
            return b
        layout, gains = b.layout.physical, np.ones(b.matrices.shape[:2])
        log_k = np.log(np.maximum(b.torus.moment(1), 1e-12))
        for name in [name for name in layout.variables if name in self.reshaping and self.strengths[name]]:
            ratios = np.interp(log_k, np.log(2 * np.pi / self.wavelengths), self.reshaping[name])
            change = ratios[:, None] ** self.strengths[name]
            spectrum = sum(map(b.spectrum, WIND)) if name in WIND else b.spectrum(name)
            gains[:, layout[name]] = np.sqrt(
                change * ratio(np.sum(spectrum, 0), np.sum(change * spectrum, 0), 1.0)
            )
        if (gains == 1).all():
            return b
        return replace(
            b, matrices=b.matrices * gains[:, :, None] * gains[:, None, :], uncut=None, moments=None
        )

    def as_dataset(self) -> xr.Dataset:
        fields = {"gain": netcdf.described((), self.gain, "expected fall of the analysis error", "1")}
        fields["normalised"] = netcdf.described((), int(self.normalised), "1 if B is to be reshaped", "1")
        for name, strength in self.strengths.items():
            meaning = describe(name).meaning
            fields[f"strength_{name}"] = netcdf.described(
                (), strength, f"strength of the map of {meaning}", "1"
            )
            fields[f"reshaping_{name}"] = netcdf.described(
                "wavelength", self.reshaping[name], f"spectrum of {meaning} over its map, by its own", "1"
            )
        return xr.Dataset(
            fields, {"wavelength": netcdf.described("wavelength", self.wavelengths, "wavelength", "m")}
        )

    @classmethod
    def _from(cls, stored: xr.Dataset) -> Self:
        names = [str(key).removeprefix("strength_") for key in stored if str(key).startswith("strength_")]
        strengths = {name: float(stored[f"strength_{name}"]) for name in names}
        reshaping = {name: stored[f"reshaping_{name}"].to_numpy() for name in names}
        return cls(
            strengths,
            stored["wavelength"].to_numpy(),
            reshaping,
            float(stored["gain"]),
            bool(stored["normalised"]),
        )

    @classmethod
    def read(cls, source: MapSource) -> Self | None:
        """The trust that a file records; None if its maps were not tried on members left out."""
        if isinstance(source, xr.DataTree):
            return cls._from(source[GROUP].to_dataset()) if GROUP in source.children else None
        if isinstance(source, xr.Dataset | xr.DataArray) or not netcdf.has_group(source, "maps", GROUP):
            return None
        with netcdf.opened(source, "maps", "maps", GROUP) as stored:
            return cls._from(stored)
