"""Figures from diagnostics. Each function takes an ``ax``, or makes one, and returns it."""

from typing import TYPE_CHECKING

from bstats.lazy import exports

if TYPE_CHECKING:
    from bstats.figures.curves import convergence as convergence
    from bstats.figures.curves import correlation_profile as correlation_profile
    from bstats.figures.curves import explained_variance as explained_variance
    from bstats.figures.curves import explained_variance_by_scale as explained_variance_by_scale
    from bstats.figures.curves import kurtosis as kurtosis
    from bstats.figures.curves import length_scale as length_scale
    from bstats.figures.curves import sigma_b as sigma_b
    from bstats.figures.curves import skewness as skewness
    from bstats.figures.curves import spectrum as spectrum
    from bstats.figures.matrices import cross_covariance as cross_covariance
    from bstats.figures.matrices import vertical_correlation as vertical_correlation
    from bstats.figures.matrices import vertical_correlation_by_scale as vertical_correlation_by_scale

_HOMES = {
    "convergence": "curves",
    "correlation_profile": "curves",
    "cross_covariance": "matrices",
    "explained_variance": "curves",
    "explained_variance_by_scale": "curves",
    "kurtosis": "curves",
    "length_scale": "curves",
    "sigma_b": "curves",
    "skewness": "curves",
    "spectrum": "curves",
    "vertical_correlation": "matrices",
    "vertical_correlation_by_scale": "matrices",
}
__all__ = list(_HOMES)
__getattr__ = exports(__name__, _HOMES)
