"""What makes a member: its number, its family, or its files."""

import numpy as np
import pytest

from bstats.compute.parallel import SERIAL
from bstats.errors import InputError
from bstats.forecasts.catalogue import scan
from bstats.forecasts.catalogue.picking import pick
from bstats.forecasts.selection.choice import select
from bstats.forecasts.state import State
from bstats.forecasts.state.writing import write_state
from tests.inputs import T, assert_members, cf, column, grib2, noise, save, used

SP = 99000 + 80 * noise(4, seed=2)


def test_members_that_share_a_number(tmp_path):
    labels = [(0, 0), (1, 0), (2, 1), (3, 1)]  # controls of high and low resolution, and a pair
    parts = [column(t, number=n, typeOfEnsembleForecast=kind) for t, (kind, n) in zip(T, labels, strict=True)]
    assert_members(path := save(tmp_path / "all", *parts))
    assert {0, -1, 1} < {forecast.member for forecast in scan(path).forecasts}


def test_two_centres_number_their_members_alike(tmp_path):
    parts = [column(t, number=n % 2, centre=(7, 54)[n // 2]) for n, t in enumerate(T)]
    assert_members(save(tmp_path / "all", *parts))


@pytest.mark.parametrize("numbered", [True, False])
@pytest.mark.parametrize(
    "names", [("e{}/nat", "e{}/prs"), ("m{}_nat", "m{}_prs"), ("mbr{}_l65", "mbr{}_0p25")]
)
def test_two_products_share_fields_at_two_precisions(tmp_path, names, numbered):
    for n, t in enumerate(T):
        number = n if numbered else None
        first = column(t, number=number) + grib2(SP[n], "sp", number=number)
        coarse = {"number": number, "bitsPerValue": 10}
        save(tmp_path / names[0].format(n), first)
        save(tmp_path / names[1].format(n), grib2(t[1], "t", 850, **coarse), grib2(SP[n], "sp", **coarse))
    np.testing.assert_allclose(used(tmp_path), T, atol=0.01)
    np.testing.assert_allclose(np.exp(used(tmp_path, "lnsp")[:, 0]), SP, atol=1)


def test_a_shared_field_must_agree(tmp_path):
    for n, t in enumerate(T):
        save(tmp_path / f"m{n}_a", column(t, number=n), grib2(SP[n], "sp", number=n))
        save(tmp_path / f"m{n}_b", grib2(SP[n] + 5 * (n == 2), "sp", number=n))
    with pytest.raises(InputError, match=r"m2_a and .*m2_b: both hold sp"):
        used(tmp_path)


def test_both_copies_of_a_shared_field_are_rewritten(tmp_path):
    paths = [save(tmp_path / "a", column(T[0]), grib2(SP[0], "sp")), save(tmp_path / "b", grib2(SP[0], "sp"))]
    catalogue = scan(paths)
    state = State.load(catalogue.forecasts[0], select(catalogue), SERIAL)
    state["lnsp"][:] += 1e-3
    write_state(state, tmp_path / "out.grib", ("lnsp",), "Analysis")
    assert_members(tmp_path / "out.grib", np.log(SP[:1, None]) + 1e-3, "lnsp")


@pytest.mark.parametrize("lead", [0, 6])
def test_orography_in_a_file_of_its_own(tmp_path, lead):
    for n, t in enumerate(T):
        save(tmp_path / f"m{n}", column(t))
    save(tmp_path / "invariant", grib2(ground := 300 + 50 * noise(), "orog", forecastTime=lead))
    assert_members(tmp_path)
    catalogue = scan(tmp_path)
    catalogue.forecasts = [forecast := pick(catalogue)]
    np.testing.assert_allclose(State.load(forecast, select(catalogue), SERIAL).orography, ground, atol=1e-3)
    assert forecast.paths == [str(tmp_path / "m0")]


def test_hourly_surface_fields_between_the_upper_air(tmp_path, warnings):
    for n, t in enumerate(T):
        surface = [grib2(SP[n] + lead, "sp", number=n, forecastTime=lead) for lead in (5, 6)]
        save(tmp_path / f"m{n}", column(t, number=n), *surface)
    assert_members(tmp_path)
    assert "no field on pressure levels: 2024-06-01 00:00 +5 h" in warnings[0]


def test_a_member_that_lost_its_time_is_named(warnings):
    dated = cf(t=(T[:3], {})).assign_coords(time=np.datetime64("2024-06-01", "ns"))
    assert_members([dated, cf(t=(T[3:], {}))], T[:3])
    assert "state no time and others do: <dataset 2>" in warnings[0]


def test_a_whole_file_that_lacks_a_level_is_not_called_damaged(tmp_path):
    save(tmp_path / "m0", column(T[0], number=0))
    save(tmp_path / "m1", grib2(T[1, 0], "t", 500, number=1))
    with pytest.raises(InputError, match="lacks t at 850 hPa") as error:
        used(tmp_path)
    assert "cut short" not in str(error.value) and "damaged" not in str(error.value).replace(
        str(tmp_path), ""
    )
