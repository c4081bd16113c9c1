"""Times that an adaptive time step makes late."""

import numpy as np
import pytest

from bstats.forecasts.catalogue import scan
from tests.inputs import T, cf, wrf


def at(*clocks):
    return [
        wrf(T[n % 4]).assign(Times=("Time", np.array([f"2024-06-01_{c}"], "S19")))
        for n, c in enumerate(clocks)
    ]


def whens(inputs):
    return [(f"{f.valid:%H:%M:%S}", f.lead.seconds) for f in scan(inputs).forecasts]


def test_members_that_are_late_at_two_times(warnings):
    found = whens(at("06:00:00", "06:01:12", "06:00:41", "06:15:09", "06:15:00", "06:15:55"))
    assert found == [("06:00:00", 21600)] * 3 + [("06:15:00", 22500)] * 3
    assert "up to 72 s" in warnings[0]


@pytest.mark.parametrize(
    "clocks", [("06:00:00", "06:00:30", "06:01:00"), ("06:00:00", "06:02:30", "06:05:00")]
)
def test_frequent_output_keeps_its_times(clocks):
    assert [clock for clock, _ in whens(at(*clocks))] == list(clocks)


def test_a_time_that_single_precision_makes_early():
    time = ((), np.float32(5 / 24), {"units": "days since 2024-06-01"})
    assert set(whens(cf(t=(T, {})).assign_coords(time=time))) == {("05:00:00", 18000)}
