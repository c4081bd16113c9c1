"""Reading CF NetCDF files, Zarr stores and xarray datasets."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bstats.arrays import Array
from bstats.errors import InputError
from bstats.formats import products, units, wind
from bstats.formats.cf import cells, edges, identity, vertical
from bstats.formats.cf.axes import Axes, axes_of, could_be_members, with_members
from bstats.formats.cf.grid import Plane, horizontal_dims, plane_of
from bstats.formats.cf.level_names import levels_in_names
from bstats.formats.cf.vertical import Vertical
from bstats.formats.fields import CELL_POSITIONS, LEVEL_TYPES, PRESSURE, SURFACE, Field, Kind
from bstats.formats.handles import Store, read_slice
from bstats.formats.names import Name, known_names, own_unit
from bstats.geometry.grid import Grid
from bstats.geometry.levels import HEIGHT
from bstats.lazy import xr
from bstats.messages import log
from bstats.variables import STATE, TABLE, WIND, can_be_state, is_surface, state_name

MOST_FIELDS = 20_000_000
_ALSO_COORDINATES = (PRESSURE, "orog")  # fields that files may list as those

_AXES_UNKNOWN = (
    "the wind lies along a grid that is of no known projection. If it is eastward and northward, say so with "
    "'bstats --wind earth'; or leave it out with --variables."
)


@dataclass(frozen=True, slots=True, eq=False)
class CfVariable:
    path: str
    name: str
    dims: tuple[str, ...]
    plane: Plane
    scale: float
    offset: float
    dataset: xr.Dataset | None  # None: the variable is in the file at ``path``
    base: CfVariable | None = None  # the field that it is a departure from


@dataclass(frozen=True, slots=True)
class CfSource:
    format = "CF"

    variable: CfVariable
    index: tuple[int, ...]

    @property
    def path(self) -> str:
        return self.variable.path

    def read(self, compact: bool = False) -> Array:
        variable, plane = self.variable, self.variable.plane
        position = self.position
        index = tuple(position.get(dim, slice(None)) for dim in variable.dims)
        plain = (variable.scale, variable.offset) == (1, 0)
        values = read_slice(self.path, variable.dataset, variable.name, index, compact and plain)
        values = np.atleast_2d(values)  # a mesh is one row
        if variable.dims.index(plane.x) < variable.dims.index(plane.y):
            values = values.T
        if not plain:
            values = values * variable.scale + variable.offset
        values = plane.oriented(values)
        return values if variable.base is None else values + self.base()

    def base(self) -> Array:
        """The field that the stored values depart from."""
        base, position = self.variable.base, self.position
        assert base is not None
        return CfSource(base, tuple(position[dim] for dim in base.dims if dim in position)).read()

    @property
    def position(self) -> dict[str, int]:
        """The index along each dimension that is not horizontal."""
        plane = self.variable.plane
        outer = (dim for dim in self.variable.dims if dim not in (plane.y, plane.x))
        return dict(zip(outer, self.index, strict=True))

    def unconverted(self) -> CfSource:
        return replace(self, variable=replace(self.variable, scale=1.0, offset=0.0))

    @property
    def converts(self) -> bool:
        return (self.variable.scale, self.variable.offset) != (1, 0)


def cf_fields(store: Store, path: str) -> Iterator[Field]:
    """A variable that cannot be read stops the file only if it may be a part of the state."""
    lister, names, faults, found = _Lister(store, path), known_names(), [], False
    variables = [item for item in store.dataset.data_vars.values() if item.ndim]
    variables += [
        c for c in store.dataset.coords.values() if c.ndim > 1 and _short_name(c) in _ALSO_COORDINATES
    ]
    for variable in sorted(variables, key=lambda item: -item.ndim):  # those on levels explain dimensions
        name, unit = lister.identify(variable, names)
        try:
            fields = lister.fields(variable, name, unit)
        except InputError as error:
            if state_name(name) in STATE:
                raise
            faults.append((name, error))
            continue
        found |= bool(fields)
        yield from fields
    yield from lister.positions()
    edges.warn_if_only_wind(store.dataset, path)
    if faults and not found:
        raise faults[0][1]
    for name, fault in faults:
        if name in TABLE or name in (entry.name for entry in names.values()):
            log.warning("%s: %s is not read, as %s", path, name, fault)


def _short_name(variable: xr.DataArray) -> str:
    return identity.short_name(str(variable.name), variable.attrs)


class _Lister:
    """Remembers what the variables of one dataset share."""

    def __init__(self, store: Store, path: str) -> None:
        self._dataset, self._path, self._in_memory = store.dataset, path, store.in_memory
        self._planes: dict[tuple[str, str], Plane] = {}
        self._axes: dict[tuple[str, ...], Axes] = {}
        self._member_dim: str | None = None  # if it has no name that we know
        self._named_levels = levels_in_names(self._dataset)

    def identify(self, variable: xr.DataArray, names: dict[str, Name]) -> tuple[str, object]:
        """A variable's name in our table, or else its own; and its unit. The user's ``names`` come first."""
        label, attrs = str(variable.name), variable.attrs
        stem = self._named_levels[label].stem if label in self._named_levels else label
        if self._base(label):
            stem, attrs = PRESSURE, {"units": attrs.get("units")}
        name, unit = (names.get(label) or names.get(stem) or Name(identity.short_name(stem, attrs)))[:2]
        return name, unit or identity.stated_unit(attrs)

    def _base(self, label: str) -> str | None:
        """MPAS's restart files hold pressure only as a base state and the departure from it."""
        variables = self._dataset.variables
        is_split = label == "pressure_p" and "pressure_base" in variables and "pressure" not in variables
        return "pressure_base" if is_split else None

    def fields(self, variable: xr.DataArray, name: str, unit: object) -> list[Field]:
        if variable.dtype.kind not in "iufb" or (plane := self._plane(variable, name)) is None:
            return []
        label = str(variable.name)
        sizes = {str(dim): size for dim, size in variable.sizes.items() if dim not in (plane.y, plane.x)}
        if (count := math.prod(sizes.values())) > MOST_FIELDS:
            raise InputError(
                f"'{label}' has {count:,} horizontal fields, and the limit is {MOST_FIELDS:,}. Give a part."
            )
        axes, levels = self._explain(variable, sizes)
        name, levels = self._place(variable, name, levels)
        scale, offset = units.to_si(name, unit, label)
        stored = CfVariable(
            self._path, label, tuple(map(str, variable.dims)), plane, scale, offset, self._in_memory
        )
        if base := self._base(label):
            own = self._dataset[base]
            factor = units.factor("pressure", own.attrs.get("units"), base)
            stored = replace(
                stored, base=replace(stored, name=base, dims=tuple(map(str, own.dims)), scale=factor)
            )
        kind = replace(self._kind(variable, name, levels.level_type, plane), unit=own_unit(name, unit))
        fields = _slices(stored, kind, sizes, _with_own_labels(axes, variable, name), levels)
        return [_grounded(item) for item in fields if levels.level_type != SURFACE or item.kind.level == 0]

    def _plane(self, variable: xr.DataArray, name: str) -> Plane | None:
        """On a mesh only the variables that we know count, as a grid file has many tables along its cells."""
        if variable.ndim > 1 and (dims := horizontal_dims(variable)):
            if dims not in self._planes:
                self._planes[dims] = plane_of(self._dataset, variable, *dims, self._path)
            return self._planes[dims]
        is_wanted = name in TABLE or variable.name in self._named_levels or variable.name in known_names()
        return (
            self._mesh(dim) if is_wanted and (dim := cells.cell_dim(self._dataset, variable.dims)) else None
        )

    def _mesh(self, dim: str) -> Plane:
        if (dim, dim) not in self._planes:
            self._planes[dim, dim] = cells.plane_of(self._dataset, dim)
        return self._planes[dim, dim]

    def positions(self) -> Iterator[Field]:
        """A field that stands for the positions of the dataset's cells, which other files may need."""
        if any(y != x for y, x in self._planes):
            return
        dim = cells.cell_dim(self._dataset, tuple(self._dataset.dims))
        if dim and (names := cells.positions(self._dataset, dim)):
            plane = self._mesh(dim)
            stored = CfVariable(self._path, names["x"], (dim,), plane, 1.0, 0.0, self._in_memory)
            yield Field(
                Kind(CELL_POSITIONS[0], SURFACE, 0.0, plane.grid), None, None, None, CfSource(stored, ())
            )

    def _explain(self, variable: xr.DataArray, sizes: dict[str, int]) -> tuple[Axes, Vertical]:
        """Every long dimension must be of time, members or levels."""
        dataset, dims = self._dataset, tuple(sizes)
        if dims not in self._axes:
            self._axes[dims] = axes_of(dataset, dims)
        axes = self._axes[dims]
        levels = vertical.stated(dataset, variable, [dim for dim in dims if dim not in axes.dims])
        if levels is None and (named := self._named_levels.get(str(variable.name))):
            levels = Vertical("pressure", xr.DataArray(named.pressure))
        taken = axes.dims | set(() if levels is None else levels.levels.dims)
        left = [dim for dim in dims if dim not in taken and sizes[dim] > 1]
        if axes.member is None or axes.member.size == 1:
            if levels is not None and len(left) == 1:
                self._offer_as_members(left[0])
            if self._member_dim in left:
                axes = with_members(axes, dataset[self._member_dim])
                left.remove(self._member_dim)
        if levels is None and len(left) < 2:
            return axes, vertical.along(dataset, left[0]) if left else vertical.flat()
        if levels is None or left:
            raise InputError(
                f"'{variable.name}' lies along {' and '.join(map(repr, left))}, which cannot be told as "
                "member, time or level. Name a dimension of members 'member', give times and levels their "
                "units, or choose one index."
            )
        return axes, levels

    def _offer_as_members(self, dim: str) -> None:
        if self._member_dim is None and could_be_members(self._dataset[dim]):
            self._member_dim = dim
            log.warning(
                "%s: '%s' is taken as the dimension of members. Name it 'member' to say so.", self._path, dim
            )

    def _place(self, variable: xr.DataArray, name: str, levels: Vertical) -> tuple[str, Vertical]:
        ground = TABLE[name].at_surface if name in TABLE else None
        if ground and levels.level_type != HEIGHT and vertical.reaches_ground(self._dataset, variable):
            return ground, levels._replace(level_type=SURFACE)
        if is_surface(name) and levels.levels.size == 1:
            return name, vertical.flat()
        if levels.level_type == SURFACE and state_name(name) in STATE:
            return str(variable.name), levels  # 2 m and skin temperature share a standard name
        return name, levels

    def _kind(self, variable: xr.DataArray, name: str, level_type: str, plane: Plane) -> Kind:
        """What the variable's fields have in common."""
        attrs, label = self._dataset.attrs, str(variable.name)
        earth = name in WIND and wind.earth_relative(identity.labelled_earth_relative(variable))
        earth |= name in WIND and plane.x == plane.y
        unplaced = name in WIND and not earth and not isinstance(plane.grid, Grid)
        projected = isinstance(plane.grid, Grid) and plane.grid.projection.name != "latitude_longitude"
        by_cdo = "CDI" in attrs and level_type in LEVEL_TYPES
        if earth and by_cdo and projected and name == WIND[0] and not wind.stated_axes():
            log.warning(
                "%s: cdo calls all wind eastward, even where it lies along the grid. It is taken as "
                "labelled; say which it is with 'bstats --wind grid' or 'earth'.",
                self._path,
            )
        declared = products.of_variable(label, variable.attrs, can_be_state(name)) if name in TABLE else None
        product = products.of_file(attrs) or declared
        synthetic = attrs.get("synthetic") == "true"
        grid = _AXES_UNKNOWN if unplaced else plane.grid
        return Kind(name, level_type, 0.0, grid, earth_relative=earth, synthetic=synthetic, product=product)


