"""wrfout and wrfinput as a format."""

from bstats.formats.fields import Field
from bstats.formats.interface import Entry, Format
from bstats.formats.wrf.read import is_wrfout, wrf_fields


class Wrf(Format):
    title = "WRF"

    def recognises(self, entry: Entry) -> bool:
        return entry.store is not None and is_wrfout(entry.store)

    def fields(self, entry: Entry) -> list[Field]:
        assert entry.store is not None
        return list(wrf_fields(entry.store, entry.path))
