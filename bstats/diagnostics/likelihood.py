"""The Gaussian log-likelihood of a sample under a B."""

from dataclasses import replace

import numpy as np
import scipy.linalg

from bstats.arrays import diagonal, ratio
from bstats.compute.parallel import Threads
from bstats.covariance.resample import as_wind, resampled
from bstats.covariance.sums import WindowedMoments
from bstats.estimation.shrunk.estimator import sample_matrices
from bstats.store.b import B

NOISE = 0.01  # of each level's variance


def log_likelihood(b: B, sample: B, pool: Threads) -> float:
    """The log-likelihood of a sample under B, in nats for each value, with levels of unit sample variance.

    It is Whittle's form: a sum over rings of -(ln det C + trace(C⁻¹ S) + ln 2 pi) / 2. White noise is added
    to both C and S; otherwise the many short waves that hold no variance would decide it.
    """
    assert isinstance(sample.moments, WindowedMoments)
    torus = sample.torus
    seen = replace(sample, matrices=sample_matrices(sample.moments, sample.layout, torus, pool)).restricted(
        b.variables
    )
    units = as_wind(seen, torus)
    model = (
        b
        if (b.torus.shape, b.torus.fine) == (torus.shape, False) and len(b.matrices) == len(units)
        else resampled(b, torus)
    )
    scale = units * ratio(1.0, np.sqrt((diagonal(seen.matrices) * units**2).sum(axis=0)))
    share, identity = torus.counts / torus.counts.sum(), np.eye(b.layout.size)

    def one(ring: int) -> float:
        outer = np.outer(scale[ring], scale[ring]) / share[ring]
        c, s = (x.matrices[ring] * outer + NOISE * identity for x in (model, seen))
        factor = scipy.linalg.cho_factor(c)
        return float(2 * np.log(np.diag(factor[0])).sum() + np.trace(scipy.linalg.cho_solve(factor, s)))

    return float(-(share @ pool.map(one, range(len(share))) / b.layout.size + np.log(2 * np.pi)) / 2)
