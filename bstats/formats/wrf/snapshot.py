"""One time of a WRF file, in WRF's own variables."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields
from functools import cached_property
from pathlib import Path

import numpy as np

from bstats.arrays import Array
from bstats.errors import InputError
from bstats.formats import handles
from bstats.formats.copies import Patch
from bstats.formats.wrf.columns import Coordinate
from bstats.formats.wrf.geometry import LEVEL, STAGGERED
from bstats.formats.wrf.theta import Theta
from bstats.lazy import xr


class Snapshot:
    def __init__(self, path: str, dataset: xr.Dataset | None, at: Mapping[str, int]) -> None:
        self.path, self.dataset, self.at = path, dataset, at
        if dataset is None:
            with handles.open_file(Path(path)) as store:
                self.attrs, self.shapes = store.attrs, store.shapes
        else:
            self.attrs, self.shapes = dataset.attrs, handles.Store(dataset).shapes

    def lacks(self, *names: str) -> list[str]:
        return [name for name in names if name not in self.shapes]

    def dims(self, name: str) -> list[str]:
        """Those that are left at one time, as the file orders them."""
        return [dim for dim in self.shapes[name] if dim not in self.at]

    def __getitem__(self, name: str) -> Array:
        """In WRF's own order of dimensions, which is the alphabet's, however the file was transposed."""
        if self.lacks(name):
            raise InputError(f"{self.path}: lacks {name}. Give a whole wrfinput or wrfout file.")
        index = tuple(self.at.get(dim, slice(None)) for dim in self.shapes[name])
        return handles.read_slice(self.path, self.dataset, name, index).transpose(np.argsort(self.dims(name)))

    def patch(self, name: str, values: Array) -> Patch:
        """New values, given as they are read."""
        return Patch(name, self.at, values.transpose(np.argsort(np.argsort(self.dims(name)))))

    @property
    def is_cut_in_height(self) -> bool:
        """Whether levels were left out, so that a column cannot be summed."""
        sizes = {dim: size for shape in self.shapes.values() for dim, size in shape.items()}
        if sizes.get(LEVEL + STAGGERED, sizes[LEVEL] + 1) != sizes[LEVEL] + 1:
            return True
        return not self.lacks("ZNW") and not np.allclose(self["ZNW"][[0, -1]], [1, 0], atol=1e-6)

    @cached_property
    def coordinate(self) -> Coordinate:
        """Files from before the hybrid coordinate have no coefficients, or zeros."""
        eta, top = self["ZNW"][:, None, None], float(self["P_TOP"])
        names = [field.name.upper() for field in fields(Coordinate)[2:]]
        if self.lacks(*names) or not self["C1H"].any():
            if self.attrs.get("HYBRID_OPT", 0) > 0:
                raise InputError(
                    f"{self.path}: has HYBRID_OPT 2, but not all of {', '.join(names)}. Add them."
                )
            return Coordinate.sigma(eta, top)
        return Coordinate(eta, top, *(self[name][:, None, None] for name in names))

    @cached_property
    def theta(self) -> Theta:
        return Theta.of(self.__getitem__, self.shapes, self.attrs)
