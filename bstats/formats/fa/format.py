"""FA as a format. epygram is loaded with the first such file."""

from bstats.formats.fa.read import fa_fields, is_fa
from bstats.formats.fields import Field
from bstats.formats.interface import Change, Entry, Format
from bstats.paths import PathLike


class Fa(Format):
    title = "FA"
    suffixes = (".fa",)
    starts_model = True

    def recognises(self, entry: Entry) -> bool:
        return is_fa(entry.head)

    def fields(self, entry: Entry) -> list[Field]:
        return fa_fields(entry.path, entry.head)

    def rewrite(self, change: Change, output: PathLike) -> None:
        from bstats.formats.fa.write import rewrite

        for part, copy in change.by_file(output):
            rewrite(part, copy)
