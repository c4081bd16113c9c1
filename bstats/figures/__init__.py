"""Figures from diagnostics. Each function takes an ``ax``, or makes one, and returns it."""

from bstats.figures.curves import (
    convergence,
    correlation_profile,
    explained_variance,
    explained_variance_by_scale,
    kurtosis,
    length_scale,
    sigma_b,
    skewness,
    spectrum,
)
from bstats.figures.matrices import cross_covariance, vertical_correlation, vertical_correlation_by_scale

__all__ = [
    "convergence",
    "correlation_profile",
    "cross_covariance",
    "explained_variance",
    "explained_variance_by_scale",
    "kurtosis",
    "length_scale",
    "sigma_b",
    "skewness",
    "spectrum",
    "vertical_correlation",
    "vertical_correlation_by_scale",
]
