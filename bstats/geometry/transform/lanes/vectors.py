"""Eight complex numbers that a kernel computes with at once, in the processor's vector registers.

They are kept in a flat float32 array as a block of sixteen values: eight real parts, then eight imaginary
ones. Lanes can be added, subtracted, and multiplied by a real or complex number that stands on the right.

The functions here say what is meant, in numpy. In a kernel each becomes a few instructions (instructions.py).
"""

import numpy as np

from bstats.arrays import Array

LANES = 8
BLOCK = 2 * LANES  # float32 values, which fill a line of the processor's cache
TILE = BLOCK**2  # values in a square of sixteen blocks

Lanes = Array


def load(values: Array, start: int) -> Lanes:
    return values[start : start + LANES] + 1j * values[start + LANES : start + BLOCK]


def store(values: Array, start: int, lanes: Lanes) -> None:
    values[start : start + LANES], values[start + LANES : start + BLOCK] = lanes.real, lanes.imag


def same(value: float | np.float32) -> Lanes:
    """The block whose sixteen values are all this one."""
    return np.full(LANES, complex(value, value))


def turned(lanes: Lanes) -> Lanes:
    """The numbers in the lanes, times -i."""
    return -1j * lanes


def each_times(first: Lanes, second: Lanes) -> Lanes:
    """The products of the sixteen values of one block with those of another."""
    return first.real * second.real + 1j * (first.imag * second.imag)


def transpose(source: Array, start: int, target: Array, place: int) -> None:
    """Write the columns of the tile at ``start`` as the blocks of the tile at ``place``."""
    target[place : place + TILE] = source[start : start + TILE].reshape(BLOCK, BLOCK).T.ravel()
