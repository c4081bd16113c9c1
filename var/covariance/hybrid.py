"""The ensemble's covariance, localised: its square root, and its variance at observations."""

from collections.abc import Mapping, Sequence
from functools import cache, partial
from itertools import product

import numpy as np

from bstats.arrays import Array
from bstats.compute.parallel import Threads
from bstats.errors import InputError, listing
from bstats.forecasts.planes import Plane, read_plane
from bstats.forecasts.selection import Unit
from bstats.forecasts.state import State
from bstats.geometry.extension import mirrored
from bstats.variables import WIND
from var.covariance.bands import keep_variance, shifted, split_scales
from var.covariance.localisation import Localisation, log_pressures
from var.covariance.members import Members
from var.covariance.parts import Matrix, Part
from var.operators.base import Chain, Operator
from var.operators.ensemble import Alpha, FieldProduct, PointProduct, fourier_bases, vertical_modes
from var.operators.sparse import on_points


def _positions(count: int, size: int, step: float) -> Array:
    """Along a side of the plane. The far half of an extension zone lies before the first point."""
    index = np.arange(size)
    return np.where(index < (count + size) / 2, index, index - size) * step


class EnsembleCovariance:
    """dx(t) = Σ_k alpha_k ∘ x'_k(t) / sqrt(N - 1), where each alpha_k has the localisation as its covariance.

    ``times`` are the members at each time. The increment is (time and row, y, x) on the plane ``shape``.
    While only observations are fitted, the perturbations are held at the observed points alone.
    """

    def __init__(
        self,
        times: Sequence[Members],
        state: State,
        shape: tuple[int, int],
        localisation: Localisation,
        alpha_variance: Mapping[str, Plane],
        pool: Threads,
    ) -> None:
        self._times, self._layout, self._shape, self._pool = times, times[0].layout, shape, pool
        self._wavelengths, self._spacing = localisation.wavelengths, state.grid.spacing
        self._dtype = np.float32 if state.large else np.float64
        self._deviations = _alpha_deviations(times[0], state, shape, alpha_variance).astype(self._dtype)
        self._units = list(product(range(len(times)), times[0].selection.units))
        self._copies = localisation.copies(self._spacing)
        self._gathered: tuple[Array, Array] | None = None

        modes = vertical_modes(log_pressures(self._layout, state.levels), localisation.depth)
        self._modes = np.tile(modes, (len(times), 1))
        y, x = (
            fourier_bases(_positions(count, size, step), localisation.lengths, step)
            for count, size, step in zip(state.grid.shape, shape, self._spacing[::-1], strict=True)
        )
        self._alpha = Alpha(y, x, modes.shape[1], len(times[0].forecasts), pool)
        self._overlap = self._alpha.overlap
        self._bands = cache(self._split) if times[0].kept and localisation.shift else self._split

    def parts(self, share: float, iterated: bool) -> list[Part]:
        """One for each copy of the members. If whole roots are ``iterated``, as for Jk, fields are kept."""
        fields, parts = cache(self._fields) if iterated else self._fields, []
        for copy, (own_share, _) in enumerate(self._copies):
            sources = [partial(fields, copy, time, unit) for time, unit in self._units]
            root = Chain(self._alpha, FieldProduct(sources, self._modes, self._alpha.range, self._pool))
            part = Part(root, partial(self._at, copy), partial(self._variance, copy))
            parts.append(part.weighted(np.sqrt([[share * own_share]])))
        return parts

    def _rows(self, time: int, unit: Unit) -> dict[str, int]:
        name, level = unit
        names = (name,) if name in self._layout else WIND
        return {name: time * self._layout.size + self._layout[name].start + level for name in names}

    def _split(self, time: int, unit: Unit) -> dict[int, Array]:
        """Each row's perturbations over sqrt(N - 1), as (band, member, y, x)."""
        members, bands = self._times[time], {}
        for name, deviations in members.deviations(unit).items():
            scaled = np.multiply(deviations, (len(deviations) - 1) ** -0.5, dtype=self._dtype)
            bands[self._rows(time, unit)[name]] = split_scales(scaled, self._wavelengths, self._spacing)
        return bands

    def _taken(self, bands: Array, copy: int, j: Array, i: Array) -> Array:
        """The perturbations that alpha multiplies at the points (j, i), as (band, *points, member)."""
        taken = shifted(bands, self._copies[copy][1], j, i)
        keep_variance(taken, self._overlap, members=-1)
        taken *= self._deviations[j, i]
        return taken

    def _fields(self, copy: int, time: int, unit: Unit) -> dict[int, Array]:
        """Each row's on the whole plane."""
        fields, (j, i) = {}, np.indices(self._shape, sparse=True)
        for row, bands in self._bands(time, unit).items():
            whole = bands if bands.shape[-2:] == self._shape else mirrored(bands, self._shape)
            fields[row] = self._taken(whole, copy, j, i)
        return fields

    def _at_points(self, points: Array) -> Array:
        """At sorted points of the domain, (copy, band, point, member). Other rows are not read."""
        if self._gathered is not None and self._gathered[0] is points:
            return self._gathered[1]
        rows, j, i = np.unravel_index(points, (len(self._modes), *self._shape))
        starts = rows.searchsorted(np.arange(len(self._modes) + 1))
        result = np.empty(
            (len(self._copies), len(self._overlap), points.size, self._alpha.range[-1]), self._dtype
        )

        def gather(task: tuple[int, Unit]) -> None:
            if not any(starts[row] < starts[row + 1] for row in self._rows(*task).values()):
                return
            for row, bands in self._bands(*task).items():
                own = slice(starts[row], starts[row + 1])
                for copy, values in enumerate(result):
                    values[:, own] = self._taken(bands, copy, j[own], i[own])

        self._pool.map(gather, self._units)
        self._gathered = points, result
        return result

    def _at(self, copy: int, points: Array) -> Operator:
        rows, places = np.divmod(points, self._shape[0] * self._shape[1])
        alpha, perturbations = self._alpha, self._at_points(points)[copy]
        return Chain(alpha, PointProduct(perturbations, places, self._modes[rows], alpha.range, self._pool))

    def _variance(self, copy: int, h: Matrix, points: Array) -> Array:
        """Exact, but that alpha is taken to be the same at the four corners of a cell."""
        h, perturbations = on_points(h, points), self._at_points(points)[copy]
        modes, variance = self._modes[points // (self._shape[0] * self._shape[1])], np.zeros(h.shape[0])
        for mode in modes.T:
            weights = Matrix(((h.data * mode[h.indices]).astype(self._dtype), h.indices, h.indptr), h.shape)
            seen = np.stack([weights @ band for band in perturbations])
            variance += (np.tensordot(self._overlap, seen, 1) * seen).sum(axis=(0, 2))
        return variance


def _alpha_deviations(
    members: Members, state: State, shape: tuple[int, int], variances: Mapping[str, Plane]
) -> Array:
    """(y, x, member): alpha's local standard deviation."""
    labels = [str(forecast.member).removeprefix("file ") for forecast in members.forecasts]
    deviations = np.ones((*shape, len(labels)))
    for member, source in variances.items():
        if str(member) not in labels:
            raise InputError(
                f"--alpha-variance: there is no member {member}. Choose from: {listing(labels, 30)}."
            )
        variance = mirrored(read_plane(source, state.grid, most=1e6), shape)
        deviations[..., labels.index(str(member))] = np.sqrt(variance)
    return deviations
