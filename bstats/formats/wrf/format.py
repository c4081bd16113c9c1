"""wrfout and wrfinput as a format."""

from bstats.formats.fields import Field
from bstats.formats.interface import Change, Entry, Format
from bstats.formats.wrf.read import is_wrfout, wrf_fields
from bstats.paths import PathLike


class Wrf(Format):
    title = "WRF"
    suffixes = (".nc",)
    starts_model = True

    def recognises(self, entry: Entry) -> bool:
        return entry.store is not None and is_wrfout(entry.store)

    def fields(self, entry: Entry) -> list[Field]:
        assert entry.store is not None
        return list(wrf_fields(entry.store, entry.path))

    def rewrite(self, change: Change, output: PathLike) -> None:
        from bstats.formats.wrf.write import rewrite

        for part, copy in change.by_file(output):
            rewrite(part, copy)
