"""``diagnose``: the diagnostics of a B, written and drawn."""

import xarray as xr

from bstats import ranges
from bstats.diagnostics import table as tables
from bstats.diagnostics.tree import diagnostics_of
from bstats.errors import InputError
from bstats.exchange.api import any_b
from bstats.messages import log
from bstats.paths import PathLike, check_outputs
from bstats.settings import Written
from bstats.store import netcdf
from bstats.store.b import B
from bstats.variables import own_variables


@own_variables()
def diagnose(
    b: B | PathLike | xr.DataTree,
    output: PathLike | None = None,
    *,
    figures: PathLike | None = None,
    precision: float = 0.02,
    table: Written | None = None,
) -> xr.DataTree:
    """A group for each diagnostic and a variable for each field, as in ``result["sigma_b"]["t"]``.

    ``output`` is a NetCDF file to write, and ``figures`` a folder to draw them in. ``precision`` is
    the wanted half-width of sigma_b's interval, for which the dates still needed are counted. Diagnostics
    that are given in place of ``b`` are written and drawn as they are. ``table`` is a LaTeX or CSV file for
    sigma_b, length-scales and explained variances.
    """
    ranges.check(precision=precision)
    check_outputs([output, table], [b])
    if table is not None:
        tables.check_name(table)
    if not isinstance(b, xr.DataTree):
        tree = diagnostics_of(any_b(b, with_sums=True), precision)
    elif b.attrs.get("bstats_file") == "diagnostics":
        netcdf.declared_in((tree := b).attrs)
    else:
        raise InputError("This DataTree holds no diagnostics. Give a B, its file, or what diagnose returned.")
    if output is not None:
        netcdf.write(tree, output)
        log.info("Wrote %s", output)
    if table is not None:
        tables.write(tree, table)
        log.info("Wrote %s", table)
    if figures is not None:
        from bstats.figures.gallery import draw_all  # matplotlib is slow to load

        draw_all({tree.attrs["b"]: tree}, figures)
    return tree
