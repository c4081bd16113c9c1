"""Leads are counted in the file's own calendar, and times in its own zone."""

from datetime import datetime, timedelta

import pytest

from bstats.errors import InputError
from bstats.forecasts.catalogue import scan
from tests.inputs import T, cf, write


def forecast(path, units, calendar, hours=30.0, start=None, step=None):
    clock = {"units": units, "calendar": calendar}
    dataset = cf(t=(T, {}))
    if start is not None:
        dataset = dataset.assign_coords(reftime=((), start, clock))
    if step is None:
        dataset = dataset.assign_coords(time=((), hours, clock))
    else:
        dataset = dataset.assign_coords(step=((), step, {"units": "hours"}))
    return scan(write(dataset, path / "run.nc")).forecasts[0]


@pytest.mark.parametrize("stated", [{}, {"start": 0.0}, {"start": 0.0, "step": 30.0}])
@pytest.mark.parametrize(
    ("calendar", "start", "valid"),
    [
        ("noleap", "2024-02-28 12:00", datetime(2024, 3, 1, 18)),
        ("360_day", "2023-07-30 12:00", datetime(2023, 8, 1, 18)),
        ("360_day", "2023-02-30 12:00", datetime(2023, 3, 1, 18)),
        ("standard", "2024-02-28 12:00", datetime(2024, 2, 29, 18)),
        ("standard", "2024-06-01 12:00:00 -6:00", datetime(2024, 6, 3, 0)),
        ("standard", "2024-06-01T12:00:00Z", datetime(2024, 6, 2, 18)),
        ("standard", "2024-06-01 12:00:00 UTC", datetime(2024, 6, 2, 18)),
        ("noleap", "2024-02-28 12:00:00 +02:00", datetime(2024, 3, 1, 16)),
    ],
)
def test_the_lead_and_the_valid_time(tmp_path, calendar, start, valid, stated):
    found = forecast(tmp_path, f"hours since {start}", calendar, **stated)
    assert (found.valid, found.lead) == (valid, timedelta(hours=30))


@pytest.mark.parametrize("zone", ["CET", "UTC+2"])
def test_a_zone_by_name_is_refused(tmp_path, zone):
    with pytest.raises(InputError, match="time zone by name"):
        forecast(tmp_path, f"hours since 2024-06-01 12:00:00 {zone}", "standard")
