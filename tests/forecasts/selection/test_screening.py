"""The last net: what the values themselves say of a member."""

import numpy as np
import pytest
import xarray as xr

import bstats
from bstats.forecasts.catalogue import scan
from bstats.forecasts.selection.outliers import far_members, is_mean, is_spread
from tests.inputs import T, assert_members, cf, column, grib2, noise, save, used, wrf, write

U = 3 * noise(6, 2, seed=3)


@pytest.mark.parametrize("ddof", [0, 1])
def test_a_mean_and_spread_that_lost_their_labels(warnings, ddof):
    dataset = cf(u=(U, {}), v=(U[::-1], {}))
    assert_members([dataset, dataset.mean("member"), dataset.std("member", ddof=ddof)], U, "u")
    assert (
        "3> (no stated time) is the spread" in warnings[0]
        and "2> (no stated time) is the mean" in warnings[1]
    )


def test_a_control_between_pairs_is_a_member():
    t = 270 + np.concatenate([0 * U[:1], U[:2], -U[:2]])
    assert_members(cf(t=(t, {})), t)


@pytest.mark.parametrize(("name", "change"), [("t", lambda t: t + 12), ("u", lambda u: 10 * u)])
def test_a_member_far_from_the_others(tmp_path, name, change):
    fields = {"t": T, "u": U[:4], "v": U[2:]}
    for n in range(4):
        own = {key: change(x[n]) if (key, n) == (name, 2) else x[n] for key, x in fields.items()}
        save(tmp_path / f"m{n}", *(column(values, key, number=n) for key, values in own.items()))
    with pytest.raises(bstats.InputError, match=rf"m2 .*is far from all other members: in {name} at"):
        used(tmp_path)
    assert_members(tmp_path, T[[0, 1, 3]], skip_bad=True)


def test_one_of_two_in_celsius():
    with pytest.raises(bstats.InputError, match=r"member 1.*t is near -3, far from"):
        used(cf(t=(T[:2] - np.array([0, 273.15])[:, None, None, None], {})))


@pytest.mark.parametrize("members", [3, 4, 10, 50])
def test_chance_does_not_pass_for_a_fault(members):
    """Even with only 8 independent values in a field."""
    random = np.random.default_rng(0)
    for _ in range(200):
        stack = 5 + random.standard_normal((members, 8))
        assert not far_members(stack) and not is_mean(stack).any() and not is_spread(stack).any()


@pytest.mark.parametrize("name", ["wrf-storm", "era5-eda-brazil.nc"])
def test_real_members_are_not_far_on_any_level(data, name):
    forecasts = scan(data(f"ensembles/{name}")).forecasts[:6]
    for key in [key for key, item in forecasts[0].fields.items() if item.kind.of_state][::3]:
        assert not far_members(np.array([f.fields[key].source.read()[::3, ::3].ravel() for f in forecasts]))


def test_three_real_members_on_a_few_points(data):
    """So few values that one member may well be 20 times as far."""
    assert len(used(data("ensembles/meps-tiny.nc"), "q", levels=[10, 11])) == 5


def test_members_that_part_only_after_the_start(tmp_path, warnings):
    """Two initial states, each with two sets of physics."""
    for n, t in enumerate(T):
        write(xr.concat([wrf(T[n // 2] + 1, hour=0), wrf(t)], "Time"), tmp_path / f"e{n}")
    assert_members(tmp_path)
    assert "still identical, and so give no sample, at: 2024-06-01 00:00 +0 h" in warnings[0]
    (tmp_path / "e4").write_bytes((tmp_path / "e0").read_bytes())
    with pytest.raises(bstats.InputError, match=r"e4.*identical to.*e0"):
        used(tmp_path)


def test_skip_bad_survives_damage_inside_packed_data(cli, tmp_path):
    for n, t in enumerate(T):
        top = grib2(t[0], "t", 500, number=n)
        if n == 1:  # a wrong exponent, on a level that only the long work would read
            place = top.index(b"\0\0\0\x15\x05") + 15
            top = top[:place] + b"\0\x09" + top[place + 2 :]
        save(tmp_path / "in" / f"m{n}", top, grib2(t[1], "t", 850, number=n))
    assert "m1" in cli("estimate", tmp_path / "in", "-o", tmp_path / "B.nc", status=2)
    assert "m1" in cli("estimate", tmp_path / "in", "-o", tmp_path / "B.nc", "--skip-bad")
    assert [item["member"] for item in bstats.open_b(tmp_path / "B.nc").provenance.forecasts] == [
        "0",
        "2",
        "3",
    ]


def test_skip_bad_survives_a_broken_chunk(tmp_path):
    cf(t=(T, {})).to_zarr(tmp_path / "z", consolidated=False, encoding={"t": {"chunks": (1, 1, 10, 12)}})
    (tmp_path / "z/t/c/2/0/0/0").write_bytes(b"not a chunk")
    assert_members(tmp_path / "z", T[[0, 1, 3]], skip_bad=True)
