"""The length of a classic NetCDF file, against files that the netCDF library writes."""

import netCDF4
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bstats.errors import InputError
from bstats.formats.classic import stated_size
from tests.inputs import T, cf, used, write

FORMATS = ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"]
VARIABLE = st.tuples(st.sampled_from(["i1", "i2", "f4", "f8"]), st.booleans(), st.text("ab", max_size=5))


@given(st.sampled_from(FORMATS), st.lists(VARIABLE, min_size=1, max_size=4), st.integers(1, 3))
def test_stated_size_is_the_file_s_but_for_padding(tmp_path_factory, format, variables, records):
    path = tmp_path_factory.getbasetemp() / "classic.nc"
    with netCDF4.Dataset(path, "w", format=format) as file:
        file.createDimension("time", None)
        file.createDimension("x", 3)
        for n, (dtype, recorded, note) in enumerate(variables):
            variable = file.createVariable(f"v{n}", dtype, ("time", "x") if recorded else ("x",))
            variable.setncatts({"note": note, "pair": np.int16([1, 2, 3])})
            variable[:] = np.ones((records, 3) if recorded else 3)
    assert 0 <= path.stat().st_size - stated_size(path) < 4


@pytest.mark.parametrize("format", FORMATS[1:])
def test_a_record_over_2_gib(tmp_path, format):
    """The file is sparse."""
    small = write(cf(t=(T, {})), tmp_path / "small.nc")
    with (
        netCDF4.Dataset(small) as old,
        netCDF4.Dataset(path := tmp_path / "large.nc", "w", format=format) as new,
    ):
        new.set_fill_off()
        for name, size in {
            **{k: len(v) for k, v in old.dimensions.items()},
            "time": None,
            "n": 10**6,
        }.items():
            new.createDimension(name, size)
        new.createDimension("m", 600)
        for name, variable in old.variables.items():
            new.createVariable(name, "f8", variable.dimensions).setncatts(variable.__dict__)
        new.createVariable("unread", "f4", ("time", "m", "n"))
        for name, variable in old.variables.items():
            new[name][:] = variable[:]
        new["unread"][0, -1, -1] = 1
    np.testing.assert_array_equal(used(path), T)
    with path.open("rb+") as file:
        file.truncate(path.stat().st_size - 4)
    with pytest.raises(InputError, match="cut short"):
        used(path)
