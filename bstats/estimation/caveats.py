"""Warnings of what a sample cannot tell."""

import numpy as np

from bstats.arrays import Array, ratio
from bstats.covariance.balance import LOWEST_LATITUDE
from bstats.covariance.coriolis import changes_much, span
from bstats.covariance.layout import Layout
from bstats.covariance.model import SpectralB
from bstats.covariance.provenance import Provenance
from bstats.covariance.sums import Moments, variances
from bstats.errors import InputError, listing
from bstats.geometry.levels import Levels
from bstats.geometry.spectral import Torus
from bstats.messages import log
from bstats.variables import WIND, describe, is_surface

NOTABLE_MEAN = 0.05  # share of a variable's variance


def report_weak_levels(
    moments: Moments, torus: Torus, levels: Levels, layout: Layout, provenance: Provenance
) -> None:
    """Refuse a sample that has no spread, and warn of levels that have none or have missing points."""
    totals = moments.totals()
    variance, points = variances(totals, torus)[0], totals[:, 5]
    if not variance.any():
        files = listing([item["path"] for item in provenance.inputs], 3) or "the dataset"
        raise InputError(
            f"{files}: the forecasts do not differ at any valid point. Give forecasts with spread."
        )
    empty, gappy = points == 0, points < points.max() * (1 - 1e-9)
    calm = (variance == 0) & ~empty
    faults = {
        "has no valid point{}; its variance there is zero": empty,
        "has no spread{}; its variance there is zero, and an analysis will leave it unchanged": calm,
        "is missing at some points{}, which get no weight": gappy & ~empty,
    }
    for name in layout.physical.variables:
        for text, rows in faults.items():
            if (found := rows[layout.measured[name]]).any() and name != WIND[1]:
                is_usual = describe(name).patchy and rows is calm and not found.all()
                (log.info if is_usual else log.warning)(
                    "%s %s.", "Wind" if name in WIND else name, text.format(_place(name, levels, found))
                )


def report_few_samples(moments: Moments, levels: Levels) -> None:
    """Warn if there are fewer samples than levels."""
    if moments.samples < len(levels):
        log.warning(
            "There are fewer independent samples (%.4g) than levels (%d), so vertical correlations and "
            "balance are uncertain at the largest scales, and are shrunk. Add members or dates.",
            moments.samples,
            len(levels),
        )


def _place(name: str, levels: Levels, found: Array) -> str:
    if is_surface(name):
        return ""
    return f" on level {listing(np.array(levels.labels)[found])}{levels.unit}"


def warn_of_one_f(b: SpectralB) -> None:
    """Warn if B has one balance for a domain across which the Coriolis parameter changes much."""
    if b.layout.has_wind and b.setup.placed and not b.setup.local_coriolis and changes_much(b.grid):
        log.warning(
            "B has one balance for a domain %s. If the model's follows f, increments of wind and t are tied "
            "too strongly where f is small, and the wrong way where it has the other sign. Use a smaller "
            "--region, or estimate with --coriolis local.",
            span(b.grid),
        )


def report_limits(b: SpectralB) -> None:
    """Warn of what B cannot show on this domain or by this method, such as waves longer than the domain."""
    warn_of_one_f(b)
    if b.layout.has_wind and not b.setup.local_coriolis and abs(b.grid.centre[1]) < LOWEST_LATITUDE:
        log.warning(
            "The domain's centre is within %g degrees of the equator, so H is held at its value there. "
            "This sets only the unit of balanced geopotential; B does not depend on it.",
            LOWEST_LATITUDE,
        )
    shares = {}
    for name in b.variables:
        spectrum = b.spectrum(name)
        shares[name] = float(ratio(spectrum[0], spectrum.sum(axis=0)).mean())
    if notable := [f"{share:.0%} of {name}" for name, share in shares.items() if share > NOTABLE_MEAN]:
        log.warning(
            "Waves longer than the domain (%.0f km) show only as its mean, which holds this much of the "
            "variance: %s. Their balance cannot be measured, so explained variances may be too low by as "
            "much. A larger domain would show it.",
            2e-3 * np.pi / b.torus.fundamental,
            ", ".join(notable),
        )
    if b.setup.class_name and not b.setup.mask_correction and b.layout.has_wind:
        log.warning(
            "Without the mask's correction, the mask itself hides most of the balance with Pb in the class "
            "'%s'. Do not take that for a property of the errors.",
            b.setup.class_name,
        )
