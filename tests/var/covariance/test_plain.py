"""``analyse --plain``: each paper's own form against a dense Kalman solution, written from the paper."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
from scipy import ndimage

import bstats
import var
from bstats.geometry.extension import mirrored
from bstats.store.netcdf import gridded
from tests import helpers

ZONE = 6
EXACTLY = {"plain": True, "extension": ZONE, "tolerance": 1e-12}


@pytest.fixture(scope="module")
def b(tiny_dataset):
    return bstats.estimate(tiny_dataset, plain=True, extension=4)


@pytest.fixture(scope="module")
def wide(b):
    return helpers.on_analysis_torus(b, ZONE)


@pytest.fixture
def check(b, tiny_dataset):
    """Analyse with some options, and compare with the Kalman solution for a dense B."""

    def run(covariance, **options):
        background, table = tiny_dataset.isel(member=0), helpers.mixed_observations(b.grid)
        result = var.analyse(options.pop("b", b), background, table, adjoint_test=True, **EXACTLY, **options)
        h = helpers.dense_h(b, background, table)
        helpers.assert_same_increment(
            helpers.stacked(result.increment, b), helpers.kalman(covariance, h, table), b, 1e-6
        )
        np.testing.assert_allclose(result.feedback["sigma_b"] ** 2, np.diag(h @ covariance @ h.T), rtol=1e-6)
        assert all(passed for *_, passed in result.checks)

    return run


def spectral_filter(torus, response):
    """The real matrix between the torus's points that multiplies each wave by ``response(kx, ky)``."""
    y, x = (axis.ravel() for axis in np.indices(torus.shape))
    kx, ky = np.r_[torus.kx, -torus.kx[1:]], np.r_[torus.ky, -torus.ky[1:]]
    waves = np.exp(1j * (np.outer(x * torus.dx, kx) + np.outer(y * torus.dy, ky)))
    return ((waves * response(kx, ky)) @ waves.conj().T).real / x.size


def derivatives(torus):
    """d/dx, d/dy and the inverse Laplacian."""
    responses = (
        lambda kx, ky: 1j * kx,
        lambda kx, ky: 1j * ky,
        lambda kx, ky: np.r_[0, -1 / (kx**2 + ky**2)[1:]],
    )
    return [spectral_filter(torus, response) for response in responses]


def wind_and_back(wide):
    """Matrices on states of the whole torus: from wind to vorticity and divergence, and back."""
    (dx, dy, inverse), each = derivatives(wide.torus), np.eye(wide.layout.levels)
    scalars = np.eye((wide.layout.size - 2 * len(each)) * len(dx))
    there, back = [[-dy, dx], [dx, dy]], [[-dy @ inverse, dx @ inverse], [dx @ inverse, dy @ inverse]]
    wind = (np.block([[np.kron(each, x) for x in row] for row in blocks]) for blocks in (there, back))
    return [scipy.linalg.block_diag(matrix, scalars) for matrix in wind]


def on_domain(covariance, wide):
    inside = np.zeros((wide.layout.size, *wide.torus.shape), bool)
    inside[:, : wide.grid.ny, : wide.grid.nx] = True
    return covariance[np.ix_(inside.ravel(), inside.ravel())]


def test_the_static_b(check, wide):
    check(helpers.dense_b(wide))


def test_classes_have_their_full_strength(check, b, wide):
    """Montmerle and Berre's equation 2, though leaving members out gave this class a strength of 0.1."""
    rain = replace(b, matrices=4 * b.matrices, setup=replace(b.setup, class_name="rain", strength=0.1))
    mask = np.broadcast_to(np.arange(9) < 4, (7, 9))
    beta = np.tile(ndimage.gaussian_filter(1.0 * mask, 1.5, mode="nearest").ravel(), b.layout.size)
    in_rain = helpers.dense_b(helpers.on_analysis_torus(rain, ZONE))
    covariance = (
        np.sqrt(np.outer(1 - beta, 1 - beta)) * helpers.dense_b(wide)
        + np.sqrt(np.outer(beta, beta)) * in_rain
    )
    check(covariance, b_class={"rain": rain}, mask={"rain": helpers.plane(mask)})


