"""FA as a format. epygram is loaded with the first such file."""

from bstats.formats.fa.read import fa_fields, is_fa
from bstats.formats.fields import Field
from bstats.formats.interface import Entry, Format


class Fa(Format):
    title = "FA"

    def recognises(self, entry: Entry) -> bool:
        return is_fa(entry.head)

    def fields(self, entry: Entry) -> list[Field]:
        return fa_fields(entry.path, entry.head)
