"""One ensemble, saved in many ways, gives one B."""

import eccodes
import numpy as np
import pytest
import xarray as xr

import bstats
from bstats.forecasts.catalogue import scan
from bstats.formats.grib.frames import join
from bstats.geometry.wind import rotate
from bstats.physics import relative_humidity
from tests.helpers import assert_same_b, grib_fields, latlon, messages, rewritten


def converted(files, folder, change):
    return [rewritten(path, folder / path.name, change) for path in files]


def test_grib_netcdf_and_xarray(small_dataset, small_b, tmp_path):
    small_dataset.to_netcdf(tmp_path / "no_suffix")
    in_memory = bstats.estimate(small_dataset)
    assert_same_b(bstats.estimate(tmp_path / "no_suffix"), in_memory, 1e-12)
    assert_same_b(small_b, in_memory, 2e-3)
    assert small_b.provenance.synthetic and in_memory.provenance.synthetic


@pytest.mark.parametrize(
    "packing", ["grid_ccsds", "grid_complex_spatial_differencing", "grid_ieee", "grid_jpeg"]
)
def test_packing(small_files, small_b, tmp_path, packing):
    files = converted(small_files, tmp_path, lambda h: eccodes.codes_set(h, "packingType", packing))
    assert_same_b(bstats.estimate(files), small_b, 2e-3)


def test_edition_1(small_files, small_b, tmp_path):
    def to_edition_1(handle):
        member = eccodes.codes_get(handle, "number")
        for key, value in {
            "centre": 98,
            "edition": 1,
            "setLocalDefinition": 1,
            "localDefinitionNumber": 1,
        }.items():
            eccodes.codes_set(handle, key, value)
        eccodes.codes_set(handle, "number", member)

    b = bstats.estimate(converted(small_files, tmp_path, to_edition_1))
    assert_same_b(b, small_b, 2e-3)
    assert b.grid.matches(small_b.grid)


@pytest.mark.parametrize("mode", [0, 128, 192, 96, 80])
def test_scan_direction(small_files, small_b, tmp_path, mode):
    grid = small_b.grid

    def reorder(handle):
        values = eccodes.codes_get_values(handle).reshape(grid.shape)[
            :: 1 if mode & 64 else -1, :: -1 if mode & 128 else 1
        ]
        values = (values.T if mode & 32 else values).copy()
        if mode & 16:
            values[1::2] = values[1::2, ::-1]
        lon, lat = grid.lonlat(grid.nx - 1 if mode & 128 else 0, 0 if mode & 64 else grid.ny - 1)
        eccodes.codes_set(handle, "scanningMode", mode)
        eccodes.codes_set(handle, "latitudeOfFirstGridPointInDegrees", float(lat))
        eccodes.codes_set(handle, "longitudeOfFirstGridPointInDegrees", float(lon) % 360)
        eccodes.codes_set_values(handle, values.ravel())

    b = bstats.estimate(converted(small_files, tmp_path, reorder))
    assert_same_b(b, small_b, 1e-4)
    assert b.grid.matches(grid)


def test_all_messages_shuffled_in_one_file(small_files, small_b, tmp_path):
    every = [eccodes.codes_get_message(handle) for path in small_files for handle in messages(path)]
    (tmp_path / "all").write_bytes(
        b"\0\0\0\0".join(every[n] for n in np.random.default_rng(0).permutation(len(every)))
    )
    assert_same_b(bstats.estimate(tmp_path / "all"), small_b, 1e-12)


def test_u_and_v_in_one_message(small_files, small_b, tmp_path):
    for path in small_files:
        parts = []
        for handle in messages(path):
            message = eccodes.codes_get_message(handle)
            if eccodes.codes_get(handle, "shortName") == "v":
                u = parts.pop()
                message = join([u[:16], u[16:-4], message[eccodes.codes_get(handle, "offsetSection4") : -4]])
            parts.append(message)
        (tmp_path / path.name).write_bytes(b"".join(parts))
    assert_same_b(bstats.estimate(tmp_path), small_b, 1e-12)


