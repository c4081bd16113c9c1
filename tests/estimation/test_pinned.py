"""The default estimator gives the B that is pinned in pinned.npz, so that no change to it goes unnoticed.

After a change that is meant, ``python -m tests.estimation.test_pinned`` prints its size and pins the new B.
"""

from pathlib import Path

import numpy as np
import pytest

import bstats
from bstats.arrays import correlation, diagonal
from bstats.paths import shipped

PINNED = Path(__file__).with_name("pinned.npz")
SYNTHETIC = bstats.SyntheticEnsemble(nx=40, ny=32, levels=4, members=5, dates=2)


def digest(b):
    """The spectra, and the correlations between all rows in a long, a middle and a short wave."""
    return {"spectra": diagonal(b.matrices), "correlations": correlation(b.matrices[[2, 6, 14]])}


def digests(synthetic_b, storm_b):
    cases = {"synthetic": synthetic_b, "storm": storm_b, "storm_rain": storm_b.classes["rain"]}
    return {f"{case}/{name}": values for case, b in cases.items() for name, values in digest(b).items()}


@pytest.mark.parametrize("case", ["synthetic", "storm", "storm_rain"])
def test_b_is_as_pinned(small_b, storm_b, case):
    found, pinned = digests(small_b, storm_b), np.load(PINNED)
    np.testing.assert_allclose(found[f"{case}/correlations"], pinned[f"{case}/correlations"], atol=2e-3)
    np.testing.assert_allclose(found[f"{case}/spectra"], pinned[f"{case}/spectra"], rtol=2e-3)


if __name__ == "__main__":
    import tempfile

    with tempfile.TemporaryDirectory() as folder:
        storm = bstats.estimate(shipped("data") / "storm" / "ensemble", classes="rain", leave_out=False)
        new = digests(bstats.estimate(SYNTHETIC.write(folder)), storm)
    for key, old in np.load(PINNED).items() if PINNED.exists() else ():
        change = np.abs(new[key] / old - 1 if key.endswith("spectra") else new[key] - old)
        print(f"{key}: largest change {change.max():.2g}, root mean square {np.mean(change**2) ** 0.5:.2g}")
    np.savez_compressed(PINNED, **{key: values.astype(np.float32) for key, values in new.items()})
