"""Grids, levels, the bi-Fourier transform and wind."""