@pytest.mark.parametrize(
    "pattern", ["{date}_{member}_all", "mem{member}/{date}_{name}", "{name}_{date}_{member}.grb"]
)
def test_members_named_only_by_file_or_folder(small_files, small_b, tmp_path, pattern):
    for number, path in enumerate(small_files):
        for handle in messages(path):
            eccodes.codes_set(handle, "productDefinitionTemplateNumber", 0)
            target = tmp_path / pattern.format(
                date=number // 5, member=number % 5, name=eccodes.codes_get(handle, "shortName")
            )
            target.parent.mkdir(exist_ok=True)
            with target.open("ab") as file:
                file.write(eccodes.codes_get_message(handle))
    assert_same_b(bstats.estimate(tmp_path), small_b, 1e-12)


def test_control_and_perturbed_members_in_one_file(data):
    assert len({forecast.member for forecast in scan(data("ensembles/ifs-ens-storm.grib")).forecasts}) == 51


def test_both_wind_conventions(small_dataset):
    along_grid = bstats.estimate(small_dataset)
    u, v = rotate(small_dataset["u"].values, small_dataset["v"].values, -along_grid.grid.metric.angle)
    earth = small_dataset.assign(
        u=small_dataset["u"].copy(data=u).assign_attrs(standard_name="eastward_wind"),
        v=small_dataset["v"].copy(data=v).assign_attrs(standard_name="northward_wind"),
    )
    assert_same_b(bstats.estimate(earth), along_grid, 1e-5)


def test_units_and_orientation(small_dataset):
    clean = latlon((200, 500, 700, 900), **{name: small_dataset[name].values for name in "uvtq"})
    other = clean.assign(
        t=(clean["t"] - 273.15).assign_attrs(units="degC"), q=(clean["q"] * 1e3).assign_attrs(units="g kg-1")
    )
    other = other.assign_coords(
        level=("level", clean["level"].values * 100, {"units": "Pa"}), lon=clean["lon"] % 360
    )
    other = other.isel(level=slice(None, None, -1), lat=slice(None, None, -1)).transpose("lon", "member", ...)
    assert_same_b(bstats.estimate(other), bstats.estimate(clean), 1e-5)


def test_relative_humidity_in_place_of_q(small_dataset):
    pressure = small_dataset["ap"] + small_dataset["b"] * np.exp(small_dataset["lnsp"])
    percent = 100 * relative_humidity(small_dataset["q"], small_dataset["t"], pressure)
    dataset = small_dataset.drop_vars("q").assign(r=percent.drop_attrs(deep=False).assign_attrs(units="%"))
    assert_same_b(bstats.estimate(dataset), bstats.estimate(small_dataset), 1e-5)


def test_level_choice_is_shown_and_can_be_overridden(cli, data):
    folder = data("series/arome-arctic")
    assert "16 pressure levels" in cli("inspect", folder, "--differences", "lagged")
    assert "1 hybrid levels: 65" in cli(
        "inspect", folder, "--differences", "lagged", "--level-type", "hybrid"
    )
    assert "only one member" in cli("inspect", folder)


def test_lnsp_on_hybrid_level_one(data):
    path = data("formats/forecast_ml.grib")
    ours = scan(path).forecasts[0].fields["lnsp", "surface", 0].source.read()
    np.testing.assert_array_equal(ours[::-1].ravel(), grib_fields(path)["lnsp", "hybrid", 1])


def test_b_file_is_whole_and_described(small_b, small_b_file, small_files):
    b = bstats.open_b(small_b_file)
    assert_same_b(b, small_b, 1e-11)
    np.testing.assert_array_equal(b.moments.products, small_b.moments.products)
    assert (b.grid, b.levels) == (small_b.grid, small_b.levels)
    assert [item["path"] for item in b.provenance.inputs] == [str(path) for path in small_files]
    assert b.provenance.options["differences"] == "members"
    with xr.open_datatree(small_b_file) as tree:
        assert {"H", *"MNPQRS"} <= set(tree.data_vars) and tree.attrs["format_version"] == 1
        for node in tree.subtree:
            assert all({"long_name", "units"} <= set(item.attrs) for item in node.variables.values())


def test_newer_or_foreign_b_file_is_refused(small_b_file, small_files, tmp_path):
    xr.load_dataset(small_b_file).assign_attrs(format_version=99).to_netcdf(tmp_path / "new.nc")
    with pytest.raises(bstats.InputError, match="Upgrade bstats"):
        bstats.open_b(tmp_path / "new.nc")
    with pytest.raises(bstats.InputError, match="Give a B file"):
        bstats.open_b(small_files[0])
