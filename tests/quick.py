"""Ways to run whole recipes and commands at a fraction of their cost."""

from unittest import mock

import bstats
from bstats.figures import style


def figures():
    """Every figure is laid out and written, but coarsely and with plain fonts."""
    return mock.patch.dict(style.RC, {"savefig.dpi": 50, "pdf.fonttype": 3})


def ensembles():
    """A recipe's synthetic ensembles cover the same area with a ninth of the points, on at most 4 levels."""
    whole = bstats.SyntheticEnsemble

    def coarse(**options):
        asked = whole(**options)
        sizes = {"nx": asked.nx // 3, "ny": asked.ny // 3, "levels": min(asked.levels, 4)}
        return whole(**options | sizes | {"spacing_km": 3 * asked.spacing_km})

    return mock.patch("bstats.SyntheticEnsemble", coarse)
