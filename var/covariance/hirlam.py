"""The ensemble's part of a hybrid as HIRLAM has it: alpha multiplies vorticity and divergence, not the wind.

That keeps a wind without divergence free of it. But the wind of a localised vorticity is not local, and its
variance is no longer the members'. alpha is the same on all levels. The mean wind of the torus gets nothing.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from bstats.compute.parallel import Threads
from bstats.geometry.extension import mirrored
from bstats.geometry.spectral import Torus
from bstats.geometry.wind import periodic_derivatives
from bstats.sampling.job import Rows
from bstats.store.b import B
from bstats.variables import WIND
from var.covariance.hybrid import EnsembleCovariance
from var.covariance.parts import Part
from var.covariance.probing import probed_part
from var.operators.base import Chain
from var.operators.place import take
from var.operators.wind import InducedWind

NEGLIGIBLE = 1e-9  # of alpha; with one band and no vertical modes, so many waves cost little


def hirlam_part(
    on_plane: Callable[..., EnsembleCovariance], b: B, shape: tuple[int, int], pool: Threads
) -> Part:
    """The part whose increment lies on the plane ``shape``. ``on_plane`` localises members on any plane."""
    torus, layout = b.torus, b.layout
    pointwise = on_plane(shape, lost_variance=NEGLIGIBLE)
    if not layout.has_wind:
        return pointwise.part(iterated=shape != b.grid.shape)
    on_torus = partial(on_plane, torus.shape, lost_variance=NEGLIGIBLE)
    product = on_torus(as_localised=partial(_with_derivatives, torus)).part(iterated=True).root
    crop = take(np.s_[:, : shape[0], : shape[1]], product.range)
    root = Chain(product, InducedWind(torus, layout, product.range, pool), crop)
    alike = replace(pointwise.part(iterated=False), root=Chain(on_torus().part(iterated=False).root, crop))
    return probed_part(root, alike)


def _with_derivatives(torus: Torus, fields: Rows) -> Rows:
    """One level's perturbations, with vorticity and divergence on the torus in the wind's places."""
    if WIND[0] not in fields:
        return fields
    wind = mirrored(np.array([fields[name] for name in WIND]), torus.shape)
    return dict(zip(WIND, periodic_derivatives(wind, torus), strict=True))
