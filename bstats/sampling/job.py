"""What a pass over the forecasts is to do: all that a worker needs to know, apart from its series."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol

from bstats.arrays import Array
from bstats.covariance.coriolis import relative_coriolis
from bstats.covariance.layout import Layout
from bstats.covariance.sums import Moments, WindowedMoments
from bstats.forecasts.catalogue import Forecast
from bstats.forecasts.selection import Selection
from bstats.geometry.grid import Grid
from bstats.geometry.rim import Rim
from bstats.geometry.spectral import Torus, cached_torus, torus_of
from bstats.geometry.windows import Window

WHOLE = ""  # the name of the class that is the whole domain
CONTROL = " control"  # ends the name of the sums of a class's control; no class has a space in its name

Part = tuple[str, slice]  # a variable or the wind, and some of its levels
Rows = dict[str, Array]  # some levels of each field, (level, y, x)
Windows = dict[str, tuple[Window, float]]  # of each class that is present, with its share of the domain
Sums = dict[str, Moments]  # by class


class Masks(Protocol):
    """What the pass needs to know of classes of columns, such as rain and clear air."""

    @property
    def names(self) -> tuple[str, ...]: ...

    def labels(self, forecast: Forecast) -> Array:
        """The class of each column (y, x) in a forecast."""

    def windows(self, labels: Mapping[Forecast, Array], domain: Window) -> Windows:
        """The window of each class that is present in a sample, from the labels of its forecasts."""


@dataclass(frozen=True)
class Job:
    """What to read, and how to sum it.

    With an ``extension``, samples are made periodic for Berre's method. Without one, they are windowed for
    ours.
    """

    selection: Selection
    classifier: Masks | None = None
    rim: Rim = field(default_factory=Rim)
    extension: tuple[int, int] | None = None  # the points of the zone, in x and y
    single: bool = False  # whether the running mean is kept at half its size
    local_coriolis: bool = False  # whether the balance with the wind follows f across the domain

    @property
    def layout(self) -> Layout:
        return Layout(self.selection.variables, len(self.selection.levels)).spectral

    @property
    def classes(self) -> tuple[str, ...]:
        return (WHOLE, *(self.classifier.names if self.classifier else ()))

    @property
    def inner(self) -> Grid:
        """The grid of the samples, which lack the rim."""
        return self.rim.inner(self.selection.grid)

    @property
    def relative_f(self) -> Array | None:
        """The Coriolis parameter on the samples' grid over its typical value, if the balance follows it."""
        return self.rim.crop(relative_coriolis(self.selection.grid)) if self.local_coriolis else None

    @property
    def torus(self) -> Torus:
        if self.extension is None:
            return torus_of(self.selection.grid)
        inner = self.inner
        return cached_torus(inner.nx + self.extension[0], inner.ny + self.extension[1], *inner.spacing)

    def zeros(self) -> Sums:
        kind = WindowedMoments if self.extension is None else Moments
        return {name: kind.zeros(self.layout, self.torus) for name in self.classes}
