"""What cross-validation chose for a B, as its provenance records it."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict
from math import inf, isinf
from typing import Any

import numpy as np

from bstats.arrays import Array
from bstats.constants import CONSTANTS
from bstats.covariance.balance import matrix_name
from bstats.covariance.bands import Bands
from bstats.covariance.layout import Layout
from bstats.estimation.shrunk.pooling import Vertical
from bstats.estimation.shrunk.regression import Tie
from bstats.estimation.shrunk.ridge import Regression
from bstats.variables import is_surface

BALANCE = "balance"  # the key of the pooling that all regressions share


class Chosen:
    """The pooling, ridge and localisation of each band. docs/files.md describes the record."""

    def __init__(
        self, layout: Layout, bands: Bands, borrowing: Array, verticals: Mapping[str, Vertical]
    ) -> None:
        self._links, self._bands = list(layout.blocks), bands
        aloft = {name: vertical for name, vertical in verticals.items() if not is_surface(name)}
        self._pooling = {BALANCE: 1 - np.diag(borrowing)} | {name: x.borrowed for name, x in aloft.items()}
        self._depths = {name: vertical.depths for name, vertical in aloft.items()}
        self._regressions: list[dict[Tie, tuple[float, float]]] = [{} for _ in range(len(bands))]

    def note(self, band: int, regressions: Mapping[Tie, Regression]) -> None:
        """Keep the penalty and the depth of each regression in a band."""
        self._regressions[band] = {tie: (one.penalty, one.depth) for tie, one in regressions.items()}

    def as_options(self) -> dict[str, Any]:
        """The choices as lists over the bands, with the constants that they were chosen under."""
        penalties, depths = {}, dict(self._depths)
        for tie in sorted(set().union(*self._regressions)):
            name = matrix_name(*(self._links[number] for number in tie))
            penalties[name], depths[name] = np.transpose([x.get(tie, (inf, inf)) for x in self._regressions])
        constants = asdict(CONSTANTS).items()
        return {
            "bands": _listed(self._bands.wavenumbers),
            "pooling": {name: _listed(shares.round(2)) for name, shares in self._pooling.items()},
            "ridge": {name: _listed(values) for name, values in penalties.items()},
            "localisation": {name: _listed(values) for name, values in depths.items()},
            "constants": {name: _listed(x) if isinstance(x, tuple) else x for name, x in constants},
        }


def _listed(values: Iterable[float]) -> list[float | None]:
    """Numbers to three digits. JSON has no infinity, so None stands for it."""
    return [None if isinf(value) else float(f"{value:.3g}") for value in values]
