"""B with psi transformed at long waves only, against B with psi transformed at all."""

import numpy as np
import pytest

import bstats
from bstats.arrays import diagonal
from bstats.sampling.windowed import products, transform
from tests.helpers import smallest_eigenvalue


def balanced(slope):
    errors = bstats.GeostrophicErrors(slope=slope)
    ensemble = bstats.SyntheticEnsemble(nx=320, ny=270, levels=3, members=6, dates=1, statistics=errors)
    return ensemble.to_dataset().load()


def with_all_of_psi(dataset):
    with pytest.MonkeyPatch.context() as patch:
        for module in (transform, products):
            patch.setattr(module, "psi_rings", lambda torus: len(torus.rings))
        return bstats.estimate(dataset)


def differences(first, second):
    """The largest in each ring, over the standard deviations of its two rows there."""
    sigma = np.sqrt(diagonal(second.matrices))
    return (np.abs(first.matrices - second.matrices) / (sigma[:, :, None] * sigma[:, None])).max(axis=(1, 2))


@pytest.mark.parametrize("slope", [3.0, 5 / 3])
def test_short_waves_of_psi_follow_from_vorticity(slope):
    dataset = balanced(slope)
    quick, full = bstats.estimate(dataset), with_all_of_psi(dataset)
    assert 0 < differences(quick, full).max() < 0.02
    found, expected = (bstats.diagnose(b)["sigma_b"] for b in (quick, full))
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, rtol=2e-3, err_msg=name)


def test_beside_a_gap_the_short_cut_matters_less_than_the_gap():
    dataset = balanced(3.0)
    without_gap = with_all_of_psi(dataset)
    dataset["u"][{"level": 2, "y": slice(90, 110), "x": slice(40, 70)}] = np.nan
    quick, full = bstats.estimate(dataset), with_all_of_psi(dataset)
    short = slice(transform.psi_rings(quick.torus), None)
    assert differences(quick, full)[short].max() < differences(without_gap, full)[short].max()
    assert smallest_eigenvalue(quick) > 0
