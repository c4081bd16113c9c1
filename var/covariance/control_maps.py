"""B with its control variables scaled by maps, as in ALADIN: after the correlations, before the balance."""

from functools import partial
from math import prod

import numpy as np

from bstats.arrays import Array, ratio
from bstats.compute.parallel import Threads
from bstats.geometry.extension import mirrored
from bstats.store.b import B
from var.covariance import static
from var.covariance.parts import Matrix, Part, static_part
from var.operators.base import Chain, Operator, Scale, Shape, Sum, dot
from var.operators.fourier import ToGrid
from var.operators.maps import GridPointScale
from var.operators.place import Place, take
from var.operators.rings import Balance, VerticalCovariance
from var.operators.sparse import pick

PROBING_WORK = 2e8  # values through U that sigma_b at the observations may cost
SIZING_WORK = 2e7  # and the size of the balanced part
WORTH_KERNELS = 100_000  # values in a state, for which draws are float32


def _affordable(root: Operator, work: float) -> float:
    return work / (prod(root.range) + 5e5)  # a call costs something however small the grid


def mapped_part(b: B, factor: float, factors: Array, shape: tuple[int, int], pool: Threads) -> Part:
    """factor² B, with its unbalanced variables scaled by the maps ``factors`` (row, y, x)."""
    layout, torus, scalars = b.layout, b.torus, b.layout.scalar_rows
    last_link = list(layout.blocks.values())[-1]
    feeding = factors[: max(last_link.start, scalars.start)]  # of the rows that give wind or a balanced part
    unbalanced, scale = VerticalCovariance(b, factor, pool), GridPointScale(torus, layout, feeding, pool)
    balanced = Chain(Balance(b, pool, slice(scalars.start)), *static.to_state(b, shape, pool))
    size = _size_before_over_after(unbalanced, scale, balanced, b.grid.shape)
    branches = [Chain(scale, balanced, Scale(size[:, None, None], balanced.range))]
    if layout.scalars:  # These stay on the grid once they are scaled: truncating them would spread them.
        to_grid = ToGrid(torus, scalars.stop - scalars.start, shape, pool)
        on_grid = Scale(mirrored(factors[scalars], shape), to_grid.range)
        branches.append(Chain(take(scalars, scale.domain), to_grid, on_grid, Place(scalars, balanced.range)))
    root = Chain(unbalanced, Sum(*branches))
    variance = partial(_observed_variance, root, static_part(b, factor, shape, pool))
    return Part(root, lambda points: Chain(root, pick(points, root.range)), variance, b, factor)


def _size_before_over_after(
    unbalanced: Operator, scale: Operator, balanced: Operator, inner: tuple[int, int]
) -> Array:
    """For each row, what brings the wind and the balanced parts back to B's mean size.

    A map keeps the mean variance of vorticity. But it moves some to long waves, which carry more wind, and it
    loosens the ties between levels, which gives more temperature. The same random draws measure both sizes.
    """
    rng, sums = np.random.default_rng(0), np.zeros((2, balanced.range[0]))
    for _ in range(int(np.clip(_affordable(balanced, SIZING_WORK), 4, 40))):
        draw = unbalanced.forward(_signs(rng, unbalanced.domain, _precision(balanced)))
        for total, spectral in zip(sums, (draw, scale.forward(draw)), strict=True):
            total += np.square(balanced.forward(spectral)[:, : inner[0], : inner[1]]).sum(axis=(1, 2))
    return np.sqrt(ratio(sums[0], sums[1], 1.0))


def _signs(rng: np.random.Generator, shape: Shape, dtype: type) -> Array:
    """White noise of ±1. It is quicker to draw than Gaussian noise, and measures a variance better."""
    bits = np.unpackbits(np.frombuffer(rng.bytes(prod(shape) // 8 + 1), np.uint8), count=prod(shape))
    return (2 * bits.view(np.int8) - 1).astype(dtype).reshape(shape)


def _precision(operator: Operator) -> type:
    return np.float32 if prod(operator.range) > WORTH_KERNELS else np.float64


def _observed_variance(root: Operator, plain: Part, h: Matrix, points: Array) -> Array:
    """Exact for a few observations. For many, B's own times the ratio that the same random draws show."""
    rows, affordable = np.flatnonzero(np.diff(h.indptr)), _affordable(root, PROBING_WORK)
    if rows.size <= max(affordable, 4):
        variance = np.zeros(h.shape[0])
        for row in rows:
            control = root.adjoint(h[[row]].toarray().reshape(root.range))
            variance[row] = dot(control, control)
        return variance
    rng, sums = np.random.default_rng(0), np.zeros((2, h.shape[0]))
    for _ in range(int(np.clip(affordable / 8, 16, 200))):
        control = _signs(rng, root.domain, _precision(root))
        sums += [np.square(h @ operator.forward(control).ravel()) for operator in (root, plain.root)]
    return plain.variance(h, points) * ratio(*sums)
