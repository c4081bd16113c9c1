"""Filling the extension zone, to the north and east of a field, so that it becomes periodic."""

import numpy as np

from bstats.arrays import Array


def _mirror_axis(values: Array, size: int) -> Array:
    count, zone = values.shape[-1], size - values.shape[-1]
    steps = np.arange(zone) % (2 * count)
    inward = np.minimum(steps, 2 * count - 1 - steps)
    near = (np.cos(np.pi / 2 * (np.arange(zone) + 0.5) / max(zone, 1)) ** 2).astype(values.dtype)
    filled = near * values[..., count - 1 - inward] + (1 - near) * values[..., inward[::-1]]
    return np.concatenate([values, filled], axis=-1)


def mirrored(field: Array, shape: tuple[int, int]) -> Array:
    """The field, extended by mirror images of its two edges that fade into each other.

    It never overshoots and keeps each scale at its own, however wide the zone.
    """
    return _mirror_axis(_mirror_axis(field.swapaxes(-1, -2), shape[0]).swapaxes(-1, -2), shape[1])


def _spline_axis(values: Array, size: int, coupling: float) -> Array:
    span = size - values.shape[-1] + 1
    first, second, before, last = (values[..., n, None] for n in (0, 1, -2, -1))
    slope = (first - last) / span
    leaving, arriving = 6 * (slope - (last - before)) / (span + 1), 6 * (second - first - slope) / (span + 1)
    start, end = (
        (2 * a - coupling * b) / (4 - coupling**2) for a, b in ((leaving, arriving), (arriving, leaving))
    )
    j = np.arange(1, span)
    cubic = (
        last
        + j * (slope - (2 * start + end) * span / 6)
        + j**2 * start / 2
        + j**3 * (end - start) / (6 * span)
    )
    return np.concatenate([values, cubic], axis=-1)


def _smooth_lines(field: Array, start: int, stop: int) -> None:
    """Apply the periodic (1, 2, 1) filter in both directions to some lines of the last axis, in place."""
    lines = field.take(range(start - 1, stop + 1), axis=-1, mode="wrap")
    lines = (lines[..., :-2] + 2 * lines[..., 1:-1] + lines[..., 2:]) / 4
    field[..., start:stop] = (np.roll(lines, 1, -2) + 2 * lines + np.roll(lines, -1, -2)) / 4


def spline(field: Array, shape: tuple[int, int]) -> Array:
    """ALADIN's biperiodisation: cubic splines across a narrow zone, then smoothing within it.

    Slopes are continuous too, so vorticity and divergence have no jump at the edge.
    """
    (ny, nx), (rows, columns) = field.shape[-2:], shape
    coupling = (columns - nx + 1) / (columns - nx + 2)  # ALADIN keeps this value of x for y too
    result = (
        _spline_axis(_spline_axis(field, columns, coupling).swapaxes(-1, -2), rows, coupling)
        .swapaxes(-1, -2)
        .copy()
    )
    for depth in range((max(columns - nx, rows - ny) + 1) // 2):
        for view, inner, whole in ((result, nx, columns), (result.swapaxes(-1, -2), ny, rows)):
            if inner + depth < whole - depth:
                _smooth_lines(view, inner + depth, whole - depth)
    return result
