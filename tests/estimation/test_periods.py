"""A B for each hour or season, and choosing forecasts by their times."""

import numpy as np
import pandas as pd
import pytest

import bstats
import var
from bstats.forecasts.selection.times import span_of
from tests.helpers import assert_same_b, latlon, plane
from tests.inputs import noise

NORTH = {"north": plane(np.tile(np.arange(10)[:, None] > 1, 12))}


@pytest.fixture(scope="module")
def days():
    """Errors at noon are three times those at midnight."""
    t = 270 + noise(4, 6, 2) * np.reshape([1, 3, 1, 3], (4, 1, 1, 1, 1))
    return latlon(t=t).assign_coords(time=pd.date_range("2024-02-29", periods=4, freq="12h"))


@pytest.fixture(scope="module")
def by_hour(days, tmp_path_factory):
    bstats.estimate(days, path := tmp_path_factory.mktemp("hours") / "B.nc", by="hour", classes=NORTH)
    return path


def test_each_b_is_that_of_its_own_forecasts(days, by_hour):
    b = bstats.open_b(by_hour)
    assert list(b.periods) == ["00h", "12h"]
    noon = bstats.estimate(days, hours=12, classes=NORTH)
    assert_same_b(b.periods["12h"], noon, 1e-6)
    assert_same_b(b.classes["north"].periods["12h"], noon.classes["north"], 1e-6)
    whole = bstats.estimate(days, differences="pairs")
    np.testing.assert_allclose(b.spectrum("t").sum(axis=0), whole.spectrum("t").sum(axis=0), rtol=1e-6)
    seasons = bstats.estimate(days, by="season").periods
    assert_same_b(seasons["MAM"], bstats.estimate(days, dates="2024-03-01/"), 1e-6)
    assert_same_b(seasons["DJF"], bstats.estimate(days.isel(time=[0, 1])), 1e-6)


def test_an_analysis_takes_the_b_of_its_time(days, by_hour, warnings):
    def sigma(background):
        return var.single_obs(by_hour, background).feedback["sigma_b"][0]

    midnight, noon = (days.isel(time=[n], member=[0]) for n in (0, 1))
    assert (sigma(midnight), sigma(noon)) == pytest.approx((1, 3), rel=0.1) and not warnings
    assert sigma(noon.assign_coords(time=pd.to_datetime(["2024-03-01T06"]))) == pytest.approx(5**0.5, rel=0.1)
    assert "no B for the hour 06h" in warnings[0]


def test_the_report_compares_them(by_hour, tmp_path, quick_figures):
    bstats.report(by_hour, tmp_path, only="sigma_b")
    numbers = (tmp_path / "sigma_b.csv").read_text()
    assert all(word in numbers for word in ("00h", "12h", "lower"))


def test_merging_keeps_periods_and_classes(days, by_hour, tmp_path):
    for day in (0, 1):
        own = days.isel(time=[2 * day, 2 * day + 1])
        bstats.estimate(own, tmp_path / f"{day}.nc", by="hour", classes=NORTH)
    bstats.merge([tmp_path / "0.nc", tmp_path / "1.nc"], tmp_path / "B.nc")
    found, expected = (
        bstats.open_b(path).periods["12h"].classes["north"] for path in (tmp_path / "B.nc", by_hour)
    )
    np.testing.assert_allclose(found.spectrum("t").sum(axis=0), expected.spectrum("t").sum(axis=0), rtol=1e-6)


def test_a_file_of_another_run_is_not_taken_for_a_period(by_hour, tmp_path, warnings):
    b = bstats.open_b(by_hour)
    b.save(tmp_path / "B.nc")
    bstats.edit(b.periods["00h"], tmp_path / "B.12h.nc", sigma=2)
    assert list(bstats.open_b(tmp_path / "B.nc").periods) == ["00h"]
    assert "B.12h.nc, which are missing or of another run" in warnings[-1]


@pytest.mark.parametrize(
    ("text", "first", "last"),
    [
        ("2024-06-01/2024-08-31", "2024-06-01", "2024-08-31T23:59:59"),
        ("20240601 / 2024060212", "2024-06-01", "2024-06-02T12"),
        ("2024-02", "2024-02-01", "2024-02-29T23:59:59"),
        ("2024-06-01T08:00+02:00/2024-06-01 09:00", "2024-06-01T06", "2024-06-01T09"),
    ],
)
def test_spellings_of_dates(text, first, last):
    assert [time.replace(microsecond=0) for time in span_of(text)] == [
        pd.Timestamp(first),
        pd.Timestamp(last),
    ]


@pytest.mark.parametrize(
    "options", [{"dates": "1/6/2024"}, {"dates": "2025/2024"}, {"dates": "2023"}, {"hours": 6}]
)
def test_times_that_choose_nothing_are_refused(days, options):
    with pytest.raises(bstats.InputError, match=f"--{next(iter(options))}"):
        bstats.estimate(days, **options)
