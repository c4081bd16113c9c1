"""CF NetCDF, Zarr and xarray as a format."""

from bstats.formats.cf.read import cf_fields
from bstats.formats.fields import Field
from bstats.formats.interface import Change, Entry, Format
from bstats.paths import PathLike


class Cf(Format):
    title = "CF"
    suffixes = (".nc", ".nc4", ".netcdf", ".cdf")

    def recognises(self, entry: Entry) -> bool:
        return entry.store is not None

    def fields(self, entry: Entry) -> list[Field]:
        assert entry.store is not None
        return list(cf_fields(entry.store, entry.path))

    def rewrite(self, change: Change, output: PathLike) -> None:
        from bstats.formats.cf.write import rewrite

        for part, copy in change.by_file(output):
            rewrite(part, copy)