def _grounded(item: Field) -> Field:
    """Pressure at a height of 0 m is the surface pressure."""
    if item.key != (PRESSURE, HEIGHT, 0):
        return item
    return replace(item, kind=replace(item.kind, name="sp", level_type=SURFACE, heights=None))


def _with_own_labels(axes: Axes, variable: xr.DataArray, name: str) -> Axes:
    """cdo gives a member's number in an attribute. The time's bounds are a period only for amounts."""
    attrs = variable.attrs
    if axes.member is None and isinstance(number := attrs.get("realization"), int | np.integer):
        axes = axes._replace(member=xr.DataArray(number))
    running = re.search(r"acc|since", f"{variable.name} {attrs.get('long_name')}".lower())
    is_amount = name in TABLE and TABLE[name].quantity == "precipitation"
    summed = "sum" in str(attrs.get("cell_methods")) or not running
    return axes if is_amount and summed else axes._replace(period=None)


def _slices(
    stored: CfVariable, kind: Kind, sizes: dict[str, int], axes: Axes, levels: Vertical
) -> Iterator[Field]:
    def spread(item: xr.DataArray | None, dtype: Any) -> list[Any]:
        if item is None:
            return [None] * math.prod(sizes.values())
        return list(item.variable.set_dims(sizes).values.astype(dtype).ravel().tolist())

    places = zip(
        *(spread(item, float) for item in levels[1:]),
        spread(axes.period, "m8[s]"),
        spread(axes.product, object),
        strict=True,
    )
    labels = zip(
        spread(axes.valid, "M8[s]"), spread(axes.lead, "m8[s]"), spread(axes.member, int), strict=True
    )
    kinds: dict[tuple[Any, ...], Kind] = {}
    for index, place, (valid, lead, member) in zip(np.ndindex(*sizes.values()), places, labels, strict=True):
        if place not in kinds:
            level, a, b, height, share, period, product = place
            kinds[place] = replace(
                kind,
                level=level,
                coefficients=None if a is None else (a, b),
                heights=None if height is None else (height, share),
                accumulation=period or None,
                product=product or kind.product,
            )
        yield Field(kinds[place], valid, lead, member, CfSource(stored, index))
