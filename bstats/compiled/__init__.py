"""Loops that numba compiles, and the vectors that they can compute with."""

from bstats.compiled.kernels import exact_kernel, kernel

__all__ = ["exact_kernel", "kernel"]
