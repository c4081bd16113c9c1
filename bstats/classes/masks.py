"""How a sample is confined to the columns of a class: Montmerle and Berre's mask, and ours."""

import numpy as np

from bstats.arrays import Array
from bstats.constants import CONSTANTS
from bstats.geometry.windows import Window, rise
from bstats.lazy import ndimage


def blurred(area: Array, domain: Window) -> Window:
    """G δ of Montmerle and Berre's section 2.1: the class's columns δ, blurred by a Gaussian of 5x5 points.

    It multiplies the sample. The edges that it adds to the fields are never taken out.
    """
    stencil = ndimage.gaussian_filter(area.astype(np.float32), 1.0, mode="nearest", radius=2)
    return Window(domain.taper, stencil=stencil, columns=area)


def interior(area: Array, domain: Window) -> Window:
    """Our mask: a window that rises from the class's edge. Its mixing of wavenumbers is later undone."""
    if area.all():
        return domain
    depth = ndimage.distance_transform_edt(area)
    inner = rise(
        depth, min(2 * depth[area].mean(), CONSTANTS.class_ramp)
    )  # a class of slivers has no room for more
    return Window(domain.taper * inner, inner * inner, columns=area).matched()
