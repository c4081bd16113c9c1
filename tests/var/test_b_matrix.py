"""The public operator against dense matrices."""

import numpy as np
import pytest
import scipy.linalg

import bstats
import var
from tests.helpers import dense_b, dense_h, mixed_observations, on_analysis_torus, plane, stacked


def matrix_of(operator):
    return operator.as_linear_operator() @ np.eye(operator.size)


def assert_same(found, expected, tolerance=1e-8):
    sigma = np.sqrt(np.diag(expected))
    assert np.abs((found - expected) / np.outer(sigma, sigma)).max() < tolerance


@pytest.fixture(scope="module")
def background(tiny_dataset):
    return tiny_dataset.isel(member=[0])


def test_the_static_b_is_the_sum_of_its_waves(tiny_b, background):
    assert_same(matrix_of(var.b_operator(tiny_b, background)), dense_b(on_analysis_torus(tiny_b)))


def test_wind_is_as_the_file_has_it(tiny_b, background):
    turned = background.copy()
    for name, direction in (("u", "eastward"), ("v", "northward")):
        turned[name].attrs["standard_name"] = f"{direction}_wind"
    operator, angle = var.b_operator(tiny_b, turned), np.tile(tiny_b.grid.metric.angle.ravel(), 2)
    cos, sin = np.diag(np.cos(angle)), np.diag(np.sin(angle))
    turn = scipy.linalg.block_diag(
        np.block([[cos, -sin], [sin, cos]]), np.eye(operator.size - 2 * angle.size)
    )
    assert_same(dense := matrix_of(operator), turn @ dense_b(on_analysis_torus(tiny_b)) @ turn.T)
    points = [("u", 0, 0, 0), ("v", 1, 6, 8), ("t", 0, 0, 1)]
    at = list(map(operator.index, points))
    assert_same(operator.block(points), dense[np.ix_(at, at)])
    np.testing.assert_allclose(operator.to_vector(operator.diagonal()), np.diag(dense))


@pytest.mark.parametrize("form", ["static", "maps", "classes", "hybrid"])
def test_every_form_is_that_of_the_analysis(tiny_b, tiny_dataset, background, form):
    options = {
        "static": lambda: {"rednmc": 0.7},
        "maps": lambda: {"sigma_b": bstats.sigmab(tiny_dataset, plain=True), "sigma_b_mode": "total"},
        "classes": lambda: {
            "b_class": {"west": bstats.edit(tiny_b, sigma=2, length=0.8)},
            "mask": {"west": plane(np.tile(np.arange(9) < 4, (7, 1)))},
        },
        "hybrid": lambda: {"ensemble": tiny_dataset, "localisation": 30},
    }[form]()
    operator, table = var.b_operator(tiny_b, background, **options), mixed_observations(tiny_b.grid)
    dense, h = matrix_of(operator), dense_h(on_analysis_torus(tiny_b), background, table)
    weights = np.linalg.solve(h @ dense @ h.T + np.diag(table["error"] ** 2), table["innovation"])
    increment = stacked(var.analyse(tiny_b, background, table, **options).increment, tiny_b)
    sigma = np.sqrt(np.diag(dense))
    np.testing.assert_allclose(dense @ h.T @ weights / sigma, increment / sigma, atol=1e-4)

    np.testing.assert_allclose(operator.to_vector(operator.diagonal()), sigma**2, rtol=1e-4)
    points, others = [("t", 1, 3, 4), ("lnsp", -1, 0), ("u", 0, 2, 2)], [("q", 1, 3, 5), ("v", 0, 0, 0)]
    rows, columns = (list(map(operator.index, some)) for some in (points, others))
    np.testing.assert_allclose(operator.block(points, others), dense[np.ix_(rows, columns)], rtol=1e-5)
    np.testing.assert_allclose(operator.to_vector(operator.column(points[0])), dense[:, rows[0]])
    state = operator.draw().isel(member=0)
    twice = operator.sqrt(operator.sqrt_adjoint(state))
    np.testing.assert_allclose(operator.to_vector(twice), operator.to_vector(operator @ state))


def test_draws_have_the_covariance(tiny_b, background):
    operator = var.b_operator(tiny_b, background)
    found = (operator.draw(150, seed=1) ** 2).mean("member") / operator.diagonal()
    np.testing.assert_allclose([found[name].mean() for name in operator.variables], 1, rtol=0.15)


def test_states_of_another_shape_are_refused(tiny_b, background):
    operator = var.b_operator(tiny_b, background)
    t = operator.column(("t", 0, 1, 2))["t"]
    assert (operator @ t.transpose())["q"].equals((operator @ t)["q"])
    faults = {
        "sizes": t[:, 1:],
        "another order": t[:, ::-1],
        "missing": t.where(t < t.max()),
        "none of": t.rename("x"),
    }
    for message, state in faults.items():
        with pytest.raises(bstats.InputError, match=message):
            operator @ state
    with pytest.raises(bstats.InputError, match="no point"):
        operator.column(("t", 2, 0, 0))
