"""The B that users hold: a covariance, with the file that it came from and the means to save it."""

from __future__ import annotations

from dataclasses import dataclass, field

from bstats.covariance.model import SpectralB
from bstats.lazy import xr
from bstats.paths import PathLike
from bstats.store import bfile
from bstats.variables import declare, own_variables


@dataclass(frozen=True, eq=False, repr=False)
class B(SpectralB):
    """The covariance of one forecast's error. Get one from ``estimate`` or ``open_b``."""

    path: str | None = None  # the file that it was read from
    classes: dict[str, B] = field(default_factory=dict)  # as ``estimate`` returns it: each class's B
    cross_spectrum: xr.Dataset | None = None  # of a host's errors with a limited-area model's

    @property
    def name(self) -> str:
        return self.path or super().name

    def save(self, path: PathLike) -> None:
        """Write a B file."""
        with own_variables(self.declared):
            bfile.write(self, self.cross_spectrum, path)


@own_variables()
def open_b(path: PathLike, *, with_sums: bool = True) -> B:
    """Read a B file. Without its sums it is smaller, but cannot be merged and has no error bars."""
    covariance, cross_spectrum = bfile.read(path, with_sums)
    return B(**vars(covariance), path=str(path), cross_spectrum=cross_spectrum)


def as_b(b: B | PathLike, with_sums: bool = False) -> B:
    """A B from itself or from its file. Its own variables are declared for the running call."""
    if not isinstance(b, B):
        return open_b(b, with_sums=with_sums)
    declare(b.declared)
    return b