def test_maps_scale_the_control_variables(check, b, wide):
    """Bučánek's equations 3 and 7: B = K F S F⁻¹ B_u (F S F⁻¹)ᵀ Kᵀ. The mean wind is not scaled."""
    torus, layout, rng = wide.torus, wide.layout, np.random.default_rng(0)
    sigma = rng.uniform(0.3, 2, (layout.size, *b.grid.shape))
    names = {"psi": "vo", "d": "d_u", "t": "t_u", "lnsp": "lnsp_u", "q": "q_u"}
    maps = gridded({name: sigma[layout[row]] for row, name in names.items()}, b.grid, b.levels)
    factors = mirrored(sigma / np.sqrt(np.mean(sigma**2, axis=(1, 2), keepdims=True)), torus.shape)

    size, points = layout.size * torus.nx * torus.ny, torus.nx * torus.ny
    balance, unbalanced = np.zeros((2, size, size))
    rings = np.repeat(np.arange(len(torus.rings)), np.diff(torus.modes.bounds))
    for ring, matrix in enumerate(wide.matrices):
        own = spectral_filter(torus, lambda *_, ring=ring: np.r_[rings, rings[1:]] == ring)
        factor = np.linalg.cholesky(matrix)
        roots = scipy.linalg.block_diag(*(factor[rows, rows] for rows in layout.blocks.values()))
        balance += np.kron(factor @ np.linalg.inv(roots), own)
        unbalanced += np.kron(roots @ roots.T, own) * points / torus.counts[ring]

    (dx, dy, inverse), mean = derivatives(torus), np.full((points, points), 1 / points)
    laplacian, truncation = dx @ dx + dy @ dy, spectral_filter(torus, lambda kx, ky: 1)
    waves, count = truncation - mean, layout.levels
    scaled = [truncation @ np.diag(factor.ravel()) for factor in factors]
    scaled[:count] = [inverse @ s @ laplacian + mean for s in scaled[:count]]
    scaled[count : 2 * count] = [waves @ s @ waves + mean for s in scaled[count : 2 * count]]
    wind = [[mean - dy, dx @ inverse], [dx, mean + dy @ inverse]]
    wind = np.block([[np.kron(np.eye(count), x) for x in row] for row in wind])
    chain = (
        scipy.linalg.block_diag(wind, np.eye(size - len(wind))) @ balance @ scipy.linalg.block_diag(*scaled)
    )
    check(on_domain(chain @ unbalanced @ chain.T, wide), sigma_b=maps)


def test_alpha_is_one_for_all_levels_and_multiplies_vorticity_and_divergence(check, b, wide, tiny_dataset):
    members = np.concatenate(
        [tiny_dataset[name].values[0].reshape(12, -1, 7, 9) for name in b.variables], axis=1
    )
    there, back = wind_and_back(wide)
    sample = there @ np.cov(mirrored(members, wide.torus.shape).reshape(12, -1).T) @ there.T
    # The far half of the extension zone lies before the first point.
    places = [
        (np.arange(whole) + (whole - n) // 2) % whole
        for n, whole in zip((7, 9), wide.torus.shape, strict=True)
    ]
    y, x = (axis.ravel() * b.grid.spacing[0] / 25e3 for axis in np.meshgrid(*places, indexing="ij"))
    horizontal = np.exp(-(np.subtract.outer(x, x) ** 2 + np.subtract.outer(y, y) ** 2) / 2)
    localised = back @ (sample * np.tile(horizontal, (b.layout.size,) * 2)) @ back.T
    covariance = helpers.dense_b(wide) / 11 + on_domain(localised, wide) * 10 / 11
    check(covariance, ensemble=tiny_dataset, beta_static=11, localisation=25)


def test_only_the_length_of_the_localisation_is_chosen(small_b, small_files):
    table = helpers.observations(small_b.grid, ("t", 20, 16, 600, 1.0, 0.7))
    chosen = var.analyse(small_b, small_files[0], table, ensemble=small_files, plain=True).localisation
    own = chosen.localisation
    assert (len(own.lengths), own.depth, own.shift, chosen.maps, chosen.weight) == (1, None, 0, 0, 0.5)


def test_maps_that_were_given_a_strength_are_used_in_full(small_b, small_files):
    table = helpers.observations(small_b.grid, ("t", 20, 16, 600, 1.0, 0.7))
    tried, untried = (
        bstats.sigmab(small_files[:5], b=small_b, length_scales=False, **options)
        for options in ({"filter": "none"}, {"plain": True})
    )
    assert "leave_out" in tried.children and not {"leave_out", "filter_width"} & untried.children.keys()
    first, second = (
        var.analyse(small_b, small_files[0], table, sigma_b=x, plain=True) for x in (tried, untried)
    )
    assert first.increment.equals(second.increment)
    with pytest.raises(bstats.InputError, match="--filter"):
        bstats.sigmab(small_files, plain=True, filter="optimal")


@pytest.mark.parametrize("ours", [{"shift": 0.5}, {"vertical_localisation": 1}, {"localisation": "90,30"}])
def test_our_own_forms_are_refused(b, tiny_dataset, ours):
    with pytest.raises(bstats.InputError, match="no part of the papers' forms"):
        var.analyse(b, tiny_dataset.isel(member=0), ensemble=tiny_dataset, plain=True, **ours)
