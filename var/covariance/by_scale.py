"""The static part of the covariance, with a pattern for each window of scale and direction.

    B = Σ_w Σ_k S_wk (w B_k) S_wk

The windows w share out the spectrum. B_k is the whole domain's B or a class's, and S_wk multiplies the
fields on the grid. Maps, classes and a hybrid's own spread all act through S. With one window, and S = √m for
the masks m, this is Montmerle and Berre's equation 2.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from bstats.arrays import Array
from bstats.compute.parallel import Threads
from bstats.geometry.extension import mirrored
from bstats.geometry.spectral import Torus
from bstats.maps.scales import SCALE_OF, by_direction, windows
from bstats.store.b import B
from var.covariance.parts import Part
from var.operators.pattern import Pattern
from var.operators.rings import Factor

T = TypeVar("T")


class Share(NamedTuple):
    """One B's share of a window: its standard deviations times a pattern (y, x) or (row, y, x)."""

    b: B
    pattern: Array | None = None
    masked: bool = False  # whether the pattern confines it to a class


def in_window(entries: Sequence[T], window: int, count: int) -> T:
    """The entry for one of ``count`` windows, of which there is one for each, for each scale, or for all."""
    return entries[window] if len(entries) == count else entries[SCALE_OF[window] % len(entries)]


def _gains(torus: Torus, wavelengths: Sequence[float], count: int) -> Sequence[Factor]:
    """The root of each window's share of each wave."""
    if count == 1:
        return [1.0]
    shares = windows(torus.moment(1), wavelengths).repeat(
        [ring.stop - ring.start for ring in torus.rings], axis=1
    )
    return list(np.sqrt(shares if count == len(shares) else by_direction(shares, torus.kx, torus.ky)))


def static_parts(
    shares: Sequence[Sequence[Share]],
    patterns: Sequence[Sequence[Pattern]],
    wavelengths: Sequence[float],
    make: Callable[[B, Factor], Part],
    factor: float,
    pool: Threads,
) -> Iterator[Part]:
    """A part for each window and each B, which ``make`` gives from the B and its factor for each wave.

    ``shares``, and each of the further ``patterns``, have entries as :func:`in_window` takes them.
    """
    count = max(map(len, [shares, *patterns]))
    for window, gains in enumerate(_gains(shares[0][0].b.torus, wavelengths, count)):
        for share in in_window(shares, window, count):
            part = make(share.b, factor * gains)
            if share.pattern is not None:
                part = part.weighted(mirrored(share.pattern, (part.root.range[1], part.root.range[2])))
            for own in patterns:
                part = part.patterned(in_window(own, window, count), pool)
            yield replace(part, masked=share.masked)
