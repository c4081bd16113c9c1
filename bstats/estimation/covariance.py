"""From the sums to a whole B, by either estimator."""

from dataclasses import replace
from typing import NamedTuple

from bstats.arrays import diagonal
from bstats.compute.parallel import Threads
from bstats.covariance.balance import analytic_coriolis, regressed_coriolis
from bstats.covariance.coriolis import typical_coriolis
from bstats.covariance.layout import Layout
from bstats.covariance.provenance import Provenance
from bstats.covariance.setup import Setup
from bstats.covariance.sums import Moments, WindowedMoments
from bstats.estimation.berre import berre
from bstats.estimation.caveats import report_few_samples, report_limits, report_weak_levels
from bstats.estimation.shrunk.estimator import shrunk
from bstats.geometry.grid import Grid
from bstats.geometry.levels import Levels
from bstats.geometry.spectral import Torus
from bstats.messages import collected_warnings
from bstats.store.b import B
from bstats.variables import declarations


class Frame(NamedTuple):
    """The grid, levels, rows and torus of a B."""

    grid: Grid
    levels: Levels
    layout: Layout
    torus: Torus


def from_sums(moments: Moments, frame: Frame, setup: Setup, provenance: Provenance, pool: Threads) -> B:
    """The B of a sample's sums. Its provenance gets the sample's size, and the warnings about it."""
    grid, levels, layout, torus = frame
    with collected_warnings() as warnings:
        report_weak_levels(moments, torus, levels, layout, provenance)
        coriolis = analytic_coriolis(grid.centre[1], len(torus.rings))
        if setup.local_coriolis:
            coriolis[:] = typical_coriolis(grid)
        if isinstance(moments, WindowedMoments):
            report_few_samples(moments, levels)
            matrices, share, chosen = shrunk(moments, layout, levels, torus, setup.predictors, pool)
            provenance = replace(provenance, options=provenance.options | chosen)
            b = B(*frame, matrices, coriolis, ring_share=share, balanced_beyond=True)
        else:
            fit = berre(moments, layout, torus, setup.predictors, pool)
            b = B(*frame, fit.matrices, coriolis, fit=fit)
        b = replace(b, setup=setup, moments=moments, declared=tuple(declarations(layout.variables)))
        b = replace(b, mean_state=moments.mean_state(layout), state_spread=moments.state_spread(layout))
        if setup.balance == "regressed":
            b = replace(
                b, coriolis=regressed_coriolis(b.matrices, layout, levels, grid.centre[1], b.mean_state)
            )
        report_limits(b)
    b = replace(b, provenance=replace(provenance, samples=moments.samples, sample_warnings=warnings))
    return b if setup.truncation is None else _truncated(b, setup.truncation)


def _truncated(b: B, highest: int) -> B:
    """B without the rings above a total wavenumber. Its arrays are changed in place."""
    uncut = diagonal(b.matrices).copy()
    for matrices in b.fit.arrays if b.fit else [b.matrices]:
        matrices[b.torus.modes.numbers > highest] = 0
    return replace(b, uncut=uncut)
