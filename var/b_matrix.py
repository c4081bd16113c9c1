"""``b_operator``: the covariance of an analysis, as an operator on xarray states."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
from math import prod
from typing import Any

import numpy as np
import scipy.sparse
import xarray as xr
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from bstats import ranges
from bstats.arrays import Array
from bstats.compute.parallel import SERIAL, Threads, lasting_threads, one_blas_thread, threads
from bstats.errors import InputError, listing, require_choice
from bstats.exchange.api import any_b
from bstats.forecasts.catalogue import Inputs, as_list
from bstats.forecasts.state import State
from bstats.formats import handles
from bstats.geometry.wind import rotate
from bstats.paths import PathLike
from bstats.settings import takes
from bstats.store.b import B
from bstats.variables import WIND, all_declared, own_variables
from var.analysis import load_background
from var.covariance.total import Covariance
from var.options import OperatorSettings
from var.problem import WORTH_THREADS

Point = (
    tuple[str, int, int, int] | tuple[str, int, int]
)  # a variable, and its indices (level, y, x) or (y, x)
AT_ONCE = 1_000_000  # values of the diagonal


class BOperator:
    """B = U Uᵀ between all the values of a state. Get one from ``b_operator``.

    A state is a Dataset like an analysis's increment, with wind as the background's file has it. A variable
    that is left out counts as zero. Fields in float32 are worked on in float32, which is quicker.
    """

    def __init__(self, covariance: Covariance, state: State, pool: Threads) -> None:
        self._covariance, self._state, self._pool = covariance, state, pool
        self._layout, self._root = covariance.b.layout.physical, covariance.root
        self._declared = all_declared()
        is_turned = self._layout.has_wind and state.selection.earth_relative(state.forecast)
        self._angle = state.grid.metric.angle if is_turned else None
        self._blank = self._labelled(np.broadcast_to(0.0, self._root.range))

    @property
    def variables(self) -> tuple[str, ...]:
        return self._layout.variables

    @property
    def size(self) -> int:
        """The number of values in a state."""
        return prod(self._root.range)

    @property
    def control_size(self) -> int:
        """The number of values that the square root takes."""
        return self._root.domain[0]

    def __repr__(self) -> str:
        return f"B as an operator on {self.size:,} values of {', '.join(self.variables)}: {self._state.grid}"

    def apply(self, state: xr.Dataset | xr.DataArray) -> xr.Dataset:
        """B times a state; ``B @ state`` is the same."""
        return self.to_state(self._times(self.to_vector(state)))

    __matmul__ = apply

    def sqrt(self, control: ArrayLike) -> xr.Dataset:
        """U times a vector of ``control_size`` values."""
        vector = _floats(control, self.control_size, "The control vector")
        with self._working():
            return self.to_state(self._turned(self._root.forward(vector), -1))

    def sqrt_adjoint(self, state: xr.Dataset | xr.DataArray) -> Array:
        """Uᵀ times a state."""
        with self._working():
            return self._root.adjoint(self._turned(self.to_vector(state), 1))

    def draw(self, members: int = 1, seed: int = 0) -> xr.Dataset:
        """Random errors with the covariance B, along ``member``. They are those that ``perturb`` adds."""
        ranges.check(members=members, seed=seed)
        noise = (np.random.default_rng([seed, n]).standard_normal(self.control_size) for n in range(members))
        draws = xr.concat(
            map(self.sqrt, noise), "member", coords="minimal", compat="override", data_vars="all"
        )
        return draws.assign_coords(member=np.arange(1, members + 1))

    def column(self, point: Point) -> xr.Dataset:
        """The covariance of every value with one, such as ``("t", 12, 40, 30)``."""
        unit = np.zeros(self.size)
        unit[self.index(point)] = 1
        return self.to_state(self._times(unit))

    def block(self, points: Iterable[Point], others: Iterable[Point] | None = None) -> Array:
        """The dense matrix of covariances between some points and ``others``, or among themselves."""
        first = np.array([self.index(point) for point in points], int)
        second = first if others is None else np.array([self.index(point) for point in others], int)
        if not (first.size and second.size):
            return np.zeros((first.size, second.size))
        rows, columns = self._picking(first), self._picking(second)
        seen = np.union1d(rows.indices, columns.indices)
        rows, columns = rows[:, seen], columns[:, seen]
        with self._working():
            root = self._covariance.root_at(seen)
            return np.transpose(
                [rows @ root.square(columns[[n]].toarray()[0])[0] for n in range(second.size)]
            )

    def diagonal(self) -> xr.Dataset:
        """The variance of every value. With maps of the control variables, it is estimated from draws."""
        variances = []
        with self._working():
            for start in range(0, self.size, AT_ONCE):
                h = self._picking(np.arange(start, min(start + AT_ONCE, self.size)))
                variances.append(self._covariance.observed_variance(h, np.unique(h.indices)))
        result = self.to_state(np.concatenate(variances))
        for field in result.data_vars.values():
            field.attrs.update(long_name=f"variance of the {field.long_name}", units=f"({field.units})2")
        return result

    def as_linear_operator(self) -> LinearOperator:
        """B for scipy's solvers, on the vectors of ``to_vector``."""
        return LinearOperator((self.size, self.size), self._times, self._times, dtype=float)

    def index(self, point: Point) -> int:
        """The place of a point in the vectors of ``to_vector``. Negative indices count from the end."""
        name, *indices = point
        require_choice("variable", name, self.variables)
        field = self._blank[name]
        if len(indices) != field.ndim or not all(
            -n <= i < n for i, n in zip(indices, field.shape, strict=True)
        ):
            raise InputError(f"{point} is no point of {name}, which has the sizes {dict(field.sizes)}.")
        within = np.ravel_multi_index(tuple(indices), field.shape, mode="wrap")
        return int(self._layout[name].start * prod(self._root.range[1:]) + within)

    def to_vector(self, state: xr.Dataset | xr.DataArray) -> Array:
        """A state as one flat array: variable after variable, each over (level, y, x)."""
        fields = {str(state.name): state} if isinstance(state, xr.DataArray) else dict(state.data_vars)
        if not (known := [name for name in self.variables if name in fields]):
            raise InputError(f"The state has {listing(fields)}, and none of B's {listing(self.variables)}.")
        vector = np.zeros(self._root.range, np.result_type(np.float32, *(fields[n].dtype for n in known)))
        for name in known:
            vector[self._layout[name]] = self._values(name, fields[name])
        return vector.ravel()

    def to_state(self, vector: ArrayLike) -> xr.Dataset:
        """The inverse of ``to_vector``."""
        rows = _floats(vector, self.size, "The vector").reshape(self._root.range)
        return self._blank.copy(
            data={n: rows[self._layout[str(n)]].reshape(x.shape) for n, x in self._blank.items()}
        )

    def zeros(self) -> xr.Dataset:
        """A state of zeros, to be filled in."""
        return self.to_state(np.zeros(self.size))

    def _labelled(self, rows: Array) -> xr.Dataset:
        fields = {name: rows[self._layout[name]] for name in self.variables}
        return self._state.to_dataset(fields, "error of {}", "Background errors", "increment")

    def _values(self, name: str, field: xr.DataArray) -> Array:
        """A field's values in B's order, if it lies on B's grid and levels."""
        like = self._blank[name]
        if dict(field.sizes) != dict(like.sizes):
            raise InputError(f"{name} has the sizes {dict(field.sizes)}, and B needs {dict(like.sizes)}.")
        for dim in (dim for dim in like.dims if dim in field.coords):
            if not np.allclose(field[dim], like[dim], atol=0.1 * np.abs(np.diff(like[dim])).min(initial=1)):
                raise InputError(
                    f"{name} has other values of {dim} than B, or another order. Start from zeros()."
                )
        if not np.isfinite(values := field.transpose(*like.dims).values).all():
            raise InputError(f"{name} has missing values. Fill them, as with fillna(0).")
        return values

    @contextmanager
    def _working(self) -> Iterator[None]:
        with own_variables(self._declared), one_blas_thread() if self._pool.count > 1 else nullcontext():
            yield

    def _times(self, vector: Array) -> Array:
        with self._working():
            along_grid = self._turned(_floats(vector, self.size, "The vector"), 1)
            return self._turned(self._root.square(along_grid)[0], -1).ravel()

    def _turned(self, vector: Array, sign: int) -> Array:
        """The rows (row, y, x), with wind turned from the file's axes to the grid's (1), or back (-1)."""
        rows = vector.reshape(self._root.range)
        if self._angle is not None:
            rows, (u, v) = rows.copy(), (self._layout[name] for name in WIND)
            rows[u], rows[v] = rotate(rows[u], rows[v], sign * self._angle)
        return rows

    def _picking(self, indices: Array) -> scipy.sparse.csr_array:
        """The matrix from a state along the grid's axes to some values in the file's."""
        count, shape = np.arange(indices.size), (indices.size, self.size)
        if self._angle is None:
            return scipy.sparse.csr_array((np.ones(indices.size), (count, indices)), shape)
        component = self._layout.levels * self._angle.size
        is_wind, is_u = indices < 2 * component, indices < component
        angle = np.where(is_wind, self._angle.ravel()[indices % self._angle.size], 0)
        other, weight = indices + np.where(is_u, component, -component), np.where(is_u, -1, 1) * np.sin(angle)
        entries = np.r_[count, count[is_wind]], np.r_[indices, other[is_wind]]
        return scipy.sparse.csr_array((np.r_[np.cos(angle), weight[is_wind]], entries), shape)


def _floats(values: ArrayLike, size: int, what: str) -> Array:
    array = np.ravel(values)
    if array.size != size:
        raise InputError(f"{what} has {array.size} values, and B needs {size}.")
    return array.astype(np.result_type(array, np.float32), copy=False)


@takes(OperatorSettings)
@handles.closing_files()
@own_variables()
def b_operator(b: B | PathLike, background: Inputs, **options: Any) -> BOperator:
    """The covariance that ``analyse`` would use with this background and these options, as an operator."""
    settings, background = OperatorSettings.of(options), as_list(background)
    b = any_b(b, background)
    with threads(settings.machine.workers) as reading:
        state, neighbours = load_background(b, background, settings.background, reading)
        pool = lasting_threads() if state.values.size > WORTH_THREADS else SERIAL
        return BOperator(Covariance.of(b, state, neighbours, settings.covariance, pool), state, pool)
