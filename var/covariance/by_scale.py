"""The static part of the covariance, with a pattern for each window of scale.

    B = Σ_w Σ_k S_wk (w B_k) S_wk

The windows w share out the spectrum. B_k is the whole domain's B or a class's, and S_wk multiplies the
fields on the grid. Maps, classes and a hybrid's own spread all act through S. With one window, and S = √m for
the masks m, this is Montmerle and Berre's equation 2.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bstats.arrays import Array
from bstats.forecasts.state import State
from bstats.geometry.extension import mirrored
from bstats.maps.scales import windows
from bstats.store.b import B
from var.covariance.parts import Part
from var.operators.rings import Factor


class Share(NamedTuple):
    """One B's share of a window: its standard deviations times a pattern (y, x) or (row, y, x)."""

    b: B
    pattern: Array | None = None
    masked: bool = False  # whether the pattern confines it to a class


def pattern_type(state: State) -> type:
    """The precision of a state's patterns."""
    return np.float32 if state.large else np.float64


def static_parts(
    shares: Sequence[Sequence[Share]],
    patterns: Sequence[Sequence[Array]],
    wavelengths: Sequence[float],
    make: Callable[[B, Factor], Part],
    factor: float,
) -> Iterator[Part]:
    """A part for each window and each B, which ``make`` gives from the B and its factor in each ring.

    ``shares``, and each of the further ``patterns``, have an entry for each window or one for all.
    """
    count = max(map(len, [shares, *patterns]))
    for window in range(count):
        for share in shares[window % len(shares)]:
            gains = np.sqrt(windows(share.b.torus.moment(1), wavelengths)[window]) if count > 1 else 1.0
            part = make(share.b, factor * gains)
            for pattern in (share.pattern, *(own[window % len(own)] for own in patterns)):
                if pattern is not None:
                    part = part.weighted(mirrored(pattern, (part.root.range[1], part.root.range[2])))
            yield replace(part, masked=share.masked)
