"""The unbalanced part of a perturbation under a plain B, by Montmerle and Berre's equation 1."""

from functools import partial

import numpy as np

from bstats.arrays import Array, ratio
from bstats.compute.parallel import Threads
from bstats.geometry.rim import Rim
from bstats.sampling.periodic import Periodic
from bstats.store.b import B
from bstats.variables import PSI, unbalanced


class PeriodicUnbalancer:
    """The :class:`Unbalancer` of a plain B. It makes a perturbation periodic as B's own samples were."""

    def __init__(self, b: B) -> None:
        self.layout, self._regressions, self._torus = b.layout, b.balance.regressions, b.torus
        self._rim = Rim(b.setup.rim)
        self._periodic = Periodic(self._rim.inner(b.grid), b.torus)

    def __call__(self, state: Array, pool: Threads) -> dict[str, Array]:
        layout, torus, inner = self.layout, self._torus, self._rim.crop(state).astype(float)
        fields = self._periodic(
            {name: np.nan_to_num(inner[layout.physical[name]]) for name in layout.physical.variables}
        )
        whole = np.concatenate([fields["vo" if name == PSI else name] for name in layout.variables])
        coefficients = torus.to_spectral(whole)
        if layout.has_wind:
            coefficients[layout[PSI]] *= ratio(-1.0, torus.k2)
        left = coefficients.copy()
        pool.map(partial(self._take_out, left), range(len(torus.rings)))
        ny, nx = inner.shape[1:]
        result = (whole - torus.to_grid(coefficients - left))[:, :ny, :nx] + 0 * inner  # which keeps the gaps
        result = np.pad(result, [(0, 0), *[(self._rim.width,) * 2] * 2], "symmetric")
        return {unbalanced(name): result[layout[name]] for name in layout.variables if name != PSI}

    def _take_out(self, coefficients: Array, ring: int) -> None:
        """Subtract the balanced parts in one ring, in the chain's order."""
        blocks, modes = self.layout.blocks, self._torus.rings[ring]
        for (predictand, predictor), matrices in self._regressions.items():
            coefficients[blocks[predictand], modes] -= matrices[ring] @ coefficients[blocks[predictor], modes]
