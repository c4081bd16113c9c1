"""Figures from diagnostics. Each drawing function takes an ``ax``, or makes one, and returns it.

``paper_style`` and ``finish`` give a figure on the user's own axes the look of a report's.
"""

from typing import TYPE_CHECKING

from bstats.lazy import exports

if TYPE_CHECKING:
    from bstats.figures.composing import finish as finish
    from bstats.figures.composing import paper_style as paper_style
    from bstats.figures.matrices import cross_covariance as cross_covariance
    from bstats.figures.matrices import vertical_correlation as vertical_correlation
    from bstats.figures.matrices import vertical_correlation_by_scale as vertical_correlation_by_scale
    from bstats.figures.profiles import correlation_profile as correlation_profile
    from bstats.figures.profiles import explained_variance as explained_variance
    from bstats.figures.profiles import kurtosis as kurtosis
    from bstats.figures.profiles import length_scale as length_scale
    from bstats.figures.profiles import sigma_b as sigma_b
    from bstats.figures.profiles import skewness as skewness
    from bstats.figures.scales import convergence as convergence
    from bstats.figures.scales import explained_variance_by_scale as explained_variance_by_scale
    from bstats.figures.scales import spectrum as spectrum

_HOMES = {
    "convergence": "scales",
    "correlation_profile": "profiles",
    "cross_covariance": "matrices",
    "explained_variance": "profiles",
    "explained_variance_by_scale": "scales",
    "finish": "composing",
    "kurtosis": "profiles",
    "length_scale": "profiles",
    "paper_style": "composing",
    "sigma_b": "profiles",
    "skewness": "profiles",
    "spectrum": "scales",
    "vertical_correlation": "matrices",
    "vertical_correlation_by_scale": "matrices",
}
__all__ = list(_HOMES)
__getattr__ = exports(__name__, _HOMES)
