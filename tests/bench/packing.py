"""Compressed copies of the benchmarks' ensembles, and their bare decoding."""

import eccodes
import netCDF4

from tests.helpers import messages, rewritten

COMPLEX = "grid_complex_spatial_differencing"


def _copies(files, folder, write):
    copies = [folder / path.name for path in files]
    if not (folder / ".complete").exists():
        folder.mkdir(exist_ok=True)
        for path, copy in zip(files, copies, strict=True):
            write(path, copy)
        (folder / ".complete").touch()
    return copies


def repacked(files, folder, packing):
    def repack(handle):
        values = eccodes.codes_get_values(handle)
        eccodes.codes_set(handle, "packingType", packing)
        eccodes.codes_set_values(handle, values)

    return _copies(files, folder, lambda path, copy: rewritten(path, copy, repack))


def deflated(files, folder):
    """As WRF writes NetCDF-4: shuffled, at level 2, in chunks of half of each dimension."""

    def write(path, copy):
        with netCDF4.Dataset(path) as source, netCDF4.Dataset(copy, "w") as target:
            target.setncatts(source.__dict__)
            for name, dimension in source.dimensions.items():
                target.createDimension(name, None if dimension.isunlimited() else len(dimension))
            for name, old in source.variables.items():
                halves = [(size + 1) // 2 for size in old.shape]
                new = target.createVariable(
                    name, old.dtype, old.dimensions, "zlib", complevel=2, chunksizes=halves
                )
                new.setncatts(old.__dict__)
                new[:] = old[:]

    return _copies(files, folder, write)


def decode_grib(path):
    for handle in messages(path):
        eccodes.codes_get_values(handle)


def decode_wrfout(path):
    with netCDF4.Dataset(path) as file:
        file.set_auto_maskandscale(False)
        for name in ("U", "V", "T", "P", "PB", "QVAPOR", "PSFC"):
            file[name][:]
