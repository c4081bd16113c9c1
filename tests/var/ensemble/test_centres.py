"""Ensembles as centres have them: with a lower top, with gaps, in pairs, and at several times."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bstats
import var
from tests.helpers import latlon, observations
from tests.inputs import grid_of

LEVELS, MIDDLE = (200, 500, 850), 6
T = 260 + np.random.default_rng(0).standard_normal((3, 1, 6, 3, 13, 13))
MEMBERS = latlon(LEVELS, t=T[0])
BACKGROUND = MEMBERS.isel(member=0)


@pytest.fixture(scope="module")
def b():
    return bstats.prescribe(BACKGROUND, sigma="t=2")


def variances(b, **options):
    """sigma_b² on each level of the middle column."""
    table = observations(b.grid, *(("t", MIDDLE, MIDDLE, hpa, 1, 1) for hpa in LEVELS))
    return var.analyse(b, BACKGROUND, table, localisation=60, **options).feedback["sigma_b"].to_numpy() ** 2


def of_members(t):
    return np.nanvar(t[0, :, :, MIDDLE, MIDDLE], axis=0, ddof=1)


def test_the_static_b_counts_in_full_above_the_members_top(b):
    found = variances(b, ensemble=latlon(LEVELS[1:], t=T[0, :, :, 1:]), beta_static=4)
    np.testing.assert_allclose(found, [4, *(1 + 0.75 * of_members(T[0])[1:])], rtol=0.02)


def test_a_member_with_a_gap_leaves_the_spread_to_the_others(b, warnings):
    t = T[0].copy()
    t[0, 2, 1] = t[0, 4, 2, MIDDLE] = np.nan
    found = variances(b, ensemble=latlon(LEVELS, t=t), beta_static=np.inf)
    np.testing.assert_allclose(found, of_members(t), rtol=0.02)
    assert sum("t is missing at 500" in line for line in warnings) == 1


def test_two_ensembles_count_with_their_weights_where_they_reach(b):
    lower = latlon(LEVELS[1:], t=T[1, :, :4, 1:])
    found = variances(b, ensemble=[MEMBERS, lower], ensemble_weights="3,1", beta_static=np.inf)
    own, other = of_members(T[0]), of_members(T[1, :, :4])
    np.testing.assert_allclose(found, [own[0], *(0.75 * own + 0.25 * other)[1:]], rtol=0.02)
    with pytest.raises(bstats.InputError, match="each of the 2"):
        variances(b, ensemble=[MEMBERS, lower], ensemble_weights=1)


def test_another_grid_is_another_ensemble(b):
    host = latlon(LEVELS, lat0=38.5, lon0=-5.5, step=0.5, t=T[2])
    parts = [MEMBERS.isel(member=slice(3)), host, MEMBERS.isel(member=slice(3, None))]
    found = variances(b, ensemble=parts, beta_static=np.inf)
    np.testing.assert_allclose(found, (of_members(T[0]) + of_members(T[2])) / 2, rtol=0.02)


def transformed(members, table, folder, **options):
    result = var.etkf(members, members.isel(member=0, time=[0]), table, folder, **options)
    return result, np.array([xr.load_dataset(path)["t"].values for path in result.paths])


def test_the_etkf_takes_status_and_errors_from_the_feedback_and_screens_other_rows(b, tmp_path):
    table = observations(b.grid, *(("t", n, 4, 500, 0.5, 0.4) for n in range(1, 7)))
    feedback = var.analyse(b, BACKGROUND, table[:4], sigmao_coef=3).feedback
    feedback.loc[0, "status"] = "thinned"
    feedback.to_csv(tmp_path / "feedback.csv", index=False)
    result, found = transformed(MEMBERS, [tmp_path / "feedback.csv", table[4:]], tmp_path / "a")
    by_hand = table[1:].assign(error=[1.2, 1.2, 1.2, 0.4, 0.4])
    assert result.observations == 5
    np.testing.assert_allclose(found, transformed(MEMBERS, by_hand, tmp_path / "b")[1], atol=1e-4)


@pytest.mark.parametrize("times", [[0, 1], [0]])
def test_the_weathers_change_in_the_window_is_no_forecast_error(b, tmp_path, warnings, times):
    def inflation(warming):
        members = latlon(LEVELS, t=np.concatenate([T[0], T[0] + warming]))
        start = members["time"].values[0]
        members = members.assign_coords(time=start + np.array([0, 2], "m8[h]"))
        rows = [("t", i, j, 500, T[1, 0, 0, 1, j, i] + warming, 0.5) for i in range(1, 12) for j in (3, 8)]
        table = observations(grid_of(MEMBERS), *rows).rename(columns={"innovation": "value"})
        table["time"] = pd.Timestamp(start) + pd.Timedelta(hours=2)
        feedback = var.analyse(b, members.isel(member=0), table, time=str(pd.Timestamp(start))).feedback
        carried = tmp_path / f"{warming}.json"
        return transformed(members.isel(time=times), feedback, tmp_path, inflation=carried)[0].inflation

    assert inflation(3) == pytest.approx(steady := inflation(0), rel=1e-4) and 0.25 < steady < 4
    assert any("lack the analysis's times" in line for line in warnings) == (times == [0])
