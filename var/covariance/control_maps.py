"""B with its control variables scaled by maps, as in ALADIN: after the correlations, before the balance."""

from dataclasses import replace

import numpy as np

from bstats.arrays import Array, ratio
from bstats.compute.parallel import Threads
from bstats.geometry.extension import mirrored
from bstats.store.b import B
from var.covariance import static
from var.covariance.parts import Part, static_part
from var.covariance.probing import affordable_calls, precision, probed_part, random_signs
from var.operators.base import Chain, Operator, Scale, Sum
from var.operators.fourier import ToGrid
from var.operators.maps import GridPointScale
from var.operators.place import Place, take
from var.operators.rings import Balance, Factor, VerticalCovariance, scaled

SIZING_WORK = 2e7  # values through U that measuring the size of the balanced part may cost


def bucanek_root(b: B, factor: Factor, factors: Array, shape: tuple[int, int], pool: Threads) -> Operator:
    """Bučánek's equation 7, B^½ = K F S F⁻¹ D V W, where S holds the scaling ``factors`` (row, y, x)."""
    return Chain(
        scaled(lambda size: VerticalCovariance(b, size, pool), factor, b.torus),  # D V W
        GridPointScale(b.torus, b.layout, factors, pool),  # F S F⁻¹
        Balance(b, pool),  # K
        *static.to_state(b, shape, pool),
    )


def resized_root(b: B, factor: Factor, factors: Array, shape: tuple[int, int], pool: Threads) -> Operator:
    """Our form of equation 7. Wind and balanced parts keep B's mean size, and scalars are not truncated."""
    layout, torus, scalars = b.layout, b.torus, b.layout.scalar_rows
    last_link = list(layout.blocks.values())[-1]
    feeding = factors[: max(last_link.start, scalars.start)]  # of the rows that give wind or a balanced part
    unbalanced, scale = (
        scaled(lambda size: VerticalCovariance(b, size, pool), factor, b.torus),
        GridPointScale(torus, layout, feeding, pool),
    )
    balanced = Chain(Balance(b, pool, slice(scalars.start)), *static.to_state(b, shape, pool))
    size = _size_before_over_after(unbalanced, scale, balanced, b.grid.shape)
    branches = [Chain(scale, balanced, Scale(size[:, None, None], balanced.range))]
    if layout.scalars:  # These stay on the grid once they are scaled: truncating them would spread them.
        to_grid = ToGrid(torus, scalars.stop - scalars.start, shape, pool)
        on_grid = Scale(mirrored(factors[scalars], shape), to_grid.range)
        branches.append(Chain(take(scalars, scale.domain), to_grid, on_grid, Place(scalars, balanced.range)))
    return Chain(unbalanced, Sum(*branches))


def mapped_part(root: Operator, b: B, factor: Factor, pool: Threads) -> Part:
    """The static part whose square root is :func:`bucanek_root` or :func:`resized_root`."""
    without_maps = static_part(b, factor, (root.range[1], root.range[2]), pool)
    return replace(probed_part(root, without_maps), b=b, factor=factor)


def _size_before_over_after(
    unbalanced: Operator, scale: Operator, balanced: Operator, inner: tuple[int, int]
) -> Array:
    """For each row, what brings the wind and the balanced parts back to B's mean size.

    A map keeps the mean variance of vorticity. But it moves some to long waves, which carry more wind, and it
    loosens the ties between levels, which gives more temperature. The same random draws measure both sizes.
    """
    rng, sums = np.random.default_rng(0), np.zeros((2, balanced.range[0]))
    for _ in range(int(np.clip(affordable_calls(balanced, SIZING_WORK), 4, 40))):
        draw = unbalanced.forward(random_signs(rng, unbalanced.domain, precision(balanced)))
        for total, spectral in zip(sums, (draw, scale.forward(draw)), strict=True):
            total += np.square(balanced.forward(spectral)[:, : inner[0], : inner[1]]).sum(axis=(1, 2))
    return np.sqrt(ratio(sums[0], sums[1], 1.0))
