"""B against covariances counted on the grid points of WRF forecasts that it was not made from.

The ensembles are one case, with errors that were seeded by us and shaped by the model.
"""

import numpy as np
import pytest

import bstats
from bstats.covariance.resample import extended_torus, resampled
from bstats.geometry.wind import wind_factors
from tests.helpers import load

RIM = 5


def deviations(b, files):
    """Inside the boundary zone."""
    members = np.array([load(b, path).values for path in files])[..., RIM:-RIM, RIM:-RIM]
    return (members - members.mean(axis=0)) / np.sqrt(len(members) - 1)


def split(files):
    """B from ten members, and the deviations of the others."""
    b = bstats.estimate(files[:10])
    return b, deviations(b, files[10:])


@pytest.fixture(scope="module")
def synoptic(data):
    return split(sorted(data("ensembles/wrf-synoptic").glob("*/*12:00:00")))


@pytest.fixture(scope="module")
def storm(data):
    return split(sorted(data("ensembles/wrf-storm").glob("*/wrfout*")))


def counted(b, others, first, second, east, north):
    """(level, level): the covariance of ``first``, so many points away, with ``second``."""
    ny, nx = others.shape[-2:]
    there = others[
        :, b.layout.physical[first], max(north, 0) : ny + min(north, 0), max(east, 0) : nx + min(east, 0)
    ]
    here = others[
        :, b.layout.physical[second], max(-north, 0) : ny - max(north, 0), max(-east, 0) : nx - max(east, 0)
    ]
    return np.tensordot(there, here, ((0, 2, 3), (0, 2, 3))) / here[0, 0].size


def modelled(b, others, first, second, east, north):
    """The same from B as the analysis has it, for a scalar ``second``."""
    torus, layout = b.torus, b.layout
    phase = np.exp(1j * (torus.kx * torus.dx * east + torus.ky * torus.dy * north))
    factors = {first: 1}
    if first in ("u", "v"):
        factors = dict(zip(("psi", "d"), wind_factors(torus)["uv".index(first)], strict=True))
    return sum(
        np.tensordot(torus.ring_mean((factor * phase).real), b.matrices[:, layout[name], layout[second]], 1)
        for name, factor in factors.items()
    )


def circling(covariance, b, others, distance):
    sides = ("v", 1, 0, 1), ("v", -1, 0, -1), ("u", 0, 1, -1), ("u", 0, -1, 1)
    return sum(
        sign * covariance(b, others, name, "t", x * distance, y * distance) for name, x, y, sign in sides
    )


def agreement(model, direct):
    """The slope of one on the other, and their pattern correlation."""
    return np.vdot(model, direct) / np.vdot(direct, direct), np.corrcoef(np.ravel(model), np.ravel(direct))[
        0, 1
    ]


def test_the_boundary_zone_is_found(synoptic, storm):
    assert synoptic[0].provenance.options["rim"] == storm[0].provenance.options["rim"] == RIM


def test_wind_circles_a_t_increment_as_it_does_in_other_members(synoptic):
    b, others = resampled(synoptic[0], extended_torus([synoptic[0]])), synoptic[1]
    slope, pattern = agreement(
        *([circling(way, b, others, n) for n in (2, 4, 6, 8)] for way in (modelled, counted))
    )
    print(slope, pattern)
    assert slope == pytest.approx(1, abs=0.2) and pattern > 0.85


def at_a_distance(b, others, first, second):
    """B's and the counted covariances, as means over four directions at 0, 2 and 5 points."""
    b = resampled(b, extended_torus([b]))
    steps = [(x * n, y * n) for n in (0, 2, 5) for x, y in ((1, 0), (-1, 0), (0, 1), (0, -1))]
    return [
        np.reshape([way(b, others, first, second, *step) for step in steps], (3, 4, -1)).mean(axis=1)
        for way in (modelled, counted)
    ]


@pytest.mark.parametrize("name", ["t", "q"])
@pytest.mark.parametrize("case", ["synoptic", "storm"])
def test_a_scalar_with_itself(request, case, name):
    slope, pattern = agreement(*at_a_distance(*request.getfixturevalue(case), name, name))
    print(slope, pattern)
    assert slope == pytest.approx(1, abs=0.2) and pattern > 0.9


@pytest.mark.parametrize("case", ["synoptic", "storm"])
def test_q_with_t_is_weak_but_better_than_none(request, case):
    """Two sets of members agree on it only by 0.5 to 0.8, and B is shrunk further than that."""
    model, direct = at_a_distance(*request.getfixturevalue(case), "q", "t")
    print(*agreement(model, direct))
    assert np.linalg.norm(model) < np.linalg.norm(direct)
    assert np.linalg.norm(model - direct) < 0.9 * np.linalg.norm(direct)
