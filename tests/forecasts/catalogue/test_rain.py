"""The same rain gives the same rate, however its amounts are stored."""

import numpy as np
import pytest
import xarray as xr

from bstats.forecasts.catalogue import rain, scan
from tests.inputs import NX, T, cf, grib2, noise, save, wrf

HOURLY = np.clip(4 * noise(4), 0, None)  # mm in each of four hours
TOTAL = HOURLY.cumsum(axis=0)
START = np.datetime64("2024-06-01T00", "ns")


def rates(inputs):
    forecasts = scan(inputs).forecasts
    rain.attach(forecasts)
    return np.array([forecast.fields[rain.KEY].source.read() for forecast in forecasts])


def series(amounts, first=1, **attrs):
    time = START + np.arange(first, first + len(amounts)) * np.timedelta64(1, "h")
    dataset = cf(tp=(amounts, attrs)).rename(member="time")
    return dataset.assign_coords(time=time, forecast_reference_time=START)


def test_hourly_amounts_with_bounds_on_the_lead():
    steady = np.ones_like(HOURLY) * (np.arange(NX) < 6)  # whose values could be a total's too
    dataset = cf(tp=(steady, {"units": "mm"})).rename(member="step")
    step = ("step", [1, 2, 3, 4], {"units": "hours", "bounds": "ends"})
    dataset = dataset.assign_coords(
        step=step, time=START, ends=(("step", "nv"), [[n, n + 1] for n in range(4)])
    )
    np.testing.assert_allclose(rates(dataset), steady)


@pytest.mark.parametrize("first", [0, 1, 7])
def test_hourly_amounts_with_no_stated_period(warnings, first):
    np.testing.assert_allclose(rates(series(HOURLY / 1e3, first, units="m")), HOURLY)
    assert "no running total" in warnings[0]


def test_a_running_total_and_one_that_is_emptied(warnings):
    np.testing.assert_allclose(rates(series(TOTAL)), HOURLY, atol=1e-12)
    assert not warnings
    np.testing.assert_allclose(rates(series(np.r_[TOTAL[:2], TOTAL[2:] - TOTAL[1]])), HOURLY, atol=1e-12)


def test_a_total_beside_the_last_hour_in_any_order(tmp_path):
    def amount(values, begin, end):
        period = {"typeOfStatisticalProcessing": 1, "stepRange": f"{begin}-{end}"}
        return grib2(values, "tp", productDefinitionTemplateNumber=8, **period)

    parts = [amount(HOURLY[3], 3, 4), amount(TOTAL[3], 0, 4)]
    for order in (parts, parts[::-1]):
        np.testing.assert_allclose(rates(save(tmp_path / "fc", *order)), HOURLY[3:], atol=1e-5)


def wrf_rain(hour, total, **attrs):
    dataset = wrf(T[0], hour, **attrs)
    dims = dataset["XLAT"].dims
    return dataset.assign(RAINNC=(dims, [total]), RAINC=(dims, [0 * total]))


def test_wrf_s_buckets(warnings):
    dataset = xr.concat([wrf_rain(n + 1, total, BUCKET_MM=5.0) for n, total in enumerate(TOTAL)], "Time")
    emptied = dataset.assign(RAINNC=dataset["RAINNC"] % 5)
    counts = {"I_RAINNC": (dataset["RAINNC"] // 5).astype("i4"), "I_RAINC": dataset["RAINC"].astype("i4")}
    np.testing.assert_allclose(rates(emptied.assign(counts)), HOURLY, atol=1e-12)
    assert not rain.named(scan(emptied).forecasts[0], "tp") and "lacks I_RAINNC" in warnings[0]


@pytest.mark.parametrize("carried", [True, False])
def test_wrf_restarted_or_cycled(carried):
    later = TOTAL[2:] - (0 if carried else TOTAL[1])
    first = [wrf_rain(n + 1, total) for n, total in enumerate(TOTAL[:2])]
    second = [wrf_rain(n + 3, total, START_DATE="2024-06-01_02:00:00") for n, total in enumerate(later)]
    np.testing.assert_allclose(rates(first + second), HOURLY, atol=1e-12)
