"""Writing GRIB on the headers of an existing file."""

from collections.abc import Callable, Mapping
from pathlib import Path

import eccodes
import numpy as np

from bstats.arrays import Array
from bstats.io import grib_frames
from bstats.io.grib import MISSING, GribSource, get, handle
from bstats.io.paths import PathLike, atomic

FEWEST_BITS = 16  # coarser packing would round small increments away


def repack(source: GribSource, field: Array) -> bytes:
    """The source's message with new values, given as :meth:`GribSource.read` returns them."""
    scan, scale = source.encoding
    values = scan.stored(field) / scale
    with handle(source.message()) as opened:
        bits = get(opened, "bitsPerValue", 0)
        if (gaps := np.isnan(values)).any():
            eccodes.codes_set(opened, "missingValue", MISSING)
            eccodes.codes_set(opened, "bitmapPresent", 1)
            values[gaps] = MISSING
        if bits < FEWEST_BITS and get(opened, "packingType") != "grid_ieee":
            eccodes.codes_set(opened, "bitsPerValue", FEWEST_BITS)
        eccodes.codes_set_values(opened, values)
        return bytes(eccodes.codes_get_message(opened))


def rewrite(files: list[str], changes: Mapping[GribSource, Callable[[], Array]], output: PathLike) -> None:
    """Copy every field of ``files`` to ``output``, byte for byte except those in ``changes``."""
    places = {(source.path, source.spans): source for source in changes}
    with atomic(output) as partial, partial.open("wb") as target:
        for name in files:
            with Path(name).open("rb") as file:
                for frame in grib_frames.frames(Path(name)):
                    if (source := places.get((name, frame.spans))) is None:
                        target.write(grib_frames.message(file, frame.spans))
                    else:
                        target.write(repack(source, changes[source]()))
