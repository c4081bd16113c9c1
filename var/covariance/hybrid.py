"""The ensemble's covariance, localised: its square root, and its variance at observations."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import product
from math import prod

import numpy as np

from bstats.arrays import Array
from bstats.compute.limits import free_memory
from bstats.compute.parallel import Threads
from bstats.errors import InputError, listing
from bstats.forecasts.catalogue import grouped
from bstats.forecasts.selection import Unit
from bstats.forecasts.state import State
from bstats.forecasts.state.planes import Plane, read_plane
from bstats.geometry.extension import mirrored
from bstats.messages import log
from bstats.sampling.job import Rows
from bstats.variables import WIND, is_surface
from var.covariance.bands import shifted, split_scales, variance_keeper
from var.covariance.localisation import Localisation
from var.covariance.members import Members
from var.covariance.parts import Matrix, Part
from var.covariance.roots import LOST_VARIANCE, band_overlap, fourier_bases, vertical_modes
from var.operators.base import Chain, Operator, SideBySide, Sum
from var.operators.ensemble import AlongY, PointProduct, strips_of
from var.operators.ensemble_fields import Copies, FieldProduct, Level
from var.operators.sparse import on_points

KEPT_SHARE = 0.6  # of the free memory, that whole fields of the perturbations may take


def _positions(count: int, size: int, step: float) -> Array:
    """The positions of the points along a side of the plane.

    The far half of an extension zone lies before the first point.
    """
    index = np.arange(size)
    return np.where(index < (count + size) / 2, index, index - size) * step


class EnsembleCovariance:
    """The ensemble's term of HIRLAM's increment, dx(t) = Σ_k alpha_k ∘ x'_k(t) / sqrt(N - 1).

    Each field alpha_k has the localisation as its covariance.

    ``times`` are the members at each time. The increment is (time and row, y, x) on the plane ``shape``.
    While only observations are fitted, the perturbations are held at the observed points alone.
    """

    def __init__(
        self,
        times: Sequence[Members],
        state: State,
        localisation: Localisation,
        alpha_variance: Mapping[str, Plane],
        pool: Threads,
        shape: tuple[int, int],
        *,
        lost_variance: float = LOST_VARIANCE,
        as_localised: Callable[[Rows], Rows] = dict,
    ) -> None:
        """Prepare the members' covariance.

        ``as_localised`` turns one level's perturbations into the fields that alpha multiplies.
        """
        self._as_localised = as_localised
        self._times, self._layout, self._shape, self._pool = times, times[0].layout, shape, pool
        self._wavelengths, self._spacing = localisation.wavelengths, state.grid.spacing
        self._dtype = np.float32 if state.large else np.float64
        self._units = list(product(range(len(times)), times[0].selection.units))
        self._gathered: tuple[Array, Array] | None = None

        modes = vertical_modes(self._layout.log_pressures(state.levels), localisation.depth)
        self._modes = np.tile(modes, (len(times), 1))
        y, x = (
            fourier_bases(_positions(count, size, step), localisation.lengths, step, lost_variance)
            for count, size, step in zip(state.grid.shape, shape, self._spacing[::-1], strict=True)
        )
        self._bases = list(zip(y, x, strict=True))
        self._control = y[-1].shape[1], modes.shape[1], len(times[0].forecasts), x[-1].shape[1]
        shares, steps = map(np.array, zip(*localisation.copies(self._spacing), strict=True))
        sizes, deviations = (
            np.sqrt(shares / (self._control[2] - 1)),
            _alpha_deviations(times[0], state, shape, alpha_variance),
        )
        self._copies = Copies(sizes, steps, band_overlap(y, x), deviations)

    def part(self, iterated: bool) -> Part:
        """The covariance as a part. If its root is ``iterated``, as for Jk, fields are kept if they fit."""
        levels, is_kept = [], iterated and self._fits_in_memory()
        for units in grouped(self._units, _time_and_level).values():
            row, fields = min(self._rows(*units[0]).values()), partial(self._fields, units)
            levels.append(Level(self._modes[row], _Kept(fields) if is_kept else fields))
        root = FieldProduct(self._bases, levels, self._copies, self._control, len(self._modes), self._pool)
        return Part(root, self._at, self._variance)

    def _fits_in_memory(self) -> bool:
        """Whether the perturbations can be kept as whole fields, in all their bands."""
        fields = len(self._bases) * self._control[2] * len(self._modes)
        needed, free = fields * prod(self._shape) * np.dtype(self._dtype).itemsize, free_memory()
        if needed > KEPT_SHARE * free:
            log.warning(
                "The ensemble's whole fields would take %.1f GiB of the %.1f that are free, so they are made "
                "again in every iteration. That is slow: one --localisation needs the least.",
                needed / 2**30,
                free / 2**30,
            )
        return needed <= KEPT_SHARE * free

    def _rows(self, time: int, unit: Unit) -> dict[str, int]:
        name, level = unit
        names = (name,) if name in self._layout else WIND
        return {name: time * self._layout.size + self._layout[name].start + level for name in names}

    def _split(self, time: int, unit: Unit) -> dict[int, Array]:
        """Each row's perturbations, as (band, member, y, x)."""
        rows, fields = self._rows(time, unit), self._as_localised(self._times[time].deviations(unit))
        return {
            rows[name]: split_scales(
                deviations.astype(self._dtype, copy=False), self._wavelengths, self._spacing
            )
            for name, deviations in fields.items()
        }

    def _taken(self, bands: Array, copy: int, j: Array, i: Array) -> Array:
        """The perturbations that alpha multiplies at the points (j, i), as (band, member, point)."""
        sizes, steps, overlap, deviations = self._copies
        taken = shifted(bands, steps[copy], j, i)
        taken *= sizes[copy] * variance_keeper(taken, overlap)
        for member, deviation in deviations.items():
            taken[:, member] *= deviation[j, i]
        return taken

    def _fields(self, units: list[tuple[int, Unit]]) -> dict[int, Array]:
        """The perturbations of some rows on the whole plane."""
        return {
            row: bands
            if bands.shape[-2:] == self._shape
            else np.ascontiguousarray(mirrored(bands, self._shape))
            for task in units
            for row, bands in self._split(*task).items()
        }

    def _at_points(self, points: Array) -> Array:
        """The perturbations (copy, band, point, member) at sorted points of the domain.

        Other rows are not read.
        """
        if self._gathered is not None and self._gathered[0] is points:
            return self._gathered[1]
        rows, j, i = np.unravel_index(points, (len(self._modes), *self._shape))
        starts = rows.searchsorted(np.arange(len(self._modes) + 1))
        result = np.empty(
            (len(self._copies.sizes), len(self._bases), points.size, self._control[2]), self._dtype
        )

        def gather(task: tuple[int, Unit]) -> None:
            if not any(starts[row] < starts[row + 1] for row in self._rows(*task).values()):
                return
            for row, bands in self._split(*task).items():
                own = slice(starts[row], starts[row + 1])
                for copy, values in enumerate(result):
                    values[:, own] = self._taken(bands, copy, j[own], i[own]).mT

        self._pool.map(gather, self._units)
        self._gathered = points, result
        return result

    def _at(self, points: Array) -> Operator:
        rows, j, i = np.unravel_index(points, (len(self._modes), *self._shape))
        strips = strips_of(j, i, self._modes.astype(self._dtype)[rows], (*self._shape, *self._control[1:3]))

        def band(bases: tuple[Array, Array], perturbations: Array) -> Operator:
            lines = AlongY(bases[0], bases[1].shape[1], self._control, self._pool)
            return Chain(lines, PointProduct(bases[1], strips, perturbations, lines.range, self._pool))

        return SideBySide([Sum(*map(band, self._bases, copy)) for copy in self._at_points(points)])

    def _variance(self, h: Matrix, points: Array) -> Array:
        """The diagonal of H B Hᵀ, with alpha taken to be the same at the four corners of a cell."""
        h, perturbations = on_points(h, points), self._at_points(points)
        rows = (points // (self._shape[0] * self._shape[1]))[h.indices]

        def of_mode(mode: Array) -> Array:
            weights = Matrix(((h.data * mode[rows]).astype(self._dtype), h.indices, h.indptr), h.shape)
            variance = np.zeros(h.shape[0])
            for copy in perturbations:
                seen = np.stack([weights @ band for band in copy])
                mixed = np.tensordot(self._copies.overlap.astype(self._dtype), seen, 1)
                variance += np.vecdot(mixed, seen).sum(axis=0)
            return variance

        return np.sum(self._pool.map(of_mode, list(self._modes.T)), axis=0)


def _time_and_level(task: tuple[int, Unit]) -> tuple[int, int | None]:
    time, (name, level) = task
    return time, None if is_surface(name) else level


class _Kept:
    """A level's perturbations, made when they are first asked for. It can be sent to a dask worker."""

    def __init__(self, fields: Callable[[], dict[int, Array]]) -> None:
        self._fields = fields
        self._made: dict[int, Array] = {}

    def __call__(self) -> dict[int, Array]:
        self._made = self._made or self._fields()
        return self._made


def _alpha_deviations(
    members: Members, state: State, shape: tuple[int, int], variances: Mapping[str, Plane]
) -> dict[int, Array]:
    """alpha's local standard deviation (y, x), by the place of each member that is given one."""
    labels = [str(forecast.member).removeprefix("file ") for forecast in members.forecasts]
    deviations = {}
    for member, source in variances.items():
        if str(member) not in labels:
            raise InputError(
                f"--alpha-variance: there is no member {member}. Choose from: {listing(labels, 30)}."
            )
        variance = mirrored(read_plane(source, state.grid, most=1e6), shape)
        deviations[labels.index(str(member))] = np.sqrt(variance)
    return deviations
